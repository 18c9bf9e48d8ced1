#include "server/batcher.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"

namespace factord::server {

absl::Status Batcher::Join(Job& job, Member& own, Pass pass) {
  const Job::Waiting waiting(job, Job::State::kBatch);
  const auto in = [&own](const std::vector<Member*>& members) {
    return std::ranges::find(members, &own) != members.end();
  };
  std::unique_lock lock(mutex_);
  waiting_.push_back(&own);
  while (in(waiting_) || in(running_)) {
    const Clock::time_point now = Clock::now();
    if (running_.empty() && (waiting_.size() >= expected_ || now >= awaited_until_)) {
      job.state = Job::State::kRunning;
      Lead(own, pass, lock);
      break;
    }
    const Clock::time_point soon = now + kPollInterval;
    changed_.wait_until(lock, running_.empty() ? std::min(soon, awaited_until_) : soon);
    lock.unlock();
    absl::Status ended = job.Poll();
    lock.lock();
    // A pass that runs is using its arrays.
    if (!ended.ok() && std::erase(waiting_, &own) > 0) return ended;
  }
  return absl::OkStatus();
}

void Batcher::Lead(Member& own, Pass pass, std::unique_lock<std::mutex>& lock) {
  std::erase(waiting_, &own);
  running_.reserve(waiting_.size() + 1);
  running_.push_back(&own);
  size_t columns = own.b.count;
  std::erase_if(waiting_, [&](Member* other) {
    if (other->kind != own.kind || columns + other->b.count > kMostColumns) return false;
    columns += other->b.count;
    running_.push_back(other);
    return true;
  });
  const absl::Cleanup finish = [&, start = Clock::now()] {
    const Clock::time_point end = Clock::now();
    lock.lock();
    expected_ = running_.size() + waiting_.size();
    awaited_until_ = end + (end - start) / 4;
    running_.clear();
    changed_.notify_all();
  };
  lock.unlock();
  pass(running_);
}

}  // namespace factord::server
