// factord's own nested dissection.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "engine/order/dissection.h"
#include "engine/order/level_sets.h"

namespace factord::engine {

// `levels` belongs to `graph`, and need not be complete.
absl::StatusOr<std::vector<Index>> OrderByDissection(const Graph& graph, LevelSets& levels,
                                                     const Context& context,
                                                     const ProgressReport& report);

}  // namespace factord::engine
