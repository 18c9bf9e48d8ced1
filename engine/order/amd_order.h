// Approximate minimum degree, by SuiteSparse.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/order/graph.h"

namespace factord::engine {

// The vertices in the order of elimination. Weights are not heeded.
absl::StatusOr<std::vector<Index>> OrderByAmd(const Graph& graph, const Context& context);

}  // namespace factord::engine
