"""The time of a factorization from counted flops, bytes and messages, and its projection."""

import json
import math
import subprocess
from collections.abc import Sequence
from dataclasses import astuple, dataclass

from job import BUILD


@dataclass(frozen=True)
class Share:
    """What one rank does."""

    flops: float
    factor_bytes: float
    sent_bytes: float
    messages: float


@dataclass(frozen=True)
class Counts:
    """Of the seven-point matrix of a cube."""

    side: int
    analysis_bytes: float
    analysis_seconds: float
    shares: dict[int, list[Share]]


@dataclass(frozen=True)
class Costs:
    """Seconds for each."""

    flop: float
    byte: float
    message: float

    def computing(self, share: Share) -> float:
        """The seconds of arithmetic."""
        return share.flops * self.flop

    def sending(self, share: Share) -> float:
        """The seconds of communication."""
        return share.sent_bytes * self.byte + share.messages * self.message

    def seconds(self, shares: Sequence[Share], cores: int) -> float:
        """The busiest rank's time, or all ranks' over the cores. Nothing overlaps; nobody waits."""
        times = [self.computing(share) + self.sending(share) for share in shares]
        return max(max(times), sum(times) / cores)


def count(side: int, mtype: int, rank_counts: Sequence[int]) -> Counts:
    """Analyzes the matrix and maps it to ranks, as a factorization would."""
    command = [BUILD / "bench" / "bench_counts", side, mtype, *rank_counts]
    found = json.loads(subprocess.check_output([*map(str, command)]))
    shares = {ranks: [Share(*row) for row in found[str(ranks)]] for ranks in rank_counts}
    return Counts(side, found["analysis_bytes"], found["analysis_seconds"], shares)


def busiest(shares: Sequence[Share]) -> Share:
    """The largest of each count, whichever rank has it."""
    return Share(*map(max, zip(*map(astuple, shares), strict=True)))


# Nested dissection of a cube of side k takes k^6 flops. The factor, and the fronts that move
# between a fixed number of ranks in tiles of a fixed size, grow as k^4.
POWERS = Share(flops=6, factor_bytes=4, sent_bytes=4, messages=4)


def grow(sides: Sequence[int], values: Sequence[float], power: float, side: int) -> float:
    """Fits a k^power + b k^(power - 1) by least squares, and gives its value at `side`."""
    xs = [1 / k for k in sides]
    ys = [value / k**power for k, value in zip(sides, values, strict=True)]
    mean_x, mean_y = math.fsum(xs) / len(xs), math.fsum(ys) / len(ys)
    covariance = math.fsum((x - mean_x) * (y - mean_y) for x, y in zip(xs, ys, strict=True))
    slope = covariance / math.fsum((x - mean_x) ** 2 for x in xs)
    # A falling ratio is not trusted to fall further.
    ratio = mean_y + slope * (1 / side - mean_x) if slope < 0 else ys[-1]
    return float(ratio * side**power)


def extrapolate(cubes: Sequence[Counts], ranks: int, side: int) -> Share:
    """The busiest rank's counts for a larger cube."""
    sides = [cube.side for cube in cubes]
    columns = zip(*(astuple(busiest(cube.shares[ranks])) for cube in cubes), strict=True)
    pairs = zip(columns, astuple(POWERS), strict=True)
    return Share(*(grow(sides, values, power, side) for values, power in pairs))
