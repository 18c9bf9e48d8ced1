// The arithmetic of a front of many tiles.
//
// Every tile is summed in one order: the product of panel 0, the matrix and the children, then the
// products of the later panels.

#include <algorithm>
#include <cstring>
#include <optional>
#include <utility>

#include "engine/dense/blas_update.h"
#include "engine/numeric/front_state.h"
#include "engine/numeric/tile_assembly.h"
#include "engine/numeric/tile_graph.h"

namespace factord::engine {
namespace {

template <class T>
class TiledFront final : public TileGraph, PanelSite<T> {
 public:
  TiledFront(FrontState<T>& state, WalkPlan& plan, Relay& relay, Courier* courier, Index task,
             std::function<void()> finished)
      : TileGraph(state.analysis, plan, relay, courier, task, std::move(finished)),
        state_(state),
        front_(task_.first_front) {
    double steps = 0;
    for (Index column = 0; column < tiling_.count(); ++column) {
      steps += static_cast<double>(tiling_.count() - column) * std::max(1, PanelsFor(column));
    }
    step_work_ = task_.work / steps;
  }

 private:
  // The tiles of one panel in a tile's own rows and in the rows that match its columns.
  struct Operands {
    Sides<PanelPin> own;
    Sides<PanelPin> across;
  };

  Offset TileBytes(Index row, Index column) const {
    return BlockBytes<T>(sides_, tiling_.Size(row), tiling_.Size(column));
  }
  Block<T> View(const Buffer& buffer, Index row, Index column) const {
    return BlockAt<T>(buffer.data(), sides_, tiling_.Size(row), tiling_.Size(column));
  }

  absl::Status Prepare() override {
    assembly_.emplace(state_, front_);
    return OwnsPanel(0) ? state_.CollectCarry(front_, carry_) : absl::OkStatus();
  }

  absl::Status UpdateTile(Index row, Index column, Index begin, Index end) override {
    Prefetch(row, column, begin, end);
    PanelId& id = stored_[tiling_.Number(row, column)];
    FACTORD_ASSIGN_OR_RETURN(Buffer buffer,
                             id != kNoPanel
                                 ? scratch_.Take(id)
                                 : state_.memory.Allocate(TileBytes(row, column) + kSlackBytes));
    const Block<T> tile = View(buffer, row, column);
    if (column == 0) {
      std::memset(buffer.data(), 0, TileBytes(row, column));
      FACTORD_RETURN_IF_ERROR(assembly_->AddInto(row, column, tile));
    } else {
      FACTORD_RETURN_IF_ERROR(ApplyPanels(row, column, begin, end, tile));
    }
    FACTORD_ASSIGN_OR_RETURN(id, scratch_.Put(std::move(buffer)));
    state_.Advance(step_work_ * std::max(1, end - begin));
    return absl::OkStatus();
  }

  // Out of core: asks for what this job will read, and the job on the tile below it.
  void Prefetch(Index row, Index column, Index begin, Index end) const {
    const Index last = shared() ? row : std::min(row + 1, tiling_.count() - 1);
    if (begin == 0 && !scratch_.resident()) {
      std::vector<PanelId> ids;
      for (Index next = row; next <= last; ++next) assembly_->ListSources(next, column, ids);
      scratch_.Prefetch(ids);
    }
    PrefetchOperands({row, column, last}, begin, end);
  }

  absl::StatusOr<Operands> ReadOperands(Index row, Index column, Index panel) {
    Operands operands;
    for (int side = 0; side < sides_; ++side) {
      FACTORD_ASSIGN_OR_RETURN(operands.own[side], ReadOperand(row, panel, side));
      FACTORD_ASSIGN_OR_RETURN(operands.across[side], ReadOperand(column, panel, side));
    }
    return operands;
  }

