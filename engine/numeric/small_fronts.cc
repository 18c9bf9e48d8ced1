// A run of small fronts, on one thread and in its cache.
//
// Only the pivot columns of a front are assembled beforehand. Its contribution block starts as the
// product of the panel, and the children are added to that, so it is never filled with zeros.

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/numeric/front_state.h"
#include "engine/numeric/small_front_sizes.h"

namespace factord::engine {
namespace {

template <class T>
class SmallFronts final : PanelSite<T> {
 public:
  SmallFronts(FrontState<T>& state, Index task)
      : state_(state),
        analysis_(state.analysis),
        handovers_(state.handovers),
        number_(task),
        task_(analysis_.tasks.tasks[task]),
        method_(state.rules.method),
        sides_(state.sides),
        sizes_(SizeSmallFronts<T>(analysis_, task_, method_)),
        tally_(handovers_.tallies[task]) {}

  absl::Status Run() {
    Workspace& workspace = state_.ThisThread().workspace;
    FACTORD_RETURN_IF_ERROR(workspace.Ensure(state_.memory, sizes_.workspace()));
    stack_ = workspace.data();
    ChooseStacks();
    if (sizes_.passed_on > 0) {
      FACTORD_ASSIGN_OR_RETURN(passed_on_, state_.memory.Allocate(sizes_.passed_on + kSlackBytes));
    }
    for (front_ = task_.first_front; front_ < task_.end_front; ++front_) {
      FACTORD_RETURN_IF_ERROR(FactorFront());
    }
    FACTORD_RETURN_IF_ERROR(PutPanels());
    if (sizes_.passed_on > 0) {
      FACTORD_ASSIGN_OR_RETURN(const PanelId id, state_.stores.scratch->Put(std::move(passed_on_)));
      handovers_.contributions[number_] = {id};
    }
    for (const Index child : analysis_.tasks.children[number_]) handovers_.Consume(child);
    state_.ThisThread().eliminator.Trim();
    state_.Advance(task_.work);
    return state_.Spend(tally_.multiply_adds);
  }

 private:
  enum class Part { kPivotColumns, kContribution };

  bool Stays(Index front) const { return analysis_.tree.parent[front] < task_.end_front; }
  Index BorderOf(Index front) const { return analysis_.tree.Border(front).size(); }

  // Until a front runs, its contribution_offset says which of the two stacks it will use.
  void ChooseStacks() {
    for (Index front = task_.end_front - 1; front >= task_.first_front; --front) {
      const Index parent = analysis_.tree.parent[front];
      handovers_.contribution_offset[front] =
          parent != kNone && Stays(front) ? 1 - handovers_.contribution_offset[parent] : 0;
    }
  }

  absl::Status FactorFront() {
    const Index pivots = analysis_.tree.Pivots(front_);
    const Index border = BorderOf(front_);
    std::byte* const column_bytes = stack_ + sizes_.stack;
    std::memset(column_bytes, 0, BlockBytes<T>(sides_, pivots + border, pivots));
    const Block<T> column = BlockAt<T>(column_bytes, sides_, pivots + border, pivots);
    state_.AddEntries(front_, analysis_.maps.Entries(front_), column, 0, 0);
    FACTORD_RETURN_IF_ERROR(AddChildren(Part::kPivotColumns, column));
    if (method_ != Method::kCholesky) FACTORD_RETURN_IF_ERROR(state_.CollectCarry(front_, carry_));

    this->first_position = analysis_.tree.first_pivot[front_];
    this->head = SubBlock(column, 0, 0, pivots, pivots);
    this->rest = border;
    below_ = SubBlock(column, pivots, 0, border, pivots);
    FACTORD_ASSIGN_OR_RETURN(const PanelShape shape,
                             state_.Eliminate(front_, *this, carry_, tally_));
    state_.PassCarry(front_, carry_, tally_);
    const Sides<PanelRecord<T>> records = RecordsAtCursor(shape);
    state_.directory.panels[task_.first_panel + front_ - task_.first_front] = {
        shape, static_cast<Index>(state_.directory.blocks[number_].size()), cursor_};
    cursor_ += records[0].size();

    const Offset stack = handovers_.contribution_offset[front_];
    if (border > 0) {
      const Block<T> contribution = BlockAt<T>(PushContribution(), sides_, border, border);
      FACTORD_RETURN_IF_ERROR(Update(contribution, {records[0].rest(), records[1].rest()}));
      FACTORD_RETURN_IF_ERROR(AddChildren(Part::kContribution, contribution));
    }
    for (const Index child : analysis_.maps.children[front_]) {
      if (child < task_.first_front) continue;
      stacked_[1 - stack] -= BlockBytes<T>(sides_, BorderOf(child), BorderOf(child));
    }
    return absl::OkStatus();
  }

