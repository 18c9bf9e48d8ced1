/* Clients and their handles. Include factord/factord.h. */
#pragma once

#include "factord/c/basics.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Clients ---- */

typedef struct factord_client factord_client;

typedef struct factord_client_options {
  size_t size;
  /* "unix:PATH" or "HOST:PORT". "" runs embedded; NULL takes FACTORD_ADDRESS, or runs embedded. */
  const char* address;
  /* These five set up the embedded solver, and are refused together with an address. */
  const char* memory; /* The budget, such as "200M". NULL takes FACTORD_MEMORY, or the machine's. */
  int64_t threads;    /* 0 follows the CPUs at hand and OMP_NUM_THREADS. */
  const char* store;  /* The folder that keeps factors. NULL takes FACTORD_STORE; "" is none. */
  const char* disk;   /* The most disk space, such as "50G". NULL is no limit. */
  const char* scratch; /* Where to spill if there is no store. NULL takes TMPDIR, or /var/tmp. */
  /* So do these two: "auto", "off" or device numbers such as "0,2", and each device's memory
   * budget. NULL takes FACTORD_GPU and FACTORD_GPU_MEMORY, or the defaults. */
  const char* gpu;
  const char* gpu_memory;
  /* The rest concerns a daemon, and is refused without an address. For each text, NULL takes the
   * variable that is named, and "" is none. */
  const char* token;            /* FACTORD_TOKEN */
  const char* token_file;       /* FACTORD_TOKEN_FILE: a file that holds the token. */
  const char* ca_file;          /* FACTORD_TLS_CA: who may sign the daemon's certificate, as PEM. */
  const char* certificate_file; /* FACTORD_TLS_CERT: this client's certificate, */
  const char* key_file;         /* FACTORD_TLS_KEY: and its private key. */
  const char* server_name;      /* FACTORD_TLS_NAME: the certificate's name, if not the host's. */
  /* How long a call waits for a daemon that has gone away. NULL takes FACTORD_RECONNECT, or 30. */
  const double* reconnect_seconds;
} factord_client_options;

FACTORD_API factord_code factord_connect(const factord_client_options* options,
                                         factord_client** client);
/* The client's handles stay usable until they are closed. NULL is allowed. */
FACTORD_API void factord_disconnect(factord_client* client);

/* The whole daemon, or the embedded solver. An administrator is told of all tenants; anyone else of
 * the budgets, and of what its own tenant uses of them. */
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
  char tenant[72]; /* The caller's. */
  int64_t administrator;
  int64_t waiting_for_memory; /* The requests in each queue. */
  int64_t waiting_for_threads;
  int64_t peak_busy_threads;
  /* A request beyond one of these is refused. -1 is no limit. */
  int64_t order_limit;
  int64_t entries_limit;
  int64_t right_hand_sides_limit;
  int64_t queue_limit; /* The calls of one tenant that are being served or wait. */
  int64_t connections_limit;
  int64_t request_bytes_limit;
  char no_devices[256]; /* Why there are none, or "". */
} factord_service_status;

/* factord_visit_status adds the jobs, tenants, ranks and devices. */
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

/* Changes factord_handle_options.threads for the calls that follow. */
FACTORD_API factord_code factord_set_threads(factord_handle* handle, int32_t threads);

typedef struct factord_handle_info {
  size_t size;
  int32_t mtype;
  int32_t precision;
  int64_t maxfct;
  int64_t n; /* -1 before an analysis. */
} factord_handle_info;

FACTORD_API factord_code factord_get_info(const factord_handle* handle, factord_handle_info* info);

#ifdef __cplusplus
} /* extern "C" */
#endif
