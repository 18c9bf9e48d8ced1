// factord's own nested dissection.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "engine/order/dissection.h"
#include "engine/order/level_sets.h"

namespace factord::engine {

struct DissectionPlan {
  // Whether the large regions get several attempts at a cut.
  bool thorough = true;
  // If the top separator weighs less than this, the work stops there and the order is empty.
  Offset least_top_separator = 0;
};

// `levels` belongs to `graph`, and need not be complete.
absl::StatusOr<std::vector<Index>> OrderByDissection(const Graph& graph, LevelSets& levels,
                                                     const DissectionPlan& plan,
                                                     const Context& context,
                                                     const ProgressReport& report);

}  // namespace factord::engine
