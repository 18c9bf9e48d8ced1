// All of the engine's concurrency: jobs, their order, cancellation and the first error.
#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <vector>

#include "absl/status/status.h"
#include "engine/base/context.h"
#include "engine/base/types.h"

namespace factord::engine {

// Runs a graph of jobs as OpenMP tasks. A job submits its successors once they are ready, so no
// thread blocks on a dependency. OpenMP has no portable say in which task runs next, and the order
// decides the peak of memory; so ready jobs wait in one queue, and each task drains that queue.
// Between jobs, tasks end and start as Context::share allows.
//
// Jobs round to nearest and flush subnormal numbers to zero if asked, whatever the caller has set.
class Scheduler {
 public:
  using Job = std::function<absl::Status()>;
  // Among ready jobs the lowest runs first; equal ones run in the order of submission.
  using Priority = std::int64_t;

  enum class Subnormals { kKeep, kFlush };

  // Uses at most `max_threads` of the context's threads.
  explicit Scheduler(const Context& context, int max_threads = 1 << 20,
                     Subnormals subnormals = Subnormals::kKeep);

  // Thread-safe; callable before Run and from jobs.
  void Submit(Priority priority, Job job);

  // Returns when no job is left. After the first error, an interrupt or std::bad_alloc, no further
  // job starts and that error is returned.
  absl::Status Run();

  // From inside a job: calls `body(0)` to `body(count - 1)`, with the help of any threads that
  // have no job more urgent than `priority`.
  absl::Status Share(Priority priority, Index count,
                     const std::function<absl::Status(Index)>& body);

  int threads() const { return threads_; }
  // The calling thread's number in [0, threads()), inside a job.
  static int ThreadNumber();

 private:
  struct Entry {
    Priority priority;
    std::int64_t sequence;
    Job job;
    bool operator<(const Entry& other) const;
  };

  void RunInTeam();
  void StartFirstRunners();
  // Under the mutex. Unless it gives false, StartRunner must follow.
  bool AddRunner();
  void StartRunner();
  void Drain();

  const Context& context_;
  const int threads_;
  const Subnormals subnormals_;
  std::mutex mutex_;  // Guards all below.
  std::vector<Entry> ready_;
  std::int64_t submitted_ = 0;
  // The threads that OpenMP has granted, and 0 outside its region.
  int team_ = 0;
  int runners_ = 0;
  absl::Status first_error_;
};

// Calls `body(begin, end)` on the pieces [0, grain), [grain, 2 grain), ... of [0, count). The
// pieces do not depend on the number of threads. Not for use inside a job.
absl::Status ParallelFor(const Context& context, Offset count, Offset grain,
                         const std::function<void(Offset, Offset)>& body);

}  // namespace factord::engine
