// The undirected graph of a pattern.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "engine/matrix/pattern.h"

namespace factord::engine {

template <class T>
struct UninitializedAllocator : std::allocator<T> {
  template <class U>
  struct rebind {
    using other = UninitializedAllocator<U>;
  };
  // Construction from a value falls to the default.
  void construct(T* /*place*/) {}
};

// A vector whose `resize` touches no memory, for arrays that are sized by an upper bound.
template <class T>
using RawVector = std::vector<T, UninitializedAllocator<T>>;

// No loops and no repeated edges; each edge is listed at both of its ends, in any order.
struct Graph {
  std::vector<Offset> start = {0};
  RawVector<Index> adjacent;
  // How many columns each vertex stands for.
  std::vector<Index> weight;

  Index size() const { return static_cast<Index>(weight.size()); }
  // Twice the number of edges.
  Offset arcs() const { return start.back(); }
  Index Degree(Index vertex) const { return static_cast<Index>(start[vertex + 1] - start[vertex]); }
  std::span<const Index> Neighbours(Index vertex) const {
    return {adjacent.data() + start[vertex], adjacent.data() + start[vertex + 1]};
  }
  Offset Bytes() const { return 12 * Offset{size()} + 4 * arcs(); }
  Offset TotalWeight() const;
};

// The graph of B + B', where row j of B is row `row_of_column[j]` of the pattern. An empty
// `row_of_column` is the identity, as it must be for a symmetric pattern.
Graph BuildGraph(const Pattern& pattern, std::span<const Index> row_of_column);

// The subgraph on `vertices`, numbered in that order. `local` is scratch by vertex of `graph`; it
// must be kNone at every neighbour outside `vertices`, and is touched nowhere else.
Graph InducedGraph(const Graph& graph, std::span<const Index> vertices, std::span<Index> local);

std::vector<Index> IdentityOrder(Index size);
std::vector<Index> InverseOrder(std::span<const Index> order);

}  // namespace factord::engine
