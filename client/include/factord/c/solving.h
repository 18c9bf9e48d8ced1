/* Analysis, factorization and solve. Include factord/factord.h. */
#pragma once

#include "factord/c/clients.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Analysis ---- */

enum {
  FACTORD_ORDERING_AUTO = 0,
  FACTORD_ORDERING_AMD = 1,
  FACTORD_ORDERING_METIS = 2,
  FACTORD_ORDERING_GIVEN = 3,
  FACTORD_ORDERING_DISSECTION = 4 /* factord's own nested dissection. */
};
enum { FACTORD_MATCHING_AUTO = 0, FACTORD_MATCHING_ON = 1, FACTORD_MATCHING_OFF = 2 };

enum { FACTORD_METIS_RANDOM = 1, FACTORD_METIS_SORTED_HEAVY_EDGE = 2 };
enum { FACTORD_METIS_EDGE = 1, FACTORD_METIS_NODE = 2 };
enum { FACTORD_METIS_ONE_SIDED = 1, FACTORD_METIS_TWO_SIDED = 2 };

/* Controls of FACTORD_ORDERING_METIS. Zero leaves each to METIS. */
typedef struct factord_metis_options {
  size_t size;
  int32_t coarsening; /* FACTORD_METIS_RANDOM or _SORTED_HEAVY_EDGE */
  int32_t first_cut;  /* FACTORD_METIS_EDGE or _NODE */
  int32_t refinement; /* FACTORD_METIS_ONE_SIDED or _TWO_SIDED */
  int32_t sequential; /* Non-zero gives METIS the whole graph, on one thread. */
  int32_t compress;   /* Non-zero has METIS look for alike vertices too. */
  int32_t components; /* Non-zero orders connected components apart. */
  int32_t prune;      /* Vertices with more than prune / 10 times the mean degree go last. */
  int32_t separators; /* Tried for each cut. */
  int32_t passes;     /* Of refinement at each level. */
  int32_t imbalance;  /* In thousandths: how far the larger side of a cut may exceed half. */
  int64_t seed;
} factord_metis_options;

typedef struct factord_analyze_options {
  size_t size;
  int32_t ordering;
  int32_t matching;
  /* The column to eliminate k-th, in the pattern's base. It implies FACTORD_ORDERING_GIVEN. */
  factord_input order;
  int32_t nemin;     /* Fronts that eliminate fewer columns are merged. 0 chooses. */
  int32_t tile_size; /* 0 chooses. */
  /* The Schur set: unknowns that are not eliminated, in the order of the complement's rows. */
  factord_input schur;
  /* The unknowns whose entries will change. They are ordered last where that pays. */
  factord_input changing;
  int64_t trailing_dense; /* So many of the last columns are dense, and go last. */
  const factord_metis_options* metis;
  /* Above 1, each index of the pattern names a dense square block of this order, whose values go by
   * rows. n still counts rows, so there are n / block_size + 1 pointers. If a symmetric matrix's
   * other blocks lie in one triangle, only that triangle of its diagonal blocks is read. */
  int32_t block_size;
  int32_t blocks_by_columns; /* Non-zero if a block's values go by columns. */
} factord_analyze_options;

/* The forecasts hold if no pivot is delayed. */
typedef struct factord_analyze_report {
  size_t size;
  int64_t n;
  int64_t matrix_entries; /* Without duplicates; of one triangle if symmetric. */
  int32_t reused;         /* Non-zero if the analysis was found, not computed. */
  int32_t ordering;       /* The one that was used. */
  int64_t matched;        /* Non-zero if a weighted matching shaped the order. */
  int64_t factor_entries; /* Of L, or of L and U; the diagonal counts once. */
  double flops;
  int64_t fronts;
  int64_t largest_front;
  int64_t factor_bytes;
  int64_t in_core_bytes; /* The peak memory of a factorization in core. */
  int64_t least_bytes;   /* The least memory out of core, */
  int64_t disk_bytes;    /* and the disk space that this takes. */
  double seconds;
  int64_t tree_depth;     /* The fronts on the longest path to a root. */
  int64_t analysis_bytes; /* What the pattern and its analysis keep in memory. */
  int64_t schur_entries;  /* That factord_read_sparse_schur will give. */
} factord_analyze_report;

/* Gives the handle a pattern and empties its slots. `values` may be {0}, but help with indefinite
 * and unsymmetric matrices. After a failure the handle is as it was. */
FACTORD_API factord_code factord_analyze(factord_handle* handle, const factord_pattern* pattern,
                                         factord_input values,
                                         const factord_analyze_options* options,
                                         const factord_call_options* call,
                                         factord_analyze_report* report);

/* The column and the row that are eliminated k-th unless a pivot is delayed, in the pattern's base.
 * Each is n integers, or {0}. They differ only after an unsymmetric matching. */
