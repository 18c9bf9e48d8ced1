// A module that stands in for libfactord_cuda.so, and is as strict as the interface allows.
//
// Its addresses mean nothing to the host, its memory starts as NaNs and is limited, and any access
// outside a live allocation ends the process. Streams run as late as they may or, by the seed, run
// ahead of each other. The kernels are the real bodies, with items, parts and threads in an order
// that the seed chooses. OpenBLAS stands in for cuBLAS and cuSOLVER.
//
// It is set by the environment:
//   FACTORD_EMULATED_DEVICES  how many there are (2)
//   FACTORD_EMULATED_MEMORY   the bytes of each (256 MiB)
//   FACTORD_EMULATED_SEED     of the first device that is opened; later ones count on (0)
//   FACTORD_EMULATED_FAIL     the call that fails, from 0 (none)

#include <cblas.h>
#include <omp.h>

#include <array>
#include <complex>
#include <cstring>
#include <deque>
#include <functional>
#include <limits>
#include <random>
#include <unordered_map>
#include <vector>

#define lapack_complex_float std::complex<float>    // NOLINT(bugprone-macro-parentheses)
#define lapack_complex_double std::complex<double>  // NOLINT(bugprone-macro-parentheses)
#include <lapacke.h>

#include "engine/cuda/kernels.h"
#include "tests/engine/device/faulty_driver.h"

namespace factord::engine::gpu {
namespace {

constexpr int kOffsetBits = 36;
constexpr int kPoison = 0xff;

void Require(bool condition, const char* rule) {
  if (condition) return;
  std::fprintf(stderr, "emulated GPU: %s\n", rule);
  std::abort();
}

Offset Setting(const char* name, Offset otherwise) {
  const char* const value = std::getenv(name);
  return value != nullptr ? std::strtoll(value, nullptr, 10) : otherwise;
}

// What the streams see: an allocation exists from when its call has run until its freeing has.
class Memory {
 public:
  void Add(Address address, Offset bytes) {
    blocks_[address >> kOffsetBits].assign(bytes, std::byte{kPoison});
  }
  void Remove(Address address) { blocks_.erase(address >> kOffsetBits); }

  void* Find(Address address, Offset bytes) {
    if (bytes == 0) return nullptr;
    const auto found = blocks_.find(address >> kOffsetBits);
    Require(found != blocks_.end(), "memory was used that is not allocated just now");
    const auto offset = static_cast<Offset>(address % (Address{1} << kOffsetBits));
    Require(bytes > 0 && offset + bytes <= std::ssize(found->second), "an access is out of bounds");
    return found->second.data() + offset;
  }
  void* Find(const DeviceMatrix& matrix) {
    Require(matrix.size() > 0 && matrix.stride >= matrix.rows, "a library got a bad matrix");
    return Find(matrix.data,
                ((matrix.columns - 1) * matrix.stride + matrix.rows) * matrix.scalar_bytes);
  }

 private:
  std::unordered_map<Address, std::vector<std::byte>> blocks_;
};

// The Team of team.h. A loop whose calls depended on each other would differ by its direction.
class HostTeam {
 public:
  HostTeam(Memory& memory, Index parts) : memory_(memory), parts_(parts) {}

  void Start(Index part, std::uint64_t directions) {
    part_ = part;
    directions_ = directions;
    std::memset(shared_.data(), kPoison, shared_.size());
  }

  template <class Visit>
  void Each(Offset count, const Visit& visit) {
    directions_ = directions_ >> 1 | directions_ << 63;
    const Offset step = directions_ % 2 == 0 ? 1 : -1;
    for (Offset k = step > 0 ? 0 : count - 1; k >= 0 && k < count; k += step) visit(k);
  }

  Index part() const { return part_; }
  Index parts() const { return parts_; }
  void* Find(Address address, Offset bytes) { return memory_.Find(address, bytes); }
  void* shared() { return shared_.data(); }

 private:
  Memory& memory_;
  const Index parts_;
  Index part_ = 0;
  std::uint64_t directions_ = 0;
  alignas(16) std::array<std::byte, size_t{kTeamSize}* 16> shared_ = {};
};

// OpenBLAS's bits depend on its threads, which it takes from the caller's.
class OneThread {
 public:
  OneThread() { omp_set_num_threads(1); }
  ~OneThread() { omp_set_num_threads(before_); }

