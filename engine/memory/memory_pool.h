// The one memory budget, and the pooled buffers that are drawn from it.
#pragma once

#include <cstddef>
#include <limits>
#include <memory>
#include <span>

#include "absl/status/statusor.h"
#include "engine/base/types.h"

namespace factord::engine {

class MemoryPool;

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

  // Gives free memory back to the system, but for at most `keep` bytes.
  void Trim(Offset keep);

  Offset limit() const;
  // Bytes in live buffers and charges, now and at their highest.
  Offset used() const;
  Offset peak() const;

 private:
  friend class Buffer;
  friend class Charge;
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace factord::engine
