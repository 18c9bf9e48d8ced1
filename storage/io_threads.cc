#include "storage/io_threads.h"

#include <pthread.h>

#include <csignal>
#include <exception>
#include <utility>

namespace factord::storage {
namespace {

struct Registry {
  std::mutex mutex;
  std::vector<IoThreads*> members;
};

Registry& TheRegistry() {
  static auto* const registry = new Registry;  // Stores may outlive static destruction.
  return *registry;
}

}  // namespace

IoThreads::IoThreads(std::mutex* mutex, int most, Step step, std::function<void()> before_fork)
    : mutex_(*mutex), most_(most), step_(std::move(step)), before_fork_(std::move(before_fork)) {
  Registry& registry = TheRegistry();
  [[maybe_unused]] static const int once = pthread_atfork(
      BeforeFork, [] { AfterFork(true); }, [] { AfterFork(false); });
  std::lock_guard lock(registry.mutex);
  registry.members.push_back(this);
}

IoThreads::~IoThreads() {
  Registry& registry = TheRegistry();
  std::lock_guard lock(registry.mutex);
  std::erase(registry.members, this);
  Stop();
}

bool IoThreads::Wake() {
  if (stopping_) {
    was_running_ = true;
    return false;
  }
  if (idle_ > 0) {
    work_.notify_one();
  } else if (threads_.size() < most_) {
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    try {
      threads_.emplace_back([this] { Run(); });
    } catch (const std::exception&) {  // Fewer threads will do, or the caller itself.
    }
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
  }
  return !threads_.empty();
}

void IoThreads::Run() {
  pthread_setname_np(pthread_self(), "factord-io");
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    if (step_(lock)) continue;
    ++idle_;
    work_.wait(lock);
    --idle_;
  }
}

void IoThreads::Stop() {
  std::unique_lock lock(mutex_);
  stopping_ = true;
  was_running_ = !threads_.empty();
  std::vector<std::thread> threads = std::exchange(threads_, {});
  work_.notify_all();
  lock.unlock();
  for (std::thread& thread : threads) thread.join();
}

// The child must inherit neither a transfer in flight nor a lock that one of these threads holds.
// Older members stop first, since their steps may wait for younger ones.
void IoThreads::BeforeFork() {
  TheRegistry().mutex.lock();
  for (IoThreads* member : TheRegistry().members) {
    if (member->before_fork_) member->before_fork_();
    member->Stop();
  }
  for (IoThreads* member : TheRegistry().members) member->mutex_.lock();
}

void IoThreads::AfterFork(bool parent) {
  for (IoThreads* member : TheRegistry().members) {
    member->stopping_ = false;
    if (parent && member->was_running_) member->Wake();
    member->mutex_.unlock();
  }
  TheRegistry().mutex.unlock();
}

}  // namespace factord::storage
