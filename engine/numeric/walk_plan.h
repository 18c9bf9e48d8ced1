// Which tasks a factorization runs, what it takes over from an earlier one, and what it keeps.
//
// A task runs if it has changed, or if its parent runs and its contribution was not kept. The
// unchanged children of changed tasks are kept, so the same changes again cost only their paths.
#pragma once

#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "engine/numeric/handovers.h"
#include "engine/numeric/multifrontal.h"
#include "engine/numeric/relay.h"
#include "engine/symbolic/rank_map.h"

namespace factord::engine {

// Delayed columns that a step handed to another rank. A sweep sends their rows the same way.
struct Crossing {
  int to = 0;
  std::vector<Index> positions;
};
// By task and step, those that one rank sent or received.
using Crossings = std::map<std::pair<Index, Index>, Crossing>;

struct WalkPlan {
  // By task.
  std::vector<char> runs;
  std::vector<char> must_keep;
  // Of the tasks that run.
  double work = 0;

  // These hold the results of the tasks that do not run, and belong to this factorization alone.
  PanelDirectory directory;
  std::shared_ptr<PanelStore> panels;
  std::shared_ptr<Handovers> handovers;
  Crossings crossings;

  // Both are null unless ranks share the walk.
  const RankMap* map = nullptr;
  Channel* channel = nullptr;

  int rank() const { return channel != nullptr ? channel->rank() : 0; }
  Team TeamOf(Index task) const { return map != nullptr ? map->teams[task] : Team(); }
};

// The three stages of a factorization. Where ranks share it, rank 0 chooses the tasks for all.
WalkPlan ChooseTasks(const NumericProblem& problem);
// Empties NumericProblem::earlier.
absl::Status TakeOver(const NumericProblem& problem, const Context& context, WalkPlan& plan);
// Leaves NumericFactor::kept null.
absl::StatusOr<NumericFactor> Walk(const NumericProblem& problem, WalkPlan& plan,
                                   const Context& context);

// PanelDirectory::packed, on this CPU.
bool UseNativeTiles(TileKernels choice);

// ForecastMemory, for one rank's share.
MemoryForecast ForecastRank(const Analysis& analysis, ScalarType scalar, Method method, int threads,
                            const RankMap& map, int rank);

// NumericFactor::computed_share, before the walk.
double ShareToCompute(const Analysis& analysis, const WalkPlan& plan);

// Earlier tasks run first, which walks the tree depth first and keeps few contribution blocks
// alive.
inline Scheduler::Priority TaskPriority(Index task) { return Scheduler::Priority{task} << 32; }

// After the walk: what stays with the factor, or null. Blocks that earlier changes needed stay too
// while they take at most `spare_bytes`, those that save the most work for their size first.
std::shared_ptr<Handovers> KeepHandovers(const NumericProblem& problem, WalkPlan& plan,
                                         Offset spare_bytes);

}  // namespace factord::engine
