/* Results, arrays and the options of every call. Include factord/factord.h. */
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
  FACTORD_RESOURCE_EXHAUSTED = 7, /* Memory, a quota or a limit. */
  FACTORD_DEADLINE_EXCEEDED = 8,
  FACTORD_CANCELLED = 9,
  FACTORD_UNAVAILABLE = 10,
  FACTORD_UNIMPLEMENTED = 11, /* The library or the daemon is older than the request. */
  FACTORD_DATA_LOSS = 12,
  FACTORD_IO_ERROR = 13,          /* A file or a disk, also one that is full. */
  FACTORD_PERMISSION_DENIED = 14, /* Also a wrong or missing credential. */
  FACTORD_INTERNAL = 15,
  FACTORD_SMALL_PIVOT = 16 /* FACTORD_SMALL_PIVOT_STOP met one, which the report names. */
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

/* Gives the memory for results whose size is known only afterwards. Where a pointer to it is NULL
 * that comes from malloc, and after a call that delivers, the caller frees each array. */
typedef struct factord_allocator {
  size_t size;
  /* Called on the calling thread, for each array that is not empty. `array` counts the pointers of
   * the call's results from 0, in the order of their declaration. NULL ends the call. */
  void* (*allocate)(void* user, int32_t array, size_t bytes);
  void* user;
} factord_allocator;

/* A square matrix that a call returns, with ascending indices in the pattern's base. */
typedef struct factord_sparse_matrix {
  size_t size;
  int32_t type;   /* Of the values. Set it to have a handle of another type refused. */
  int32_t layout; /* FACTORD_CSR or FACTORD_CSC. */
  int64_t n;
  int64_t base;
  int64_t entries;
  int64_t* starts; /* n + 1 */
  int64_t* indices;
  void* values;
} factord_sparse_matrix;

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

#ifdef __cplusplus
} /* extern "C" */
#endif
