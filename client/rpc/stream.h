// What carries a client's messages: a gRPC stream, or a socket with the direct framing.
#pragma once

#include <chrono>
#include <cstddef>

#include "absl/status/status.h"
#include "factord/v1/rpc.pb.h"
#include "proto/columns.h"
#include "proto/direct/frame_socket.h"

namespace factord::client {

// How long a daemon may take to greet a new client.
inline constexpr std::chrono::seconds kConnectTime{5};

// For one thread at a time. It connects on its first Write.
class Stream {
 public:
  virtual ~Stream() = default;

  // Both give false once the stream has ended, which it also does when patience runs out.
  virtual bool Write(v1::Request& request, const Patience& patience) = 0;
  virtual bool Read(v1::Response& response, const Patience& patience) = 0;
  // True only if Read would find something.
  virtual bool Readable() const { return false; }
  // Why it has ended. Only Unavailable may pass by itself; any other code is a refusal.
  virtual absl::Status End() = 0;

  // The memory that it shares with the daemon, if any.
  virtual MutableBytes shared() const { return {}; }
  // Between calls, tries to make that `bytes` long. False only if the stream has ended.
  virtual bool Share(size_t /*bytes*/, const Patience& /*patience*/) { return true; }
};

}  // namespace factord::client
