#include "client/rpc/channel.h"

#include <algorithm>
#include <random>
#include <thread>
#include <utility>

#include "proto/direct/calls.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

// Each open stream holds a thread in the daemon.
constexpr size_t kMostIdleStreams = 8;
constexpr std::chrono::milliseconds kLongestPause{250};

absl::Status Annotated(const absl::Status& status, absl::string_view more) {
  return MakeStatus(CodeOf(status), absl::StrCat(status.message(), "; ", more));
}

// Ends early, with the reason, if the call should.
absl::Status Pause(const Call& call, std::chrono::milliseconds time) {
  for (const Clock::time_point end = Clock::now() + time; Clock::now() < end;) {
    if (absl::Status stopped = call.Poll(); !stopped.ok()) return stopped;
    std::this_thread::sleep_for(kPollInterval);
  }
  return absl::OkStatus();
}

}  // namespace

// The lowest free lane, for as long as it lives. Its number is 0 if none is wanted or free.
class Channel::Lane {
 public:
  Lane(Channel& channel, bool wanted) : common_(*channel.common_) {
    if (!wanted) return;
    const std::lock_guard lock(common_.mutex);
    for (std::uint32_t lane = 1; lane <= channel.lanes_ && number_ == 0; ++lane) {
      if (common_.busy_lanes.insert(lane).second) number_ = lane;
    }
  }

  ~Lane() {
    if (number_ == 0) return;
    const std::lock_guard lock(common_.mutex);
    common_.busy_lanes.erase(number_);
  }

  std::uint32_t number() const { return number_; }

 private:
  Common& common_;
  std::uint32_t number_ = 0;
};

struct Channel::Attempt {
  enum class End {
    kAnswered,
    // The daemon is stopping, and has not begun the call.
    kPutOff,
    // A stream that had been idle has ended, which says little about the daemon as it is now.
    kStale,
    kBroken
  };

  absl::Status status;
  End end = End::kAnswered;
  // Whether the daemon may have run the call without our hearing of it.
  bool cut_off = false;
  bool repeatable = true;
};

Channel::Channel(Destination destination) : destination_(std::move(destination)) {}

std::string Channel::NewSessionToken() {
  std::random_device random;
  std::string token;
  for (int word = 0; word < 4; ++word) {
    absl::StrAppend(&token, absl::Hex(random(), absl::kZeroPad8));
  }
  return token;
}

absl::Status Channel::Exchange(const Call& call, const v1::Request& request, const Payload& payload,
                               v1::Response& reply) {
  if (inherited()) {
    return absl::UnavailableError("the connection belongs to the process that forked this one");
  }
  if (payload.source != nullptr && lanes_ > 0) {
    // A source is read only once, so first find a stream that is alive.
    v1::Request probe;
    probe.mutable_status();
    if (absl::Status alive = Persist(call, probe, {}, reply); !alive.ok()) return alive;
  }
  absl::Status outcome = Persist(call, request, payload, reply);
  if (outcome.ok()) {
    CloseUnclosed(call);
  } else if (request.has_close() && absl::IsUnavailable(outcome) && lanes_ > 0) {
    const std::lock_guard lock(common_->mutex);
    common_->unclosed.push_back(request.close().handle());
  }
  return outcome;
}

absl::Status Channel::Persist(const Call& call, const v1::Request& request, const Payload& payload,
                              v1::Response& reply) {
  using enum Attempt::End;
  const bool changes = !OnlyReads(request);
  const Lane lane(*this, changes);
  v1::Request numbered = request;
  numbered.set_id(++last_id_);
  numbered.set_lane(lane.number());
  const bool safe = lanes_ > 0 && (!changes || lane.number() > 0);
  const bool retries = safe && destination_.reconnect_seconds > 0;
  // Destructors close handles, and must not wait.
  double seconds_left = request.has_close() ? 0 : destination_.reconnect_seconds;
  bool doubtful = false;
  Attempt attempt;
  for (auto pause = kPollInterval;; pause = std::min(2 * pause, kLongestPause)) {
    const Clock::time_point start = Clock::now();
    attempt = Try(call, numbered, payload, reply);
    doubtful |= changes && attempt.cut_off;
    if (attempt.end == kAnswered || !absl::IsUnavailable(attempt.status) || !attempt.repeatable ||
        !retries) {
      break;
    }
    if (attempt.end == kStale) continue;
    if (seconds_left <= 0) break;
    if (const absl::Status stopped = Pause(call, pause); !stopped.ok()) {
      attempt.status = Annotated(stopped, attempt.status.message());
      break;
    }
    // Neither the daemon's work on the call counts as waiting, nor its draining, which it limits.
    const double spent = SecondsSince(start);
    if (attempt.end == kBroken) seconds_left -= attempt.cut_off ? std::min(spent, 1.0) : spent;
  }
  if (attempt.end == kAnswered) Account(numbered, reply);
  // The daemon has gone or hangs, so the other streams are of no use either.
  if (attempt.end == kStale && !retries) DropIdleStreams();
  const absl::Status& status = attempt.status;
  if (doubtful && (attempt.end != kAnswered || absl::IsNotFound(status) ||
                   absl::IsCancelled(status) || absl::IsDeadlineExceeded(status))) {
    return Annotated(status, "the call was cut off, and may or may not have taken effect");
  }
  return status;
}

