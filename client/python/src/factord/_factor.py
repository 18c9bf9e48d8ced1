"""A factorization that lives in a daemon."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NoReturn, Self, TypedDict, Unpack

import numpy as np
import numpy.typing as npt

from factord import _matrices, _messages
from factord._errors import InvalidArgumentError, NumericalError, SingularMatrixError, StateError
from factord._matrices import Array, Matrix, Structure, System
from factord._messages import Message, Request
from factord._reports import AnalysisReport, FactorReport, SolveReport, from_message
from factord._session import Session
from factord._streams import Reply

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Trans = Literal["N", "T", "H"]
UpdateMethod = Literal["auto", "paths", "low_rank", "full", "iterate"]

_OPERATIONS = {"N": "plain", "T": "transpose", "H": "conjugate_transpose"}


class FactorOptions(TypedDict, total=False):
    """The keywords that shape a factorization. docs/python.md describes them."""

    assume_a: Structure | None
    ordering: Literal["auto", "amd", "metis", "dissection"]
    changing: npt.ArrayLike
    pivoting: Literal["threshold", "static", "aggressive", "partial", "bunch_kaufman", "diagonal"]
    threshold: float
    mixed_precision: bool
    out_of_core: bool
    threads: int


class SolveOptions(TypedDict, total=False):
    """The keywords of a solve."""

    check: bool
    tolerance: float
    extended_residual: bool
    bounds: bool
    timeout: float | None


def _check_keywords(given: FactorOptions | SolveOptions, known: frozenset[str]) -> None:
    for keyword in given.keys() - known:
        raise TypeError(f"unexpected keyword argument {keyword!r}; there are {sorted(known)}")


def encode_name(name: str) -> bytes:
    if not name:
        raise InvalidArgumentError("a name cannot be empty")
    return name.encode(errors="surrogateescape")


class Handle:
    """One of the daemon's handles, which is closed once nothing refers to it."""

    def __init__(self, session: Session, opened: Message, n: int) -> None:
        self.number: int = opened.handle
        self.mtype: int = opened.mtype
        self.n = n
        self.dtype = _matrices.make_type(
            single=opened.precision == _messages.number("Precision", "single"),
            imaginary=self.mtype in _matrices.COMPLEX_MTYPES,
        )
        # These two are unknown for a factor that was loaded.
        self.pattern: tuple[Array, Array] | None = None
        self.analysis: AnalysisReport | None = None
        session.handles.add(self.number)
        self.release = weakref.finalize(self, session.close_later, self.number)

    def suits(self, system: System) -> bool:
        return (
            self.pattern is not None
            and (self.mtype, self.dtype) == (system.mtype, system.values.dtype)
            and all(map(np.array_equal, self.pattern, (system.starts, system.columns)))
        )


