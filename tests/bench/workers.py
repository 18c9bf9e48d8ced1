"""The solvers, the settings worth trying for each, and one run of a worker."""

import fcntl
import math
import os
import select
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from matrices import BUILD, Matrix

OURS = "factord"
UNCHECKED = "factord-unchecked"
MKL = "mkl"
# These two run only in scenarios.py.
NATIVE = "native"
SCENARIOS = "scenarios"
OPEN_PEERS = ("cholmod", "mumps", "umfpack", "klu")
SOLVERS = (OURS, UNCHECKED, MKL, *OPEN_PEERS)

# The phases that have targets, and their headings.
PHASES = {
    "refactor": "Refactorization",
    "solve": "Solve, 1 column",
    "solve_many": "Solve, 32 columns",
    "cold": "Cold",
}
# A larger backward error is no answer, and its times do not count.
WORST_ERROR = 1e-4


@dataclass
class Run:
    """What one worker measured: seconds, bytes and counts, by name."""

    solver: str
    setting: str
    threads: int
    figures: dict[str, float] = field(default_factory=dict)
    failure: str = ""


def settings_for(solver: str, mtype: int) -> list[str]:
    """The settings to try, the likeliest first; none if the solver is not made for the type."""
    unsymmetric = mtype in (1, 3, 11, 13)
    indefinite = mtype in (-2, -4, 6)
    pardiso = ["ordering=dissection matching=1"] if indefinite else []
    pardiso += ["ordering=dissection", "ordering=amd"]
    return {
        OURS: pardiso[:1],
        UNCHECKED: [""],
        MKL: pardiso,
        "cholmod": ["ordering=metis", "ordering=amd"] if mtype in (2, 4) else [],
        "mumps": ["ordering=own", "ordering=metis"],
        "umfpack": ["ordering=metis", "ordering=amd"] if unsymmetric else [],
        "klu": ["ordering=amd", "ordering=colamd"] if unsymmetric else [],
    }[solver]


def environment(threads: int) -> dict[str, str]:
    """This process's environment, with every library held to so many threads, and no daemon."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    kept = {name: value for name, value in os.environ.items() if not name.startswith("FACTORD_")}
    return kept | dict.fromkeys(names, str(threads))


@dataclass(frozen=True)
class Workers:
    """Starts the benchmark's programs."""

    work: Path
    # The most seconds for any one phase.
    limit: float
    lock: Path | None = None
    native_settings: Sequence[str] = ()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Holds the lock, if there is one."""
        if self.lock is None:
            yield
            return
        with self.lock.open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def command(self, solver: str) -> list[str]:
        """The worker and its fixed settings; empty if the solver is not installed."""
        libraries = {
            OURS: [BUILD / "lib" / "libfactord_mkl.so"],
            MKL: sorted(self.work.glob("venv/lib/libmkl_rt.so*")),
        }
        if solver in libraries:
            program = str(BUILD / "bench" / "bench_pardiso")
            return [program, f"library={libraries[solver][0]}"] if libraries[solver] else []
        if solver == UNCHECKED:
            return [str(BUILD / "bench" / "bench_native"), *self.native_settings]
        path = BUILD / "bench" / f"bench_{solver}"
        return [str(path)] if path.exists() else []

    def machine(self, threads: int) -> dict[str, float]:
        """The rates of dgemm and of reading memory."""
        run = Run("machine", "", threads)
        self._watch([str(BUILD / "bench" / "bench_machine")], environment(threads), run, math.inf)
        return run.figures

    def collect(self, matrix: Matrix, run: Run, factor_limit: float = math.inf) -> Run:
        """Fills in `run`, giving up on a first factorization of over `factor_limit` seconds."""
        program, *fixed = self.command(run.solver)
        command = [
            program,
            str(matrix.cache),
            f"mtype={matrix.mtype}",
            *fixed,
            *run.setting.split(),
        ]
        variables = environment(run.threads)
        if run.solver == "cholmod":  # It asks for four threads, whatever the machine has.
            variables["OMP_THREAD_LIMIT"] = str(run.threads)
        self._watch(command, variables, run, factor_limit)
        if not run.failure and not run.figures.get("backward_error", 0) <= WORST_ERROR:
            run.failure = f"backward error {run.figures['backward_error']:.0e}"
        return run

    def measure(self, matrix: Matrix, run: Run, factor_limit: float = math.inf) -> Run:
        """The same for a run through every phase, whose cold time it adds up."""
        if not self.collect(matrix, run, factor_limit).failure:
            run.figures["cold"] = sum(run.figures[k] for k in ("analyze", "factor", "first_solve"))
        return run

    def _watch(
        self, command: list[str], variables: Mapping[str, str], run: Run, factor_limit: float
    ) -> None:
        with (
            self.alone(),
            subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, bufsize=0) as worker,
        ):
            assert worker.stdout is not None
            try:
                while not run.failure:
                    factoring = list(run.figures) == ["analyze"]
                    limit = min(self.limit, factor_limit) if factoring else self.limit
                    if not select.select([worker.stdout], [], [], limit)[0]:
                        run.failure = (
                            f"stopped: {'factor' if factoring else 'a phase'} over {limit:.1f} s"
                        )
                    elif line := worker.stdout.readline().decode(errors="replace").strip():
                        name, _, value = line.partition(" ")
                        if name == "failed":
                            run.failure = value
                        elif name.isidentifier() and " " not in value:
                            run.figures[name] = float(value)
                    elif worker.wait() != 0:
                        run.failure = f"exit status {worker.returncode}"
                    else:
                        break
            finally:
                worker.kill()


def best_figures(runs: Sequence[Run], solvers: Sequence[str]) -> dict[str, Run]:
    """For each figure, the run of these solvers in which it was least."""
    good = [run for run in runs if run.solver in solvers and not run.failure]
    names = good[0].figures if good else {}
    return {
        name: min((run.figures[name], k, run) for k, run in enumerate(good))[2] for name in names
    }
