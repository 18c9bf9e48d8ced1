// Time loops beyond one call: named factors, real sequences, and calls that return at once.
#include <atomic>
#include <cstdlib>
#include <fstream>
#include <map>
#include <random>
#include <sstream>

#include "client/files/read.h"
#include "factord/async.h"
#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;
using Integers = std::vector<int>;

FACTORD_API_SUITE(TimeLoops);

// The Laplacian after `count` additions of 1 to two diagonal entries far apart.
Sparse<> After(Sparse<> a, int count) {
  for (const int i : {0, a.n - 1}) a.At(i, i) += count;
  return a;
}

Result<FactorReport> AddOnce(Handle& handle, const UpdateOptions& options) {
  const Integers ends = {0, static_cast<int>(handle.info().n) - 1};
  return handle.Update(Change::Entries(ends, ends, Vector{1, 1}, ChangeMode::kAdd), options);
}

bool Holds(const Handle& handle, const Sparse<>& a) {
  return DistanceFrom(Solved(handle, a.TimesOnes()), 1) < 1e-11;
}

TEST_P(TimeLoops, ANamedFactorTakesUpdates) {
  const Sparse<> a = Laplacian(30);
  const ClientOptions settings = {.store = folder().Path("store")};
  ASSERT_TRUE(Ok(Start(settings)));
  ASSERT_TRUE(Ok(Factored(client(), a, kDefinite).Save("wing")));
  ASSERT_TRUE(Ok(Start(settings)));
  {
    Handle handle = Must(client().Load("wing"));
    const Handle reader = Must(client().Load("wing"));
    for (int count = 0; count < 3; ++count) ASSERT_TRUE(Ok(AddOnce(handle, {.name = "wing"})));
    EXPECT_TRUE(Holds(reader, a));
    int factors = 0;
    for (const Entry& entry : Must(client().List())) factors += entry.kind == EntryKind::kFactor;
    EXPECT_EQ(factors, 1) << "superseded versions do not pile up";

    EXPECT_TRUE(Refused(handle.Update(Change::Positions(Integers{0}, Vector{1})), "analyze first"));
    EXPECT_TRUE(
        Is(handle.Update(Change::Entries(Integers{0}, Integers{0}, Vector{-1}), {.name = "wing"}),
           kNotPositiveDefinite));
    EXPECT_TRUE(Holds(handle, After(a, 3)));
    EXPECT_EQ(Must(AddOnce(handle, {.method = UpdateMethod::kLowRank})).correction_rank, 2);
    EXPECT_TRUE(Holds(Must(client().Load("wing")), After(a, 3)));
    ASSERT_TRUE(Ok(handle.Save("corrected")));
    ASSERT_TRUE(
        Ok(AddOnce(handle, {.method = UpdateMethod::kIterate, .iteration = {Iteration::kCg}})));
    ASSERT_TRUE(Ok(handle.Export(folder().Path("iterated"))));
  }
  ASSERT_TRUE(Ok(Start(settings)));
  EXPECT_TRUE(Holds(Must(client().Load("wing")), After(a, 3)));
  const Handle corrected = Must(client().Load("corrected"));
  EXPECT_TRUE(Holds(corrected, After(a, 4)));
  EXPECT_EQ(Must(corrected.Describe()).correction_rank, 0);
  EXPECT_TRUE(
      Holds(Must(client().Import(folder().Path("iterated"), {.trusted = true})), After(a, 5)));
  EXPECT_EQ(status().factor_misses, 0);
}

TEST_P(TimeLoops, AnUpdateThatCannotBeStoredDoesNotHappen) {
  const Sparse<> a = Laplacian(14, 3);
  ASSERT_TRUE(Ok(Start({.store = folder().Path("store"), .disk = "1M"})));
  Handle handle = Factored(client(), a, kGeneral);
  EXPECT_TRUE(Is(AddOnce(handle, {.name = "wing"}), kIoError, "disk"));
  EXPECT_TRUE(Holds(handle, a));
  EXPECT_TRUE(Is(client().Load("wing"), kNotFound));
}

