// The client library on each transport, and across fork.
#include <unistd.h>

#include <atomic>
#include <cstdlib>
#include <thread>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;

Result<Client> Connect(const Daemon& daemon, const char* transport = "auto") {
  setenv("FACTORD_TRANSPORT", transport, 1);
  Result<Client> client =
      Client::Connect({.address = daemon.address(), .reconnect = std::chrono::seconds(0)});
  unsetenv("FACTORD_TRANSPORT");
  return client;
}

bool SharesMemory(pid_t process) {
  return ReadFile("/proc/" + std::to_string(process) + "/maps").find("factord-arrays") !=
         std::string::npos;
}

bool Gives(const Handle& handle, const Sparse<>& a, double value) {
  return DistanceFrom(Solved(handle, a.TimesOnes()), value) < 1e-10;
}

// A forked child that must not hang. It exits with 0 if `body` holds.
pid_t Fork(const std::function<bool()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    _exit(body() ? 0 : 1);
  }
  return child;
}

// Solves for ever more columns, so that the arrays outgrow a chunk and the first shared memory.
Vector SolveGrowing(const Client& client, const Sparse<>& a) {
  const Handle handle = Factored(client, a, kDefinite);
  Vector all;
  for (const int columns : {1, 3, 100, 2}) {
    Vector b(static_cast<size_t>(a.n) * columns);
    for (size_t k = 0; k < b.size(); ++k) b[k] = std::sin(static_cast<double>(k));
    const Vector x = Solved(handle, b);
    all.insert(all.end(), x.begin(), x.end());
  }
  return all;
}

TEST(Transports, AllGiveTheEmbeddedBits) {
  const Sparse<> a = Laplacian(40);
  const Vector expected = SolveGrowing(Must(Client::Connect({.address = "", .store = ""})), a);
  const Daemon local;
  const Daemon tcp({"--listen", "127.0.0.1:0"});
  for (const Daemon* daemon : {&tcp, &local}) {
    for (const std::string transport : {"grpc", "stream", "auto"}) {
      SCOPED_TRACE(transport + " to " + daemon->address());
      const Client client = Must(Connect(*daemon, transport.c_str()));
      EXPECT_TRUE(SolveGrowing(client, a) == expected);
      EXPECT_EQ(SharesMemory(daemon->pid()), daemon == &local && transport == "auto");
    }
  }
  EXPECT_TRUE(Eventually([&] { return !SharesMemory(local.pid()); }));
  EXPECT_TRUE(Refused(Connect(local, "pigeon"), "FACTORD_TRANSPORT is 'pigeon'"));
}

TEST(Transports, ArraysBeyondTheSharedLimitTakeTheStream) {
  const Sparse<> a = Laplacian(40);
  const Daemon roomy;
  // A sixteenth of this holds the values, but not 100 columns of B and X.
  const Daemon tight({"--memory", "24M"});
  const Client client = Must(Connect(tight));
  EXPECT_TRUE(SolveGrowing(client, a) == SolveGrowing(Must(Connect(roomy)), a));
  EXPECT_TRUE(SharesMemory(tight.pid()));
}

// The parameter is the address to listen on, if it is no Unix socket.
class Forks : public testing::TestWithParam<const char*> {
 protected:
  static std::vector<std::string> Flags() {
    if (GetParam() == nullptr) return {};
    return {"--listen", GetParam()};
  }
  bool DaemonSettlesAt(int clients, int handles) const {
    return Eventually([&] {
      const ServiceStatus now = Must(client_.GetStatus());
      return now.clients == clients && now.handles == handles;
    });
  }

  const Daemon daemon_{Flags()};
  const Client client_ = Must(Connect(daemon_));
  const Sparse<> a_ = Laplacian(50);
  Handle handle_ = Factored(client_, a_, kDefinite);
};
INSTANTIATE_TEST_SUITE_P(Daemon, Forks, testing::Values(nullptr, "127.0.0.1:0"),
                         [](const auto& info) { return info.param == nullptr ? "unix" : "tcp"; });

