#include "engine/solve/sweeps.h"

#include <algorithm>
#include <atomic>
#include <limits>
#include <numeric>
#include <vector>

#include "engine/base/scheduler.h"
#include "engine/numeric/blocks.h"
#include "engine/solve/panel_solver.h"

namespace factord::engine {
namespace {

// The entries of the factor that pay for waking one more thread, and those that make one item of a
// panel that threads share.
constexpr double kEntriesPerThread = 4e4;
constexpr Offset kEntriesPerItem = 1 << 16;
// Threads help with another's panel only if they have no task of their own.
constexpr Scheduler::Priority kWhenIdle = std::numeric_limits<Scheduler::Priority>::max();

template <class T>
class Sweeper {
 public:
  Sweeper(const FactoredMatrix& factored, Direction direction, bool transposed, WorkVector<T> work,
          const Context& context)
      : analysis_(*factored.analysis),
        tree_(analysis_.tasks),
        directory_(factored.numeric.directory),
        store_(*factored.numeric.store),
        memory_(*context.memory),
        forward_(direction == Direction::kForward),
        transposed_(transposed && directory_.method == Method::kLu),
        side_(directory_.method == Method::kLu && forward_ == transposed_ ? 1 : 0),
        work_(work),
        scheduler_(context, ThreadsFor(factored, work.width), Scheduler::Subnormals::kFlush),
        workspaces_(scheduler_.threads()),
        waiting_(forward_ ? tree_.tasks.size() : 0) {}

  absl::Status Run() {
    if (!store_.resident()) {
      ListBlocks();
      sweep_ = store_.BeginSweep(order_);
    }
    for (size_t task = 0; task < tree_.tasks.size(); ++task) {
      if (forward_) waiting_[task] = tree_.children[task].size();
      if (forward_ ? waiting_[task] == 0 : tree_.tasks[task].parent == kNone) Submit(task);
    }
    return scheduler_.Run();
  }

 private:
  static int ThreadsFor(const FactoredMatrix& factored, Offset width) {
    const auto entries =
        static_cast<double>(factored.numeric.tally.entries + 8LL * factored.size());
    return static_cast<int>(std::min(entries * (width == 1 ? 1 : 4) / kEntriesPerThread, 1e6));
  }

  // In the order in which one thread would read them.
  void ListBlocks() {
    for (const std::vector<Sides<PanelId>>& blocks : directory_.blocks) {
      for (const Sides<PanelId>& block : blocks) order_.push_back(block[side_]);
    }
    if (!forward_) std::ranges::reverse(order_);
  }

  absl::StatusOr<PanelPin> Read(Index task, Index block) {
    const PanelId id = directory_.blocks[task][block][side_];
    return sweep_ != nullptr ? sweep_->Read(id) : store_.Read(id);
  }

  void Submit(Index task) {
    scheduler_.Submit(forward_ ? task : -task, [this, task] { return RunTask(task); });
  }

  absl::Status RunTask(Index number) {
    const Task& task = tree_.tasks[number];
    forward_ ? SumChildren(number) : FillSlots(task);
    FACTORD_RETURN_IF_ERROR(task.tiled ? SolveTiled(number) : SolveSmall(number));
    if (!forward_) {
      for (const Index child : tree_.children[number]) Submit(child);
    } else if (task.parent != kNone && --waiting_[task.parent] == 0) {
      Submit(task.parent);
    }
    return absl::OkStatus();
  }

  T* Target(Index slot) const { return work_.Row(tree_.slot_target[slot - analysis_.pattern->n]); }

  void SumChildren(Index number) const {
    std::fill(work_.Row(tree_.tasks[number].first_slot), work_.Row(tree_.tasks[number].end_slot),
              T{});
    for (const Index child : tree_.children[number]) {
      for (Index slot = tree_.tasks[child].first_slot; slot < tree_.tasks[child].end_slot; ++slot) {
        const T* const from = work_.Row(slot);
        T* const to = Target(slot);
        for (Offset c = 0; c < work_.width; ++c) to[c] += from[c];
      }
    }
  }

