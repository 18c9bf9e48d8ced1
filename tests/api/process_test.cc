// Processes that start, fork, stop and die.
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <map>
#include <random>
#include <thread>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;

Client ConnectTo(const Daemon& daemon) {
  EXPECT_NE(daemon.address(), "") << daemon.log();
  return Must(Client::Connect({.address = daemon.address(), .reconnect = std::chrono::seconds(0)}));
}

Client Embedded() { return Must(Client::Connect({.address = "", .threads = 2, .store = ""})); }

bool SolvesToOnes(const Client& client, const Sparse<>& a) {
  return DistanceFrom(Solved(Factored(client, a, kDefinite), a.TimesOnes()), 1) < 1e-10;
}

// Runs `body` in a forked child that must not hang, and returns whether it held.
bool InChild(const std::function<bool()>& body) {
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    _exit(body() ? 0 : 1);
  }
  return AwaitExit(child) == 0;
}

// All that a shell command prints, and its exit status unless that is 0.
std::string Output(const std::string& command) {
  const TemporaryFolder folder;
  const int status = std::system(("(" + command + ") >" + folder.Path("out") + " 2>&1").c_str());
  return ReadFile(folder.Path("out")) + (status == 0 ? "" : "status " + std::to_string(status));
}

TEST(Examples, RunInAnEmptyEnvironmentAndThroughADaemon) {
  const Daemon daemon;
  for (const std::string& prefix :
       {std::string("env -i "), "env -i FACTORD_ADDRESS=" + daemon.address() + " "}) {
    EXPECT_EQ(Output(prefix + "'" FACTORD_EXAMPLE_C "'"), "negative eigenvalues: 1\nx = 1 2\n");
    EXPECT_EQ(Output(prefix + "'" FACTORD_EXAMPLE_CC "'"),
              "x = 1 2 3\nstep 1: x = 0.5 1 1.5\nstep 2: x = 0.25 0.5 0.75\n");
  }
  EXPECT_EQ(Must(ConnectTo(daemon).GetStatus()).factor_misses, 4);
}

TEST(Examples, BuildAsStrictC99WithPkgConfig) {
#ifdef FACTORD_SANITIZED
  GTEST_SKIP() << "plain programs cannot load a sanitizer's runtime";
#endif
  const TemporaryFolder folder;
  const std::string program = folder.Path("solve");
  EXPECT_EQ(
      Output("export PKG_CONFIG_PATH='" FACTORD_LIBRARY_DIR "/pkgconfig'; '" FACTORD_C_COMPILER
             "' -std=c99 -pedantic -Wall '" FACTORD_EXAMPLE_SOURCE "' -o " +
             program + " $(pkg-config --cflags --libs factord) && env -i " + program),
      "negative eigenvalues: 1\nx = 1 2\n");
}

TEST(Library, ExportsOnlyItsApi) {
  EXPECT_EQ(Output("nm -D --defined-only '" FACTORD_LIBRARY_DIR
                   "/libfactord_client.so' | grep -v ' factord_[a-z_]*@@'"),
            "0000000000000000 A FACTORD_1\n");
}

TEST(Fork, ChildrenSolveAndTheParentsFactorSurvives) {
  const Client client = Embedded();
  const Sparse<> a = Laplacian(100);
  const Handle handle = Factored(client, a, kDefinite);
  const auto inherited_works = [&] {
    return DistanceFrom(Solved(handle, a.TimesOnes()), 1) < 1e-10;
  };
  for (int child = 0; child < 4; ++child) {
    EXPECT_TRUE(InChild([&] {
      return inherited_works() && SolvesToOnes(client, a.Scaled(2)) &&
             SolvesToOnes(Embedded(), Laplacian(50));
    }));
  }
  EXPECT_TRUE(inherited_works());
}

TEST(Fork, AChildForkedDuringACallConnectsAfresh) {
  const Client client = Embedded();
  const Sparse<> a = Laplacian(40);
  std::atomic<bool> inside = false;
  std::atomic<bool> forked = false;
  const std::jthread caller([&] {
    const auto stall = [&](Phase, double) {
      inside = true;
      Eventually([&] { return forked.load(); });
    };
    EXPECT_TRUE(Ok(Analyzed(client, a, kDefinite).Factor(a.values, {}, {.progress = stall})));
  });
  ASSERT_TRUE(Eventually([&] { return inside.load(); }));
  EXPECT_TRUE(InChild(
      [&] { return Is(client.Open(), kUnavailable, "afresh") && SolvesToOnes(Embedded(), a); }));
  forked = true;
}

TEST(DaemonLife, DeadClientsLoseTheirHandlesAndTheirWork) {
  const Daemon daemon({"--threads", "1"});
  const Client observer = ConnectTo(daemon);
  std::vector<pid_t> clients(3);
  for (pid_t& client : clients) {
    client = fork();
    if (client == 0)
      _exit(execl(FACTORD_DOOMED_CLIENT, "doomed", daemon.address().c_str(), nullptr));
  }
  for (const pid_t client : clients) EXPECT_EQ(AwaitExit(client), 128 + SIGKILL);
  EXPECT_TRUE(Eventually([&] {
    const ServiceStatus now = Must(observer.GetStatus());
    return now.clients == 1 && now.handles == 0 && now.running_requests == 0;
  }));
  EXPECT_EQ(Must(observer.GetStatus()).factors, 1) << "the one that was finished";
}

TEST(DaemonLife, ListensOnLoopbackOnly) {
  const Daemon daemon({"--listen", "localhost:0"});
  ASSERT_TRUE(daemon.address().starts_with("127.0.0.1:")) << daemon.log();
  const Client client = ConnectTo(daemon);
  const TemporaryFolder folder;
  ASSERT_TRUE(Ok(Factored(client, Laplacian(10), kDefinite).Export(folder.Path("f"))));
  EXPECT_TRUE(Is(client.Import(folder.Path("f"), {.trusted = true}), kPermissionDenied));
  EXPECT_EQ(Daemon({"--listen", daemon.address()}).Stop(), 4) << "the port is taken";
}

