#include "engine/solve/sweeps.h"

#include <algorithm>
#include <limits>
#include <numeric>
#include <vector>

#include "engine/base/scheduler.h"
#include "engine/numeric/blocks.h"
#include "engine/numeric/spread.h"
#include "engine/solve/panel_solver.h"
#include "engine/solve/sweep_walk.h"

namespace factord::engine {
namespace {

// The entries of the factor that pay for waking one more thread, and those that make one item of a
// panel that threads share.
constexpr double kEntriesPerThread = 4e4;
constexpr Offset kEntriesPerItem = 1 << 16;
// Threads help with another's panel only if they have no task of their own.
constexpr Scheduler::Priority kWhenIdle = std::numeric_limits<Scheduler::Priority>::max();

template <class T>
class Sweeper final : SweepSteps {
 public:
  Sweeper(const Analysis& analysis, const NumericFactor& factor, Direction direction,
          bool transposed, WorkVector<T> work, const Context& context, const PrunedTree* pruned,
          const SweepRoute* route)
      : analysis_(analysis),
        pruned_(pruned),
        tree_(pruned != nullptr ? pruned->tasks() : analysis_.tasks),
        first_slot_(pruned != nullptr ? pruned->rows() : analysis.pattern->n),
        directory_(factor.directory),
        store_(*factor.store),
        memory_(*context.memory),
        forward_(GoesForward(direction)),
        diagonal_(direction == Direction::kDiagonal),
        divide_(direction == Direction::kForward && directory_.method == Method::kLdl),
        transposed_(transposed && directory_.method == Method::kLu),
        side_(directory_.method == Method::kLu && forward_ == transposed_ ? 1 : 0),
        work_(work),
        scheduler_(context, ThreadsFor(factor), Scheduler::Subnormals::kFlush),
        relay_(scheduler_, route != nullptr ? &route->channel : nullptr),
        walk_(analysis, tree_, direction, *this, relay_, memory_, route),
        workspaces_(scheduler_.threads()) {}

  absl::Status Run() {
    if (!store_.resident()) {
      ListBlocks();
      sweep_ = store_.BeginSweep(order_);
    }
    return walk_.Run();
  }

 private:
  int ThreadsFor(const NumericFactor& factor) const {
    const auto entries = static_cast<double>(
        pruned_ != nullptr ? pruned_->entries() : factor.tally.entries + 8LL * first_slot_);
    return static_cast<int>(
        std::min(entries * (work_.width == 1 ? 1 : 4) / kEntriesPerThread, 1e6));
  }

  // Tasks count their fronts within the tree that is swept; these give the analysis's numbers.
  Index Front(Index k) const { return pruned_ != nullptr ? pruned_->fronts()[k] : k; }
  Index Origin(const Task& task) const {
    return analysis_.tasks.task_of_front[Front(task.first_front)];
  }
  const Index* Rows(Index k) const {
    return pruned_ != nullptr ? pruned_->SolveRows(k) : analysis_.SolveRows(k);
  }
  Index FirstPanel(const Task& task) const {
    return pruned_ != nullptr && !diagonal_ ? pruned_->FirstPanel(task.first_front) : 0;
  }
  const PanelEntry& Panel(Index origin, Index k, Index column = 0) const {
    const Task& task = analysis_.tasks.tasks[origin];
    return directory_.panels[task.first_panel + Front(k) - task.first_front + column];
  }

  // `in_order` serves a head that is not permuted. `room` holds the names, if need be.
  HeadNames Names(const PanelRecord<T>& record, const Index* in_order,
                  std::vector<Index>& room) const {
    if (!record.shape().permuted) return {in_order, in_order};
    if (pruned_ == nullptr) return {record.column_positions(), record.row_positions()};
    const Offset gap = record.row_positions() - record.column_positions();
    room.assign(record.column_positions(), record.row_positions() + record.shape().head());
    for (Index& name : room) name = pruned_->RowOf(name);
    return {room.data(), room.data() + gap};
  }

