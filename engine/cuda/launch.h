// The entry to what nvcc compiles.
#pragma once

#include <cuda_runtime_api.h>

#include "engine/cuda/items.h"

namespace factord::engine::gpu {

// As Gpu::Launch, on the current device.
cudaError_t LaunchKernel(Kernel kernel, ScalarType scalar, Address items, Index count, Index parts,
                         cudaStream_t stream);

}  // namespace factord::engine::gpu
