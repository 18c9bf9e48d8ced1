// A few threads that start when there is work, and stop around fork().
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace factord::storage {

// The threads take no signals, so that the host's handlers run on the host's own threads.
class IoThreads {
 public:
  // Does one piece of work, during which it may unlock, or returns false. It does not throw.
  using Step = std::function<bool(std::unique_lock<std::mutex>&)>;

  // `mutex` guards the work. `before_fork` is called without it, while the threads still run.
  IoThreads(std::mutex* mutex, int most, Step step, std::function<void()> before_fork = nullptr);
  // Waits for steps in progress. Called without the mutex.
  ~IoThreads();

  // With the mutex held: has a thread look for work. False if there is none and none can start.
  bool Wake();

 private:
  static void BeforeFork();
  static void AfterFork(bool parent);
  void Run();
  void Stop();

  std::mutex& mutex_;  // Guards all below.
  const size_t most_;
  const Step step_;
  const std::function<void()> before_fork_;
  std::condition_variable work_;
  std::vector<std::thread> threads_;
  int idle_ = 0;
  bool stopping_ = false;
  bool was_running_ = false;
};

}  // namespace factord::storage
