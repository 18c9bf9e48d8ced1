#include "engine/numeric/tile_assembly.h"

#include <algorithm>
#include <utility>

#include "engine/numeric/pieces.h"

namespace factord::engine {
namespace {

// Of items that are sorted by their keys.
template <class Item, class KeyOf>
std::span<const Item> WithKey(std::span<const Item> items, Offset key, const KeyOf& key_of) {
  return {std::ranges::lower_bound(items, key, {}, key_of),
          std::ranges::upper_bound(items, key, {}, key_of)};
}

}  // namespace

template <class T>
TileAssembly<T>::TileAssembly(FrontState<T>& state, Index front)
    : state_(state), front_(front), tiling_(state.analysis.TilingOf(front)) {
  for (const Index child : state.analysis.maps.children[front]) CutChild(child);
  for (const Index child :
       state.analysis.tasks.children[state.analysis.tasks.task_of_front[front]]) {
    if (!state.handovers.held[child]) state.handovers.contributions[child] = std::vector<PanelId>();
  }
  std::vector<PanelId> sources;
  sources.reserve(pieces_.size());
  for (const Piece& piece : pieces_) sources.push_back(piece.tile.id);
  std::ranges::sort(sources);
  sources.erase(std::unique(sources.begin(), sources.end()), sources.end());
  readers_ = std::vector<std::atomic<Index>>(sources.size());
  for (Piece& piece : pieces_) {
    piece.source = std::ranges::lower_bound(sources, piece.tile.id) - sources.begin();
    ++readers_[piece.source];
  }
  std::ranges::stable_sort(pieces_, {}, &Piece::target);
}

template <class T>
void TileAssembly<T>::CutChild(Index child) {
  const Analysis& analysis = state_.analysis;
  if (const auto imported = state_.handovers.Imported(analysis, child)) {
    const Index* const rows = analysis.RowsInParent(child);
    for (const ContributionTile& tile : *imported) {
      pieces_.push_back({tiling_.NumberAt(rows[tile.first_row], rows[tile.first_column]), child, 0,
                         tile, tile.first_row, tile.first_column, tile.rows, tile.columns});
    }
    return;
  }
  const Tiling own = analysis.TilingOf(child);
  const std::vector<BorderCut> cuts = CutBorder(analysis, child);
  for (auto column = cuts.begin(); column != cuts.end(); ++column) {
    for (auto row = column; row != cuts.end(); ++row) {
      pieces_.push_back(
          {tiling_.Number(row->tile, column->tile), child, 0,
           state_.handovers.Contribution(analysis, child, own, row->own_tile, column->own_tile),
           row->first, column->first, row->size, column->size});
    }
  }
}

template <class T>
auto TileAssembly<T>::PiecesOf(Index row, Index column) const -> std::span<const Piece> {
  return WithKey(std::span(pieces_), tiling_.Number(row, column), &Piece::target);
}

template <class T>
void TileAssembly<T>::ListSources(Index row, Index column, std::vector<PanelId>& ids) const {
  for (const Piece& piece : PiecesOf(row, column)) {
    if (ids.empty() || ids.back() != piece.tile.id) ids.push_back(piece.tile.id);
  }
}

template <class T>
absl::Status TileAssembly<T>::AddInto(Index row, Index column, const Block<T>& tile) {
  const Index first_row = tiling_.Start(row);
  const Index first_column = tiling_.Start(column);
  if (column < tiling_.panels()) {
    const auto entries =
        WithKey(state_.analysis.maps.Entries(front_), tiling_.Number(row, column),
                [&](const FrontEntry& entry) { return tiling_.NumberAt(entry.row, entry.column); });
    state_.AddEntries(front_, entries, tile, first_row, first_column);
  }
  for (const Piece& piece : PiecesOf(row, column)) {
    FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, state_.stores.scratch->Read(piece.tile.id));
    const Block<T> source = SubBlock(
        piece.tile.template View<T>(*pin, state_.sides), piece.first_row - piece.tile.first_row,
        piece.first_column - piece.tile.first_column, piece.rows, piece.columns);
    const Index* const rows = state_.analysis.RowsInParent(piece.child);
    const Placement placement = {rows + piece.first_row, first_row, rows + piece.first_column,
                                 first_column, piece.first_column - piece.first_row};
    for (int side = 0; side < state_.sides; ++side) {
      state_.kernels.extend_add(tile[side], source[side], placement);
    }
    if (--readers_[piece.source] == 0 &&
        !state_.handovers.held[state_.analysis.tasks.task_of_front[piece.child]]) {
      state_.stores.scratch->Drop(piece.tile.id);
    }
  }
  return absl::OkStatus();
}

#define FACTORD_INSTANTIATE(T) template class TileAssembly<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
