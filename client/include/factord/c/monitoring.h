/* Jobs, tenants, ranks and devices. Include factord/factord.h. */
#pragma once

#include "factord/c/clients.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A call that is being served, or that waits. */
typedef struct factord_job {
  size_t size;
  int64_t id; /* For cancelling it. */
  const char* tenant;
  const char* call;  /* Such as "factor", "solve" or "load". */
  const char* state; /* "running", or what it waits for, such as "memory" or "threads". */
  int64_t phase;
  double progress; /* The finished share of the phase. */
  double age_seconds;
  int64_t threads;
  int64_t n; /* The order of its matrix, or 0. */
} factord_job;

/* What a tenant holds, and its quotas. A quota of -1 is no limit. */
typedef struct factord_tenant_status {
  size_t size;
  const char* name;
  int64_t clients;
  int64_t handles;
  int64_t handle_quota;
  int64_t memory_used_bytes;
  int64_t memory_quota_bytes;
  int64_t disk_used_bytes;
  int64_t disk_quota_bytes;
  int64_t running_requests;
  int64_t waiting_requests;
  int64_t analysis_hits;
  int64_t analysis_misses;
  int64_t factor_hits;
  int64_t factor_misses;
  int64_t requests; /* All since the start. */
  int64_t failed_requests;
  int64_t cancelled_requests; /* Of those that failed. */
  int64_t refused_requests;   /* The same, at a limit, a quota or a budget. */
  int64_t batched_solves;     /* Those that shared a pass with others. */
  int64_t batches;            /* Those passes. */
  double thread_seconds;      /* Time with threads, times their number. */
} factord_tenant_status;

/* One process of a daemon on MPI. */
typedef struct factord_rank_status {
  size_t size;
  int64_t rank;
  const char* host;
  const char* state; /* "up", or why not. */
  int64_t pid;
  int64_t threads;
  int64_t memory_limit_bytes;
  int64_t memory_used_bytes;
  int64_t memory_peak_bytes;
  int64_t resident_peak_bytes; /* Of the whole process. */
  int64_t disk_used_bytes;
  int64_t sent_bytes; /* To other ranks, since the start. */
  int64_t sent_messages;
  double cpu_seconds;
} factord_rank_status;

/* A GPU. */
typedef struct factord_device_status {
  size_t size;
  int64_t number;
  const char* name;
  const char* state;
  int64_t budget_bytes;
  int64_t used_bytes;
} factord_device_status;

/* Each function may be NULL. What it is given is valid during that call. */
typedef struct factord_status_visitor {
  size_t size;
  void* user;
  void (*job)(void* user, const factord_job* job); /* The oldest first. */
  void (*tenant)(void* user, const factord_tenant_status* tenant);
  void (*rank)(void* user, const factord_rank_status* rank); /* None without MPI. */
  void (*device)(void* user, const factord_device_status* device);
} factord_status_visitor;

/* As factord_get_status, and calls the visitor on this thread for what the same report lists. Only
 * an administrator is told of other tenants and their jobs. */
FACTORD_API factord_code factord_visit_status(factord_client* client,
                                              const factord_call_options* call,
                                              const factord_status_visitor* visitor,
                                              factord_service_status* status);

/* Asks a job of the caller's tenant to end, or for an administrator any job, and does not wait for
 * that. Its call gets FACTORD_CANCELLED. FACTORD_NOT_FOUND if there is no such job any more. */
FACTORD_API factord_code factord_cancel(factord_client* client, int64_t job,
                                        const factord_call_options* call);

#ifdef __cplusplus
} /* extern "C" */
#endif