  void FillSlots(const Task& task) const {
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
    const PanelEntry* const entries = directory_.panels.data() + task.first_panel;
    Index widest = 0;
    for (Index k = 0; k < count; ++k) widest = std::max(widest, entries[k].shape.head());
    FACTORD_ASSIGN_OR_RETURN(T* const scratch,
                             Scratch(widest + (work_.width == 1 ? 2 * analysis_.tile_size : 0)));
    PanelPin pin;
    Index pinned = kNone;
    Offset fetched = 0;
    for (Index step = 0; step < count; ++step) {
      const Index k = forward_ ? step : count - 1 - step;
      const PanelEntry& entry = entries[k];
      if (entry.block != pinned) {
        FACTORD_ASSIGN_OR_RETURN(pin, Read(number, pinned = entry.block));
        fetched = entry.offset;
      }
      if (!forward_) FetchBehind(pin->data(), entry.offset, fetched);
      const Index front = task.first_front + k;
      const auto border = static_cast<Index>(analysis_.tree.Border(front).size());
      const PanelRecord<T> record(pin->data() + entry.offset, directory_.method, entry.shape,
                                  border);
      const Index* const names = analysis_.SolveRows(front);
      const PanelSolver<T> solver(directory_, transposed_, work_, scratch, record, names, kernels_);
      const RowSet<T> rows = solver.Rows(names + analysis_.tree.Pivots(front), false);
      if (forward_) {
        solver.OpenForward();
        solver.Push(record.rest(), rows);
        solver.CloseForward();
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
    const Tiling tiling = analysis_.TilingOf(tree_.tasks[number].first_front);
    for (Index step = 0; step < tiling.panels(); ++step) {
      FACTORD_RETURN_IF_ERROR(
          SolvePanel(number, tiling, forward_ ? step : tiling.panels() - 1 - step));
    }
    return absl::OkStatus();
  }

  // The tiles are cut into items by their size alone. Backward, each item has a sum of its own.
  absl::Status SolvePanel(Index number, const Tiling& tiling, Index column) {
    const Task& task = tree_.tasks[number];
    const PanelEntry& entry = directory_.panels[task.first_panel + column];
    const Index pivots = entry.shape.pivots;
    const Index tiles = tiling.count() - column - 1;
    const Index step = CeilDiv(kEntriesPerItem, Offset{std::max(pivots, 1)} * analysis_.tile_size);
    const Index items = CeilDiv(tiles, step);
    const Offset sums = forward_ || items == 0 ? 0 : Offset{items - 1} * pivots;
    FACTORD_ASSIGN_OR_RETURN(T* const scratch, Scratch(entry.shape.head() + sums));
    FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, Read(number, entry.block));
    const PanelRecord<T> record(pin->data(), directory_.method, entry.shape, 0);
    const Index* const names = analysis_.SolveRows(task.first_front);
    const PanelSolver<T> solver(directory_, transposed_, work_, scratch, record,
                                names + tiling.Start(column), kernels_);
    const auto sum_of = [&](Index item) {
      return scratch + (entry.shape.head() + Offset{item - 1} * pivots) * work_.width;
    };
    std::vector<Index> in_order(sums > 0 && work_.width > 1 ? pivots : 0);
    std::iota(in_order.begin(), in_order.end(), 0);

    forward_ ? solver.OpenForward() : solver.OpenBackward();
    FACTORD_RETURN_IF_ERROR(scheduler_.Share(kWhenIdle, items, [&](Index item) -> absl::Status {
      RowSet<T> target = solver.head();
      if (!forward_ && item > 0) {
        target = {sum_of(item), in_order.data(), true};
        std::fill_n(target.data, pivots * work_.width, T{});
      }
      for (Index k = item * step; k < std::min(tiles, (item + 1) * step); ++k) {
        const Index row = forward_ ? column + 1 + k : tiling.count() - 1 - k;
        FACTORD_ASSIGN_OR_RETURN(const PanelPin tile, Read(number, entry.block + row - column));
        const Strips<T> block = directory_.Tile<T>(tile->data(), tiling.Size(row), pivots);
        const RowSet<T> rows = solver.Rows(names + tiling.Start(row), true);
        forward_ ? solver.Push(block, rows) : solver.Pull(block, rows, target);
      }
      return absl::OkStatus();
    }));
    for (Index item = 1; !forward_ && item < items; ++item) solver.AddToHead(sum_of(item));
    forward_ ? solver.CloseForward() : solver.CloseBackward();
    return absl::OkStatus();
  }

  const Kernels<T>& kernels_ = CurrentKernels<T>();
  const Analysis& analysis_;
  const TaskTree& tree_;
  const PanelDirectory& directory_;
  PanelStore& store_;
  MemoryPool& memory_;
  const bool forward_;
  const bool transposed_;
  const int side_;
  const WorkVector<T> work_;
  Scheduler scheduler_;
  std::vector<Workspace> workspaces_;
  std::vector<std::atomic<Index>> waiting_;
  std::vector<PanelId> order_;
  std::unique_ptr<PanelSweep> sweep_;
};

}  // namespace

template <class T>
absl::Status Sweep(const FactoredMatrix& factored, Direction direction, bool transposed,
                   WorkVector<T> work, const Context& context) {
  return Sweeper<T>(factored, direction, transposed, work, context).Run();
}

#define FACTORD_INSTANTIATE(T)                                                       \
  template absl::Status Sweep(const FactoredMatrix&, Direction, bool, WorkVector<T>, \
                              const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)

}  // namespace factord::engine
