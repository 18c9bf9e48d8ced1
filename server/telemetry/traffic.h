// The state and the counts that all of the daemon's streams share.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>

namespace factord::server {

struct Traffic {
  // Optional, and set before the first stream. It is told of each answered call.
  std::function<void(const std::string& call, const std::string& code, double seconds)> observe;

  // Once set, new calls are put off.
  std::atomic<bool> draining = false;
  // Open now.
  std::atomic<std::int64_t> streams = 0;
  std::atomic<std::int64_t> calls = 0;

  // Streams refused for their credentials, and for any other reason.
  std::atomic<std::int64_t> denied = 0;
  std::atomic<std::int64_t> turned_away = 0;
  std::atomic<std::int64_t> stalled = 0;
  // Sessions taken from the store.
  std::atomic<std::int64_t> resumed = 0;
  // Calls answered from a lane's memory.
  std::atomic<std::int64_t> repeated = 0;
};

}  // namespace factord::server
