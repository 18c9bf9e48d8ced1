"""The parts of the benchmark on time loops, on the features beyond a solve, and on growth."""

import csv
import math
import sys
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import matrices
from matrices import Matrix
from out_of_core import daemon
from tables import mebibytes, milliseconds, table
from workers import MKL, NATIVE, SCENARIOS, Run, Workers, settings_for

Figures = Mapping[str, float]

CIRCUITS = (
    "circuit sptrMondo_dc add20 add32 adder_dcop_05 rajat19 oscil_dcop_01 circuit_1 advice3388 "
    "rlx5355adc_tr ScaleMicrogrid_N1000_01"
).split()
GROWING = "poisson2d poisson3d kkt2d shifted3d convection2d convection3d circuit".split()
GROWTH_SCALES = (0.3, 3.0)
SCHUR_ORDER = 1000


class NoFiguresError(Exception):
    """A run has failed."""


def judged(text: str, met: bool) -> str:
    """Marks a figure that misses its target."""
    return text if met else f"**{text}, missed**"


def gain(slow: float, fast: float, target: float) -> list[str]:
    """The cells for a ratio of times and the least that it should be."""
    return [judged(f"{slow / fast:.2f}", slow >= target * fast), f"{target:g}"]


def methods(figures: Figures, prefix: str) -> str:
    """How many steps were taken by each method."""
    return " / ".join(f"{figures[prefix + k]:,.0f}" for k in ("corrections", "paths", "fulls"))


@dataclass
class Stage:
    """Runs scenarios on the standard matrices."""

    workers: Workers
    scale: float
    threads: int
    # If not empty, only the matrices of these names.
    only: Sequence[str]

    def load(self, name: str, scale: float = 1.0) -> Matrix:
        """A public matrix, or a generated one at so many times the benchmark's scale."""
        work = self.workers.work
        files = matrices.benchmark_set(work, self.scale * scale, [name])
        return matrices.prepare(name, files[name], work)

    def figures(self, matrix: Matrix, solver: str, setting: str, threads: int = 0) -> Figures:
        """Those of one run."""
        run = self.workers.collect(matrix, Run(solver, setting, threads or self.threads))
        shown = run.failure or " ".join(f"{k} {v:.3g}" for k, v in run.figures.items())
        print(f"{matrix.name} {solver} {setting[:40]}: {shown}", file=sys.stderr, flush=True)
        if run.failure:
            raise NoFiguresError(run.failure)
        return run.figures

    def scenario(self, matrix: Matrix, setting: str) -> Figures:
        """The figures of a scenario of bench_scenarios."""
        return self.figures(matrix, SCENARIOS, f"scenario={setting}")

    def section(
        self,
        title: str,
        text: str,
        headings: Sequence[str],
        cases: Sequence[tuple[str, float]],
        rows_of: Callable[[Matrix], list[list[str]]],
    ) -> str:
        """A table with rows for each matrix, which is given by its name and relative scale."""
        rows = []
        for name, scale in cases:
            if self.only and name not in self.only:
                continue
            matrix = self.load(name, scale)
            try:
                found = rows_of(matrix)
            except NoFiguresError as error:
                found = [[f"**{error}**"]]
            rows += [
                [name, f"{matrix.n:,}", *row, *[""] * (len(headings) - len(row))] for row in found
            ]
        return f"## {title}\n\n{text}\n\n" + table(["Matrix", "n", *headings], rows) if rows else ""


def named(names: Sequence[str], scale: float = 1.0) -> list[tuple[str, float]]:
    """Cases of one scale."""
    return [(name, scale) for name in names]


