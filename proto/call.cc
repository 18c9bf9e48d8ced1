#include "proto/call.h"

#include "proto/outcome.h"

namespace factord {

absl::Status Call::SetTimeout(double seconds) {
  // Anything longer is as good as none, and would overflow the clock.
  constexpr double kLongest = 1e9;
  if (!(seconds >= 0)) return Invalid("the timeout is ", seconds, " seconds");
  deadline = kNever;
  if (seconds > 0 && seconds < kLongest) {
    deadline = Clock::now() +
               std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
  }
  return absl::OkStatus();
}

absl::Status Call::Poll() const {
  if (deadline != kNever && Clock::now() >= deadline) {
    return absl::DeadlineExceededError("the call ran past its deadline");
  }
  if (cancelled && cancelled()) return absl::CancelledError("the call was cancelled");
  return absl::OkStatus();
}

}  // namespace factord
