"""The part of the benchmark on a daemon that several clients use at once."""

import itertools
import statistics
import subprocess
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from matrices import Matrix
from out_of_core import Daemon, RequestError, daemon
from scenarios import NoFiguresError, Stage, judged
from tables import milliseconds

SMALL_SIDE = 100
SMALL_TARGET_SECONDS = 0.5
PAUSE_SECONDS = 0.05
IDLE_SOLVES = 9
CLIENTS = 8
BATCH_TARGET = 2


def small_matrices(path: Path) -> Iterator[Path]:
    """Rewrites the file with Laplacians whose patterns differ, so that no cache can answer."""
    n = SMALL_SIDE**2
    entries = [f"{i} {i} 4.5" for i in range(1, n + 1)]
    entries += [f"{i} {i - 1} -1" for i in range(1, n + 1) if (i - 1) % SMALL_SIDE]
    entries += [f"{i} {i - SMALL_SIDE} -1" for i in range(SMALL_SIDE + 1, n + 1)]
    banner = f"%%MatrixMarket matrix coordinate real symmetric\n{n} {n} {len(entries) + 1}\n"
    text = banner + "\n".join(entries)
    for row in range(3, n):
        path.write_text(f"{text}\n{row} {row - 2} -0.25\n")
        yield path


def time_small(server: Daemon, path: Path) -> float:
    """One whole factorctl solve, from the start of its process to its end."""
    start = time.perf_counter()
    report = server.solve(str(path))
    seconds = time.perf_counter() - start
    if report["reused"] != "none" or report["verdict"] != "solved":
        raise RequestError(f"a small solve reused {report['reused']}, and is {report['verdict']}")
    return seconds


def times_beside(
    server: Daemon, large: Sequence[str], smalls: Iterator[Path]
) -> dict[str, list[float]]:
    """Times small solves while a command runs, by what that was doing as each of them began."""
    times = defaultdict(list)
    with subprocess.Popen(server.command(*large), stdout=subprocess.DEVNULL) as process:
        try:
            path = next(smalls)
            while process.poll() is None:
                time.sleep(PAUSE_SECONDS)
                if jobs := server.ask("status")["jobs"]:
                    times[jobs[0]["call"]].append(time_small(server, path))
                    path = next(smalls)
        finally:
            process.kill()
    if process.returncode != 0:
        raise RequestError(f"the large job ended with status {process.returncode}")
    return times


def small_solves(stage: Stage) -> str:
    """A small command while a large one has all the daemon's threads."""

    def row(beside: str, times: Sequence[float]) -> list[str]:
        if not times:
            return [beside, "0"]
        worst = judged(milliseconds(max(times)), max(times) < SMALL_TARGET_SECONDS)
        cells = [str(len(times)), milliseconds(statistics.median(times)), worst]
        return [beside, *cells, milliseconds(SMALL_TARGET_SECONDS)]

    def rows_of(matrix: Matrix) -> list[list[str]]:
        with (
            stage.workers.alone(),
            tempfile.TemporaryDirectory() as folder,
            daemon([], stage.threads) as server,
        ):
            smalls = small_matrices(Path(folder, "small.mtx"))
            try:
                idle = [time_small(server, path) for path in itertools.islice(smalls, IDLE_SOLVES)]
                usual = times_beside(server, ["solve", str(matrix.path)], smalls)
                by_metis = ["inspect", str(matrix.path), "--metis-sequential"]
                metis = times_beside(server, by_metis, smalls)
            except RequestError as error:
                raise NoFiguresError(error) from error
        return [
            row("nothing", idle),
            row("its ordering", usual["analyze"]),
            row("its ordering by one call to METIS", metis["analyze"]),
            row("its numeric factorization", usual["factor"]),
        ]

    return stage.section(
        "A small solve beside a large factorization",
        f"The whole command `factorctl solve` on a 2-D Laplacian of order {SMALL_SIDE**2:,}, with "
        "a new pattern each time, through a daemon whose threads all work on the matrix below.",
        ["Beside", "Commands", "Median", "Worst", "Target"],
        [("poisson3d", 3)],
        rows_of,
    )


def batches(stage: Stage) -> str:
    """Several clients that solve on one factor."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        seconds = 6 if stage.scale >= 1 else 1
        with daemon([], stage.threads) as server:
            setting = f"batches address={server.address} clients={CLIENTS} seconds={seconds}"
            found = stage.scenario(matrix, setting)

        def row(label: str, case: str, target: float = 0) -> list[str]:
            ratio = found[f"{case}_rate"] / found["one_rate"]
            return [
                label,
                f"{found[f'{case}_rate']:,.1f}",
                judged(f"{ratio:.2f}", ratio >= target),
                f"{target:g}" if target else "",
                f"{found[f'{case}_batch']:.1f}",
                f"{found[f'{case}_error']:.0e}",
            ]

        return [
            row("1", "one"),
            row(f"{CLIENTS}", "apart"),
            row(f"{CLIENTS}, batched", "batched", BATCH_TARGET),
        ]

    return stage.section(
        "Batched solves",
        "Each client has a connection of its own, and asks for one checked solve after another, "
        "with one right-hand side. The cases take turns, and each counts its best round.",
        ["Clients", "Solves a second", "Over one client", "Target", "Mean batch", "Error"],
        [("elastic3d", 1)],
        rows_of,
    )


SECTIONS = (small_solves, batches)