def updates(stage: Stage) -> str:
    """Changes to a few entries, against factoring anew."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        flat = matrix.name.endswith("2d")
        seconds = math.ceil((6 if flat else 10) * min(1, stage.scale))
        found = stage.scenario(matrix, f"updates seconds={seconds} region={flat:d}")
        cases = [("8 scattered entries", "scattered_", 4 if flat else 10)]
        cases += [("a named 1% region", "region_", 5)] if flat else []
        return [
            [
                change,
                milliseconds(found["full"]),
                milliseconds(found[prefix + "step"]),
                *gain(found["full"], found[prefix + "step"], target),
                methods(found, prefix),
                f"{found[prefix + 'error']:.0e}",
            ]
            for change, prefix, target in cases
        ]

    return stage.section(
        "Updates",
        "*Full* is a refactorization and solve. *Step* is the mean of all updates and solves, "
        "those that fold a correction in included. Each step draws new scattered entries.",
        ["Change", "Full", "Step", "Gain", "Target", "Low rank / paths / full", "Error"],
        named(["convection3d", "poisson3d", "convection2d", "poisson2d"]),
        rows_of,
    )


def circuits(stage: Stage) -> str:
    """Refactorization and solve against KLU's."""
    counts = sorted({1, stage.threads})

    def rows_of(matrix: Matrix) -> list[list[str]]:
        plans = {
            "klu": [("klu", setting, 1) for setting in settings_for("klu", matrix.mtype)],
            "checked": [(NATIVE, "check=1", threads) for threads in counts],
            "unchecked": [(NATIVE, "check=0", threads) for threads in counts],
        }
        best = dict.fromkeys(plans, math.inf)
        for _ in range(2):
            for name, plan in plans.items():
                for solver, setting, threads in plan:
                    try:
                        found = stage.figures(matrix, solver, f"{setting} trial=steps", threads)
                    except NoFiguresError:
                        if name != "klu":
                            raise
                    else:
                        best[name] = min(best[name], found["step"])
        return [
            [
                *(f"{1000 * seconds:.3f}" for seconds in best.values()),
                gain(best["klu"], best["checked"], 1)[0],
                gain(best["klu"], best["unchecked"], 1)[0],
            ]
        ]

    return stage.section(
        "Circuits",
        "A refactorization and solve: the median step, at each solver's best setting. KLU checks "
        "neither pivots nor solution. factord always checks its pivots, and the solution as shown.",
        ["KLU", "Checked", "Unchecked", "Gain, checked", "Gain, unchecked"],
        named(CIRCUITS),
        rows_of,
    )


def transports(stage: Stage) -> str:
    """A daemon on the same host against the embedded solver."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        names = ("auto", "stream", "grpc")
        with ExitStack() as stack:
            running = {name: stack.enter_context(daemon([], stage.threads)) for name in names}
            addresses = " ".join(f"{name}={running[name].address}" for name in names)
            found = stage.scenario(matrix, f"transports {addresses}")
        rows = []
        for call in ("refactor", "solve"):
            base = found[f"embedded_{call}"]
            allowed = 0.1 * base + 4e-4
            extra = [found[f"{name}_{call}"] - base for name in names]
            cells = [f"{1000 * seconds:+.2f}" for seconds in (allowed, *extra)]
            cells[1] = judged(cells[1], extra[0] <= allowed)
            rows.append([call, milliseconds(base), *cells])
        return rows

    return stage.section(
        "Through a daemon",
        "The median call embedded, and what each transport adds to it on a Unix socket. The target "
        "is 10% and 0.4 ms, for shared memory, which is the default.",
        ["Call", "Embedded", "Target", "Shared memory", "Direct stream", "gRPC"],
        [("add20", 1), ("poisson2d", 0.0032), ("wang4", 1), ("poisson2d", 0.3), ("circuit", 1)],
        rows_of,
    )


def sequences(stage: Stage) -> str:
    """The public sequences, each on one handle."""
    index = (matrices.SHARED / "matrices" / "index.tsv").read_text().splitlines()
    members = defaultdict(list)
    for row in csv.DictReader(index, delimiter="\t"):
        if row["sequence"]:
            members[row["sequence"]].append(row["name"])
    later = {names[0]: names[1:] for names in members.values()}

    def rows_of(matrix: Matrix) -> list[list[str]]:
        caches = [str(stage.load(name).cache) for name in later[matrix.name]]
        found = stage.scenario(matrix, f"sequence next={','.join(caches)}")
        analyses = judged(f"{found['analyses']:.0f}", found["analyses"] == 1)
        return [
            [str(len(caches) + 1), analyses, f"{found['singular']:.0f}", f"{found['error']:.0e}"]
        ]

    return stage.section(
        "Real sequences",
        "Each is named by its first member. *Analyses* includes any that the solver added itself.",
        ["Members", "Analyses", "Reported singular", "Error"],
        named(list(later)),
        rows_of,
    )


def endurance(stage: Stage) -> str:
    """Many random updates."""
    steps = max(100, round(10_000 * min(1, stage.scale)))

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, f"endurance steps={steps}")
        memory = [found[f"memory{k}"] for k in range(4)]
        flat = memory[3] <= 1.1 * max(memory[:2])
        return [
            [
                milliseconds(found["step"]),
                methods(found, ""),
                judged(f"{found['error']:.1e}", found["error"] <= 2e-14),
                judged(" / ".join(f"{size / 2**20:.1f}" for size in memory), flat),
            ]
        ]

    return stage.section(
        f"{steps:,} random updates",
        "Each sets up to 16 entries, adds a term of rank one or sends all values, and solves. The "
        "error is the worst of all steps, and its target is 2e-14. The memory is the most that was "
        "resident in each quarter of the run.",
        ["Step", "Low rank / paths / full", "Error", "MiB"],
        named(["poisson2d", "convection2d", "kkt2d", "circuit"], 0.01 / min(1, stage.scale)),
        rows_of,
    )


def inverse(stage: Stage) -> str:
    """Selected inversion against the factorization."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, "inverse")
        ratio = found["inverse"] / found["factor"]
        times = [milliseconds(found["factor"]), milliseconds(found["inverse"])]
        return [[*times, judged(f"{ratio:.2f}", ratio <= 3), "3", f"{found['difference']:.0e}"]]

    return stage.section(
        "Selected inversion",
        "The inverse on the matrix's pattern. *Difference* is from a column that was solved for.",
        ["Factor", "Invert", "Ratio", "Target", "Difference"],
        named(["poisson3d"]),
        rows_of,
    )


