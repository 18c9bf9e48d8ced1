// The contract's codes, which are finer than Abseil's, carried in an absl::Status.
#pragma once

#include <exception>
#include <new>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "factord/v1/solver.pb.h"

namespace factord {

absl::Status MakeStatus(v1::Code code, absl::string_view message);

// The code given to MakeStatus; for any other status, the nearest to its own.
v1::Code CodeOf(const absl::Status& status);

// Whether the call did its work, so that its report and its solution count.
bool Delivers(const absl::Status& status);

// Whether the call was turned down as it stood, and so changed nothing.
bool IsRefusal(const absl::Status& status);

template <class... Parts>
absl::Status Invalid(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

// Runs `work`, and turns an exception into a status.
template <class Work>
absl::Status CatchAll(const Work& work) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("the system is out of memory");
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

}  // namespace factord
