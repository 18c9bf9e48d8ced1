// Turns tests/bench's MUMPS worker into one that runs under mpirun. The linker sends its main and
// its calls of MUMPS here: rank 0 runs the trial, and tells the others each job before it starts.
// Only real matrices are served.
#include <dmumps_c.h>
#include <mpi.h>

#include <algorithm>

namespace {

// The job, and the fields that every rank must set for it.
struct Order {
  int job;
  int symmetry;
  int communicator;
};

constexpr int kNoMoreJobs = 0;

void Share(Order& order) { MPI_Bcast(&order, sizeof order, MPI_BYTE, 0, MPI_COMM_WORLD); }

}  // namespace

extern "C" {

int __real_main(int argc, char** argv);
void __real_dmumps_c(DMUMPS_STRUC_C* state);

void __wrap_dmumps_c(DMUMPS_STRUC_C* state) {
  Order order = {state->job, state->sym, state->comm_fortran};
  Share(order);
  __real_dmumps_c(state);
}

int __wrap_main(int argc, char** argv) {
  int rank = 0;
  int granted = 0;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &granted);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  int status = 0;
  Order order = {kNoMoreJobs, 0, 0};
  if (rank == 0) {
    status = __real_main(argc, argv);
    Share(order);
  } else {
    DMUMPS_STRUC_C state{};
    state.par = 1;
    for (Share(order); order.job != kNoMoreJobs; Share(order)) {
      state.job = order.job;
      state.sym = order.symmetry;
      state.comm_fortran = order.communicator;
      __real_dmumps_c(&state);
      std::fill_n(state.icntl, 4, 0);  // No output.
    }
  }
  MPI_Finalize();
  return status;
}

}  // extern "C"
