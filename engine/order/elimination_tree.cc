#include "engine/order/elimination_tree.h"

#include <algorithm>
#include <utility>

namespace factord::engine {
namespace {

// Liu's algorithm, with path compression.
std::vector<Index> FindParents(const Graph& graph, std::span<const Index> order,
                               std::span<const Index> step_of) {
  std::vector<Index> parent(graph.size(), kNone);
  std::vector<Index> ancestor(graph.size(), kNone);
  for (Index step = 0; step < graph.size(); ++step) {
    for (const Index neighbour : graph.Neighbours(order[step])) {
      for (Index node = step_of[neighbour]; node < step;) {
        const Index next = std::exchange(ancestor[node], step);
        if (next == kNone) {
          parent[node] = step;
          break;
        }
        node = next;
      }
    }
  }
  return parent;
}

// The method of Gilbert, Ng and Peyton. Row i of the factor is a subtree of the elimination tree.
// Its weight is added at each of its nodes that holds an entry of the matrix, and taken off where
// the paths from two successive such nodes meet and above i. A column's length is then the sum over
// its descendants.
void CountColumns(const Graph& graph, std::span<const Index> step_of, EliminationTree& tree) {
  struct Row {
    Index previous = kNone;
    Index weight = 0;
  };
  const Index size = graph.size();
  std::vector<Row> rows(size);
  for (Index step = 0; step < size; ++step) rows[step].weight = graph.weight[tree.order[step]];
  std::vector<Offset> sum(size, 0);
  std::vector<Index> link = IdentityOrder(size);
  const auto unfinished_ancestor = [&](Index node) {
    while (link[node] != node) node = link[node] = link[link[node]];
    return node;
  };
  tree.below.resize(size);
  for (Index step = 0; step < size; ++step) {
    Offset added = 0;
    for (const Index neighbour : graph.Neighbours(tree.order[step])) {
      if (step_of[neighbour] < step) continue;
      Row& row = rows[step_of[neighbour]];
      added += row.weight;
      if (row.previous != kNone) sum[unfinished_ancestor(row.previous)] -= row.weight;
      row.previous = step;
    }
    const Offset weight = rows[step].weight;
    const Offset below = sum[step] + added - (rows[step].previous != kNone ? weight : 0);
    tree.below[step] = static_cast<Index>(below);
    if (tree.parent[step] != kNone) {
      link[step] = tree.parent[step];
      sum[tree.parent[step]] += below;
    }
    for (Offset length = below + 1; length <= below + weight; ++length) {
      tree.column_count_sum += length;
      tree.column_count_squares += static_cast<double>(length * length);
    }
  }
}

// The place of each node in the postorder that keeps siblings in their order.
std::vector<Index> PostorderPlaces(std::span<const Index> parent) {
  const auto size = static_cast<Index>(parent.size());
  // First the size of each subtree; then, once a node is placed, the end of its children's room.
  std::vector<Index> extent(size, 1);
  for (Index node = 0; node < size; ++node) {
    if (parent[node] != kNone) extent[parent[node]] += extent[node];
  }
  std::vector<Index> place(size);
  Index roots_end = size;
  for (Index node = size - 1; node >= 0; --node) {
    Index& end = parent[node] == kNone ? roots_end : extent[parent[node]];
    place[node] = end - 1;
    end -= extent[node];
    extent[node] = place[node];
  }
  return place;
}

}  // namespace

EliminationTree BuildEliminationTree(const Graph& graph, std::span<const Index> order) {
  EliminationTree tree;
  std::vector<Index> step_of = InverseOrder(order);
  {
    const std::vector<Index> parent = FindParents(graph, order, step_of);
    const std::vector<Index> place = PostorderPlaces(parent);
    tree.order.resize(graph.size());
    tree.parent.resize(graph.size());
    for (Index step = 0; step < graph.size(); ++step) {
      tree.order[place[step]] = order[step];
      tree.parent[place[step]] = parent[step] == kNone ? kNone : place[parent[step]];
      step_of[order[step]] = place[step];
    }
  }
  CountColumns(graph, step_of, tree);
  return tree;
}

}  // namespace factord::engine