class Factor:
    """The factors of a square matrix A. Calling it solves, as with SciPy's `factorized`.

    Get one from `factorized` or `load`. Threads may share it; a solve that overlaps a change sees
    the whole of the old matrix or of the new one. A forked child has a copy of its own.
    """

    def __init__(self, session: Session, options: FactorOptions, handle: Handle | None) -> None:
        _check_keywords(options, FactorOptions.__optional_keys__)
        self._session = session
        self._options = options
        self._handle = handle

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        if self._handle is None:
            return "<closed factord.Factor>"
        return f"<factord.Factor of order {self.shape[0]}, {self.dtype}, mtype {self.mtype}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Factor cannot be pickled or copied: save it, and load it by its name")

    def close(self) -> None:
        """Gives the factor back to the daemon, whose cache may keep it."""
        handle, self._handle = self._handle, None
        if handle is not None:
            handle.release()
            self._session.close_released()

    @property
    def shape(self) -> tuple[int, int]:
        n = self._open().n
        return n, n

    @property
    def dtype(self) -> np.dtype[Any]:
        return self._open().dtype

    @property
    def mtype(self) -> int:
        """PARDISO's matrix type: how A is factored."""
        return self._open().mtype

    @property
    def analysis(self) -> AnalysisReport | None:
        """None for a factor that was loaded."""
        return self._open().analysis

    def report(self) -> FactorReport:
        """Asks the daemon about the factor as it is now."""
        handle = self._open()
        reply = self._session.exchange(Request(describe={"handle": handle.number}))
        if not isinstance(reply.error, SingularMatrixError):
            reply.checked()
        return from_message(FactorReport, reply.message.factor)

    def solve(self, b: Matrix, trans: Trans = "N", **options: Unpack[SolveOptions]) -> Array:
        """Returns x with A x = b, or with A's transpose ("T") or conjugate transpose ("H").

        b has n rows, and x has its shape. x has A's precision, and is complex if A or b is.
        """
        return self.solve_with_report(b, trans, **options)[0]

    __call__ = solve

    def solve_with_report(
        self, b: Matrix, trans: Trans = "N", **options: Unpack[SolveOptions]
    ) -> tuple[Array, SolveReport]:
        """As `solve`, with the backward error and what it took to get there."""
        _check_keywords(options, SolveOptions.__optional_keys__)
        if trans not in _OPERATIONS:
            raise InvalidArgumentError(f"trans is {trans!r}, not one of {list(_OPERATIONS)}")
        handle = self._open()
        sides = _matrices.Sides(b, handle.n, handle.dtype)
        request = {
            "handle": handle.number,
            "nrhs": sides.columns.shape[1],
            "operation": _messages.number("Operation", _OPERATIONS[trans]),
            "skip_check": not options.get("check", True),
            "tolerance": options.get("tolerance"),
            "extended_residual": options.get("extended_residual"),
            "bounds": options.get("bounds"),
        }
        reply = self._session.exchange(
            Request(solve=request), [sides.columns], options.get("timeout")
        )
        report = from_message(SolveReport, reply.message.solve)
        if isinstance(reply.error, NumericalError):
            reply.error.solve_report = report
            reply.error.solution = sides.solution(reply.data) if reply.data.size else None
        return sides.solution(reply.checked().data), report

    def refactor(self, A: Matrix, *, timeout: float | None = None) -> FactorReport:
        """Replaces A. With the same pattern, only what has changed is factored again.

        After SingularMatrixError the factor has the new matrix, and after any other the old one.
        """
        handle = self._open()
        general = handle.pattern is not None and handle.mtype in _matrices.GENERAL_MTYPES
        assumed = self._options.get("assume_a") or ("gen" if general else None)
        return self._take(System.of(A, assumed, None), timeout)

    def update(
        self,
        rows: npt.ArrayLike,
        columns: npt.ArrayLike,
        values: npt.ArrayLike,
        *,
        add: bool = False,
        method: UpdateMethod = "auto",
        name: str | None = None,
        timeout: float | None = None,
    ) -> FactorReport:
        """A[rows, columns] = values, or with `add`, += values. The entries must be stored in A.

        A matrix that was factored as symmetric or Hermitian must stay so: change both mirrors.
        With `name`, the result is also saved. Failures leave the factor as `refactor` says.
        """
        handle = self._open()
        rows, columns, values = _matrices.as_entries(rows, columns, values, handle.dtype)
        if handle.mtype not in _matrices.GENERAL_MTYPES:
            _matrices.check_mirrored(rows, columns)
        change = {"kind": _messages.number("ChangeKind", "entries"), "add": add}
        arrays = [values, None, None, rows, columns]
        return self._update(handle, change, arrays, method, name, timeout)

    def update_low_rank(
        self,
        U: Matrix,
        V: Matrix,
        *,
        conjugate: bool = False,
        method: UpdateMethod = "auto",
        name: str | None = None,
        timeout: float | None = None,
    ) -> FactorReport:
        """A += U @ V.T, or with `conjugate`, U @ V.conj().T. Otherwise as `update`."""
        handle = self._open()
        u = _matrices.as_columns(U, handle.n, handle.dtype, "U")
        v = _matrices.as_columns(V, handle.n, handle.dtype, "V")
        if u[2].size != v[2].size:
            raise InvalidArgumentError(f"U has {u[2].size - 1} columns, and V {v[2].size - 1}")
        change = {
            "kind": _messages.number("ChangeKind", "low_rank"),
            "rank": u[2].size - 1,
            "conjugate": conjugate,
        }
        return self._update(handle, change, [u[0], None, None, *u[1:], *v], method, name, timeout)

    def save(self, name: str, *, timeout: float | None = None) -> None:
        """Stores the factor durably under a name, which any other factor loses."""
        handle = self._open()
        request = Request(save={"handle": handle.number, "name": encode_name(name)})
        self._session.exchange(request, timeout=timeout).checked()

    def slogdet(self) -> tuple[float | complex, float]:
        """The determinant's sign and the logarithm of its magnitude, as from NumPy's `slogdet`."""
        found = self._query("determinant").message.task.determinant
        sign = complex(found.phase_real, found.phase_imaginary)
        return sign if self.dtype.kind == "c" else sign.real, found.log_magnitude

    def condest(self) -> float:
        """An estimate of the condition number in the 1-norm."""
        found = self._query("condition").message.task.condition
        return float(found.norm * found.inverse_norm)

    def inverse_diagonal(self) -> Array:
        """The diagonal of A's inverse, at about the cost of a factorization."""
        return self._query("inverse").data.view(self.dtype)

    def inverse_operator(self) -> LinearOperator[Any]:
        """A's inverse, for the `M` of SciPy's iterative solvers or the `OPinv` of `eigsh`."""

        def adjoint(b: Array) -> Array:
            return self.solve(b, "H")

        # Few programs need this module, which is slow to load.
        from scipy.sparse import linalg

        operator: Any = linalg.LinearOperator
        result: LinearOperator[Any] = operator(
            self.shape, self.solve, adjoint, matmat=self.solve, rmatmat=adjoint, dtype=self.dtype
        )
        return result

    def _open(self) -> Handle:
        handle = self._handle
        if handle is None:
            raise StateError("the factor is closed")
        return handle

    def _query(self, what: str) -> Reply:
        handle = self._open()
        return self._session.exchange(Request(task={what: {"handle": handle.number}})).checked()

    def _take(self, system: System, timeout: float | None) -> FactorReport:
        handle = self._handle
        if handle is not None and handle.suits(system):
            # Unlike a plain factorization, an update that fails leaves the old values.
            return self._update(handle, {"exact": True}, [system.values], "auto", None, timeout)
        request = {
            "pivoting": _messages.number("Pivoting", self._options.get("pivoting", "threshold")),
            "threshold": self._options.get("threshold"),
            "mixed_precision": self._options.get("mixed_precision"),
            "out_of_core": self._options.get("out_of_core"),
        }
        handle = self._analyze(system, timeout)
        request["handle"] = handle.number
        reply = self._session.exchange(Request(factor=request), [system.values], timeout)
        if reply.error is None or isinstance(reply.error, SingularMatrixError):
            self._handle = handle
        return _factor_report(reply, reply.message.factor)

    def _analyze(self, system: System, timeout: float | None) -> Handle:
        single = _matrices.is_single(system.values.dtype)
        opening = {
            "mtype": system.mtype,
            "precision": _messages.number("Precision", "single" if single else "double"),
            "threads": self._options.get("threads"),
        }
        opened = self._session.exchange(Request(open=opening), timeout=timeout).checked()
        handle = Handle(self._session, opened.message.open, system.starts.size - 1)
        request = {
            "handle": handle.number,
            "n": handle.n,
            "index_type": _messages.number("IndexType", system.starts.dtype.name),
            "changing_type": _messages.number("IndexType", "int64"),
            "ordering": _messages.number("Ordering", self._options.get("ordering", "auto")),
        }
        changing = _matrices.as_indices(self._options.get("changing", ()), "changing")
        arrays = [system.starts, system.columns, system.values, None, None, changing]
        reply = self._session.exchange(Request(task={"analyze": request}), arrays, timeout)
        handle.analysis = from_message(AnalysisReport, reply.checked().message.task.analyze)
        handle.pattern = (system.starts, system.columns)
        return handle

    def _update(
        self,
        handle: Handle,
        change: dict[str, Any],
        arrays: Sequence[Array | None],
        method: UpdateMethod,
        name: str | None,
        timeout: float | None,
    ) -> FactorReport:
        request = change | {
            "handle": handle.number,
            "index_type": _messages.number("IndexType", "int64"),
            "method": _messages.number("UpdateMethod", method),
            "name": None if name is None else encode_name(name),
        }
        reply = self._session.exchange(Request(task={"update": request}), arrays, timeout)
        return _factor_report(reply, reply.message.task.factor)


