// Clients that lose their daemon or their connection, and carry on.
#include <poll.h>
#include <sys/socket.h>

#include <atomic>
#include <cstdlib>
#include <list>
#include <random>
#include <thread>

#include "proto/direct/frame_socket.h"
#include "tests/api/fixture.h"

namespace factord::test {
namespace {

// Passes bytes between its own Unix socket and a daemon's, and cuts a connection when told to.
class CuttingProxy {
 public:
  CuttingProxy(const std::string& path, const std::string& target) : target_(UnixAddress(target)) {
    const sockaddr_un own = UnixAddress(path);
    EXPECT_EQ(bind(listener_.get(), reinterpret_cast<const sockaddr*>(&own), sizeof(own)), 0);
    EXPECT_EQ(listen(listener_.get(), 16), 0);
    thread_ = std::jthread([this](const std::stop_token& stop) {
      std::list<std::jthread> relays;
      while (AwaitEvents(listener_.get(), POLLIN, [&] { return !stop.stop_requested(); })) {
        relays.emplace_back(std::bind_front(&CuttingProxy::Pass, this),
                            Descriptor(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC)));
      }
    });
  }

  // Once, after so many more bytes from the client (side 0) or from the daemon (side 1).
  void CutAfter(int side, long bytes) { allowed_[side] = bytes; }
  int cuts() const { return cuts_; }

 private:
  static constexpr long kAll = 1L << 60;

