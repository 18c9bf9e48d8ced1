// The one memory budget, and the pooled buffers that are drawn from it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <span>

#include "absl/status/statusor.h"
#include "engine/base/types.h"

namespace factord::engine {

class MemoryPool;
struct HeapBlock;

// Uninitialized bytes that go back to their pool on destruction. The address is a multiple of
// kAlignment, and the bytes up to the next such multiple belong to the buffer too.
class Buffer {
 public:
  static constexpr Offset kAlignment = 512;

  Buffer() = default;
  Buffer(Buffer&& other) noexcept;
  Buffer& operator=(Buffer&& other) noexcept;
  ~Buffer();

  Offset size() const { return size_; }
  std::byte* data() const { return data_; }
  template <class T>
  T* As() const {
    return reinterpret_cast<T*>(data_);
  }

  // Keeps the first `size` bytes and gives the rest back.
  void Shrink(Offset size);

 private:
  friend class MemoryPool;
  MemoryPool* pool_ = nullptr;
  HeapBlock* block_ = nullptr;
  std::byte* data_ = nullptr;
  Offset size_ = 0;
};

// A share of the budget that stands for memory held elsewhere, such as in a std::vector.
class Charge {
 public:
  Charge() = default;
  Charge(Charge&& other) noexcept;
  Charge& operator=(Charge&& other) noexcept;
  ~Charge();

  Offset size() const { return size_; }

 private:
  friend class MemoryPool;
  MemoryPool* pool_ = nullptr;
  Offset size_ = 0;
};

// Asked to free about `bytes`; may wait for that. Returns whether it freed anything. Its error is
// reported to the caller in need if no other reclaimer helps. It runs on that caller's thread, on
// several at once, and so must not take a lock that is held around an allocation.
using Reclaimer = std::function<absl::StatusOr<bool>(Offset bytes)>;

// Keeps a reclaimer in its pool. Destruction waits for calls in progress.
class ReclaimHook {
 public:
  virtual ~ReclaimHook() = default;
};

// Thread-safe. Freed buffers stay mapped, on huge pages, because a first touch costs more than the
// arithmetic on most fronts. Resident pool memory and charges together never exceed the limit.
class MemoryPool {
 public:
  static constexpr Offset kUnlimited = std::numeric_limits<Offset>::max();

  explicit MemoryPool(Offset limit = kUnlimited);
  ~MemoryPool();

  // Both fail with ResourceExhausted, naming the sizes, when nothing more can be reclaimed.
  absl::StatusOr<Buffer> Allocate(Offset bytes);
  absl::StatusOr<Charge> Reserve(Offset bytes);

  // Like Allocate, but asks no reclaimer: for memory that is welcome but not needed.
  absl::StatusOr<Buffer> AllocateIfFree(Offset bytes);

  // Reclaimers of lower rank are asked first. The hook does not outlive the pool.
  [[nodiscard]] std::unique_ptr<ReclaimHook> AddReclaimer(int rank, Reclaimer reclaimer);

  // Gives free memory back to the system, but for at most `keep` bytes.
  void Trim(Offset keep);

  Offset limit() const;
  // Bytes in live buffers and charges, now and at their highest.
  Offset used() const;
  Offset peak() const;
  // Charges, and pool memory that the system may count against the process. At most limit().
  Offset resident() const;

  // For tests: lets `count` more allocations and reservations pass and fails the next, once. A
  // negative count calls that off.
  void FailAfter(std::int64_t count);
  // Whether that failure is still to come.
  bool failure_pending() const;

 private:
  friend class Buffer;
  friend class Charge;
  struct State;
  absl::StatusOr<Buffer> NewBuffer(Offset bytes, bool reclaim);

  std::unique_ptr<State> state_;
};

}  // namespace factord::engine
