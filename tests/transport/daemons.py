"""Private daemons, certificates, and clients of both framings that owe nothing to the library."""

import importlib
import os
import secrets
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
import unittest
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import Any

grpc: Any = importlib.import_module("grpc")

PROGRAMS = Path(os.environ["FACTORD_PROGRAMS"])
ENVIRONMENT = {k: v for k, v in os.environ.items() if not k.startswith("FACTORD_")}
PATIENCE = 30
SERVICE = "factord.v1.SolverService"


def load_messages() -> Any:
    source = Path(__file__).parents[2] / "proto"
    with tempfile.TemporaryDirectory() as folder:
        files = source.glob("factord/v1/*.proto")
        subprocess.run(["protoc", f"-I{source}", f"--python_out={folder}", *files], check=True)
        # So that no installed package of this name comes first.
        Path(folder, "factord/__init__.py").touch()
        sys.path.insert(0, folder)
        return importlib.import_module("factord.v1.rpc_pb2")


rpc = load_messages()
solver = sys.modules["factord.v1.solver_pb2"]


def eventually(condition: Callable[[], object]) -> bool:
    end = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > end:
            return False
        time.sleep(0.02)
    return True


class Daemon:
    def __init__(self, folder: Path, command: Sequence[str], variables: dict[str, str]) -> None:
        self.log_file = folder / f"log-{secrets.token_hex(4)}"
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(
                command, cwd=folder, env=ENVIRONMENT | variables, stdout=subprocess.PIPE, stderr=log
            )
        assert self.process.stdout
        lines = os.read(self.process.stdout.fileno(), 4096).decode().splitlines()
        self.process.stdout.close()
        assert lines, self.log()
        self.addresses = [line.split()[2] for line in lines]
        self.address = self.addresses[0]

    def log(self) -> str:
        return self.log_file.read_text()

    def metrics(self) -> dict[str, float]:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{self.addresses[-1]}/metrics", timeout=PATIENCE) as page:
            rows = [line.rsplit(" ", 1) for line in page.read().decode().splitlines()]
        return {name: float(value) for name, value in rows if not name.startswith("#")}

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)


class RefusedError(Exception):
    """The daemon has ended a stream."""


class Stream:
    def send(self, **fields: Any) -> None:
        raise NotImplementedError

    def receive(self) -> Any:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def call(self, **fields: Any) -> Any:
        self.send(**fields)
        return self.receive()

    def factored(self, n: int = 2, lane: int = 0) -> int:
        """A handle on twice the identity. The calls have the ids 1 to 3."""
        handle: int = self.call(open={}, lane=lane, id=1).open.handle
        pattern = struct.pack(f"<{2 * n + 1}i", *range(n + 1), *range(n))
        sizes = [4 * n + 4, 4 * n]
        self.call(
            analyze={"handle": handle, "n": n}, array_bytes=sizes, data=pattern, lane=lane, id=2
        )
        values = struct.pack("<d", 2) * n
        reply = self.call(
            factor={"handle": handle}, array_bytes=[8 * n], data=values, lane=lane, id=3
        )
        assert reply.outcome.code == solver.CODE_OK, reply
        return handle


def connect(address: str) -> socket.socket:
    if not address.startswith("unix:"):
        host, port = address.rsplit(":", 1)
        return socket.create_connection((host, int(port)), PATIENCE)
    local = socket.socket(socket.AF_UNIX)
    local.settimeout(PATIENCE)
    local.connect(address.removeprefix("unix:"))
    return local


