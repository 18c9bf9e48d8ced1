"""Factors three matrices on 1 to 4 ranks beside MUMPS, checks a model, and projects with it."""

import argparse
import hashlib
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path

import matrices
import model
from job import BUILD, MPI_MODULE, Job, Report, environment, has_namespaces, mpirun, namespaces
from matrices import Matrix

NAMES = ("poisson3d", "shifted3d", "convection3d")
RANKS = (1, 2, 3, 4)
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
SPEED_TARGET = 1.5
MEMORY_TARGET = 0.45
# The first refactorizations pay for touching fresh memory, which would exaggerate the gain.
REFACTOR_SECONDS = 8
REPEAT = f"refactor_seconds={REFACTOR_SECONDS}"

# The projection. The last cube checks the fit to the others.
CUBE_SIDES = (40, 50, 60, 70, 90)
LARGE_SIDE = 465
NODES = 64
NODE_CORES = 64
NODE_EFFICIENCY = 0.7
NETWORKS = {"100 Gbit/s, 10 µs": (8 / 100e9, 10e-6), "10 Gbit/s, 50 µs": (8 / 10e9, 50e-6)}


@dataclass
class Run:
    """One daemon's first factorization, and for some the best of its later ones."""

    seconds: float
    digest: str
    ranks: list[Report]
    used: int
    refactor: float = 0

    def total(self, key: str) -> float:
        """Over the ranks."""
        return float(sum(rank[key] for rank in self.ranks))


