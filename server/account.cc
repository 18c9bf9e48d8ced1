#include "server/account.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"

namespace factord::server {

Account::Account(std::string name, const Quota& quota)
    : transfers(quota.memory), name_(std::move(name)), quota_(quota) {}

void Account::Enter(Job& job) {
  const std::lock_guard lock(mutex_);
  job.place_ = jobs_.insert(jobs_.end(), &job);
  ++job_count_;
}

void Account::Leave(Job& job) {
  const std::lock_guard lock(mutex_);
  jobs_.erase(job.place_);
  --job_count_;
}

bool Account::MakeRoom(Offset bytes) {
  if (bytes > quota_.memory) return false;
  while (kept > quota_.memory - bytes) {
    if (!drop_idle()) return false;
  }
  return true;
}

absl::Status Account::OverMemoryQuota(Offset bytes) const {
  return absl::ResourceExhaustedError(absl::StrCat(
      "the request needs ", FormatSize(bytes), " of memory beside the ", FormatSize(kept),
      " that its tenant holds, and the tenant's quota is ", FormatSize(quota_.memory)));
}

absl::StatusOr<Holding> Account::Promise(Job& job, Offset bytes) {
  if (quota_.memory == kNoLimit) return Holding(promised_, bytes);
  Turns::Turn turn;
  if (bytes > quota_.memory / 16) {
    FACTORD_ASSIGN_OR_RETURN(turn, promising_.AwaitTurn(job));
  }
  const Job::Waiting waiting(job, Job::State::kMemory);
  while (true) {
    // Work that ends counts twice for a moment, so only a quiet tenant is refused.
    const bool quiet = promised_ == 0;
    if (MakeRoom(bytes + promised_)) {
      const std::lock_guard lock(mutex_);
      if (kept + promised_ + bytes <= quota_.memory) return Holding(promised_, bytes);
    } else if (bytes > quota_.memory || (quiet && promised_ == 0)) {
      return OverMemoryQuota(bytes);
    }
    FACTORD_RETURN_IF_ERROR(job.Poll());
    std::this_thread::sleep_for(kPollInterval);
  }
}

absl::StatusOr<Holding> Account::AddHandle() {
  const std::lock_guard lock(mutex_);
  if (handles < quota_.handles) return Holding(handles, 1);
  return absl::ResourceExhaustedError(
      absl::StrCat("the tenant's quota of ", quota_.handles, " open handles is used up"));
}

bool Account::Cancel(std::uint64_t id) {
  const std::lock_guard lock(mutex_);
  const auto found = std::ranges::find(jobs_, id, &Job::id_);
  if (id == 0 || found == jobs_.end()) return false;
  (*found)->cancelled_ = true;
  return true;
}

void Account::Count(const absl::Status& outcome) {
  ++requests_;
  if (Delivers(outcome)) return;
  ++failed_;
  if (absl::IsCancelled(outcome)) ++cancelled_;
  if (absl::IsResourceExhausted(outcome)) ++refused_;
}

v1::TenantStatus& Account::Report(v1::StatusReport& report) {
  v1::TenantStatus& row = *report.add_tenants();
  row.set_name(name_);
  row.set_clients(clients);
  row.set_handles(handles);
  row.set_memory_used_bytes(kept + promised_);
  if (quota_.handles != kNoLimit) row.set_handle_quota(quota_.handles);
  if (quota_.memory != kNoLimit) row.set_memory_quota_bytes(quota_.memory);
  if (quota_.disk != kNoLimit) row.set_disk_quota_bytes(quota_.disk);
  row.set_analysis_hits(analysis_hits);
  row.set_analysis_misses(analysis_misses);
  row.set_factor_hits(factor_hits);
  row.set_factor_misses(factor_misses);
  row.set_requests(requests_);
  row.set_failed_requests(failed_);
  row.set_cancelled_requests(cancelled_);
  row.set_refused_requests(refused_);
  row.set_batched_solves(batched_solves);
  row.set_batches(batches);
  row.set_thread_seconds(thread_seconds);

  const std::lock_guard lock(mutex_);
  for (Job* const job : jobs_) {
    job->Report(*report.add_jobs());
    if (job->state == Job::State::kRunning) {
      row.set_running_requests(row.running_requests() + 1);
    } else {
      row.set_waiting_requests(row.waiting_requests() + 1);
    }
  }
  return row;
}

}  // namespace factord::server
