// The client's side of the protocol in rpc.proto, whatever carries it.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <chrono>
#include <cstdint>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/rpc/destination.h"
#include "client/rpc/stream.h"
#include "client/rpc/trip.h"
#include "factord/v1/rpc.pb.h"
#include "proto/solver.h"

namespace factord::client {

// A daemon that takes longer to acknowledge a cancellation or a fork is given up on.
inline constexpr std::chrono::seconds kAnswerTime{3};

// One session with a daemon. Thread-safe: each call borrows an open stream, or opens another.
class Channel {
 public:
  // Each module defines this for its own transport.
  static absl::StatusOr<std::unique_ptr<Channel>> Create(const Destination& destination);
  virtual ~Channel() = default;

  // Returns the call's outcome, or Unavailable if the daemon cannot be reached. Once a daemon that
  // has lanes has answered, a call that loses it is sent again, for the time to reconnect.
  absl::Status Exchange(const Call& call, const v1::Request& request, const Payload& payload,
                        v1::Response& reply);

  // Whether it belongs to the process that forked this one. Then it must not even be destroyed.
  bool inherited() const { return getpid() != owner_; }

 protected:
  explicit Channel(Destination destination);

  static std::string NewSessionToken();

  virtual std::unique_ptr<Stream> NewStream() = 0;
  // Asks the daemon to end a call. False if it does not answer within kAnswerTime.
  virtual bool Cancel(std::uint64_t id) = 0;

  const Destination& destination() const { return destination_; }
  // See Hello.after.
  std::uint64_t after() const { return after_; }
  const std::string& session() const { return session_; }
  // Whether the session may have any.
  bool has_handles() const { return handles_ > 0; }

  void GiveBack(std::unique_ptr<Stream> stream);
  void DropIdleStreams();
  // The error for a stream that has ended.
  absl::Status Lost(Stream& stream) const;
  // In a child that has just been forked: forgets the parent's streams, and takes another session.
  void StartOver(std::string session);

 private:
  class Lane;
  struct Attempt;
  // What the calls of one process share.
  struct Common {
    std::mutex mutex;  // Guards all below.
    std::vector<std::unique_ptr<Stream>> idle;
    std::set<std::uint32_t> busy_lanes;
    // Handles that were closed while the daemon was away.
    std::vector<std::uint64_t> unclosed;
  };

  absl::Status Persist(const Call& call, const v1::Request& request, const Payload& payload,
                       v1::Response& reply);
  Attempt Try(const Call& call, v1::Request request, const Payload& payload, v1::Response& reply);
  // Notes what an answered call has done to the session.
  void Account(const v1::Request& request, const v1::Response& reply);
  void CloseUnclosed(const Call& call);
  // Null if there is none.
  std::unique_ptr<Stream> TakeIdleStream();
  std::string DaemonName() const;

  const Destination destination_;
  pid_t owner_ = getpid();
  std::string session_ = NewSessionToken();
  std::atomic<std::uint64_t> last_id_ = 0;
  std::atomic<std::int64_t> handles_ = 0;
  std::atomic<std::uint32_t> lanes_ = 0;
  std::atomic<std::uint64_t> after_ = 0;
  std::unique_ptr<Common> common_ = std::make_unique<Common>();
};

}  // namespace factord::client
