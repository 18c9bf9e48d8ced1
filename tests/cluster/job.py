"""Starts a daemon on several ranks, and talks to it through factorctl."""

import contextlib
import json
import os
import select
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

HERE = Path(__file__).resolve().parent
BUILD = Path(os.environ.get("FACTORD_BUILD_DIR", HERE.parents[1] / "build"))
MPI_MODULE = BUILD / "lib" / "factord" / "libfactord_mpi.so"
# The longest that anything may take before it counts as a hang.
PATIENCE = 240

Report = dict[str, Any]


def mpirun(ranks: int, *options: str) -> list[str]:
    """The start of a command that runs on so many ranks of this host, whatever its cores."""
    return ["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", str(ranks), *options]


def namespaces(ranks: int, *options: str) -> list[str]:
    """The same with each rank in a network namespace of its own."""
    return [str(HERE / "namespaces"), str(ranks), *options]


def has_namespaces() -> bool:
    """Whether this user may make them."""
    command = [*namespaces(1), "--version"]
    return subprocess.run(command, check=False, capture_output=True).returncode != 77


def environment(variables: Mapping[str, str] | None = None) -> dict[str, str]:
    """This process's, without what would change a budget or the daemon that is used."""
    dropped = ("FACTORD_ADDRESS", "FACTORD_MEMORY", "FACTORD_STORE", "OMP_NUM_THREADS")
    kept = {name: value for name, value in os.environ.items() if name not in dropped}
    # Open MPI does not free all that it allocates.
    kept["ASAN_OPTIONS"] = kept.get("ASAN_OPTIONS", "") + ":detect_leaks=0"
    return kept | dict(variables or {})


class Job:
    """A daemon under a launcher, or a plain one if that is empty."""

    def __init__(
        self, launcher: Sequence[str], *flags: object, variables: Mapping[str, str] | None = None
    ) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name) / "log"
        self.address = f"unix:{self._folder.name}/socket"
        daemon = [str(BUILD / "bin" / "factord"), "--listen", self.address, *map(str, flags)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*launcher, *daemon],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment(variables),
            )
        assert self.process.stdout is not None
        ready = select.select([self.process.stdout], [], [], PATIENCE)[0]
        if not ready or not self.process.stdout.readline().startswith(b"listening on"):
            log_text = self.log()
            self.close()
            raise RuntimeError(f"the daemon did not start: {log_text}")
        self.pids = [rank["pid"] for rank in self.ranks()] if launcher else [self.process.pid]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def log(self) -> str:
        """What all ranks have written to standard error."""
        return self._log.read_text()

    def start(self, *arguments: object) -> subprocess.Popen[bytes]:
        """Starts factorctl."""
        command = [BUILD / "bin" / "factorctl", *arguments, "--server", self.address, "--json"]
        pipe = subprocess.PIPE
        return subprocess.Popen([*map(str, command)], stdout=pipe, stderr=pipe, env=environment())

    def ask(self, *arguments: object, statuses: Sequence[int] = (0,)) -> Report:
        """Runs factorctl, which must end with one of these statuses."""
        with self.start(*arguments) as client:
            try:
                output, errors = client.communicate(timeout=PATIENCE)
            finally:
                client.kill()
        if client.returncode not in statuses:
            raise RuntimeError(f"{arguments}: {(output + errors).decode()}\n{self.log()}")
        return dict(json.loads(output))

    def ranks(self) -> list[Report]:
        """The status of each."""
        return list(self.ask("status")["ranks"])

    def stop(self) -> int:
        """Asks rank 0 to stop, and gives the launcher's exit status."""
        os.kill(self.pids[0], signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def close(self) -> None:
        """Ends whatever still runs."""
        if self.process.poll() is None:
            with contextlib.suppress(AttributeError, ProcessLookupError, subprocess.TimeoutExpired):
                self.stop()
        self.process.terminate()
        self.process.communicate()
        self._folder.cleanup()
