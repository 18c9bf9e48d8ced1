// What one tenant holds and does, against its quotas.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "absl/status/statusor.h"
#include "server/config.h"
#include "server/job.h"
#include "server/memory_gate.h"

namespace factord::server {

using Counter = std::atomic<Offset>;

// An amount that is part of a counter until it is destroyed.
class Holding {
 public:
  Holding() = default;
  Holding(Counter& counter, Offset amount) : counter_(&counter, {amount}) { counter += amount; }
  explicit operator bool() const { return counter_ != nullptr; }

 private:
  struct Release {
    Offset amount;
    void operator()(Counter* counter) const { *counter -= amount; }
  };
  std::unique_ptr<Counter, Release> counter_;
};

// Thread-safe. It outlives its jobs and its holdings.
class Account {
 public:
  Account(std::string name, const Quota& quota);

  const std::string& name() const { return name_; }
  const Quota& quota() const { return quota_; }
  // Its name in the store.
  std::string store_name() const { return name_ == kDefaultTenant ? "" : name_; }

  // Whether this much more fits in the quota of memory, for which the cache may be emptied.
  bool MakeRoom(Offset bytes);
  // For work that will add to what is kept. Waits for other such work, if that is all that is in
  // the way.
  absl::StatusOr<Holding> Promise(Job& job, Offset bytes);
  absl::Status OverMemoryQuota(Offset bytes) const;
  absl::StatusOr<Holding> AddHandle();

  Offset jobs() const { return job_count_; }
  // False if it has no such job.
  bool Cancel(std::uint64_t id);
  // Counts a call that has ended.
  void Count(const absl::Status& outcome);
  // Adds its jobs, and a row for itself, which it returns.
  v1::TenantStatus& Report(v1::StatusReport& report);

  // Set before the first job. Destroys one cached entry, and gives false if there is none.
  std::function<bool()> drop_idle = [] { return false; };
  // For the arrays of its requests, if it has a quota of memory.
  MemoryGate transfers;

  // The memory of its patterns, analyses and factors.
  Counter kept = 0;
  // Disk space beside its stored entries.
  Counter spilled = 0;
  Counter clients = 0;
  Counter handles = 0;
  Counter analysis_hits = 0;
  Counter analysis_misses = 0;
  Counter factor_hits = 0;
  Counter factor_misses = 0;
  Counter batched_solves = 0;
  Counter batches = 0;
  std::atomic<double> thread_seconds = 0;

 private:
  friend class Job;
  void Enter(Job& job);
  void Leave(Job& job);

  const std::string name_;
  const Quota quota_;
  Counter promised_ = 0;
  Counter job_count_ = 0;
  Counter requests_ = 0;
  Counter failed_ = 0;
  Counter cancelled_ = 0;
  Counter refused_ = 0;
  // Had by the first large promise in line.
  Turns promising_;
  std::mutex mutex_;  // Guards the list, and makes a check and its holding one step.
  std::list<Job*> jobs_;
};

}  // namespace factord::server
