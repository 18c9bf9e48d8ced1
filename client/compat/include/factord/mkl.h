/* The routines of libfactord_mkl.so, which stands in for MKL's PARDISO with 32-bit integers.
 * docs/pardiso.md is its manual. Programs may keep using MKL's own header instead. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

/* Zeroes the 64 pointers of `pt`, and sets the 64 entries of `iparm` to their defaults. */
__attribute__((visibility("default"))) void pardisoinit(void* pt, const int* mtype, int* iparm);

__attribute__((visibility("default"))) void pardiso(void* pt, const int* maxfct, const int* mnum,
                                                    const int* mtype, const int* phase,
                                                    const int* n, const void* a, const int* ia,
                                                    const int* ja, int* perm, const int* nrhs,
                                                    int* iparm, const int* msglvl, void* b, void* x,
                                                    int* error);

#ifdef __cplusplus
}
#endif
