"""A daemon under mpirun, against a plain one and against SciPy."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204, ANN206, E402

import functools
import os
import shutil
import signal
import sys
import tempfile
import time
import unittest
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from job import PATIENCE, Job, has_namespaces, mpirun, namespaces

sys.path.append(str(Path(__file__).parents[1] / "compat"))
import caller

SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)
# Even a small matrix takes all ranks, and has fronts of many tiles.
EAGER = {"FACTORD_RANK_WORK": "0", "OMP_WAIT_POLICY": "passive"}
SMALL_TILES = ("--tile-size", 24)
# mpirun then lets the other ranks live when one has died.
TOLERANT = ("--enable-recovery",)


@functools.cache
def matrix(mtype, side=10):
    """On a cube. Unless it is definite, its diagonal is weak enough to delay pivots."""
    line = sp.diags([1.0, 1.0], [-1, 1], (side, side))
    edges = sp.kronsum(sp.kronsum(line, line), line).tocsr()
    random = np.random.default_rng(mtype % 100)
    edges.data = random.uniform(-1, 1, edges.nnz)
    if mtype in caller.COMPLEX:
        edges = edges * 1j + sp.csr_matrix((edges.data[::-1], edges.indices, edges.indptr))
    if mtype in caller.TRIANGULAR:
        edges = edges + (edges.T if mtype == 6 else edges.conj().T)
    n = side**3
    diagonal = np.full(n, 20.0) if mtype in (2, 4) else random.choice([1e-3, 3, -3], n)
    return (edges + sp.diags(diagonal)).tocsr()


@functools.cache
def files(mtype, side=10):
    """The matrix, and right-hand sides whose solutions are all 1 and all 2."""
    a = matrix(mtype, side)
    paths = FOLDER / f"a{mtype}-{side}.mtx", FOLDER / f"b{mtype}-{side}.mtx"
    scipy.io.mmwrite(paths[0], a, symmetry="general", precision=17)
    scipy.io.mmwrite(paths[1], a @ np.tile([1.0, 2.0], (a.shape[0], 1)), precision=17)
    return paths


def written(job, *arguments):
    """The report of a command, and the bytes of its result."""
    out = FOLDER / "out.mtx"
    out.unlink(missing_ok=True)
    return job.ask(*arguments, "--out", out), out.read_bytes()


def solve(job, mtype, *options, side=10):
    a, b = files(mtype, side)
    flags = ("--mtype", mtype, "--matching", "off", *SMALL_TILES)
    return written(job, "solve", a, "--rhs", b, *flags, *options)


def solve_named(job, name, mtype, side=10):
    return written(job, "solve", "--factor", name, "--rhs", files(mtype, side)[1])


def start(ranks, *flags, launcher=mpirun, options=(), **variables):
    command = launcher(ranks, *options) if ranks > 1 else []
    return Job(command, "--threads", 1, *flags, variables=EAGER | variables)


def setUpModule():
    global PLAIN
    PLAIN = start(1)
    unittest.addModuleCleanup(PLAIN.close)


@functools.cache
def expected(mtype, *options, side=10):
    report, bits = solve(PLAIN, mtype, *options, side=side)
    caller.assert_near(scipy.io.mmread(FOLDER / "out.mtx") / [1, 2], 1, 1e-3 if options else 1e-8)
    return report, bits


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Case(unittest.TestCase):
    def assert_solves(self, job, mtype, ranks, *options, side=10):
        report, bits = solve(job, mtype, *options, side=side)
        alone, right_bits = expected(mtype, side=side)
        self.assertEqual(report["ranks"], ranks)
        self.assertTrue(bits == right_bits, f"the bits of type {mtype} on {ranks} ranks")
        for key in ("rank", "inertia", "delayed_pivots"):
            self.assertEqual(report.get(key), alone.get(key))
        return report

    def assert_all_end(self, job):
        deadline = time.monotonic() + PATIENCE
        while any(map(is_running, job.pids)):
            self.assertLess(time.monotonic(), deadline, job.log())
            time.sleep(0.05)


class FourRanks(Case):
    @classmethod
    def setUpClass(cls):
        cls.job = cls.enterClassContext(start(4))

    def test_every_type_has_the_bits_of_one_rank(self):
        for mtype in caller.TYPES:
            self.assert_solves(self.job, mtype, 4)
        self.assertGreater(expected(-2)[0]["delayed_pivots"], 0)
        self.assertGreater(expected(11)[0]["delayed_pivots"], 0)

    def test_a_request_may_take_fewer_ranks(self):
        for ranks in (1, 2, 3):
            self.assert_solves(self.job, -2, ranks, "--ranks", ranks, side=6 + ranks)

    def test_options_and_queries_give_what_one_rank_gives(self):
        for mtype, options in (
            (11, ("--transpose", "--no-check")),
            (-2, ("--part", "forward")),
            (2, ("--mixed-precision",)),
            (2, ("--precision", "single")),
            (2, ("--components", "3,500:510")),
            (2, ("--schur", "991:1000")),
            (2, ("--multilevel",)),
        ):
            with self.subTest(options):
                self.assertTrue(
                    solve(self.job, mtype, *options)[1] == solve(PLAIN, mtype, *options)[1]
                )
        determinants = [
            solve(job, -2, "--determinant")[0]["determinant"] for job in (self.job, PLAIN)
        ]
        self.assertEqual(*determinants)
        inverses = [written(job, "inverse", files(2)[0], *SMALL_TILES) for job in (self.job, PLAIN)]
        self.assertTrue(inverses[0][1] == inverses[1][1])

    def test_slots_and_updates(self):
        a = matrix(11, 12)
        changed = a + sp.coo_matrix(([1.0], ([5], [5])), a.shape)
        b = np.ones(a.shape[0])
        results = []
        for job in (PLAIN, self.job):
            with caller.environment(FACTORD_ADDRESS=job.address):
                program = caller.Caller(caller.PANUA, a, 11)
                program.maxfct = 2
                program.do(12)
                program.mnum = 2
                program.load(2 * a)
                self.assertEqual(
                    "on 4 ranks" in caller.explanation(program, 22)[1], job is self.job
                )
                program.load(2 * changed)
                program.do(22)
                second = program.do(33, b)
                program.mnum = 1
                first = program.do(33, b)
                program[41] = 1
                program.load(changed)
                results.append([first, second, program.do(23, b)])
                del program
        for system, x in zip((a, 2 * changed, changed), results[1], strict=True):
            caller.assert_near(system @ x, b, 1e-9)
        np.testing.assert_array_equal(results[0][:2], results[1][:2])

    def test_a_failed_request_leaves_the_ranks_usable(self):
        report = self.job.ask("solve", files(-2)[0], "--mtype", 2, *SMALL_TILES, statuses=[2, 3])
        self.assertIn("positive definite", str(report))
        self.assert_solves(self.job, 2, 4, side=7)

    def test_clients_at_once(self):
        paths = [files(mtype, 9)[0] for mtype in (2, 4, 6, 11)]
        clients = [self.job.start("solve", path, *SMALL_TILES) for path in paths]
        for client in clients:
            output = client.communicate(timeout=PATIENCE)
            self.assertEqual(client.returncode, 0, output)

    def test_ranks_share_the_host_and_only_they_load_mpi(self):
        ranks = self.job.ranks()
        self.assertEqual([(r["rank"], r["state"]) for r in ranks], [(k, "up") for k in range(4)])
        whole = PLAIN.ask("status")["memory_limit_bytes"]
        self.assertEqual({rank["memory_limit_bytes"] for rank in ranks}, {whole // 4})
        self.assertIn("libmpi", Path(f"/proc/{self.job.pids[0]}/maps").read_text())
        self.assertNotIn("libmpi", Path(f"/proc/{PLAIN.pids[0]}/maps").read_text())

    def test_idle_ranks_do_not_spin(self):
        before = self.job.ranks()
        time.sleep(1)
        for first, second in zip(before, self.job.ranks(), strict=True):
            self.assertLess(second["cpu_seconds"] - first["cpu_seconds"], 0.1)


class Budgets(Case):
    def test_out_of_core(self):
        with start(2, "--memory", "10M") as job:
            report = self.assert_solves(job, 11, 2, side=20)
            self.assertGreater(report["spilled_bytes"], 0)
            for rank in job.ranks():
                self.assertLessEqual(rank["memory_peak_bytes"], 10 << 20)
                # The disk may be empty again, as the factor ended with its client.
                written_bytes = int(Path(f"/proc/{rank['pid']}/io").read_text().split()[3])
                self.assertGreater(written_bytes, report["spilled_bytes"] / 3)
            self.assertEqual(job.stop(), 0, job.log())

    def test_threads_outgrow_the_binding_that_nobody_asked_for(self):
        cpus = os.sched_getaffinity(0)
        with Job(mpirun(2), "--threads", len(cpus)) as job:
            for pid in job.pids:
                threads = Path(f"/proc/{pid}/task").iterdir()
                self.assertIn(cpus, [os.sched_getaffinity(int(path.name)) for path in threads])
            # A small matrix is not worth spreading.
            self.assert_solves(job, 2, 1)
            job.process.terminate()
            self.assert_all_end(job)

    def test_a_rank_that_cannot_start_is_named(self):
        with tempfile.TemporaryDirectory() as store:
            Path(store, "rank-1").touch()
            with self.assertRaisesRegex(RuntimeError, "rank 1 has failed.*rank-1"):
                start(2, "--store", store, options=TOLERANT)


class Persistence(Case):
    SIDE = 12

    def setUp(self):
        self.store = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def start(self, ranks, **keywords):
        return start(ranks, "--store", self.store, **keywords)

    def extents(self, rank):
        return list((self.store / f"rank-{rank}" / "extents").iterdir())

    def assert_named(self, job, condition, computed):
        """The factor is in this condition, and solves after so many factorizations."""
        (entry,) = job.ask("verify", "cube", statuses=[0, 4])["entries"]
        self.assertEqual(entry["condition"], condition, entry)
        bits = solve_named(job, "cube", -2, self.SIDE)[1]
        self.assertTrue(bits == expected(-2, side=self.SIDE)[1])
        if computed is not None:
            self.assertEqual(job.ask("status")["factor_misses"], computed)
        self.assertEqual(job.ask("verify", "cube")["entries"][0]["condition"], "intact")

    def test_a_named_factor_outlives_a_dead_rank_and_damage(self):
        with self.start(3, options=TOLERANT) as job:
            self.assert_solves(job, -2, 3, "--name", "cube", side=self.SIDE)
            # The request is then sure to be waiting for the rank when that dies.
            os.kill(job.pids[2], signal.SIGSTOP)
            with job.start("solve", files(11)[0], *SMALL_TILES) as client:
                time.sleep(0.5)
                os.kill(job.pids[2], signal.SIGKILL)
                client.communicate(timeout=PATIENCE)
            self.assertEqual(client.returncode, 4)
            self.assert_all_end(job)
            self.assertIn("rank 2 has ended", job.log())
        with self.start(3) as job:
            self.assert_named(job, "intact", 0)
        for path in self.extents(1):
            path.write_bytes(bytes(path.stat().st_size))
        with self.start(3) as job:
            self.assert_named(job, "repairable", None)
        shutil.rmtree(self.store / "rank-2")
        with self.start(3) as job:
            self.assert_named(job, "repairable", 1)
            self.assertTrue(self.extents(1) and self.extents(2))
            job.ask("remove", "cube")
        self.assertEqual(self.extents(1) + self.extents(2), [])

    def test_fewer_ranks_rebuild_and_leftovers_are_removed(self):
        with self.start(3) as job:
            self.assert_solves(job, 2, 3, "--name", "cube", side=self.SIDE)
            # The first factor stays, without a name.
            self.assert_solves(job, -2, 3, "--name", "cube", side=self.SIDE)
            self.assertEqual({e["condition"] for e in job.ask("verify")["entries"]}, {"intact"})
        for ranks in (2, 1):
            with self.start(ranks) as job:
                self.assert_named(job, "repairable", 1)
        before = len(self.extents(1))
        with self.start(2) as job:
            self.assert_named(job, "intact", 0)
            self.assertLess(len(self.extents(1)), before)


@unittest.skipUnless(has_namespaces(), "network namespaces cannot be made here")
class SeparateHosts(Case):
    def test_over_tcp_until_a_host_falls_silent(self):
        with start(3, launcher=namespaces, options=TOLERANT, FACTORD_RANK_TIMEOUT="3") as job:
            self.assertEqual(len({rank["host"] for rank in job.ranks()}), 3)
            self.assert_solves(job, -2, 3)
            os.kill(job.pids[1], signal.SIGSTOP)
            try:
                report = job.ask("solve", files(11)[0], *SMALL_TILES, statuses=[4])
            finally:
                os.kill(job.pids[1], signal.SIGKILL)
            self.assertIn("rank 1 has been silent", report["error"])
            self.assert_all_end(job)


if __name__ == "__main__":
    unittest.main()
