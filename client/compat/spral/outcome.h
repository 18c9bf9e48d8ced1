// How a call of SSIDS or SyLVER ends.
#pragma once

#include <functional>
#include <string>
#include <utility>

#include "client/compat/spral/settings.h"

namespace factord::spral {

enum Flag {
  kSuccess = 0,
  kBadSequence = -1,
  kBadSize = -2,
  kBadPointers = -3,
  kAllOutOfRange = -4,
  kSingularError = -5,
  kNotPositiveDefinite = -6,
  kNoPattern = -7,
  kBadOrder = -8,
  kNoValues = -9,
  kBadSides = -10,
  kBadJob = -11,
  kNotCholesky = -13,
  kNotIndefinite = -14,
  kNoMatching = -15,
  kNoMemory = -50,
  kOtherError = -99,
  kOutOfRange = 1,
  kDuplicates = 2,
  kOutOfRangeAndDuplicates = 3,
  kMissingDiagonal = 4,
  kMissingDiagonalAndMore = 5,
  kStructurallySingular = 6,
  kSingularWarning = 7,
  kMatchingUnused = 8,
};

struct Outcome {
  Outcome() = default;
  Outcome(Flag flag, std::string cause) : flag(flag), cause(std::move(cause)) {}
  // For a status that has no flag of its own.
  explicit Outcome(const Status& status);

  Flag flag = kSuccess;
  std::string cause;
  // Of a factorization or a solve. The CPU has finished whatever a GPU did not.
  GpuReport gpu;
};

using Inform = spral_ssids_inform;

// Runs one call, which fills in all of an Inform but the flag, and prints as the settings ask. No
// exception leaves.
Inform Run(const char* routine, const Settings& settings,
           const std::function<Outcome(Inform&)>& call) noexcept;

}  // namespace factord::spral

// Returns the Outcome that the expression gives, if that is an error.
#define FACTORD_RETURN_IF_ERROR_FLAG(...)                                                 \
  do {                                                                                    \
    if (::factord::spral::Outcome failure(__VA_ARGS__); failure.flag < 0) return failure; \
  } while (false)