TEST(DaemonLife, UpdatesOfANamedFactorSurviveKills) {
  const char* const asked = std::getenv("FACTORD_KILL_ROUNDS");
  const int rounds = asked != nullptr ? std::atoi(asked) : 4;
  const TemporaryFolder folder;
  const Sparse<> a = Laplacian(14, 3);
  std::mt19937 random(rounds);
  std::atomic<int> acknowledged = 0;
  for (int round = 0; round <= rounds && !HasFailure(); ++round) {
    SCOPED_TRACE(testing::Message() << "round " << round);
    Daemon daemon({"--store", folder.Path("store"), "--threads", "2"});
    const Client client =
        Must(Client::Connect({.address = daemon.address(), .reconnect = std::chrono::seconds(0)}));
    if (round == 0) {
      ASSERT_TRUE(Ok(Factored(client, a, kDefinite).Save("wing")));
    }
    const std::int64_t misses = Must(client.GetStatus()).factor_misses;
    Handle handle = Must(client.Load("wing"));
    if (!Holds(handle, After(a, acknowledged))) ++acknowledged;
    EXPECT_TRUE(Holds(handle, After(a, acknowledged)));
    for (const Entry& entry : Must(client.List({.verify = true}))) {
      EXPECT_EQ(entry.condition, Condition::kIntact) << entry.damage;
    }
    EXPECT_EQ(Must(client.GetStatus()).factor_misses, misses);
    if (round == rounds) break;
    const int before = acknowledged;
    const std::jthread writer([&] {
      while (AddOnce(handle, {.name = "wing"}).ok()) ++acknowledged;
    });
    EXPECT_TRUE(Eventually([&] { return acknowledged > before; }));
    std::this_thread::sleep_for(std::chrono::microseconds(random() % 60'000));
    daemon.Stop(SIGKILL);
  }
}

struct Member {
  std::string name;
  int mtype = 0;
  bool regular = false;
  std::string negative_eigenvalues;
};

std::map<std::string, std::vector<Member>> ReadSequences(const std::string& index_path) {
  std::map<std::string, std::vector<Member>> sequences;
  std::ifstream index(index_path);
  std::string line;
  std::getline(index, line);
  while (std::getline(index, line)) {
    std::istringstream stream(line);
    std::vector<std::string> cells(7);
    for (std::string& cell : cells) std::getline(stream, cell, '\t');
    if (cells[6].empty()) continue;
    sequences[cells[6]].push_back({cells[0], std::stoi(cells[2]), cells[3] == "regular", cells[5]});
  }
  return sequences;
}

// All members on the union of their patterns, as a simulation would hold them.
std::vector<Sparse<>> ReadMembers(const std::string& folder, const std::vector<Member>& members) {
  std::vector<Sparse<>> matrices(members.size());
  Sparse<> all;
  std::vector<size_t> starts;
  for (const Member& member : members) {
    const auto file = files::ReadMatrix(folder + member.name + ".mtx.xz");
    if (!file.ok()) {
      ADD_FAILURE() << file.status();
      return {};
    }
    starts.push_back(all.values.size());
    all.n = file->matrix.rows;
    files::ForEachEntry(file->matrix,
                        [&](int i, int j, files::Complex value) { all.Add(i, j, value.real()); });
  }
  starts.push_back(all.values.size());
  for (size_t k = 0; k < members.size(); ++k) {
    matrices[k] = all.Scaled(0);
    std::copy(&all.values[starts[k]], all.values.data() + starts[k + 1],
              &matrices[k].values[starts[k]]);
  }
  return matrices;
}

TEST(RealSequences, RunOnOneAnalysis) {
  const char* const shared = std::getenv("FACTORD_SHARED_DIR");
  const std::string folder = std::string(shared != nullptr ? shared : "") + "/matrices/";
  const auto sequences = ReadSequences(folder + "index.tsv");
  if (sequences.empty()) GTEST_SKIP() << "FACTORD_SHARED_DIR holds no matrices";
  const Client client = Must(Client::Connect({.address = "", .store = ""}));
  std::vector<std::string> reanalyzed;
  for (const auto& [sequence, members] : sequences) {
    const std::vector<Sparse<>> matrices = ReadMembers(folder, members);
    ASSERT_FALSE(matrices.empty());
    Handle handle = Analyzed(client, matrices[0], {.mtype = MatrixType{members[0].mtype}});
    for (size_t k = 0; k < members.size(); ++k) {
      SCOPED_TRACE(members[k].name);
      const Vector b = matrices[k].TimesOnes();
      Vector x(b.size());
      const Result<StepReport> step = handle.Step(Change::AllValues(matrices[k].values), b, x);
      EXPECT_TRUE(step.ok() || (!members[k].regular && step.code() == kSingular))
          << step.status().ToString();
      if (step->factor.reanalyzed) reanalyzed.push_back(members[k].name);
      EXPECT_LT(BackwardError(matrices[k], b.data(), x.data()), 2e-14);
      if (members[k].negative_eigenvalues.empty()) continue;
      EXPECT_EQ(step->factor.inertia.value_or(Inertia{}).negative,
                std::stoi(members[k].negative_eigenvalues));
    }
  }
  // In the order that suits its sequence's first member, this one takes 100 times the work.
  std::erase(reanalyzed, "sqd_stcqp1_2x2_it10");
  EXPECT_EQ(reanalyzed, std::vector<std::string>());
}

TEST_P(TimeLoops, AsynchronousCallsRunInOrder) {
  const Sparse<> a = Laplacian(20);
  const Vector b = After(a, 2).TimesOnes();
  const Integers ends = {0, a.n - 1};
  const Vector ones = {1, 1};
  const Change add = Change::Entries(ends, ends, ones, ChangeMode::kAdd);
  Vector x(a.n);
  Vector again(a.n);
  AsyncHandle handle(Must(client().Open(kDefinite)));
  const auto early = handle.Solve(b, x);
  const auto analyzed = handle.Analyze(a.pattern());
  const auto factored = handle.Factor(a.values);
  const auto updated = handle.Update(add);
  const auto stepped = handle.Step(add, b, x);
  const auto solved = handle.Solve(b, again);
  const auto released =
      handle.Submit([](Handle& own, const CallOptions&) { return own.Release(); });
  EXPECT_TRUE(Ok(released.Get()));
  EXPECT_TRUE(analyzed.ready() && factored.ready() && updated.ready() && solved.ready());
  EXPECT_TRUE(Is(early.Get(), kWrongState));
  EXPECT_EQ(Must(stepped.Get()).solve.verdict, Verdict::kSolved);
  EXPECT_LT(DistanceFrom(x, 1), 1e-12);
  EXPECT_LT(DistanceFrom(again, 1), 1e-12);
  EXPECT_TRUE(Is(Future<Status>().Get(), kWrongState));
}

TEST_P(TimeLoops, AsynchronousCallsCanBeCancelled) {
  const Sparse<> a = Laplacian(20);
  const Sparse<> twice = a.Scaled(2);
  const Vector b = a.TimesOnes();
  Vector x(a.n);
  AsyncHandle handle(Factored(client(), a, kDefinite));
  std::atomic<bool> begun = false;
  auto running = handle.Submit([&](Handle& own, const CallOptions& call) {
    begun = true;
    Eventually([&] { return call.stop.stop_requested(); });
    return own.Update(Change::AllValues(twice.values), {}, call);
  });
  auto queued = handle.Factor(twice.values);
  std::stop_source source;
  const auto stopped = handle.Factor(twice.values, {}, {.stop = source.get_token()});
  {
    const auto solved = handle.Solve(b, x);
    ASSERT_TRUE(Eventually([&] { return begun.load(); }));
    source.request_stop();
    queued.Cancel();
    EXPECT_TRUE(Is(queued.Get(), kCancelled, "before it began"));
    EXPECT_FALSE(running.WaitFor(std::chrono::milliseconds(1)));
    running.Cancel();
  }
  EXPECT_LT(DistanceFrom(x, 1), 1e-12) << "a future's destructor waits";
  EXPECT_TRUE(Is(running.Get(), kCancelled));
  EXPECT_TRUE(Is(stopped.Get(), kCancelled));
}

}  // namespace
}  // namespace factord::test
