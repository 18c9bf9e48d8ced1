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

#include "factord/c/basics.h"
#include "factord/c/clients.h"
#include "factord/c/monitoring.h"
#include "factord/c/queries.h"
#include "factord/c/solving.h"
#include "factord/c/storing.h"
#include "factord/c/updating.h"
