// The daemon's side of the protocol in rpc.proto, whatever carries it.
#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "absl/status/status.h"
#include "factord/v1/rpc.pb.h"
#include "proto/solver.h"
#include "server/daemon/lanes.h"
#include "server/service.h"
#include "server/telemetry/traffic.h"

namespace factord::server {

// Unimplemented if there is a field that this daemon does not know, since it must not be ignored.
absl::Status CheckKnown(const google::protobuf::Message& message);

// One client's stream. Read and Write block, and give false once the stream has ended.
class Wire {
 public:
  virtual ~Wire() = default;
  virtual bool Read(v1::Request& request) = 0;
  // Reads the first message of a call, for which a client may take as long as it likes.
  virtual bool Await(v1::Request& request) { return Read(request); }
  virtual bool Write(v1::Response& response) = 0;
  // Whether the stream has ended. Not cheap, but safe beside Read and Write.
  virtual bool Ended() = 0;
  // Whether the client has fallen so far behind that Write might block.
  virtual bool Congested() { return false; }
  // From any thread, and again while a Read or Write goes on blocking: ends the stream.
  virtual void Abort() {}

  // The memory that the stream shares with its client, who can change it at any time.
  virtual MutableBytes shared() { return {}; }
  // Replaces it, and passes it to the client with the next message.
  virtual absl::Status Share(size_t /*bytes*/) {
    return absl::UnimplementedError("only the direct framing on a Unix socket shares memory");
  }
};

// The calls of one session. Thread-safe.
class Exchange {
 public:
  // `solver` is a session of `service`, which outlives this, as `traffic` does.
  Exchange(std::unique_ptr<Solver> solver, Identity identity, v1::Lanes lanes, Service& service,
           Traffic& traffic)
      : solver_(std::move(solver)),
        identity_(std::move(identity)),
        lanes_(std::move(lanes)),
        service_(service),
        traffic_(traffic) {}

  // Answers calls until the stream ends. An error means that the client broke the framing, after
  // which nothing more on this stream can be understood.
  absl::Status Serve(Wire& wire);

  const Solver& solver() const { return *solver_; }
  const Lanes& lanes() const { return lanes_; }

  // Does nothing if no such call is in progress.
  void Cancel(std::uint64_t id);

 private:
  class ServedCall;
  struct Running {
    std::uint64_t id = 0;
    std::atomic<bool> cancelled = false;
  };

  const std::unique_ptr<Solver> solver_;
  const Identity identity_;
  Lanes lanes_;
  Service& service_;
  Traffic& traffic_;
  std::mutex mutex_;  // Guards the list, not its elements.
  std::list<Running> running_;
};

}  // namespace factord::server