  // In the order in which one thread would read them.
  void ListBlocks() {
    for (const Task& task : tree_.tasks) {
      const Index origin = Origin(task);
      const std::vector<Sides<PanelId>>& blocks = directory_.blocks[origin];
      // The Schur set has none, nor has another rank's task.
      if (blocks.empty()) continue;
      if (!task.tiled) {
        for (Index k = task.first_front; k < task.end_front; ++k) {
          const PanelId id = blocks[Panel(origin, k).block][side_];
          if (order_.empty() || order_.back() != id) order_.push_back(id);
        }
      } else if (diagonal_) {
        const Tiling tiling = analysis_.TilingOf(Front(task.first_front));
        for (Index k = 0; k < tiling.panels(); ++k) {
          order_.push_back(blocks[tiling.Number(k, k)][side_]);
        }
      } else {
        const size_t first = Panel(origin, task.first_front, FirstPanel(task)).block;
        for (size_t k = first; k < blocks.size(); ++k) order_.push_back(blocks[k][side_]);
      }
    }
    std::erase(order_, kNoPanel);
    if (!forward_) std::ranges::reverse(order_);
  }

  absl::StatusOr<PanelPin> Read(Index task, Index block) {
    const PanelId id = directory_.blocks[task][block][side_];
    return sweep_ != nullptr ? sweep_->Read(id) : store_.Read(id);
  }

  absl::Status SolveTask(Index number) override {
    const Task& task = tree_.tasks[number];
    if (Origin(task) == analysis_.SchurTask()) return absl::OkStatus();
    return task.tiled ? SolveTiled(number) : SolveSmall(number);
  }

  T* Target(Index slot) const { return work_.Row(tree_.slot_target[slot - first_slot_]); }

  void SumChildren(Index number) const override {
    std::fill(work_.Row(tree_.tasks[number].first_slot), work_.Row(tree_.tasks[number].end_slot),
              T{});
    for (const Index child : tree_.children[number]) AddSlots(tree_.tasks[child]);
  }

  void AddSlots(const Task& task) const {
    for (Index slot = task.first_slot; slot < task.end_slot; ++slot) {
      const T* const from = work_.Row(slot);
      T* const to = Target(slot);
      for (Offset c = 0; c < work_.width; ++c) to[c] += from[c];
    }
  }

  void FillSlots(Index number) const override {
    const Task& task = tree_.tasks[number];
    for (Index slot = task.first_slot; slot < task.end_slot; ++slot) {
      if (work_.width == 1) {
        work_.data[slot] = *Target(slot);
      } else {
        std::copy_n(Target(slot), work_.width, work_.Row(slot));
      }
    }
  }

  // This thread's room for so many rows.
  absl::StatusOr<T*> Scratch(Offset rows) {
    Workspace& workspace = workspaces_[Scheduler::ThreadNumber()];
    FACTORD_RETURN_IF_ERROR(workspace.Ensure(memory_, rows * work_.width * Offset{sizeof(T)}));
    return reinterpret_cast<T*>(workspace.data());
  }

  absl::Status SolveSmall(Index number) {
    const Task& task = tree_.tasks[number];
    const Index count = task.end_front - task.first_front;
    const Index origin = Origin(task);
    Index widest = 0;
    for (Index k = 0; k < count; ++k)
      widest = std::max(widest, Panel(origin, task.first_front + k).shape.head());
    FACTORD_ASSIGN_OR_RETURN(T* const scratch,
                             Scratch(widest + (work_.width == 1 ? 2 * analysis_.tile_size : 0)));
    std::vector<Index> renamed;
    PanelPin pin;
    Index pinned = kNone;
    Offset fetched = 0;
    for (Index step = 0; step < count; ++step) {
      const Index k = task.first_front + (forward_ ? step : count - 1 - step);
      const PanelEntry& entry = Panel(origin, k);
      if (entry.block != pinned) {
        FACTORD_ASSIGN_OR_RETURN(pin, Read(origin, pinned = entry.block));
        fetched = entry.offset;
      }
      if (!forward_) FetchBehind(pin->data(), entry.offset, fetched);
      const Index front = Front(k);
      const auto border = static_cast<Index>(analysis_.tree.Border(front).size());
      const PanelRecord<T> record(pin->data() + entry.offset, directory_.method, entry.shape,
                                  border);
      const Index* const names = Rows(k);
      const PanelSolver<T> solver(directory_, transposed_, work_, scratch, record,
                                  Names(record, names, renamed), kernels_);
      const RowSet<T> rows = solver.Rows(names + analysis_.tree.Pivots(front), false);
      if (forward_) {
        solver.OpenForward();
        solver.Push(record.rest(), rows);
        solver.CloseForward(divide_);
      } else if (diagonal_) {
        solver.SolveDiagonal();
      } else {
        solver.OpenBackward();
        solver.Pull(record.rest(), rows, solver.head());
        solver.CloseBackward();
      }
    }
    return absl::OkStatus();
  }

