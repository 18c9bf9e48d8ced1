#include "engine/query/panel_reader.h"

#include <algorithm>
#include <numeric>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

template <class T>
void CopyHeadRows(Trapezoid<T> head, Index row, Index column, MatrixView<T> out) {
  for (Index j = 0; j < out.columns; ++j) {
    const T* const from = head.Column(column + j) + row;
    T* const to = out.Column(j);
    for (Index i = 0; i < out.rows; ++i) to[i] = row + i >= column + j ? from[i] : T{};
  }
}

}  // namespace

template <class T>
absl::Status PanelReader<T>::Open(const FactoredMatrix& factored, const Steps& steps,
                                  const FrontSlots& slots, Index column, int side) {
  factored_ = &factored;
  place_ = PlaceOfPanel(*factored.analysis, slots.front(), column);
  entry_ = &factored.numeric.directory.panels[place_.panel];
  side_ = side;
  begin_ = steps.first_of_panel[place_.panel] - slots.first_step();
  PanelStore& store = *factored.numeric.store;
  pin_.reset();
  FACTORD_ASSIGN_OR_RETURN(pin_, store.Read(Block(0)));
  if (factored.analysis->tasks.tasks[place_.task].tiled && !store.resident()) {
    std::vector<PanelId> tiles(factored.analysis->TilingOf(place_.front).count() - column - 1);
    for (Index k = 0; k < std::ssize(tiles); ++k) tiles[k] = Block(k + 1);
    store.Prefetch(tiles);
  }
  MapRows(steps, slots);
  return absl::OkStatus();
}

template <class T>
void PanelReader<T>::MapRows(const Steps& steps, const FrontSlots& slots) {
  const AssemblyTree& tree = factored_->analysis->tree;
  stored_row_.resize(slots.size() - begin_);
  Index row = entry_->shape.pivots;
  std::iota(stored_row_.begin(), stored_row_.begin() + row, 0);
  Index slot = end() - 1;
  const auto place = [&](Index step) {
    slot = slots.Slot(side_, step, slot + 1);
    stored_row_[slot - begin_] = row++;
  };
  for (const Index step : steps.Failed(side_, place_.panel)) place(step);
  const std::vector<Index>& step_of = steps.of_position[side_];
  const Index next = factored_->analysis->TilingOf(place_.front).Start(place_.column + 1);
  for (Index k = next; k < tree.Pivots(place_.front); ++k) {
    place(step_of[tree.first_pivot[place_.front] + k]);
  }
  for (const Index position : tree.Border(place_.front)) place(step_of[position]);
}

template <class T>
absl::Status PanelReader<T>::Copy(Index row, Index column, MatrixView<T> out) const {
  const PanelRecord<T> record = Record();
  const PanelShape& shape = entry_->shape;
  const Index* const stored = stored_row_.data() + (row - begin_);
  const auto run_from = [&](Index first, Index most) {
    most = std::min(most, out.rows - first);
    Index count = 1;
    while (count < most && stored[first + count] == stored[first] + count) ++count;
    return count;
  };
  // The stored rows from `first_row` on are those of `block`.
  Strips<T> block = record.rest();
  Index first_row = shape.head();
  PanelPin pin;
  for (Index i = 0, count = 0; i < out.rows; i += count) {
    if (stored[i] < shape.head()) {
      count = run_from(i, shape.head() - stored[i]);
      CopyHeadRows(record.head(), stored[i], column - begin_, out.Rows(i, count));
      continue;
    }
    if (stored[i] < first_row || stored[i] >= first_row + block.rows) {
      const Tiling tiling = factored_->analysis->TilingOf(place_.front);
      const Index shift = tiling.Start(place_.column + 1) - shape.head();
      const Index tile = tiling.TileOf(stored[i] + shift);
      pin.reset();
      FACTORD_ASSIGN_OR_RETURN(pin, factored_->numeric.store->Read(Block(tile - place_.column)));
      block = factored_->numeric.directory.Tile<T>(pin->data(), tiling.Size(tile), shape.pivots);
      first_row = tiling.Start(tile) - shift;
    }
    const MatrixView<T> strip = block.From(stored[i] - first_row);
    count = run_from(i, strip.rows);
    for (Index j = 0; j < out.columns; ++j) {
      const T* const from = strip.Column(column - begin_ + j);
      T* const to = out.Column(j) + i;
      for (Index k = 0; k < count; ++k) to[k] = from[k];
    }
  }
  return absl::OkStatus();
}

#define FACTORD_INSTANTIATE(T) template class PanelReader<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
