"""Times factord beside MKL PARDISO, CHOLMOD, MUMPS, UMFPACK and KLU. Start it with tests/bench/run.

The first run on a matrix searches for each peer's best orderings and thread counts, and later runs
repeat only the settings that won a phase. A setting is stopped when its first factorization falls
far behind that of a rival. --recorded needs no search: it takes the winners from settings.json.
"""

import argparse
import json
import math
import os
import shlex
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import chart
import matrices
import out_of_core
import scenarios
import sharing
import tables
from matrices import Matrix
from workers import (
    MKL,
    OPEN_PEERS,
    OURS,
    PHASES,
    SOLVERS,
    UNCHECKED,
    Run,
    Workers,
    best_figures,
    settings_for,
)

# A first factorization may take this many times the best rival's, and always this many seconds.
HOPELESS_RATIO = 2.5
ALWAYS_SECONDS = 1.0
# By matrix and peer, the settings that have won a phase, and whether on several threads.
RECORDED = Path(__file__).with_name("settings.json")
PARTS = {**scenarios.PARTS, "sharing": sharing.SECTIONS}


def names(text: str) -> list[str]:
    """Splits a comma-separated option."""
    return text.split(",")


def parse_arguments() -> argparse.Namespace:
    """Reads the command line."""
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    add = parser.add_argument
    add("matrices", nargs="*", metavar="NAME", help="only these matrices")
    add("--folder", type=Path, help="the matrices of this folder, not the standard set")
    add("--scale", type=float, default=1.0, help="multiplies the generated matrices' unknowns")
    add("--solvers", type=names, default=list(SOLVERS), help="some of " + ",".join(SOLVERS))
    add("--threads", type=int, default=len(os.sched_getaffinity(0)), help="tried beside 1")
    add("--repeats", type=int, default=1, help="interleaved rounds, of which the least time counts")
    add("--quick", action="store_true", help="no search, and factord at --threads only")
    add("--search", action="store_true", help="forget the peers' best settings")
    add("--recorded", action="store_true", help="only the peers' settings in settings.json")
    add("--record", action="store_true", help="put the winners of this run into settings.json")
    add("--recall", action="store_true", help="show earlier times of the solvers that are left out")
    add("--set", action="append", default=[], metavar="NAME=N", help="a setting of native.cc")
    add("--limit", type=float, default=60.0, metavar="SECONDS", help="for any one phase")
    add("--out-of-core", type=names, metavar="SIZES", help="run that part, such as at 130M,350M")
    for part in PARTS:
        add(f"--{part}", dest="parts", action="append_const", const=part, help="run that part")
    add("--sections", type=names, default=[], metavar="NAMES", help="only these of those parts")
    add("--out", type=Path, metavar="FOLDER", help="for the table and the chart")
    add("--lock", type=Path, metavar="FILE", help="hold flock on this file during each timing")
    add("--work", type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.solvers) - set(SOLVERS):
        parser.error(f"unknown solvers: {', '.join(sorted(unknown))}")
    sections = [section.__name__ for part in PARTS.values() for section in part]
    if set(arguments.sections) - set(sections):
        parser.error(f"the sections are {', '.join(sections)}")
    if arguments.parts and (arguments.folder or arguments.out_of_core):
        parser.error(f"--{arguments.parts[0]} goes with neither --folder nor --out-of-core")
    if min(arguments.repeats, arguments.threads) < 1:
        parser.error("--repeats and --threads must be at least 1")
    return arguments


def best_runs(runs: Sequence[Run], solvers: Sequence[str]) -> list[Run]:
    """Few runs that between them come within noise of these solvers' best in every phase."""
    best = best_figures(runs, solvers)
    kept: list[Run] = []
    for phase in PHASES if best else ():
        if all(run.figures[phase] > 1.05 * best[phase].figures[phase] for run in kept):
            kept.append(best[phase])
    return kept


def winners(runs: Sequence[Run], solver: str) -> list[tuple[str, int]]:
    """The settings and thread counts of one solver's best runs."""
    return [(run.setting, run.threads) for run in best_runs(runs, [solver])]


def record(results: tables.Results) -> None:
    """Notes the settings that make the best open peer's figures, and MKL's."""
    recorded = json.loads(RECORDED.read_text())
    for matrix, runs in results.items():
        recorded[matrix.name] = {}
        for run in (*best_runs(runs, OPEN_PEERS), *best_runs(runs, [MKL])):
            recorded[matrix.name].setdefault(run.solver, []).append([run.setting, run.threads > 1])
    lines = [f"{json.dumps(name)}: {json.dumps(peers)}" for name, peers in recorded.items()]
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


