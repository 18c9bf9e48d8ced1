// Who gets memory, threads and a pass over a factor, and when.
#include <gtest/gtest.h>

#include <deque>
#include <random>
#include <set>
#include <thread>

#include "engine/base/scheduler.h"
#include "server/batcher.h"
#include "server/resources.h"

namespace factord::server {
namespace {

using Work = std::function<absl::Status(const engine::Context&)>;

void AwaitThat(const std::function<bool()>& condition) {
  const Clock::time_point start = Clock::now();
  while (!condition() && SecondsSince(start) < 60) {
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
  ASSERT_TRUE(condition());
}

// A job on a thread of its own, which is cancelled on destruction.
class Running {
 public:
  Running(Account& account, const std::function<absl::Status(Job&)>& body)
      : job(account, call_, "test"), thread_([this, body] { status_ = body(job); }) {}
  ~Running() { stop_ = true; }

  absl::Status Finish() {
    thread_.join();
    return status_;
  }
  void AwaitState(Job::State state) const {
    AwaitThat([&] { return job.state == state; });
  }

 private:
  std::atomic<bool> stop_ = false;
  const Call call_ = {Call::kNever, [this] { return stop_.load(); }, nullptr, nullptr};
  absl::Status status_;

 public:
  Job job;

 private:
  std::jthread thread_;
};

class Gates : public testing::Test {
 protected:
  void Budget(int threads) {
    Config config;
    config.memory = 1 << 20;
    config.threads = config.request_threads = threads;
    resources_.emplace(config);
  }

  // Counts the threads that are in here at once, whatever the gate believes.
  absl::Status Busy() {
    const int now = ++busy_;
    for (int most = most_busy_; now > most && !most_busy_.compare_exchange_weak(most, now);) {
    }
    std::this_thread::sleep_for(std::chrono::microseconds(200));
    --busy_;
    return absl::OkStatus();
  }

  // Eight chains of so many jobs, some of which poll within a shared loop.
  Work Chains(Offset length) {
    return [this, length](const engine::Context& context) {
      engine::Scheduler scheduler(context);
      std::function<absl::Status(Offset)> link = [&](Offset left) {
        if (left > 1) scheduler.Submit(1, [&link, left] { return link(left - 1); });
        if (left % 4 != 0) return Busy();
        return scheduler.Share(0, 3, [&](engine::Index) {
          const absl::Status ended = context.Poll();
          return ended.ok() ? Busy() : ended;
        });
      };
      for (int chain = 0; chain < 8; ++chain) scheduler.Submit(1, [&] { return link(length); });
      return scheduler.Run();
    };
  }

  Running& Start(Account& account, double seconds, const Work& work) {
    return running_.emplace_back(account, [this, seconds, work](Job& job) {
      return resources_->Run({job}, {.seconds = seconds}, work);
    });
  }
  Running& StartEndless(Account& account) { return Start(account, 1e4, Chains(Offset{1} << 40)); }

  Account ann_{"ann", {}};
  Account bob_{"bob", {.memory = 1000}};
  const Call patient_ = {};
  const Call impatient_ = {Call::kNever, [] { return true; }, nullptr, nullptr};
  std::atomic<int> busy_ = 0;
  std::atomic<int> most_busy_ = 0;
  std::optional<Resources> resources_;
  std::deque<Running> running_;
};

TEST_F(Gates, WorkGetsTheThreadsThatAreOfUse) {
  ThreadGate gate(8);
  Job job(ann_, impatient_, "test");
  for (const auto& [most, seconds, expected] :
       {std::tuple(100, 10.0, 8), {3, 10.0, 3}, {8, 1e-6, 1}}) {
    ThreadGate::Seat seat(gate, job, most, seconds);
    EXPECT_TRUE(seat.Await().ok());
    EXPECT_EQ(gate.dealt(), expected);
  }
  EXPECT_EQ(gate.dealt(), 0);
}

TEST_F(Gates, ShortWorkGetsPastLongWorkWithinTheBudget) {
  for (const int threads : {1, 2, 4}) {
    Budget(threads);
    const Running& large = StartEndless(ann_);
    AwaitThat([&] { return most_busy_ == threads; });
    EXPECT_TRUE(Start(ann_, 1e-3, Chains(2)).Finish().ok());
    EXPECT_TRUE(Start(bob_, 1e-3, Chains(2)).Finish().ok());
    AwaitThat([&] { return large.job.threads == threads && busy_ == threads; });
    running_.clear();
    EXPECT_EQ(most_busy_, threads);
  }
}

TEST_F(Gates, TenantsGetEqualSharesHoweverManyJobsTheyHave) {
  Budget(4);
  for (int job = 0; job < 6; ++job) StartEndless(ann_);
  AwaitThat([&] { return busy_ == 4; });
  const Running& lone = StartEndless(bob_);
  AwaitThat([&] { return lone.job.threads == 2; });
  running_.clear();
  EXPECT_EQ(most_busy_, 4);
}

TEST_F(Gates, TenantsTakeTurnsOnOneThread) {
  Budget(1);
  StartEndless(ann_);
  AwaitThat([&] { return busy_ == 1; });
  EXPECT_TRUE(Start(bob_, 1e4, Chains(4)).Finish().ok());
  EXPECT_EQ(most_busy_, 1);
}

TEST_F(Gates, WorkThatIsPutAsideWithALockDeadlocksNobody) {
  Budget(1);
  std::mutex mutex;
  const auto locked = [&](Offset length) {
    return [&, length](const engine::Context& context) {
      const auto lock = engine::LockAtRest(mutex, context);
      return Chains(length)(context);
    };
  };
  Running& large = Start(ann_, 1e4, locked(20));
  AwaitThat([&] { return most_busy_ == 1; });
  EXPECT_TRUE(Start(ann_, 1e-4, locked(1)).Finish().ok());
  EXPECT_TRUE(large.Finish().ok());
  EXPECT_EQ(most_busy_, 1);
}

TEST_F(Gates, AnyMixOfWorkEndsWithinTheBudget) {
  std::mt19937 random(5);
  Budget(3);
  for (int job = 0; job < 24; ++job) {
    Start(job % 3 == 0 ? bob_ : ann_, std::pow(10, static_cast<double>(random() % 7) - 5),
          Chains(1 + static_cast<Offset>(random() % 8)));
  }
  for (Running& each : running_) EXPECT_TRUE(each.Finish().ok());
  EXPECT_EQ(most_busy_, 3);
  EXPECT_EQ(resources_->threads().dealt(), 0);
}

TEST_F(Gates, SmallRequestsPassLargeOnesThatWaitForMemory) {
  MemoryGate gate(1600);
  Job job(ann_, impatient_, "test");
  auto huge = gate.Acquire(job, 1'000'000);
  EXPECT_EQ(huge->granted(), 1500);
  EXPECT_TRUE(huge->alone());
  Running large(ann_, [&](Job& own) { return gate.Acquire(own, 800).status(); });
  large.AwaitState(Job::State::kMemory);
  EXPECT_TRUE(gate.Acquire(job, 100).ok());
  EXPECT_FALSE(gate.Acquire(job, 101).ok());
  EXPECT_FALSE(huge->alone());
  EXPECT_FALSE(gate.AcquireAll(job).ok());
  huge = MemoryGate::Ticket();
  EXPECT_TRUE(large.Finish().ok());
}

TEST_F(Gates, TenantsTakeTurnsAtMemory) {
  MemoryGate gate(1600);
  Job job(ann_, patient_, "test");
  auto first = gate.Acquire(job, 1000);
  std::string order;
  std::atomic<int> polled = 0;
  std::vector<std::jthread> threads;
  for (Account* const account : {&ann_, &ann_, &ann_, &bob_, &bob_}) {
    threads.emplace_back([&, account] {
      std::once_flag in_line;
      Call call;
      call.cancelled = [&] { return std::call_once(in_line, [&] { ++polled; }), false; };
      Job own(*account, call, "test");
      const auto ticket = gate.Acquire(own, 1000);
      order += account->name()[0];
    });
  }
  AwaitThat([&] { return polled == 5; });
  first = MemoryGate::Ticket();
  threads.clear();
  EXPECT_EQ(order, "babaa");
}

TEST_F(Gates, AQuotaEmptiesTheCacheAndWaitsForOtherWorkBeforeItRefuses) {
  const Holding held(bob_.kept, 300);
  Holding cached(bob_.kept, 600);
  bob_.drop_idle = [&] { return static_cast<bool>(std::exchange(cached, {})); };
  Job job(bob_, patient_, "test");
  auto first = bob_.Promise(job, 500);
  EXPECT_TRUE(first.ok() && !cached);
  Running second(bob_, [&](Job& own) { return bob_.Promise(own, 700).status(); });
  second.AwaitState(Job::State::kMemory);
  first = Holding();
  EXPECT_TRUE(second.Finish().ok());
  EXPECT_TRUE(absl::IsResourceExhausted(bob_.Promise(job, 701).status()));
}

TEST_F(Gates, WorkThatLacksMemoryBesideOtherWorkRunsAgainAlone) {
  Budget(2);
  Job job(ann_, patient_, "test");
  int attempts = 0;
  bool crowded = false;
  const auto work = [&](const engine::Context& /*context*/) {
    if (++attempts == 1 && crowded) Start(bob_, 0, Chains(1)).Finish().IgnoreError();
    return attempts == 1 ? absl::ResourceExhaustedError("") : absl::OkStatus();
  };
  EXPECT_FALSE(resources_->Run({job}, {}, work).ok());
  crowded = true;
  attempts = 0;
  EXPECT_FALSE(resources_->Run({job}, {.repeatable = false}, work).ok());
  attempts = 0;
  EXPECT_TRUE(resources_->Run({job}, {}, work).ok());
}

TEST_F(Gates, SolvesOfOneKindThatWaitShareThePassAndOneMayLeave) {
  Batcher batcher;
  std::atomic<bool> go = false;
  std::multiset<std::string> passes;
  const auto join = [&](const char* kind) {
    return [&, kind](Job& job) {
      v1::SolveReport report;
      Batcher::Member own{kind, {nullptr, 8, 8, 1}, {}, report};
      return batcher.Join(job, own, [&](std::span<Batcher::Member* const> members) {
        job.n = 1;
        AwaitThat([&] { return go.load(); });
        std::string kinds;
        for (const Batcher::Member* member : members) kinds += member->kind;
        passes.insert(kinds);
      });
    };
  };
  const Running& first = running_.emplace_back(ann_, join("a"));
  AwaitThat([&] { return first.job.n == 1; });
  for (const char* kind : {"a", "b", "a", "a"}) running_.emplace_back(ann_, join(kind));
  AwaitThat([&] { return batcher.waiting() == 4; });
  Job hasty(ann_, impatient_, "test");
  EXPECT_TRUE(absl::IsCancelled(join("b")(hasty)));
  go = true;
  for (Running& each : running_) EXPECT_TRUE(each.Finish().ok());
  EXPECT_EQ(passes, (std::multiset<std::string>{"a", "aaa", "b"}));
}

}  // namespace
}  // namespace factord::server
