"""Matrices, checks and daemons for the Python package's tests."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204, ANN206

import os
import subprocess
import tempfile
import time
import traceback
import unittest
from pathlib import Path

import factord
import numpy as np
import numpy.testing  # A fork must not meet a thread that is importing it.
import scipy.sparse as sp

TYPES = (np.float32, np.float64, np.complex64, np.complex128)


def random_array(shape, dtype, seed=0):
    parts = np.random.default_rng(seed).uniform(-1, 1, (2, *shape))
    return (parts[0] + 1j * parts[1] if np.dtype(dtype).kind == "c" else parts[0]).astype(dtype)


def random_matrix(n, dtype=np.float64, structure="gen", seed=0):
    """Well conditioned, and indefinite unless it is "pos"."""
    a = random_array((n, n), dtype, seed) * (np.abs(random_array((n, n), float, seed + 1)) < 4 / n)
    if structure != "gen":
        a = a + (a.T if structure == "sym" else a.conj().T)
    signs = 1 if structure == "pos" else (-1) ** np.arange(n)
    np.fill_diagonal(a, signs * (np.abs(a).sum(axis=1) + 1))
    return sp.csr_matrix(a)


def laplacian(k, dimensions=2):
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(k, k))
    a = line
    for _ in range(dimensions - 1):
        a = sp.kronsum(a, line)
    return a.tocsr()


def dense(a):
    return np.asarray(a.toarray() if sp.issparse(a) else a, np.complex128)


def assert_solves(a, x, b):
    """Compares with LAPACK's solution."""
    expected = np.linalg.solve(dense(a), dense(b))
    assert x.shape == expected.shape, (x.shape, expected.shape)
    error = np.abs(x - expected).max() / np.abs(expected).max()
    assert error < 500 * np.finfo(x.dtype).eps, error


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("it did not happen in 30 s")


def in_child(work):
    """Forks. The result waits for the child, and checks that it succeeded."""
    child = os.fork()
    if child == 0:
        try:
            work()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
            os._exit(1)

    def finish():
        assert os.waitpid(child, 0)[1] == 0, "the child failed"

    return finish


class Daemon:
    """Listens at the same address after a restart."""

    def __init__(self, address, *flags):
        self.address, self.flags = address, flags
        self.start()

    def start(self):
        command = [os.environ["FACTORD_DAEMON"], "--listen", self.address, *self.flags]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().removeprefix("listening on ").strip()
        assert self.address, "the daemon did not start"

    def stop(self, kill=False):
        self.process.kill() if kill else self.process.terminate()
        self.process.communicate()


class Case(unittest.TestCase):
    def folder(self):
        return Path(self.enterContext(tempfile.TemporaryDirectory()))

    def daemon(self, *flags, address=None):
        daemon = Daemon(address or f"unix:{self.folder()}/a %41 socket", *flags)
        self.addCleanup(lambda: daemon.process.poll() is None and daemon.stop())
        return daemon

    def client(self, *address, **options):
        return self.enterContext(factord.Client(*address, **options))
