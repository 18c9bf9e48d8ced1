// How a front is cut into tiles.
#pragma once

#include <algorithm>

#include "engine/base/types.h"

namespace factord::engine {

// The rows of a front are its pivots, then its border, and columns are cut as rows are. No tile
// holds both kinds, so the contribution block is made of whole tiles. Delayed columns travel beside
// the tiles and never change this shape.
class Tiling {
 public:
  Tiling(Index pivots, Index border, Index tile_size)
      : pivots_(pivots),
        rows_(pivots + border),
        pivot_step_(small(tile_size) ? pivots : Step(pivots, tile_size)),
        border_step_(small(tile_size) ? std::max(border, 1) : Step(border, tile_size)),
        panels_(CeilDiv(pivots, pivot_step_)),
        count_(panels_ + CeilDiv(border, border_step_)) {}

  // A small front is one panel and one contribution tile, which stay in a core's own cache.
  static bool IsSmall(Index pivots, Index border, Index tile_size) {
    return pivots <= tile_size && border <= tile_size + tile_size / 2;
  }

  // Tiles along one side, and how many of them hold pivots.
  Index count() const { return count_; }
  Index panels() const { return panels_; }
  Index pivots() const { return pivots_; }
  Index rows() const { return rows_; }

  Index Start(Index tile) const {
    return tile < panels_ ? tile * pivot_step_
                          : std::min(rows_, pivots_ + (tile - panels_) * border_step_);
  }
  Index Size(Index tile) const { return Start(tile + 1) - Start(tile); }
  Index TileOf(Index row) const {
    return row < pivots_ ? row / pivot_step_ : panels_ + (row - pivots_) / border_step_;
  }

  // Numbers the tiles on and below the diagonal, column after column.
  Offset Number(Index row, Index column) const {
    return Offset{column} * count_ - Offset{column} * (column + 1) / 2 + row;
  }
  // The number of the tile that holds an entry.
  Offset NumberAt(Index row, Index column) const { return Number(TileOf(row), TileOf(column)); }
  Offset lower_tiles() const { return Number(count_, count_); }

 private:
  bool small(Index tile_size) const { return IsSmall(pivots_, rows_ - pivots_, tile_size); }

  // Nearly equal tiles, in whole register blocks.
  static Index Step(Index length, Index tile_size) {
    if (length == 0) return 1;
    return std::min(tile_size, RoundUp(CeilDiv(length, CeilDiv(length, tile_size)), 24));
  }

  Index pivots_;
  Index rows_;
  Index pivot_step_;
  Index border_step_;
  Index panels_;
  Index count_;
};

}  // namespace factord::engine
