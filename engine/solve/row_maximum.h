// A pass over rows that finds a maximum for each column.
#pragma once

#include <algorithm>
#include <functional>
#include <mutex>
#include <vector>

#include "engine/base/scheduler.h"
#include "engine/base/status_macros.h"

namespace factord::engine {

// Calls `body(begin, end, maxima)` on pieces of the rows, with `width` maxima that start at zero.
inline absl::StatusOr<std::vector<double>> MaximumOverRows(
    const Context& context, Index rows, Offset grain, Offset width,
    const std::function<void(Index, Index, double*)>& body) {
  std::vector<double> all(width);
  std::mutex mutex;
  FACTORD_RETURN_IF_ERROR(ParallelFor(context, rows, grain, [&](Offset begin, Offset end) {
    std::vector<double> own(width);
    body(begin, end, own.data());
    const std::lock_guard lock(mutex);
    for (Offset k = 0; k < width; ++k) all[k] = std::max(all[k], own[k]);
  }));
  return all;
}

}  // namespace factord::engine
