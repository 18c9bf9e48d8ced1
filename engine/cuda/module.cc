// libfactord_cuda.so: the only code that calls CUDA, cuBLAS and cuSOLVER. docs/gpu.md lists what
// each call relies on.

#include <cublas_v2.h>
#include <cuda.h>
#include <cuda_runtime_api.h>
#include <cusolverDn.h>

#include <array>
#include <cstdint>
#include <limits>
#include <unordered_set>
#include <vector>

#include "engine/cuda/gpu.h"
#include "engine/cuda/launch.h"

namespace factord::engine::gpu {
namespace {

Fault FaultOf(cudaError_t code, const char* call) {
  if (code == cudaSuccess) return {};
  return {Fault::Library::kCuda, code, call, cudaGetErrorString(code)};
}

Fault FaultOf(cublasStatus_t code, const char* call) {
  if (code == CUBLAS_STATUS_SUCCESS) return {};
  return {Fault::Library::kCublas, code, call, cublasGetStatusString(code)};
}

Fault FaultOf(cusolverStatus_t code, const char* call) {
  if (code == CUSOLVER_STATUS_SUCCESS) return {};
  return {Fault::Library::kCusolver, code, call, "cuSOLVER failed"};
}

// NOLINTBEGIN(bugprone-macro-parentheses): `function` is a name.
#define FACTORD_CALL(function, ...) FaultOf(function(__VA_ARGS__), #function)
// NOLINTEND(bugprone-macro-parentheses)
#define FACTORD_RETURN_IF_FAULT(...)                                     \
  do {                                                                   \
    if (const Fault fault = (__VA_ARGS__); fault.failed()) return fault; \
  } while (false)
#define FACTORD_TRY(function, ...) \
  FACTORD_RETURN_IF_FAULT(FaultOf(function(__VA_ARGS__), #function))

template <class Value = void>
Value* Pointer(Address address) {
  return reinterpret_cast<Value*>(address);  // NOLINT(performance-no-int-to-ptr): CUDA's own.
}

// The routines for one scalar.
template <class T, auto kGemm, auto kTrsm, auto kPotrfSize, auto kPotrf>
struct Routines {
  using Scalar = T;
  static constexpr auto gemm = kGemm;
  static constexpr auto trsm = kTrsm;
  static constexpr auto potrf_bufferSize = kPotrfSize;
  static constexpr auto potrf = kPotrf;

  static T Of(float real) {
    if constexpr (std::is_floating_point_v<T>) {
      return real;
    } else {
      return {real, 0};
    }
  }
};

template <class Visitor>
Fault VisitRoutines(ScalarType scalar, const Visitor& visitor) {
  switch (scalar) {
    case ScalarType::kFloat:
      return visitor(Routines<float, cublasSgemm, cublasStrsm, cusolverDnSpotrf_bufferSize,
                              cusolverDnSpotrf>());
    case ScalarType::kComplexFloat:
      return visitor(Routines<cuComplex, cublasCgemm, cublasCtrsm, cusolverDnCpotrf_bufferSize,
                              cusolverDnCpotrf>());
    case ScalarType::kComplexDouble:
      return visitor(Routines<cuDoubleComplex, cublasZgemm, cublasZtrsm,
                              cusolverDnZpotrf_bufferSize, cusolverDnZpotrf>());
    case ScalarType::kDouble:
      break;
  }
  return visitor(
      Routines<double, cublasDgemm, cublasDtrsm, cusolverDnDpotrf_bufferSize, cusolverDnDpotrf>());
}

// The current device belongs to the thread, which may be a caller's that uses CUDA itself. So its
// context is put back afterwards. cudaSetDevice cannot do that: for a thread that has none, it
// would start one on device 0.
class OnDevice {
 public:
  explicit OnDevice(int device) {
    static const auto get = Find<decltype(&cuCtxGetCurrent)>("cuCtxGetCurrent");
    static const auto set = Find<decltype(&cuCtxSetCurrent)>("cuCtxSetCurrent");
    if (get != nullptr && get(&before_) == CUDA_SUCCESS) restore_ = set;
    fault_ = FACTORD_CALL(cudaSetDevice, device);
  }
  ~OnDevice() {
    if (restore_ != nullptr) restore_(before_);
  }
  OnDevice(const OnDevice&) = delete;
  OnDevice& operator=(const OnDevice&) = delete;

  Fault fault() const { return fault_; }

 private:
  // Linking with the driver's library would keep the module from loading where there is none.
  template <class Function>
  static Function Find(const char* name) {
    void* found = nullptr;
    cudaGetDriverEntryPointByVersion(name, &found, 12000, cudaEnableDefault, nullptr);
    return reinterpret_cast<Function>(found);
  }

  Fault fault_;
  decltype(&cuCtxSetCurrent) restore_ = nullptr;
  CUcontext before_ = nullptr;
};

#define FACTORD_USE_DEVICE()       \
  const OnDevice current(device_); \
  FACTORD_RETURN_IF_FAULT(current.fault())

class CudaGpu final : public Gpu {
 public:
  explicit CudaGpu(int device) : device_(device) {}

  // Failures are of no use to anybody here.
  ~CudaGpu() override {
    const OnDevice current(device_);
    for (cudaStream_t stream : streams_) {
      if (stream != nullptr) cudaStreamSynchronize(stream);
    }
    for (void* const memory : allocated_) cudaFreeAsync(memory, compute());
    if (solver_ != nullptr) cusolverDnDestroy(solver_);
    if (blas_ != nullptr) cublasDestroy(blas_);
    if (compute() != nullptr) cudaStreamSynchronize(compute());
    for (void* const memory : pinned_) cudaFreeHost(memory);
    if (pool_ != nullptr) cudaMemPoolDestroy(pool_);
    for (cudaEvent_t event : events_) {
      if (event != nullptr) cudaEventDestroy(event);
    }
    for (cudaStream_t stream : streams_) {
      if (stream != nullptr) cudaStreamDestroy(stream);
    }
  }

  Fault Open() {
    FACTORD_USE_DEVICE();
    for (cudaStream_t& stream : streams_) {
      FACTORD_TRY(cudaStreamCreateWithFlags, &stream, cudaStreamNonBlocking);
    }
    for (cudaEvent_t& event : events_) {
      FACTORD_TRY(cudaEventCreateWithFlags, &event, cudaEventDisableTiming | cudaEventBlockingSync);
    }
    cudaMemPoolProps properties = {};
    properties.allocType = cudaMemAllocationTypePinned;
    properties.location.type = cudaMemLocationTypeDevice;
    properties.location.id = device_;
    FACTORD_TRY(cudaMemPoolCreate, &pool_, &properties);
    // Otherwise each wait gives free memory back to the system.
    std::uint64_t keep = std::numeric_limits<std::uint64_t>::max();
    FACTORD_TRY(cudaMemPoolSetAttribute, pool_, cudaMemPoolAttrReleaseThreshold, &keep);
    FACTORD_TRY(cublasCreate, &blas_);
    FACTORD_TRY(cublasSetStream, blas_, compute());
    FACTORD_TRY(cublasSetAtomicsMode, blas_, CUBLAS_ATOMICS_NOT_ALLOWED);
    FACTORD_TRY(cusolverDnCreate, &solver_);
    return FACTORD_CALL(cusolverDnSetStream, solver_, compute());
  }

  Fault FreeMemory(Offset* bytes) override {
    FACTORD_USE_DEVICE();
    size_t available = 0;
    size_t total = 0;
    FACTORD_TRY(cudaMemGetInfo, &available, &total);
    *bytes = static_cast<Offset>(available);
    return {};
  }

  Fault AllocatePinned(Offset bytes, std::byte** pinned) override {
    FACTORD_USE_DEVICE();
    void* memory = nullptr;
    FACTORD_TRY(cudaHostAlloc, &memory, bytes, cudaHostAllocDefault);
    pinned_.push_back(memory);
    *pinned = static_cast<std::byte*>(memory);
    return {};
  }

  Fault Allocate(Offset bytes, Address* address) override {
    FACTORD_USE_DEVICE();
    void* memory = nullptr;
    FACTORD_TRY(cudaMallocFromPoolAsync, &memory, bytes, pool_, compute());
    allocated_.insert(memory);
    *address = reinterpret_cast<Address>(memory);
    return {};
  }

  Fault Free(Address address) override {
    FACTORD_USE_DEVICE();
    allocated_.erase(Pointer(address));
    return FACTORD_CALL(cudaFreeAsync, Pointer(address), compute());
  }

  Fault Upload(Address to, const std::byte* pinned, Offset bytes) override {
    FACTORD_USE_DEVICE();
    return FACTORD_CALL(cudaMemcpyAsync, Pointer(to), pinned, bytes, cudaMemcpyHostToDevice,
                        Of(Stream::kUpload));
  }

  Fault Download(std::byte* pinned, Address from, Offset bytes) override {
    FACTORD_USE_DEVICE();
    return FACTORD_CALL(cudaMemcpyAsync, pinned, Pointer(from), bytes, cudaMemcpyDeviceToHost,
                        Of(Stream::kDownload));
  }

  Fault Record(int event, Stream stream) override {
    FACTORD_USE_DEVICE();
    return FACTORD_CALL(cudaEventRecord, events_[event], Of(stream));
  }

  Fault Wait(Stream stream, int event) override {
    FACTORD_USE_DEVICE();
    return FACTORD_CALL(cudaStreamWaitEvent, Of(stream), events_[event], cudaEventWaitDefault);
  }

  Fault Synchronize(int event) override {
    FACTORD_USE_DEVICE();
    return FACTORD_CALL(cudaEventSynchronize, events_[event]);
  }

  Fault Launch(Kernel kernel, ScalarType scalar, Address items, Index count, Index parts) override {
    FACTORD_USE_DEVICE();
    return FaultOf(LaunchKernel(kernel, scalar, items, count, parts, compute()),
                   "cudaLaunchKernel");
  }

  Fault Update(ScalarType scalar, const UpdateItem& item) override {
    FACTORD_USE_DEVICE();
    return VisitRoutines(scalar, [&]<class R>(R) {
      using T = typename R::Scalar;
      const T one = R::Of(1);
      const T minus_one = R::Of(-1);
      return FaultOf(R::gemm(blas_, CUBLAS_OP_N, item.conjugate ? CUBLAS_OP_C : CUBLAS_OP_T,
                             item.c.rows, item.c.columns, item.a.columns, &minus_one,
                             Pointer<T>(item.a.data), item.a.stride, Pointer<T>(item.b.data),
                             item.b.stride, &one, Pointer<T>(item.c.data), item.c.stride),
                     "cuBLAS's gemm");
    });
  }

  Fault SolveRows(ScalarType scalar, const SolveRowsItem& item) override {
    FACTORD_USE_DEVICE();
    return VisitRoutines(scalar, [&]<class R>(R) {
      using T = typename R::Scalar;
      const T one = R::Of(1);
      return FaultOf(R::trsm(blas_, CUBLAS_SIDE_RIGHT, CUBLAS_FILL_MODE_LOWER,
                             item.conjugate ? CUBLAS_OP_C : CUBLAS_OP_T,
                             item.unit ? CUBLAS_DIAG_UNIT : CUBLAS_DIAG_NON_UNIT, item.x.rows,
                             item.x.columns, &one, Pointer<T>(item.lower.data), item.lower.stride,
                             Pointer<T>(item.x.data), item.x.stride),
                     "cuBLAS's trsm");
    });
  }

  Fault Cholesky(ScalarType scalar, const DeviceMatrix& lower, Address info) override {
    FACTORD_USE_DEVICE();
    return VisitRoutines(scalar, [&]<class R>(R) {
      using T = typename R::Scalar;
      T* const matrix = Pointer<T>(lower.data);
      int count = 0;
      FACTORD_RETURN_IF_FAULT(FaultOf(R::potrf_bufferSize(solver_, CUBLAS_FILL_MODE_LOWER,
                                                          lower.rows, matrix, lower.stride, &count),
                                      "cuSOLVER's potrf_bufferSize"));
      Address workspace = 0;
      FACTORD_RETURN_IF_FAULT(Allocate(Offset{sizeof(T)} * (count + 1), &workspace));
      FACTORD_RETURN_IF_FAULT(
          FaultOf(R::potrf(solver_, CUBLAS_FILL_MODE_LOWER, lower.rows, matrix, lower.stride,
                           Pointer<T>(workspace), count, Pointer<int>(info)),
                  "cuSOLVER's potrf"));
      return Free(workspace);
    });
  }

 private:
  cudaStream_t Of(Stream stream) const { return streams_[static_cast<int>(stream)]; }
  cudaStream_t compute() const { return Of(Stream::kCompute); }

  const int device_;
  std::array<cudaStream_t, kStreams> streams_ = {};
  std::array<cudaEvent_t, kEvents> events_ = {};
  cudaMemPool_t pool_ = nullptr;
  cublasHandle_t blas_ = nullptr;
  cusolverDnHandle_t solver_ = nullptr;
  std::unordered_set<void*> allocated_;
  std::vector<void*> pinned_;
};

class CudaDriver final : public Driver {
 public:
  Fault Count(int* devices) override {
    *devices = 0;
    const cudaError_t code = cudaGetDeviceCount(devices);
    return FaultOf(code == cudaErrorNoDevice ? cudaSuccess : code, "cudaGetDeviceCount");
  }

  // The rates are estimates from the device's own description, not measurements.
  Fault Describe(int device, Properties* properties) override {
    cudaDeviceProp described = {};
    int kilohertz = 0;
    int single_to_double = 1;
    FACTORD_TRY(cudaGetDeviceProperties, &described, device);
    FACTORD_TRY(cudaDeviceGetAttribute, &kilohertz, cudaDevAttrClockRate, device);
    FACTORD_TRY(cudaDeviceGetAttribute, &single_to_double,
                cudaDevAttrSingleToDoublePrecisionPerfRatio, device);
    // Every supported multiprocessor has at least 64 lanes, of two flops a cycle.
    const double flops = 128e3 * kilohertz * described.multiProcessorCount;
    *properties = {.name = described.name,
                   .memory = static_cast<Offset>(described.totalGlobalMem),
                   .single_flops = flops,
                   .double_flops = flops / std::max(single_to_double, 1),
                   .bus_bytes = 8e9,
                   .panel_seconds = 1e-3,
                   .front_seconds = 1e-5};
    return {};
  }

  Fault Open(int device, std::unique_ptr<Gpu>* gpu) override {
    auto opened = std::make_unique<CudaGpu>(device);
    FACTORD_RETURN_IF_FAULT(opened->Open());
    *gpu = std::move(opened);
    return {};
  }
};

}  // namespace

extern "C" [[gnu::visibility("default")]] Driver* factord_gpu_driver_1() {
  static CudaDriver* const driver = new CudaDriver;
  return driver;
}

}  // namespace factord::engine::gpu
