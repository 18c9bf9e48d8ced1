#include "server/thread_gate.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "server/account.h"

namespace factord::server {
namespace {

// Work within this factor of each other counts as alike.
constexpr double kAlike = 8;
// All work shorter than this is alike.
constexpr double kShortestSeconds = 1e-4;
// The least work that pays for waking a thread.
constexpr double kSecondsPerThread = 2e-5;
// Shorter work makes do with the threads that it gets at first.
constexpr double kGrowingSeconds = 0.01;
// How long work waits before it gets a turn on the only thread of other work.
constexpr double kSliceSeconds = 0.1;
constexpr Clock::duration kShortestTurn = std::chrono::milliseconds(2);
constexpr Clock::duration kLongestTurn = std::chrono::milliseconds(200);

double Seconds(Clock::duration time) { return std::chrono::duration<double>(time).count(); }

}  // namespace

ThreadGate::Seat::Seat(ThreadGate& gate, Job& job, int most_threads, double seconds)
    : gate_(gate),
      job_(job),
      wanted_(static_cast<int>(std::clamp<double>(seconds / kSecondsPerThread, 1,
                                                  std::min(most_threads, gate.capacity_)))),
      guess_(std::max(seconds, kShortestSeconds)) {
  const std::lock_guard lock(gate_.mutex_);
  tenant_ = &gate_.tenants_[&job.account];
  gate_.needy_.reserve(gate_.tenants_.size());
  place_ = gate_.seats_.insert(gate_.seats_.end(), this);
}

ThreadGate::Seat::~Seat() {
  const std::lock_guard lock(gate_.mutex_);
  gate_.CountTime();
  tenant_->threads -= granted_;
  gate_.seats_.erase(place_);
  job_.threads = 0;
  job_.state = Job::State::kRunning;
  if (!gate_.seats_.empty()) gate_.Deal();
}

bool ThreadGate::Seat::TakeSpare() {
  int spare = spare_;
  while (spare > 0 && !spare_.compare_exchange_weak(spare, spare - 1)) {
  }
  return spare > 0;
}

// Work that has started needs a thread even to end.
absl::Status ThreadGate::Seat::WaitForSpare(std::unique_lock<std::mutex>& lock) {
  ++resuming_;
  gate_.Deal();
  absl::Status ended;
  while ((started_ || ended.ok()) && !TakeSpare()) {
    if (granted_ == 0) job_.state = Job::State::kThreads;
    if (granted_more_.wait_for(lock, kPollInterval) == std::cv_status::no_timeout) continue;
    if (Clock::now() >= gate_.now_ + kShortestTurn) gate_.Deal();
    if (spare_ > 0) continue;
    lock.unlock();
    ended = job_.Poll();
    lock.lock();
    ended_ = !ended.ok();
  }
  --resuming_;
  job_.state = Job::State::kRunning;
  return ended;
}

absl::Status ThreadGate::Seat::Await() {
  std::unique_lock lock(gate_.mutex_);
  absl::Status ended = WaitForSpare(lock);
  started_ = true;
  if (guess_ < kGrowingSeconds) wanted_ = std::max(granted_, 1);
  return ended;
}

void ThreadGate::Seat::Yield() {
  if (spare_.load(std::memory_order_relaxed) >= 0) return;
  Rest();
  Resume();
}

void ThreadGate::Seat::Rest() {
  if (spare_++ >= 0 && resuming_ == 0) return;
  const std::lock_guard lock(gate_.mutex_);
  gate_.Deal();
  granted_more_.notify_all();
}

void ThreadGate::Seat::Resume() {
  if (TakeSpare()) return;
  std::unique_lock lock(gate_.mutex_);
  WaitForSpare(lock).IgnoreError();
}

double ThreadGate::Seat::Length() const {
  return ended_ ? kShortestSeconds : std::max(guess_, seconds_run_);
}

// The wait over the length, so that short work goes first and none waits for ever.
double ThreadGate::Seat::Urgency(Clock::time_point now) const {
  return Seconds(now - time_ + kShortestTurn) /
         (started_ ? std::min(Length(), kSliceSeconds) : Length());
}

int ThreadGate::dealt() {
  const std::lock_guard lock(mutex_);
  return capacity_ - Survey();
}

void ThreadGate::CountTime() {
  const Clock::time_point now = Clock::now();
  const double seconds = Seconds(now - std::exchange(now_, now));
  for (auto& [account, tenant] : tenants_) {
    tenant.usage = tenant.usage / (1 + seconds) + tenant.threads * seconds;
  }
  for (Seat* const seat : seats_) {
    if (seat->granted_ == 0) continue;
    seat->seconds_run_ += seconds;
    seat->job_.account.thread_seconds += seat->granted_ * seconds;
  }
}

int ThreadGate::Survey() {
  for (Tenant* const tenant : needy_) tenant->taker = nullptr;
  needy_.clear();
  int dealt = 0;
  for (Seat* const seat : seats_) {
    const int owed = std::max(0, -seat->spare_);
    dealt += seat->granted_ + owed;
    if (owed > 0 || seat->granted_ >= seat->wanted_ || seat->Resting()) continue;
    Seat*& taker = seat->tenant_->taker;
    if (taker == nullptr) needy_.push_back(seat->tenant_);
    if (taker == nullptr || seat->granted_ < taker->granted_ ||
        (seat->granted_ == 0 && seat->Urgency(now_) > taker->Urgency(now_))) {
      taker = seat;
    }
  }
  std::ranges::sort(needy_, {},
                    [](const Tenant* tenant) { return std::pair(tenant->threads, tenant->usage); });
  peak_ = std::max<int>(peak_, dealt);
  return capacity_ - dealt;
}

bool ThreadGate::GivesLastThread(const Seat& donor, const Seat& taker) const {
  if (taker.granted_ > 0 || !donor.started_ || now_ < donor.time_) return false;
  if (donor.Length() > kAlike * taker.Length()) return true;
  const bool overdue = Seconds(now_ - taker.time_) > kSliceSeconds;
  if (donor.tenant_ == taker.tenant_) return overdue && taker.started_;
  return donor.tenant_->threads > taker.tenant_->threads + (overdue ? 0 : 1);
}

ThreadGate::Seat* ThreadGate::FindDonor(const Seat& taker) const {
  const auto wealth = [](const Seat* seat) {
    return std::tuple(seat->granted_ > 1, seat->tenant_->threads, seat->granted_, seat->Length());
  };
  Seat* best = nullptr;
  for (Seat* const seat : seats_) {
    if (seat == &taker || seat->granted_ == 0 || seat->spare_ < 0) continue;
    if (seat->Resting()) return seat;
    const bool richer = seat->tenant_ == taker.tenant_
                            ? seat->granted_ > taker.granted_ + 1
                            : seat->tenant_->threads > taker.tenant_->threads + 1;
    const bool gives = seat->granted_ > 1 ? richer : GivesLastThread(*seat, taker);
    if (gives && (best == nullptr || wealth(seat) > wealth(best))) best = seat;
  }
  return best;
}

// Takes threads away if the number is negative.
void ThreadGate::Grant(Seat& seat, int threads) {
  if (seat.granted_ == 0) {
    // Work that was put aside gets at least a third of the time.
    const Clock::duration earned = seat.started_ ? (now_ - seat.time_) / 2 : kShortestTurn;
    seat.time_ = now_ + std::clamp(earned, kShortestTurn, kLongestTurn);
  }
  seat.granted_ += threads;
  if (seat.granted_ == 0) seat.time_ = now_;
  seat.tenant_->threads += threads;
  seat.job_.threads = seat.granted_;
  seat.spare_ += threads;
  if (threads > 0) seat.granted_more_.notify_all();
}

void ThreadGate::Deal() {
  CountTime();
  while (true) {
    const int free = Survey();
    if (needy_.empty()) return;
    if (free > 0) {
      Seat& taker = *needy_.front()->taker;
      Grant(taker, seats_.size() == 1 ? std::min(free, taker.wanted_ - taker.granted_) : 1);
      continue;
    }
    Seat* taker = nullptr;
    Seat* donor = nullptr;
    for (size_t k = 0; k < needy_.size() && donor == nullptr; ++k) {
      taker = needy_[k]->taker;
      donor = FindDonor(*taker);
    }
    if (donor == nullptr) return;
    Grant(*donor, -1);
    // A thread that is at work comes with the deal that follows its rest.
    if (donor->spare_ < 0) return;
    Grant(*taker, 1);
  }
}

}  // namespace factord::server