  absl::Status ApplyPanels(Index row, Index column, Index begin, Index end, const Block<T>& tile) {
    FACTORD_ASSIGN_OR_RETURN(Operands next, ReadOperands(row, column, begin));
    for (Index panel = begin; panel < end; ++panel) {
      const Operands now = next;
      if (panel + 1 < end) {
        FACTORD_ASSIGN_OR_RETURN(next, ReadOperands(row, column, panel + 1));
      }
      for (int side = 0; side < sides_; ++side) {
        const int other = sides_ - 1 - side;
        const Operands& after = side + 1 < sides_ ? now : next;
        const UpdateMode mode = {.overwrite = panel == 0,
                                 .conjugate = state_.rules.conjugate,
                                 .lower = row == column,
                                 .next_a = after.own[other]->data(),
                                 .next_b = after.across[side]->data()};
        FACTORD_RETURN_IF_ERROR(
            Multiply(tile[side], *now.own[side], *now.across[other], panels_[panel], mode));
      }
      if (panel == 0) FACTORD_RETURN_IF_ERROR(assembly_->AddInto(row, column, tile));
    }
    return absl::OkStatus();
  }

  absl::Status Multiply(MatrixView<T> tile, const Buffer& left, const Buffer& right,
                        const Panel& panel, const UpdateMode& mode) {
    const PanelDirectory& directory = state_.directory;
    const Strips<T> a = directory.Tile<T>(left.data(), tile.rows, panel.pivots);
    Strips<T> b = directory.Tile<T>(right.data(), tile.columns, panel.pivots);
    if (directory.method == Method::kLdl) {
      Workspace& workspace = state_.ThisThread().workspace;
      FACTORD_RETURN_IF_ERROR(workspace.Ensure(state_.memory, b.size() * Offset{sizeof(T)}));
      const Strips<T> scaled = directory.Tile<T>(workspace.data(), b.rows, b.columns);
      const T* const d = reinterpret_cast<const T*>(panel.d.data());
      state_.kernels.times_block_diagonal(scaled, b, {d, d + panel.pivots}, mode.conjugate);
      b = scaled;
    }
    (directory.packed ? state_.kernels.update : BlasUpdate<T>)(tile, a, b, mode);
    return absl::OkStatus();
  }

  // Between the ranks of a shared front, failed columns travel in Handovers::delayed.
  absl::Status EliminatePanel(Index column) override {
    column_ = column;
    std::shared_ptr<const void>& travelling = state_.handovers.delayed[front_];
    if (shared() && column > 0 && travelling != nullptr) {
      carry_ = std::move(*static_cast<Carry<T>*>(const_cast<void*>(travelling.get())));
      travelling = nullptr;
    }
    const Offset first = tiling_.Number(column, column);
    FACTORD_ASSIGN_OR_RETURN(const Buffer head, scratch_.Take(stored_[first]));
    this->first_position = state_.analysis.tree.first_pivot[front_] + tiling_.Start(column);
    this->head = View(head, column, column);
    this->rest = tiling_.rows() - tiling_.Start(column + 1);

    PivotTally& tally = state_.handovers.tallies[number_];
    const double spent = tally.multiply_adds;
    FACTORD_ASSIGN_OR_RETURN(const PanelShape shape,
                             state_.Eliminate(front_, *this, carry_, tally));
    FACTORD_RETURN_IF_ERROR(state_.Spend(tally.multiply_adds - spent));
    for (int side = 0; side < sides_; ++side) {
      tally.bytes += records_[side].size() + Offset{sizeof(T)} * this->rest * shape.pivots;
      FACTORD_ASSIGN_OR_RETURN(blocks_[first][side], factor_.Put(std::move(records_[side])));
    }
    factor_.Retire({blocks_[first].data(), static_cast<size_t>(sides_)});
    state_.directory.panels[task_.first_panel + column] = {shape, static_cast<Index>(first)};
    stored_[first] = kNoPanel;
    for (Index row = column + 1; row < tiling_.count(); ++row) DropTile(row, column);

    Eliminator<T>& eliminator = state_.ThisThread().eliminator;
    Panel& panel = panels_[column];
    panel.pivots = shape.pivots;
    if (state_.rules.method == Method::kLdl) {
      const size_t bytes = sizeof(T) * shape.pivots;
      panel.d.assign(reinterpret_cast<const char*>(eliminator.d().diagonal), bytes);
      panel.d.append(reinterpret_cast<const char*>(eliminator.d().below), bytes);
    }
    eliminator.Trim();
    if (column + 1 == tiling_.panels()) {
      state_.PassCarry(front_, carry_, tally);
    } else if (shared()) {
      PivotTally uncounted;
      state_.PassCarry(front_, carry_, uncounted);
    }
    return absl::OkStatus();
  }

