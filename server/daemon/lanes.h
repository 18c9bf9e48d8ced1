// What a session remembers of its calls, so that one that is sent twice is applied once.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <optional>
#include <set>
#include <utility>

#include "absl/status/statusor.h"
#include "factord/v1/rpc.pb.h"
#include "proto/call.h"

namespace factord::server {

inline constexpr std::uint32_t kLanes = 256;

// Thread-safe.
class Lanes {
 public:
  explicit Lanes(v1::Lanes state) : state_(std::move(state)) {}

  // Waits until the request's lane is free, and takes it. Returns the reply if the call has taken
  // effect already. Unless this fails, Leave must follow. A request without a lane passes.
  absl::StatusOr<std::optional<v1::Response>> Enter(const Call& call, const v1::Request& request);
  // `reply` has the outcome and report of a call that has taken effect just now, or is null.
  void Leave(const v1::Request& request, const v1::Response* reply);

  // Whether the client has something to come back for, and knows how to.
  bool resumable() const;
  v1::Lanes state() const;
  // For a copy of the session, which has its handles but has made no call.
  v1::Lanes StateOfCopy() const;

 private:
  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable freed_;
  v1::Lanes state_;
  std::set<std::uint32_t> busy_;
};

}  // namespace factord::server