  // Records are taken last to first and each is read first to last, which no hardware foresees.
  static void FetchBehind(const std::byte* block, Offset offset, Offset& fetched) {
    constexpr Offset kDistance = 4096;
    for (fetched = std::min(fetched, offset); fetched > std::max<Offset>(0, offset - kDistance);) {
      __builtin_prefetch(block + (fetched -= 64), 0, 2);
    }
  }

  absl::Status SolveTiled(Index number) {
    const Tiling tiling = analysis_.TilingOf(Front(tree_.tasks[number].first_front));
    const Index first = FirstPanel(tree_.tasks[number]);
    for (Index step = 0; first + step < tiling.panels(); ++step) {
      FACTORD_RETURN_IF_ERROR(
          SolvePanel(number, forward_ ? first + step : tiling.panels() - 1 - step));
    }
    return absl::OkStatus();
  }

  // The tiles are cut into items by their size alone. Backward, each item has a sum of its own.
  absl::Status SolvePanel(Index number, Index column) override {
    const Task& task = tree_.tasks[number];
    const Tiling tiling = analysis_.TilingOf(Front(task.first_front));
    const Index origin = Origin(task);
    const PanelEntry& entry = Panel(origin, task.first_front, column);
    const Index pivots = entry.shape.pivots;
    const Index tiles = tiling.count() - column - 1;
    const Index step = CeilDiv(kEntriesPerItem, Offset{std::max(pivots, 1)} * analysis_.tile_size);
    const Index items = CeilDiv(tiles, step);
    const Offset sums = forward_ || items == 0 ? 0 : Offset{items - 1} * pivots;
    FACTORD_ASSIGN_OR_RETURN(T* const scratch, Scratch(entry.shape.head() + sums));
    FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, Read(origin, entry.block));
    const PanelRecord<T> record(pin->data(), directory_.method, entry.shape, 0);
    const Index* const names = Rows(task.first_front);
    std::vector<Index> renamed;
    const PanelSolver<T> solver(directory_, transposed_, work_, scratch, record,
                                Names(record, names + tiling.Start(column), renamed), kernels_);
    if (diagonal_) {
      solver.SolveDiagonal();
      return absl::OkStatus();
    }
    const auto sum_of = [&](Index item) {
      return scratch + (entry.shape.head() + Offset{item - 1} * pivots) * work_.width;
    };
    std::vector<Index> in_order(sums > 0 && work_.width > 1 ? pivots : 0);
    std::iota(in_order.begin(), in_order.end(), 0);

    forward_ ? solver.OpenForward() : solver.OpenBackward();
    FACTORD_RETURN_IF_ERROR(relay_.Share(kWhenIdle, items, [&](Index item) -> absl::Status {
      RowSet<T> target = solver.head();
      if (!forward_ && item > 0) {
        target = {sum_of(item), in_order.data(), true};
        std::fill_n(target.data, pivots * work_.width, T{});
      }
      for (Index k = item * step; k < std::min(tiles, (item + 1) * step); ++k) {
        const Index row = forward_ ? column + 1 + k : tiling.count() - 1 - k;
        FACTORD_ASSIGN_OR_RETURN(const PanelPin tile, Read(origin, entry.block + row - column));
        const Strips<T> block = directory_.Tile<T>(tile->data(), tiling.Size(row), pivots);
        const RowSet<T> rows = solver.Rows(names + tiling.Start(row), true);
        forward_ ? solver.Push(block, rows) : solver.Pull(block, rows, target);
      }
      return absl::OkStatus();
    }));
    for (Index item = 1; !forward_ && item < items; ++item) solver.AddToHead(sum_of(item));
    forward_ ? solver.CloseForward(divide_) : solver.CloseBackward();
    return absl::OkStatus();
  }

