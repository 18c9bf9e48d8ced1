// Early returns for absl::Status and absl::StatusOr.
#pragma once

#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

#define FACTORD_RETURN_IF_ERROR(...)                                         \
  do {                                                                       \
    if (absl::Status factord_status = (__VA_ARGS__); !factord_status.ok()) { \
      return factord_status;                                                 \
    }                                                                        \
  } while (false)

#define FACTORD_JOIN_TOKENS(a, b) a##b
#define FACTORD_JOIN(a, b) FACTORD_JOIN_TOKENS(a, b)

// NOLINTBEGIN(bugprone-macro-parentheses): `target` may be a declaration.
#define FACTORD_ASSIGN_OR_RETURN(target, ...)                 \
  auto FACTORD_JOIN(factord_result_, __LINE__) = __VA_ARGS__; \
  if (!FACTORD_JOIN(factord_result_, __LINE__).ok()) {        \
    return FACTORD_JOIN(factord_result_, __LINE__).status();  \
  }                                                           \
  target = *std::move(FACTORD_JOIN(factord_result_, __LINE__))
// NOLINTEND(bugprone-macro-parentheses)
