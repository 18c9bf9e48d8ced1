"""What the daemon says about its work. solver.proto describes each field."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from factord import _messages


class Inertia(NamedTuple):
    """How many eigenvalues have each sign."""

    positive: int
    negative: int
    zero: int


@dataclass(frozen=True, kw_only=True)
class AnalysisReport:
    """The ordering, and forecasts that hold if no pivot is delayed."""

    n: int
    matrix_entries: int
    reused: bool
    ordering: str
    matched: bool
    factor_entries: int
    flops: float
    factor_bytes: int
    in_core_bytes: int
    least_bytes: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class FactorReport:
    reused: str  # "none", "analysis" or "factor": what the daemon had already.
    rank: int
    singular_row: int | None  # A row that depends on the others.
    inertia: Inertia | None  # Of a real symmetric or a Hermitian matrix.
    delayed_pivots: int
    perturbed_pivots: int
    factor_entries: int
    flops: float
    factor_bytes: int
    spilled_bytes: int
    update: str  # "paths", "low_rank", "full" or "iterate"; "auto" if it came from no earlier one.
    refactored_share: float
    seconds: float


@dataclass(frozen=True, kw_only=True)
class SolveReport:
    """Figures are the largest over the right-hand sides."""

    verdict: str  # "solved", "singular", "inaccurate" or "unchecked".
    consistent: bool  # If singular: x solves the system all the same.
    backward_error: float  # max |b - A x| / (|A| |x| + |b|), by components.
    rank: int
    refinement_steps: int
    krylov_steps: int
    refactored: bool
    forward_errors: tuple[float, ...]  # With `bounds`, for each column.
    seconds: float


@dataclass(frozen=True, kw_only=True)
class StoredFactor:
    name: str
    n: int
    mtype: int
    precision: str
    matrix_entries: int
    disk_bytes: int
    created: float  # Seconds since 1970.
    last_used: float


@dataclass(frozen=True, kw_only=True)
class Status:
    version: str
    uptime_seconds: float
    clients: int
    handles: int
    analyses: int
    factors: int
    memory_limit_bytes: int
    memory_used_bytes: int
    threads: int
    busy_threads: int
    running_requests: int
    waiting_requests: int
    analysis_hits: int
    analysis_misses: int
    factor_hits: int
    factor_misses: int
    has_store: bool
    disk_used_bytes: int


_Report = TypeVar("_Report", AnalysisReport, FactorReport, SolveReport, StoredFactor, Status)


def from_message(kind: type[_Report], message: _messages.Message) -> _Report:
    """Takes each field of the report from the message's field of the same name."""
    values: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        value = getattr(message, field.name)
        described = message.DESCRIPTOR.fields_by_name[field.name]
        may_be_absent = described.containing_oneof or described.message_type
        if may_be_absent and not message.HasField(field.name):
            value = None
        elif described.enum_type:
            value = _messages.word(described.enum_type.name, value)
        elif field.name == "inertia":
            value = Inertia(value.positive, value.negative, value.zero)
        elif isinstance(value, bytes):
            value = value.decode(errors="surrogateescape")
        elif not isinstance(value, int | float | str):
            value = tuple(value)
        values[field.name] = value
    return kind(**values)
