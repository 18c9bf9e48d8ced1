// The edge that exceptions do not cross.
#pragma once

#include <exception>
#include <new>

#include "absl/status/status.h"

namespace factord::engine {

// Returns `work()`, a Status or StatusOr, or the error that stands for what it threw.
template <class Work>
auto Guarded(const Work& work) -> decltype(work()) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("the system is out of memory");
  } catch (const std::exception& error) {
    return absl::InternalError(error.what());
  }
}

}  // namespace factord::engine
