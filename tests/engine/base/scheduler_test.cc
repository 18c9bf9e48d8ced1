#include "engine/base/scheduler.h"

#include <gtest/gtest.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <limits>
#include <new>
#include <vector>

namespace factord::engine {
namespace {

Context WithThreads(int threads) {
  Context context;
  context.threads = threads;
  return context;
}

Offset SumInParallel(int threads) {
  std::atomic<Offset> sum = 0;
  const absl::Status status =
      ParallelFor(WithThreads(threads), 1000, 7, [&](Offset begin, Offset end) {
        for (Offset k = begin; k < end; ++k) sum += k;
      });
  return status.ok() ? sum.load() : -1;
}

TEST(Scheduler, RunsTheLowestPriorityFirst) {
  const Context context;
  Scheduler scheduler(context);
  std::vector<int> order;
  const auto note = [&](int name) -> Scheduler::Job {
    return [&, name] {
      order.push_back(name);
      return absl::OkStatus();
    };
  };
  scheduler.Submit(5, note(1));
  scheduler.Submit(5, note(2));
  scheduler.Submit(1, [&] {
    scheduler.Submit(2, note(3));
    return absl::OkStatus();
  });
  EXPECT_TRUE(scheduler.Run().ok());
  EXPECT_EQ(order, (std::vector<int>{3, 1, 2}));
}

TEST(Scheduler, SharedLoopsVisitEachItemOnce) {
  const Context context = WithThreads(4);
  Scheduler scheduler(context);
  std::vector<std::atomic<int>> visits(100);
  for (int job = 0; job < 20; ++job) {
    scheduler.Submit(job, [&] {
      return scheduler.Share(0, 100, [&](Index item) {
        ++visits[item];
        return absl::OkStatus();
      });
    });
  }
  EXPECT_TRUE(scheduler.Run().ok());
  for (const std::atomic<int>& count : visits) EXPECT_EQ(count, 20);
}

TEST(Scheduler, AnExceptionBecomesTheErrorAndStopsLaterJobs) {
  const Context context;
  Scheduler scheduler(context);
  bool ran = false;
  scheduler.Submit(0, []() -> absl::Status { throw std::bad_alloc(); });
  scheduler.Submit(1, [&] {
    ran = true;
    return absl::OkStatus();
  });
  EXPECT_TRUE(absl::IsResourceExhausted(scheduler.Run()));
  EXPECT_FALSE(ran);
}

TEST(Scheduler, FlushesSubnormalsOnlyInsideItsJobs) {
  const Context context;
  const volatile double least = std::numeric_limits<double>::min();
  Scheduler scheduler(context, 1, Scheduler::Subnormals::kFlush);
  double inside = 1;
  scheduler.Submit(0, [&] {
    inside = least / 2;
    return absl::OkStatus();
  });
  EXPECT_TRUE(scheduler.Run().ok());
  EXPECT_EQ(inside, 0);
  EXPECT_GT(least / 2, 0);
}

TEST(Scheduler, NoJobRunsInsideAnotherWhenOpenMpGrantsOneThread) {
  const Context context = WithThreads(200);
  int nested = 0;
  int finished = 0;
#pragma omp parallel num_threads(2)
#pragma omp single
  {
    Scheduler scheduler(context);
    bool submitting = false;
    scheduler.Submit(0, [&] {
      submitting = true;
      for (int job = 0; job < 200; ++job) {
        scheduler.Submit(1, [&] {
          ++(submitting ? nested : finished);
          return absl::OkStatus();
        });
      }
      submitting = false;
      return absl::OkStatus();
    });
    scheduler.Run().IgnoreError();
  }
  EXPECT_EQ(nested, 0);
  EXPECT_EQ(finished, 200);
}

TEST(Scheduler, WorksInAForkedChild) {
  ASSERT_EQ(SumInParallel(3), 499500);
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    _exit(SumInParallel(3) == 499500 ? 0 : 1);
  }
  int status = -1;
  ASSERT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
  EXPECT_EQ(SumInParallel(3), 499500);
}

}  // namespace
}  // namespace factord::engine
