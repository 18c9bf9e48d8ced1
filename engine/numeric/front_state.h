// What the jobs of one factorization share, and the steps that small and tiled fronts have in
// common.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <vector>

#include "engine/base/scheduler.h"
#include "engine/numeric/eliminator.h"
#include "engine/numeric/multifrontal.h"

namespace factord::engine {

// One tile of a finished front's contribution block. Rows and columns count within its border.
struct ContributionTile {
  PanelId id = kNoPanel;
  Offset offset = 0;
  Index first_row = 0;
  Index first_column = 0;
  Index rows = 0;
  Index columns = 0;
};

template <class T>
struct ThreadState {
  ThreadState(const EliminationRules& rules, MemoryPool& memory) : eliminator(rules, memory) {}

  Eliminator<T> eliminator;
  Workspace workspace;
};

// A task writes only the elements that belong to it and to its fronts, and its parent reads them
// after it has finished.
template <class T>
class FrontState {
 public:
  FrontState(const NumericProblem& problem, const EliminationRules& rules, PanelStores stores,
             const Context& context, Scheduler& scheduler);

  ThreadState<T>& ThisThread() { return *threads_[Scheduler::ThreadNumber()]; }

  // Adds entries of the scaled matrix into a block that starts at this row and column of a front.
  void AddEntries(Index front, std::span<const FrontEntry> entries, const Block<T>& block,
                  Index first_row, Index first_column) const;

  // The columns that the children of `front` delayed, with their rows in the order of `front`.
  absl::Status CollectCarry(Index front, Carry<T>& carry);
  // Keeps what `front` leaves in `carry` for its parent.
  void PassCarry(Index front, Carry<T>& carry, PivotTally& tally);

  // Tile (row, column) of the contribution block of a front that its task passes on.
  ContributionTile Contribution(Index front, const Tiling& tiling, Index row, Index column) const;
  Block<T> View(const ContributionTile& tile, const Buffer& buffer) const {
    return BlockAt<T>(buffer.data() + tile.offset, sides, tile.rows, tile.columns);
  }

  // Eliminator::Eliminate, keeping a Cholesky breakdown.
  absl::StatusOr<PanelShape> Eliminate(PanelSite<T>& site, Carry<T>& carry, PivotTally& tally);
  // Counts multiply-adds against NumericProblem::most_multiply_adds.
  absl::Status Spend(double multiply_adds);
  // Counts Task::work towards the progress.
  void Advance(double work);

  const Analysis& analysis;
  const EliminationRules& rules;
  const Kernels<T>& kernels = CurrentKernels<T>();
  const int sides;
  const PanelStores stores;
  MemoryPool& memory;
  Scheduler& scheduler;

  PanelDirectory directory;
  // For each task. A tiled one lists its contribution tiles by Tiling::Number; a run of small
  // fronts has one block for all that it passes on.
  std::vector<std::vector<PanelId>> contributions;
  std::vector<PivotTally> tallies;
  // For each small front: where its contribution block is, in that block or on the task's stack.
  std::vector<Offset> contribution_offset;
  SmallPivot breakdown;

 private:
  const NumericProblem& problem_;
  const Context& context_;
  std::vector<std::unique_ptr<ThreadState<T>>> threads_;
  // For each front; null if it delayed nothing.
  std::vector<std::unique_ptr<Carry<T>>> delayed_;
  std::atomic<Offset> spent_ = 0;
  std::mutex mutex_;  // Guards `breakdown` and the two below.
  double work_done_ = 0;
  double work_reported_ = 0;
};

// Factors a run of small fronts on the calling thread.
template <class T>
absl::Status FactorSmallFronts(FrontState<T>& state, Index task);

// Submits the jobs of a tiled front. The last of them calls `finished`.
template <class T>
absl::Status StartTiledFront(FrontState<T>& state, Index task, std::function<void()> finished);

// Earlier tasks run first, which walks the tree depth first and keeps few contribution blocks
// alive.
inline Scheduler::Priority TaskPriority(Index task) { return Scheduler::Priority{task} << 32; }

}  // namespace factord::engine