def schur(stage: Stage) -> str:
    """A dense Schur complement against MKL's and MUMPS's."""
    plans = {
        NATIVE: [""],
        MKL: [f"ordering=dissection {more}" for more in ("keep=1", "keep=0", "keep=0 two_level=1")],
        "mumps": ["ordering=metis keep=0"],
    }

    def rows_of(matrix: Matrix) -> list[list[str]]:
        rows = []
        ours: Figures = {}
        for solver in filter(stage.workers.command, plans):
            name = "factord" if solver == NATIVE else solver
            runs = {}
            for setting in plans[solver]:
                try:
                    trial = f"{setting} trial=schur schur={min(SCHUR_ORDER, matrix.n // 2)}"
                    runs[setting] = stage.figures(matrix, solver, trial)
                except NoFiguresError as error:
                    if solver == NATIVE:
                        raise
                    rows.append([name, setting, str(error)])
            if not runs:
                continue
            setting, best = min(runs.items(), key=lambda item: item[1]["factor"])
            ours = ours or best
            times = [milliseconds(best["analyze"]), milliseconds(best["factor"])]
            rows.append([name, setting.replace("ordering=", ""), *times])
            if solver != NATIVE:
                rows[-1] += gain(best["factor"], ours["factor"], 1)
                rows[-1].append(f"{abs(best['checksum'] / ours['checksum'] - 1):.0e}")
        return rows

    return stage.section(
        "Schur complement",
        f"On the last {SCHUR_ORDER:,} unknowns, dense. *Factor* ends with the complement in the "
        "caller's array. With keep=0 a peer discards its factor; factord keeps it. *Difference* is "
        "of a weighted sum of the entries, from factord's.",
        ["Solver", "Best setting", "Analyze", "Factor", "Over factord", "Target", "Difference"],
        named(["poisson3d", "convection2d"]),
        rows_of,
    )


