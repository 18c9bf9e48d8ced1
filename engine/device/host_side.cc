#include "engine/device/host_side.h"

#include <cstring>
#include <optional>
#include <utility>

#include "engine/base/float_mode.h"
#include "engine/numeric/front_state.h"

namespace factord::engine {
namespace {

template <class T>
class HostFrontAs final : public HostFront, PanelSite<T> {
 public:
  HostFrontAs(HostSide& host, FrontState<T>& state, Index front)
      : HostFront(host, front), state_(state) {}

  absl::Status CollectDelays() { return state_.CollectCarry(front_, carry_); }
  bool has_delays() const override { return carry_.size() > 0; }
  void PassDelays() override { state_.PassCarry(front_, carry_, tally_); }

  absl::Status Eliminate(Index column, std::byte* block) override {
    const Index width = MoveTo(column);
    const Block<T> whole = BlockAt<T>(block, state_.sides, width + this->rest, width);
    this->head = SubBlock(whole, 0, 0, width, width);
    below_ = SubBlock(whole, width, 0, this->rest, width);
    return Conclude(state_.Eliminate(front_, *this, carry_, tally_).status());
  }

  absl::Status Adopt(Index column, std::byte* head) override {
    using Layout = gpu::HeadLayout;
    const Layout layout = {MoveTo(column), state_.sides, sizeof(T)};
    const auto at = [&](Offset offset) { return reinterpret_cast<T*>(head + offset); };
    const auto triangle = [&](int side) {
      return MatrixView<T>{at(layout.triangle(side)), layout.width, layout.width, layout.width};
    };
    const PivotBlock<T> block = {.lower = triangle(0),
                                 .upper = triangle(state_.sides - 1),
                                 .conjugate = state_.rules.conjugate,
                                 .order = reinterpret_cast<Index*>(head + Layout::kOrder),
                                 .row_order = reinterpret_cast<Index*>(head + layout.row_order()),
                                 .diagonal = at(layout.vector(Layout::kDiagonal)),
                                 .below = at(layout.vector(Layout::kBelow)),
                                 .inverse = at(layout.vector(Layout::kInverse)),
                                 .inverse_below = at(layout.vector(Layout::kInverseBelow))};
    return Conclude(state_.ThisThread().eliminator.Adopt(*this, block, tally_).status());
  }

 private:
  // Returns the block column's width.
  Index MoveTo(Index column) {
    column_ = column;
    this->first_position = state_.analysis.tree.first_pivot[front_] + tiling_.Start(column);
    this->rest = tiling_.rows() - tiling_.Start(column + 1);
    return tiling_.Size(column);
  }

  absl::Status Conclude(const absl::Status& eliminated) {
    FACTORD_RETURN_IF_ERROR(eliminated);
    Eliminator<T>& eliminator = state_.ThisThread().eliminator;
    if (Panel& panel = panels_[column_]; state_.rules.method == Method::kLdl) {
      const std::span diagonal(eliminator.d().diagonal, panel.shape.pivots);
      const std::span below(eliminator.d().below, panel.shape.pivots);
      panel.diagonal.assign(std::as_bytes(diagonal).begin(), std::as_bytes(diagonal).end());
      panel.below.assign(std::as_bytes(below).begin(), std::as_bytes(below).end());
      for (const T value : below) panel.pair.push_back(value != T{});
    }
    eliminator.Trim();
    return state_.Spend(tally_.multiply_adds - std::exchange(spent_, tally_.multiply_adds));
  }

  absl::Status ReadTiles(typename PanelSite<T>::TileReader read) override {
    read(0, below_);
    return absl::OkStatus();
  }

  absl::Status WriteTiles(const PanelShape& shape, bool /*with_source*/,
                          typename PanelSite<T>::TileWriter write) override {
    FACTORD_RETURN_IF_ERROR(AllocatePanel(column_, shape));
    for (Index row = column_ + 1; row < tiling_.count(); ++row) {
      Sides<Strips<T>> out;
      for (int side = 0; side < state_.sides; ++side) {
        const HostBlock rest = Rest(column_, side, row);
        out[side] = {reinterpret_cast<T*>(rest.data), rest.rows, rest.columns, rest.stride};
      }
      const Index first_row = tiling_.Start(row) - tiling_.Start(column_ + 1);
      write(first_row, SubBlock(below_, first_row, 0, tiling_.Size(row), below_[0].columns), out);
    }
    return absl::OkStatus();
  }

  absl::StatusOr<Sides<PanelRecord<T>>> Records(const PanelShape& shape) override {
    const Sides<Buffer>& record = panels_[column_].record;
    if (record[0].size() == 0) FACTORD_RETURN_IF_ERROR(AllocatePanel(column_, shape));
    const auto side = [&](int number) {
      return PanelRecord<T>(record[number].data(), state_.rules.method, shape, inline_rows());
    };
    return Sides<PanelRecord<T>>{side(0), side(state_.sides - 1)};
  }