TEST_P(Forks, ChildrenHaveTheirOwnCopiesOfTheHandles) {
  ASSERT_TRUE(Gives(handle_, a_, 1));
  std::vector<pid_t> children;
  for (const double scale : {2, 4, 8, 16}) {
    children.push_back(Fork([&] {
      const bool held = Gives(handle_, a_, 1) && handle_.Factor(a_.Scaled(scale).values).ok() &&
                        Gives(handle_, a_, 1 / scale) &&
                        Gives(Factored(Must(Connect(daemon_)), a_, kDefinite), a_, 1);
      handle_ = Handle();
      return held;
    }));
    EXPECT_TRUE(Gives(handle_, a_, 1));
  }
  for (const pid_t child : children) EXPECT_EQ(AwaitExit(child), 0);
  EXPECT_TRUE(Gives(handle_, a_, 1));
  EXPECT_TRUE(DaemonSettlesAt(1, 1));
}

TEST_P(Forks, AChildSeesTheFactorAsItWasAtTheFork) {
  int gate[2];
  ASSERT_EQ(pipe(gate), 0);
  const pid_t child = Fork([&] {
    char letter = 0;
    const auto grandchild = [&] { return Gives(handle_, a_, 1); };
    return read(gate[0], &letter, 1) == 1 && AwaitExit(Fork(grandchild)) == 0 && grandchild();
  });
  EXPECT_TRUE(Ok(handle_.Factor(a_.Scaled(2).values)));
  EXPECT_TRUE(Gives(handle_, a_, 0.5));
  handle_ = Handle();
  EXPECT_EQ(write(gate[1], "x", 1), 1);
  EXPECT_EQ(AwaitExit(child), 0);
  close(gate[0]);
  close(gate[1]);
}

TEST_P(Forks, AChildDoesNotKeepItsParentsSessionAlive) {
  std::optional<Client> other = Must(Connect(daemon_));
  const pid_t child = Fork([] { return pause() == 0; });
  // The child has a copy of the session with a handle, and has not opened the other.
  EXPECT_TRUE(DaemonSettlesAt(3, 2));
  other.reset();
  EXPECT_TRUE(DaemonSettlesAt(2, 2));
  kill(child, SIGKILL);
  AwaitExit(child);
  EXPECT_TRUE(DaemonSettlesAt(1, 1));
}

TEST_P(Forks, AForkDuringOtherThreadsCallsDisturbsNeitherSide) {
#ifdef FACTORD_SANITIZED
  GTEST_SKIP() << "a child can find the sanitizer's allocator locked";
#endif
  std::atomic<bool> done = false;
  const std::jthread callers([&] {
    InParallel(2, [&](int) {
      while (!done) ASSERT_TRUE(Gives(handle_, a_, 1));
    });
  });
  for (int round = 0; round < 10; ++round) {
    EXPECT_EQ(AwaitExit(Fork([&] { return Gives(handle_, a_, 1); })), 0);
  }
  done = true;
}

TEST(ForksOverGrpc, AChildIsRefusedAndItsParentGoesOn) {
  const Daemon daemon;
  const Sparse<> a = Laplacian(10);
  Handle handle = Factored(Must(Connect(daemon, "grpc")), a, kDefinite);
  const pid_t child = Fork([&] {
    const bool refused = Is(handle.Describe(), kUnavailable, "forked");
    handle = Handle();
    return refused && Is(Connect(daemon, "grpc"), kUnavailable, "fork") &&
           Gives(Factored(Must(Connect(daemon)), a, kDefinite), a, 1);
  });
  EXPECT_EQ(AwaitExit(child), 0);
  EXPECT_TRUE(Gives(handle, a, 1));
}

}  // namespace
}  // namespace factord::test
