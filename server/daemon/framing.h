// The data of one call, on its way in from a stream and out to it.
#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "server/daemon/exchange.h"

namespace factord::server {

// The bytes that follow a request.
class Incoming {
 public:
  // Takes the data out of `first`.
  Incoming(Wire& wire, v1::Request& first);

  // As the request declares it.
  std::uint64_t size() const { return size_; }
  // A ByteSource.
  absl::StatusOr<size_t> ReadSome(MutableBytes bytes);
  // `bytes` is no more than is left.
  absl::Status Read(MutableBytes bytes);
  // Reads and drops what is left.
  void Discard();
  // Not OK once the client has broken the framing.
  const absl::Status& framing() const { return framing_; }

 private:
  void Accept(v1::Request& message);
  absl::Status Fetch();

  Wire& wire_;
  std::uint64_t size_ = 0;
  std::uint64_t to_come_ = 0;
  std::string chunk_;
  size_t offset_ = 0;  // Into `chunk_`.
  absl::Status framing_;
};

// The messages of a reply.
class Outgoing {
 public:
  explicit Outgoing(Wire& wire) : wire_(wire) {}

  // Sends a few a second at most. From any thread, but not beside the other methods.
  void Progress(v1::Phase phase, double fraction);
  // A ByteSink.
  absl::Status Write(Bytes bytes);
  // The last message, to put the report in.
  v1::Response& last() { return last_; }
  void Finish(const absl::Status& outcome);

 private:
  Wire& wire_;
  v1::Response last_;
  Clock::time_point next_progress_;
};

}  // namespace factord::server