def _factor_report(reply: Reply, message: Message) -> FactorReport:
    report = from_message(FactorReport, message)
    if isinstance(reply.error, NumericalError):
        reply.error.factor_report = report
    reply.checked()
    return report


def factorize(session: Session, A: Matrix, options: FactorOptions, timeout: float | None) -> Factor:
    with contextlib.ExitStack() as on_failure:
        factor = on_failure.enter_context(Factor(session, options, None))
        factor._take(System.of(A, options.get("assume_a"), None), timeout)
        on_failure.pop_all()
    return factor


def solve_once(
    session: Session,
    A: Matrix,
    b: Matrix,
    trans: Trans,
    options: FactorOptions,
    timeout: float | None,
) -> Any:  # noqa: ANN401
    """`spsolve`, with SciPy's rules for the type and the shape of the result."""
    matrix, sides = _matrices.as_operand(A), _matrices.as_operand(b)
    dtype = _matrices.make_type(
        single=all(_matrices.is_single(_matrices.scalar_type(x.dtype)) for x in (matrix, sides)),
        imaginary=matrix.dtype.kind == "c",
    )
    system = System.of(matrix, options.get("assume_a"), dtype)
    _matrices.check_rows(sides, system.starts.size - 1, "b")
    with Factor(session, options, None) as factor:
        try:
            factor._take(system, timeout)
        except SingularMatrixError as error:
            # The solve tells whether the system has solutions all the same.
            try:
                factor.solve(sides, trans, timeout=timeout)
            except NumericalError as verdict:
                error.solve_report, error.solution = verdict.solve_report, verdict.solution
            raise
        x = factor.solve(sides, trans, timeout=timeout)
    if x.ndim == 1 or x.shape[1] == 1:
        return x.ravel()
    if not _matrices.is_sparse(sides):
        return x
    return type(sides.tocsc())(x)