  const Kernels<T>& kernels_ = CurrentKernels<T>();
  const Analysis& analysis_;
  const PrunedTree* const pruned_;
  const TaskTree& tree_;
  const Index first_slot_;
  const PanelDirectory& directory_;
  PanelStore& store_;
  MemoryPool& memory_;
  const bool forward_;
  const bool diagonal_;
  const bool divide_;
  const bool transposed_;
  const int side_;
  const WorkVector<T> work_;
  Scheduler scheduler_;
  Relay relay_;
  SweepWalk walk_;
  std::vector<Workspace> workspaces_;
  std::vector<PanelId> order_;
  std::unique_ptr<PanelSweep> sweep_;
};

// The rows of a pruned sweep have the bits of a whole one, which leaves the panels where they are.
absl::Status SweepSpread(const FactoredMatrix& factored, Direction direction, bool transposed,
                         std::byte* work, Offset width, const Context& context,
                         const PrunedTree* pruned) {
  const SpreadPanels& spread = *SpreadOf(factored.numeric);
  if (pruned == nullptr) {
    return spread.Sweep(*factored.analysis, direction, transposed, work, width, context);
  }
  const Offset bytes = width * ScalarBytes(factored.matrix->scalar);
  FACTORD_ASSIGN_OR_RETURN(const Buffer whole,
                           context.memory->Allocate(bytes * factored.WorkRows()));
  std::fill_n(whole.data(), bytes * factored.size(), std::byte{});
  const std::span<const Index> positions = pruned->positions();
  for (Index row = 0; row < pruned->rows(); ++row) {
    std::copy_n(work + row * bytes, bytes, whole.data() + positions[row] * bytes);
  }
  FACTORD_RETURN_IF_ERROR(
      spread.Sweep(*factored.analysis, direction, transposed, whole.data(), width, context));
  for (Index row = 0; row < pruned->rows(); ++row) {
    std::copy_n(whole.data() + positions[row] * bytes, bytes, work + row * bytes);
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status SweepPart(const Analysis& analysis, const NumericFactor& part, ScalarType scalar,
                       Direction direction, bool transposed, const SweepRoute& route,
                       const Context& context) {
  return VisitScalar(scalar, [&]<class T>(T) {
    const WorkVector<T> work = {reinterpret_cast<T*>(route.work),
                                route.row_bytes / Offset{sizeof(T)}};
    return Sweeper<T>(analysis, part, direction, transposed, work, context, nullptr, &route).Run();
  });
}

template <class T>
absl::Status Sweep(const FactoredMatrix& factored, Direction direction, bool transposed,
                   WorkVector<T> work, const Context& context, const PrunedTree* pruned) {
  if (direction == Direction::kDiagonal && factored.numeric.directory.method != Method::kLdl) {
    return absl::OkStatus();
  }
  if (SpreadOf(factored.numeric) != nullptr) {
    return SweepSpread(factored, direction, transposed, reinterpret_cast<std::byte*>(work.data),
                       work.width, context, pruned);
  }
  if (context.devices != nullptr && pruned == nullptr) {
    const absl::StatusOr<bool> done =
        context.devices->Sweep(factored, direction, transposed, work.data, work.width, context);
    if (!done.ok() || *done) return done.status();
  }
  return Sweeper<T>(*factored.analysis, factored.numeric, direction, transposed, work, context,
                    pruned, nullptr)
      .Run();
}

#define FACTORD_INSTANTIATE(T)                                                       \
  template absl::Status Sweep(const FactoredMatrix&, Direction, bool, WorkVector<T>, \
                              const Context&, const PrunedTree*);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
