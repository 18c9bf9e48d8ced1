"""From the caller's matrices and arrays, which stay as they are, to what the daemon takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
import numpy.typing as npt
import scipy.sparse

from factord._errors import InvalidArgumentError

Array: TypeAlias = npt.NDArray[Any]
Sparse: TypeAlias = "scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"
Matrix: TypeAlias = "Sparse | npt.ArrayLike"
Structure: TypeAlias = Literal["gen", "sym", "her", "pos"]

# PARDISO's matrix types, real and complex.
_MTYPES = {"gen": (11, 13), "sym": (-2, 6), "her": (-2, -4), "pos": (2, 4)}
COMPLEX_MTYPES = (3, 4, -4, 6, 13)
GENERAL_MTYPES = (1, 3, 11, 13)


def scalar_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The one of the daemon's four types that holds this type's values."""
    if dtype.kind in "biu":
        return np.dtype("<f8")
    if dtype.kind == "f" and dtype.itemsize <= 8:
        return np.dtype(f"<f{max(dtype.itemsize, 4)}")
    if dtype.kind == "c" and dtype.itemsize <= 16:
        return np.dtype(f"<c{dtype.itemsize}")
    raise TypeError(
        f"factord takes real and complex numbers of up to double precision, not {dtype}"
    )


def is_single(dtype: np.dtype[Any]) -> bool:
    return bool(np.finfo(dtype).bits == 32)


def make_type(*, single: bool, imaginary: bool) -> np.dtype[Any]:
    return np.dtype((("<f8", "<c16"), ("<f4", "<c8"))[single][imaginary])


def is_sparse(matrix: object) -> bool:
    return scipy.sparse.issparse(matrix)


def as_operand(matrix: Matrix) -> Any:  # noqa: ANN401
    """A sparse matrix as it is, and anything else as an array."""
    return matrix if is_sparse(matrix) else np.asarray(matrix)


def _check_fits(given: np.dtype[Any], dtype: np.dtype[Any], what: str) -> None:
    """Values may be rounded to the factor's type, but must lose no imaginary part."""
    if scalar_type(given).kind == "c" and dtype.kind != "c":
        raise TypeError(f"{what} cannot be complex, since the factor is real")


def check_rows(operand: Any, n: int, what: str) -> None:  # noqa: ANN401
    if operand.ndim not in (1, 2) or operand.shape[0] != n:
        raise InvalidArgumentError(
            f"{what} has shape {operand.shape}, but must be a vector or a matrix with {n} rows"
        )


def as_indices(indices: npt.ArrayLike, what: str) -> Array:
    array = np.asarray(indices)
    if array.size and array.dtype.kind not in "iu":
        raise TypeError(f"{what} must be integers, not {array.dtype}")
    return array.astype("<i8")


def as_entries(
    rows: npt.ArrayLike, columns: npt.ArrayLike, values: npt.ArrayLike, dtype: np.dtype[Any]
) -> tuple[Array, Array, Array]:
    """Three vectors of one length, broadcast as in `A[rows, columns] = values`."""
    values = np.asarray(values)
    _check_fits(values.dtype, dtype, "the values")
    parts = as_indices(rows, "rows"), as_indices(columns, "columns"), values.astype(dtype)
    try:
        rows, columns, values = (part.ravel() for part in np.broadcast_arrays(*parts))
    except ValueError:
        shapes = ", ".join(str(part.shape) for part in parts)
        raise InvalidArgumentError(f"rows, columns and values have shapes {shapes}") from None
    return rows, columns, values


def as_columns(
    matrix: Matrix, n: int, dtype: np.dtype[Any], what: str
) -> tuple[Array, Array, Array]:
    """The values, rows and starts of the nonzeros in a vector or a matrix with n rows."""
    given = as_operand(matrix)
    check_rows(given, n, what)
    _check_fits(given.dtype, dtype, what)
    columns = compress(given.reshape((n, 1)) if given.ndim == 1 else given, dtype).tocsc()
    return columns.data, columns.indices.astype("<i8"), columns.indptr.astype("<i8")


