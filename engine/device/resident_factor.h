// A copy of a factor that stays on a device, and the sweeps over it.
#pragma once

#include <memory>
#include <vector>

#include "engine/device/queue.h"
#include "engine/solve/sweeps.h"

namespace factord::engine {

// The diagonal blocks are inverted, so a panel is two products. Tasks of one height in the tree run
// together, each with rows of its own as on the CPU, so no atomics are needed. It does not outlive
// its queue, on which the caller has called Begin.
class ResidentFactor {
 public:
  // Only plans the copy.
  explicit ResidentFactor(const FactoredMatrix& factored);

  // Of device memory: for the copy, and for a sweep beside that.
  Offset bytes() const { return DeviceQueue::Footprint(bytes_); }
  static Offset SweepBytes(const FactoredMatrix& factored, Offset width);

  absl::Status Upload(const FactoredMatrix& factored, DeviceQueue& queue, const Context& context);
  // As Sweep. `work` changes only on success.
  absl::Status Sweep(const FactoredMatrix& factored, DeviceQueue& queue, Direction direction,
                     bool transposed, void* work, Offset width, const Context& context) const;

 private:
  class Uploader;

  Offset Reserve(Offset bytes);
  void SweepLevel(const Analysis& analysis, DeviceQueue& queue, const std::vector<Index>& tasks,
                  gpu::SweepItem item) const;

  DeviceBuffer buffer_;
  Offset bytes_ = 0;
  // Until Upload, addresses count from the start of the buffer.
  std::vector<gpu::SweepPanel> panels_;
  Address panel_list_ = 0;
  Address slot_targets_ = 0;
  Address slot_ranges_ = 0;
  // For each task, where its children's ranges of slots start.
  std::vector<Index> first_range_;
  std::vector<std::vector<Index>> levels_;
};

}  // namespace factord::engine
