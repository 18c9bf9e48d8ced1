// The gates, and the sizes and limits that they are set from.
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <fstream>
#include <thread>

#include "proto/address.h"
#include "server/cgroup.h"
#include "server/config.h"
#include "server/daemon/listening.h"
#include "server/gate.h"
#include "server/resources.h"
#include "tests/api/daemon.h"

namespace factord::server {
namespace {

// A call that gives up as soon as it has to wait.
const Call& Impatient() {
  static const Call call = [] {
    Call cancelled;
    cancelled.cancelled = [] { return true; };
    return cancelled;
  }();
  return call;
}

// 0 if the request would have to wait.
Offset Granted(const absl::StatusOr<Gate::Ticket>& ticket) {
  return ticket.ok() ? ticket->granted() : 0;
}

// A request that stands in line until it is destroyed or admitted.
class Waiter {
 public:
  explicit Waiter(const std::function<absl::StatusOr<Gate::Ticket>(const Call&)>& acquire)
      : thread_([this, acquire](const std::stop_token& stop) {
          Call call;
          call.cancelled = [&] {
            waiting_ = true;
            return stop.stop_requested();
          };
          ticket_ = acquire(call);
          waiting_ = true;
        }) {
    while (!waiting_) std::this_thread::yield();
  }

  Offset AwaitGrant() {
    thread_.join();
    return Granted(ticket_);
  }

 private:
  std::atomic<bool> waiting_ = false;
  absl::StatusOr<Gate::Ticket> ticket_;
  std::jthread thread_;
};

TEST(ThreadGate, GivesWhatIsOfUse) {
  ThreadGate gate(8);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 100, 10)), 8);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 3, 10)), 3);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 8, 1e-6)), 1);
  EXPECT_EQ(gate.load().granted, 0);
}

TEST(ThreadGate, OnlyAMuchShorterRequestGoesBeyondTheBudget) {
  ThreadGate gate(4);
  const auto hour = gate.Acquire(Impatient(), 4, 3600);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 4, 1000)), 0);
  const auto second = gate.Acquire(Impatient(), 4, 1);
  EXPECT_EQ(Granted(second), 1);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 4, 1)), 0);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 4, 1e-3)), 1);
  EXPECT_EQ(gate.load().granted, 5);
}

TEST(ThreadGate, ALongRequestWaitsForAShortOnesThreads) {
  ThreadGate gate(4);
  auto brief = gate.Acquire(Impatient(), 3, 0.01);
  Waiter long_one([&](const Call& call) { return gate.Acquire(call, 4, 100); });
  brief = Gate::Ticket();
  EXPECT_EQ(long_one.AwaitGrant(), 4);
}

TEST(ThreadGate, LikeRequestsThatWaitSplitTheThreads) {
  ThreadGate gate(4);
  auto first = gate.Acquire(Impatient(), 4, 1);
  const auto acquire = [&](const Call& call) { return gate.Acquire(call, 4, 1); };
  Waiter second(acquire);
  Waiter third(acquire);
  first = Gate::Ticket();
  EXPECT_EQ(second.AwaitGrant(), 2);
  EXPECT_EQ(third.AwaitGrant(), 2);
}

TEST(MemoryGate, SmallRequestsPassLargeOnesThatWait) {
  MemoryGate gate(1600);
  auto huge = gate.Acquire(Impatient(), 1'000'000);
  EXPECT_EQ(Granted(huge), 1500);
  EXPECT_TRUE(huge->alone());
  Waiter large([&](const Call& call) { return gate.Acquire(call, 800); });
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 100)), 100);
  EXPECT_EQ(Granted(gate.Acquire(Impatient(), 101)), 0);
  EXPECT_FALSE(huge->alone());
  huge = Gate::Ticket();
  EXPECT_EQ(large.AwaitGrant(), 800);
  EXPECT_EQ(Granted(gate.AcquireAll(Impatient())), 0);
}

