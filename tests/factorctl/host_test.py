"""factorctl with a daemon that has tenants. usage: host_test.py FOLDER_OF_THE_PROGRAMS"""

import fcntl
import json
import os
import pty
import signal
import struct
import subprocess
import sys
import tempfile
import termios
import time
import unittest
from pathlib import Path
from typing import Any

PROGRAMS = Path(sys.argv.pop(1))
BANNER = "%%MatrixMarket matrix coordinate real symmetric\n"
TENANTS = {"ann": "memory = 2G\nhandles = 7", "bob": "", "eve": "memory = 1M"}
ENVIRONMENT = {name: text for name, text in os.environ.items() if not name.startswith("FACTORD_")}


def token(tenant: str) -> str:
    return f"{tenant}-0123456789abcdef"


class HostTest(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(dir="/tmp")))
        self.address = f"unix:{self.folder}/socket"
        text = f"listen = {self.address}\nstore = store\nthreads = 1\n"
        for name, keys in (TENANTS | {"boss": "administrator = true"}).items():
            (self.folder / name).touch(0o600)
            text += f"[tenant {name}]\ntoken-file = {self.write(name, token(name))}\n{keys}\n"
        self.write("config", text)
        self.write("a", BANNER + "2 2 3\n1 1 2\n2 1 1\n2 2 2\n")
        self.write("b", "4\n5\n")
        self.start_daemon()

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text)
        return name

    def spawn(
        self, command: list[str], out: int = subprocess.PIPE, **variables: str
    ) -> "subprocess.Popen[str]":
        process = subprocess.Popen(
            [str(PROGRAMS / command[0]), *command[1:]],
            cwd=self.folder,
            env=ENVIRONMENT | variables,
            stdout=out,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.enterContext(process)
        self.addCleanup(process.kill)
        return process

    def start_daemon(self, *flags: str, **variables: str) -> None:
        command = ["factord", "--config", "config", *flags]
        self.daemon = self.spawn(command, subprocess.PIPE, **variables)
        assert self.daemon.stdout
        self.assertIn("listening", self.daemon.stdout.readline())

    def start(self, tenant: str, *words: str) -> "subprocess.Popen[str]":
        return self.spawn(["factorctl", *words, "--server", self.address, "--token-file", tenant])

    def text(self, tenant: str, *words: str, status: int = 0) -> str:
        process = self.start(tenant, *words)
        out, err = process.communicate(timeout=120)
        self.assertEqual(process.returncode, status, err)
        return out if "--json" in words else out + err

    def ask(self, tenant: str, *words: str, status: int = 0) -> Any:
        return json.loads(self.text(tenant, *words, "--json", status=status))

    def start_long_job(self, tenant: str) -> tuple["subprocess.Popen[str]", Any]:
        """An arrow, in the order that fills it."""
        n = 12000
        entries = "".join(f"{i} 1 1\n{i} {i} 2\n" for i in range(2, n + 1))
        self.write("arrow", f"{BANNER}{n} {n} {2 * n - 1}\n1 1 1e5\n{entries}")
        self.write("order", "\n".join(map(str, range(1, n + 1))))
        process = self.start(tenant, "solve", "arrow", "--order", "order")
        while process.poll() is None:
            for job in self.ask(tenant, "status")["jobs"]:
                if job["call"] == "factor" and job["progress"] > 0:
                    return process, job
            time.sleep(0.01)
        raise AssertionError(process.communicate()[1])

    def test_credentials(self) -> None:
        def status(*words: str, **variables: str) -> tuple[int, str]:
            command = ["factorctl", "status", *words]
            process = self.spawn(command, subprocess.PIPE, **variables)
            printed = "".join(process.communicate())
            self.assertNotIn("0123456789", printed)
            return process.returncode, printed

        server = ("--server", self.address)
        self.assertIn("bob", status(*server, FACTORD_TOKEN=token("bob"))[1])
        self.assertIn("bob", status(*server, FACTORD_TOKEN_FILE="bob")[1])
        self.assertIn("ann", status(*server, "--token-file", "ann", FACTORD_TOKEN=token("bob"))[1])
        self.assertEqual(status(FACTORD_TOKEN=token("bob"))[0], 0, "embedded, it is not used")
        for code, cause, outcome in (
            (4, "permission denied", status(*server, FACTORD_TOKEN=token("nobody"))),
            (2, "--token-file", status(*server, "--token", token("bob"))),
            (2, "absent", status(*server, "--token-file", "absent")),
            (2, "no address", status("--token-file", "bob")),
            (2, "has its own", status(*server, "--gpu", "off")),
            (2, "FACTORD_RECONNECT", status(*server, FACTORD_RECONNECT="soon")),
            (2, "needs a daemon", status("--watch")),
        ):
            self.assertEqual(outcome[0], code, outcome[1])
            self.assertIn(cause, outcome[1])

    def test_a_name_is_private_until_it_is_shared(self) -> None:
        use = ("solve", "--factor", "wing", "--owner", "ann", "--rhs", "b", "--batch", "--out", "x")
        self.ask("ann", "solve", "a", "--name", "wing")
        self.ask("bob", *use, status=2)
        self.ask("bob", "share", "wing", "--everyone", status=2)
        self.assertIn("--nobody", self.ask("ann", "share", "wing", status=2)["error"])
        self.assertEqual(self.ask("ann", "share", "wing", "bob")["shared_with"], ["bob"])
        report = self.ask("bob", *use)
        self.assertEqual((report["batch_size"], report["ranks"]), (1, 1))
        self.assertEqual(report["gpu"]["solve"]["devices"], 0)
        x = [round(float(word), 12) for word in (self.folder / "x").read_text().split()[-2:]]
        self.assertEqual(x, [1, 2])
        self.assertIn("shared by ann", self.text("bob", "list", "--shared"))
        self.assertIn("shared with bob", self.text("ann", "list"))
        self.assertEqual(self.ask("eve", "list", "--shared")["entries"], [])
        self.ask("bob", "export", "wing", "wing.fd", "--owner", "ann")
        self.ask("bob", "remove", "wing", status=2)
        self.ask("ann", "share", "wing", "--nobody")
        self.ask("bob", *use, status=2)

    def test_names_stay_text(self) -> None:
        # A control of the second set, a mark that reverses the text, and a letter.
        name = '\x9b2J\u202e"é<b>'
        self.ask("ann", "solve", "a", "--name", name)
        self.ask("ann", "share", name, "--everyone")
        self.assertIn(
            '\\xc2\\x9b2J\\xe2\\x80\\xae"é<b>  factor', self.text("bob", "list", "--shared")
        )
        listed = self.text("bob", "list", "--shared", "--json")
        self.assertTrue(listed.isascii())
        self.assertEqual(json.loads(listed)["entries"][0]["name"], name)
        message = self.text("bob", "solve", "\x1b]0;\n\udcff\udce0\udc80\udc80", status=2)
        self.assertIn(r"\x1b]0;\x0a\xff\xe0\x80\x80: cannot open", message)

    def test_a_job_is_seen_and_cancelled_by_its_tenant_or_an_administrator(self) -> None:
        for canceller in ("ann", "boss"):
            process, job = self.start_long_job("ann")
            self.assertEqual((job["tenant"], job["n"]), ("ann", 12000))
            self.assertRegex(self.text(canceller, "status"), rf"\n{job['id']} +ann +factor")
            self.assertNotRegex(self.text("bob", "status"), r"\bann\b")
            self.ask("bob", "cancel", str(job["id"]), status=2)
            self.assertEqual(
                self.ask(canceller, "cancel", str(job["id"]))["cancelled"], [job["id"]]
            )
            self.assertIn("cancelled", process.communicate()[1])
            self.assertEqual(process.returncode, 4)
        self.assertIn("not the number of a job", self.text("ann", "cancel", "1x", status=2))

    def test_quotas_and_hit_rates(self) -> None:
        for _ in range(4):
            self.ask("ann", "solve", "a")
        status = self.ask("ann", "status")
        self.assertEqual(status["factor_hit_rate"], 0.75)
        (own,) = status["tenants"]
        quotas = (own["memory_quota_bytes"], own["handle_quota"], own["disk_quota_bytes"])
        self.assertEqual(quotas, (2 << 30, 7, None))
        self.assertIn("3 reused, 1 computed (75% hits)", self.text("ann", "status"))
        n = 50000
        self.write(
            "long", f"{BANNER}{n} {n} {n}\n" + "".join(f"{i} {i} 2\n" for i in range(1, n + 1))
        )
        self.assertIn("quota", self.ask("eve", "solve", "long", status=4)["error"])

    def test_a_daemon_works_on_its_gpu_or_says_why_not(self) -> None:
        self.daemon.kill()
        self.daemon.wait()
        module = PROGRAMS.parent / "tests" / "libfactord_emulated_gpu.so"
        self.start_daemon("--gpu", "0,5", "--gpu-memory", "8M", FACTORD_GPU_MODULE=str(module))
        solve = ("solve", "a", "--rhs", "b", "--out", "x")
        gpu = self.ask("ann", *solve, "--presolve")["gpu"]
        self.assertIn("5", gpu["factor"]["fallback"])
        self.assertEqual(gpu["solve"]["devices"], 1)
        x = [round(float(word), 12) for word in (self.folder / "x").read_text().split()[-2:]]
        self.assertEqual(x, [1, 2])
        self.assertEqual(self.ask("ann", *solve, "--no-gpu")["gpu"]["solve"]["devices"], 0)
        (device,) = self.ask("boss", "status")["devices"]
        self.assertEqual((device["budget_bytes"], device["state"]), (8 << 20, "idle"))
        self.assertGreater(device["used_bytes"], 0)
        self.assertEqual(self.ask("bob", "status")["devices"][0]["used_bytes"], 0)

    def test_a_watch_prints_lines_and_outlasts_a_restart(self) -> None:
        watch = ("status", "--watch", "--json", "--interval", "0.02")
        lines = self.text("ann", *watch, "--count", "3").splitlines()
        times = [json.loads(line)["uptime_seconds"] for line in lines]
        self.assertEqual((len(set(times)), sorted(times)), (3, times))

        process = self.start("ann", *watch)
        assert process.stdout
        frames = map(json.loads, process.stdout)
        self.assertIn("jobs", next(frames))
        self.daemon.kill()
        self.daemon.wait()
        self.assertTrue(any("error" in frame for frame in frames))
        self.start_daemon()
        self.assertTrue(any("jobs" in frame for frame in frames))
        process.send_signal(signal.SIGTERM)
        self.assertEqual(process.wait(), -signal.SIGTERM)

    def test_a_watch_redraws_within_its_terminal(self) -> None:
        reader, terminal = pty.openpty()
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 6, 30, 0, 0))
        command = ["factorctl", "status", "--watch", "--interval", "0.01", "--count", "2"]
        process = self.spawn([*command, "--server", self.address], terminal, TERM="xterm")
        self.assertEqual(process.wait(), 0)
        shown = ""
        while shown.count("\x1b[J") < 2:
            shown += os.read(reader, 4096).decode()
        os.close(reader)
        os.close(terminal)
        _, first, second = shown.split("\x1b[H")
        for frame in (first, second):
            *lines, end = frame.split("\x1b[K\r\n")
            self.assertEqual((len(lines), max(map(len, lines)), end), (5, 29, "\x1b[J"))
            self.assertRegex(lines[-1], r"and \d+ more lines")


if __name__ == "__main__":
    unittest.main()
