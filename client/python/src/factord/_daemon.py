"""A daemon that belongs to this interpreter."""

import contextlib
import os
import select
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from factord._errors import UnavailableError

# Runs the daemon until standard input has a line or ends, which it does however the interpreter
# dies. $0 is the folder to remove. Standard output is left to the daemon, and ends with it.
_GUARD = '"$@" </dev/null & exec >/dev/null; read -r _; kill $!; wait $!; rm -rf "$0"'
_LONGEST_FOLDER = 70  # A socket's path has at most 107 bytes.


def _find_program() -> str:
    if named := os.environ.get("FACTORD_DAEMON"):
        if program := shutil.which(named):
            return program
        raise UnavailableError(f"FACTORD_DAEMON is {named!r}, which is not a program")
    program = shutil.which("factord") or shutil.which("factord", path=Path(sys.prefix, "bin"))
    if program is None:
        raise UnavailableError(
            "no address is given and the program factord is not on PATH: set FACTORD_ADDRESS to a "
            "daemon's address, install the package factord-server, or set FACTORD_DAEMON to the "
            "program"
        )
    return program


def _text_of(value: object) -> str:
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


class PrivateDaemon:
    """Listens on a socket that only this user can reach, and ends with this process."""

    def __init__(self, settings: Mapping[str, object]) -> None:
        flags = [f"--{name}={_text_of(value)}" for name, value in settings.items()]
        program = _find_program()
        short = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_FOLDER
        folder = Path(tempfile.mkdtemp(prefix="factord-", dir=None if short else "/tmp"))
        self.address = f"unix:{folder}/socket"
        self._owner = os.getpid()
        with (folder / "log").open("wb") as log:
            # In a session of its own, it does not get the terminal's Ctrl-C.
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", _GUARD, folder, program, "--listen", self.address, *flags],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                bufsize=0,
                start_new_session=True,
            )
        assert self._guard.stdin and self._guard.stdout
        self._lifeline, self._output = self._guard.stdin, self._guard.stdout
        try:
            if not any(line.startswith(b"listening on ") for line in self._output):
                cause = (folder / "log").read_text(errors="replace").strip()
                raise UnavailableError(f"{program} did not start: {cause}")
        except BaseException:
            self.stop()
            raise

    def running(self) -> bool:
        if self._output.closed:
            return False
        poll = select.poll()
        poll.register(self._output, select.POLLHUP)
        return not poll.poll(0)

    def disown(self) -> None:
        """In a forked child, which may use the daemon but must not keep it alive."""
        self._lifeline.close()
        self._guard.returncode = 0

    def stop(self) -> None:
        """Returns once the daemon has written its store and exited."""
        if os.getpid() == self._owner:
            with contextlib.suppress(BrokenPipeError, ValueError):  # It was stopped before.
                self._lifeline.write(b"\n")
            self._lifeline.close()
            self._guard.wait()
        self._output.close()
