// Vertices that are eliminated together become one vertex.
#pragma once

#include <span>
#include <vector>

#include "engine/order/graph.h"

namespace factord::engine {

// A graph's vertices in groups, each of which is a vertex of a smaller graph.
struct Grouping {
  std::vector<Index> start = {0};
  std::vector<Index> member;

  Index size() const { return static_cast<Index>(start.size()) - 1; }
  std::span<const Index> Members(Index group) const {
    return {member.data() + start[group], member.data() + start[group + 1]};
  }
  bool Trivial() const { return size() == std::ssize(member); }
  // From an order of the groups to the order of their members.
  std::vector<Index> Expand(std::span<const Index> order) const;
};

// `partner` is symmetric, and kNone for a vertex that stays alone.
Grouping GroupPairs(std::span<const Index> partner);

// Groups the vertices that are adjacent and have the same other neighbours.
Grouping GroupIndistinguishable(const Graph& graph);

enum class Members { kAlike, kDifferent };

// The graph of the groups. Of members that are alike, only the first is read.
Graph QuotientGraph(const Graph& graph, const Grouping& groups, Members members);

}  // namespace factord::engine