class Contest:
    """All the runs on one matrix."""

    def __init__(self, matrix: Matrix, workers: Workers, arguments: argparse.Namespace) -> None:
        self.matrix = matrix
        self.workers = workers
        self.arguments = arguments
        self.runs: list[Run] = []
        self.record = workers.work / "runs" / f"{matrix.key}-{arguments.threads}.json"
        earlier = json.loads(self.record.read_text()) if self.record.exists() else {}
        self.earlier = [Run(**run) for run in earlier.get("runs", [])]
        self.searched: dict[str, list[tuple[str, int]]] = earlier.get("searched", {})
        self.recorded = json.loads(RECORDED.read_text())

    def run(self) -> list[Run]:
        """Measures the chosen solvers, and records what was found for the next time."""
        solvers = [s for s in SOLVERS if s in self.arguments.solvers and self.workers.command(s)]
        for solver in solvers:
            self._first_round(solver)
        for _ in range(self.arguments.repeats - 1):
            for solver in solvers:
                is_peer = solver not in (OURS, UNCHECKED)
                for setting, threads in (
                    winners(self.runs, solver) if is_peer else self._own(solver)
                ):
                    self._measure(solver, setting, threads)
        others = [run for run in self.earlier if run.solver not in solvers]
        self.record.parent.mkdir(exist_ok=True)
        record = {"runs": [asdict(run) for run in self.runs + others], "searched": self.searched}
        self.record.write_text(json.dumps(record))
        return self.runs + (others if self.arguments.recall else [])

    def _own(self, solver: str) -> list[tuple[str, int]]:
        most = self.arguments.threads
        counts = {most} if self.arguments.quick or solver == UNCHECKED else {most, 1}
        setting = settings_for(solver, self.matrix.mtype)[0]
        return [(setting, threads) for threads in sorted(counts, reverse=True)]

    def _first_round(self, solver: str) -> None:
        settings = settings_for(solver, self.matrix.mtype)
        most = 1 if solver == "klu" else self.arguments.threads
        if solver in (OURS, UNCHECKED):
            plan = self._own(solver)
        elif self.arguments.recorded and self.matrix.name in self.recorded:
            found = self.recorded[self.matrix.name].get(solver, [])
            plan = [(setting, most if parallel else 1) for setting, parallel in found]
        elif solver in self.searched and not self.arguments.search:
            plan = self.searched[solver]
            if not plan:
                self.runs += [run for run in self.earlier if run.solver == solver]
        elif self.arguments.quick:
            plan = [(setting, most) for setting in settings[:1]]
        else:
            self._search(solver, settings, most)
            return
        for setting, threads in plan:
            self._measure(solver, setting, threads)

    def _search(self, solver: str, settings: Sequence[str], most: int) -> None:
        for setting in settings:
            self._measure(solver, setting, most)
        for setting, _ in winners(self.runs, solver) if most > 1 else ():
            self._measure(solver, setting, 1)
        self.searched[solver] = winners(self.runs, solver)

    def _measure(self, solver: str, setting: str, threads: int) -> None:
        rivals = OPEN_PEERS if solver in OPEN_PEERS else [MKL] if solver == MKL else []
        limit = math.inf
        if best := best_figures(self.runs, rivals):
            limit = max(ALWAYS_SECONDS, HOPELESS_RATIO * best["factor"].figures["factor"])
        run = self.workers.measure(self.matrix, Run(solver, setting, threads), limit)
        self.runs.append(run)
        print(tables.progress_line(self.matrix, run), file=sys.stderr, flush=True)


def load_matrices(arguments: argparse.Namespace) -> list[Matrix]:
    """The matrices that the command line selects."""
    wanted = arguments.matrices
    if arguments.folder:
        files = matrices.in_folder(arguments.folder)
    else:
        wanted = wanted or (out_of_core.MATRICES if arguments.out_of_core else [])
        files = matrices.benchmark_set(arguments.work, arguments.scale, wanted)
    if unknown := set(wanted) - set(files):
        sys.exit(f"no such matrices: {', '.join(sorted(unknown))}")
    loaded = []
    for name in wanted or files:
        try:
            loaded.append(matrices.prepare(name, files[name], arguments.work))
        except ValueError as error:
            print(f"skipped {name}: {error}", file=sys.stderr)
    return loaded or sys.exit("there are no matrices to run")


def main() -> None:
    """Runs the benchmark, prints its tables, and writes them and the chart."""
    arguments = parse_arguments()
    workers = Workers(arguments.work, arguments.limit, arguments.lock, arguments.set)
    folder = arguments.out or arguments.work
    folder.mkdir(parents=True, exist_ok=True)
    command = shlex.join(["tests/bench/run", *sys.argv[3:]])
    text = tables.heading(command, arguments.threads)
    if arguments.parts:
        stage = scenarios.Stage(workers, arguments.scale, arguments.threads, arguments.matrices)
        for part in arguments.parts:
            whole = text + scenarios.report(PARTS[part], stage, arguments.sections)
            (folder / f"results-{part}.md").write_text(whole)
            print(whole)
        print(f"Written to {folder}", file=sys.stderr)
        return
    chosen = load_matrices(arguments)
    if arguments.out_of_core:
        text += out_of_core.report(chosen, arguments.out_of_core, workers, arguments.threads)
        table = folder / "results-out-of-core.md"
    else:
        before = workers.machine(arguments.threads)
        results = {matrix: Contest(matrix, workers, arguments).run() for matrix in chosen}
        after = workers.machine(arguments.threads)
        machine = {name: max(before[name], after[name]) for name in before}
        if arguments.record:
            record(results)
        if arguments.recall:
            text += "Some times are from earlier runs, so the ratios are only a guide.\n\n"
        text += tables.report(results, machine)
        table = folder / "results.md"
        (folder / "results.svg").write_text(chart.draw(results))
    table.write_text(text)
    print(text)
    print(f"Written to {folder}", file=sys.stderr)


if __name__ == "__main__":
    main()
