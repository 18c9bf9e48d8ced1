"""Calls either PARDISO dialect as a C program would, and makes matrices for that."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204

import contextlib
import ctypes
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

LIBRARIES = Path(os.environ["FACTORD_LIBRARY_DIR"])
MKL = ctypes.CDLL(str(LIBRARIES / "libfactord_mkl.so"))
PANUA = ctypes.CDLL(str(LIBRARIES / "libpardiso.so"))
LIBC = ctypes.CDLL(None)

TYPES = (1, 2, -2, 3, 4, -4, 6, 11, 13)
TRIANGULAR = (2, -2, 4, -4, 6)
COMPLEX = (3, 4, -4, 6, 13)
# What the arrays hold where a call is to leave them alone.
UNTOUCHED = 77


def skip(reason):
    print(f"Skipped: {reason}")
    sys.exit(77)


def call(routine, *arguments, integer=ctypes.c_int):
    """Passes everything by reference."""

    def address(value):
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return ctypes.byref(integer(value)) if isinstance(value, int) else value

    return routine(*map(address, arguments))


def error_of(routine, *arguments):
    """Calls a routine whose last argument is the error."""
    error = np.full(1, UNTOUCHED, np.int32)
    call(routine, *arguments, error)
    return int(error[0])


def random_matrix(mtype, n=30, seed=0):
    """Dense storage of a sparse, well-conditioned matrix of the type."""
    random = np.random.default_rng([seed, mtype % 100])
    pattern = (random.random((n, n)) < 2.5 / n) | np.eye(n, k=1, dtype=bool)
    a = random.uniform(-1, 1, (n, n))
    if mtype in COMPLEX:
        a = a + 1j * random.uniform(-1, 1, (n, n))
    a *= pattern if mtype > 10 else pattern | pattern.T
    if mtype in TRIANGULAR:
        a = a + (a.T if mtype == 6 else a.conj().T)
    np.fill_diagonal(a, 0)
    signs = np.where(np.arange(n) % 3 == 1, -1 if mtype < 0 else 1, 1)
    return a + np.diag(signs * (1 + np.abs(a).sum(0) + np.abs(a).sum(1)))


def random_sides(a, count=2):
    random = np.random.default_rng(1)
    b = random.uniform(-1, 1, (len(a), count))
    return b + 1j * random.uniform(-1, 1, b.shape) if np.iscomplexobj(a) else b


def systems():
    """One for each type: the type, A, B and X."""
    for mtype in TYPES:
        a = random_matrix(mtype)
        b = random_sides(a)
        yield mtype, a, b, np.linalg.solve(a, b)


def laplacian(side):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    return sp.kronsum(line, line).tocsr()


def schur_complement(a, chosen):
    rest = np.setdiff1d(np.arange(len(a)), chosen)
    inner = np.linalg.solve(a[np.ix_(rest, rest)], a[np.ix_(rest, chosen)])
    return a[np.ix_(chosen, chosen)] - a[np.ix_(chosen, rest)] @ inner


def inertia_of(a):
    eigenvalues = np.linalg.eigvalsh(a)
    return int((eigenvalues > 0).sum()), int((eigenvalues < 0).sum())


def assert_near(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance, equal_nan=False)


class Caller:
    """The arguments of pardiso. caller[k] is iparm(k)."""

    def __init__(self, library, matrix, mtype, iparm=None, *, wide=False, block=1, solver=0):
        self.library, self.mtype, self.block = library, mtype, block
        self.integer = ctypes.c_int64 if wide else ctypes.c_int
        self.pt, self.dparm = np.zeros(64, np.int64), np.zeros(64)
        self.iparm = np.zeros(64, np.int32)
        if library is PANUA:
            assert error_of(PANUA.pardisoinit, self.pt, mtype, solver, self.iparm, self.dparm) == 0
        else:
            call(library.pardisoinit, self.pt, mtype, self.iparm)
        self.iparm = self.iparm.astype(self.integer)
        for number, value in (iparm or {}).items():
            self[number] = value
        self.maxfct, self.mnum, self.msglvl = 1, 1, 0
        self.load(matrix)

    def __del__(self):
        self.run(-1)

    def __getitem__(self, number):
        return int(self.iparm[number - 1])

    def __setitem__(self, number, value):
        self.iparm[number - 1] = value

    def load(self, matrix):
        is_mkl = self.library is not PANUA
        base = 0 if is_mkl and self[35] else 1
        stored = sp.triu(matrix) if self.mtype in TRIANGULAR else sp.coo_matrix(matrix)
        stored = stored.tobsr((self.block, self.block)) if self.block > 1 else stored.tocsr()
        stored.sort_indices()
        values = stored.data.transpose(0, 2, 1) if self.block > 1 and base else stored.data
        scalar = ("fd", "FD")[self.mtype in COMPLEX][not (is_mkl and self[28] == 1)]
        self.a = values.astype(scalar).ravel().copy()
        self.ia = (stored.indptr + base).astype(self.integer)
        self.ja = (stored.indices + base).astype(self.integer)
        self.n = len(self.ia) - 1
        self.perm = np.zeros(self.n * self.block, self.integer)

    def call(self, phase, b, x, mnum=None):
        """Changes nothing of this object's own, so threads may share it."""
        error = np.full(1, UNTOUCHED, self.integer)
        wide = self.integer is not ctypes.c_int
        head = (self.pt, self.maxfct, mnum or self.mnum, self.mtype, phase, self.n)
        matrix = (self.a, self.ia, self.ja, self.perm)
        nrhs = 0 if b is None else b.shape[1] if b.ndim == 2 else 1
        tail = (nrhs, self.iparm, self.msglvl, b, x, error, self.dparm)
        routine = self.library.pardiso_64 if wide else self.library.pardiso
        call(routine, *head, *matrix, *tail, integer=self.integer)
        return int(error[0])

    def run(self, phase, b=None, x=None):
        """Returns the error, and leaves the arrays in self.b and self.x."""
        self.b = None if b is None else np.array(b, self.a.dtype, order="F")
        self.x = np.full_like(self.b, UNTOUCHED) if x is None and b is not None else x
        return self.call(phase, self.b, self.x)

    def do(self, phase, b=None, x=None):
        """Returns the solution of a call that has to succeed."""
        error = self.run(phase, b, x)
        assert error == 0, f"error {error} in phase {phase} of type {self.mtype}"
        return self.b if self[6] == 1 else self.x

    def inertia(self):
        return self[22], self[23]

    def dense_schur(self, chosen):
        """Analyzes and factors, with iparm(36) positive."""
        self.perm[chosen] = 1
        s = np.full((len(chosen), len(chosen)), UNTOUCHED, self.a.dtype)
        self.do(11)
        self.do(22, x=s)
        return s

    def sparse_schur(self, chosen):
        """Analyzes and factors, with iparm(36) negative."""
        mode = self[36]
        self.perm[chosen] = 1
        self.do(11)
        count, self[36] = self[36], mode
        self.schur = (
            np.full(count, UNTOUCHED, self.a.dtype),
            np.full(len(chosen) + 1, UNTOUCHED, np.int32),
            np.full(count, UNTOUCHED, np.int32),
        )
        assert error_of(self.library.pardiso_export, self.pt, *self.schur, 1, self.iparm) == 0
        self.do(22)
        values, starts, columns = self.schur
        assert starts[-1] == count
        return sp.csr_matrix((values, columns, starts), (len(chosen),) * 2).toarray()

    def diagonals(self):
        pivots, diagonal = np.zeros(self.n, self.a.dtype), np.zeros(self.n, self.a.dtype)
        assert error_of(self.library.pardiso_getdiag, self.pt, pivots, diagonal, self.mnum) == 0
        return pivots, diagonal


@contextlib.contextmanager
def captured_output():
    """Gives a list, which ends up holding the text of standard output and standard error."""
    text = []
    with tempfile.TemporaryFile() as file:
        saved = [os.dup(stream) for stream in (1, 2)]
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
        try:
            yield text
        finally:
            LIBC.fflush(None)
            for stream, old in enumerate(saved, 1):
                os.dup2(old, stream)
                os.close(old)
            file.seek(0)
            text.append(file.read().decode())


def explanation(caller, phase, b=None):
    """The error of a call, and what it prints at message level 1."""
    caller.msglvl = 1
    with captured_output() as output:
        error = caller.run(phase, b)
    caller.msglvl = 0
    return error, output[0]


@contextlib.contextmanager
def environment(**variables):
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextlib.contextmanager
def own_daemon(*flags):
    with tempfile.TemporaryDirectory() as folder:
        address = f"unix:{folder}/socket"
        command = [os.environ["FACTORD_TEST_DAEMON"], "--listen", address, *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as daemon:
            try:
                daemon.stdout.readline()
                with environment(FACTORD_ADDRESS=address, FACTORD_RECONNECT="0"):
                    yield
            finally:
                daemon.terminate()


def is_embedded():
    return not os.environ.get("FACTORD_ADDRESS")
