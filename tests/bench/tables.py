"""The benchmark's results as Markdown."""

import platform
import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from matrices import Matrix
from workers import MKL, OPEN_PEERS, OURS, PHASES, SOLVERS, UNCHECKED, Run, best_figures

Results = Mapping[Matrix, Sequence[Run]]
ALL_PEERS = (MKL, *OPEN_PEERS)


def table(headings: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """A table whose later columns hold numbers."""
    rule = ["---"] * text_columns + ["--:"] * (len(headings) - text_columns)
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, rule, *rows)) + "\n"


def milliseconds(seconds: float) -> str:
    """At least two significant digits."""
    value = 1000 * seconds
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def mebibytes(size: float) -> str:
    """With no unit."""
    return f"{size / 2**20:,.0f}"


def heading(command: str, threads: int) -> str:
    """Says how and where the figures were measured."""
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    return f"`{command}` on {model[1] if model else platform.machine()}, {threads} threads.\n\n"


def progress_line(matrix: Matrix, run: Run) -> str:
    """One run, as it ends."""
    start = f"{matrix.name:<16.16} {run.solver:<17} {run.threads}t"
    if run.failure:
        return f"{start} {run.failure}  {run.setting}"
    names = ("analyze", "factor", "refactor", "solve", "solve_many")
    times = " ".join(f"{name} {milliseconds(run.figures[name]):>6}" for name in names)
    memory, error = mebibytes(run.figures["memory"]), run.figures["backward_error"]
    return f"{start} {times} ms {memory:>5} MiB {error:.0e}  {run.setting}"


def ratio(runs: Sequence[Run], peers: Sequence[str], name: str, ours: str = OURS) -> float | None:
    """The best peer's figure over ours, if both are there."""
    theirs, own = best_figures(runs, peers), best_figures(runs, [ours])
    if not theirs or not own or min(own[name].figures[name], theirs[name].figures[name]) <= 0:
        return None
    return theirs[name].figures[name] / own[name].figures[name]


def summary(results: Results) -> str:
    """Each phase's mean and worst ratio."""
    rows = []
    lines = [(name, title, OURS) for name, title in PHASES.items()]
    lines += [(name, f"{PHASES[name]}, unchecked", UNCHECKED) for name in ("solve", "solve_many")]
    for name, title, ours in [*lines, ("memory", "Peak memory", OURS)]:
        row = [title]
        for peers in (OPEN_PEERS, ALL_PEERS):
            found = [(ratio(runs, peers, name, ours), m.name) for m, runs in results.items()]
            known = [(value, matrix) for value, matrix in found if value is not None]
            if not known:
                row += ["-", "-"]
                continue
            mean = statistics.geometric_mean(value for value, _ in known)
            row += [f"{mean:.2f}", "{:.2f} ({})".format(*min(known))]
        rows.append(row)
    text = (
        "The best peer's figure over factord's, as geometric means; above 1, factord is ahead.\n\n"
    )
    text += table(["Phase", "Best open peer", "Worst", "Best of all", "Worst"], rows)
    for matrix, runs in results.items():
        if failure := next((r.failure for r in runs if r.solver == OURS and r.failure), ""):
            text += f"**factord failed on {matrix.name}: {failure}.**\n\n"
    return text


def ratios(results: Results) -> str:
    """Each matrix's ratios."""
    rows = []
    for matrix, runs in results.items():
        row = [matrix.name, str(matrix.mtype), f"{matrix.n:,}"]
        for name in PHASES:
            pair = (ratio(runs, OPEN_PEERS, name), ratio(runs, ALL_PEERS, name))
            row.append(" / ".join("-" if value is None else f"{value:.2f}" for value in pair))
        times: dict[int, float] = {}
        for run in runs:
            if run.solver == OURS and not run.failure:
                seconds = run.figures["refactor"]
                times[run.threads] = min(seconds, times.get(run.threads, seconds))
        row.append(f"{times[1] / times[max(times)]:.2f}" if len(times) > 1 else "-")
        rows.append(row)
    text = "Against the best open peer / the best of all, and factord's gain from its threads.\n\n"
    return text + table(["Matrix", "mtype", "n", *PHASES.values(), "Threads"], rows)


def solver_cells(
    matrix: Matrix, best: Mapping[str, Run], machine: Mapping[str, float]
) -> list[str]:
    """The figures of one solver."""
    refactor, solve = best["refactor"].figures, best["solve"].figures
    setting = best["refactor"].setting.replace("ordering=", "").replace("=1", "")
    if best["refactor"].solver in (OURS, UNCHECKED):
        setting = "default"
    return [
        f"{setting}, {best['refactor'].threads}t",
        *(milliseconds(best[name].figures[name]) for name in ("analyze", "factor", *PHASES)),
        mebibytes(best["memory"].figures["memory"]),
        f"{refactor['backward_error']:.0e}",
        f"{refactor['flops'] / refactor['refactor'] / machine['dgemm']:.0%}",
        f"{matrix.bytes_per_solve(solve['entries']) / solve['solve'] / machine['bandwidth']:.0%}",
    ]


def details(results: Results, machine: Mapping[str, float]) -> str:
    """Every solver on every matrix."""
    headings = ["Matrix", "Solver", "Fastest refactor", "Analyze", "Factor", "Refactor", "Solve"]
    headings += ["Solve 32", "Cold", "MiB", "Error", "Of dgemm", "Of bandwidth"]
    rows = []
    for matrix, runs in results.items():
        for solver in SOLVERS:
            if best := best_figures(runs, [solver]):
                rows.append([matrix.name, solver, *solver_cells(matrix, best, machine)])
            elif failures := [run.failure for run in runs if run.solver == solver]:
                rows.append([matrix.name, solver, failures[0], *[""] * (len(headings) - 3)])
    text = (
        "Milliseconds, each the least over the solver's settings. MiB is the peak resident memory "
        "beyond input and code. Each solver counts its own flops and factor entries. factord "
        f"checks and refines every solve; {UNCHECKED} does not, like the peers. In this run "
        "dgemm reached "
        f"{machine['dgemm'] / 1e9:.0f} GFLOP/s, and reading memory "
        f"{machine['bandwidth'] / 1e9:.0f} GB/s.\n\n"
    )
    return text + table(headings, rows, text_columns=3)


def report(results: Results, machine: Mapping[str, float]) -> str:
    """All the tables."""
    return summary(results) + ratios(results) + details(results, machine)
