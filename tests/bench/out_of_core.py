"""A daemon under a memory budget, beside one in core and beside MUMPS's out-of-core mode."""

import json
import mmap
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matrices import BUILD, Matrix
from tables import mebibytes, milliseconds, table
from workers import Run, Workers, best_figures, environment, settings_for

MATRICES = ["poisson3d", "convection3d", "kkt3d"]
CHUNK = 4 << 20


class RequestError(Exception):
    """The daemon did not start, or did not solve."""


@dataclass
class Daemon:
    """A running private factord."""

    address: str
    pid: int

    def command(self, *arguments: str) -> list[str]:
        """The command line of factorctl for this daemon."""
        return [str(BUILD / "bin" / "factorctl"), *arguments, "--server", self.address, "--json"]

    def solve(self, *arguments: str) -> dict[str, Any]:
        """The report of factorctl solve."""
        return self.ask("solve", *arguments)

    def ask(self, *arguments: str) -> dict[str, Any]:
        """The report of a command of factorctl."""
        done = subprocess.run(self.command(*arguments), check=False, capture_output=True)
        report: dict[str, Any] = json.loads(done.stdout)
        if done.returncode != 0:
            raise RequestError(report["error"])
        return report

    def peak_bytes(self) -> int:
        """The most resident memory so far."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


@contextmanager
def daemon(options: Sequence[str], threads: int) -> Iterator[Daemon]:
    """Starts a daemon, and stops it afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        address = f"unix:{folder}/socket"
        command = [str(BUILD / "bin" / "factord"), "--listen", address, f"--threads={threads}"]
        with subprocess.Popen(
            [*command, *options], env=environment(threads), stdout=subprocess.PIPE
        ) as process:
            try:
                if process.stdout is None or not process.stdout.readline():
                    raise RequestError("factord did not start")
                yield Daemon(address, process.pid)
            finally:
                process.terminate()


def direct_read_rate(store: Path) -> float | None:
    """Bytes a second from the store's large files by direct I/O, four reads at a time."""
    files = [path for path in store.rglob("*") if path.is_file() and path.stat().st_size >= CHUNK]
    chunks = [(path, at) for path in files for at in range(0, path.stat().st_size, CHUNK)]

    def read(share: Sequence[tuple[Path, int]]) -> int:
        total = 0
        with mmap.mmap(-1, CHUNK) as aligned:
            for path, offset in share:
                descriptor = os.open(path, os.O_RDONLY | os.O_DIRECT)
                total += os.preadv(descriptor, [aligned], offset)
                os.close(descriptor)
        return total

    start = time.perf_counter()
    try:
        with ThreadPoolExecutor(4) as pool:
            total = sum(pool.map(read, [chunks[k::4] for k in range(4)]))
    except OSError:  # The file system has no direct I/O.
        return None
    return total / (time.perf_counter() - start) if total else None


@dataclass
class Outcome:
    """One daemon's figures, in seconds and bytes."""

    cold: float
    factor: float
    solve: float
    peak: int
    spilled: int
    solution: bytes
    read_alone: float | None
    restart: float


def measure(matrix: Matrix, budget: Sequence[str], workers: Workers, threads: int) -> Outcome:
    """Factors and solves, stores the factor under a name, restarts, and solves again."""
    with workers.alone(), tempfile.TemporaryDirectory(dir=workers.work) as scratch:
        store, x = Path(scratch, "store"), Path(scratch, "x.mtx")
        options = ["--store", str(store), *budget]
        with daemon(options, threads) as first:
            cold = first.solve(str(matrix.path), "--out", str(x))
            # One sweep each way, with no refinement, is what a plain read compares with.
            again = first.solve(str(matrix.path), "--no-check")
            first.solve(str(matrix.path), "--name", "kept")
            peak = first.peak_bytes()
        rate = direct_read_rate(store)
        start = time.perf_counter()
        with daemon(options, threads) as second:
            second.solve("--factor", "kept", "--rhs", str(x))
            restart = time.perf_counter() - start
        seconds = cold["seconds"]
        return Outcome(
            cold=seconds["analyze"] + seconds["factor"] + seconds["solve"],
            factor=seconds["factor"],
            solve=again["seconds"]["solve"],
            peak=peak,
            spilled=cold["spilled_bytes"],
            solution=x.read_bytes(),
            read_alone=matrix.sweeps * cold["factor_bytes"] / rate if rate else None,
            restart=restart,
        )


def own_rows(
    matrix: Matrix, budgets: Sequence[str], workers: Workers, threads: int
) -> Iterator[list[str]]:
    """factord in core, then under each budget."""
    in_core = None
    for budget in (None, *budgets):
        start = [matrix.name, f"factord, {budget or 'in core'}"]
        try:
            outcome = measure(matrix, ["--memory", budget] if budget else [], workers, threads)
        except RequestError as error:
            yield [*start, str(error)]
            if in_core is None:
                return
            continue
        in_core = in_core or outcome
        yield [
            *start,
            mebibytes(outcome.peak),
            milliseconds(outcome.factor),
            f"{outcome.factor / in_core.factor:.2f}",
            milliseconds(outcome.solve),
            milliseconds(outcome.read_alone) if budget and outcome.read_alone else "",
            mebibytes(outcome.spilled),
            "yes" if outcome.solution == in_core.solution else "**no**",
            f"{milliseconds(outcome.restart)} ({outcome.restart / outcome.cold:.0%})",
        ]


def mumps_rows(matrix: Matrix, workers: Workers, threads: int) -> Iterator[list[str]]:
    """MUMPS with its faster order in core, then with the same out of core."""
    runs: list[Run] = []
    limit = workers.limit
    for setting in settings_for("mumps", matrix.mtype):
        runs.append(workers.measure(matrix, Run("mumps", setting, threads), limit))
        limit = min(limit, runs[-1].figures.get("factor", limit))
    in_core = best_figures(runs, ["mumps"]).get("factor", runs[0])
    with tempfile.TemporaryDirectory(dir=workers.work) as scratch:
        spilling = Run("mumps", f"{in_core.setting} scratch={scratch}", threads)
        workers.measure(matrix, spilling)
    for mode, run in (("in core", in_core), ("out of core", spilling)):
        start = [matrix.name, f"MUMPS, {mode}"]
        if failure := run.failure or in_core.failure:
            yield [*start, failure]
            continue
        factor = run.figures["factor"]
        times = [milliseconds(factor), f"{factor / in_core.figures['factor']:.2f}"]
        yield [
            *start,
            mebibytes(run.figures["resident"]),
            *times,
            milliseconds(run.figures["solve"]),
        ]


def report(
    matrices: Sequence[Matrix], budgets: Sequence[str], workers: Workers, threads: int
) -> str:
    """Runs this part of the benchmark and returns its table."""
    headings = ["Matrix", "Solver", "Peak MiB", "Factor", "Over in core", "Solve", "Read alone"]
    headings += ["Spilled MiB", "In-core bits", "Restart (of cold)"]
    rows: list[list[str]] = []
    for matrix in matrices:
        rows += own_rows(matrix, budgets, workers, threads)
        if workers.command("mumps"):
            rows += mumps_rows(matrix, workers, threads)
    text = (
        "Milliseconds. The peak is the whole process's resident memory. *Solve* is one unchecked "
        "solve, and *Read alone* the time to read the whole factor by direct I/O as often as a "
        "solve uses it; MUMPS reads from the page cache. *Restart* runs from starting a daemon "
        "on the store to its first checked answer.\n\n"
    )
    return text + table(headings, [row + [""] * (len(headings) - len(row)) for row in rows], 2)
