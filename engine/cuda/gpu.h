// The one interface to CUDA. libfactord_cuda.so implements it, and so does the tests' emulation.
#pragma once

#include <cstddef>
#include <memory>
#include <string>

#include "engine/cuda/items.h"

namespace factord::engine::gpu {

// What a call came to.
struct [[nodiscard]] Fault {
  enum class Library : std::uint8_t { kNone, kCuda, kCublas, kCusolver };

  Library library = Library::kNone;
  int code = 0;
  // Both last for ever.
  const char* call = "";
  const char* meaning = "";

  bool failed() const { return library != Library::kNone; }
};

struct Properties {
  std::string name;
  Offset memory = 0;
  // For the cost model: a second's flops in large products and bytes to or from the host, and the
  // seconds that a large front's panel and a small front cost beyond those.
  double single_flops = 0;
  double double_flops = 0;
  double bus_bytes = 0;
  double panel_seconds = 0;
  double front_seconds = 0;
};

// Work in one stream runs in order, and at any time after the call that queued it.
enum class Stream : std::uint8_t { kUpload, kCompute, kDownload };
inline constexpr int kStreams = 3;
inline constexpr int kEvents = 10;

// One open device, for one thread at a time. A call may report the failure of earlier work. After
// a fault only the destructor is called, which waits for the streams and frees everything.
class Gpu {
 public:
  virtual ~Gpu() = default;

  virtual Fault FreeMemory(Offset* bytes) = 0;
  virtual Fault AllocatePinned(Offset bytes, std::byte** pinned) = 0;
  // Both take effect in the order of the compute stream. Addresses are multiples of 256.
  virtual Fault Allocate(Offset bytes, Address* address) = 0;
  virtual Fault Free(Address address) = 0;

  // Each in its own stream.
  virtual Fault Upload(Address to, const std::byte* pinned, Offset bytes) = 0;
  virtual Fault Download(std::byte* pinned, Address from, Offset bytes) = 0;

  // An event stands for what its stream held when it was last recorded.
  virtual Fault Record(int event, Stream stream) = 0;
  virtual Fault Wait(Stream stream, int event) = 0;
  virtual Fault Synchronize(int event) = 0;

  // The rest use the compute stream. A launch has `parts` thread blocks for each of its items.
  virtual Fault Launch(Kernel kernel, ScalarType scalar, Address items, Index count,
                       Index parts) = 0;
  // By cuBLAS.
  virtual Fault Update(ScalarType scalar, const UpdateItem& item) = 0;
  virtual Fault SolveRows(ScalarType scalar, const SolveRowsItem& item) = 0;
  // By cuSOLVER, in place. The int at `info` becomes 0 if the matrix is positive definite.
  virtual Fault Cholesky(ScalarType scalar, const DeviceMatrix& lower, Address info) = 0;
};

// Less work than this does not pay for starting CUDA.
inline constexpr double kLeastFlops = 5e9;

// Thread-safe.
class Driver {
 public:
  virtual ~Driver() = default;

  virtual Fault Count(int* devices) = 0;
  virtual Fault Describe(int device, Properties* properties) = 0;
  virtual Fault Open(int device, std::unique_ptr<Gpu>* gpu) = 0;
  virtual double least_flops() const { return kLeastFlops; }
};

// What a module exports. The driver lasts for ever. The number changes with this interface.
using DriverFunction = Driver* (*)();
inline constexpr char kDriverSymbol[] = "factord_gpu_driver_1";

}  // namespace factord::engine::gpu
