// How a request gives threads to other requests while it runs, and gets them back.
#pragma once

#include <mutex>

#include "engine/base/context.h"

namespace factord::engine {

// Counts the threads of a request that are at work, at first the calling one. Thread-safe.
class ThreadShare {
 public:
  virtual ~ThreadShare() = default;

  // One thread fewer is at work.
  virtual void Rest() = 0;
  // One more is: at once if that is allowed, or after a wait until it is.
  virtual bool TryResume() = 0;
  virtual void Resume() = 0;
  // Whether more threads work, or wait in Resume, than are allowed.
  virtual bool Short() const = 0;
};

// For a mutex that is held across Context::Poll. Its holder may be waiting for this very thread.
inline std::unique_lock<std::mutex> LockAtRest(std::mutex& mutex, const Context& context) {
  std::unique_lock lock(mutex, std::try_to_lock);
  if (lock) return lock;
  if (context.share != nullptr) context.share->Rest();
  lock.lock();
  if (context.share != nullptr) context.share->Resume();
  return lock;
}

}  // namespace factord::engine
