#include "engine/solve/sweep_walk.h"

#include <algorithm>
#include <utility>

namespace factord::engine {

void AppendRows(RowRange range, std::vector<RowRange>& rows) {
  if (!rows.empty() && rows.back().end == range.begin) {
    rows.back().end = range.end;
  } else {
    rows.push_back(range);
  }
}

absl::StatusOr<Buffer> PackRows(std::span<const RowRange> rows, const std::byte* work,
                                Offset row_bytes, MemoryPool& memory) {
  Offset count = 0;
  for (const auto& [begin, end] : rows) count += end - begin;
  if (count == 0) return Buffer();
  FACTORD_ASSIGN_OR_RETURN(Buffer packed, memory.Allocate(count * row_bytes));
  std::byte* next = packed.data();
  for (const auto& [begin, end] : rows) {
    next = std::copy(work + begin * row_bytes, work + end * row_bytes, next);
  }
  return packed;
}

void UnpackRows(const Buffer& packed, std::span<const RowRange> rows, std::byte* work,
                Offset row_bytes) {
  const std::byte* next = packed.data();
  for (const auto& [begin, end] : rows) {
    std::copy_n(next, (end - begin) * row_bytes, work + begin * row_bytes);
    next += (end - begin) * row_bytes;
  }
}

SweepWalk::SweepWalk(const Analysis& analysis, const TaskTree& tree, Direction direction,
                     SweepSteps& steps, Relay& relay, MemoryPool& memory, const SweepRoute* route)
    : analysis_(analysis),
      tree_(tree),
      forward_(GoesForward(direction)),
      diagonal_(direction == Direction::kDiagonal),
      steps_(steps),
      relay_(relay),
      memory_(memory),
      route_(route),
      rank_(route != nullptr ? route->channel.rank() : 0),
      waiting_(forward_ ? tree.tasks.size() : 0) {}

absl::Status SweepWalk::Run() {
  for (Index task = 0; task < std::ssize(tree_.tasks); ++task) {
    if (route_ != nullptr && !route_->map.teams[task].Has(rank_)) continue;
    const Index last = LastStep(task);
    for (Index step = 0; step <= last && route_ != nullptr; ++step) {
      if (Owner(task, step) == rank_) relay_.Expect(1);
    }
    if (forward_) waiting_[task] = tree_.children[task].size();
    const bool ready = forward_ ? waiting_[task] == 0 : tree_.tasks[task].parent == kNone;
    const Index first = forward_ ? 0 : last;
    if (ready && Owner(task, first) == rank_) Submit(task, first);
  }
  return relay_.Run([this](const Parcel& parcel) { return Receive(parcel); });
}

// Other ranks wait for the steps of a shared front.
void SweepWalk::Submit(Index task, Index step) {
  const Scheduler::Priority urgency = LastStep(task) > 0 ? std::ssize(tree_.tasks) : 0;
  relay_.Submit((forward_ ? task : -task) - urgency,
                [this, task, step] { return RunStep(task, step); });
}

absl::Status SweepWalk::RunStep(Index task, Index step) {
  const Index last = LastStep(task);
  const Index parent = tree_.tasks[task].parent;
  if (forward_) {
    if (step == 0) steps_.SumChildren(task);
  } else if (!diagonal_ && step == last && parent != kNone && Owner(parent, 0) == rank_) {
    steps_.FillSlots(task);
  }
  FACTORD_RETURN_IF_ERROR(last > 0 ? steps_.SolvePanel(task, step) : steps_.SolveTask(task));
  FACTORD_RETURN_IF_ERROR(forward_ ? GoUp(task, step) : GoDown(task, step));
  relay_.Done();
  return absl::OkStatus();
}

absl::Status SweepWalk::GoUp(Index task, Index step) {
  if (step < LastStep(task)) return Send(Owner(task, step + 1), task, step);
  const Index parent = tree_.tasks[task].parent;
  if (parent == kNone) return absl::OkStatus();
  if (Owner(parent, 0) != rank_) return Send(Owner(parent, 0), task, step);
  Arrive(parent);
  return absl::OkStatus();
}

absl::Status SweepWalk::GoDown(Index task, Index step) {
  if (step > 0) return Send(Owner(task, step - 1), task, step - 1);
  for (const Index child : tree_.children[task]) {
    const Index last = LastStep(child);
    if (Owner(child, last) == rank_) {
      Submit(child, last);
      continue;
    }
    if (!diagonal_) steps_.FillSlots(child);
    FACTORD_RETURN_IF_ERROR(Send(Owner(child, last), child, last));
  }
  return absl::OkStatus();
}

void SweepWalk::Arrive(Index parent) {
  if (--waiting_[parent] == 0) Submit(parent, 0);
}

std::vector<RowRange> SweepWalk::RowsAbove(Index task, Index step) const {
  if (diagonal_) return {};
  const Task& own = tree_.tasks[task];
  std::vector<RowRange> rows = {{own.first_slot, own.end_slot}};
  if (step < LastStep(task)) {
    const Index* const first_pivot = &analysis_.tree.first_pivot[own.first_front];
    rows.push_back(
        {first_pivot[0] + analysis_.TilingOf(own.first_front).Start(step + 1), first_pivot[1]});
  }
  if (const auto found = route_->crossings.find({task, step}); found != route_->crossings.end()) {
    for (const Index position : found->second.positions) AppendRows({position, position + 1}, rows);
  }
  return rows;
}

absl::Status SweepWalk::Send(int to, Index task, Index step) {
  FACTORD_ASSIGN_OR_RETURN(
      Buffer body, PackRows(RowsAbove(task, step), route_->work, route_->row_bytes, memory_));
  return route_->channel.Post(to, {Label::Kind::kRows, task, 0, step}, {},
                              LoaderOf(std::move(body)));
}

absl::Status SweepWalk::Receive(const Parcel& parcel) {
  const Index task = parcel.label.task;
  const Index step = parcel.label.column;
  UnpackRows(parcel.body, RowsAbove(task, step), route_->work, route_->row_bytes);
  if (forward_ && step == LastStep(task)) {
    Arrive(tree_.tasks[task].parent);
  } else {
    Submit(task, forward_ ? step + 1 : step);
  }
  return absl::OkStatus();
}

}  // namespace factord::engine
