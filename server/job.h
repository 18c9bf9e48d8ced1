// A call that is being served.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <list>
#include <mutex>

#include "absl/status/statusor.h"
#include "engine/base/device_use.h"
#include "engine/base/types.h"
#include "proto/call.h"

namespace factord::server {

using engine::Offset;

class Account;

// Its tenant lists it for as long as it lives. Thread-safe.
class Job {
 public:
  // Running, or what it waits for.
  enum class State : std::uint8_t { kRunning, kMemory, kThreads, kBatch, kTurn };

  // Shows a state until it is destroyed.
  class Waiting {
   public:
    Waiting(Job& job, State state) : job_(job) { job_.state = state; }
    ~Waiting() { job_.state = State::kRunning; }

   private:
    Job& job_;
  };

  Job(Account& account, const Call& call, const char* name);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job();

  // Cancelled or DeadlineExceeded if it should end.
  absl::Status Poll() const;
  void Progress(v1::Phase now, double fraction);
  // Moves what the GPUs have done so far, if anything, to a FactorReport or a SolveReport.
  template <class Report>
  void ReportDevices(Report& report) {
    if (devices.devices > 0 || !devices.fallback.empty()) TakeDevices(*report.mutable_gpu());
  }

  Account& account;
  const Call& call;
  std::atomic<State> state = State::kRunning;
  std::atomic<int> threads = 0;
  // The order of its matrix.
  std::atomic<Offset> n = 0;
  engine::DeviceReport devices;

 private:
  friend class Account;

  void TakeDevices(v1::GpuReport& report);
  void Report(v1::Job& report);

  const char* const name_;
  const Clock::time_point start_ = Clock::now();
  std::atomic<v1::Phase> phase_ = v1::PHASE_ANALYZE;
  std::atomic<double> progress_ = 0;
  std::atomic<bool> cancelled_ = false;
  // These two are guarded by the account. The id is drawn when the job is first listed.
  std::list<Job*>::iterator place_;
  std::uint64_t id_ = 0;
};

// Lets one job at a time do something. A wait ends with its job.
class Turns {
 public:
  using Turn = std::unique_lock<Turns>;

  absl::StatusOr<Turn> AwaitTurn(Job& job);

  // For Turn.
  void lock();
  bool try_lock();
  void unlock();

 private:
  std::mutex mutex_;
  std::condition_variable freed_;
  bool taken_ = false;
};

}  // namespace factord::server