  std::byte* PushContribution() {
    const Offset bytes = BlockBytes<T>(sides_, this->rest, this->rest);
    Offset& offset = handovers_.contribution_offset[front_];
    if (!Stays(front_)) {
      offset = std::exchange(passed_on_bytes_, passed_on_bytes_ + bytes);
      return passed_on_.data() + offset;
    }
    stacked_[offset] += bytes;
    offset = offset == 0 ? stacked_[0] - bytes : sizes_.stack - stacked_[1];
    return stack_ + offset;
  }

  absl::Status Update(const Block<T>& contribution, const Sides<Strips<T>>& l) {
    const UpdateMode mode = {.overwrite = true, .conjugate = state_.rules.conjugate, .lower = true};
    Strips<T> right = l[1];
    if (method_ == Method::kLdl) {
      right.data = reinterpret_cast<T*>(stack_ + sizes_.stack + sizes_.column);
      if (const Offset bytes = right.size() * Offset{sizeof(T)}; bytes > sizes_.rest) {
        FACTORD_RETURN_IF_ERROR(overflow_.Ensure(state_.memory, bytes));
        right.data = reinterpret_cast<T*>(overflow_.data());
      }
      state_.kernels.times_block_diagonal(right, l[0], state_.ThisThread().eliminator.d(),
                                          mode.conjugate);
    }
    state_.kernels.update(contribution[0], l[0], right, mode);
    if (sides_ == 2) state_.kernels.update(contribution[1], l[1], l[0], mode);
    return absl::OkStatus();
  }

  absl::Status AddChildren(Part part, const Block<T>& target) {
    for (const Index child : analysis_.maps.children[front_]) {
      if (child >= task_.first_front) {
        const Index border = BorderOf(child);
        std::byte* const bytes = stack_ + handovers_.contribution_offset[child];
        AddTile(part, target, child, BlockAt<T>(bytes, sides_, border, border), 0, 0);
        continue;
      }
      FACTORD_RETURN_IF_ERROR(handovers_.ForEachTile(
          analysis_, child, [&](const ContributionTile& tile, const Buffer& buffer) {
            AddTile(part, target, child, tile.View<T>(buffer, sides_), tile.first_row,
                    tile.first_column);
          }));
    }
    return absl::OkStatus();
  }

  // Adds what belongs to `part` of a child's tile, which starts at this row and column of its
  // border.
  void AddTile(Part part, const Block<T>& target, Index child, const Block<T>& tile,
               Index first_row, Index first_column) const {
    const Index pivots = analysis_.tree.Pivots(front_);
    const Index* const rows = analysis_.RowsInParent(child) + first_row;
    const Index* const columns = analysis_.RowsInParent(child) + first_column;
    Index split = 0;
    while (split < tile[0].columns && columns[split] < pivots) ++split;
    const bool leading = part == Part::kPivotColumns;
    const Index column = leading ? 0 : split;
    const Index count = leading ? split : tile[0].columns - split;
    if (count == 0) return;
    const Index row = first_row == first_column ? column : 0;
    const Index origin = leading ? 0 : pivots;
    const Placement placement = {rows + row, origin, columns + column, origin,
                                 first_column + column - first_row - row};
    for (int side = 0; side < sides_; ++side) {
      state_.kernels.extend_add(
          target[side], tile[side].Block(row, column, tile[0].rows - row, count), placement);
    }
  }

