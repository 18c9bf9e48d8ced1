#include "server/resources.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "engine/base/status_macros.h"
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

absl::Status Resources::OpenStore(std::function<bool()> release_idle_factor) {
  storage::StoreOptions options;
  options.directory = config_.store;
  options.scratch_directory = config_.scratch;
  options.disk_limit = config_.disk;
  options.log = config_.log;
  options.release_idle_factor = std::move(release_idle_factor);
  FACTORD_ASSIGN_OR_RETURN(store_, storage::Store::Open(std::move(options), &memory_));
  return absl::OkStatus();
}

engine::Context Resources::ContextFor(const Call& call) {
  engine::Context context;
  context.memory = &memory_;
  context.stores = store_.get();
  if (call.interruptible()) context.interrupt = [&call] { return call.Poll(); };
  if (call.progress) {
    context.progress = [&call](engine::Phase phase, double fraction) {
      call.progress(static_cast<v1::Phase>(phase), fraction);
    };
  }
  return context;
}

absl::Status Resources::Attempt(const Caller& caller, const Demand& demand,
                                absl::FunctionRef<absl::Status(const engine::Context&)> work) {
  const int most = caller.threads > 0 ? caller.threads : config_.request_threads;
  FACTORD_ASSIGN_OR_RETURN(const Gate::Ticket threads,
                           threads_.Acquire(caller.call, most, demand.seconds));
  engine::Context context = ContextFor(caller.call);
  context.threads = static_cast<int>(threads.granted());
  absl::Status status = work(context);
  if (status.ok()) ++successes_;
  return status;
}

absl::Status Resources::Schedule(const Caller& caller, const Demand& demand,
                                 absl::FunctionRef<absl::Status(const engine::Context&)> work) {
  FACTORD_RETURN_IF_ERROR(caller.call.Poll());
  if (demand.least_bytes > config_.memory) return TooLarge(demand.least_bytes, config_.memory);
  absl::Status status;
  {
    FACTORD_ASSIGN_OR_RETURN(const Gate::Ticket share,
                             workspace_.Acquire(caller.call, demand.bytes));
    status = Attempt(caller, demand, work);
    if (!LacksMemory(status) || !demand.repeatable || share.alone()) return status;
  }
  // Even alone, the work lacks what other clients hold between their steps. They give that back
  // as they finish, so it is worth going to the end of the line while they get on.
  double wasted_seconds = 0;
  for (int tries = 0; tries < kMostRetries && wasted_seconds < kMostWastedSeconds; ++tries) {
    const Offset seen = successes_;
    if (tries > 0) std::this_thread::sleep_for(kRetryPause);
    FACTORD_ASSIGN_OR_RETURN(const Gate::Ticket all, workspace_.AcquireAll(caller.call));
    const Clock::time_point start = Clock::now();
    status = Attempt(caller, demand, work);
    if (!LacksMemory(status) || (tries > 0 && successes_ == seen)) break;
    wasted_seconds += SecondsSince(start);
  }
  return status;
}

absl::StatusOr<TransferBuffer> Resources::NewTransferBuffer(const Call& call, Offset bytes) {
  if (bytes > config_.memory) return TooLarge(bytes, config_.memory);
  // A chunk is in the socket's buffer, in gRPC's and in a message.
  const Offset in_flight = 3 * std::min<Offset>(bytes, kChunkBytes);
  TransferBuffer buffer;
  FACTORD_ASSIGN_OR_RETURN(buffer.ticket, transfers_.Acquire(call, bytes + in_flight));
  FACTORD_RETURN_IF_ERROR(Run({call}, {}, [&](const engine::Context&) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(engine::Charge chunks, memory_.Reserve(in_flight));
    FACTORD_ASSIGN_OR_RETURN(buffer.bytes, memory_.Allocate(bytes));
    buffer.chunks = std::move(chunks);
    return absl::OkStatus();
  }));
  return buffer;
}

}  // namespace factord::server
