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
#include "engine/numeric/walk_plan.h"

namespace factord::engine {

template <class T>
struct ThreadState {
  ThreadState(const EliminationRules& rules, MemoryPool& memory)
      : rules(rules), eliminator(this->rules, memory) {}

  EliminationRules rules;
  Eliminator<T> eliminator;
  Workspace workspace;
};

// A task writes only the elements that belong to it and to its fronts, and its parent reads them
// after it has finished.
template <class T>
class FrontState {
 public:
  FrontState(const NumericProblem& problem, const EliminationRules& rules, WalkPlan& plan,
             const Context& context, Scheduler& scheduler);

  ThreadState<T>& ThisThread() { return *threads_[Scheduler::ThreadNumber()]; }

  // Adds entries of the scaled matrix into a block that starts at this row and column of a front.
  void AddEntries(Index front, std::span<const FrontEntry> entries, const Block<T>& block,
                  Index first_row, Index first_column) const;

  // The columns that the children of `front` delayed, with their rows in the order of `front`.
  absl::Status CollectCarry(Index front, Carry<T>& carry);
  // Keeps what `front` leaves in `carry` for its parent.
  void PassCarry(Index front, Carry<T>& carry, PivotTally& tally);

  // Eliminator::Eliminate, keeping a Cholesky breakdown. Nothing is delayed into a Schur set.
  absl::StatusOr<PanelShape> Eliminate(Index front, PanelSite<T>& site, Carry<T>& carry,
                                       PivotTally& tally);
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

  PanelDirectory& directory;
  Handovers& handovers;
  SmallPivot breakdown;

 private:
  const NumericProblem& problem_;
  const Context& context_;
  std::vector<std::unique_ptr<ThreadState<T>>> threads_;
  const double work_;
  std::atomic<Offset> spent_ = 0;
  std::mutex mutex_;  // Guards `breakdown` and the two below.
  double work_done_ = 0;
  double work_reported_ = 0;
};

// Factors a run of small fronts on the calling thread.
template <class T>
absl::Status FactorSmallFronts(FrontState<T>& state, Index task);

class Courier;
class TileGraph;

// The jobs of a tiled front. The other arguments are those of a TileGraph.
template <class T>
std::shared_ptr<TileGraph> NewTiledFront(FrontState<T>& state, WalkPlan& plan, Relay& relay,
                                         Courier* courier, Index task,
                                         std::function<void()> finished);

}  // namespace factord::engine
