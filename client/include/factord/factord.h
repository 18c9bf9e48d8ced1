/* The C99 API of factord, a sparse direct solver. docs/api-c.md is its manual.
 *
 * Structs that begin with `size` grow in later releases. Set `size` to the struct's sizeof, in
 * reports too, and leave at zero what you do not need: zero is always the default.
 *
 *   factord_factor_options options = {.size = sizeof options, .mnum = 2};
 *
 * Any pointer to options or to a report may be NULL. All functions are thread-safe, print nothing,
 * and keep no pointer to an argument after they return. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define FACTORD_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Results ---- */

typedef enum factord_code {
  FACTORD_OK = 0,
  FACTORD_INVALID_ARGUMENT = 1,
  /* The two verdicts. The report is filled in and the solution is written all the same. */
  FACTORD_SINGULAR = 2,
  FACTORD_INACCURATE = 3,
  FACTORD_NOT_POSITIVE_DEFINITE = 4,
  FACTORD_WRONG_STATE = 5, /* A call out of order, such as a solve on an empty slot. */
  FACTORD_NOT_FOUND = 6,
  FACTORD_RESOURCE_EXHAUSTED = 7, /* Memory. */
  FACTORD_DEADLINE_EXCEEDED = 8,
  FACTORD_CANCELLED = 9,
  FACTORD_UNAVAILABLE = 10,
  FACTORD_UNIMPLEMENTED = 11, /* The library or the daemon is older than the request. */
  FACTORD_DATA_LOSS = 12,
  FACTORD_IO_ERROR = 13, /* A file or a disk, also one that is full. */
  FACTORD_PERMISSION_DENIED = 14,
  FACTORD_INTERNAL = 15
} factord_code;

/* The cause of the calling thread's latest failure, valid until its next call. Never NULL. */
FACTORD_API const char* factord_last_error(void);
/* A few words, such as "invalid argument". */
FACTORD_API const char* factord_code_name(factord_code code);
/* Such as "0.1.0". */
FACTORD_API const char* factord_version(void);

/* ---- Arrays ---- */

/* A complex number is its real part followed by its imaginary part. */
enum {
  FACTORD_INT32 = 1,
  FACTORD_INT64 = 2,
  FACTORD_FLOAT = 3,
  FACTORD_DOUBLE = 4,
  FACTORD_COMPLEX_FLOAT = 5,
  FACTORD_COMPLEX_DOUBLE = 6
};

/* `count` elements of `type`, as in (factord_input){FACTORD_DOUBLE, b, n}. {0} is no array. */
typedef struct factord_input {
  int32_t type;
  const void* data;
  int64_t count;
} factord_input;

typedef struct factord_output {
  int32_t type;
  void* data;
  int64_t count;
} factord_output;

enum { FACTORD_CSR = 0, FACTORD_CSC = 1, FACTORD_TRIPLETS = 2 };

/* Where the entries of a square matrix lie: in any order, with duplicates that are summed. A
 * symmetric or Hermitian matrix is given by either triangle, or whole. */
typedef struct factord_pattern {
  size_t size;
  int64_t n;
  int32_t layout;
  int32_t base;        /* 0 or 1 */
  factord_input outer; /* The n + 1 row (CSR) or column (CSC) pointers, or the triplets' rows. */
  factord_input inner; /* Each entry's column (CSR, triplets) or row (CSC). */
} factord_pattern;

/* ---- Deadlines, cancellation and progress ---- */

enum { FACTORD_PHASE_ANALYZE = 0, FACTORD_PHASE_FACTOR = 1, FACTORD_PHASE_SOLVE = 2 };

/* The callbacks may run on any thread, and must not call factord. */
typedef struct factord_call_options {
  size_t size;
  double timeout_seconds; /* 0 is no limit. */
  /* Polled often, from several threads at once. Non-zero ends the call with FACTORD_CANCELLED. */
  int (*cancelled)(void* user);
  /* Told the finished share of a phase, in [0, 1]; never from two threads at once. */
  void (*progress)(void* user, int32_t phase, double fraction);
  void* user;
} factord_call_options;

/* ---- Clients ---- */

typedef struct factord_client factord_client;

typedef struct factord_client_options {
  size_t size;
  /* "unix:PATH" or "HOST:PORT". "" runs embedded; NULL takes FACTORD_ADDRESS, or runs embedded. */
  const char* address;
  /* The rest sets up the embedded solver, and is refused together with an address. */
  const char* memory; /* The budget, such as "200M". NULL takes FACTORD_MEMORY, or the machine's. */
  int64_t threads;    /* 0 follows the CPUs at hand and OMP_NUM_THREADS. */
  const char* store;  /* The folder that keeps factors. NULL takes FACTORD_STORE; "" is none. */
  const char* disk;   /* The most disk space, such as "50G". NULL is no limit. */
  const char* scratch; /* Where to spill if there is no store. NULL takes TMPDIR, or /var/tmp. */
} factord_client_options;

