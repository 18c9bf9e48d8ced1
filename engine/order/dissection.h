// The recursion of nested dissection, in parallel.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/base/scheduler.h"
#include "engine/order/graph.h"

namespace factord::engine {

// No edge joins kLeft to kRight.
enum Side : std::uint8_t { kLeft, kRight, kSeparator };

// A part of the graph whose neighbours all lie in separators already found.
struct Region {
  const Graph* graph = nullptr;
  // Ascending, until the region is ordered.
  std::span<Index> vertices;
  // By vertex of the graph: kNone in the separators around the region, and scratch inside it.
  std::span<Index> local;
  int depth = 0;
  // The weights of the two separators last found around the region, the latest first; or 0.
  std::array<Offset, 2> enclosing = {};
  // The method's own note, which the two parts of a region inherit.
  int note = 0;

  Index size() const { return static_cast<Index>(vertices.size()); }
  Offset Arcs() const;
  Graph Extract() const { return InducedGraph(*graph, vertices, local); }
  // Puts the vertices in the order given in the numbering of Extract.
  void Permute(std::vector<Index> order) const;
};

// How regions are cut and how the last ones are ordered. Calls come from many threads; each result
// must depend on the region alone.
class DissectionMethod {
 public:
  virtual ~DissectionMethod() = default;
  // The side of each of the region's vertices. Unless both sides get one, the region is a leaf.
  virtual absl::StatusOr<std::vector<Side>> Split(Region& region, Scheduler& scheduler) = 0;
  virtual absl::Status OrderLeaf(const Region& region) = 0;
};

// Told the finished share of a piece of work, never from two threads at once.
using ProgressReport = std::function<void(double)>;

// The vertices in the order of elimination, the same on any number of threads.
absl::StatusOr<std::vector<Index>> Dissect(const Graph& graph, DissectionMethod& method,
                                           const Context& context, const ProgressReport& report);

}  // namespace factord::engine