FACTORD_API factord_code factord_read_order(factord_handle* handle, factord_output columns,
                                            factord_output rows);

/* ---- Factorization ---- */

enum {
  /* These delay a column that has no acceptable pivot. */
  FACTORD_PIVOTING_THRESHOLD = 0,  /* Chosen in a tile, and tested afterwards. */
  FACTORD_PIVOTING_AGGRESSIVE = 2, /* The diagonal as it comes, tested afterwards. */
  FACTORD_PIVOTING_PARTIAL = 3,    /* Tested against its whole column first. */
  /* These perturb a tiny pivot instead. */
  FACTORD_PIVOTING_STATIC = 1,        /* Chosen as by FACTORD_PIVOTING_THRESHOLD. */
  FACTORD_PIVOTING_BUNCH_KAUFMAN = 4, /* By that rule, or for LU by rook pivoting, in a tile. */
  FACTORD_PIVOTING_DIAGONAL = 5,      /* The largest diagonal entry of a tile. */
  /* The diagonal in the analysis's order, whatever it holds. */
  FACTORD_PIVOTING_NONE = 6
};
enum {
  FACTORD_SCALING_AUTO = 0,
  FACTORD_SCALING_OFF = 1,
  /* These three are computed at each factorization. */
  FACTORD_SCALING_HUNGARIAN = 2,
  FACTORD_SCALING_AUCTION = 3,
  FACTORD_SCALING_RUIZ = 4,
  FACTORD_SCALING_GIVEN = 5,
  FACTORD_SCALING_MATCHING = 6 /* That of the analysis's matching. */
};
enum {
  FACTORD_SMALL_PIVOT_GO_ON = 0,
  FACTORD_SMALL_PIVOT_STOP = 1,
  FACTORD_SMALL_PIVOT_REPLACE = 2
};
enum { FACTORD_KERNELS_AUTO = 0, FACTORD_KERNELS_OPENBLAS = 1, FACTORD_KERNELS_NATIVE = 2 };
enum { FACTORD_REUSED_NONE = 0, FACTORD_REUSED_ANALYSIS = 1, FACTORD_REUSED_FACTOR = 2 };

/* Whether the GPUs that the daemon or the embedded solver was given are used. */
enum { FACTORD_GPU_AUTO = 0, FACTORD_GPU_OFF = 1 };

/* How a factor comes from an earlier one. */
enum {
  FACTORD_UPDATE_AUTO = 0,     /* In a report: it came from none. */
  FACTORD_UPDATE_PATHS = 1,    /* Only the fronts above the changes, with a full one's bits. */
  FACTORD_UPDATE_LOW_RANK = 2, /* The earlier factor and a correction. */
  FACTORD_UPDATE_FULL = 3,
  FACTORD_UPDATE_ITERATE = 4 /* None: solves iterate, preconditioned by the earlier factor. */
};

/* The iterative solver for symmetric indefinite matrices: a multilevel incomplete factor, and SQMR.
 * NULL takes the default that is named. */
typedef struct factord_multilevel_options {
  size_t size;
  const int32_t* most_iterations;     /* 300 */
  const double* tolerance;            /* The reduction of the residual's norm. 1e-6 */
  const int32_t* coarse_size;         /* A level of at most this order is factored exactly. 5000 */
  const int32_t* most_levels;         /* 10 */
  const double* drop;                 /* What is dropped from the factor. 1e-2 */
  const double* schur_drop;           /* What is dropped from the Schur complements. 5e-3 */
  const double* fill;                 /* A column's entries, as a multiple of the matrix's. 10 */
  const double* inverse_bound;        /* On the norm of the inverse of L. 500 */
  const int32_t* most_stagnant_steps; /* 25 */
} factord_multilevel_options;

typedef struct factord_factor_options {
  size_t size;
  int32_t mnum; /* The slot, from 1 to maxfct. 0 is 1. */
  int32_t pivoting;
  const double* threshold; /* u, in [0, 1]. NULL is 0.01. */
  const double* small;     /* Scaled columns no larger count as zero. NULL is 1e-20. */
  double perturbation;     /* What tiny pivots are raised to, if at all. 0 is sqrt(epsilon). */
  int32_t scaling;
  int32_t tile_kernels;
  int64_t require_in_core; /* Non-zero refuses what would have to run out of core. */
  /* n positive doubles each, or {0}. They imply FACTORD_SCALING_GIVEN. A symmetric or Hermitian
   * matrix has only the first. */
  factord_input row_scales;
  factord_input column_scales;
  /* Pivots of less than this magnitude, in the caller's scale, are small. 0 watches for none. */
  double small_pivot_limit;
  double small_pivot_replacement;
  int32_t small_pivot_action;
  /* Non-zero factors in single precision and refines to double, where that converges. */
  int32_t mixed_precision;
  const factord_multilevel_options* multilevel; /* NULL is the direct method. */
  int64_t out_of_core; /* Non-zero writes the factor to disk even if it fits in memory. */
  /* The members on GPUs also hold for the solves that follow on this handle. */
  int32_t gpu;
  int32_t most_devices; /* 0 is all that there are. */
  /* Non-zero puts the factor on a device at once, with its diagonal blocks inverted. */
  int32_t presolve;
  int32_t most_ranks; /* Of a daemon on MPI. 0 is all that there are. */
  /* For the cost model; 0 leaves each to it. The fewest flops worth sending to a device, and a
   * device's speed as a multiple of the CPU's. */
  double gpu_least_flops;
  double gpu_relative_speed;
} factord_factor_options;

