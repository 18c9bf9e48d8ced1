"""Runs many clients against one private daemon on loopback, and disturbs both.

The clients check every answer, their named factors and what they can see of other tenants. In the
first part of the run the daemon is restarted again and again. In the rest it stays up, and its
memory is watched. Clients are killed and stalled, and their jobs cancelled, throughout.
"""

import argparse
import random
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from processes import BUDGET_BYTES, TENANTS, Daemon, FaultError, Seat, mark

RESTARTING_SHARE = 0.5
# What a daemon may hold beyond its budget.
ALLOWANCE_BYTES = 64 << 20
# Memory is judged flat only over so long a stretch, where it may rise by so much.
LEAST_STRETCH_SECONDS = 60
MOST_RISE = 0.05
# A run that has done none of one of these has not tested it.
ESSENTIAL = ("answers checked", "updates", "names written", "names checked")


def parse_arguments() -> argparse.Namespace:
    """Reads the command line."""
    parser = argparse.ArgumentParser(prog="tests/soak/run", description=__doc__)
    add = parser.add_argument
    add("--seconds", type=float, default=600, help="how long the clients work (default: 600)")
    add("--seed", type=int, default=1, help="of the work and the disturbances (default: 1)")
    add("--clients", type=int, default=32, help=f"in {TENANTS} tenants (default: 32)")
    add("--build", type=Path, required=True, metavar="FOLDER", help="the build to run")
    add("--daemon", type=Path, metavar="FILE", help="another factord, such as one with sanitizers")
    arguments = parser.parse_args()
    if arguments.seconds <= 0 or not TENANTS <= arguments.clients <= 256:
        parser.error(f"--seconds must be positive, and --clients from {TENANTS} to 256")
    return arguments


def mebibytes(size: float) -> str:
    """With its unit."""
    return f"{size / 2**20:.1f} MiB"


