"""The Panua dialect's features, against dense LAPACK."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204

import unittest

import numpy as np
import scipy.sparse as sp
from caller import (
    COMPLEX,
    PANUA,
    TRIANGULAR,
    UNTOUCHED,
    Caller,
    assert_near,
    call,
    captured_output,
    error_of,
    explanation,
    inertia_of,
    is_embedded,
    laplacian,
    random_matrix,
    schur_complement,
    systems,
)


def stored(caller):
    count = caller.ia[-1] - 1
    return sp.csr_matrix((caller.a[:count], caller.ja[:count] - 1, caller.ia - 1)).toarray()


class Direct(unittest.TestCase):
    def test_settings_that_leave_the_answer_alone(self):
        metis = {55: 1, 56: 1, 57: 2, 58: 1, 60: 3, 61: 60, 62: 2}
        ipopt = {2: 5, 3: 2, 6: 1, 8: 1, 10: 12, 11: 2, 13: 2, 21: 3, 30: 1}
        settings = [{1: 0}, {2: 0}, {2: 3, 28: 1}, {2: 4}, {8: -2}, {8: -99}, {9: 13}, {34: 1}]
        settings += [{13: 1, 27: 1}, {29: 1}, {50: 2}, {54: 3}, metis, ipopt]
        for mtype, a, b, x in systems():
            for iparm in settings:
                with self.subTest(mtype=mtype, iparm=iparm):
                    caller = Caller(PANUA, a, mtype, iparm)
                    assert_near(caller.do(13, b), x)
                    if mtype in (-2, -4):
                        self.assertEqual(caller.inertia(), inertia_of(a))

    def test_the_transpose_is_not_conjugated(self):
        for mtype, a, b, _ in systems():
            assert_near(Caller(PANUA, a, mtype, {12: 1}).do(13, b), np.linalg.solve(a.T, b))

    def test_split_solves(self):
        for mtype, a, b, x in systems():
            caller = Caller(PANUA, a, mtype)
            caller.do(12)
            for steps in ((1, 2), (-1, -2, -3)):
                y = b
                for caller[26] in steps:
                    y = caller.do(33, y)
                assert_near(y, x)

    def test_perm_gives_the_place_of_each_row(self):
        arrow = np.eye(30) * 40
        arrow[0, 1:] = arrow[1:, 0] = 1
        caller = Caller(PANUA, arrow, 2, {5: 1})
        caller.perm[:] = np.roll(np.arange(1, 31), 1)
        caller.do(11)
        self.assertEqual(caller[18], 59)
        caller.perm[1] = caller.perm[2]
        self.assertEqual(caller.run(11), -1)
        caller[5], caller[40] = 0, 1
        caller.do(11)
        self.assertEqual(sorted(caller.perm), list(range(1, 31)))
        self.assertGreaterEqual(caller.perm[0], 29)

    def test_partial_solve(self):
        chosen = [4, 5, 20]
        for mtype, a, b, _ in systems():
            caller = Caller(PANUA, a, mtype, {31: 1})
            caller.perm[chosen] = 1
            expected = np.linalg.inv(a)[np.ix_(chosen, chosen)] @ b[chosen]
            assert_near(caller.do(13, b)[chosen], expected)
            self.assertEqual(list(np.flatnonzero(caller.perm)), chosen)

    def test_blocks(self):
        for mtype, a, b, x in systems():
            assert_near(Caller(PANUA, a, mtype, {53: 2}, block=2).do(13, b), x)

    def test_the_determinant(self):
        for mtype, a, _, _ in systems():
            a[0, 0] *= -1 if mtype not in (2, 4) else 1
            caller = Caller(PANUA, a, mtype, {33: 1})
            caller.do(12)
            sign, logarithm = np.linalg.slogdet(a)
            assert_near([np.exp(1j * caller.dparm[31]), caller.dparm[32]], [sign, logarithm])

    def test_incremental_updates_and_iterating_on_the_old_factor(self):
        for mtype, a, b, _ in systems():
            for iparm in ({41: 1}, {4: 121}):
                caller = Caller(PANUA, a, mtype, iparm)
                caller.do(12)
                for k in (3, 8, 3):
                    a[k, k] *= 1.1
                    caller.load(a)
                    assert_near(caller.do(23, b), np.linalg.solve(a, b), 1e-10)

    def test_selected_inversion(self):
        for mtype, a, b, x in systems():
            inverse = np.linalg.inv(a) * (a != 0)
            caller = Caller(PANUA, a, mtype)
            self.assertEqual(caller.run(-22), -1)
            caller.do(12)
            caller.do(-22)
            assert_near(stored(caller), np.triu(inverse) if mtype in TRIANGULAR else inverse)
            assert_near(caller.do(33, b), x)
            room = np.count_nonzero(a)
            caller.a, caller.ja, caller[37] = (
                np.resize(caller.a, room),
                np.resize(caller.ja, room),
                1,
            )
            for _ in range(2):
                caller.do(-22)
                assert_near(stored(caller), inverse)

    def test_the_schur_complement_and_the_leading_block(self):
        for mtype, a, b, _ in systems():
            for set_before_analysis in (True, False):
                caller = Caller(PANUA, a, mtype, {38: 4 * set_before_analysis})
                caller.do(11)
                caller[38] = 4
                caller.do(22)
                values = np.zeros(caller[39], a.dtype)
                starts, columns = np.zeros(5, np.int32), np.zeros(caller[39], np.int32)
                call(PANUA.pardiso_get_schur_z, caller.pt, 1, 1, mtype, values, starts, columns)
                s = schur_complement(a, np.arange(26, 30))
                found = sp.csr_matrix((values, columns - 1, starts - 1)).toarray()
                assert_near(found, np.triu(s) if mtype in TRIANGULAR else s)
                b[26:] = np.nan
                x = caller.do(33, b)
                assert_near(x[:26], np.linalg.solve(a[:26, :26], b[:26]))
                assert_near(x[26:], UNTOUCHED)

    def test_refusals_name_their_cause(self):
        a = random_matrix(-2)
        for number, value in ((26, 3), (35, 1), (38, 31), (51, 2), (52, -1), (32, 2)):
            error, text = explanation(Caller(PANUA, a, -2, {number: value}), 12)
            self.assertEqual(error, -1)
            self.assertIn(f"iparm({number})", text)
        caller = Caller(PANUA, a, -2)
        self.assertEqual(caller.run(331), -1)
        with captured_output() as output:
            self.assertEqual(error_of(PANUA.pardiso_mpi_finalize_, caller.pt), -1)
        self.assertIn("pardiso_mpi_finalize", output[0])

    def test_nodes_need_ranks_or_a_daemon(self):
        a = random_matrix(-2)
        b = a.sum(1)
        for iparm in ({51: 1}, {52: 2}):
            assert_near(Caller(PANUA, a, -2, iparm).do(13, b), 1)
        caller = Caller(PANUA, a, -2, {51: 1, 52: 2})
        if is_embedded():
            error, text = explanation(caller, 12)
            self.assertEqual(error, -1)
            self.assertIn("pardiso_mpi_init", text)
        else:
            assert_near(caller.do(13, b), 1)


class Iterative(unittest.TestCase):
    def setUp(self):
        self.a = laplacian(40) - 0.1 * sp.eye(1600)
        self.ones = np.ones(1600)

    def caller(self, a, mtype):
        caller = Caller(PANUA, a, mtype, solver=1)
        caller.dparm[2] = 50
        return caller

    def test_reaches_the_residual_that_is_asked_for(self):
        for mtype, a in ((-2, self.a), (6, self.a + 0.05j * sp.eye(1600))):
            b = a @ self.ones
            caller = self.caller(a, mtype)
            for caller.dparm[1], caller[6] in ((1e-4, 0), (1e-10, 1)):
                x = caller.do(13, b, np.zeros_like(b))
                residual = np.linalg.norm(b - a @ x) / np.linalg.norm(b)
                self.assertLessEqual(residual, caller.dparm[1])
                assert_near(caller.dparm[33], residual, 0.01 * residual + 1e-14)
                self.assertGreater(caller.dparm[34], 1)

    def test_starts_from_x(self):
        caller = self.caller(self.a, -2)
        caller.do(13, self.a @ self.ones, self.ones.copy())
        self.assertEqual(caller.dparm[34], 0)
        assert_near(caller.do(33, self.a @ self.ones, np.full(1600, np.nan)), 1, 1e-3)

    def test_reports_its_limit_and_bad_controls(self):
        caller = self.caller(self.a, -2)
        caller.dparm[:2] = 1, 1e-12
        self.assertEqual(caller.run(13, self.ones, np.zeros(1600)), -100)
        caller.dparm[4] = -1
        error, text = explanation(caller, 13, self.ones)
        self.assertEqual(error, -1)
        self.assertIn("dparm(5)", text)


class Checks(unittest.TestCase):
    def check(self, name, caller, *arguments):
        routine = getattr(PANUA, name + ("_z" if caller.mtype in COMPLEX else "_d"))
        with captured_output() as output:
            return error_of(routine, *arguments), output

    def check_matrix(self, c):
        return self.check("pardiso_chkmatrix", c, c.mtype, c.n, c.a, c.ia, c.ja)

    def test_the_residual(self):
        for mtype, a, b, x in systems():
            c = Caller(PANUA, a, mtype)
            b, x = b[:, 0].copy(), x[:, 1].copy()
            y, norm_b, norm = np.zeros_like(b), np.zeros(1), np.zeros(1)
            call(PANUA.pardiso_residual, mtype, c.n, c.a, c.ia, c.ja, b, x, y, norm_b, norm)
            assert_near(y, a @ x)
            assert_near([norm_b[0], norm[0]], [np.linalg.norm(b), np.linalg.norm(b - y)])

    def test_faults_are_named(self):
        for mtype, a, b, _ in systems():
            self.assertEqual(self.check_matrix(Caller(PANUA, a, mtype)), (0, [""]))
            for array, k, value, words in (
                ("ia", 0, 0, "starts at 0"),
                ("ia", 3, 1, "decreases"),
                ("ja", -1, 31, "row 30"),
                ("ja", 1, 1, "row 1"),
                ("a", -1, np.inf, "row 30"),
            ):
                caller = Caller(PANUA, a, mtype)
                getattr(caller, array)[k] = value
                error, output = self.check_matrix(caller)
                self.assertEqual(error, -1)
                self.assertIn(words, output[0])
            b = np.asfortranarray(b)
            self.assertEqual(self.check("pardiso_chkvec", caller, 30, 2, b), (0, [""]))
            b[29, 1] = np.nan
            error, output = self.check("pardiso_chkvec", caller, 30, 2, b)
            self.assertEqual(error, -1)
            self.assertIn("b(30, 2)", output[0])

    def test_the_statistics_give_ranges(self):
        c = Caller(PANUA, np.diag([3 + 4j, 0.5]), 13)
        arguments = (13, 2, c.a, c.ia, c.ja, 1, np.array([2j, -7]))
        error, output = self.check("pardiso_printstats", c, *arguments)
        self.assertEqual(error, 0)
        self.assertIn("from 0.5 to 5", output[0])
        self.assertIn("from 2 to 7", output[0])


if __name__ == "__main__":
    unittest.main()
