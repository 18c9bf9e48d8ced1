#include "tests/soak/referee.h"

#include <sys/stat.h>

#include <chrono>

namespace factord::soak {
namespace {

constexpr std::chrono::seconds kHang(120);

std::int64_t SizeOf(const std::string& path) {
  struct stat file {};
  return stat(path.c_str(), &file) == 0 ? file.st_size : 0;
}

}  // namespace

Referee::Referee(const std::string& folder, int seat, std::uint64_t seed)
    : restarts_(folder + "/restarts"),
      stalls_(folder + "/stalls-" + std::to_string(seat)),
      events_(folder + "/events-" + std::to_string(seat), std::ios::app),
      random_(seed) {}

std::int64_t Referee::Epoch() const { return SizeOf(restarts_) + SizeOf(stalls_) + hang_ups_; }

bool Referee::InDisturbance() const { return SizeOf(restarts_) % 2 + SizeOf(stalls_) % 2 > 0; }

CallOptions Referee::PatientCall() {
  stop_ = {};
  hurried_ = false;
  return {.timeout = kHang};
}

CallOptions Referee::Call() {
  CallOptions call = PatientCall();
  if (const auto draw = random_() % 100; draw < 2) {
    hurried_ = true;
    call.timeout = std::chrono::microseconds(1 << random_() % 18);
  } else if (draw < 5) {
    call.stop = stop_.get_token();
    call.progress = [stop = stop_](Phase, double) mutable { stop.request_stop(); };
  }
  return call;
}

std::string Referee::CauseOf(const Status& status, std::int64_t since) {
  using enum StatusCode;
  const auto says = [&](const char* words) {
    return status.message().find(words) != std::string::npos;
  };
  const StatusCode code = status.code();
  const bool asked =
      (code == kCancelled && stop_.stop_requested()) || (code == kDeadlineExceeded && hurried_);
  if (asked && says("does not answer")) {
    ++hang_ups_;
    in_doubt_ = true;
    return "given up on a slow daemon";
  }
  if (asked) {
    in_doubt_ = Disturbed(since);
    return code == kCancelled ? "cancelled by the caller" : "past its deadline";
  }
  if (code == kCancelled && says("job")) return "cancelled as a job";
  if (code == kResourceExhausted && says("handles")) return "over the quota of handles";
  if (code == kResourceExhausted && says("queue")) return "the queue is full";
  if (code == kResourceExhausted) return "out of memory or over its quota";
  if (code == kIoError && says("disk")) return "out of disk space or over its quota";
  in_doubt_ = true;
  if (!Disturbed(since)) return "";
  if (code == kUnavailable) return "cut off by a restart or a stall";
  return code == kNotFound && says("handle") ? "handle lost in a restart or a stall" : "";
}

bool Referee::Passed(const std::string& what, const Status& status, std::int64_t since) {
  in_doubt_ = false;
  if (status.ok()) return true;
  const std::string cause = CauseOf(status, since);
  if (cause.empty()) throw Fault(what + ": " + status.ToString());
  Count("error: " + cause);
  return false;
}

void Referee::Count(const std::string& event) { events_ << event + "\n" << std::flush; }

}  // namespace factord::soak
