// What goes with any call: its deadline, its cancellation and its progress.
#pragma once

#include <chrono>
#include <functional>

#include "absl/status/status.h"
#include "factord/v1/solver.pb.h"

namespace factord {

using Clock = std::chrono::steady_clock;

// How long a wait may last before it looks at its call again.
inline constexpr std::chrono::milliseconds kPollInterval{10};

inline double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

struct Call {
  static constexpr Clock::time_point kNever = Clock::time_point::max();

  Clock::time_point deadline = kNever;
  // Optional. Polled from several threads at once.
  std::function<bool()> cancelled;
  // Optional. Called from any thread, but never from two at once.
  std::function<void(v1::Phase, double)> progress;
  // Optional. Called when the input arrays will not be read again, ahead of long work.
  std::function<void()> inputs_read;

  // Counts from now. 0 is no limit; what is negative or NaN is refused.
  absl::Status SetTimeout(double seconds);

  bool interruptible() const { return deadline != kNever || cancelled; }
  // Cancelled or DeadlineExceeded if the call should end.
  absl::Status Poll() const;
};

}  // namespace factord