class Soak:
    """One run, with all its files in one folder."""

    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.seconds: float = arguments.seconds
        self.folder = folder
        self.random = random.Random(arguments.seed)
        build = arguments.build.resolve()
        self.daemon = Daemon(arguments.daemon or build / "bin" / "factord", build, folder)
        self.seats = [Seat(number, self.daemon, build) for number in range(arguments.clients)]
        self.stalled: dict[Seat, float] = {}
        self.counts: Counter[str] = Counter()
        self.notes: list[str] = []

    def run(self) -> None:
        """Raises FaultError at the first thing that goes wrong."""
        self.daemon.start()
        self.start_clients("work")
        restarting = RESTARTING_SHARE * self.seconds
        rounds = max(2, round(restarting / 15))
        for turn in range(rounds):
            self.disturb_for(restarting / rounds * self.random.uniform(0.6, 1.4))
            self.restart(signal.SIGKILL if turn % 2 else signal.SIGTERM)
        samples = self.disturb_for(self.seconds - restarting)
        self.finish_clients()
        self.judge_memory(samples)
        self.await_emptiness()
        # Whatever was acknowledged must outlast one more crash.
        self.restart(signal.SIGKILL)
        self.start_clients("audit")
        self.finish_clients()
        self.daemon.verify_store()
        self.daemon.stop(signal.SIGTERM)
        for path in self.folder.glob("events-*"):
            self.counts.update(path.read_text().splitlines())
        if missing := [event for event in ESSENTIAL if not self.counts[event]]:
            raise FaultError(f"the run was too short for any {missing[0]}")

    def start_clients(self, mode: str) -> None:
        """Fills every seat."""
        for seat in self.seats:
            seat.start(self.random.getrandbits(63), mode)

    def finish_clients(self) -> None:
        """Lets each client check its names and leave."""
        self.resume(until=float("inf"))
        for seat in self.seats:
            seat.send(signal.SIGTERM)
        for seat in self.seats:
            seat.await_success()

    def disturb_for(self, seconds: float) -> list[int]:
        """Returns the daemon's resident memory at even intervals."""
        actions: list[Callable[[], None]] = [self.kill_client, self.stall_client, self.cancel_job]
        samples = []
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            time.sleep(0.25)
            self.daemon.check_alive()
            for seat in self.seats:
                seat.check_alive()
            samples.append(self.daemon.resident_bytes())
            self.resume(until=time.monotonic())
            if self.random.random() < 0.3:
                self.random.choice(actions)()
        return samples

    def kill_client(self) -> None:
        """Its successor takes over its names."""
        seat = self.random.choice(self.seats)
        if seat not in self.stalled:
            seat.kill()
            seat.start(self.random.getrandbits(63), "work")
            self.counts["clients killed"] += 1

    def stall_client(self) -> None:
        """For a time that may or may not exceed the daemon's patience."""
        seat = self.random.choice(self.seats)
        if seat not in self.stalled:
            mark(self.folder / f"stalls-{seat.number}")
            seat.send(signal.SIGSTOP)
            self.stalled[seat] = time.monotonic() + self.random.uniform(0.2, 8)
            self.counts["clients stalled"] += 1

    def resume(self, until: float) -> None:
        """Ends the stalls that are due."""
        for seat in [seat for seat, due in self.stalled.items() if due <= until]:
            del self.stalled[seat]
            seat.send(signal.SIGCONT)
            mark(self.folder / f"stalls-{seat.number}")

    def cancel_job(self) -> None:
        """As the administrator."""
        status = self.daemon.status()
        if status["memory_peak_bytes"] > BUDGET_BYTES:
            raise FaultError(f"the budget was exceeded: {mebibytes(status['memory_peak_bytes'])}")
        if status["peak_busy_threads"] > status["threads"]:
            raise FaultError(f"{status['peak_busy_threads']} threads were busy at once")
        if jobs := status["jobs"]:
            answer = self.daemon.ask("cancel", str(self.random.choice(jobs)["id"]))
            self.counts["jobs cancelled by the administrator"] += len(answer.get("cancelled", []))

    def restart(self, how: signal.Signals) -> None:
        """On the same store and port."""
        mark(self.folder / "restarts")
        self.daemon.stop(how)
        self.daemon.start()
        mark(self.folder / "restarts")
        self.counts[f"restarts after {how.name}"] += 1

    def judge_memory(self, samples: list[int]) -> None:
        """The first quarter of the stretch fills the caches, so the second is the base."""
        size = max(len(samples) // 4, 1)
        quarters = [statistics.median(samples[k * size :][:size] or samples) for k in range(4)]
        stretch = (1 - RESTARTING_SHARE) * self.seconds
        self.notes.append(
            f"Resident memory without code, by quarters of the last {stretch:.0f} s: "
            f"{', '.join(map(mebibytes, quarters))}; at most {mebibytes(max(samples))}, "
            f"with a budget of {mebibytes(BUDGET_BYTES)}."
        )
        if self.daemon.is_sanitized():
            self.notes.append("Memory is not judged under a sanitizer.")
        elif max(samples) > BUDGET_BYTES + ALLOWANCE_BYTES:
            raise FaultError(f"the daemon outgrew its budget. {self.notes[-1]}")
        elif stretch < LEAST_STRETCH_SECONDS:
            self.notes.append("That is too short to judge whether memory is flat.")
        elif quarters[3] > (1 + MOST_RISE) * quarters[1]:
            raise FaultError(f"memory is not flat. {self.notes[-1]}")

    def await_emptiness(self) -> None:
        """Killed, stalled and departed clients must leave nothing behind."""
        end = time.monotonic() + 60
        while True:
            status = self.daemon.status()
            left = {key: status[key] for key in ("handles", "running_requests", "waiting_requests")}
            if not any(left.values()):
                return
            if time.monotonic() > end:
                raise FaultError(f"with no client left, the daemon has {left}")
            time.sleep(0.2)

    def close(self) -> None:
        """Ends whatever still runs."""
        for process in (*(seat.process for seat in self.seats), self.daemon.process):
            if process is not None:
                process.kill()
                process.wait()


def main() -> None:
    """Prints the counts, or the fault and where its files are."""
    arguments = parse_arguments()
    folder = Path(tempfile.mkdtemp(prefix="factord-soak-"))
    soak = Soak(arguments, folder)
    try:
        soak.run()
    except (FaultError, subprocess.TimeoutExpired) as fault:
        sys.exit(
            f"Fault with seed {arguments.seed}: {fault}\nThe logs and the store are in {folder}"
        )
    finally:
        soak.close()
    shutil.rmtree(folder)
    print(
        f"{arguments.clients} clients in {TENANTS} tenants, {arguments.seconds:g} s, seed "
        f"{arguments.seed}: no wrong answer, lost name or undocumented error."
    )
    for event, count in sorted(soak.counts.items(), key=lambda item: ("error" in item[0], item[0])):
        print(f"{count:>10,}  {event}")
    print("\n".join(soak.notes))


if __name__ == "__main__":
    main()
