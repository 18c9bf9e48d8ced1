// Vertex separators by coarsening and refinement.
#pragma once

#include <cstdint>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/order/cut.h"

namespace factord::engine {

// The usual memory of the chain of coarser graphs, if their edges thin out as those of a mesh do.
inline Offset MultilevelBytes(const Graph& graph) {
  return 40 * Offset{graph.size()} + 20 * graph.arcs();
}

// A small separator of a graph that is not empty. Each seed gives a different attempt. A side is
// empty if no separator was found. Charges its memory to the context.
absl::StatusOr<Cut> FindMultilevelCut(const Graph& graph, std::uint32_t seed,
                                      const Context& context);

}  // namespace factord::engine
