#include "server/gate.h"

#include <algorithm>

namespace factord::server {
namespace {

// Requests within this factor of each other count as alike.
constexpr double kAlike = 8;
// All work shorter than this is alike.
constexpr double kShortestSeconds = 1e-4;
// The least work that pays for waking a thread.
constexpr double kSecondsPerThread = 2e-5;

}  // namespace

void Gate::Ticket::Leave::operator()(Gate* gate) const {
  const std::lock_guard lock(gate->mutex_);
  if (!claim->extra) gate->taken_ -= claim->granted;
  gate->running_.erase(claim);
  gate->changed_.notify_all();
}

bool Gate::Ticket::alone() const {
  const std::lock_guard lock(gate_->mutex_);
  return serial_ == gate_->admissions_ && gate_->waiting_.empty();
}

Gate::Load Gate::load() const {
  const std::lock_guard lock(mutex_);
  Load load{.tickets = static_cast<Offset>(running_.size())};
  for (const Claim& claim : running_) load.granted += claim.granted;
  return load;
}

absl::StatusOr<Gate::Ticket> Gate::Enter(const Call& call, const Claim& claim) {
  std::unique_lock lock(mutex_);
  const auto mine = waiting_.insert(waiting_.end(), claim);
  while (!Admit(*mine, waiting_, running_, capacity_ - taken_)) {
    changed_.wait_for(lock, kPollInterval);
    lock.unlock();
    absl::Status ended = call.Poll();
    lock.lock();
    if (!ended.ok()) {
      waiting_.erase(mine);
      changed_.notify_all();
      return ended;
    }
  }
  Ticket ticket;
  ++admissions_;
  ticket.serial_ = running_.empty() ? admissions_ : 0;
  running_.splice(running_.end(), waiting_, mine);
  if (!mine->extra) taken_ += mine->granted;
  ticket.gate_ = {this, Ticket::Leave{mine}};
  changed_.notify_all();
  return ticket;
}

absl::StatusOr<Gate::Ticket> ThreadGate::Acquire(const Call& call, int most_threads,
                                                 double seconds) {
  const double useful = std::clamp<double>(seconds / kSecondsPerThread, 1, most_threads);
  return Enter(call, {.wanted = std::min(static_cast<Offset>(useful), capacity()),
                      .seconds = std::max(seconds, kShortestSeconds)});
}

bool ThreadGate::Admit(Claim& claim, const Claims& waiting, const Claims& running,
                       Offset free) const {
  const auto not_shorter = [&](const Claim& other) {
    return other.seconds * kAlike > claim.seconds;
  };
  const auto longer = [&](const Claim& other) { return other.seconds > claim.seconds * kAlike; };
  const Offset rivals = std::ranges::count_if(running, not_shorter);
  if (&claim == &waiting.front()) {
    // Short requests count for nothing in the share, so a long one waits for their threads rather
    // than run to its end on what they leave.
    const Offset waiting_rivals = std::ranges::count_if(waiting, not_shorter);
    const Offset fair = std::max<Offset>(1, capacity() / (rivals + waiting_rivals));
    if (free >= std::min(claim.wanted, fair)) {
      claim.granted = std::min({claim.wanted, free, std::max(fair, free / waiting_rivals)});
      return true;
    }
  }
  if (rivals == 0 || std::ranges::count_if(running, longer) < rivals) return false;
  claim.granted = 1;
  claim.extra = true;
  return true;
}

absl::StatusOr<Gate::Ticket> MemoryGate::Acquire(const Call& call, Offset bytes) {
  return Enter(call, {.wanted = std::clamp<Offset>(bytes, 1, capacity() - small())});
}

absl::StatusOr<Gate::Ticket> MemoryGate::AcquireAll(const Call& call) {
  return Enter(call, {.wanted = capacity()});
}

bool MemoryGate::Admit(Claim& claim, const Claims& waiting, const Claims& /*running*/,
                       Offset free) const {
  if (claim.wanted > free) return false;
  // Once only small requests are in the way of the first in line, no more of them start.
  const bool may_pass = claim.wanted <= small() && capacity() - free > small();
  if (&claim != &waiting.front() && !may_pass) return false;
  claim.granted = claim.wanted;
  return true;
}

}  // namespace factord::server
