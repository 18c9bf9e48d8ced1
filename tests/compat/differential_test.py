"""Makes the same calls on the real MKL and on ours, and compares what comes back."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204

import ctypes
import os
import unittest
from pathlib import Path

import numpy as np
from caller import MKL, TRIANGULAR, Caller, assert_near, random_matrix, skip, systems

CHOSEN = [2, 3, 11, 17, 28]
# MKL cannot combine its scaling and matching with some of its features.
PLAIN = {8: 0, 11: 0, 13: 0}


def load_real_mkl():
    installed = sorted(Path(os.environ["FACTORD_PEERS"]).glob("lib/libmkl_rt.so*"))
    path = os.environ.get("FACTORD_REAL_MKL") or next(iter(installed), None)
    if path is None:
        skip("MKL could not be installed from PyPI")
    os.environ["MKL_THREADING_LAYER"] = "SEQUENTIAL"
    return ctypes.CDLL(str(path))


REAL = load_real_mkl()


class Differential(unittest.TestCase):
    def compare(self, script, a, mtype, iparm=None, **options):
        """`script` drives a caller, and yields arrays and numbers."""
        with self.subTest(mtype=mtype, iparm=iparm, **options):
            ours, theirs = (
                [np.array(result) for result in script(Caller(library, a, mtype, iparm, **options))]
                for library in (MKL, REAL)
            )
            self.assertGreater(len(theirs), 0)
            for found, expected in zip(ours, theirs, strict=True):
                assert_near(found, expected, 1e-4 if (iparm or {}).get(28) else 1e-10)

    def test_defaults(self):
        # MKL's choice in iparm(2) depends on whether it has threads.
        for mtype, a, _, _ in systems():
            self.compare(lambda caller: [np.delete(caller.iparm, 1)], a, mtype)

    def test_phases_and_settings(self):
        def script(caller):
            for phases in ((13,), (11, 22, 33, 33), (12, 33), (0, 23), (-1, 11, 23)):
                if caller[4] and 0 in phases:
                    continue  # MKL would precondition with the factor that it has freed.
                for phase in phases:
                    yield caller.run(phase, b)
                yield caller.b if caller[6] else [caller.b, caller.x]
                if caller.mtype == -2:
                    yield caller.inertia()
                caller.a *= 1.25

        settings = [{1: 0}, {2: 0}, {2: 2, 34: 1}, {6: 1}, {8: -2}, {8: 3, 9: 12}, {12: 1}, {12: 2}]
        settings += [{11: 1, 13: 1}, {21: 0}, {24: 1, **PLAIN}, {25: 1}, {27: 1}, {28: 1}, {35: 1}]
        settings += [{4: 121}, {37: -80, **PLAIN}, {60: 1}]
        for mtype, a, b, _ in systems():  # noqa: B007
            for iparm in settings:
                self.compare(script, a, mtype, iparm)
            self.compare(script, a, mtype, wide=True)
            # Out of core, MKL crashes in the longer sequence.
            self.compare(lambda caller, b=b: [caller.do(13, b)], a, mtype, {60: 2})
            for zero_based in (0, 1):
                self.compare(script, a, mtype, {35: zero_based, 37: 3, **PLAIN}, block=3)

    def test_slots(self):
        def script(caller):
            caller.maxfct = 2
            caller.do(11)
            for caller.mnum in (1, 2):
                caller.a *= 2
                caller.do(22)
            for caller.mnum in (1, 2):
                yield caller.do(33, b)

        for mtype, a, b, _ in systems():  # noqa: B007
            self.compare(script, a, mtype, PLAIN)

    def test_low_rank_updates(self):
        def script(caller):
            caller.do(12)
            caller[39] = 1
            caller.a[0] *= 3
            caller.perm[:3] = 1, 0, 0
            yield caller.do(23, b)

        for mtype, a, b, _ in systems():  # noqa: B007
            if mtype > 10:
                self.compare(script, a, mtype, {24: 10, **PLAIN})

    def test_sweeps(self):
        def script(caller):
            caller.do(12)
            y = caller.do(331, b)
            yield caller.do(333, caller.do(332, y) if caller.mtype in (-2, -4, 6) else y)

        for mtype, a, b, _ in systems():  # noqa: B007
            self.compare(script, a, mtype, PLAIN)

    def test_partial_solves(self):
        def script(caller):
            caller.perm[CHOSEN] = 1
            caller.do(12)
            yield caller.perm[-len(CHOSEN) :]
            side = b[:, 0] * (caller[31] == 3 or np.isin(np.arange(len(b)), CHOSEN))
            yield caller.do(33, side)[slice(None) if caller[31] == 2 else CHOSEN]

        for mtype, a, b, _ in systems():  # noqa: B007
            for mode in (1, 2, 3):
                self.compare(script, a, mtype, {31: mode, **PLAIN})

    def test_schur_complements(self):
        def script(caller):
            is_factored = abs(caller[36]) == 2
            yield (caller.dense_schur if caller[36] > 0 else caller.sparse_schur)(CHOSEN)
            if caller.mtype == -2:
                yield caller.inertia()
            y = caller.do(331, b)
            yield y[CHOSEN]
            if is_factored:
                yield caller.do(333, caller.do(332, y))
                yield caller.do(33, b)

        for mtype, a, b, _ in systems():  # noqa: B007
            for mode in (1, 2, -1, -2):
                self.compare(script, a, mtype, {24: int(mode < 0), 36: mode, **PLAIN})

    def test_pivots(self):
        def script(caller):
            caller.perm[:] = np.arange(1, 9)
            caller.do(12)
            yield from caller.diagonals()

        for mtype, a, _, _ in systems():
            if mtype in TRIANGULAR:
                self.compare(script, a[:8, :8] + 0.01, mtype, {5: 1, 56: 1, **PLAIN})

    def test_the_diagonal_of_the_inverse(self):
        def script(caller):
            yield caller.do(12, x=np.zeros(caller.n))

        self.compare(script, random_matrix(-2), -2, {21: 0, 24: 1, 43: 1, **PLAIN})

    def test_errors(self):
        def script(caller):
            for phase in (1, 14, 21, 32, 334):
                yield caller.run(phase, b)
            for name, value in (("n", 0), ("mtype", 5), ("mnum", 2), ("maxfct", 0)):
                before = getattr(caller, name)
                setattr(caller, name, value)
                yield caller.run(13, b)
                setattr(caller, name, before)
            caller[6] = 2
            yield caller.run(13, b)
            caller[6], caller[27] = 0, 1
            caller.ja[:2] = caller.ja[1], caller.ja[0]
            yield caller.run(11)

        for mtype, a, b, _ in systems():  # noqa: B007
            self.compare(script, a, mtype)
        for mtype in (2, 4):
            indefinite = np.diag([1.0, 2, -1, 4])
            self.compare(lambda caller: [caller.run(12), caller[30]], indefinite, mtype)


if __name__ == "__main__":
    unittest.main()
