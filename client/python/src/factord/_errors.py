"""The exceptions. Each is also the built-in or NumPy exception that a caller would expect."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from factord import _messages

if TYPE_CHECKING:
    from factord._reports import FactorReport, SolveReport


class FactordError(Exception):
    """The base of all that the solver raises."""


class InvalidArgumentError(FactordError, ValueError):
    """Bad input. Nothing has changed."""


class NumericalError(FactordError, np.linalg.LinAlgError):
    """The matrix, not the call, is at fault. The attributes hold what the call got as far as."""

    factor_report: FactorReport | None = None
    solve_report: SolveReport | None = None
    # The best x that was found. It solves a singular system if `solve_report.consistent`.
    solution: npt.NDArray[Any] | None = None


class SingularMatrixError(NumericalError):
    """The matrix is singular to working precision."""


class InaccurateError(NumericalError):
    """No remedy brought the backward error within the tolerance."""


class NotPositiveDefiniteError(NumericalError):
    """The matrix is not what `assume_a="pos"` promised."""


class StateError(FactordError, RuntimeError):
    """The object is closed, or cannot do this as it stands."""


class NotFoundError(FactordError, LookupError):
    """No factor has that name, or the daemon no longer has this one."""


class ResourceError(FactordError, MemoryError):
    """A budget, a quota or a limit of the daemon, which the message names."""


class DeadlineError(FactordError, TimeoutError):
    """The call's `timeout` has passed."""


class CancelledError(FactordError):
    """Somebody cancelled the job."""


class UnavailableError(FactordError, ConnectionError):
    """The daemon cannot be reached or started."""


class UnsupportedError(FactordError, NotImplementedError):
    """The daemon is older than the request, or cannot do it."""


class StorageError(FactordError, OSError):
    """The daemon's disk failed or is full, or what it stored is damaged."""


class AccessError(FactordError, PermissionError):
    """The credentials are missing or wrong, or do not allow this."""


_BY_CODE: dict[str, type[FactordError]] = {
    "invalid_argument": InvalidArgumentError,
    "singular": SingularMatrixError,
    "inaccurate": InaccurateError,
    "not_positive_definite": NotPositiveDefiniteError,
    "wrong_state": StateError,
    "not_found": NotFoundError,
    "resource_exhausted": ResourceError,
    "deadline_exceeded": DeadlineError,
    "cancelled": CancelledError,
    "unavailable": UnavailableError,
    "unimplemented": UnsupportedError,
    "data_loss": StorageError,
    "io_error": StorageError,
    "permission_denied": AccessError,
    "unauthenticated": AccessError,
}


def error_of(outcome: _messages.Message) -> FactordError | None:
    if outcome.code == 0:
        return None
    kind = _BY_CODE.get(_messages.word("Code", outcome.code), FactordError)
    return kind(outcome.message.decode(errors="replace"))
