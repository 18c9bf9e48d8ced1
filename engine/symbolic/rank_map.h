// Which ranks work on which tasks and tiles. No sum's order depends on it.
#pragma once

#include <vector>

#include "engine/symbolic/analysis.h"

namespace factord::engine {

// The consecutive ranks that share a task. Only a tiled front has several.
struct Team {
  int first = 0;
  int size = 1;
  // Tiles are dealt out cyclically over a grid of ranks with so many rows.
  int rows = 1;
  // Turns the grid, so that no rank has the first panel of every front.
  int turn = 0;

  bool Has(int rank) const { return rank >= first && rank < first + size; }
  // Who sums a tile.
  int TileOwner(Index row, Index column) const {
    const int columns = size / rows;
    return first + (column % columns + columns * (row % rows) + turn) % size;
  }
  // Who eliminates a column of tiles, and keeps its panel. It is in that column of the grid.
  int PanelOwner(Index column) const { return first + (column + turn) % size; }

  // At [(rank - first) * tiles + row], the last column in which a rank has a tile that reads this
  // row of a panel, or 0. The rank needs that row of the panels before this column.
  std::vector<Index> LastUses(Index tiles) const;
};

// A task is a chain of steps, each on one rank: one for each panel if it is shared, else just one.
struct RankMap {
  int ranks = 1;
  // By task.
  std::vector<Team> teams;

  Index Steps(const Analysis& analysis, Index task) const {
    return teams[task].size > 1 ? analysis.TilingOf(analysis.tasks.tasks[task].first_front).panels()
                                : 1;
  }
  // Whether some of its contribution may go to another rank.
  bool Exports(const Analysis& analysis, Index task) const {
    const Index parent = analysis.tasks.tasks[task].parent;
    return parent != kNone && (teams[task].size > 1 || teams[parent].size > 1 ||
                               teams[task].first != teams[parent].first);
  }
};

// Halves the ranks, and divides the subtrees between the halves by their work. Where that does not
// come out even, all share the root of the largest subtree, and its children take its place.
RankMap MapToRanks(const Analysis& analysis, int ranks);

// The tiles of a shared front take a panel before this many more are done, which bounds the copies
// of other ranks' panels that a rank holds.
inline constexpr Index kPanelsHeld = 6;

}  // namespace factord::engine
