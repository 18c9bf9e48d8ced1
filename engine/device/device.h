// One GPU of the process: who has it, what it holds, and how it has failed.
#pragma once

#include <condition_variable>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "engine/device/resident_factor.h"

namespace factord::engine {

// Adds to the context's report, where the first reason and the first codes stand. Thread-safe.
void ReportFallback(const Context& context, const std::string& reason,
                    const gpu::Fault& fault = {});
void ReportUse(const Context& context, int devices, double share);
std::string Describe(const gpu::Fault& fault);

// What a DeviceTie points to.
struct FactorRecord {
  // Whole sweeps on the CPU since it was last on a device.
  std::atomic<int> sweeps = 0;
  // The device that holds a copy, as far as is known.
  std::atomic<class Device*> home = nullptr;
  // Of that copy, once it has been planned.
  std::atomic<Offset> bytes = 0;
};

// Thread-safe. It is opened by its first user, and closed by a fault. The next user opens it again,
// unless it has failed several times in a row.
class Device {
 public:
  enum class Use { kNone, kFactor, kSolve };
  class Lease;

  Device(gpu::Driver& driver, int number, gpu::Properties properties, Offset budget)
      : driver_(driver), number_(number), properties_(std::move(properties)), budget_(budget) {}

  // Waits for its turn, but a solve does not wait for a factorization. Null, with the reason in the
  // report, if the device cannot be had. The context outlives the lease.
  absl::StatusOr<std::unique_ptr<Lease>> Acquire(Use use, const Context& context);

  const gpu::Properties& properties() const { return properties_; }
  DeviceStatus Status();

 private:
  struct Resident {
    std::weak_ptr<FactorRecord> record;
    std::unique_ptr<ResidentFactor> factor;
  };

  gpu::Fault Open();
  void Fail(const gpu::Fault& fault);
  void DropDead();

  gpu::Driver& driver_;
  const int number_;
  const gpu::Properties properties_;
  const Offset budget_;

  // Guards `use_`, the failures, and changes of `queue_`. The rest belongs to the user.
  std::mutex mutex_;
  std::condition_variable released_;
  Use use_ = Use::kNone;
  int failures_ = 0;
  gpu::Fault fault_;
  std::unique_ptr<DeviceQueue> queue_;
  // The latest used first.
  std::list<Resident> residents_;
};

// The sole use of an open device. Its end reports any fault.
class Device::Lease {
 public:
  Lease(Device& device, const Context& context) : device_(device), context_(context) {}
  ~Lease();
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;

  DeviceQueue& queue() const { return *device_.queue_; }
  const gpu::Properties& properties() const { return device_.properties_; }

  // Null if the device has no copy of this factor.
  const ResidentFactor* Find(const FactorRecord& record);
  const ResidentFactor* Keep(const std::shared_ptr<FactorRecord>& record,
                             std::unique_ptr<ResidentFactor> factor);
  // Drops the copies that were used least lately, but not `kept`, until there is this much room.
  void MakeRoom(Offset bytes, const ResidentFactor* kept = nullptr);

 private:
  friend class Device;
  Device& device_;
  const Context& context_;
  Charge pinned_;
};

}  // namespace factord::engine
