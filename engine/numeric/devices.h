// Where the tree walk and the sweeps hand work to GPUs. engine/device implements it.
#pragma once

#include <complex>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <variant>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/base/types.h"

namespace factord::engine {

enum class Direction;
struct FactoredMatrix;
struct NumericProblem;
template <class T>
class FrontState;

using AnyFrontState =
    std::variant<FrontState<float>*, FrontState<double>*, FrontState<std::complex<float>>*,
                 FrontState<std::complex<double>>*>;

// The devices' part in one walk of the task tree. A task leaves the panels, tally and delays that
// the CPU would, and its contribution too unless its parent is on the same device.
class DeviceWalk {
 public:
  virtual ~DeviceWalk() = default;

  // Told of each task whose children have finished. If it takes the task, a job that it submits
  // calls `finished`. Thread-safe.
  virtual bool Take(Index task, std::function<void()> finished) = 0;
  // Told how the walk ended. Returns whether the CPU should do all of it again.
  virtual bool Conclude(const absl::Status& walked) = 0;
};

struct DeviceStatus {
  // As CUDA numbers it.
  int number = 0;
  std::string name;
  Offset budget = 0;
  Offset used = 0;
  // "idle", "busy", or "failed: " and the reason.
  std::string state;
};

// Thread-safe. A device's failure is never an error here: it goes into Context::device_report, and
// the work is left to the CPU.
class Devices {
 public:
  virtual ~Devices() = default;

  // Null if the CPU is to do it all. The arguments outlive the result.
  virtual absl::StatusOr<std::unique_ptr<DeviceWalk>> BeginWalk(const NumericProblem& problem,
                                                                AnyFrontState state,
                                                                const Context& context) = 0;
  // A whole Sweep on a WorkVector of the factor's scalar. If false, the vector is as it was.
  virtual absl::StatusOr<bool> Sweep(const FactoredMatrix& factored, Direction direction,
                                     bool transposed, void* work, Offset width,
                                     const Context& context) = 0;
  // For DeviceOptions::presolve, once `factored` is where it will stay.
  virtual absl::Status Presolve(const FactoredMatrix& factored, const Context& context) = 0;

  virtual std::vector<DeviceStatus> List() = 0;
  // Why the list is empty, if it is.
  virtual std::string Absence() = 0;
};

// Ties a copy on a device to the life of one FactoredMatrix. One that is copied or moved may be
// about to change, so it starts afresh.
struct DeviceTie {
  DeviceTie() = default;
  DeviceTie(const DeviceTie& /*other*/) noexcept {}
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): that only loses the copy.
  DeviceTie& operator=(const DeviceTie& /*other*/) noexcept {
    record = nullptr;
    return *this;
  }

  // Belongs to the Devices, which guard it.
  mutable std::shared_ptr<void> record;
};

}  // namespace factord::engine
