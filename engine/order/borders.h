// The rows of each front, and the order of the columns inside it.
#pragma once

#include "engine/order/assembly_tree.h"
#include "engine/order/fronts.h"
#include "engine/order/graph.h"

namespace factord::engine {

enum class InsideFronts { kKeepOrder, kReorder };

// Fills `first_pivot`, `parent`, `border_start` and `border`. With kReorder it first permutes
// `fronts.order` inside each front, so that borders fall into few runs of consecutive positions.
absl::Status BuildBorders(const Graph& graph, InsideFronts inside, const Context& context,
                          FrontTree& fronts, AssemblyTree& tree);

}  // namespace factord::engine
