// The elimination tree of an order, and the lengths of the factor's columns.
#pragma once

#include <span>
#include <vector>

#include "engine/order/graph.h"

namespace factord::engine {

// Indexed by step of the elimination. Steps are in postorder.
struct EliminationTree {
  // The vertex of each step.
  std::vector<Index> order;
  // kNone for a root.
  std::vector<Index> parent;
  // The weight of the later vertices that the step updates.
  std::vector<Index> below;

  // As in AssemblyTree.
  Offset column_count_sum = 0;
  double column_count_squares = 0;
};

// A bound on the memory of BuildEliminationTree, the result included.
inline constexpr Offset kEliminationTreeBytesPerVertex = 40;

// Replaces `order` by a postorder with the same fill. Nearly linear in the size of the graph.
EliminationTree BuildEliminationTree(const Graph& graph, std::span<const Index> order);

}  // namespace factord::engine
