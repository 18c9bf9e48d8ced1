#include "server/job.h"

#include <array>
#include <random>
#include <utility>

#include "engine/base/status_macros.h"
#include "server/account.h"

namespace factord::server {

Job::Job(Account& account, const Call& call, const char* name)
    : account(account), call(call), name_(name) {
  account.Enter(*this);
}

Job::~Job() { account.Leave(*this); }

absl::Status Job::Poll() const {
  return cancelled_ ? absl::CancelledError("the job was cancelled") : call.Poll();
}

void Job::Progress(v1::Phase now, double fraction) {
  phase_.store(now, std::memory_order_relaxed);
  progress_.store(fraction, std::memory_order_relaxed);
  if (call.progress) call.progress(now, fraction);
}

void Job::TakeDevices(v1::GpuReport& report) {
  const engine::DeviceReport taken = std::exchange(devices, {});
  report.set_devices(taken.devices);
  report.set_share(taken.share);
  report.set_fallback(taken.fallback);
  report.set_cuda_error(taken.cuda_error);
  report.set_cublas_error(taken.cublas_error);
}

void Job::Report(v1::Job& report) {
  static constexpr std::array kStates = {"running", "memory", "threads", "batch", "turn"};
  if (id_ == 0) {
    // Serial numbers would tell of other tenants' jobs.
    std::random_device random;
    id_ = std::uniform_int_distribution<std::uint64_t>(100'000'000, 999'999'999)(random);
  }
  report.set_id(id_);
  report.set_tenant(account.name());
  report.set_call(name_);
  report.set_phase(phase_);
  report.set_progress(progress_);
  report.set_age_seconds(SecondsSince(start_));
  report.set_state(kStates[static_cast<size_t>(state.load())]);
  report.set_threads(threads);
  report.set_n(n);
}

absl::StatusOr<Turns::Turn> Turns::AwaitTurn(Job& job) {
  if (try_lock()) return Turn(*this, std::adopt_lock);
  const Job::Waiting waiting(job, Job::State::kTurn);
  while (true) {
    FACTORD_RETURN_IF_ERROR(job.Poll());
    std::unique_lock lock(mutex_);
    if (!freed_.wait_for(lock, kPollInterval, [&] { return !taken_; })) continue;
    taken_ = true;
    return Turn(*this, std::adopt_lock);
  }
}

void Turns::lock() {
  std::unique_lock lock(mutex_);
  freed_.wait(lock, [&] { return !taken_; });
  taken_ = true;
}

bool Turns::try_lock() {
  const std::lock_guard lock(mutex_);
  return !std::exchange(taken_, true);
}

void Turns::unlock() {
  const std::lock_guard lock(mutex_);
  taken_ = false;
  freed_.notify_one();
}

}  // namespace factord::server
