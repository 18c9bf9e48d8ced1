"""Private daemons, threads, forks and interruptions."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204, ANN206

import concurrent.futures
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import factord
import numpy as np
from systems import Case, assert_solves, in_child, laplacian, wait_until


def folder_of(address):
    return Path(address.removeprefix("unix:")).parent


def daemon_of(address):
    """The daemon's process, whose arguments hold its unique address."""
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "cmdline").read_bytes().split(b"\0")[2:3] == [address.encode()]:
                return int(process.name)
        except OSError:
            continue
    return None


class PrivateDaemons(Case):
    def start_interpreter(self, code):
        prelude = "import factord, os, sys; solve = factord.factorized([[2.0]])\n"
        code = prelude + code + "\nprint(factord.default_client().address, flush=True); input()"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        process = self.enterContext(subprocess.Popen([sys.executable, "-c", code], **pipes))
        address = process.stdout.readline().strip()
        self.assertIsNotNone(daemon_of(address))
        return process, address

    def test_it_is_gone_when_the_interpreter_has_exited_but_not_when_a_child_has(self):
        process, address = self.start_interpreter(
            "if os.fork() == 0: sys.exit(int(solve([4.0])[0] != 2))\n"
            "assert os.wait()[1] == 0 and solve([4.0]) == 2"
        )
        process.communicate("\n")
        self.assertEqual(process.returncode, 0)
        self.assertIsNone(daemon_of(address))
        self.assertFalse(folder_of(address).exists())

    def test_it_ends_with_a_killed_interpreter_whose_child_lives_on(self):
        process, address = self.start_interpreter("if os.fork() == 0: os.read(0, 1); os._exit(0)")
        process.kill()
        wait_until(lambda: not folder_of(address).exists())
        self.assertIsNone(daemon_of(address))

    def test_it_lasts_as_long_as_its_last_factor(self):
        client = factord.Client(memory="100M", threads=1)
        self.assertEqual(client.status().memory_limit_bytes, 100 << 20)
        address, solve = client.address, client.factorized([[2]])
        del client
        self.assertEqual(solve([4]), 2)
        del solve
        wait_until(lambda: not folder_of(address).exists())

    def test_the_default_one_is_replaced_if_it_dies(self):
        solve, client = factord.factorized([[2]]), factord.default_client()
        os.kill(daemon_of(client.address), signal.SIGKILL)
        wait_until(lambda: factord.default_client() is not client)
        self.assertRaisesRegex(factord.UnavailableError, "private daemon has ended", solve, [4])
        self.assertEqual(factord.spsolve([[2]], [4]), 2)

    def test_failures_to_start_say_why(self):
        self.assertRaisesRegex(factord.UnavailableError, "lots", factord.Client, memory="lots")
        with (
            mock.patch.dict(os.environ, FACTORD_DAEMON="", PATH=""),
            mock.patch("sys.prefix", "/x"),
        ):
            self.assertRaisesRegex(factord.UnavailableError, "factord-server", factord.Client)

    def test_an_unreachable_address_starts_none(self):
        with mock.patch.dict(os.environ, FACTORD_ADDRESS=f"unix:{self.folder()}/absent"):
            self.assertRaisesRegex(ConnectionError, "cannot reach", factord.spsolve, [[2]], [4])
            self.assertRaisesRegex(ValueError, "private daemon", factord.Client, memory="1G")
        self.assertRaisesRegex(ValueError, "address", factord.Client, token="x")
        self.assertRaisesRegex(ValueError, "HOST:PORT", factord.Client, "/run/socket")


class Sharing(Case):
    def test_threads_see_whole_matrices(self):
        a = laplacian(8)
        shared, b = factord.factorized(a), a @ np.ones(64)

        def work(k):
            np.testing.assert_allclose(factord.spsolve(k * a, b), 1 / k)
            if k % 3 == 0:
                shared.refactor(2 * a if k % 2 else a)
            x = shared(b)
            self.assertTrue(np.allclose(x, 1) or np.allclose(x, 0.5))

        with concurrent.futures.ThreadPoolExecutor(12) as pool:
            list(pool.map(work, range(1, 49)))

    def test_dropped_and_failed_factors_are_freed(self):
        client = self.client()
        for k in range(1, 4):
            client.factorized([[k]]).refactor(np.eye(2))
        self.assertRaises(factord.SingularMatrixError, client.factorized, [[0]])
        self.assertRaises(ValueError, client.factorized, [[np.nan]])
        self.assertEqual(client.status().handles, 0)

    def test_a_child_has_the_factors_as_they_were_at_the_fork(self):
        solve = factord.factorized([[2.0]])
        reader, writer = os.pipe()

        def work():
            os.read(reader, 1)
            assert solve([8]) == 4
            solve.update(0, 0, 8)
            in_child(lambda: np.testing.assert_equal(solve([8]), [1]))()
            b = np.ones((1, 150_000))
            np.testing.assert_equal(factord.spsolve([[4]], b), b / 4)

        finish = in_child(work)
        solve.update(0, 0, 4)
        os.write(writer, b"x")
        finish()
        self.assertEqual(solve([8]), 2)
        os.close(reader)
        os.close(writer)

    def test_forks_while_other_threads_solve(self):
        a, b = laplacian(6), np.ones(36)
        solve, done = factord.factorized(a), threading.Event()
        x = solve(b)
        assert_solves(a, x, b)

        def keep_solving():
            while not done.is_set():
                np.testing.assert_equal(solve(b), x)

        with concurrent.futures.ThreadPoolExecutor() as pool:
            busy = pool.submit(keep_solving)
            try:
                for _ in range(4):
                    in_child(lambda: np.testing.assert_equal(solve(b), x))()
            finally:
                done.set()
            busy.result()

    def test_a_deadline_and_ctrl_c_stop_the_work_and_keep_the_factors(self):
        client = self.client()
        watcher, solve, large = (
            self.client(client.address),
            client.factorized([[2]]),
            laplacian(50, 3),
        )
        self.assertRaises(TimeoutError, client.factorized, large, timeout=0.02)

        def interrupt():
            wait_until(lambda: watcher.status().running_requests > 0)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        self.addCleanup(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT))
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=interrupt).start()
        self.assertRaises(KeyboardInterrupt, client.factorized, large)
        self.assertEqual(solve([4]), 2)
        wait_until(lambda: watcher.status().running_requests == 0)

    def test_a_refusal_before_the_arrays_have_arrived(self):
        solve = self.client(memory="32M").factorized([[2]])
        self.assertRaises(factord.ResourceError, solve, np.zeros((1, 8 << 20)))
        self.assertEqual(solve([4]), 2)