def figures(command: Sequence[object], variables: Mapping[str, str], last: str) -> dict[str, float]:
    """The figures that a worker of tests/bench prints, up to the one named `last`."""
    found: dict[str, float] = {}
    with subprocess.Popen(
        [*map(str, command)],
        env=environment({**ONE_THREAD, **variables}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    ) as worker:
        assert worker.stdout is not None
        while last not in found and (line := worker.stdout.readline()):
            if figure := re.fullmatch(r"(\w+) ([-+.\de]+)\n", line):
                found[figure[1]] = float(figure[2])
        worker.terminate()
    if last not in found:
        sys.exit(f"{command} has failed")
    return found


def run_ours(matrix: Matrix, launcher: Sequence[str], refactor: bool) -> Run:
    """With one thread to a rank."""
    with Job(launcher, "--threads", 1) as job, tempfile.NamedTemporaryFile() as out:
        report = job.ask("solve", matrix.path, "--mtype", matrix.mtype, "--out", out.name)
        digest = hashlib.sha256(Path(out.name).read_bytes()).hexdigest()[:8]
        status = job.ask("status")
        if not launcher:
            text = Path(f"/proc/{job.pids[0]}/status").read_text()
            status["resident_peak_bytes"] = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", text)[0])
        ranks = status["ranks"] if launcher else [status]
        run = Run(report["seconds"]["factor"], digest, ranks, report.get("ranks", 1))
        if refactor:
            worker = [BUILD / "bench" / "bench_native", matrix.cache, f"mtype={matrix.mtype}"]
            worker.append(REPEAT)
            run.refactor = figures(worker, {"FACTORD_ADDRESS": job.address}, "refactor")["refactor"]
    print(f"{matrix.name} on {run.used}: {run.seconds:.2f} s", file=sys.stderr)
    return run


def run_mumps(matrix: Matrix) -> tuple[str, float, float] | None:
    """The ordering that is best on two ranks, and its seconds on one and on two."""
    program = BUILD / "bench" / "bench_mumps_ranks"
    if not program.exists():
        return None

    def seconds(ranks: int, ordering: str) -> float:
        settings = (f"mtype={matrix.mtype}", f"ordering={ordering}", REPEAT)
        found = figures([*mpirun(ranks), program, matrix.cache, *settings], {}, "refactor")
        return found["refactor"]

    two, best = min((seconds(2, ordering), ordering) for ordering in ("own", "metis"))
    return best, seconds(1, best), two


def link_costs(launcher: Sequence[str]) -> tuple[float, float]:
    """The seconds of a byte and of a message, from a ping-pong."""
    command = [*launcher, BUILD / "tests" / "network_check", MPI_MODULE, "measure"]
    found = figures(command, {}, "byte")
    return found["byte"], found["message"]


def table(headings: str, rows: Iterable[Sequence[object]]) -> str:
    """In Markdown. Bars part the headings."""
    lines = [headings.split("|"), ["---"] * (headings.count("|") + 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def prose(text: str) -> str:
    """One paragraph."""
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)


def verdict(met: bool) -> str:
    """Of a target."""
    return "met" if met else "**missed**"


def megabytes(count: float) -> str:
    """Of 10^6 bytes."""
    return f"{count / 1e6:,.0f}"


class Study:
    """The measurements, and the sections of the page."""

    def __init__(self, suite: Sequence[Matrix]) -> None:
        self.suite = suite
        self.cores = len(os.sched_getaffinity(0))
        self.runs: dict[tuple[Matrix, int], Run] = {}
        self.mumps = {}
        for matrix in suite:
            for ranks in RANKS:
                launcher = mpirun(ranks) if ranks > 1 else []
                self.runs[matrix, ranks] = run_ours(matrix, launcher, refactor=ranks <= 2)
            self.mumps[matrix] = run_mumps(matrix)
        self.links = {"shared memory": link_costs(mpirun(2))}
        self.over_tcp = None
        if has_namespaces():
            self.links["TCP"] = link_costs(namespaces(2))
            self.over_tcp = run_ours(suite[0], namespaces(2), refactor=False)
        self.counts = {m: model.count(round(m.n ** (1 / 3)), m.mtype, RANKS) for m in suite}

    def all_runs(self) -> list[tuple[Matrix, int, str, Run]]:
        """Each with its matrix, its ranks and what links them."""
        runs = [(matrix, ranks, "shared memory", run) for (matrix, ranks), run in self.runs.items()]
        return runs + ([(self.suite[0], 2, "TCP", self.over_tcp)] if self.over_tcp else [])

    def same_bits(self) -> bool:
        """Whether each matrix had one solution, and was really spread."""
        return all(
            run.digest == self.runs[matrix, 1].digest and run.used == ranks
            for matrix, ranks, _, run in self.all_runs()
        )

    def flop_cost(self, matrix: Matrix) -> float:
        """From the run on one rank."""
        return self.runs[matrix, 1].seconds / self.counts[matrix].shares[1][0].flops

    def bits(self) -> list[str]:
        """The digests of the solutions."""
        rows = [
            [m.name, f"{m.n:,}", *(f"`{self.runs[m, ranks].digest}`" for ranks in RANKS)]
            for m in self.suite
        ]
        tcp = "Network namespaces could not be made, so nothing ran over TCP."
        if self.over_tcp:
            tcp = f"""On two ranks in separate network namespaces, over TCP, {self.suite[0].name}
                gives `{self.over_tcp.digest}`, and factors in {self.over_tcp.seconds:.2f} s."""
        return [
            "## The same bits",
            f"The start of the solution's SHA-256. Target: identical, {verdict(self.same_bits())}.",
            table("Matrix|n|1 rank|2 ranks|3 ranks|4 ranks", rows),
            prose(tcp),
        ]

    def speed(self) -> list[str]:
        """Two ranks against one."""
        rows = []
        for matrix in self.suite:
            one, two = (self.runs[matrix, ranks].refactor for ranks in (1, 2))
            row = [matrix.name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]
            row.append(verdict(one / two >= SPEED_TARGET))
            if peer := self.mumps[matrix]:
                row += [peer[0], f"{peer[1]:.2f}", f"{peer[2]:.2f}", f"{peer[1] / peer[2]:.2f}"]
            rows.append(row if peer else [*row, "not installed", "", "", ""])
        headings = "Matrix|1 rank|2 ranks|Gain|Target|MUMPS's order|1 rank|2 ranks|Gain"
        return [
            "## Two ranks against one",
            prose(f"""Seconds as the caller sees them, for the best refactorization of
                {REFACTOR_SECONDS} seconds of them.
                Target: a gain of {SPEED_TARGET}. MUMPS is Debian's build for Open MPI, with the
                better of its own order and that of METIS."""),
            table(headings, rows),
        ]

    def memory(self) -> list[str]:
        """Four ranks against one."""
        rows = []
        for matrix in self.suite:
            for key, label in (("resident_peak_bytes", "process"), ("memory_peak_bytes", "budget")):
                one = self.runs[matrix, 1].total(key)
                peaks = [rank[key] for rank in self.runs[matrix, 4].ranks]
                share = max(peaks) / one
                rows.append([matrix.name, label, *map(megabytes, [one, *peaks]), f"{share:.0%}"])
                rows[-1].append(verdict(share <= MEMORY_TARGET))
        return [
            "## Memory on four ranks",
            prose(f"""Peak MB over an analysis, a factorization and a solve: of the whole process,
                libraries included, and of what its budget counts. Target: no rank over
                {MEMORY_TARGET:.0%} of a lone one. Each process counts the libraries' code, which
                the ranks of a host share, and rank 0 also holds the matrix and its analysis."""),
            table("Matrix|Of|Alone|Rank 0|Rank 1|Rank 2|Rank 3|Largest|Target", rows),
        ]

    def check(self) -> list[str]:
        """The model beside the runs."""
        rows = []
        for matrix, ranks, link, run in self.all_runs():
            if ranks == 1:
                continue
            shares = self.counts[matrix].shares[ranks]
            seconds = model.Costs(self.flop_cost(matrix), *self.links[link]).seconds(
                shares, self.cores
            )
            balance = model.busiest(shares).flops * ranks / sum(share.flops for share in shares)
            row = [matrix.name, f"{ranks}, TCP" if link == "TCP" else ranks, f"{balance:.2f}"]
            row += map(megabytes, (sum(s.sent_bytes for s in shares), run.total("sent_bytes")))
            row += [f"{sum(s.messages for s in shares):,.0f}", f"{run.total('sent_messages'):,.0f}"]
            row += [f"{seconds:.2f}", f"{run.seconds:.2f}", f"{run.seconds / seconds:.2f}"]
            rows.append(row)
        links = "; ".join(
            f"{name}, {1e-9 / byte:.1f} GB/s and {1e6 * message:.0f} µs"
            for name, (byte, message) in self.links.items()
        )
        return [
            "## The model",
            prose(f"""Each rank's flops F, bytes B and messages M are counted from the analysis
                alone. A rank takes F / r + B / b + M l. A run takes as long as its busiest rank, or
                as all ranks' time over the {self.cores} cores if that is longer. The rate r is that
                of the same matrix on one rank, and b and l come from a ping-pong: {links}. Nothing
                is fitted to the runs below."""),
            prose("""Times are of first factorizations. The traffic that was sent also holds what
                the counts leave out: the matrix, the analysis, delayed pivots and one checked
                solve."""),
            table(
                "Matrix|Ranks|Most flops over the mean|MB, counted|MB, sent|Messages, counted|"
                "Messages, sent|Seconds, model|Seconds, run|Run over model",
                rows,
            ),
        ]

    def projection(self, sides: Sequence[int]) -> list[str]:
        """To a problem and a machine that are not at hand."""
        matrix = self.suite[0]
        cubes = [model.count(side, matrix.mtype, [NODES]) for side in sides]
        last = cubes[-1]
        large = model.extrapolate(cubes, NODES, LARGE_SIDE)
        counts = {
            f"{last.side}³, counted": model.busiest(last.shares[NODES]),
            f"{last.side}³, from the smaller cubes": model.extrapolate(
                cubes[:-1], NODES, last.side
            ),
            f"{LARGE_SIDE}³, projected": large,
        }
        flop = self.flop_cost(matrix) / (NODE_CORES * NODE_EFFICIENCY)
        times = []
        for name, link in NETWORKS.items():
            costs = model.Costs(flop, *link)
            parts = (costs.computing(large), costs.sending(large), costs.seconds([large], 1))
            times.append([name, *(f"{seconds:,.0f}" for seconds in parts)])
        growth = (LARGE_SIDE / last.side) ** 3
        return [
            f"## A projection: {LARGE_SIDE**3:,} unknowns on {NODES} nodes",
            prose(f"""**This is a projection, not a measurement.** Nothing of this size has run, and
                nothing has run on more than one machine. The matrix is {matrix.name} on a cube of
                side {LARGE_SIDE}, with one rank to a node. The busiest rank's counts are taken for
                {NODES} ranks and sides {", ".join(map(str, sides))}. They are grown as k⁶ for flops
                and k⁴ for the rest, each with a term of the next lower power."""),
            table(
                "The busiest rank|Flops|Bytes of the factor|Bytes sent|Messages",
                [[name, *(f"{v:.2g}" for v in astuple(share))] for name, share in counts.items()],
            ),
            table("Network|Seconds computing|Seconds sending|Projected seconds to factor", times),
            prose(f"""It assumes {NODE_CORES} cores to a node, each at {NODE_EFFICIENCY:.0%} of the
                {1e-9 / self.flop_cost(matrix):.0f} GFLOP/s measured here; a network that gives all
                nodes their full rate at once; no delayed pivots; room for each rank's part of the
                factor, and its fronts, in memory; and that no rank waits for a panel. Waiting grows
                with the number of ranks, and runs on {self.cores} cores cannot show how much."""),
            prose(f"""The analysis is not spread. Grown in proportion to the unknowns, which is the
                least that it can grow, it takes {last.analysis_seconds * growth:,.0f} s on one
                thread of rank 0, and with the pattern {last.analysis_bytes * growth / 1e9:.0f} GB.
                Rank 0 also holds the matrix and the right-hand sides, and sending them is not in
                the times."""),
        ]


def main() -> None:
    """Exits with 1 if the bits differ."""
    parser = argparse.ArgumentParser(prog="tests/cluster/benchmark", description=__doc__)
    parser.add_argument("--work", type=Path, required=True, help="where the matrices are kept")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the unknowns")
    parser.add_argument("--out", type=Path, default=matrices.ROOT / "docs" / "results-cluster.md")
    arguments = parser.parse_args()
    paths = matrices.benchmark_set(arguments.work, arguments.scale, NAMES)
    study = Study([matrices.prepare(name, paths[name], arguments.work) for name in NAMES])
    cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()) or ["one CPU"]
    sides = [round(side * min(1, arguments.scale) ** (1 / 3)) for side in CUBE_SIDES]
    blocks = [
        "# Results on several ranks",
        prose(f"""Written by `tests/cluster/benchmark` on {study.cores} cores of {cpu[0]}. Each rank
            has one thread, and all run on this one machine. [cluster.md](cluster.md) describes the
            daemon."""),
        *study.bits(),
        *study.speed(),
        *study.memory(),
        *study.check(),
        *study.projection(sides),
    ]
    arguments.out.write_text("\n\n".join(blocks) + "\n")
    print(f"wrote {arguments.out}")
    sys.exit(0 if study.same_bits() else 1)


if __name__ == "__main__":
    main()