  Sides<PanelRecord<T>> RecordsAtCursor(const PanelShape& shape) const {
    return {PanelRecord<T>(panels_[0].data() + cursor_, method_, shape, this->rest),
            PanelRecord<T>(panels_[sides_ - 1].data() + cursor_, method_, shape, this->rest)};
  }

  // Moves the cursor to where the record fits. Delays may outgrow the forecast; then the run goes
  // on in another block.
  absl::Status MakeRoom(const PanelShape& shape) {
    const PanelRecord<T> record(nullptr, method_, shape, this->rest);
    const Offset start = RoundUp(cursor_, record.alignment());
    if (start + record.size() + kSlackBytes <= panels_[0].size()) {
      for (int side = 0; side < sides_; ++side)
        std::memset(panels_[side].data() + cursor_, 0, start - cursor_);
      cursor_ = start;
      return absl::OkStatus();
    }
    const Offset forecast = panels_[0].size() == 0 ? sizes_.panels : sizes_.panels / 4;
    FACTORD_RETURN_IF_ERROR(PutPanels());
    for (int side = 0; side < sides_; ++side) {
      FACTORD_ASSIGN_OR_RETURN(
          panels_[side], state_.memory.Allocate(std::max(record.size(), forecast) + kSlackBytes));
    }
    return absl::OkStatus();
  }

  absl::Status PutPanels() {
    if (panels_[0].size() == 0) return absl::OkStatus();
    Sides<PanelId> ids = {kNoPanel, kNoPanel};
    for (int side = 0; side < sides_; ++side) {
      panels_[side].Shrink(cursor_ + kSlackBytes);
      ClearSlack(panels_[side]);
      tally_.bytes += panels_[side].size();
      FACTORD_ASSIGN_OR_RETURN(ids[side], state_.stores.factor->Put(std::move(panels_[side])));
    }
    state_.stores.factor->Retire({ids.data(), static_cast<size_t>(sides_)});
    state_.directory.blocks[number_].push_back(ids);
    cursor_ = 0;
    return absl::OkStatus();
  }

  absl::Status ReadTiles(typename PanelSite<T>::TileReader read) override {
    read(0, below_);
    return absl::OkStatus();
  }

  absl::Status WriteTiles(const PanelShape& shape, bool /*with_source*/,
                          typename PanelSite<T>::TileWriter write) override {
    FACTORD_RETURN_IF_ERROR(MakeRoom(shape));
    const Sides<PanelRecord<T>> records = RecordsAtCursor(shape);
    write(0, below_, {records[0].rest(), records[1].rest()});
    return absl::OkStatus();
  }

  absl::StatusOr<Sides<PanelRecord<T>>> Records(const PanelShape& shape) override {
    return RecordsAtCursor(shape);
  }

  FrontState<T>& state_;
  const Analysis& analysis_;
  Handovers& handovers_;
  const Index number_;
  const Task& task_;
  const Method method_;
  const int sides_;
  const SmallFrontSizes sizes_;
  PivotTally& tally_;

  std::byte* stack_ = nullptr;
  Offset stacked_[2] = {0, 0};
  Workspace overflow_;
  Buffer passed_on_;
  Offset passed_on_bytes_ = 0;
  Sides<Buffer> panels_;
  Offset cursor_ = 0;

  Index front_ = 0;
  Block<T> below_;
  Carry<T> carry_;
};

}  // namespace

template <class T>
absl::Status FactorSmallFronts(FrontState<T>& state, Index task) {
  return SmallFronts<T>(state, task).Run();
}

#define FACTORD_INSTANTIATE(T) template absl::Status FactorSmallFronts(FrontState<T>&, Index);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
