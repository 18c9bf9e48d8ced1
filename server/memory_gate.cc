#include "server/memory_gate.h"

#include <algorithm>

namespace factord::server {

void MemoryGate::Ticket::Leave::operator()(MemoryGate* gate) const {
  const std::lock_guard lock(gate->mutex_);
  gate->taken_ -= bytes;
  gate->changed_.notify_all();
}

bool MemoryGate::Ticket::alone() const {
  const std::lock_guard lock(gate_->mutex_);
  return serial_ == gate_->admissions_ && gate_->waiting_.empty();
}

absl::StatusOr<MemoryGate::Ticket> MemoryGate::Acquire(Job& job, Offset bytes) {
  return Enter(job, std::max<Offset>(1, std::min(bytes, capacity_ - small())));
}

bool MemoryGate::IsFirst(Line::iterator place) {
  return place == std::ranges::min_element(waiting_, {}, [](const auto* last) { return *last; });
}

absl::StatusOr<MemoryGate::Ticket> MemoryGate::Enter(Job& job, Offset bytes) {
  const Job::Waiting waiting(job, Job::State::kMemory);
  std::unique_lock lock(mutex_);
  const auto place = waiting_.insert(waiting_.end(), &admitted_[&job.account]);
  // Once only small jobs are in the way of the first in line, no more of them start.
  const auto admitted = [&] {
    return bytes <= capacity_ - taken_ &&
           ((bytes <= small() && taken_ > small()) || IsFirst(place));
  };
  absl::Status ended;
  while (ended.ok() && !admitted()) {
    changed_.wait_for(lock, kPollInterval);
    lock.unlock();
    ended = job.Poll();
    lock.lock();
  }
  if (ended.ok() && IsFirst(place)) **place = admissions_ + 1;
  waiting_.erase(place);
  changed_.notify_all();
  if (!ended.ok()) return ended;
  Ticket ticket;
  ++admissions_;
  ticket.serial_ = taken_ == 0 ? admissions_ : 0;
  taken_ += bytes;
  ticket.gate_ = {this, Ticket::Leave{bytes}};
  return ticket;
}

}  // namespace factord::server
