"""Inputs that have tripped the users of other solvers, and the duties of a guest in a process.

Each runs in both dialects unless it needs one's own settings.
"""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204

import ctypes
import os
import resource
import signal
import tempfile
import time
import traceback
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from caller import (
    LIBC,
    LIBRARIES,
    MKL,
    PANUA,
    Caller,
    assert_near,
    captured_output,
    environment,
    error_of,
    explanation,
    is_embedded,
    laplacian,
    own_daemon,
)


def sums(a):
    """The right-hand side whose solution is all ones."""
    return a @ np.ones(a.shape[0])


def in_child(work):
    """Forks, and returns the child's process number."""
    if child := os.fork():
        return child
    try:
        signal.alarm(120)
        work()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def exits_of(children):
    return [os.waitpid(child, 0)[1] for child in children]


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def solver_limited_by(flag, size, **variables):
    return environment(**variables) if is_embedded() else own_daemon(flag, size)


class BothDialects:
    def caller(self, a, mtype=11, iparm=None):
        return Caller(self.library, np.array(a, float) if isinstance(a, list) else a, mtype, iparm)

    def raw(self, mtype, ia, ja, a):
        caller = self.caller([[1]], mtype)
        caller.n, caller.a = len(ia) - 1, np.array(a, float)
        caller.ia, caller.ja = np.array(ia, np.int32), np.array(ja, np.int32)
        return caller

    def test_a_tiny_diagonal(self):
        a = sp.diags([1, 1e-9, 1], [-1, 0, 1], (200, 200))
        caller = self.caller(a)
        caller.iparm[:] = 0
        assert_near(caller.do(13, sums(a)), 1, 1e-10)

    def test_bad_scaling_by_rows_and_by_columns(self):
        a = np.array([[1e-8, 1, 0], [0, 1, 1e8], [1, 0, 1]])
        for caller in (self.caller(a), self.caller(a.T, 11, {12: 1})):
            x, b = caller.do(13, sums(a)), sums(a)
            self.assertLess((abs(b - a @ x) / (abs(a) @ abs(x) + abs(b))).max(), 1e-14)

    def test_a_cyclic_shift(self):
        b = np.arange(1.0, 101)
        assert_near(self.caller(np.roll(np.eye(100), 1, axis=1)).do(13, b), np.roll(b, 1))

    def test_a_singular_matrix_is_flagged_whether_consistent_or_not(self):
        caller = self.caller([[1, -1, 0], [-1, 2, -1], [0, -1, 1]], -2)
        self.assertEqual((caller.run(13, [1, 0, 0]), caller.inertia()), (-4, (2, 0)))
        self.assertEqual(caller.run(33, [1, 0, -1]), -4)
        assert_near(caller.x - caller.x[1], [1, 0, -1])

    def test_the_inertia_of_a_badly_scaled_matrix(self):
        caller = self.caller([[1e10, 0, 1], [0, 1e-10, 0], [1, 0, 0]], -2)
        self.assertEqual((caller.run(12), caller.inertia()), (0, (2, 1)))

    def test_a_regular_matrix_after_a_singular_one(self):
        caller = self.caller([[2, 4], [1, 2]])
        self.assertEqual(caller.run(12), -4)
        caller.a[:] = 3, 4, 1, 3
        assert_near(caller.do(23, [7, 4]), 1)

    def test_an_empty_row_is_named_only_when_asked(self):
        caller = self.raw(11, [1, 2, 2, 3], [1, 3], [5, 7])
        with captured_output() as output:
            error = caller.run(13, [1, 1, 1])
        self.assertEqual((error, output), (-4, [""]))
        if self.library is MKL:
            self.assertEqual(caller[30], 2)
        self.assertIn("row 2", explanation(caller, 22)[1])

    def test_unsorted_columns_are_left_as_they_are(self):
        caller = self.raw(11, [1, 3, 5], [2, 1, 2, 1], [1, 4, 3, 2])
        assert_near(caller.do(13, [6, 8]), [1, 2])
        self.assertEqual([*caller.ja, *caller.a, *caller.b], [2, 1, 2, 1, 1, 4, 3, 2, 6, 8])

    def test_an_empty_last_row_of_a_triangle(self):
        caller = self.raw(-2, [1, 2, 2], [2], [2])
        assert_near(caller.do(13, [4, 6]), [3, 2])
        self.assertEqual(caller.inertia(), (1, 1))

    def test_order_zero_and_needless_releases(self):
        caller = self.raw(11, [1], [], [])
        self.assertEqual([caller.run(phase) for phase in (0, -1, -1, 13, -1)], [0, 0, 0, -1, 0])

    def test_a_copy_of_a_released_handle_is_harmless(self):
        caller = self.caller([[2]])
        caller.do(12)
        copy = caller.pt.copy()
        caller.do(-1)
        caller.pt = copy
        self.assertEqual([caller.run(33, [1]), caller.run(-1)], [-1, 0])

    def test_an_indefinite_matrix_declared_definite(self):
        caller = self.caller([[1, 3], [3, 1]], 2)
        self.assertEqual(caller.run(13, [4, 4]), -4)
        whole = self.caller([[1, 3], [3, 1]])
        whole.pt, whole.mtype = caller.pt, 2
        self.assertEqual(whole.run(-1), 0)
        caller.mtype = -2
        assert_near(caller.do(13, [4, 4]), 1)

    def test_only_the_panua_library_has_ipopts_marker(self):
        for marker in ("pardiso_ipopt_newinterface", "pardiso_exist_parallel"):
            self.assertEqual(hasattr(self.library, marker), self.library is PANUA)
        assert_near(self.caller([[2]], -2).do(13, [4]), 2)

    def test_each_call_uses_its_own_values(self):
        caller = self.caller([[2, 0], [0, 4]])
        assert_near(caller.do(13, [2, 4]), 1)
        caller.a[0] = 8
        assert_near(caller.do(13, [2, 4]), [0.25, 1])
        caller.load(np.array([[2.0, 1], [1, 2]]))
        caller.do(11)
        caller.a[:] = 4, 1, 1, 4
        assert_near(caller.do(23, [5, 5]), 1)

    def test_delayed_pivots_grow_the_storage(self):
        b, unit = laplacian(30), sp.eye(900)
        caller = self.caller(sp.bmat([[unit, b], [b, -unit]]), -2, {11: 1, 13: 1})
        caller.do(11)
        a = sp.bmat([[1e-12 * unit, b], [b, -1e-12 * unit]])
        caller.load(a)
        assert_near(caller.do(23, sums(a)), 1, 1e-10)
        self.assertEqual(caller.inertia(), (900, 900))

    def test_a_count_beyond_32_bits(self):
        n = 70000
        arrow = sp.eye(n) * n + sp.coo_matrix((np.ones(n), (np.zeros(n), np.arange(n))), (n, n))
        forms = [(False, 2**31 - 1)] + [(True, 2450035000)] * (self.library is MKL)
        for wide, count in forms:
            caller = Caller(self.library, arrow, 2, {5: 1}, wide=wide)
            caller.perm[:] = np.arange(1, n + 1)
            caller.do(11)
            self.assertEqual(caller[18], count)

    def test_twelve_handles_out_of_core(self):
        a = laplacian(40)
        with environment(MKL_PARDISO_OOC_PATH=".", MKL_PARDISO_OOC_MAX_CORE_SIZE="8"):
            callers = [self.caller(k * a, 2, self.out_of_core) for k in range(1, 13)]
            for caller in callers:
                caller.do(12)
            for k in (*range(1, 13), *range(12, 0, -1)):
                assert_near(callers[k - 1].do(33, sums(a)), 1 / k, 1e-11)
        self.assertEqual(list(Path().iterdir()), [])

    def test_forked_children_solve_and_the_parent_goes_on(self):
        a = laplacian(100)
        caller = self.caller(a, 2)

        def solve():
            assert_near(caller.do(33, sums(a)), 1, 1e-10)
            assert_near(self.caller([[2]]).do(13, [2]), 1)
            caller.do(-1)

        assert_near(caller.do(13, sums(a)), 1, 1e-10)
        self.assertEqual(exits_of([in_child(solve) for _ in range(4)]), [0] * 4)
        solve()

    def test_threads_share_one_analysis_and_one_factor(self):
        a = laplacian(30)
        caller, b = self.caller(a, 2), sums(a)
        caller.maxfct = 9
        caller.do(11)
        values = caller.a

        def work(k):
            """Slots 1 to 8 are factored, and slot 9 is only used."""
            x, own = np.zeros(900), self.caller(min(k, 9) * a, 2)
            own.pt, own.maxfct = caller.pt, 9
            error = own.call(23 if k < 9 else 33, b, x, mnum=min(k, 9))
            own.pt = np.zeros(64, np.int64)
            return error, x.tobytes()

        caller.mnum, caller.a = 9, 9 * values
        caller.do(22)
        with ThreadPoolExecutor(16) as pool:
            together = list(pool.map(work, range(1, 17)))
        self.assertEqual(together, list(map(work, range(1, 17))))
        for k, (error, x) in enumerate(together, 1):
            self.assertEqual(error, 0)
            assert_near(np.frombuffer(x), 1 / min(k, 9))

    def test_the_same_bits_at_any_thread_count(self):
        a, b = laplacian(200), np.sin(np.arange(1, 40001))
        solutions = set()
        for threads in (1, 2, 8):
            with environment(OMP_NUM_THREADS="8", MKL_NUM_THREADS=str(threads)):
                solutions.add(self.caller(a, 2, {3: threads}).do(13, b).tobytes())
        self.assertEqual(len(solutions), 1)

    def test_the_process_is_left_as_it_was(self):
        def handlers():
            action = ctypes.create_string_buffer(256)
            found = [(LIBC.sigaction(n, None, action), action.raw[:8]) for n in range(1, 32)]
            return found, signal.pthread_sigmask(signal.SIG_BLOCK, [])

        LIBC.srand(5)
        expected = [LIBC.rand() for _ in range(2)]
        LIBC.srand(5)
        a, before, first = laplacian(60), handlers(), LIBC.rand()
        caller = self.caller(a, -2, {2: 3, 11: 1, 13: 1})
        inputs = [caller.a.copy(), caller.ia.copy(), caller.ja.copy(), caller.perm.copy(), sums(a)]
        with captured_output() as output:
            error = caller.run(13, sums(a))
        self.assertEqual((error, output, handlers()), (0, [""], before))
        self.assertEqual([first, LIBC.rand()], expected)
        now = (caller.a, caller.ia, caller.ja, caller.perm, caller.b)
        self.assertTrue(all(map(np.array_equal, inputs, now)))

    def test_an_empty_environment(self):
        def solve():
            address = os.environ["FACTORD_ADDRESS"]
            LIBC.clearenv()
            if address:
                os.putenv("FACTORD_ADDRESS", address)
            assert_near(self.caller([[2, 1], [1, 2]], 2).do(13, [3, 3]), 1)

        self.assertEqual(exits_of([in_child(solve)]), [0])

    def test_phase_1_starts_afresh_after_a_daemon_has_gone(self):
        caller = self.caller([[2]])
        with own_daemon():
            caller.do(12)
        self.assertEqual(caller.run(33, [4]), -5)
        assert_near(caller.do(13, [4]), 2)

    def test_an_unreachable_daemon_is_an_error(self):
        with environment(FACTORD_ADDRESS=f"unix:{Path.cwd()}/no-socket"):
            self.assertEqual(self.caller([[2]]).run(13, [4]), -5)


