// How a contribution block falls into the tiles of its parent, and among their owners.
#pragma once

#include <utility>
#include <vector>

#include "engine/symbolic/rank_map.h"

namespace factord::engine {

// Rows of a front's border that lie in one of its own tiles, and go to one tile of its parent.
struct BorderCut {
  Index first = 0;
  Index size = 0;
  Index own_tile = 0;
  Index tile = 0;
};

std::vector<BorderCut> CutBorder(const Analysis& analysis, Index front);

// BlockBytes, for a scalar type that is known at run time.
Offset BytesOfBlock(ScalarType scalar, int sides, Index rows, Index columns);

// Sender and receiver of a contribution work this out alike, so messages need not describe it.
class Packing {
 public:
  struct Piece {
    Index front;
    BorderCut row;
    BorderCut column;
    int rank;
    // In the block for that rank.
    Offset offset;
  };
  // What becomes of one block of Handovers::contributions: a block for each rank that sums some.
  struct Parcels {
    Index block = 0;
    std::vector<Piece> pieces;
    // Ranks, and their bytes with the slack.
    std::vector<std::pair<int, Offset>> sizes;
  };

  Packing(const Analysis& analysis, const RankMap& map, Index task, ScalarType scalar, int sides);

  // The fronts whose contributions the task passes on.
  const std::vector<Index>& fronts() const { return fronts_; }
  // The size of its list in Handovers::contributions.
  Offset blocks() const { return tiled_ ? tiling_.lower_tiles() : 1; }
  Index Block(Index row, Index column) const { return tiled_ ? tiling_.Number(row, column) : 0; }

  // Calls `visit(row, column)` on the contribution's tiles. A run of small fronts has just (1, 1).
  template <class Visit>
  void ForEachTile(const Visit& visit) const {
    for (Index column = tiling_.panels(); column < tiling_.count(); ++column) {
      for (Index row = column; row < tiling_.count(); ++row) visit(row, column);
    }
  }
  Parcels Pack(Index row, Index column) const;

 private:
  const bool tiled_;
  const Tiling tiling_;
  const Team receivers_;
  const ScalarType scalar_;
  const int sides_;
  std::vector<Index> fronts_;
  std::vector<std::vector<BorderCut>> cuts_;
};

}  // namespace factord::engine
