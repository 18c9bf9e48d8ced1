"""The soak's daemon and its clients."""

import json
import os
import re
import secrets
import signal
import subprocess
from pathlib import Path
from typing import Any

TENANTS = 4
BUDGET_BYTES = 128 << 20
SETTINGS = f"""store = store
memory = {BUDGET_BYTES}
disk = 160M
threads = 2
stall-timeout = 4
drain-timeout = 2
"""
QUOTAS = "memory = 48M\ndisk = 48M\nhandles = 40\n"
PATIENCE_SECONDS = 240


class FaultError(Exception):
    """Something has happened that never may."""


def mark(path: Path) -> None:
    """Tells the clients that a disturbance begins or has ended. See referee.h."""
    with path.open("a") as file:
        file.write(".")


def last_lines(path: Path) -> str:
    """Enough for a sanitizer's report."""
    return "\n".join(path.read_text(errors="replace").splitlines()[-60:])


def environment() -> dict[str, str]:
    """This process's, without what could lead to another daemon."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("FACTORD_")}
    return kept | {"OMP_WAIT_POLICY": "passive"}


class Daemon:
    """A factord with tenants and quotas, on a Unix socket and a loopback port."""

    def __init__(self, program: Path, build: Path, folder: Path) -> None:
        self.program = program
        self.factorctl = build / "bin" / "factorctl"
        self.folder = folder
        self.log = folder / "daemon.log"
        self.addresses = [f"unix:{folder}/socket", "127.0.0.1:0"]
        self.process: subprocess.Popen[str] | None = None
        tenants = {f"tenant{k}": QUOTAS for k in range(TENANTS)}
        text = SETTINGS
        for name, keys in (tenants | {"keeper": "administrator = true\n"}).items():
            self.token_file(name).touch(0o600)
            self.token_file(name).write_text(secrets.token_hex(16))
            text += f"[tenant {name}]\ntoken-file = {self.token_file(name).name}\n{keys}"
        (folder / "factord.conf").write_text(text)

    def token_file(self, tenant: str) -> Path:
        """Where a tenant's token is."""
        return self.folder / f"{tenant}.token"

    def start(self) -> None:
        """Returns once it listens, on the port that it had before."""
        command = [str(self.program), "--config", str(self.folder / "factord.conf")]
        command += [f"--listen={address}" for address in self.addresses]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command, env=environment(), stdout=subprocess.PIPE, stderr=log, text=True
            )
        assert self.process.stdout is not None
        lines = [self.process.stdout.readline() for _ in self.addresses]
        if not all(lines):
            raise FaultError(f"the daemon did not start:\n{last_lines(self.log)}")
        self.addresses = [line.removeprefix("listening on ").strip() for line in lines]

    def stop(self, how: signal.Signals) -> None:
        """After SIGTERM it must exit with 0."""
        assert self.process is not None
        self.check_alive()
        self.process.send_signal(how)
        self.process.communicate(timeout=PATIENCE_SECONDS)
        if (status := self.process.returncode) != (0 if how == signal.SIGTERM else -how):
            raise FaultError(f"{how.name} ended the daemon with {status}:\n{last_lines(self.log)}")
        log = self.log.read_text(errors="replace")
        if any(path.read_text() in log for path in self.folder.glob("*.token")):
            raise FaultError("a token is in the daemon's log")
        if "Sanitizer" in log or "runtime error" in log:
            raise FaultError(f"a sanitizer has a finding:\n{last_lines(self.log)}")

    def check_alive(self) -> None:
        """Raises FaultError if it has died."""
        assert self.process is not None
        if (status := self.process.poll()) is not None:
            raise FaultError(f"the daemon died with {status}:\n{last_lines(self.log)}")

    def resident_bytes(self) -> int:
        """Without the pages of code and other files."""
        sizes = re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", self._facts("status"))
        return 1024 * sum(map(int, sizes))

    def is_sanitized(self) -> bool:
        """Whether its memory holds a sanitizer's shadow, which takes terabytes of addresses."""
        return int(re.findall(r"VmSize:\s*(\d+)", self._facts("status"))[0]) > 1 << 30

    def ask(self, *arguments: str, tenant: str = "keeper") -> dict[str, Any]:
        """The report of a command of factorctl."""
        command = [str(self.factorctl), *arguments, "--json", "--server", self.addresses[0]]
        command += ["--token-file", str(self.token_file(tenant))]
        done = subprocess.run(
            command, check=False, env=environment(), capture_output=True, timeout=PATIENCE_SECONDS
        )
        if not done.stdout:
            raise FaultError(f"factorctl died: {done.stderr.decode(errors='replace')}")
        report: dict[str, Any] = json.loads(done.stdout)
        return report

    def status(self) -> dict[str, Any]:
        """As the administrator sees it, however busy the daemon is."""
        if "error" in (status := self.ask("status")):
            self.check_alive()
            raise FaultError(f"status: {status['error']}")
        return status

    def verify_store(self) -> None:
        """Every stored byte of every tenant."""
        for tenant in range(TENANTS):
            if error := self.ask("verify", tenant=f"tenant{tenant}").get("error"):
                raise FaultError(f"the store of tenant{tenant}: {error}")

    def _facts(self, name: str) -> str:
        assert self.process is not None
        return Path(f"/proc/{self.process.pid}/{name}").read_text()


class Seat:
    """One client, and its successors. Each tenant's seats cover both sockets and both framings."""

    def __init__(self, number: int, daemon: Daemon, build: Path) -> None:
        self.number = number
        self.daemon = daemon
        self.program = build / "tests" / "soak_client"
        self.log = daemon.folder / f"client-{number}.log"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self, seed: int, mode: str) -> None:
        """The client inherits a blocked SIGTERM, which it takes as the end of its work."""
        rank, tenant = divmod(self.number, TENANTS)
        variables = environment() | {
            "FACTORD_ADDRESS": self.daemon.addresses[rank % 2],
            "FACTORD_TOKEN_FILE": str(self.daemon.token_file(f"tenant{tenant}")),
            "FACTORD_RECONNECT": "60",
        }
        if rank // 2 % 2:
            variables["FACTORD_TRANSPORT"] = "grpc"
        command = [str(self.program), str(self.daemon.folder), str(self.number), str(seed), mode]
        earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, env=variables, stderr=log)
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)

    def send(self, how: signal.Signals) -> None:
        """Sends a signal."""
        assert self.process is not None
        self.process.send_signal(how)

    def kill(self) -> None:
        """A fault that it has just found still counts."""
        self.send(signal.SIGKILL)
        self._await(-signal.SIGKILL)

    def await_success(self) -> None:
        """Waits for it to end."""
        self._await(0)

    def check_alive(self) -> None:
        """Raises FaultError if it has ended."""
        assert self.process is not None
        if self.process.poll() is not None:
            self._await(None)

    def _await(self, expected: int | None) -> None:
        assert self.process is not None
        status = self.process.wait(PATIENCE_SECONDS)
        if status != expected or self.log.stat().st_size > 0:
            self.daemon.check_alive()
            raise FaultError(f"client {self.number} ended with {status}:\n{last_lines(self.log)}")
