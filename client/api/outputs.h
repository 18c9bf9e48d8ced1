// The caller's memory, as the place for a task's output arrays.
#pragma once

#include <array>
#include <utility>
#include <vector>

#include "client/api/boundary.h"

namespace factord::client {

// Arrays that the caller has at hand. One that is too small ends the task before it is written.
class GivenOutputs final : public Outputs {
 public:
  // An array whose shape is known.
  void Add(MutableColumns columns);
  // An array of the handle's values, with columns `stride` elements apart; 0 leaves no gaps.
  absl::Status Add(const char* what, const factord_output& array, const factord_handle& handle,
                   std::int64_t stride = 0);
  // An array that the caller does not want.
  void Skip() { places_.at(added_++).skipped = true; }

  absl::StatusOr<MutableColumns> Next(size_t length, size_t count) override;
  size_t expected_bytes() const override { return expected_bytes_; }

 private:
  // Its sizes are in elements.
  struct Place {
    const char* what = "x";
    std::byte* data = nullptr;
    size_t element_bytes = 1;
    size_t room = 0;
    size_t stride = 0;
    bool skipped = false;
  };

  std::array<Place, 2> places_;
  size_t added_ = 0;
  size_t taken_ = 0;
  size_t expected_bytes_ = 0;
  std::vector<std::byte> unwanted_;
};

// Arrays from the caller's allocator. Without one they come from malloc, and those that have not
// been released are freed on destruction.
class AllocatedOutputs final : public Outputs {
 public:
  AllocatedOutputs() = default;
  AllocatedOutputs(const AllocatedOutputs&) = delete;
  AllocatedOutputs& operator=(const AllocatedOutputs&) = delete;
  ~AllocatedOutputs() override;

  absl::Status Use(const factord_allocator* allocator);
  absl::StatusOr<MutableColumns> Next(size_t length, size_t count) override;

  template <class T>
  std::int64_t Count(int array) const {
    return static_cast<std::int64_t>(arrays_[array].size() / sizeof(T));
  }
  // Null for an empty array.
  template <class T>
  T* Release(int array) {
    return reinterpret_cast<T*>(std::exchange(arrays_[array], {}).data());
  }

 private:
  factord_allocator allocator_{};
  std::array<MutableBytes, kMostArrays> arrays_;
  int taken_ = 0;
};

// For a task that takes no array and gives nothing.
absl::Status PerformWithoutArrays(Solver& solver, const Call& call, const v1::Task& task);

}  // namespace factord::client
