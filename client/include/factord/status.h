// How calls of the C++ API end. Include factord/client.h.
#pragma once

#include <string>
#include <utility>

#include "factord/factord.h"

namespace factord {

enum class StatusCode {
  kOk = FACTORD_OK,
  kInvalidArgument = FACTORD_INVALID_ARGUMENT,
  // The two verdicts. The report is filled in and the solution is written all the same.
  kSingular = FACTORD_SINGULAR,
  kInaccurate = FACTORD_INACCURATE,
  kNotPositiveDefinite = FACTORD_NOT_POSITIVE_DEFINITE,
  // A call out of order, such as a solve on an empty slot.
  kWrongState = FACTORD_WRONG_STATE,
  kNotFound = FACTORD_NOT_FOUND,
  // Memory, a quota or a limit.
  kResourceExhausted = FACTORD_RESOURCE_EXHAUSTED,
  kDeadlineExceeded = FACTORD_DEADLINE_EXCEEDED,
  kCancelled = FACTORD_CANCELLED,
  kUnavailable = FACTORD_UNAVAILABLE,
  // The library or the daemon is older than the request.
  kUnimplemented = FACTORD_UNIMPLEMENTED,
  kDataLoss = FACTORD_DATA_LOSS,
  // A file or a disk, also one that is full.
  kIoError = FACTORD_IO_ERROR,
  // Also a wrong or missing credential.
  kPermissionDenied = FACTORD_PERMISSION_DENIED,
  kInternal = FACTORD_INTERNAL,
  // SmallPivotAction::kStop met one.
  kSmallPivot = FACTORD_SMALL_PIVOT,
};

class [[nodiscard]] Status {
 public:
  Status() = default;
  Status(StatusCode code, std::string message) : code_(code), message_(std::move(message)) {}

  bool ok() const { return code_ == StatusCode::kOk; }
  StatusCode code() const { return code_; }
  const std::string& message() const { return message_; }
  // Such as "invalid argument: mnum is 3, outside 1 to 2".
  std::string ToString() const {
    const std::string name = factord_code_name(static_cast<factord_code>(code_));
    return message_.empty() ? name : name + ": " + message_;
  }

 private:
  StatusCode code_ = StatusCode::kOk;
  std::string message_;
};

// A status and a value. The value can always be read. It is meaningful after kOk, kSingular and
// kInaccurate, in part after kNotPositiveDefinite and kSmallPivot, and otherwise T's default.
template <class T>
class [[nodiscard]] Result {
 public:
  // NOLINTBEGIN(google-explicit-constructor): functions return either as it is.
  Result(T value) : value_(std::move(value)) {}
  Result(Status status) : status_(std::move(status)) {}
  // NOLINTEND(google-explicit-constructor)
  Result(Status status, T value) : status_(std::move(status)), value_(std::move(value)) {}

  bool ok() const { return status_.ok(); }
  StatusCode code() const { return status_.code(); }
  const Status& status() const { return status_; }

  T& operator*() & { return value_; }
  const T& operator*() const& { return value_; }
  T operator*() && { return std::move(value_); }
  T* operator->() { return &value_; }
  const T* operator->() const { return &value_; }

 private:
  Status status_;
  T value_{};
};

}  // namespace factord
