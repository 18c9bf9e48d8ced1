/* A program that factors on its own MPI ranks through the Panua dialect. Rank 0 holds the matrix
 * and calls pardiso; for each such call, every other rank calls pardiso_mpi_worker once. */
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "factord/panua.h"

enum { kSide = 18, kOrder = kSide * kSide * kSide };

static int ia[kOrder + 1], ja[4 * kOrder];
static double a[4 * kOrder], b[kOrder], x[kOrder], alone[kOrder];

static void Check(int holds, const char* what) {
  if (holds) return;
  fprintf(stderr, "failed: %s\n", what);
  MPI_Abort(MPI_COMM_WORLD, 1);
}

static double Expected(int row) { return 1 + row % 7; }

/* The upper triangle of a shifted Laplacian on a cube, which is indefinite. */
static void MakeSystem(void) {
  int count = 0;
  for (int row = 0; row < kOrder; ++row) {
    ia[row] = count + 1;
    ja[count] = row + 1;
    a[count] = 5.65;
    b[row] += a[count++] * Expected(row);
    for (int step = 1; step < kOrder; step *= kSide) {
      if (row / step % kSide == kSide - 1) continue;
      ja[count] = row + step + 1;
      a[count++] = -1;
      b[row] -= Expected(row + step);
      b[row + step] -= Expected(row);
    }
  }
  ia[kOrder] = count + 1;
}

struct Solver {
  void* pt[64];
  int iparm[64];
  double dparm[64];
};

static const int kOne = 1, kType = -2, kN = kOrder;

static void Initialize(struct Solver* solver) {
  const int direct = 0;
  int error = 0;
  memset(solver, 0, sizeof *solver);
  pardisoinit(solver->pt, &kType, &direct, solver->iparm, solver->dparm, &error);
  solver->iparm[3 - 1] = 1;
}

static int Run(struct Solver* solver, int phase, double* solution) {
  int error = 0;
  pardiso(solver->pt, &kOne, &kOne, &kType, &phase, &kN, a, ia, ja, NULL, &kOne, solver->iparm,
          &kOne, b, solution, &error, solver->dparm);
  return error;
}

/* One call, on all ranks. Each returns the error of rank 0. */
static int RunOnAll(struct Solver* solver, int phase, MPI_Comm ranks) {
  int rank = 0;
  int error = 0;
  MPI_Comm_rank(ranks, &rank);
  if (rank == 0) {
    error = Run(solver, phase, x);
  } else {
    pardiso_mpi_worker(solver->pt, &error);
  }
  /* Between calls, MPI is the program's. */
  MPI_Barrier(ranks);
  return error;
}

static void SolveOn(MPI_Comm ranks, int nodes) {
  int rank = 0;
  int size = 0;
  int error = 0;
  MPI_Comm_rank(ranks, &rank);
  MPI_Comm_size(ranks, &size);
  struct Solver solver;
  /* A worker's handle may hold anything. */
  memset(&solver, 0x5a, sizeof solver);
  if (rank == 0) Initialize(&solver);
  pardiso_mpi_init_c(solver.pt, ranks, &error);
  Check(error == 0, "pardiso_mpi_init_c");

  solver.iparm[51 - 1] = 1;
  solver.iparm[52 - 1] = size + 1;
  Check(RunOnAll(&solver, 11, ranks) == -1, "more nodes than ranks are refused");
  solver.iparm[52 - 1] = nodes;
  memset(x, 0, sizeof x);
  for (int phase = 11; phase <= 33; phase += 11) {
    Check(RunOnAll(&solver, phase, ranks) == 0, "a phase");
  }
  for (int row = 0; row < kOrder && rank == 0; ++row) {
    Check(fabs(x[row] - Expected(row)) < 1e-8, "the solution");
    Check(x[row] == alone[row], "the bits of one rank");
  }
  Check(RunOnAll(&solver, -1, ranks) == 0, "the release");
  pardiso_mpi_finalize(solver.pt, &error);
  Check(error == 0, "pardiso_mpi_finalize");
}

/* A handle that outlives its ranks gives errors, and can be released. */
static void FinalizeEarly(int rank, int size) {
  struct Solver solver;
  int error = 0;
  Initialize(&solver);
  solver.iparm[51 - 1] = 1;
  solver.iparm[52 - 1] = size;
  pardiso_mpi_init_c(solver.pt, MPI_COMM_WORLD, &error);
  Check(RunOnAll(&solver, 12, MPI_COMM_WORLD) == 0, "phase 12");
  if (rank > 0) {
    pardiso_mpi_worker(solver.pt, &error);
    Check(error == -5, "a worker that waits for a call which never comes");
  }
  pardiso_mpi_finalize(solver.pt, &error);
  Check(error == 0, "pardiso_mpi_finalize");
  if (rank > 0) return;
  Check(Run(&solver, 33, x) == -1, "a solve without its ranks");
  Check(Run(&solver, -1, x) == 0, "a late release");
}

int main(int argc, char** argv) {
  int rank = 0;
  int size = 0;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  if (rank == 0) {
    struct Solver solver;
    MakeSystem();
    Initialize(&solver);
    Check(Run(&solver, 11, alone) == 0 && Run(&solver, 23, alone) == 0, "one rank");
    Check(Run(&solver, -1, alone) == 0, "its release");
  }
  SolveOn(MPI_COMM_WORLD, size);
  SolveOn(MPI_COMM_WORLD, size - 1);

  MPI_Comm pair = MPI_COMM_NULL;
  MPI_Comm_split(MPI_COMM_WORLD, rank < 2 ? 0 : MPI_UNDEFINED, rank, &pair);
  if (pair != MPI_COMM_NULL) SolveOn(pair, 2);
  FinalizeEarly(rank, size);
  MPI_Finalize();
  return 0;
}