  FrontState<T>& state_;
  Carry<T> carry_;
  Index column_ = 0;
  Block<T> below_;
  double spent_ = 0;
};

template <class T>
class HostSideAs final : public HostSide {
 public:
  HostSideAs(FrontState<T>& state, const NumericProblem& problem, const Context& context)
      : HostSide(state, problem.matrix->scalar, context), state_(state), problem_(problem) {}

  absl::StatusOr<std::unique_ptr<HostFront>> NewFront(Index number) override {
    auto front = std::make_unique<HostFrontAs<T>>(*this, state_, number);
    FACTORD_RETURN_IF_ERROR(front->CollectDelays());
    return std::unique_ptr<HostFront>(std::move(front));
  }

  // To the same bits as FrontState::AddEntries.
  void ScaleEntries(Index front, std::span<const FrontEntry> entries,
                    std::byte* values) const override {
    const Scales& scales = *problem_.scales;
    const FloatMode mode(/*flush_subnormals=*/!scales.extreme);
    const T* const source = problem_.matrix->Values<T>().data();
    const Sides<const double*> scale = {scales.rows.data(), scales.Columns().data()};
    const Index first = analysis.tree.first_pivot[front];
    const Index pivots = analysis.tree.Pivots(front);
    T* out = reinterpret_cast<T*>(values);
    for (const FrontEntry& entry : entries) {
      const Index row =
          entry.row < pivots ? first + entry.row : analysis.tree.Border(front)[entry.row - pivots];
      const Widened<T> value = Widened<T>(source[entry.source]) * scale[entry.mirrored][row] *
                               scale[1 - entry.mirrored][first + entry.column];
      *out++ = ConjugateIf(entry.mirrored && rules.conjugate, T(value));
    }
  }

  void Advance(double work) override { state_.Advance(work); }

