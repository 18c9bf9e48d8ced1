// The order of a sweep's tasks, and the rows that pass between ranks.
#pragma once

#include <atomic>
#include <span>
#include <vector>

#include "engine/numeric/walk_plan.h"
#include "engine/solve/sweeps.h"

namespace factord::engine {

inline bool GoesForward(Direction direction) {
  return direction == Direction::kForward || direction == Direction::kLower;
}

struct RowRange {
  Index begin = 0;
  Index end = 0;
};

// Adds rows to a list, in which neighbours are joined.
void AppendRows(RowRange range, std::vector<RowRange>& rows);
// Between some rows of a work vector and a buffer that has them one after another.
absl::StatusOr<Buffer> PackRows(std::span<const RowRange> rows, const std::byte* work,
                                Offset row_bytes, MemoryPool& memory);
void UnpackRows(const Buffer& packed, std::span<const RowRange> rows, std::byte* work,
                Offset row_bytes);

// One rank's place in a sweep that several share. Each has a work vector of its own, and a row is
// valid where the step is that last used it.
struct SweepRoute {
  const RankMap& map;
  const Crossings& crossings;
  Channel& channel;
  std::byte* work;
  Offset row_bytes;
};

// The arithmetic.
class SweepSteps {
 public:
  virtual void SumChildren(Index task) const = 0;
  virtual void FillSlots(Index task) const = 0;
  virtual absl::Status SolveTask(Index task) = 0;
  virtual absl::Status SolvePanel(Index task, Index column) = 0;

 protected:
  ~SweepSteps() = default;
};

// Forward, a step follows all below it; otherwise it follows the one above. The panels of a shared
// front stay where they are, and the front's rows go from owner to owner.
class SweepWalk {
 public:
  // `route` is null on one rank.
  SweepWalk(const Analysis& analysis, const TaskTree& tree, Direction direction, SweepSteps& steps,
            Relay& relay, MemoryPool& memory, const SweepRoute* route);

  absl::Status Run();

 private:
  Index LastStep(Index task) const {
    return route_ != nullptr ? route_->map.Steps(analysis_, task) - 1 : 0;
  }
  int Owner(Index task, Index step) const {
    return route_ != nullptr ? route_->map.teams[task].PanelOwner(step) : 0;
  }
  void Submit(Index task, Index step);
  absl::Status RunStep(Index task, Index step);
  absl::Status GoUp(Index task, Index step);
  absl::Status GoDown(Index task, Index step);
  void Arrive(Index parent);

  // The rows that a step shares with the one above it.
  std::vector<RowRange> RowsAbove(Index task, Index step) const;
  absl::Status Send(int to, Index task, Index step);
  absl::Status Receive(const Parcel& parcel);

  const Analysis& analysis_;
  const TaskTree& tree_;
  const bool forward_;
  const bool diagonal_;
  SweepSteps& steps_;
  Relay& relay_;
  MemoryPool& memory_;
  const SweepRoute* const route_;
  const int rank_;
  std::vector<std::atomic<Index>> waiting_;
};

// This rank's steps of a Sweep, with its part of the factor.
absl::Status SweepPart(const Analysis& analysis, const NumericFactor& part, ScalarType scalar,
                       Direction direction, bool transposed, const SweepRoute& route,
                       const Context& context);

}  // namespace factord::engine