class Sides:
    """Right-hand sides as the columns that a factor takes, and the way back for the solution.

    A real factor takes a complex column as two, the real parts and the imaginary ones.
    """

    def __init__(self, b: Matrix, n: int, dtype: np.dtype[Any]) -> None:
        given = as_operand(b)
        check_rows(given, n, "b")
        self._shape = given.shape
        self._split = scalar_type(given.dtype).kind == "c" and dtype.kind != "c"
        dense = given.toarray() if is_sparse(given) else given
        dense = dense[:, np.newaxis] if dense.ndim == 1 else dense
        if self._split:
            dense = np.hstack([dense.real, dense.imag])
        self.columns: Array = np.asarray(dense, dtype, order="F")

    def solution(self, data: Array) -> Array:
        x = data.view(self.columns.dtype).reshape(self.columns.shape, order="F")
        if self._split:
            real, imaginary = np.hsplit(x, 2)
            x = real.astype(make_type(single=is_single(x.dtype), imaginary=True))
            x.imag = imaginary
        return x.reshape(self._shape)


def compress(matrix: Matrix, dtype: np.dtype[Any] | None = None) -> Any:  # noqa: ANN401
    """A CSR matrix with sorted indices and no duplicates, which keeps explicit zeros."""
    given = as_operand(matrix)
    if given.ndim != 2:
        raise InvalidArgumentError(f"a matrix must have two dimensions, not shape {given.shape}")
    dtype = dtype or scalar_type(given.dtype)
    if not is_sparse(given):
        return scipy.sparse.csr_matrix(given.astype(dtype))
    if given.format in ("csr", "csc"):
        # SciPy's conversions trust the indices.
        given = type(given)((given.data, given.indices, given.indptr), shape=given.shape)
        given.check_format(full_check=True)
    rows = given.tocsr()
    values = rows.data.astype(dtype, copy=False)
    result = scipy.sparse.csr_matrix((values, rows.indices, rows.indptr), shape=rows.shape)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


@dataclass(frozen=True)
class System:
    """A square matrix in CSR, with the type that it is factored as."""

    mtype: int
    starts: Array
    columns: Array
    values: Array

    @staticmethod
    def of(matrix: Matrix, assume_a: Structure | None, dtype: np.dtype[Any] | None) -> System:
        if assume_a is not None and assume_a not in _MTYPES:
            raise InvalidArgumentError(f"assume_a is {assume_a!r}, not one of {list(_MTYPES)}")
        rows = compress(matrix, dtype)
        if rows.shape[0] != rows.shape[1]:
            raise InvalidArgumentError(f"the matrix must be square, not of shape {rows.shape}")
        if assume_a is None:
            assume_a = _structure_of(rows)
        elif assume_a != "gen":
            _check_symmetry(rows, conjugate=assume_a != "sym")
        index = rows.indices.dtype.newbyteorder("<")
        return System(
            _MTYPES[assume_a][rows.dtype.kind == "c"],
            rows.indptr.astype(index),
            rows.indices.astype(index),
            rows.data,
        )


def _structure_of(rows: Any) -> Structure:  # noqa: ANN401
    mirror = rows.T.tocsr()
    if np.array_equal(rows.indptr, mirror.indptr) and np.array_equal(rows.indices, mirror.indices):
        if np.array_equal(rows.data, mirror.data.conj()):
            return "her"
        if np.array_equal(rows.data, mirror.data):
            return "sym"
    return "gen"


def _check_symmetry(rows: Any, *, conjugate: bool) -> None:  # noqa: ANN401
    """The daemon would take one triangle for both, but here A is always the whole matrix."""
    if not np.isfinite(rows.data).all():
        return  # The daemon names the entry.
    conjugate = conjugate and rows.dtype.kind == "c"
    different_rows, different_columns = (rows != (rows.T.conj() if conjugate else rows.T)).nonzero()
    if different_rows.size:
        i, j = different_rows[0], different_columns[0]
        raise InvalidArgumentError(
            f"the matrix is not {'Hermitian' if conjugate else 'symmetric'}: "
            f"A[{i}, {j}] is {rows[i, j]} and A[{j}, {i}] is {rows[j, i]}"
        )


def check_mirrored(rows: Array, columns: Array) -> None:
    """Refuses a change to one entry of a pair, which a symmetric factor would apply to both."""
    places = set(zip(rows.tolist(), columns.tolist(), strict=True))
    for i, j in places:
        if (j, i) not in places:
            raise InvalidArgumentError(
                f"A[{i}, {j}] changes and A[{j}, {i}] does not, but the matrix was factored as "
                "symmetric or Hermitian: change both, or factor it with assume_a='gen'"
            )