 private:
  const int before_ = omp_get_max_threads();
};

template <class Value>
Value* As(void* pointer) {
  return static_cast<Value*>(pointer);
}

// Calls `call(gemm, trsm, potrf, scalar, one, minus_one)`, where the last two are as the first two
// take them.
template <class Call>
void VisitLibrary(ScalarType scalar, const Call& call) {
  const OneThread alone;
  static const std::complex<float> kSingle[] = {1, -1};
  static const std::complex<double> kDouble[] = {1, -1};
  switch (scalar) {
    case ScalarType::kFloat:
      return call(cblas_sgemm, cblas_strsm, LAPACKE_spotrf_work, float{}, 1.F, -1.F);
    case ScalarType::kDouble:
      return call(cblas_dgemm, cblas_dtrsm, LAPACKE_dpotrf_work, double{}, 1., -1.);
    case ScalarType::kComplexFloat:
      return call(cblas_cgemm, cblas_ctrsm, LAPACKE_cpotrf_work, kSingle[0], kSingle, kSingle + 1);
    case ScalarType::kComplexDouble:
      return call(cblas_zgemm, cblas_ztrsm, LAPACKE_zpotrf_work, kDouble[0], kDouble, kDouble + 1);
  }
}

class EmulatedGpu final : public Gpu {
 public:
  EmulatedGpu(Offset bytes, std::uint64_t seed) : free_(bytes), random_(seed) {
    for (int stream = 0; stream < kStreams; ++stream) streams_[stream].eager = seed >> stream & 1;
  }

  Fault FreeMemory(Offset* bytes) override {
    *bytes = free_;
    return {};
  }

  Fault AllocatePinned(Offset bytes, std::byte** pinned) override {
    *pinned = pinned_.emplace_back(bytes, std::byte{kPoison}).data();
    return {};
  }

  Fault Allocate(Offset bytes, Address* address) override {
    if (bytes > free_) return {Fault::Library::kCuda, 2, "an allocation", "out of memory"};
    free_ -= bytes;
    const Address made = *address = ++allocations_ << kOffsetBits;
    sizes_[made] = bytes;
    return Queue(Stream::kCompute, [this, made, bytes] { memory_.Add(made, bytes); });
  }

  Fault Free(Address address) override {
    Require(sizes_.contains(address), "what is freed is not allocated");
    free_ += sizes_.extract(address).mapped();
    return Queue(Stream::kCompute, [this, address] { memory_.Remove(address); });
  }

  Fault Upload(Address to, const std::byte* pinned, Offset bytes) override {
    RequirePinned(pinned, bytes);
    return Queue(Stream::kUpload,
                 [=, this] { std::memcpy(memory_.Find(to, bytes), pinned, bytes); });
  }

  Fault Download(std::byte* pinned, Address from, Offset bytes) override {
    RequirePinned(pinned, bytes);
    std::memset(pinned, kPoison, bytes);
    return Queue(Stream::kDownload,
                 [=, this] { std::memcpy(pinned, memory_.Find(from, bytes), bytes); });
  }

  Fault Record(int event, Stream stream) override {
    Lane& lane = streams_[static_cast<int>(stream)];
    events_.at(event) = {&lane, lane.done + std::ssize(lane.work)};
    return {};
  }

  Fault Wait(Stream stream, int event) override {
    return Queue(stream, [mark = events_.at(event)] { mark.Reach(); });
  }

  Fault Synchronize(int event) override {
    events_.at(event).Reach();
    return {};
  }

  Fault Launch(Kernel kernel, ScalarType scalar, Address items, Index count, Index parts) override {
    Require(count > 0 && parts > 0 && parts <= 65535, "a launch has a bad grid");
    return Queue(Stream::kCompute, [=, this] {
      HostTeam team(memory_, parts);
      const Offset blocks = Offset{count} * parts;
      const auto first = static_cast<Offset>(random_() % blocks);
      const Offset step = random_() % 2 == 0 ? 1 : blocks - 1;
      VisitKernel(kernel, scalar,
                  [&]<class T, class Item>(std::type_identity<T>, std::type_identity<Item>) {
                    const Item* const all = Array<Item>(team, items, count);
                    for (Offset k = 0, block = first; k < blocks; ++k) {
                      team.Start(static_cast<Index>(block % parts), random_());
                      Run<T>(all[block / parts], team);
                      block = (block + step) % blocks;
                    }
                  });
    });
  }

