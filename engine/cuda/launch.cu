#include "engine/cuda/kernels.h"
#include "engine/cuda/launch.h"

namespace factord::engine::gpu {
namespace {

// The Team of team.h.
class ThreadBlock {
 public:
  __device__ explicit ThreadBlock(void* shared) : shared_(shared) {}

  template <class Visit>
  __device__ void Each(Offset count, const Visit& visit) const {
    __syncthreads();
#pragma unroll 1
    for (Offset k = threadIdx.x; k < count; k += kTeamSize) visit(k);
    __syncthreads();
  }

  __device__ Index part() const { return blockIdx.y; }
  __device__ Index parts() const { return gridDim.y; }
  __device__ void* Find(Address address, Offset /*bytes*/) const {
    return reinterpret_cast<void*>(address);
  }
  __device__ void* shared() const { return shared_; }

 private:
  void* shared_;
};

template <class T, class Item>
__global__ void __launch_bounds__(kTeamSize) RunItems(const Item* items) {
  __shared__ double2 shared[kTeamSize];
  const Item item = items[blockIdx.x];
  ThreadBlock team(shared);
  Run<T>(item, team);
}

struct FindKernel {
  const void** found;

  template <class T, class Item>
  void operator()(std::type_identity<T>, std::type_identity<Item>) const {
    *found = reinterpret_cast<const void*>(&RunItems<T, Item>);
  }
};

}  // namespace

cudaError_t LaunchKernel(Kernel kernel, ScalarType scalar, Address items, Index count, Index parts,
                         cudaStream_t stream) {
  const void* function = nullptr;
  VisitKernel(kernel, scalar, FindKernel{&function});
  void* pointer = reinterpret_cast<void*>(items);
  void* arguments[] = {&pointer};
  return cudaLaunchKernel(function, dim3(count, parts), dim3(kTeamSize), arguments, 0, stream);
}

}  // namespace factord::engine::gpu
