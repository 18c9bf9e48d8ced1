// What a request asks of the GPUs, and what became of that.
#pragma once

#include <string>

namespace factord::engine {

struct DeviceOptions {
  // 0 is all that there are.
  int most_devices = 0;
  // Puts a new factor on the device at once, with its diagonal blocks inverted.
  bool presolve = false;
  // For the cost model; 0 leaves each to it. The fewest flops worth sending to a device, and a
  // device's speed as a multiple of the CPU's.
  double least_flops = 0;
  double relative_speed = 0;
};

struct DeviceReport {
  // The devices that did some of the work, and their share of it.
  int devices = 0;
  double share = 0;
  // Why work that was meant for a device was done by the CPU. Empty if none was.
  std::string fallback;
  // The first failure's cudaError_t, or its cuBLAS or cuSOLVER status.
  int cuda_error = 0;
  int cublas_error = 0;
};

}  // namespace factord::engine