  void DropTile(Index row, Index column) {
    const PanelId id = std::exchange(stored_[tiling_.Number(row, column)], kNoPanel);
    if (id != kNoPanel) scratch_.Drop(id);
  }

  // Calls `visit(row, first_row, source)` on the tiles below the head of the present panel.
  template <class Visit>
  absl::Status ForEachTile(bool with_source, const Visit& visit) {
    const Index column = column_;
    const auto one = [&](Index item) -> absl::Status {
      const Index row = column + 1 + item;
      const Index first_row = tiling_.Start(row) - tiling_.Start(column + 1);
      if (!with_source) return visit(row, first_row, Block<T>{});
      FACTORD_ASSIGN_OR_RETURN(const PanelPin pin,
                               scratch_.Read(stored_[tiling_.Number(row, column)]));
      return visit(row, first_row, View(*pin, row, column));
    };
    return relay_.Share(TaskPriority(number_), tiling_.count() - column - 1, one);
  }

  absl::Status ReadTiles(typename PanelSite<T>::TileReader read) override {
    return ForEachTile(true, [&](Index row, Index first_row, const Block<T>& source) {
      read(first_row, source);
      DropTile(row, column_);
      return absl::OkStatus();
    });
  }

  absl::Status WriteTiles(const PanelShape& shape, bool with_source,
                          typename PanelSite<T>::TileWriter write) override {
    return ForEachTile(with_source, [&](Index row, Index first_row, const Block<T>& source) {
      Sides<PanelId>& ids = blocks_[tiling_.Number(row, column_)];
      const Offset bytes = Offset{sizeof(T)} * tiling_.Size(row) * shape.pivots + kSlackBytes;
      Sides<Buffer> buffers;
      Sides<Strips<T>> out;
      for (int side = 0; side < sides_; ++side) {
        if (ids[side] != kNoPanel) factor_.Drop(ids[side]);
        FACTORD_ASSIGN_OR_RETURN(buffers[side], state_.memory.Allocate(bytes));
        ClearSlack(buffers[side]);
        out[side] = state_.directory.template Tile<T>(buffers[side].data(), tiling_.Size(row),
                                                      shape.pivots);
      }
      write(first_row, source, out);
      // Cholesky never takes a second try.
      if (state_.rules.method == Method::kCholesky) DropTile(row, column_);
      for (int side = 0; side < sides_; ++side) {
        FACTORD_ASSIGN_OR_RETURN(ids[side], factor_.Put(std::move(buffers[side])));
      }
      return absl::OkStatus();
    });
  }

  absl::StatusOr<Sides<PanelRecord<T>>> Records(const PanelShape& shape) override {
    const Method method = state_.rules.method;
    const Offset bytes = PanelRecord<T>(nullptr, method, shape, 0).size() + kSlackBytes;
    for (int side = 0; side < sides_; ++side) {
      FACTORD_ASSIGN_OR_RETURN(records_[side], state_.memory.Allocate(bytes));
      ClearSlack(records_[side]);
    }
    return Sides<PanelRecord<T>>{PanelRecord<T>(records_[0].data(), method, shape, 0),
                                 PanelRecord<T>(records_[sides_ - 1].data(), method, shape, 0)};
  }

  FrontState<T>& state_;
  const Index front_;
  double step_work_ = 0;
  std::optional<TileAssembly<T>> assembly_;

  // These belong to the panel's job.
  Index column_ = 0;
  Carry<T> carry_;
  Sides<Buffer> records_;
};

}  // namespace

template <class T>
std::shared_ptr<TileGraph> NewTiledFront(FrontState<T>& state, WalkPlan& plan, Relay& relay,
                                         Courier* courier, Index task,
                                         std::function<void()> finished) {
  return std::make_shared<TiledFront<T>>(state, plan, relay, courier, task, std::move(finished));
}

#define FACTORD_INSTANTIATE(T)                                                                   \
  template std::shared_ptr<TileGraph> NewTiledFront(FrontState<T>&, WalkPlan&, Relay&, Courier*, \
                                                    Index, std::function<void()>);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
