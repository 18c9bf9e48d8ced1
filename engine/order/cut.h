// Vertex separators, and how they are improved.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "engine/order/dissection.h"
#include "engine/order/graph.h"

namespace factord::engine {

// The weight on each Side.
using SideWeights = std::array<Offset, 3>;

// What dissection minimizes: the separator's weight over the product of the two sides'. It rises
// steeply once a side is small, and is infinite if one is empty.
double CutCost(const SideWeights& weight);

struct Cut {
  std::vector<Side> side;
  // The vertices of kSeparator.
  std::vector<Index> separator;
  SideWeights weight = {};

  double Cost() const { return CutCost(weight); }
};

// Moves in the manner of Fiduccia and Mattheyses: a vertex leaves the separator for one side and
// pulls its neighbours in from the other. A pass moves towards one side only, so gains never fall
// and no vertex needs a lock. The object holds scratch, to be reused from graph to graph.
class CutRefiner {
 public:
  // Grows the left side from `seed` across the graph, and stops where the cost is least.
  Cut Grow(const Graph& graph, Index seed);
  // Never raises the cost.
  void Refine(const Graph& graph, Cut& cut);

 private:
  static constexpr int kBuckets = 64;
  struct Entry {
    Index vertex;
    Index next;
  };
  struct Change {
    Index vertex;
    Side from;
  };

  bool Pass(const Graph& graph, Side to, bool growing, Cut& cut);
  void Enter(const Graph& graph, Index vertex, Side from, Cut& cut);
  void Move(const Graph& graph, Index vertex, Side to, Cut& cut);
  void Push(Index vertex);
  Index Pop(const Cut& cut);
  void Undo(size_t kept, Cut& cut);

  // By separator vertex: its weight less that of the neighbours it would pull in.
  std::vector<Index> gain_;
  // The queue: a stack for each range of gains, and a bit for each stack that is not empty. A
  // vertex whose gain rises is listed again.
  std::vector<Entry> entries_;
  std::array<Index, kBuckets> head_ = {};

  std::uint64_t occupied_ = 0;
  float buckets_per_gain_ = 1;
  std::vector<Change> changes_;
};

}  // namespace factord::engine