  void Pass(const std::stop_token& stop, const Descriptor& client) {
    const Descriptor daemon(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    if (connect(daemon.get(), reinterpret_cast<const sockaddr*>(&target_), sizeof(target_)) != 0)
      return;
    pollfd ends[] = {{client.get(), POLLIN, 0}, {daemon.get(), POLLIN, 0}};
    for (char bytes[4096]; !stop.stop_requested() && poll(ends, 2, 10) >= 0;) {
      for (const int side : {0, 1}) {
        if (ends[side].revents == 0) continue;
        const long got = recv(ends[side].fd, bytes, sizeof(bytes), 0);
        if (got <= 0) return;
        const long passed = std::clamp(allowed_[side].fetch_sub(got), 0L, got);
        if (passed < got) {
          allowed_[side] = kAll;
          ++cuts_;
        }
        if (send(ends[1 - side].fd, bytes, passed, MSG_NOSIGNAL) < got) return;
      }
    }
  }

  const sockaddr_un target_;
  const Descriptor listener_{socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
  std::atomic<long> allowed_[2] = {kAll, kAll};
  std::atomic<int> cuts_ = 0;
  std::jthread thread_;
};

// The parameter is FACTORD_TRANSPORT. An update adds 1 to the first entry of `a_`.
class Resuming : public testing::TestWithParam<const char*> {
 protected:
  void Start(std::vector<std::string> flags) {
    flags.insert(flags.end(), {"--listen", "unix:" + folder_.Path("socket"), "--threads", "2"});
    daemon_.emplace(flags);
    ASSERT_FALSE(daemon_->address().empty()) << daemon_->log();
  }
  void StartWithStore() { Start({"--store", folder_.Path("store")}); }

  Client Reach(const std::string& socket = "socket", double seconds = 30) {
    setenv("FACTORD_TRANSPORT", GetParam(), 1);
    Client client = Must(Client::Connect({.address = "unix:" + folder_.Path(socket),
                                          .reconnect = std::chrono::duration<double>(seconds)}));
    unsetenv("FACTORD_TRANSPORT");
    return client;
  }

  // Updates, and solves in place. The answer is all ones only if each update so far counted once.
  static testing::AssertionResult Steps(Handle& handle, Sparse<>& a) {
    const std::vector<int> first = {0};
    const std::vector<double> one = {1};
    a.At(0, 0) += 1;
    std::vector<double> x = a.TimesOnes();
    const auto done =
        handle.Step(Change::Entries(first, first, one, ChangeMode::kAdd), x, x, {.exact = true});
    if (!done.ok()) return Ok(done);
    return testing::AssertionResult(DistanceFrom(x, 1) < 1e-10) << "off by " << DistanceFrom(x, 1);
  }

  const TemporaryFolder folder_;
  std::optional<Daemon> daemon_;
  Sparse<> a_ = Laplacian(6);
};
INSTANTIATE_TEST_SUITE_P(Over, Resuming, testing::Values("auto", "grpc"),
                         [](const auto& info) { return info.param; });

TEST_P(Resuming, AnUpdateCountsOnceWhereverItsConnectionIsCut) {
  Start({"--linger", "60"});
  CuttingProxy proxy(folder_.Path("proxy"), folder_.Path("socket"));
  const Client client = Reach("proxy");
  Handle handle = Factored(client, a_, kDefinite);
  std::mt19937 random(11);
  constexpr int kRounds = 8;
  for (int round = 0; round < kRounds; ++round) {
    // Within the right-hand side of a request, or the solution of a reply.
    proxy.CutAfter(round % 2, static_cast<long>(random() % (a_.n * sizeof(double))));
    ASSERT_TRUE(Steps(handle, a_)) << "round " << round;
  }
  proxy.CutAfter(1, 0);
  const Handle second = Must(client.Open());
  EXPECT_EQ(proxy.cuts(), kRounds + 1);
  EXPECT_EQ(Must(client.GetStatus()).handles, 2);
}

TEST_P(Resuming, ADroppedSessionIsReportedAndEndsWhenItHasLingered) {
  Start({"--linger", "0.1"});
  std::optional<CuttingProxy> proxy(std::in_place, folder_.Path("proxy"), folder_.Path("socket"));
  Handle handle = Factored(Reach("proxy"), a_, kDefinite);
  proxy.reset();
  const Client observer = Reach();
  EXPECT_TRUE(Eventually([&] { return Must(observer.GetStatus()).handles == 0; }));
  unlink(folder_.Path("proxy").c_str());
  proxy.emplace(folder_.Path("proxy"), folder_.Path("socket"));
  EXPECT_TRUE(Is(handle.Describe(), StatusCode::kNotFound, "lost"));
}

TEST_P(Resuming, ThreadsGoOnUpdatingThroughRestarts) {
  StartWithStore();
  const Client client = Reach();
  std::atomic<int> steps = 0;
  std::atomic<bool> done = false;
  std::jthread workers([&] {
    InParallel(3, [&](int) {
      Sparse<> a = a_;
      Handle handle = Factored(client, a, kDefinite);
      for (; !done; ++steps) ASSERT_TRUE(Steps(handle, a));
      EXPECT_TRUE(Steps(handle, a));
    });
  });
  for (int round = 0; round < 2; ++round) {
    EXPECT_TRUE(Eventually([&, before = steps.load()] { return steps > before + 10; }));
    EXPECT_EQ(daemon_->Stop(), 0) << daemon_->log();
    StartWithStore();
  }
  done = true;
  workers.join();
  EXPECT_EQ(Must(client.GetStatus()).handles, 0);
}

TEST_P(Resuming, ACrashNeverBringsBackAnOlderState) {
  StartWithStore();
  const Client client = Reach();
  Handle handle = Factored(client, a_, kDefinite);
  ASSERT_EQ(daemon_->Stop(), 0);
  const std::string copy = "cp -a " + folder_.Path("store") + " " + folder_.Path("backup");
  ASSERT_EQ(std::system(copy.c_str()), 0);
  StartWithStore();
  ASSERT_TRUE(Steps(handle, a_));
  for (const char* const store : {"store", "backup"}) {
    daemon_->Stop(SIGKILL);
    Start({"--store", folder_.Path(store)});
    EXPECT_TRUE(Is(handle.Describe(), StatusCode::kNotFound, "lost")) << store;
  }
  Handle fresh = Factored(client, a_, kDefinite);
  EXPECT_TRUE(Steps(fresh, a_));
}

TEST_P(Resuming, TheWaitIsBoundedAndAHandleClosedMeanwhileIsFreed) {
  StartWithStore();
  const Client brief = Reach("socket", 0.05);
  const Client patient = Reach("socket", 3600);
  Handle kept = Factored(brief, a_, kDefinite);
  Handle closed = Factored(patient, a_, kDefinite);
  ASSERT_EQ(daemon_->Stop(), 0);
  EXPECT_TRUE(Is(kept.Describe(), StatusCode::kUnavailable, "cannot reach"));
  EXPECT_TRUE(Is(closed.ComputeDeterminant(1, {.timeout = std::chrono::milliseconds(30)}),
                 StatusCode::kDeadlineExceeded));
  closed = Handle();
  EXPECT_TRUE(Is(Client::Connect({.address = "unix:" + folder_.Path("socket"),
                                  .reconnect = std::chrono::hours(1)}),
                 StatusCode::kUnavailable));
  StartWithStore();
  EXPECT_TRUE(Eventually([&] { return kept.Describe().ok(); }));
  EXPECT_TRUE(Steps(kept, a_));
  EXPECT_TRUE(Ok(patient.GetStatus()));
  EXPECT_EQ(Must(patient.GetStatus()).handles, 1);
}

}  // namespace
}  // namespace factord::test