def sparse_solves(stage: Stage) -> str:
    """A few components from one entry, against a full solve."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, "sparse")
        times = [milliseconds(found[name]) for name in ("full", "unchecked", "sparse")]
        gains = [gain(found[name], found["sparse"], 10)[0] for name in ("full", "unchecked")]
        return [[*times, *gains, "10", f"{found['difference']:.0e}"]]

    return stage.section(
        "Sparse solves",
        "10 random components from a right-hand side with one random entry, as medians.",
        ["Full", "Unchecked", "Sparse", "Gain", "Over unchecked", "Target", "Difference"],
        named(["poisson2d"]),
        rows_of,
    )


def mixed_precision(stage: Stage) -> str:
    """A single-precision factor against a double one."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, "mixed")
        kinds = ("double", "mixed")
        errors = " / ".join(f"{found[kind + '_error']:.1e}" for kind in kinds)
        return [
            [
                *(milliseconds(found[kind]) for kind in kinds),
                *gain(found["double"], found["mixed"], 1.5),
                judged(errors, found["mixed_error"] <= max(found["double_error"], 1e-14)),
                " / ".join(mebibytes(found[kind + "_bytes"]) for kind in kinds),
                "no" if found["stayed_single"] else "yes",
            ]
        ]

    return stage.section(
        "Mixed precision",
        "A refactorization and a solve. Both refine until their backward error is at most 1e-14.",
        ["Double", "Mixed", "Gain", "Target", "Errors", "Factors, MiB", "Fell back"],
        named(["elastic3d"]),
        rows_of,
    )


def multilevel(stage: Stage) -> str:
    """The iterative solver against the direct one."""

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, "multilevel")
        share = found["entries"] / found["direct_entries"]
        reached = found["residual"] <= 1e-6 and not found["refactored"]
        return [
            [
                *(milliseconds(found[name]) for name in ("direct", "factor", "solve")),
                *(f"{found[name]:.0f}" for name in ("levels", "iterations")),
                judged(f"{found['residual']:.1e}", reached),
                judged(f"{share:.2f}", share < 1 or matrix.name != "shifted3d"),
            ]
        ]

    return stage.section(
        "The multilevel solver",
        "At its defaults. The targets are a relative residual of 1e-6, and for shifted3d less fill "
        "than the direct factor. *Direct* is that factorization and its solve.",
        ["Direct", "Factor", "Solve", "Levels", "Iterations", "Residual", "Fill over direct"],
        [("shifted3d", 0.3), *named(["shifted3d", "tuma2", "aug3dcqp"])],
        rows_of,
    )


def growth(stage: Stage) -> str:
    """Time and memory against flops and fill, at two sizes."""
    smaller: dict[str, list[float]] = {}

    def rows_of(matrix: Matrix) -> list[list[str]]:
        found = stage.scenario(matrix, "growth")
        costs = [
            1e9 * found["analyze"] / matrix.n,
            1e12 * found["factor"] / found["flops"],
            1e9 * found["solve"] / found["entries"],
            found["memory"] / found["entries"],
        ]
        cells = [f"{cost:,.1f}" for cost in costs]
        if (before := smaller.setdefault(matrix.name, costs)) is not costs:
            cells = [
                f"{c} ({new / old:.2f})" for c, new, old in zip(cells, costs, before, strict=True)
            ]
        sizes = [f"{found['flops']:.2e}", f"{found['entries']:.2e}", milliseconds(found["factor"])]
        return [[*sizes, mebibytes(found["memory"]), *cells, f"{found['backward_error']:.0e}"]]

    return stage.section(
        "Growth",
        "Costs for each unit of the problem; in brackets, over those at a tenth of the unknowns. "
        "A cost that grows no faster than its unit has 1 or less there.",
        [
            *("Flops", "Entries", "Factor", "MiB", "Analyze, ns an unknown", "Factor, ps a flop"),
            *("Solve, ns an entry", "Bytes an entry", "Error"),
        ],
        [(name, scale) for name in GROWING for scale in GROWTH_SCALES],
        rows_of,
    )


PARTS = {
    "transient": (updates, circuits, transports, sequences, endurance),
    "features": (inverse, schur, sparse_solves, mixed_precision, multilevel),
    "growth": (growth,),
}


def report(part: Sequence[Callable[[Stage], str]], stage: Stage, sections: Sequence[str]) -> str:
    """Runs a part, or only its named sections, and returns the tables."""
    text = "Times are in milliseconds. Errors are componentwise backward errors.\n\n"
    chosen = [section for section in part if not sections or section.__name__ in sections]
    return text + "".join(section(stage) for section in chosen)
