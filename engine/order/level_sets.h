// Separators read off from distances to a few landmarks.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "engine/order/cut.h"
#include "engine/order/dissection.h"

namespace factord::engine {

// The vertices at one distance from a landmark separate the nearer from the farther ones, in every
// region. So a few searches of the whole graph give cuts for the whole recursion, at the price of a
// histogram each. Where the mesh is a lattice and the landmarks are its corners, these are the
// diagonal planes, which are smaller than the cuts that multilevel refinement finds.
class LevelSets {
 public:
  static constexpr Offset kBytesPerVertex = 20;

  // Searches from the first landmark. The graph must have an edge, and must outlive this.
  explicit LevelSets(const Graph& graph);
  // Searches from the others.
  void Complete();

  // Whether most vertices have the same small degree. Only then can the graph be a lattice.
  static bool IsRegular(const Graph& graph);
  // Whether the levels are as narrow as those of a mesh in at most three dimensions.
  bool narrow() const { return narrow_; }
  // Whether the graph is narrow and regular and hardly any edge lies within a level, as with the 5-
  // and 7-point stencils.
  bool lattice() const { return lattice_; }
  // Whether it is a lattice whose levels end in a few corners. Those of a rounded one are curved.
  bool boxlike() const { return boxlike_; }
  // The weight of the first landmark's median level: an estimate of the top separator.
  Offset width() const { return width_; }

  // The cheapest level of any landmark, without its list of the separator. The sides are empty if
  // no level cuts the region.
  Cut FindCut(const Region& region) const;

 private:
  static constexpr int kMostLandmarks = 4;
  using Distance = std::uint16_t;
  using Distances = std::array<Distance, kMostLandmarks>;

  struct Search;
  struct Level {
    int landmark = kNone;
    int distance = 0;
  };

  void AddLandmark(const Search& search);
  Level FindLevel(const Region& region) const;

  const Graph& graph_;
  // Vertices that may become landmarks, the most promising first.
  std::vector<Index> corners_;
  int landmarks_ = 0;
  std::vector<Distances> distances_;
  Index middle_ = 0;
  Offset width_ = 0;
  bool narrow_ = false;
  bool lattice_ = false;
  bool boxlike_ = false;
};

}  // namespace factord::engine