/* What the GPUs did for one call. Reports hold it by value, so it never grows. */
typedef struct factord_gpu_report {
  int64_t devices;      /* That did some of the work, */
  double share;         /* and their share of it. */
  int32_t cuda_error;   /* The first failure's cudaError_t, */
  int32_t cublas_error; /* or its cuBLAS or cuSOLVER status. */
  char fallback[256];   /* Why work that was meant for a device was done by the CPU, or "". */
} factord_gpu_report;

/* With a Schur set, all of this is about the leading block. */
typedef struct factord_factor_report {
  size_t size;
  int32_t reused;
  int32_t reanalyzed; /* Non-zero if the values called for a new analysis. */
  int64_t rank;
  /* If singular, a row that depends on the others; after FACTORD_NOT_POSITIVE_DEFINITE, that of the
   * bad pivot; otherwise -1. */
  int64_t singular_row;
  int64_t has_inertia; /* Non-zero for real symmetric and Hermitian matrices. */
  int64_t positive_eigenvalues;
  int64_t negative_eigenvalues;
  int64_t zero_eigenvalues;
  int64_t delayed_pivots;
  int64_t two_by_two_pivots;
  int64_t perturbed_pivots;
  int64_t factor_entries; /* As stored, with delays and the zeros of merged fronts. */
  double flops;
  int64_t factor_bytes;
  int64_t spilled_bytes;
  double seconds;
  /* Non-zero if the pivot order of earlier values passed its tests and was kept, so the bits may
   * differ from those of a fresh analysis. */
  int64_t pivots_reused;
  int64_t largest_front; /* With delays. */
  /* The pivots below small_pivot_limit; and of the first, its column, or -1, and its value. */
  int64_t small_pivots;
  int64_t small_pivot_column;
  double small_pivot_real;
  double small_pivot_imaginary;
  int64_t update;          /* How it came from the slot's earlier factor. */
  int64_t changed_entries; /* Since that one; -1 if they were not counted. */
  double refactored_share; /* Of a full factorization's work. */
  int64_t correction_rank;
  int32_t single_precision; /* Non-zero if mixed_precision gave such a factor. */
  int32_t levels;           /* Of a multilevel factor. */
  int64_t altered;          /* Non-zero after factord_alter_diagonal. */
  int64_t ranks;            /* That hold the factor. */
  factord_gpu_report gpu;
} factord_factor_report;

/* Factors the values, one for each entry of the pattern, into a slot. After FACTORD_SINGULAR the
 * slot holds the factor; after FACTORD_INVALID_ARGUMENT it is as it was; after any other failure
 * it is empty. If few values differ from those that the slot holds, only the fronts above them
 * are factored again. */
FACTORD_API factord_code factord_factor(factord_handle* handle, factord_input values,
                                        const factord_factor_options* options,
                                        const factord_call_options* call,
                                        factord_factor_report* report);

/* Reports on the factor that slot `mnum` holds, with the code that factoring it gave. */
FACTORD_API factord_code factord_describe(factord_handle* handle, int32_t mnum,
                                          factord_factor_report* report);

/* ---- Solving ---- */

enum { FACTORD_PLAIN = 0, FACTORD_TRANSPOSE = 1, FACTORD_CONJUGATE_TRANSPOSE = 2 };
enum {
  FACTORD_VERDICT_NONE = 0, /* The call failed. */
  FACTORD_VERDICT_SOLVED = 1,
  FACTORD_VERDICT_SINGULAR = 2,
  FACTORD_VERDICT_INACCURATE = 3,
  FACTORD_VERDICT_UNCHECKED = 4
};

/* With op(A) = L D U, where L and U include their permutations. D is the identity for LU and
 * Cholesky. A part is never checked. */