class DirectStream(Stream):
    def __init__(self, address: str, token: str = "", session: str = "") -> None:
        self.socket = connect(address)
        self.file = self.socket.makefile("rb")
        self.socket.sendall(b"FACTORD1")
        self.write(rpc.Hello(session=session, token=token.encode()))
        self.file.read(8)
        self.welcome = self.read(rpc.Outcome)

    def write(self, message: Any) -> None:
        text = message.SerializeToString()
        self.socket.sendall(struct.pack("<II", len(text), 0) + text)

    def read(self, kind: Any) -> Any:
        header = self.file.read(8)
        if len(header) < 8:
            raise RefusedError("closed")
        size, data = struct.unpack("<II", header)
        message = kind.FromString(self.file.read(size))
        if data:
            message.data = self.file.read(data)
        return message

    def send(self, **fields: Any) -> None:
        if self.welcome.code != solver.CODE_OK:
            raise RefusedError(self.welcome.message.decode())
        self.write(rpc.Request(**fields))

    def receive(self) -> Any:
        return self.read(rpc.Response)

    def close(self) -> None:
        self.file.close()
        self.socket.close()


def channel_to(address: str) -> Any:
    options = {"enable_http_proxy": 0, "use_local_subchannel_pool": 1, "http2.bdp_probe": 0}
    return grpc.insecure_channel(address, [(f"grpc.{k}", v) for k, v in options.items()])


class GrpcStream(Stream):
    def __init__(self, address: str, token: str = "", session: str = "") -> None:
        self.channel = channel_to(address)
        self.queue: SimpleQueue[Any] = SimpleQueue()
        exchange = self.channel.stream_stream(
            f"/{SERVICE}/Exchange", rpc.Request.SerializeToString, rpc.Response.FromString
        )
        metadata = [("factord-session", session)] + [("authorization", f"Bearer {token}")] * bool(
            token
        )
        requests: Iterator[Any] = iter(self.queue.get, None)
        self.replies = exchange(requests, metadata=metadata, timeout=2 * PATIENCE)

    def send(self, **fields: Any) -> None:
        self.queue.put(rpc.Request(**fields))

    def receive(self) -> Any:
        try:
            return next(self.replies)
        except grpc.RpcError as error:
            raise RefusedError(f"{error.code().name}: {error.details()}") from None

    def close(self) -> None:
        self.queue.put(None)
        self.channel.close()


FRAMINGS = (DirectStream, GrpcStream)


def health(address: str, service: str = "") -> str:
    with channel_to(address) as channel:
        check = channel.unary_unary("/grpc.health.v1.Health/Check")
        reply = check(bytes([10, len(service)]) + service.encode(), timeout=PATIENCE)
    return {b"\x08\x01": "SERVING", b"\x08\x02": "NOT_SERVING"}[reply]


class DaemonTest(unittest.TestCase):
    """Each test has a folder, in which its daemons and commands run."""

    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.local = f"unix:{self.folder}/socket"

    def write(self, name: str, text: str) -> None:
        (self.folder / name).touch(0o600)
        (self.folder / name).write_text(text)

    def start(self, *flags: str, prefix: Sequence[str] = (), **variables: str) -> Daemon:
        command = [*prefix, str(PROGRAMS / "factord"), "--threads=2", "--memory=256M", *flags]
        daemon = Daemon(self.folder, command, variables)
        self.addCleanup(daemon.process.kill)
        self.addCleanup(lambda: self.assertEqual(daemon.stop(), 0, daemon.log()))
        return daemon

    def stream(self, framing: Any, address: str, token: str = "", session: str = "") -> Any:
        stream = framing(address, token, session)
        self.addCleanup(stream.close)
        return stream

    def command(self, *words: str | Path, **variables: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            words,
            cwd=self.folder,
            env=ENVIRONMENT | variables,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )

    def check(self, *words: str) -> None:
        done = self.command(*words)
        self.assertEqual(done.returncode, 0, done.stderr)

    def certify(self, name: str, signer: str = "", alternative: str = "") -> None:
        """Makes NAME.pem and NAME.key. With no signer, they are an authority's."""
        words = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        )
        words += f" -keyout {name}.key -out {name}.pem"
        if signer:
            words += f" -CA {signer}.pem -CAkey {signer}.key -addext basicConstraints=CA:FALSE"
        if alternative:
            words += f" -addext subjectAltName={alternative}"
        self.check(*words.split())


if __name__ == "__main__":
    print(health(sys.argv[1]))
