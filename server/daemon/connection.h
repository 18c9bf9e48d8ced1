// One client's socket, whichever framing it speaks.
#pragma once

#include <sys/socket.h>

#include <atomic>

#include "proto/call.h"
#include "proto/direct/descriptor.h"
#include "server/daemon/access.h"

namespace factord::server {

struct Connection {
  // Ends every wait on it. From any thread.
  void Close() const { shutdown(socket.get(), SHUT_RDWR); }

  // Neither changes once a framing has begun to read.
  Descriptor socket;
  Peer origin;

  const Clock::time_point since = Clock::now();
  // Whether it has ever had a seat in a session, and how many it has now.
  std::atomic<bool> admitted = false;
  std::atomic<int> seats = 0;
};

}  // namespace factord::server
