// The client's side of the protocol in rpc.proto.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "factord/v1/rpc.pb.h"
#include "proto/address.h"
#include "proto/call.h"

namespace factord::client {

// The arrays of one call.
struct Payload {
  // Replaces its argument by the next chunk of what the request declares.
  std::function<absl::Status(std::string&)> next_chunk;
  // Takes the next chunk of the result.
  std::function<absl::Status(std::string_view)> take_chunk;
};

// One session with a daemon. Thread-safe: each call borrows an open stream, or opens another.
class Channel {
 public:
  // Does no I/O.
  static std::unique_ptr<Channel> Create(const Address& address);
  virtual ~Channel() = default;

  // Returns the call's outcome, or Unavailable if the daemon cannot be reached. `request` is used
  // up.
  virtual absl::Status Exchange(const Call& call, v1::Request& request, const Payload& payload,
                                v1::Response& reply) = 0;
};

}  // namespace factord::client