TEST(DaemonLife, TakesOverAStaleSocketButNothingElse) {
  const TemporaryFolder folder;
  const std::string path = folder.Path("odd %41 name?");
  const std::vector<std::string> flags = {"--listen", "unix:" + path};
  Daemon first(flags);
  struct stat socket {};
  ASSERT_EQ(stat(path.c_str(), &socket), 0) << first.log();
  EXPECT_EQ(socket.st_mode & (S_IRWXG | S_IRWXO), 0);
  Daemon second(flags);
  EXPECT_EQ(second.Stop(), 4);
  EXPECT_NE(second.log().find("another process listens"), std::string::npos);
  Handle handle = Factored(ConnectTo(first), Laplacian(10), kDefinite);

  first.Stop(SIGKILL);
  EXPECT_TRUE(Is(handle.Describe(), kUnavailable, path));
  Daemon third(flags);
  EXPECT_TRUE(SolvesToOnes(ConnectTo(third), Laplacian(10)));
  EXPECT_TRUE(Eventually([&] { return handle.Describe().code() == kNotFound; }));
  EXPECT_EQ(third.Stop(SIGINT), 0);
  EXPECT_EQ(third.log(), "");
  EXPECT_NE(access(path.c_str(), F_OK), 0);

  std::ofstream(path) << "precious";
  EXPECT_EQ(Daemon(flags).Stop(), 4);
  EXPECT_EQ(ReadFile(path), "precious");
}

TEST(DaemonLife, BadFlagsAreBadUsage) {
  EXPECT_EQ(Daemon({"--memory", "12 parsecs"}).Stop(), 2);
  EXPECT_EQ(Daemon({"--threads", "-1"}).Stop(), 2);
  EXPECT_EQ(Daemon({"--listen", "socket"}).Stop(), 2);
  EXPECT_EQ(Daemon({"--colour"}).Stop(), 2);
}

TEST(DaemonLife, ADeadlineHoldsWhenTheDaemonHangs) {
  const Daemon daemon;
  const Client client = ConnectTo(daemon);
  kill(daemon.pid(), SIGSTOP);
  ASSERT_TRUE(Eventually([&] {
    return ReadFile("/proc/" + std::to_string(daemon.pid()) + "/stat").find(") T") !=
           std::string::npos;
  }));
  EXPECT_TRUE(Is(client.GetStatus({.timeout = std::chrono::milliseconds(20)}), kDeadlineExceeded,
                 "does not answer"));
}

// What each name must hold: the scale of its last acknowledged save, or of one in flight.
struct Promise {
  int acknowledged = 0;
  int in_flight = 0;
};

// Saves ever new multiples of the matrix under a few names until the daemon dies.
void SaveUntilKilled(const Client& client, const Sparse<>& a, std::map<std::string, Promise>& names,
                     int& scale) {
  Result<Handle> handle = client.Open(kDefinite);
  Status status = handle.ok() ? handle->Analyze(a.pattern()).status() : handle.status();
  while (status.ok()) {
    const std::string name = std::to_string(++scale % 5);
    status = handle->Factor(a.Scaled(scale).values).status();
    if (!status.ok()) break;
    Promise& promise = names[name];
    promise.in_flight = scale;
    status = handle->Save(name);
    if (status.ok()) promise.acknowledged = scale;
  }
  EXPECT_TRUE(Is(status, kUnavailable));
}

void CheckPromises(const Client& client, const Sparse<>& a, std::map<std::string, Promise>& names) {
  for (auto& [name, promise] : names) {
    const Result<Handle> handle = client.Load(name);
    if (handle.code() == kNotFound && promise.acknowledged == 0) continue;
    ASSERT_TRUE(Ok(handle));
    const Vector x = Solved(*handle, a.TimesOnes());
    if (DistanceFrom(x, 1.0 / promise.in_flight) < 1e-12) promise.acknowledged = promise.in_flight;
    EXPECT_LT(DistanceFrom(x, 1.0 / promise.acknowledged), 1e-12) << "name " << name;
  }
  for (const Entry& entry : Must(client.List({.verify = true}))) {
    EXPECT_EQ(entry.condition, Condition::kIntact) << entry.damage;
  }
  EXPECT_EQ(Must(client.GetStatus()).factor_misses, 0);
}

TEST(DaemonLife, NamedFactorsSurviveKillsAtRandomMoments) {
  const char* const asked = std::getenv("FACTORD_KILL_ROUNDS");
  const int rounds = asked != nullptr ? std::atoi(asked) : 4;
  const TemporaryFolder folder;
  const Sparse<> a = Laplacian(18, 3);
  std::map<std::string, Promise> names;
  std::mt19937 random(rounds);
  int scale = 0;
  for (int round = 0; round <= rounds && !HasFailure(); ++round) {
    SCOPED_TRACE(testing::Message() << "round " << round);
    // Every other round has so little memory that factors spill.
    Daemon daemon({"--store", folder.Path("store"), "--threads", "2", "--disk", "100M", "--memory",
                   round % 2 == 0 ? "200M" : "12M"});
    const Client client = ConnectTo(daemon);
    CheckPromises(client, a, names);
    if (round == rounds) break;
    const std::jthread writer([&] { SaveUntilKilled(client, a, names, scale); });
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 300'000));
    daemon.Stop(SIGKILL);
  }
  RecordProperty("factorizations", scale);
}

}  // namespace
}  // namespace factord::test
