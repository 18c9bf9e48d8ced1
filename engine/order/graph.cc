#include "engine/order/graph.h"

#include <numeric>
#include <utility>

namespace factord::engine {

Offset Graph::TotalWeight() const {
  return std::accumulate(weight.begin(), weight.end(), Offset{0});
}

Graph BuildGraph(const Pattern& pattern, std::span<const Index> row_of_column) {
  Graph graph;
  graph.weight.assign(pattern.n, 1);
  graph.start.resize(pattern.n + 1);
  graph.adjacent.resize(pattern.row.size() + pattern.column.size());
  const std::vector<Index> column_of_row = InverseOrder(row_of_column);
  const bool permuted = !row_of_column.empty();
  std::vector<Index> seen_by(pattern.symmetric ? 0 : pattern.n, kNone);
  Offset arcs = 0;
  for (Index vertex = 0; vertex < pattern.n; ++vertex) {
    const auto add = [&](Index other) {
      const bool repeated = !pattern.symmetric && std::exchange(seen_by[other], vertex) == vertex;
      graph.adjacent[arcs] = other;
      arcs += static_cast<int>(other != vertex) & static_cast<int>(!repeated);
    };
    const Index row = permuted ? row_of_column[vertex] : vertex;
    for (Offset k = pattern.row_start[row], end = pattern.row_start[row + 1]; k < end; ++k) {
      add(pattern.column[k]);
    }
    for (Offset k = pattern.column_start[vertex], end = pattern.column_start[vertex + 1]; k < end;
         ++k) {
      add(permuted ? column_of_row[pattern.row[k]] : pattern.row[k]);
    }
    graph.start[vertex + 1] = arcs;
  }
  graph.adjacent.resize(arcs);
  return graph;
}

Graph InducedGraph(const Graph& graph, std::span<const Index> vertices, std::span<Index> local) {
  const auto size = static_cast<Index>(vertices.size());
  Graph part;
  part.weight.resize(size);
  part.start.resize(size + 1);
  Offset arcs = 0;
  for (Index k = 0; k < size; ++k) {
    local[vertices[k]] = k;
    part.weight[k] = graph.weight[vertices[k]];
    arcs += graph.Degree(vertices[k]);
  }
  part.adjacent.resize(arcs);
  arcs = 0;
  for (Index k = 0; k < size; ++k) {
    for (const Index neighbour : graph.Neighbours(vertices[k])) {
      const Index number = local[neighbour];
      part.adjacent[arcs] = number;
      arcs += number != kNone ? 1 : 0;
    }
    part.start[k + 1] = arcs;
  }
  part.adjacent.resize(arcs);
  return part;
}

std::vector<Index> IdentityOrder(Index size) {
  std::vector<Index> order(size);
  std::iota(order.begin(), order.end(), 0);
  return order;
}

std::vector<Index> InverseOrder(std::span<const Index> order) {
  std::vector<Index> inverse(order.size());
  for (Index k = 0; k < std::ssize(order); ++k) inverse[order[k]] = k;
  return inverse;
}

}  // namespace factord::engine