enum {
  FACTORD_PART_WHOLE = 0,
  FACTORD_PART_FORWARD = 1,          /* inv(L) b */
  FACTORD_PART_DIAGONAL = 2,         /* inv(D) b */
  FACTORD_PART_BACKWARD = 3,         /* inv(U) b */
  FACTORD_PART_DIAGONAL_BACKWARD = 4 /* inv(U) inv(D) b */
};

/* b and x have all n rows; b2 and x2 are those of the Schur set, and b1 and x1 the others. */
enum {
  FACTORD_SCHUR_WHOLE = 0,
  FACTORD_SCHUR_LEADING = 1,    /* x1 = inv(A11) b1, x2 = 0 */
  FACTORD_SCHUR_REDUCE = 2,     /* x1 = b1, x2 = b2 - A21 inv(A11) b1 */
  FACTORD_SCHUR_COMPLEMENT = 3, /* x1 = b1, x2 = inv(S) b2 */
  FACTORD_SCHUR_EXPAND = 4      /* x1 = inv(A11) (b1 - A12 b2), x2 = b2 */
};

/* Why an iteration gave up. The numbers are those of PARDISO's iparm(20). */
enum {
  FACTORD_FAILURE_NONE = 0,
  FACTORD_FAILURE_FLUCTUATION = 1, /* The residual grew, or the recurrence broke down. */
  FACTORD_FAILURE_SLOW_CONVERGENCE = 2,
  FACTORD_FAILURE_LIMIT = 3,
  FACTORD_FAILURE_PERTURBED_PIVOTS = 4, /* Any of those, with a perturbed preconditioner. */
  FACTORD_FAILURE_FACTORING_IS_CHEAPER = 5
};

typedef struct factord_solve_options {
  size_t size;
  int32_t mnum; /* 0 is 1. */
  int32_t operation;
  int64_t nrhs;       /* The number of right-hand sides. 0 is as many as b holds. */
  int64_t ldb;        /* Elements from one column to the next. 0 is a column's length. */
  int64_t ldx;        /* The same; in place, 0 is ldb. */
  int64_t skip_check; /* Non-zero computes no backward error and does not refine. */
  int32_t part;
  int32_t schur_step;
  /* B is zero outside these rows, and a column of b has one value for each. {0} is all n. */
  factord_input rows;
  /* A column of x gets one value for each. {0} is all n. */
  factord_input components;
  const int32_t* step_limit; /* The most steps of refinement. NULL is 20. */
  double tolerance;          /* The backward error that counts as solved. 0 chooses. */
  int32_t no_escalation;     /* Non-zero allows neither GMRES nor a second factorization. */
  int32_t extended_residual; /* Non-zero sums residuals in twice the working precision. */
  int64_t initial_guess;     /* Non-zero if x holds one, for a factor that solves by iterating. */
  /* Each is {0}, or gets a double for each right-hand side: its backward error, and an estimated
   * bound on max |x - exact x| / max |x|. Either costs about five more solves. */
  factord_output backward_errors;
  factord_output forward_errors;
  /* Non-zero lets the solve share one pass over the factor with others that ask for it at the same
   * time. Each is checked as usual, but its last bits may depend on its company. */
  int64_t batch;
} factord_solve_options;

/* Figures are the largest over the right-hand sides. */
typedef struct factord_solve_report {
  size_t size;
  int32_t verdict;
  int32_t consistent;    /* If singular: non-zero if x solves the system all the same. */
  double backward_error; /* max |b - A x| / (|A| |x| + |b|) by components. NaN if unchecked. */
  int64_t rank;
  int32_t refinement_steps;
  int32_t krylov_steps;
  int64_t refactored; /* Non-zero if it took a second factorization. */
  double seconds;
  int64_t nrhs;
  int32_t iterations;       /* Of CG, CGS or SQMR. */
  int32_t failure;          /* Of that iteration. */
  double relative_residual; /* For SQMR: |b - A x| / |b| in the 2-norm. */
  int64_t pruned;           /* Non-zero if part of the factor was skipped. */
  int64_t batch_size;       /* The solves that shared its pass, itself included. */
  factord_gpu_report gpu;
} factord_solve_report;

/* Solves op(A) X = B, by columns. x is b, or does not overlap it. x is untouched after
 * FACTORD_INVALID_ARGUMENT, and unspecified after any other failure but the two verdicts. */
FACTORD_API factord_code factord_solve(factord_handle* handle, factord_input b, factord_output x,
                                       const factord_solve_options* options,
                                       const factord_call_options* call,
                                       factord_solve_report* report);

/* Connects, analyzes, factors and solves with default options, in the precision of `values`. */
FACTORD_API factord_code factord_solve_once(int32_t mtype, const factord_pattern* pattern,
                                            factord_input values, factord_input b, factord_output x,
                                            factord_solve_report* report);

#ifdef __cplusplus
} /* extern "C" */
#endif
