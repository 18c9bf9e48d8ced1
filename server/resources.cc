#include "server/resources.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/device/open.h"
#include "proto/columns.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

static_assert(static_cast<int>(engine::Phase::kAnalyze) == v1::PHASE_ANALYZE &&
              static_cast<int>(engine::Phase::kFactor) == v1::PHASE_FACTOR &&
              static_cast<int>(engine::Phase::kSolve) == v1::PHASE_SOLVE);

// Bounds on running work again after it has lacked memory. The pause lets a client whose call has
// just returned make its next one.
constexpr int kMostRetries = 64;
constexpr double kMostWastedSeconds = 2;
constexpr std::chrono::milliseconds kRetryPause{100};
// Shorter work shows no progress in the status.
constexpr double kWatchedSeconds = 0.01;

absl::Status TooLarge(Offset bytes, Offset budget) {
  return absl::ResourceExhaustedError(absl::StrCat("the request needs at least ", FormatSize(bytes),
                                                   " of memory; the budget is ",
                                                   FormatSize(budget)));
}

bool LacksMemory(const absl::Status& status) {
  return absl::IsResourceExhausted(status) && !storage::FailedIo(status);
}

}  // namespace

Resources::Resources(Config config)
    : config_(std::move(config)),
      memory_(config_.memory),
      transfers_(config_.memory / 4),
      workspace_(config_.memory),
      threads_(config_.threads) {}

absl::Status Resources::Open(std::function<bool()> release_idle_factor) {
  FACTORD_ASSIGN_OR_RETURN(devices_,
                           engine::OpenDevices({config_.gpu, config_.gpu_memory, ModuleFolder()}));
  storage::StoreOptions options;
  options.directory = config_.store;
  options.scratch_directory = config_.scratch;
  options.disk_limit = config_.disk;
  options.log = config_.log;
  options.release_idle_factor = std::move(release_idle_factor);
  FACTORD_ASSIGN_OR_RETURN(store_, storage::Store::Open(std::move(options), &memory_));
  if (config_.start_ranks) {
    FACTORD_ASSIGN_OR_RETURN(ranks_, config_.start_ranks(memory_, *store_));
  }
  return absl::OkStatus();
}

engine::Context Resources::ContextFor(const Caller& caller) {
  Job& job = caller.job;
  engine::Context context;
  context.memory = &memory_;
  context.stores = store_.get();
  context.interrupt = [&job] { return job.Poll(); };
  if (ranks_) context.cluster = ranks_->cluster();
  context.most_ranks = caller.hardware.most_ranks;
  if (caller.hardware.gpus) context.devices = devices_.get();
  context.device_options = caller.hardware.gpu;
  context.device_report = &job.devices;
  return context;
}

absl::Status Resources::Attempt(const Caller& caller, const Demand& demand,
                                absl::FunctionRef<absl::Status(const engine::Context&)> work) {
  Job& job = caller.job;
  ThreadGate::Seat seat(
      threads_, job, caller.threads > 0 ? caller.threads : config_.request_threads, demand.seconds);
  FACTORD_RETURN_IF_ERROR(seat.Await());
  engine::Context context = ContextFor(caller);
  context.threads = seat.most_threads();
  context.share = &seat;
  context.interrupt = [&job, &seat] {
    seat.Yield();
    return job.Poll();
  };
  if (job.call.progress || demand.seconds > kWatchedSeconds) {
    context.progress = [&job](engine::Phase phase, double fraction) {
      job.Progress(static_cast<v1::Phase>(phase), fraction);
    };
  }
  absl::Status status = work(context);
  if (status.ok()) ++successes_;
  return status;
}

absl::Status Resources::Schedule(const Caller& caller, const Demand& demand,
                                 absl::FunctionRef<absl::Status(const engine::Context&)> work) {
  Job& job = caller.job;
  FACTORD_RETURN_IF_ERROR(job.Poll());
  if (demand.least_bytes > config_.memory) return TooLarge(demand.least_bytes, config_.memory);
  Holding promise;
  if (demand.quota_bytes > 0) {
    FACTORD_ASSIGN_OR_RETURN(promise, job.account.Promise(job, demand.quota_bytes));
  }
  absl::Status status;
  {
    FACTORD_ASSIGN_OR_RETURN(const MemoryGate::Ticket share, workspace_.Acquire(job, demand.bytes));
    status = Attempt(caller, demand, work);
    if (!LacksMemory(status) || !demand.repeatable || share.alone()) return status;
  }
  // Even alone, the work lacks what other clients hold between their steps. They give that back
  // as they finish, so it is worth going to the end of the line while they get on.
  double wasted_seconds = 0;
  for (int tries = 0; tries < kMostRetries && wasted_seconds < kMostWastedSeconds; ++tries) {
    const Offset seen = successes_;
    if (tries > 0) std::this_thread::sleep_for(kRetryPause);
    FACTORD_ASSIGN_OR_RETURN(const MemoryGate::Ticket all, workspace_.AcquireAll(job));
    const Clock::time_point start = Clock::now();
    status = Attempt(caller, demand, work);
    if (!LacksMemory(status) || (tries > 0 && successes_ == seen)) break;
    wasted_seconds += SecondsSince(start);
  }
  return status;
}

absl::StatusOr<TransferBuffer> Resources::NewTransferBuffer(Job& job, Offset bytes) {
  Account& account = job.account;
  if (bytes > config_.memory) return TooLarge(bytes, config_.memory);
  // A chunk is in the socket's buffer, in gRPC's and in a message.
  const Offset in_flight = 3 * std::min<Offset>(bytes, kChunkBytes);
  TransferBuffer buffer;
  if (account.quota().memory != kNoLimit) {
    if (bytes > account.quota().memory) return account.OverMemoryQuota(bytes);
    FACTORD_ASSIGN_OR_RETURN(buffer.tickets[0], account.transfers.Acquire(job, bytes));
  }
  FACTORD_ASSIGN_OR_RETURN(buffer.tickets[1], transfers_.Acquire(job, bytes + in_flight));
  FACTORD_RETURN_IF_ERROR(Run({job}, {}, [&](const engine::Context&) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(engine::Charge chunks, memory_.Reserve(in_flight));
    FACTORD_ASSIGN_OR_RETURN(buffer.bytes, memory_.Allocate(bytes));
    buffer.chunks = std::move(chunks);
    return absl::OkStatus();
  }));
  return buffer;
}

}  // namespace factord::server
