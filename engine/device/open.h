// The GPUs of a process.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "engine/numeric/devices.h"

namespace factord::engine {

namespace gpu {
class Driver;
}

struct DeviceSettings {
  // "auto" or empty, "off", or CUDA's device numbers with commas between.
  std::string choice;
  // Bytes on each device. 0 is four fifths of what is free when it is opened.
  Offset budget = 0;
  // Where libfactord_cuda.so is. $FACTORD_GPU_MODULE names another file in its place.
  std::string module_folder;
  // Stands in for the module's, unless null. It outlives the Devices.
  gpu::Driver* driver = nullptr;
};

// Null for "off", and InvalidArgument for a malformed choice. Nothing is loaded here, and a missing
// driver, module or device is no error: reports and Devices::Absence tell of it.
absl::StatusOr<std::unique_ptr<Devices>> OpenDevices(const DeviceSettings& settings);

// What the devices do when they are first needed, with DeviceSettings::module_folder.
absl::StatusOr<gpu::Driver*> LoadDriver(const std::string& folder);

}  // namespace factord::engine