FACTORD_API factord_code factord_connect(const factord_client_options* options,
                                         factord_client** client);
/* The client's handles stay usable until they are closed. NULL is allowed. */
FACTORD_API void factord_disconnect(factord_client* client);

/* The whole daemon, or the embedded solver. */
typedef struct factord_service_status {
  size_t size;
  char version[32];
  int64_t embedded;
  double uptime_seconds;
  int64_t clients;
  int64_t handles;
  int64_t analyses; /* In memory, whether in use or cached. */
  int64_t factors;
  int64_t memory_limit_bytes;
  int64_t memory_used_bytes;
  int64_t memory_peak_bytes;
  int64_t threads;
  int64_t busy_threads;
  int64_t running_requests;
  int64_t waiting_requests;
  int64_t analysis_hits;
  int64_t analysis_misses;
  int64_t factor_hits;
  int64_t factor_misses;
  int64_t has_store;        /* Non-zero if factors can be named. */
  int64_t disk_limit_bytes; /* -1 is no limit. */
  int64_t disk_used_bytes;
  int64_t disk_named_bytes;
  int64_t stored_entries;
  int64_t disk_written_bytes; /* Panel traffic since the start. */
  int64_t disk_read_bytes;
} factord_service_status;

FACTORD_API factord_code factord_get_status(factord_client* client,
                                            const factord_call_options* call,
                                            factord_service_status* status);

/* ---- Handles ---- */

typedef struct factord_handle factord_handle;

/* PARDISO's matrix types. */
enum {
  FACTORD_REAL_STRUCTURALLY_SYMMETRIC = 1,
  FACTORD_REAL_POSITIVE_DEFINITE = 2,
  FACTORD_REAL_SYMMETRIC = -2,
  FACTORD_COMPLEX_STRUCTURALLY_SYMMETRIC = 3,
  FACTORD_HERMITIAN_POSITIVE_DEFINITE = 4,
  FACTORD_HERMITIAN = -4,
  FACTORD_COMPLEX_SYMMETRIC = 6,
  FACTORD_REAL_GENERAL = 11,
  FACTORD_COMPLEX_GENERAL = 13
};

enum { FACTORD_PRECISION_DOUBLE = 0, FACTORD_PRECISION_SINGLE = 1 };

typedef struct factord_handle_options {
  size_t size;
  int32_t mtype; /* 0 is FACTORD_REAL_GENERAL. */
  int32_t precision;
  int32_t maxfct;  /* The number of slots. 0 is 1. */
  int32_t threads; /* The most threads for one call. 0 is as many as the budget has. */
} factord_handle_options;

FACTORD_API factord_code factord_open(factord_client* client, const factord_handle_options* options,
                                      factord_handle** handle);
/* Frees the handle, on which no call may be running. NULL is allowed. */
FACTORD_API void factord_close(factord_handle* handle);
/* Empties slot `mnum`, or all slots if it is 0. The analysis stays. */
FACTORD_API factord_code factord_release(factord_handle* handle, int32_t mnum);

typedef struct factord_handle_info {
  size_t size;
  int32_t mtype;
  int32_t precision;
  int64_t maxfct;
  int64_t n; /* -1 before an analysis. */
} factord_handle_info;

FACTORD_API factord_code factord_get_info(const factord_handle* handle, factord_handle_info* info);

/* ---- Analysis ---- */

enum {
  FACTORD_ORDERING_AUTO = 0,
  FACTORD_ORDERING_AMD = 1,
  FACTORD_ORDERING_METIS = 2,
  FACTORD_ORDERING_GIVEN = 3,
  FACTORD_ORDERING_DISSECTION = 4 /* factord's own nested dissection. */
};
enum { FACTORD_MATCHING_AUTO = 0, FACTORD_MATCHING_ON = 1, FACTORD_MATCHING_OFF = 2 };