class Panua(BothDialects, unittest.TestCase):
    library = PANUA
    out_of_core = {50: 1}

    def test_the_inverse_and_the_determinant_of_a_second_difference(self):
        caller = self.caller([[2, -1, 0], [-1, 2, -1], [0, -1, 2]], 2, {33: 1})
        caller.do(12)
        caller.do(-22)
        assert_near([*caller.a, caller.dparm[32]], [0.75, 0.5, 1, 0.5, 0.75, np.log(4)])


class Mkl(BothDialects, unittest.TestCase):
    library = MKL
    out_of_core = {60: 2}

    @unittest.skipIf(os.environ.get("FACTORD_SANITIZED"), "a sanitizer holds freed memory back")
    def test_memory_stays_flat(self):
        a = laplacian(20)
        caller, b, resident = self.caller(a, 2), sums(a), []
        for count in (100, 900):
            for _ in range(count):
                caller.a[0] += 1
                caller.do(13, b)
            resident.append(resident_bytes())
        self.assertLess(resident[1] - resident[0], 4 << 20)

    def test_the_factors_of_dead_clients_are_freed(self):
        def handles():
            class Status(ctypes.Structure):
                _fields_ = [("size", ctypes.c_size_t), ("skipped", ctypes.c_char * 56)]
                _fields_ += [("handles", ctypes.c_int64)]

            status = Status(ctypes.sizeof(Status))
            self.assertEqual(native.factord_get_status(client, None, ctypes.byref(status)), 0)
            return status.handles

        def die_unreleased():
            caller = self.caller(laplacian(10), 2)
            caller.do(12)
            os._exit(0)

        native, client = ctypes.CDLL(str(LIBRARIES / "libfactord_client.so")), ctypes.c_void_p()
        self.assertEqual(native.factord_connect(None, ctypes.byref(client)), 0)
        self.addCleanup(native.factord_disconnect, client)
        before = handles()
        self.assertEqual(exits_of([in_child(die_unreleased) for _ in range(10)]), [0] * 10)
        deadline = time.monotonic() + 60
        while handles() > before and time.monotonic() < deadline:
            time.sleep(0.01)
        self.assertLessEqual(handles(), before)

    def test_too_little_memory_and_then_a_small_job(self):
        with solver_limited_by("--memory", "50M", FACTORD_MEMORY="50M"):
            caller = self.caller(laplacian(1000), 2)
            error, text = explanation(caller, 12)
            self.assertEqual(error, -2)
            self.assertRegex(text, r"\d+(\.\d+)? (bytes|MiB)")
            caller.load(np.array([[2.0]]))
            assert_near(caller.do(13, [4]), 2)

    def test_a_missing_and_a_full_scratch_folder(self):
        def fill_up():
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
            with environment(MKL_PARDISO_OOC_PATH=folder, MKL_PARDISO_OOC_MAX_CORE_SIZE="24"):
                error, text = explanation(self.caller(a, 11, {60: 2}), 13, sums(a))
            self.assertEqual(error, -11, text)
            self.assertIn(folder, text)

        a, folder = laplacian(200), self.enterContext(tempfile.TemporaryDirectory())
        with environment(MKL_PARDISO_OOC_PATH=f"{folder}/missing"):
            error, text = explanation(self.caller(a, 2, {60: 2}), 13, sums(a))
        self.assertEqual(error, -10)
        self.assertIn(f"{folder}/missing: No such file", text)
        if is_embedded():
            self.assertEqual(exits_of([in_child(fill_up)]), [0])
        else:
            with own_daemon("--disk", "1M", "--scratch", folder):
                fill = explanation(self.caller(a, 11, {60: 2}), 13, sums(a))
            self.assertEqual(fill[0], -11, fill)
        self.assertEqual(list(Path(folder).iterdir()), [])

    def test_other_processes_restore_a_stored_factor(self):
        a, folder = laplacian(100), os.fsencode(self.enterContext(tempfile.TemporaryDirectory()))

        def store():
            caller = self.caller(a, 2)
            caller.do(12)
            self.assertEqual(error_of(MKL.pardiso_handle_store, caller.pt, folder), 0)

        def restore():
            caller = self.caller(a, 2)
            caller.a = np.zeros(1)
            self.assertEqual(error_of(MKL.pardiso_handle_restore, caller.pt, folder), 0)
            assert_near(caller.do(33, sums(a)), 1, 1e-10)

        self.assertEqual(exits_of([in_child(store)]), [0])
        self.assertEqual(exits_of([in_child(restore) for _ in range(4)]), [0] * 4)

    def test_many_right_hand_sides(self):
        a, scales = laplacian(50), np.arange(1.0, 257)
        assert_near(self.caller(a, 2).do(13, np.outer(sums(a), scales)) / scales, 1, 1e-11)


if __name__ == "__main__":
    unittest.main()