  Fault Update(ScalarType scalar, const UpdateItem& item) override {
    return Queue(Stream::kCompute, [=, this] {
      VisitLibrary(scalar, [&]<class T>(auto gemm, auto, auto, T, auto one, auto minus_one) {
        gemm(CblasColMajor, CblasNoTrans, item.conjugate ? CblasConjTrans : CblasTrans, item.c.rows,
             item.c.columns, item.a.columns, minus_one, As<T>(memory_.Find(item.a)), item.a.stride,
             As<T>(memory_.Find(item.b)), item.b.stride, one, As<T>(memory_.Find(item.c)),
             item.c.stride);
      });
    });
  }

  Fault SolveRows(ScalarType scalar, const SolveRowsItem& item) override {
    return Queue(Stream::kCompute, [=, this] {
      VisitLibrary(scalar, [&]<class T>(auto, auto trsm, auto, T, auto one, auto) {
        trsm(CblasColMajor, CblasRight, CblasLower, item.conjugate ? CblasConjTrans : CblasTrans,
             item.unit ? CblasUnit : CblasNonUnit, item.x.rows, item.x.columns, one,
             As<T>(memory_.Find(item.lower)), item.lower.stride, As<T>(memory_.Find(item.x)),
             item.x.stride);
      });
    });
  }

  Fault Cholesky(ScalarType scalar, const DeviceMatrix& lower, Address info) override {
    return Queue(Stream::kCompute, [=, this] {
      VisitLibrary(scalar, [&]<class T>(auto, auto, auto potrf, T, auto, auto) {
        *As<int>(memory_.Find(info, sizeof(int))) =
            potrf(LAPACK_COL_MAJOR, 'L', lower.rows, As<T>(memory_.Find(lower)), lower.stride);
      });
    });
  }

 private:
  struct Lane {
    std::deque<std::function<void()>> work;
    Offset done = 0;
    bool eager = false;
  };
  // A place in a stream.
  struct Mark {
    Lane* lane = nullptr;
    Offset position = 0;

    void Reach() const {
      while (lane != nullptr && lane->done < position) {
        lane->work.front()();
        lane->work.pop_front();
        ++lane->done;
      }
    }
  };

  // An eager stream runs some of what it holds, and takes others only as far as it waits for them.
  Fault Queue(Stream stream, std::function<void()> work) {
    Lane& lane = streams_[static_cast<int>(stream)];
    lane.work.push_back(std::move(work));
    if (lane.eager) {
      Mark{&lane, lane.done + static_cast<Offset>(random_() % (lane.work.size() + 1))}.Reach();
    }
    return {};
  }

  void RequirePinned(const std::byte* data, Offset bytes) const {
    Require(bytes > 0 && std::ranges::any_of(pinned_,
                                             [&](const std::vector<std::byte>& block) {
                                               return data >= block.data() &&
                                                      data + bytes <= block.data() + block.size();
                                             }),
            "a transfer's host memory is not pinned");
  }

  Offset free_;
  std::mt19937_64 random_;
  Address allocations_ = 0;
  std::unordered_map<Address, Offset> sizes_;
  std::deque<std::vector<std::byte>> pinned_;
  Memory memory_;
  std::array<Lane, kStreams> streams_;
  std::array<Mark, kEvents> events_;
};

class EmulatedDriver final : public Driver {
 public:
  Fault Count(int* devices) override {
    *devices = static_cast<int>(Setting("FACTORD_EMULATED_DEVICES", 2));
    return {};
  }

  // So fast that the cost model gives it everything.
  Fault Describe(int /*device*/, Properties* properties) override {
    *properties = {"emulated GPU", memory_, 1e24, 1e24, 1e24, 0, 0};
    return {};
  }

  Fault Open(int /*device*/, std::unique_ptr<Gpu>* gpu) override {
    *gpu = std::make_unique<EmulatedGpu>(memory_, seed_++);
    return {};
  }

  double least_flops() const override { return 1; }

 private:
  const Offset memory_ = Setting("FACTORD_EMULATED_MEMORY", Offset{256} << 20);
  std::atomic<Offset> seed_ = Setting("FACTORD_EMULATED_SEED", 0);
};

}  // namespace

extern "C" [[gnu::visibility("default")]] Driver* factord_gpu_driver_1() {
  static EmulatedDriver emulated;
  static test::FaultyDriver faulty(emulated, Setting("FACTORD_EMULATED_FAIL", -1));
  return &faulty;
}

}  // namespace factord::engine::gpu
