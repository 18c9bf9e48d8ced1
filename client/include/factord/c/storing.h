/* Named factors and archives. Include factord/factord.h. */
#pragma once

#include "factord/c/clients.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Stores slot `mnum` under a name of 1 to 255 bytes, which moves here if another factor has it.
 * The factor is durable on return, and is never evicted. */
FACTORD_API factord_code factord_save(factord_handle* handle, int32_t mnum, const char* name,
                                      const factord_call_options* call);

typedef struct factord_load_options {
  size_t size;
  int64_t threads;   /* As in factord_handle_options. */
  const char* owner; /* The tenant that shares the name. NULL or "" is the caller's own. */
} factord_load_options;

/* Opens a handle whose one slot holds a named factor. It takes changes by entries or of low rank
 * as it is, and needs an analysis for any other values. */
FACTORD_API factord_code factord_load(factord_client* client, const char* name,
                                      const factord_load_options* options,
                                      const factord_call_options* call, factord_handle** handle);

/* Removes a name, and with its last name the factor. Handles that hold it go on working. */
FACTORD_API factord_code factord_remove(factord_client* client, const char* name);

/* Lets `count` other tenants load one of the caller's names, whatever factor it has then, instead
 * of those that could before. "*" is every tenant, and none makes the name private. It is durable
 * on return, and ends when the name is removed. */
FACTORD_API factord_code factord_share(factord_client* client, const char* name,
                                       const char* const* tenants, int64_t count,
                                       const factord_call_options* call);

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
  const char* owner;              /* Of a name that another tenant shares, or "". */
  const char* const* shared_with; /* Of the caller's own name: as in factord_share. */
  int64_t shared_with_count;
} factord_entry;

typedef struct factord_list_options {
  size_t size;
  const char* name; /* NULL or "" is every entry. */
  int64_t verify;   /* Non-zero reads every stored byte, and reports each entry's condition. */
  int64_t shared;   /* Non-zero lists the names that other tenants share with the caller instead. */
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
   * damage but not forgery, so trust only your own files. A daemon lets only administrators. */
  int32_t trusted;
} factord_import_options;

/* Opens a handle whose one slot holds an exported factor. */
FACTORD_API factord_code factord_import(factord_client* client, const char* path,
                                        const factord_import_options* options,
                                        const factord_call_options* call, factord_handle** handle);

#ifdef __cplusplus
} /* extern "C" */
#endif
