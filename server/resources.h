// The memory, disk, threads, ranks and GPUs that all requests share.
#pragma once

#include <array>
#include <atomic>
#include <memory>
#include <type_traits>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/memory/memory_pool.h"
#include "engine/numeric/devices.h"
#include "server/account.h"
#include "server/config.h"
#include "server/memory_gate.h"
#include "server/ranks.h"
#include "server/thread_gate.h"
#include "storage/store.h"

namespace factord::server {

// What work may use beside this process's CPUs.
struct Hardware {
  bool gpus = true;
  engine::DeviceOptions gpu = {};
  // 0 is all.
  int most_ranks = 0;
};

// Who asks for some work.
struct Caller {
  Job& job;
  // The most threads to use. 0 is as many as the budget has.
  int threads = 0;
  Hardware hardware = {};
};

// What a piece of work is expected to take. It decides who runs when, and never a result.
struct Demand {
  // On one thread.
  double seconds = 0;
  Offset bytes = 0;
  // With a budget below this, the work is refused before it waits or starts.
  Offset least_bytes = 0;
  // Whether the work can start over after it has failed.
  bool repeatable = true;
  // What it adds to its tenant's memory, at the most. It is refused if the quota has no room.
  Offset quota_bytes = 0;
};

// Memory for the arrays of a request that comes over a socket.
struct TransferBuffer {
  // Its tenant's, and the service's.
  std::array<MemoryGate::Ticket, 2> tickets;
  // For the transport's own copies of the chunks in flight.
  engine::Charge chunks;
  engine::Buffer bytes;
};

// Thread-safe.
class Resources {
 public:
  explicit Resources(Config config);

  // Called once, before any other method. See StoreOptions::release_idle_factor.
  absl::Status Open(std::function<bool()> release_idle_factor);

  const Config& config() const { return config_; }
  engine::MemoryPool& memory() { return memory_; }
  storage::Store& store() { return *store_; }
  bool persistent() const { return store_ && store_->persistent(); }
  // Both may be null.
  Ranks* ranks() { return ranks_.get(); }
  engine::Devices* devices() { return devices_.get(); }
  ThreadGate& threads() { return threads_; }

  // Waits for memory and threads, and returns `work(context)`, a Status or a StatusOr. Work that
  // runs out of memory beside other work is run again alone, and again while others get on. `work`
  // does not call Run.
  template <class Work>
  auto Run(const Caller& caller, const Demand& demand, const Work& work) {
    using Result = std::invoke_result_t<Work, const engine::Context&>;
    if constexpr (std::is_same_v<Result, absl::Status>) {
      return Schedule(caller, demand, work);
    } else {
      Result result;
      const absl::Status status = Schedule(caller, demand, [&](const engine::Context& context) {
        result = work(context);
        return result.status();
      });
      if (!status.ok()) result = status;
      return result;
    }
  }

  // One thread, taken from no budget: for work that mostly waits for a disk or a client.
  engine::Context ContextFor(const Caller& caller);

  // Waits while other requests' arrays fill a quarter of the memory.
  absl::StatusOr<TransferBuffer> NewTransferBuffer(Job& job, Offset bytes);

 private:
  absl::Status Schedule(const Caller& caller, const Demand& demand,
                        absl::FunctionRef<absl::Status(const engine::Context&)> work);

  absl::Status Attempt(const Caller& caller, const Demand& demand,
                       absl::FunctionRef<absl::Status(const engine::Context&)> work);

  const Config config_;
  engine::MemoryPool memory_;
  std::unique_ptr<storage::Store> store_;
  std::unique_ptr<Ranks> ranks_;
  std::unique_ptr<engine::Devices> devices_;
  // Taken in this order.
  MemoryGate transfers_;
  MemoryGate workspace_;
  ThreadGate threads_;
  std::atomic<Offset> successes_ = 0;
};

}  // namespace factord::server
