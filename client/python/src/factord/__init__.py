"""Solves SciPy's sparse linear systems with factord, a direct solver that runs as a daemon.

    x = factord.spsolve(A, b)

    with factord.factorized(A) as solve:
        x = solve(b)

Every answer is checked: a singular matrix or an inaccurate solution raises an exception. The work
runs in the daemon at FACTORD_ADDRESS, or in a private one if that is not set.
"""

from factord._client import Client, default_client, factorized, load, spsolve
from factord._errors import (
    AccessError,
    CancelledError,
    DeadlineError,
    FactordError,
    InaccurateError,
    InvalidArgumentError,
    NotFoundError,
    NotPositiveDefiniteError,
    NumericalError,
    ResourceError,
    SingularMatrixError,
    StateError,
    StorageError,
    UnavailableError,
    UnsupportedError,
)
from factord._factor import Factor, FactorOptions, SolveOptions
from factord._reports import (
    AnalysisReport,
    FactorReport,
    Inertia,
    SolveReport,
    Status,
    StoredFactor,
)

__version__ = "0.1.0"

__all__ = [
    "AccessError",
    "AnalysisReport",
    "CancelledError",
    "Client",
    "DeadlineError",
    "Factor",
    "FactorOptions",
    "FactorReport",
    "FactordError",
    "InaccurateError",
    "Inertia",
    "InvalidArgumentError",
    "NotFoundError",
    "NotPositiveDefiniteError",
    "NumericalError",
    "ResourceError",
    "SingularMatrixError",
    "SolveOptions",
    "SolveReport",
    "StateError",
    "Status",
    "StorageError",
    "StoredFactor",
    "UnavailableError",
    "UnsupportedError",
    "default_client",
    "factorized",
    "load",
    "spsolve",
]
