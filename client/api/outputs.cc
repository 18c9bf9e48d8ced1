#include "client/api/outputs.h"

#include <cstdlib>

namespace factord::client {
namespace {

absl::Status TooManyArrays() { return absl::InternalError("the solver returned too many arrays"); }

}  // namespace

void GivenOutputs::Add(MutableColumns columns) {
  const size_t room =
      columns.count == 0 ? 0 : (columns.count - 1) * columns.stride + columns.length;
  places_.at(added_++) = {.data = columns.data, .room = room, .stride = columns.stride};
  expected_bytes_ += columns.size();
}

absl::Status GivenOutputs::Add(const char* what, const factord_output& array,
                               const factord_handle& handle, std::int64_t stride) {
  Bytes bytes;
  FACTORD_TRY(ToValues(what, AsInput(array), handle, bytes));
  if (stride < 0) return Invalid("the leading dimension of ", what, " is ", stride);
  places_.at(added_++) = {what, static_cast<std::byte*>(array.data),
                          ElementBytes(ScalarType(handle)), static_cast<size_t>(array.count),
                          static_cast<size_t>(stride)};
  return absl::OkStatus();
}

absl::StatusOr<MutableColumns> GivenOutputs::Next(size_t length, size_t count) {
  if (taken_ == added_) return TooManyArrays();
  const Place& place = places_[taken_++];
  if (place.skipped) {
    unwanted_.resize(length * count);
    return MutableColumns{unwanted_.data(), length, length, count};
  }
  if (length == 0 || count == 0) return MutableColumns{place.data, length, length, count};
  const size_t rows = (length + place.element_bytes - 1) / place.element_bytes;
  const size_t stride = place.stride > 0 ? place.stride : rows;
  if (stride < rows) {
    return Invalid("the leading dimension of ", place.what, " is ", stride, ", less than ", rows);
  }
  if (place.room < rows || (place.room - rows) / stride < count - 1) {
    return Invalid(place.what, " has room for ", place.room, " values: too few for ",
                   count > 1 ? absl::StrCat(count, " columns of ") : "", rows);
  }
  return MutableColumns{place.data, length, count > 1 ? stride * place.element_bytes : length,
                        count};
}

AllocatedOutputs::~AllocatedOutputs() {
  if (allocator_.allocate != nullptr) return;
  for (const MutableBytes array : arrays_) std::free(array.data());
}

absl::Status AllocatedOutputs::Use(const factord_allocator* allocator) {
  FACTORD_TRY(ReadStruct("the allocator", allocator, allocator_));
  if (allocator == nullptr || allocator_.allocate != nullptr) return absl::OkStatus();
  return Invalid("the allocator has no function");
}

absl::StatusOr<MutableColumns> AllocatedOutputs::Next(size_t length, size_t count) {
  if (taken_ == kMostArrays) return TooManyArrays();
  const int array = taken_++;
  if (const size_t bytes = length * count; bytes > 0) {
    void* const data = allocator_.allocate != nullptr
                           ? allocator_.allocate(allocator_.user, array, bytes)
                           : std::malloc(bytes);
    if (data == nullptr) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the caller has no memory for a result of ", bytes, " bytes"));
    }
    arrays_[array] = {static_cast<std::byte*>(data), bytes};
  }
  return MutableColumns{arrays_[array].data(), length, length, count};
}

absl::Status PerformWithoutArrays(Solver& solver, const Call& call, const v1::Task& task) {
  GivenOutputs none;
  v1::TaskReport reply;
  return solver.Perform(call, task, {}, none, reply);
}

}  // namespace factord::client