 private:
  FrontState<T>& state_;
  const NumericProblem& problem_;
};

absl::StatusOr<Buffer> AllocateWithSlack(const HostSide& host, Offset bytes) {
  FACTORD_ASSIGN_OR_RETURN(Buffer buffer, host.context.memory->Allocate(bytes + kSlackBytes));
  ClearSlack(buffer);
  return buffer;
}

}  // namespace

RecordParts PartsOfRecord(ScalarType scalar, std::byte* bytes, Method method,
                          const PanelShape& shape, Index inline_rows) {
  return VisitScalar(scalar, [&]<class T>(T) -> RecordParts {
    const PanelRecord<T> record(bytes, method, shape, inline_rows);
    if (bytes == nullptr) return {record.alignment(), record.size()};
    return {record.alignment(),
            record.size(),
            record.column_positions(),
            record.row_positions(),
            reinterpret_cast<std::byte*>(record.inverse()),
            reinterpret_cast<std::byte*>(record.head().data),
            {reinterpret_cast<std::byte*>(record.rest().data), inline_rows, shape.pivots}};
  });
}

Offset WorkingBytes(ScalarType scalar, int sides, Index rows, Index columns) {
  return VisitScalar(scalar, [&]<class T>(T) { return BlockBytes<T>(sides, rows, columns); });
}

HostBlock WorkingBlock(ScalarType scalar, std::byte* bytes, int side, Index rows, Index columns) {
  return {bytes + WorkingBytes(scalar, side, rows, columns), rows, columns,
          VisitScalar(scalar, [&]<class T>(T) { return PaddedStride<T>(rows); })};
}

std::unique_ptr<HostSide> HostSide::Create(AnyFrontState state, const NumericProblem& problem,
                                           const Context& context) {
  return std::visit(
      [&]<class T>(FrontState<T>* typed) -> std::unique_ptr<HostSide> {
        return std::make_unique<HostSideAs<T>>(*typed, problem, context);
      },
      state);
}

HostFront::HostFront(HostSide& host, Index front)
    : host_(host),
      front_(front),
      task_(host.analysis.tasks.task_of_front[front]),
      tiled_(host.analysis.tasks.tasks[task_].tiled),
      tiling_(host.analysis.TilingOf(front)),
      panels_(tiling_.panels()) {
  if (!tiled_) return;
  host.directory.blocks[task_].assign(tiling_.Number(tiling_.panels(), tiling_.panels()),
                                      {kNoPanel, kNoPanel});
}

absl::Status HostFront::AllocatePanel(Index column, const PanelShape& shape) {
  Panel& panel = panels_[column];
  panel = {shape};
  panel.tiles.resize(tiled_ ? tiling_.count() - column - 1 : 0);
  for (int side = 0; side < host_.sides; ++side) {
    FACTORD_ASSIGN_OR_RETURN(panel.record[side],
                             AllocateWithSlack(host_, Parts(column, side).size));
    for (Index k = 0; k < std::ssize(panel.tiles); ++k) {
      const Offset bytes = ScalarBytes(host_.scalar) * tiling_.Size(column + 1 + k) * shape.pivots;
      FACTORD_ASSIGN_OR_RETURN(panel.tiles[k][side], AllocateWithSlack(host_, bytes));
    }
  }
  return absl::OkStatus();
}

RecordParts HostFront::Parts(Index column, int side) const {
  return PartsOfRecord(host_.scalar, panels_[column].record[side].data(), host_.rules.method,
                       panels_[column].shape, inline_rows());
}

HostBlock HostFront::Tile(std::byte* bytes, Index column, Index row) const {
  return {bytes, tiling_.Size(row), panels_[column].shape.pivots,
          host_.directory.packed ? HostBlock::kPacked : tiling_.Size(row)};
}

HostBlock HostFront::Rest(Index column, int side, Index row) const {
  if (!tiled_) return Parts(column, side).rest;
  return Tile(panels_[column].tiles[row - column - 1][side].data(), column, row);
}

absl::StatusOr<HostBlock> HostFront::ReadRest(Index column, int side, Index row,
                                              PanelPin& pin) const {
  if (!tiled_) return Rest(column, side, row);
  const PanelId id = host_.directory.blocks[task_][tiling_.Number(row, column)][side];
  FACTORD_ASSIGN_OR_RETURN(pin, host_.stores.factor->Read(id));
  return Tile(pin->data(), column, row);
}

absl::Status HostFront::Commit(Index column) {
  if (!tiled_) return absl::OkStatus();
  Panel& panel = panels_[column];
  const Offset first = tiling_.Number(column, column);
  Sides<PanelId>* const blocks = host_.directory.blocks[task_].data() + first;
  PanelStore& store = *host_.stores.factor;
  const Offset rest = tiling_.rows() - tiling_.Start(column + 1);
  for (int side = 0; side < host_.sides; ++side) {
    tally_.bytes +=
        panel.record[side].size() + ScalarBytes(host_.scalar) * rest * panel.shape.pivots;
    FACTORD_ASSIGN_OR_RETURN(blocks[0][side], store.Put(std::move(panel.record[side])));
    for (size_t k = 0; k < panel.tiles.size(); ++k) {
      FACTORD_ASSIGN_OR_RETURN(blocks[k + 1][side], store.Put(std::move(panel.tiles[k][side])));
    }
  }
  panel.tiles = std::vector<Sides<Buffer>>();
  host_.directory.panels[host_.analysis.tasks.tasks[task_].first_panel + column] = {
      panel.shape, static_cast<Index>(first)};
  return absl::OkStatus();
}

// The records of a run of small fronts become one block.
absl::Status HostFront::PutRecords(HostSide& host, Index task,
                                   std::span<const std::unique_ptr<HostFront>> fronts) {
  PanelEntry* const entries =
      host.directory.panels.data() + host.analysis.tasks.tasks[task].first_panel;
  Offset bytes = 0;
  for (size_t k = 0; k < fronts.size(); ++k) {
    const RecordParts parts = fronts[k]->Parts(0, 0);
    entries[k] = {fronts[k]->panels_[0].shape, 0, RoundUp(bytes, parts.alignment)};
    bytes = entries[k].offset + parts.size;
  }
  Sides<PanelId>& ids =
      host.directory.blocks[task].emplace_back(Sides<PanelId>{kNoPanel, kNoPanel});
  for (int side = 0; side < host.sides; ++side) {
    FACTORD_ASSIGN_OR_RETURN(Buffer block, AllocateWithSlack(host, bytes));
    std::byte* end = block.data();
    for (size_t k = 0; k < fronts.size(); ++k) {
      const Buffer& record = fronts[k]->panels_[0].record[side];
      std::fill(end, block.data() + entries[k].offset, std::byte{});
      end =
          std::copy_n(record.data(), record.size() - kSlackBytes, block.data() + entries[k].offset);
    }
    host.handovers.tallies[task].bytes += block.size();
    FACTORD_ASSIGN_OR_RETURN(ids[side], host.stores.factor->Put(std::move(block)));
  }
  return absl::OkStatus();
}

absl::Status HostFront::CommitRun(HostSide& host, Index task,
                                  std::span<const std::unique_ptr<HostFront>> fronts) {
  if (!fronts[0]->tiled_) FACTORD_RETURN_IF_ERROR(PutRecords(host, task, fronts));
  for (const auto& front : fronts) host.handovers.tallies[task].Add(front->tally_);
  std::vector<PanelId> ids;
  for (const Sides<PanelId>& block : host.directory.blocks[task]) {
    ids.insert(ids.end(), block.begin(), block.begin() + host.sides);
  }
  host.stores.factor->Retire(ids);
  return absl::OkStatus();
}

}  // namespace factord::engine
