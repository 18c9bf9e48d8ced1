#include "engine/numeric/pieces.h"

#include <algorithm>

#include "engine/numeric/blocks.h"

namespace factord::engine {

std::vector<BorderCut> CutBorder(const Analysis& analysis, Index front) {
  const Tiling own = analysis.TilingOf(front);
  const Tiling parent = analysis.TilingOf(analysis.tree.parent[front]);
  const Index* const rows = analysis.RowsInParent(front);
  std::vector<BorderCut> cuts;
  for (Index first = 0; first < own.rows() - own.pivots(); first += cuts.back().size) {
    const Index own_tile = own.TileOf(own.pivots() + first);
    const Index tile = parent.TileOf(rows[first]);
    const Index* const end = std::lower_bound(
        rows + first, rows + own.Start(own_tile + 1) - own.pivots(), parent.Start(tile + 1));
    cuts.push_back({first, static_cast<Index>(end - rows) - first, own_tile, tile});
  }
  return cuts;
}

Offset BytesOfBlock(ScalarType scalar, int sides, Index rows, Index columns) {
  return VisitScalar(scalar, [&]<class T>(T) { return BlockBytes<T>(sides, rows, columns); });
}

Packing::Packing(const Analysis& analysis, const RankMap& map, Index task, ScalarType scalar,
                 int sides)
    : tiled_(analysis.tasks.tasks[task].tiled),
      tiling_(analysis.TilingOf(analysis.tasks.tasks[task].end_front - 1)),
      receivers_(map.teams[analysis.tasks.tasks[task].parent]),
      scalar_(scalar),
      sides_(sides) {
  const Task& own = analysis.tasks.tasks[task];
  for (Index front = own.first_front; front < own.end_front; ++front) {
    if (analysis.tree.parent[front] < own.end_front) continue;
    fronts_.push_back(front);
    cuts_.push_back(CutBorder(analysis, front));
  }
}

Packing::Parcels Packing::Pack(Index row, Index column) const {
  Parcels parcels = {.block = Block(row, column)};
  auto& sizes = parcels.sizes;
  for (size_t k = 0; k < fronts_.size(); ++k) {
    const auto first_in = [&](Index tile) {
      return std::ranges::lower_bound(cuts_[k], tile, {}, &BorderCut::own_tile);
    };
    const auto end_row = first_in(row + 1);
    const auto end_column = first_in(column + 1);
    for (auto across = first_in(column); across != end_column; ++across) {
      for (auto down = std::max(across, first_in(row)); down != end_row; ++down) {
        const int rank = receivers_.TileOwner(down->tile, across->tile);
        auto size = std::ranges::find(sizes, rank, &std::pair<int, Offset>::first);
        if (size == sizes.end()) size = sizes.insert(size, {rank, 0});
        parcels.pieces.push_back({fronts_[k], *down, *across, rank, size->second});
        size->second += BytesOfBlock(scalar_, sides_, down->size, across->size);
      }
    }
  }
  for (auto& [rank, bytes] : sizes) bytes += kSlackBytes;
  return parcels;
}

}  // namespace factord::engine