typedef struct factord_analyze_options {
  size_t size;
  int32_t ordering;
  int32_t matching;
  /* The column to eliminate k-th, in the pattern's base. It implies FACTORD_ORDERING_GIVEN. */
  factord_input order;
  int32_t nemin;     /* Fronts that eliminate fewer columns are merged. 0 chooses. */
  int32_t tile_size; /* 0 chooses. */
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

enum { FACTORD_PIVOTING_THRESHOLD = 0, FACTORD_PIVOTING_STATIC = 1 };
enum { FACTORD_SCALING_AUTO = 0, FACTORD_SCALING_OFF = 1 };
enum { FACTORD_KERNELS_AUTO = 0, FACTORD_KERNELS_OPENBLAS = 1, FACTORD_KERNELS_NATIVE = 2 };
enum { FACTORD_REUSED_NONE = 0, FACTORD_REUSED_ANALYSIS = 1, FACTORD_REUSED_FACTOR = 2 };

typedef struct factord_factor_options {
  size_t size;
  int32_t mnum; /* The slot, from 1 to maxfct. 0 is 1. */
  int32_t pivoting;
  const double* threshold; /* u, in [0, 1]. NULL is 0.01. */
  const double* small;     /* Scaled columns no larger count as zero. NULL is 1e-20. */
  double perturbation;     /* What static pivoting raises tiny pivots to. 0 is sqrt(epsilon). */
  int32_t scaling;
  int32_t tile_kernels;
  int64_t require_in_core; /* Non-zero refuses what would have to run out of core. */
} factord_factor_options;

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
} factord_factor_report;

/* Factors the values, one for each entry of the pattern, into a slot. After FACTORD_SINGULAR the
 * slot holds the factor; after FACTORD_INVALID_ARGUMENT it is as it was; after any other failure
 * it is empty. */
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

typedef struct factord_solve_options {
  size_t size;
  int32_t mnum; /* 0 is 1. */
  int32_t operation;
  int64_t nrhs;       /* The number of right-hand sides. 0 is as many as b holds. */
  int64_t ldb;        /* Elements from one column to the next. 0 is n. */
  int64_t ldx;        /* The same; in place, 0 is ldb. */
  int64_t skip_check; /* Non-zero computes no backward error and does not refine. */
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
  int64_t refactored; /* Non-zero if refinement stalled and a more careful factor was used. */
  double seconds;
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

/* ---- Named factors and archives ---- */

/* Stores slot `mnum` under a name of 1 to 255 bytes, which moves here if another factor has it.
 * The factor is durable on return, and is never evicted. */
FACTORD_API factord_code factord_save(factord_handle* handle, int32_t mnum, const char* name,
                                      const factord_call_options* call);

typedef struct factord_load_options {
  size_t size;
  int64_t threads; /* As in factord_handle_options. */
} factord_load_options;

/* Opens a handle whose one slot holds a named factor. It needs an analysis to factor again. */
FACTORD_API factord_code factord_load(factord_client* client, const char* name,
                                      const factord_load_options* options,
                                      const factord_call_options* call, factord_handle** handle);

/* Removes a name, and with its last name the factor. Handles that hold it go on working. */
FACTORD_API factord_code factord_remove(factord_client* client, const char* name);

enum { FACTORD_ENTRY_FACTOR = 0, FACTORD_ENTRY_ANALYSIS = 1 };
enum {
  FACTORD_CONDITION_UNCHECKED = 0,
  FACTORD_CONDITION_INTACT = 1,
  FACTORD_CONDITION_REPAIRABLE = 2, /* Damaged, and computed again on its next use. */
  FACTORD_CONDITION_LOST = 3
};

/* An entry of the store. One with several names is listed once for each. */
typedef struct factord_entry {
  size_t size;
  const char* name; /* "" for a cached entry, which may be evicted. */
  const char* key;  /* The hash of the contents, in hexadecimal. */
  int32_t kind;
  int32_t condition;
  const char* damage; /* What is damaged, or "". */
  int32_t mtype;      /* Of a factor. */
  int32_t precision;
  int64_t n;
  int64_t matrix_entries;
  int64_t disk_bytes;
  double created; /* Seconds since 1970. */
  double last_used;
} factord_entry;

typedef struct factord_list_options {
  size_t size;
  const char* name; /* NULL or "" is every entry. */
  int64_t verify;   /* Non-zero reads every stored byte, and reports each entry's condition. */
} factord_list_options;

/* Calls `visit` on this thread for each entry, which is valid during that call. */
FACTORD_API factord_code factord_list(factord_client* client, const factord_list_options* options,
                                      const factord_call_options* call,
                                      void (*visit)(void* user, const factord_entry* entry),
                                      void* user);

/* Writes slot `mnum` to one file, which appears whole or not at all. It needs no store. */
FACTORD_API factord_code factord_export(factord_handle* handle, int32_t mnum, const char* path,
                                        const factord_call_options* call);

typedef struct factord_import_options {
  size_t size;
  int32_t threads; /* As in factord_handle_options. */
  /* Non-zero takes the file's factor as it is; zero factors the file's matrix again. Checksums show
   * damage but not forgery, so trust only your own files. A daemon on TCP refuses to. */
  int32_t trusted;
} factord_import_options;

/* Opens a handle whose one slot holds an exported factor. */
FACTORD_API factord_code factord_import(factord_client* client, const char* path,
                                        const factord_import_options* options,
                                        const factord_call_options* call, factord_handle** handle);

#ifdef __cplusplus
} /* extern "C" */
#endif
