"""Solves and updates, against NumPy's dense ones."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204, ANN206

import itertools
import os
import pickle
import unittest

import factord
import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg
from systems import (
    TYPES,
    Case,
    assert_solves,
    dense,
    laplacian,
    random_array,
    random_matrix,
    wait_until,
)


class Solving(Case):
    def test_every_type_structure_and_operation(self):
        mtypes = {"gen": (11, 13), "sym": (-2, 6), "her": (-2, -4), "pos": (2, 4)}
        for seed, (dtype, structure) in enumerate(itertools.product(TYPES, mtypes)):
            a, b = random_matrix(30, dtype, structure, seed), random_array((30, 3), dtype, seed)
            assumed = "pos" if structure == "pos" else None
            with self.subTest(seed=seed), factord.factorized(a, assume_a=assumed) as solve:
                self.assertEqual(solve.mtype, mtypes[structure][a.dtype.kind == "c"])
                for trans, operator in (("N", a), ("T", a.T), ("H", a.conj().T)):
                    x = solve(b, trans)
                    self.assertEqual(x.dtype, dtype)
                    assert_solves(operator, x, b)

    def test_every_format(self):
        a, b = random_matrix(12), random_array((12,), float)
        names = itertools.product("csr csc coo bsr dia lil dok".split(), ("matrix", "array"))
        matrices = [getattr(sp, "_".join(name))(a) for name in names]
        wide = a.copy()
        wide.indices, wide.indptr = a.indices.astype(np.int64), a.indptr.astype(np.int64)
        swapped = a.toarray().astype(">f8")
        for matrix in [*matrices, a.tobsr((3, 2)), wide, a.todense(), swapped, swapped.tolist()]:
            with self.subTest(type(matrix)):
                assert_solves(a, factord.spsolve(matrix, b), b)

    def test_duplicates_are_summed_and_the_input_is_left_alone(self):
        a = sp.csr_matrix(([1.0, 3, 1, 3, 2], [1, 0, 0, 1, 0], [0, 3, 5]))
        np.testing.assert_allclose(factord.spsolve(a, [6, 8]), [1, 2])
        self.assertEqual((list(a.indices), list(a.data)), ([1, 0, 0, 1, 0], [1, 3, 1, 3, 2]))

    def test_mixed_types_follow_scipy(self):
        for a_type, b_type in itertools.product(TYPES, TYPES):
            a, b = random_matrix(8, a_type), random_array((8, 2), b_type)
            x = factord.spsolve(a, b, trans="H")
            self.assertEqual(x.dtype, np.result_type(a_type, b_type))
            assert_solves(a.conj().T, x, b)
        np.testing.assert_array_equal(factord.spsolve(sp.eye(2, dtype=bool), [3, 4]), [3.0, 4])

    def test_shapes_follow_scipy(self):
        a, b = random_matrix(9), random_array((18, 6), float)
        for sides in (b[::2, 0], b[:9, :1], b[::-2, ::2], b[:9].T.copy().T, sp.csc_matrix(b[:9])):
            x, expected = factord.spsolve(a, sides), scipy.sparse.linalg.spsolve(a.tocsc(), sides)
            self.assertEqual((sp.issparse(x), x.shape), (sp.issparse(expected), expected.shape))
            np.testing.assert_allclose(dense(x), dense(expected), atol=1e-14)
        self.assertEqual(factord.factorized(a)(b[:9, :1]).shape, (9, 1))
        self.assertEqual(factord.spsolve(a, np.empty((9, 0))).shape, (9, 0))
        self.assertEqual(factord.spsolve(sp.csr_matrix((0, 0)), []).shape, (0,))

    def test_arrays_of_several_chunks(self):
        self.check_diagonal(n=1001, columns=300)

    @unittest.skipUnless(os.environ.get("FACTORD_LARGE_TESTS"), "FACTORD_LARGE_TESTS is not set")
    def test_arrays_past_2_gib(self):
        self.check_diagonal(n=1 << 18, columns=1025)

    def check_diagonal(self, n, columns):
        b = np.arange(n * columns, dtype=float).reshape((n, columns), order="F")
        x = factord.spsolve(4 * sp.eye(n), b)
        x *= 4
        self.assertTrue(np.array_equal(x, b))

    def test_reports(self):
        a = sp.csr_matrix([[1.0, 3.5], [3.5, 1]])
        first, second = factord.factorized(a), factord.factorized(a.tocoo())
        self.assertEqual((first.analysis.n, first.analysis.matrix_entries), (2, 3))
        self.assertEqual((first.report().inertia, first.report().singular_row), ((1, 1, 0), None))
        self.assertEqual(second.report().reused, "factor")
        x, report = first.solve_with_report([8, 5.5], bounds=True)
        self.assertEqual(report.verdict, "solved")
        self.assertLess(report.backward_error, 1e-14)
        self.assertLessEqual(np.abs(x - [1, 2]).max() / 2, report.forward_errors[0])
        self.assertEqual(first.solve_with_report([8, 5.5], check=False)[1].verdict, "unchecked")

    def test_options_reach_the_daemon(self):
        a, b = laplacian(12), np.ones(144)
        options = {"ordering": "metis", "changing": [3, 4], "threads": 1}
        with factord.factorized(a, pivoting="static", threshold=0.1, **options) as solve:
            assert_solves(a, solve(b, extended_residual=True), b)
            self.assertEqual(solve.analysis.ordering, "metis")
        # With memory to spare, the factorization does not wait for its writes.
        with factord.factorized(laplacian(20, 3), out_of_core=True):
            wait_until(lambda: factord.default_client().status().disk_used_bytes > 0)
        assert_solves(a, factord.spsolve(a, b, mixed_precision=True), b)

    def test_queries(self):
        for dtype in (np.float64, np.complex128):
            a = random_matrix(15, dtype)
            solve, inverse = factord.factorized(a), np.linalg.inv(a.toarray())
            np.testing.assert_allclose(solve.slogdet(), tuple(np.linalg.slogdet(a.toarray())))
            np.testing.assert_allclose(solve.inverse_diagonal(), inverse.diagonal())
            self.assertTrue(0.3 < solve.condest() / abs(np.linalg.cond(a.toarray(), 1)) < 1.001)
            operator = solve.inverse_operator()
            np.testing.assert_allclose(operator.H @ np.eye(15), inverse.conj().T, atol=1e-14)
            np.testing.assert_allclose(operator @ np.ones(15), inverse.sum(axis=1))


class Failing(Case):
    def test_singular_matrices_are_never_answered(self):
        a = sp.csr_matrix([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
        for b, consistent in (([1, 0, 0], False), ([1, 0, -1], True)):
            with self.assertRaises(factord.SingularMatrixError) as caught:
                factord.spsolve(a, b)
            error = pickle.loads(pickle.dumps(caught.exception))
            self.assertEqual(error.factor_report.inertia, (2, 0, 1))
            self.assertEqual(error.solve_report.consistent, consistent)
        np.testing.assert_allclose(a @ error.solution, b, atol=1e-14)
        for matrix in (a, sp.csr_matrix((3, 3)), [[2, 4], [1, 2]]):
            self.assertRaises(np.linalg.LinAlgError, factord.factorized, matrix)

    def test_an_overflow_is_inaccurate(self):
        self.assertRaises(factord.InaccurateError, factord.spsolve, [[1e-200]], [1e200])

    def test_a_wrong_assumption(self):
        with self.assertRaises(factord.NotPositiveDefiniteError):
            factord.spsolve([[1, 3], [3, 1]], [4, 4], assume_a="pos")
        with self.assertRaisesRegex(ValueError, r"not symmetric: A\[0, 1\] is 3"):
            factord.spsolve([[1, 3], [0, 1]], [4, 4], assume_a="sym")

    def test_bad_input_is_named_and_the_factor_stays_usable(self):
        a = sp.csr_matrix([[4.0, 0], [2, 3]])
        outside = a.copy()
        outside.indices[0] = 1 << 30
        solve = factord.factorized(a)
        for kind, words, call in (
            (ValueError, "square", lambda: factord.factorized(np.ones((2, 3)))),
            (ValueError, "two dimensions", lambda: factord.factorized([1, 2])),
            (ValueError, "ind", lambda: factord.factorized(outside)),
            (ValueError, "'amd'", lambda: factord.factorized(a, ordering="colamd")),
            (TypeError, "permc_spec", lambda: factord.spsolve(a, [1, 2], permc_spec="COLAMD")),
            (TypeError, "precision", lambda: factord.factorized(a.astype(np.longdouble))),
            (TypeError, "numbers", lambda: solve(["a", "b"])),
            (ValueError, "2 rows", lambda: solve([1, 2, 3])),
            (ValueError, "finite", lambda: solve([1, np.nan])),
            (ValueError, "trans", lambda: solve([1, 2], "C")),
            (ValueError, "timeout", lambda: solve([1, 2], timeout=0)),
            (ValueError, "finite", lambda: solve.refactor(a * np.inf)),
            (ValueError, "pattern", lambda: solve.update([0], [1], [1])),
            (ValueError, "shapes", lambda: solve.update([0, 1], [0, 1], [1, 2, 3])),
            (TypeError, "integers", lambda: solve.update([0.5], [0], [1])),
            (TypeError, "complex", lambda: solve.update([0], [0], [1j])),
            (ValueError, "columns", lambda: solve.update_low_rank(np.eye(2), [1, 0])),
            (TypeError, "pickled", lambda: pickle.dumps(solve)),
        ):
            with self.subTest(words):
                self.assertRaisesRegex(kind, words, call)
                np.testing.assert_allclose(solve([4, 8]), [1, 2])
        solve.close()
        self.assertRaisesRegex(factord.StateError, "closed", solve, [4, 8])


class Updating(Case):
    def test_random_histories(self):
        for seed, (dtype, structure) in enumerate(itertools.product(TYPES, ("gen", "her"))):
            a, b = random_matrix(25, dtype, structure, seed), random_array((25,), dtype)
            solve, entries, a = factord.factorized(a), a.tocoo(), a.toarray()
            chosen = np.random.default_rng(seed).integers(entries.nnz, size=4)
            for k, method in zip(chosen, ("auto", "paths", "low_rank", "full"), strict=True):
                i, j = entries.row[k], entries.col[k]
                rows, columns = ([i, j], [j, i]) if structure == "her" and i != j else ([i], [j])
                values = a[rows, columns] * 0.25
                solve.update(rows, columns, values, add=True, method=method)
                a[rows, columns] += values
                with self.subTest(seed=seed, method=method):
                    assert_solves(a, solve(b), b)
            a[3, 3] = 50
            solve.update(3, 3, 50)
            assert_solves(a, solve(b), b)

    def test_low_rank(self):
        a, b = laplacian(4).astype(complex).toarray(), np.arange(16.0)
        solve = factord.factorized(a, assume_a="gen")
        u, v = np.zeros((2, 16, 2), complex)
        u[[0, 1, 5], [0, 0, 1]], v[[0, 1, 6], [0, 0, 1]] = (1, 2j, 3), (1j, 1, 2)
        solve.update_low_rank(u, sp.coo_matrix(v))
        solve.update_low_rank(u[:, 0], v[:, 0], conjugate=True)
        assert_solves(a + u @ v.T + np.outer(u[:, 0], v[:, 0].conj()), solve(b), b)

    def test_a_symmetric_factor_refuses_unsymmetric_changes(self):
        a = np.array([[2.0, 1], [1, 2]])
        solve = factord.factorized(a)
        self.assertRaisesRegex(ValueError, "change both", solve.update, [0], [1], [5])
        self.assertRaises(ValueError, solve.update, [0, 1], [1, 0], [5, 6])
        self.assertRaises(ValueError, solve.update, [0, 0, 1], [1, 1, 0], [1, 1, 1], add=True)
        self.assertRaises(ValueError, solve.update_low_rank, [1, 0], [0, 1])
        assert_solves(a, solve([1, 2]), [1, 2])

    def test_refactoring_takes_any_matrix(self):
        a = laplacian(5)
        solve = factord.factorized(a)
        a.data *= 2
        unsymmetric = a + sp.triu(a, 1)
        for matrix in (a, unsymmetric, 3 * unsymmetric, random_matrix(7, np.complex64)):
            solve.refactor(matrix)
            b = np.ones(matrix.shape[0])
            assert_solves(matrix, solve(b), b)

    def test_through_a_singular_matrix(self):
        solve = factord.factorized([[3, 4], [1, 2]])
        self.assertRaises(factord.SingularMatrixError, solve.update, 0, 0, 2)
        self.assertRaises(factord.SingularMatrixError, solve, [7, 4])
        self.assertEqual(solve.report().rank, 1)
        solve.refactor([[3, 4], [1, 3]])
        np.testing.assert_allclose(solve([7, 4]), [1, 1])

    def test_a_failed_refactorization_keeps_the_old_matrix(self):
        solve = factord.factorized([[2, 1], [1, 2]], assume_a="pos")
        self.assertRaises(factord.NotPositiveDefiniteError, solve.refactor, [[1, 3], [3, 1]])
        np.testing.assert_allclose(solve([3, 3]), [1, 1])

    def test_named_factors_outlive_their_daemon(self):
        store, name = self.folder(), "../flügel 1"
        a, b = random_matrix(10, np.complex64), np.ones(10)
        with factord.Client(store=store) as client:
            client.factorized(a).save(name)
            client.load(name).update(0, 0, 9, name=name)
        a[0, 0] = 9
        client = self.client(store=store)
        self.assertEqual(
            [(x.name, x.n, x.precision) for x in client.stored()], [(name, 10, "single")]
        )
        solve = client.load(name)
        client.remove(name)
        assert_solves(a, solve(b), b)
        self.assertRaises(factord.NotFoundError, client.load, name)
        solve.refactor(2 * a)
        assert_solves(2 * a, solve(b), b)
