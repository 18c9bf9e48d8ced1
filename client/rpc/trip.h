// One attempt at one call, on one stream.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/rpc/stream.h"
#include "proto/solver.h"

namespace factord::client {

// The arrays of one call.
struct Payload {
  // What is sent: arrays, or the `source_bytes` of a source.
  std::span<const Columns> inputs = {};
  const ByteSource* source = nullptr;
  size_t source_bytes = 0;
  // What comes back: one array of known size, or arrays that the reply declares, or a stream.
  MutableColumns result = {};
  Outputs* outputs = nullptr;
  const ByteSink* sink = nullptr;
};

// Watches the call while it lasts. A stream is never torn down to end a call, because the session's
// handles go with its last stream.
class Trip {
 public:
  // `cancel` asks the daemon to end the call, and tells whether it answered.
  Trip(Stream& stream, const Call& call, const Payload& payload, std::function<bool()> cancel)
      : stream_(stream), call_(call), payload_(payload), cancel_(std::move(cancel)) {}

  // Both give false if the stream has ended. `request` is used up.
  bool Send(v1::Request& request);
  bool Receive(v1::Response& reply);
  absl::Status OutcomeOf(const v1::Response& reply) const;

  // Why the call should end, or OK.
  const absl::Status& stopped() const { return stopped_; }
  // Whether the daemon may have seen the call.
  bool begun() const { return begun_; }
  // False once a source has been read from or a result has been written, perhaps over an input.
  bool repeatable() const { return repeatable_; }

 private:
  void Describe(v1::Request& request);
  bool PlaceInSharedMemory(v1::Request& request);
  absl::Status NextChunk(size_t left, std::string& chunk);
  // Copies the arrays that lie in shared memory, and awaits the others.
  absl::Status TakeResults(const v1::Response& reply);
  absl::Status TakeChunk(std::string_view chunk);
  Patience patience();
  // False if the daemon is given up on.
  bool Watch();

  Stream& stream_;
  const Call& call_;
  const Payload& payload_;
  const std::function<bool()> cancel_;
  Clock::time_point next_look_ = Clock::now() + kPollInterval;
  absl::Status stopped_ = call_.Poll();
  bool begun_ = false;
  bool repeatable_ = true;
  // Whether all of the result has been taken so far.
  absl::Status delivery_;
  ArrayCursor<const std::byte> inputs_{payload_.inputs};
  std::vector<MutableColumns> streamed_;
  ArrayCursor<std::byte> awaited_{{&payload_.result, 1}};
};

}  // namespace factord::client
