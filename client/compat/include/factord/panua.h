/* The routines of libfactord_panua.so, which stands in for Panua's PARDISO. docs/panua.md is its
 * manual. Programs may keep their own declarations instead.
 *
 * Indices count from 1. Values are double, or pairs of double for the complex matrix types. Each
 * routine but those for MPI also has a name that ends in _d and one that ends in _z. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

/* Zeroes the 64 pointers of `pt`, and sets the 64 entries of `iparm` and of `dparm` to their
 * defaults, but for IPARM(3). `solver` 1 is the iterative solver. */
void pardisoinit(void* pt, const int* mtype, const int* solver, int* iparm, double* dparm,
                 int* error);

/* Only phase -22 writes to `a`, and only with IPARM(37) = 1 to `ia` and `ja`. */
void pardiso(void* pt, const int* maxfct, const int* mnum, const int* mtype, const int* phase,
             const int* n, void* a, int* ia, int* ja, int* perm, const int* nrhs, int* iparm,
             const int* msglvl, void* b, void* x, int* error, double* dparm);

/* The Schur complement by rows: IPARM(39) values and columns, and IPARM(38) + 1 row pointers. */
void pardiso_get_schur(void* pt, const int* maxfct, const int* mnum, const int* mtype, void* values,
                       int* row_starts, int* columns);

/* y = A x, and the 2-norms of b and of b - y. */
void pardiso_residual(const int* mtype, const int* n, const void* a, const int* ia, const int* ja,
                      const void* b, const void* x, void* y, double* norm_b, double* norm_residual);

/* These set `error` to -1 for bad input, and name the fault on standard error. */
void pardiso_chkmatrix(const int* mtype, const int* n, const void* a, const int* ia, const int* ja,
                       int* error);
void pardiso_chkmatrix_z(const int* mtype, const int* n, const void* a, const int* ia,
                         const int* ja, int* error);
void pardiso_chkvec(const int* n, const int* nrhs, const void* b, int* error);
void pardiso_chkvec_z(const int* n, const int* nrhs, const void* b, int* error);
/* Both checks, and then the ranges of the magnitudes on standard output. */
void pardiso_printstats(const int* mtype, const int* n, const void* a, const int* ia, const int* ja,
                        const int* nrhs, const void* b, int* error);
void pardiso_printstats_z(const int* mtype, const int* n, const void* a, const int* ia,
                          const int* ja, const int* nrhs, const void* b, int* error);

/* For a program that runs under Open MPI. All ranks of the communicator call an init routine with
 * a `pt` of their own, and at the end pardiso_mpi_finalize, which also releases rank 0's `pt`. In
 * between, each call of pardiso on rank 0 goes with one of pardiso_mpi_worker on every other rank,
 * which gives the same `error`. `communicator` is an MPI_Comm in the first, and Fortran's integer
 * in the second. */
void pardiso_mpi_init_c(void* pt, void* communicator, int* error);
void pardiso_mpi_init(void* pt, int* communicator, int* error);
void pardiso_mpi_worker(void* pt, int* error);
void pardiso_mpi_finalize(void* pt, int* error);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif
