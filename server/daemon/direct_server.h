// Serves sessions in the direct framing.
#pragma once

#include <atomic>

#include "server/daemon/connection.h"
#include "server/daemon/sessions.h"

namespace factord::server {

// Thread-safe.
class DirectServer {
 public:
  // The sessions outlive the server.
  explicit DirectServer(Sessions& sessions) : sessions_(sessions) {}

  // Answers a connection from its preface to its end. `tls` is null if it has none.
  absl::Status Serve(Connection& connection, TlsSocket* tls);

 private:
  class DirectWire;

  Sessions& sessions_;
  // Over all streams.
  std::atomic<size_t> shared_bytes_ = 0;
};

}  // namespace factord::server
