// Nested dissection by METIS.
#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "engine/order/dissection.h"

namespace factord::engine {

// InvalidArgument if the graph is too large for METIS's indices.
absl::StatusOr<std::vector<Index>> OrderByMetis(const Graph& graph, const Context& context,
                                                const ProgressReport& report);

}  // namespace factord::engine
