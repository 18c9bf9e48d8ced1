// Tells a client that holds up its call from one that is idle, or slow.
#pragma once

#include <algorithm>
#include <atomic>
#include <type_traits>

#include "server/daemon/exchange.h"

namespace factord::server {

inline Clock::time_point SecondsFromNow(double seconds) {
  return Clock::now() +
         std::chrono::duration_cast<Clock::duration>(std::chrono::duration<double>(seconds));
}

// Within a call, the daemon waits for the client out of an allowance of time. Bytes that move fill
// it up again, so a trickle is a stall too.
class WatchedWire final : public Wire {
 public:
  WatchedWire(Wire& wire, double stall_seconds) : wire_(wire), full_(stall_seconds) {}

  bool Await(v1::Request& request) override {
    allowance_ = full_;
    return !aborted_ && wire_.Await(request);
  }
  bool Read(v1::Request& request) override {
    return Timed(
        reading_due_, [&] { return wire_.Read(request); }, request);
  }
  bool Write(v1::Response& response) override {
    return Timed(
        writing_due_, [&] { return wire_.Write(response); }, response);
  }
  bool Ended() override { return wire_.Ended(); }
  bool Congested() override { return wire_.Congested(); }
  void Abort() override {
    aborted_ = true;
    wire_.Abort();
  }
  MutableBytes shared() override { return wire_.shared(); }
  absl::Status Share(size_t bytes) override { return wire_.Share(bytes); }

  // For another thread to call now and then.
  void AbortIfStalled() {
    if (Clock::now() >= std::min(reading_due_.load(), writing_due_.load())) Abort();
  }
  bool aborted() const { return aborted_; }

 private:
  static constexpr double kLeastBytesPerSecond = 32 << 10;

  template <class Move, class Message>
  bool Timed(std::atomic<Clock::time_point>& due, const Move& move, const Message& message) {
    const Clock::time_point start = Clock::now();
    due = SecondsFromNow(allowance_);
    const bool moved = move();
    due = Call::kNever;
    // Progress and the outcome come at the daemon's own pace.
    const bool paced = std::is_same_v<Message, v1::Response> && message.data().empty();
    const double earned =
        paced ? full_ : static_cast<double>(message.data().size()) / kLeastBytesPerSecond;
    allowance_ = std::min(full_, allowance_ - SecondsSince(start) + earned);
    if (allowance_ > 0) return moved;
    if (!aborted_) Abort();
    return false;
  }

  Wire& wire_;
  const double full_;
  std::atomic<double> allowance_ = full_;
  std::atomic<Clock::time_point> reading_due_ = Call::kNever;
  std::atomic<Clock::time_point> writing_due_ = Call::kNever;
  std::atomic<bool> aborted_ = false;
};

}  // namespace factord::server
