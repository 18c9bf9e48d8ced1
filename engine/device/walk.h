// The devices' part in a walk of the task tree.
#pragma once

#include <memory>
#include <vector>

#include "engine/device/device.h"
#include "engine/device/placement.h"

namespace factord::engine {

// `leases` are the placement's candidates. Null if it gives them nothing to do.
std::unique_ptr<DeviceWalk> NewDeviceWalk(std::vector<std::unique_ptr<Device::Lease>> leases,
                                          TreePlacement placement, const NumericProblem& problem,
                                          AnyFrontState state, const Context& context);

}  // namespace factord::engine
