"""Running a daemon: its settings, limits, stalled clients, draining, metrics and log."""

import json
import signal
import socket
import struct
import time
import unittest
from typing import Any

from daemons import (
    FRAMINGS,
    PATIENCE,
    PROGRAMS,
    SERVICE,
    DaemonTest,
    DirectStream,
    GrpcStream,
    RefusedError,
    channel_to,
    connect,
    eventually,
    health,
    solver,
)

METRICS = "--metrics=127.0.0.1:0"
TOKEN = "0123456789abcdef"


def solve_of(handle: int, nrhs: int = 1) -> dict[str, Any]:
    return {"solve": {"handle": handle, "nrhs": nrhs}, "array_bytes": [16 * nrhs]}


class Operation(DaemonTest):
    def test_a_file_says_what_flags_can_and_flags_win(self) -> None:
        (self.folder / "etc").mkdir()
        self.write("etc/alice", TOKEN + "\n")
        self.write(
            "etc/conf",
            "# A host\nlisten = unix:socket\n listen=localhost:0\nthreads = 7\ndisk = 1G\n"
            'store = "s #1"  # Kept.\r\n[tenant alice] # One.\ntoken-file = alice\nhandles = 1\n',
        )
        daemon = self.start("--config", "etc/conf")
        self.assertEqual(daemon.address, "unix:etc/socket")
        self.assertTrue((self.folder / "etc/s #1").is_dir())
        owner = self.stream(GrpcStream, f"unix:{self.folder}/etc/socket")
        status = owner.call(status={}).status
        self.assertEqual((status.threads, status.disk_limit_bytes), (2, 1 << 30))
        alice = self.stream(GrpcStream, daemon.addresses[1], TOKEN)
        codes = [alice.call(open={}).outcome.code for _ in range(2)]
        self.assertEqual(codes, [solver.CODE_OK, solver.CODE_RESOURCE_EXHAUSTED])

    def test_a_fault_in_the_file_names_its_line(self) -> None:
        for text, message in (
            ("\ncolour = red", "conf:2: unknown key 'colour'"),
            ("memory = 3 parsecs", "conf:1: memory is '3 parsecs'"),
            ("threads = 1\nthreads = 2", "conf:2: threads is given twice"),
            ("insecure = yes", "conf:1: insecure is 'yes'"),
            ("stall-timeout = nan", "conf:1: stall-timeout is 'nan'"),
            ("[tenant a]\nlisten = unix:s", "conf:2: unknown key 'listen' in a tenant's section"),
            ("[tenant a]\n[tenant a]", "conf:2: the tenant a has a section already"),
            ("[tenant ../a]", "conf:1: "),
            (TOKEN, "conf:1: expected KEY = VALUE"),
            (TOKEN + "==", "conf:1: unknown key among"),
        ):
            self.write("conf", text)
            done = self.command(PROGRAMS / "factord", "--check", "--config=conf", "--listen=unix:s")
            self.assertEqual(done.returncode, 2, text)
            self.assertIn(message, done.stderr)
            self.assertNotIn(TOKEN, done.stderr)

    def test_limits_are_named_before_any_array_is_sent(self) -> None:
        limits = ("--max-request=1M", "--max-order=100", "--max-entries=1000", "--max-rhs=4")
        self.start(f"--listen={self.local}", *limits)
        for framing in FRAMINGS:
            stream = self.stream(framing, self.local)
            handle = stream.factored()
            for request, name in (
                ({"import_factor": {}, "array_bytes": [1 << 40]}, b"max-request"),
                (
                    {"analyze": {"handle": handle, "n": 101}, "array_bytes": [408, 404]},
                    b"max-order",
                ),
                (
                    {"analyze": {"handle": handle, "n": 99}, "array_bytes": [400, 4004]},
                    b"max-entries",
                ),
                (solve_of(handle, 5), b"max-rhs"),
            ):
                outcome = stream.call(**request).outcome
                self.assertEqual(outcome.code, solver.CODE_RESOURCE_EXHAUSTED)
                self.assertIn(name, outcome.message)
                stream.send(abort=True)
            reply = stream.call(**solve_of(handle), data=struct.pack("<2d", 2, 6))
            self.assertEqual(struct.unpack("<2d", reply.data), (1, 3))

    def test_connections_are_limited_and_silent_ones_take_no_seat(self) -> None:
        daemon = self.start(f"--listen={self.local}", "--max-connections=2", METRICS)
        for _ in range(5):
            self.enterContext(connect(self.local))
        seated = [self.stream(framing, self.local) for framing in FRAMINGS]
        for stream in seated:
            stream.factored()
        for framing in FRAMINGS:
            with self.assertRaisesRegex(RefusedError, "limit of 2 connections"):
                self.stream(framing, self.local).call(status={})
        self.assertEqual(health(self.local), "SERVING")
        seated[0].close()
        self.assertTrue(eventually(lambda: daemon.metrics()["factord_connections"] == 1))
        self.stream(DirectStream, self.local).factored()

    def test_stalled_clients_are_dropped_and_idle_ones_are_not(self) -> None:
        daemon = self.start(f"--listen={self.local}", "--stall-timeout=1", METRICS)
        idle = [self.stream(framing, self.local) for framing in FRAMINGS]
        handles = [stream.factored() for stream in idle]
        strangers = [self.enterContext(connect(self.local)) for _ in range(3)]
        strangers[1].sendall(b"FACT")
        strangers[2].sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        for framing in FRAMINGS:
            half = self.stream(framing, self.local)
            half.send(**solve_of(half.factored()), data=b"half")
            deaf = self.stream(framing, self.local)
            deaf.send(solve={"handle": deaf.factored(1024), "nrhs": 1024}, array_bytes=[8 << 20])
            for _ in range(16):
                deaf.send(data=bytes(1 << 19))
        half_frame = self.stream(DirectStream, self.local)
        half_frame.factored()
        half_frame.socket.sendall(b"\x10\0")
        trickle = self.stream(DirectStream, self.local)
        trickle.send(**solve_of(trickle.factored(), 1000))
        with self.assertRaises(OSError):
            for _ in range(10 * PATIENCE):
                trickle.send(data=b"\0")
                time.sleep(0.1)
        self.assertTrue(eventually(lambda: daemon.metrics()["factord_handles"] == 2))
        self.assertEqual(daemon.metrics()["factord_stalled_connections_total"], 5)
        for stranger in strangers:
            while stranger.recv(4096):
                pass
        for stream, handle in zip(idle, handles, strict=True):
            self.assertEqual(stream.call(describe={"handle": handle}).outcome.code, solver.CODE_OK)

    def test_sigterm_finishes_calls_and_a_plain_grpc_client_resumes(self) -> None:
        manager = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        manager.bind(f"{self.folder}/notify")
        manager.settimeout(PATIENCE)
        flags = (f"--listen={self.local}", "--store=store", METRICS)
        daemon = self.start(*flags, NOTIFY_SOCKET=f"{self.folder}/notify")
        self.assertEqual(manager.recv(64), b"READY=1")
        self.assertEqual(health(self.local, SERVICE), "SERVING")
        first, second = (self.stream(GrpcStream, self.local, session="s") for _ in range(2))
        handle = first.factored(lane=1)
        self.assertGreater(second.call(status={}).lanes, 0)
        # Adds 2 to the first entry.
        update = {"handle": handle, "kind": "CHANGE_KIND_POSITIONS", "add": True, "exact": True}
        request = {"task": {"update": update}, "array_bytes": [8, 0, 0, 4], "lane": 1, "id": 4}
        change = struct.pack("<di", 2, 0)
        self.assertTrue(eventually(lambda: daemon.metrics()["factord_open_calls"] == 0))
        first.send(**request)
        self.assertTrue(eventually(lambda: daemon.metrics()["factord_open_calls"] == 1))

        daemon.process.send_signal(signal.SIGTERM)
        self.assertEqual(manager.recv(64), b"STOPPING=1")
        self.assertTrue(eventually(lambda: health(self.local) == "NOT_SERVING"))
        self.assertEqual(health(self.local, SERVICE), "NOT_SERVING")
        reply = second.call(describe={"handle": handle})
        self.assertEqual((reply.outcome.code, reply.again), (solver.CODE_UNAVAILABLE, True))
        self.assertEqual(first.call(data=change).outcome.code, solver.CODE_OK)
        self.assertEqual(daemon.process.wait(PATIENCE), 0)

        daemon = self.start(*flags)
        stream = self.stream(GrpcStream, self.local, session="s")
        self.assertEqual(stream.call(**request, data=change).outcome.code, solver.CODE_OK)
        reply = stream.call(**solve_of(handle), data=struct.pack("<2d", 4, 6))
        self.assertEqual(struct.unpack("<2d", reply.data), (1, 3))
        late = stream.call(**(request | {"id": 3}), data=change)
        self.assertEqual(late.outcome.code, solver.CODE_INVALID_ARGUMENT)
        self.assertEqual(daemon.metrics()["factord_repeated_calls_total"], 1)

    def test_the_drain_has_an_end(self) -> None:
        flags = ("--drain-timeout=0.1", "--stall-timeout=3600", METRICS)
        daemon = self.start(f"--listen={self.local}", *flags)
        for framing in FRAMINGS:
            stream = self.stream(framing, self.local)
            stream.send(**solve_of(stream.factored()))
        self.assertTrue(eventually(lambda: daemon.metrics()["factord_open_calls"] == 2))
        self.assertEqual(daemon.stop(), 0)

    def test_reflection_lists_the_services(self) -> None:
        self.start(f"--listen={self.local}")
        with channel_to(self.local) as channel:
            ask = channel.stream_stream(
                "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
            )
            symbol = bytes([0x22, len(SERVICE)]) + SERVICE.encode()
            services, file = ask(iter([b"\x3a\0", symbol]), timeout=PATIENCE)
        self.assertIn(SERVICE.encode(), services)
        self.assertIn(b"grpc.health.v1.Health", services)
        self.assertIn(b"factord/v1/rpc.proto", file)

    def test_metrics_count_and_name_tenants_only_if_asked(self) -> None:
        self.write("tokens", f"alice {TOKEN}\n")
        for flags in ((), ("--metrics-tenants",)):
            daemon = self.start("--listen=127.0.0.1:0", "--tokens=tokens", METRICS, *flags)
            stream = self.stream(DirectStream, daemon.address, TOKEN)
            stream.factored()
            stream.factored()
            stream.call(describe={"handle": 1})
            self.stream(DirectStream, daemon.address)
            now = daemon.metrics()
            for name, value in {
                'calls_total{call="factor",code="ok"}': 2,
                'calls_total{call="describe",code="not_found"}': 1,
                'call_seconds_count{call="open"}': 2,
                'cache_hits_total{kind="factor"}': 1,
                'refused_connections_total{reason="credentials"}': 1,
                "handles": 2,
                "memory_limit_bytes": 256 << 20,
            }.items():
                self.assertEqual(now[f"factord_{name}"], value, name)
            self.assertEqual("alice" in str(now), bool(flags))
        self.assertEqual(now['factord_tenant_handles{tenant="alice"}'], 2)

    def test_text_from_a_user_stays_text_in_the_log(self) -> None:
        name = 'x" level="error\\ \u00e9\u202e\U0001f600'
        for form in ("json", "text"):
            flags = ("--store=store", "--log-level=debug", f"--log-format={form}")
            daemon = self.start(f"--listen={self.local}", *flags)
            stream = self.stream(DirectStream, self.local)
            replies = [
                stream.call(load={"name": text}) for text in (name.encode(), b"\n\x1b[2J\xff")
            ]
            self.assertEqual(daemon.stop(), 0)
            lines = daemon.log().splitlines()
            self.assertTrue(all(line.isascii() and line.isprintable() for line in lines))
            if form == "json":
                reasons = [json.loads(line).get("reason") for line in lines]
            else:
                self.assertTrue(all(line.startswith("factord: ") for line in lines))
                reasons = [json.loads(line.partition(" reason=")[2] or "null") for line in lines]
            self.assertIn(replies[0].outcome.message.decode(), reasons)
            self.assertIn("\U0001f600", replies[0].outcome.message.decode())


if __name__ == "__main__":
    unittest.main()
