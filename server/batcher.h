// Gathers the solves that wait for one factor, so that one pass over it serves them all.
#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "proto/columns.h"
#include "server/job.h"

namespace factord::server {

// Thread-safe.
class Batcher {
 public:
  // More columns would make a pass no cheaper for each.
  static constexpr size_t kMostColumns = 64;

  struct Member {
    // Only solves of one kind share a pass.
    std::string kind;
    Columns b;
    MutableColumns x;
    v1::SolveReport& report;
    // Set by a pass that has served it.
    std::optional<absl::Status> outcome = {};
  };
  using Pass = absl::FunctionRef<void(std::span<Member* const>)>;

  // Returns once `own` has been part of a pass: another job's, or `pass` on this thread. An error
  // means that the job ended before that.
  absl::Status Join(Job& job, Member& own, Pass pass);
  size_t waiting() {
    const std::lock_guard lock(mutex_);
    return waiting_.size();
  }

 private:
  void Lead(Member& own, Pass pass, std::unique_lock<std::mutex>& lock);

  std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  std::vector<Member*> waiting_;
  // Of the pass that runs, if one does.
  std::vector<Member*> running_;
  // Those whom the last pass served are likely to come back, and are awaited for a while.
  size_t expected_ = 0;
  Clock::time_point awaited_until_;
};

}  // namespace factord::server
