#include "engine/base/scheduler.h"

#include <omp.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <memory>
#include <thread>
#include <tuple>
#include <utility>

#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/thread_share.h"

namespace factord::engine {
namespace {

thread_local int thread_number = 0;

// A forked child inherits OpenMP's record of a thread pool but not its threads, and would wait for
// them for ever. So the forking thread gives its pool up first; the next region starts a new one.
void PrepareForForks() {
  static const int registered =
      pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
  static_cast<void>(registered);
}

// One call of Scheduler::Share. Helpers that start late find nothing left and touch only this.
struct SharedLoop {
  Index count = 0;
  const std::function<absl::Status(Index)>* body = nullptr;
  std::atomic<Index> next = 0;
  std::atomic<Index> finished = 0;
  std::atomic<bool> failed = false;
  absl::Status error;

  void Work() {
    for (Index item = next++; item < count; item = next++) {
      if (!failed) {
        absl::Status status = Guarded([&] { return (*body)(item); });
        if (!status.ok() && !failed.exchange(true)) error = std::move(status);
      }
      ++finished;
    }
  }

  // A helper that has an item may be waiting for this thread's place.
  void Await(ThreadShare* share) const {
    while (finished < count && (share == nullptr || !share->Short())) std::this_thread::yield();
    if (finished == count) return;
    share->Rest();
    while (finished < count) std::this_thread::sleep_for(std::chrono::microseconds(100));
    share->Resume();
  }
};

}  // namespace

bool Scheduler::Entry::operator<(const Entry& other) const {
  return std::tie(priority, sequence) > std::tie(other.priority, other.sequence);
}

Scheduler::Scheduler(const Context& context, int max_threads, Subnormals subnormals)
    : context_(context),
      threads_(std::max(1, std::min(context.threads, max_threads))),
      subnormals_(subnormals) {}

int Scheduler::ThreadNumber() { return thread_number; }

void Scheduler::Submit(Priority priority, Job job) {
  {
    const std::lock_guard lock(mutex_);
    ready_.push_back({priority, submitted_++, std::move(job)});
    std::push_heap(ready_.begin(), ready_.end());
    if (!AddRunner()) return;
  }
  StartRunner();
}

bool Scheduler::AddRunner() {
  if (runners_ >= team_) return false;
  if (runners_ > 0 && context_.share != nullptr && !context_.share->TryResume()) return false;
  ++runners_;
  return true;
}

// ThreadSanitizer cannot see how OpenMP hands over a task or a region. All else goes by the mutex.
[[gnu::no_sanitize_thread]] void Scheduler::StartRunner() {
  Scheduler* const self = this;
#pragma omp task default(none) firstprivate(self)
  self->Drain();
}

[[gnu::no_sanitize_thread]] void Scheduler::RunInTeam() {
#pragma omp parallel num_threads(threads_)
#pragma omp single nowait
  StartFirstRunners();
}

void Scheduler::StartFirstRunners() {
  std::unique_lock lock(mutex_);
  // OpenMP may grant fewer threads, as inside a caller's own parallel region. With many more tasks
  // than threads it would run new ones inside Submit, where a job may hold locks.
  team_ = omp_get_num_threads();
  size_t first = 0;
  while (first < ready_.size() && AddRunner()) ++first;
  lock.unlock();
  for (; first > 0; --first) StartRunner();
}

void Scheduler::Drain() {
  std::unique_lock lock(mutex_);
  const FloatMode mode(subnormals_ == Subnormals::kFlush);
  const int outer_number = std::exchange(thread_number, team_ > 0 ? omp_get_thread_num() : 0);
  ThreadShare* const share = context_.share;
  while (!ready_.empty() && first_error_.ok()) {
    if (share != nullptr && runners_ > 1 && share->Short()) break;
    std::pop_heap(ready_.begin(), ready_.end());
    Job job = std::move(ready_.back().job);
    ready_.pop_back();
    const bool grows = share != nullptr && !ready_.empty() && AddRunner();
    lock.unlock();
    if (grows) StartRunner();
    const absl::Status status = Guarded([&] {
      const absl::Status interrupted = context_.Poll();
      return interrupted.ok() ? job() : interrupted;
    });
    job = nullptr;
    lock.lock();
    first_error_.Update(status);
  }
  if (--runners_ > 0 && share != nullptr) share->Rest();
  thread_number = outer_number;
}

absl::Status Scheduler::Run() {
  std::unique_lock lock(mutex_);
  runners_ = threads_ == 1 ? 1 : 0;
  lock.unlock();
  if (threads_ == 1) {
    Drain();
  } else {
    PrepareForForks();
    RunInTeam();
  }
  lock.lock();
  team_ = 0;
  ready_.clear();
  return std::exchange(first_error_, absl::OkStatus());
}

absl::Status Scheduler::Share(Priority priority, Index count,
                              const std::function<absl::Status(Index)>& body) {
  const int helpers = std::min(threads_, count) - 1;
  if (helpers <= 0) {
    for (Index item = 0; item < count; ++item) {
      if (absl::Status status = body(item); !status.ok()) return status;
    }
    return absl::OkStatus();
  }
  const auto loop = std::make_shared<SharedLoop>();
  loop->count = count;
  loop->body = &body;
  // A helper that cannot be submitted is not needed: this thread does what is left.
  Guarded([&] {
    for (int helper = 0; helper < helpers; ++helper) {
      Submit(priority, [loop] {
        loop->Work();
        return absl::OkStatus();
      });
    }
    return absl::OkStatus();
  }).IgnoreError();
  loop->Work();
  loop->Await(context_.share);
  return loop->error;
}

absl::Status ParallelFor(const Context& context, Offset count, Offset grain,
                         const std::function<void(Offset, Offset)>& body) {
  const Offset pieces = CeilDiv(count, grain);
  Scheduler scheduler(context, static_cast<int>(std::min<Offset>(pieces, context.threads)));
  std::atomic<Offset> next = 0;
  for (int thread = 0; thread < scheduler.threads(); ++thread) {
    scheduler.Submit(0, [&] {
      for (Offset piece = next++; piece < pieces; piece = next++) {
        body(piece * grain, std::min(count, (piece + 1) * grain));
      }
      return absl::OkStatus();
    });
  }
  return scheduler.Run();
}

}  // namespace factord::engine
