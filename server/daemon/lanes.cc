#include "server/daemon/lanes.h"

#include <algorithm>

#include "engine/base/status_macros.h"
#include "proto/direct/calls.h"
#include "proto/outcome.h"

namespace factord::server {

absl::StatusOr<std::optional<v1::Response>> Lanes::Enter(const Call& call,
                                                         const v1::Request& request) {
  const std::uint32_t number = request.lane();
  if (number == 0) return std::nullopt;
  if (number > kLanes) return Invalid("the lane is ", number, ", and there are ", kLanes);
  if (request.id() == 0) return Invalid("a call with a lane needs an id");
  std::unique_lock lock(mutex_);
  while (busy_.contains(number)) {
    FACTORD_RETURN_IF_ERROR(call.Poll());
    freed_.wait_for(lock, kPollInterval);
  }
  v1::Lanes::Lane& lane = (*state_.mutable_lanes())[number];
  // Such a call has been held up on a connection that its client gave up long ago.
  if (request.id() < lane.id()) {
    return Invalid("call ", request.id(), " comes after call ", lane.id(), " in lane ", number);
  }
  std::optional<v1::Response> known;
  if (request.id() > lane.id()) lane.clear_reply();
  if (lane.has_reply()) known = lane.reply();
  lane.set_id(request.id());
  busy_.insert(number);
  return known;
}

void Lanes::Leave(const v1::Request& request, const v1::Response* reply) {
  const bool changed = reply != nullptr && !OnlyReads(request);
  if (request.lane() == 0 && !changed) return;
  const std::lock_guard lock(mutex_);
  busy_.erase(request.lane());
  freed_.notify_all();
  if (!changed) return;
  state_.set_handles(state_.handles() + (reply->has_open() ? 1 : 0) -
                     (request.has_close() ? 1 : 0));
  if (request.lane() == 0) return;
  state_.set_last_change(std::max(state_.last_change(), request.id()));
  *(*state_.mutable_lanes())[request.lane()].mutable_reply() = *reply;
}

bool Lanes::resumable() const {
  const std::lock_guard lock(mutex_);
  return !state_.lanes().empty() && state_.handles() > 0;
}

v1::Lanes Lanes::state() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

v1::Lanes Lanes::StateOfCopy() const {
  v1::Lanes copy = state();
  copy.clear_last_change();
  for (auto& [number, lane] : *copy.mutable_lanes()) lane.Clear();
  return copy;
}

}  // namespace factord::server