TEST(Resources, WorkThatLacksMemoryBesideOtherWorkRunsAgainAlone) {
  Config config;
  config.memory = 1 << 20;
  config.threads = 2;
  Resources resources(config);
  const Call call;
  int attempts = 0;
  bool crowded = false;
  const auto work = [&](const engine::Context& /*context*/) {
    if (++attempts == 1 && crowded) {
      std::jthread([&] {
        resources.Run({call}, {}, [](const engine::Context&) { return absl::OkStatus(); })
            .IgnoreError();
      });
    }
    return attempts == 1 ? absl::ResourceExhaustedError("") : absl::OkStatus();
  };
  EXPECT_FALSE(resources.Run({call}, {}, work).ok());
  crowded = true;
  attempts = 0;
  EXPECT_FALSE(resources.Run({call}, {.repeatable = false}, work).ok());
  attempts = 0;
  EXPECT_TRUE(resources.Run({call}, {}, work).ok());
}

TEST(Sizes, ParseAndPrint) {
  for (const auto& [text, bytes] :
       std::vector<std::pair<std::string, Offset>>{{"123", 123},
                                                   {"7b", 7},
                                                   {"2k", 2048},
                                                   {"200M", 200 << 20},
                                                   {"0.5 GiB", 1 << 29},
                                                   {"1GB", 1 << 30},
                                                   {"3T", Offset{3} << 40}}) {
    EXPECT_EQ(ParseSize("size", text).value_or(-1), bytes) << text;
  }
  for (const char* text : {"", "M", "-1M", "1X", "1MM", "1iB", "nan", "inf", "1e3", "9999999T"}) {
    EXPECT_FALSE(ParseSize("size", text).ok()) << text;
  }
  EXPECT_EQ(FormatSize(1000), "1000 bytes");
  EXPECT_EQ(FormatSize(3 << 19), "1.5 MiB");
}

TEST(Cgroups, TheTightestAncestorCountsInBothVersions) {
  const test::TemporaryFolder root;
  const auto write = [&](const std::string& name, const char* text) {
    for (size_t end = name.find('/'); end != name.npos; end = name.find('/', end + 1)) {
      mkdir(root.Path(name.substr(0, end)).c_str(), 0700);
    }
    std::ofstream(root.Path(name)) << text;
  };
  write("two", "0::/a/b\n");
  write("a/memory.max", "1000\n");
  write("a/b/memory.max", "max\n");
  write("a/cpu.max", "max 100000\n");
  write("a/b/cpu.max", "250000 100000\n");
  const CgroupLimits two = ReadCgroupLimits(root.Path("two"), root.Path(""));
  EXPECT_EQ(two.memory, 1000);
  EXPECT_EQ(two.cpus, 2.5);

  write("one", "4:memory:/job\n3:cpu,cpuacct:/job\n");
  write("memory/job/memory.limit_in_bytes", "2000\n");
  write("cpu/job/cpu.cfs_quota_us", "-1\n");
  write("cpu/job/cpu.cfs_period_us", "100\n");
  write("cpu/cpu.cfs_quota_us", "300\n");
  write("cpu/cpu.cfs_period_us", "100\n");
  const CgroupLimits one = ReadCgroupLimits(root.Path("one"), root.Path(""));
  EXPECT_EQ(one.memory, 2000);
  EXPECT_EQ(one.cpus, 3);
  EXPECT_GT(ReadCgroupLimits(root.Path("absent"), root.Path("")).memory, 1e300);
}

// Only text is judged here; no socket is opened.
TEST(Addresses, OnlyLoopbackIsListenedOn) {
  const auto resolved = [](const char* text) -> std::string {
    auto address = Address::Parse(text);
    if (address.ok()) address = ResolveLoopback(*address);
    return address.ok() ? address->ToString() : absl::StatusCodeToString(address.status().code());
  };
  EXPECT_EQ(resolved("localhost:5"), "127.0.0.1:5");
  EXPECT_EQ(resolved("127.1.2.3:0"), "127.1.2.3:0");
  EXPECT_EQ(resolved("[::1]:80"), "[::1]:80");
  for (const char* text : {"0.0.0.0:5", "[::]:5", "192.0.2.1:5", "127.0.0.1.invalid:5"}) {
    EXPECT_EQ(resolved(text), "PERMISSION_DENIED") << text;
  }
  for (const char* text : {"", ":5", "unix:", "localhost", "localhost:65536", "::1:5"}) {
    EXPECT_EQ(resolved(text), "INVALID_ARGUMENT") << text;
  }
}

}  // namespace
}  // namespace factord::server