Channel::Attempt Channel::Try(const Call& call, v1::Request request, const Payload& payload,
                              v1::Response& reply) {
  std::unique_ptr<Stream> stream = TakeIdleStream();
  Attempt attempt;
  attempt.end = stream ? Attempt::End::kStale : Attempt::End::kBroken;
  if (!stream) stream = NewStream();
  Trip trip(*stream, call, payload, [this, id = request.id()] { return Cancel(id); });
  reply.Clear();
  if (trip.Send(request) && trip.Receive(reply)) {
    attempt.end = reply.again() ? Attempt::End::kPutOff : Attempt::End::kAnswered;
    attempt.status = trip.OutcomeOf(reply);
    GiveBack(std::move(stream));
  } else {
    attempt.status = Lost(*stream);
    if (absl::IsUnavailable(attempt.status)) {
      attempt.cut_off = trip.begun();
      if (!trip.stopped().ok()) {
        attempt.status = Annotated(trip.stopped(), DaemonName() + " does not answer");
      }
    }
  }
  attempt.repeatable = trip.repeatable();
  return attempt;
}

void Channel::Account(const v1::Request& request, const v1::Response& reply) {
  if (request.has_status() && reply.has_status()) lanes_ = reply.lanes();
  if (!Delivers(MakeStatus(reply.outcome().code(), ""))) return;
  if (reply.open().handle() != 0) ++handles_;
  if (request.has_close()) --handles_;
  if (request.lane() == 0) return;
  for (std::uint64_t known = after_;
       known < request.id() && !after_.compare_exchange_weak(known, request.id());) {
  }
}

void Channel::CloseUnclosed(const Call& call) {
  std::vector<std::uint64_t> handles;
  {
    const std::lock_guard lock(common_->mutex);
    handles.swap(common_->unclosed);
  }
  for (const std::uint64_t handle : handles) {
    v1::Request request;
    request.mutable_close()->set_handle(handle);
    if (v1::Response reply; !absl::IsUnavailable(Persist(call, request, {}, reply))) continue;
    const std::lock_guard lock(common_->mutex);
    common_->unclosed.push_back(handle);
  }
}

std::unique_ptr<Stream> Channel::TakeIdleStream() {
  const std::lock_guard lock(common_->mutex);
  if (common_->idle.empty()) return nullptr;
  std::unique_ptr<Stream> stream = std::move(common_->idle.back());
  common_->idle.pop_back();
  return stream;
}

void Channel::GiveBack(std::unique_ptr<Stream> stream) {
  const std::lock_guard lock(common_->mutex);
  if (common_->idle.size() < kMostIdleStreams) common_->idle.push_back(std::move(stream));
}

void Channel::DropIdleStreams() {
  std::vector<std::unique_ptr<Stream>> dropped;
  const std::lock_guard lock(common_->mutex);
  dropped.swap(common_->idle);
}

void Channel::StartOver(std::string session) {
  // Another thread of the parent may have been in the middle of changing it.
  [[maybe_unused]] const Common* const abandoned = common_.release();
  common_ = std::make_unique<Common>();
  session_ = std::move(session);
  after_ = 0;
  owner_ = getpid();
}

std::string Channel::DaemonName() const {
  return "the daemon at " + destination_.address.ToString();
}

absl::Status Channel::Lost(Stream& stream) const {
  const absl::Status end = stream.End();
  if (absl::IsUnavailable(end)) {
    return absl::UnavailableError(absl::StrCat("cannot reach ", DaemonName(), ": ", end.message()));
  }
  return {end.code(), absl::StrCat("no access to ", DaemonName(), ": ", end.message())};
}

}  // namespace factord::client
