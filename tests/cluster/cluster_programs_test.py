"""Programs that run under mpirun themselves: the network's check, and users of Panua's dialect."""

# mypy: ignore-errors
# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN202, ANN204

import os
import re
import shutil
import subprocess
import tempfile
import unittest

from job import BUILD, HERE, MPI_MODULE, PATIENCE, environment, mpirun


class Programs(unittest.TestCase):
    def output(self, *command, status=0, **variables):
        done = subprocess.run(
            list(map(str, command)),
            env=environment(variables),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done.stdout + done.stderr

    def ranks_of_factors(self, *command):
        return [int(count) for count in re.findall(r"lies on (\d+) ranks", self.output(*command))]

    def test_messages_of_all_sizes(self):
        # Without a single copy, each piece needs both ends many times.
        for options in ((), ("--mca", "btl_vader_single_copy_mechanism", "none")):
            self.output(*mpirun(3, *options), BUILD / "tests" / "network_check", MPI_MODULE)

    def test_panua_in_c(self):
        found = self.ranks_of_factors(*mpirun(3), BUILD / "tests" / "panua_ranks")
        self.assertEqual(found, [3, 2, 2, 3])

    @unittest.skipUnless(shutil.which("gfortran") and shutil.which("mpifort"), "needs gfortran")
    def test_panua_in_fortran(self):
        libraries = BUILD / "lib"
        runtime = os.environ.get("FACTORD_SANITIZER_RUNTIME")
        preload = ("-x", f"LD_PRELOAD={runtime}") if runtime else ()
        with tempfile.TemporaryDirectory() as folder:
            link = (f"-L{libraries}", "-lpardiso", f"-Wl,-rpath,{libraries}")
            self.output("mpifort", HERE / "panua_ranks.f90", *link, "-o", f"{folder}/program")
            self.assertEqual(self.ranks_of_factors(*mpirun(2, *preload), f"{folder}/program"), [2])

    def test_bad_settings_are_named(self):
        daemon = (BUILD / "bin" / "factord", "--listen", "unix:/nonexistent/socket")
        for name, value in (("FACTORD_MPI", "yes"), ("FACTORD_RANK_TIMEOUT", "soon")):
            text = self.output(*daemon, status=2, OMPI_COMM_WORLD_SIZE="2", **{name: value})
            self.assertIn(name, text)

    def test_tasks_that_mpi_has_not_joined_are_refused(self):
        daemon = (BUILD / "bin" / "factord", "--listen", "unix:/nonexistent/socket")
        self.assertIn("--mpi=pmix", self.output(*daemon, status=4, SLURM_STEP_NUM_TASKS="2"))


if __name__ == "__main__":
    unittest.main()
