// Runs tasks of one factorization on one device, within its memory.
#pragma once

#include <span>

#include "engine/device/device_front.h"

namespace factord::engine {

// Contributions stay on the device for their parents while there is room, and otherwise wait in the
// scratch store. A front that does not fit goes through in slabs of block columns, left-looking:
// each slab is assembled, takes the earlier panels as they stream in from the store, and leaves.
class TaskRunner {
 public:
  // `stays` says for each task whether its parent is on this device too.
  TaskRunner(HostSide& host, DeviceQueue& queue, std::span<const char> stays);
  ~TaskRunner();

  // One tiled task, or any runs of small fronts. All their children have finished. After an error
  // the runner can only be destroyed.
  absl::Status Run(std::span<const Index> tasks);

 private:
  absl::Status RunLevel(std::span<const Index> numbers,
                        std::span<std::unique_ptr<HostFront>*> hosts);
  absl::Status RunWave(std::span<DeviceFront* const> fronts, Offset bytes);
  Index SlabEnd(const DeviceFront& front, Index begin) const;
  void Forget(Index front);
  absl::Status Spill(DeviceFront& front);
  absl::Status HandOver(Index task);
  absl::Status JoinContributions(Index task, std::span<DeviceFront* const> fronts);

  HostSide& host_;
  const Analysis& analysis_;
  DeviceQueue& queue_;
  const std::span<const char> stays_;
  DeviceFronts fronts_;
  // Some tile has been spilled since the last wait for them.
  bool spilling_ = false;
};

}  // namespace factord::engine
