// Takes what tasks hand to their parents, and panels to the next, from one rank to another.
#pragma once

#include <map>
#include <mutex>

#include "engine/numeric/pieces.h"
#include "engine/numeric/rules.h"
#include "engine/numeric/walk_plan.h"

namespace factord::engine {

// One rank's, for one walk. Calls about different blocks or tasks may run at once.
class Courier {
 public:
  Courier(const NumericProblem& problem, const EliminationRules& rules, WalkPlan& plan,
          MemoryPool& memory);

  bool Exports(Index task) const { return map_.Exports(analysis_, task); }
  // Before the walk, for each task whose parent this rank shares: lists the pieces that it will
  // sum. Returns how many messages will bring them and the delays, if the task runs.
  Index PrepareImport(Index task);

  // Cuts a finished block of a task that exports. This rank's pieces take the block's place.
  absl::Status SendPieces(Index task, Index row, Index column);
  absl::Status ReceivePieces(Parcel& parcel);

  // Hands Handovers::delayed of a step's fronts to the owner of the next step, if this rank has the
  // step and another has the next. Within a task, the tally goes along.
  absl::Status SendDelays(Index task, Index step);
  absl::Status ReceiveDelays(Parcel& parcel);

 private:
  void Record(const Label& label, int to, std::vector<Index> positions);

  const Analysis& analysis_;
  const RankMap& map_;
  Channel& channel_;
  const int rank_;
  Handovers& handovers_;
  WatchRules* const watch_;
  MemoryPool& memory_;
  const ScalarType scalar_;
  const int sides_;
  // By task, for those that this rank exports or imports.
  std::map<Index, Packing> packings_;
  std::mutex mutex_;  // Guards `crossings_`.
  Crossings& crossings_;
};

}  // namespace factord::engine
