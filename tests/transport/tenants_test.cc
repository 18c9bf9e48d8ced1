// Tenants on one daemon: what they see of each other, their quotas, and what outlives a restart.
#include <sys/stat.h>

#include <atomic>
#include <fstream>
#include <thread>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

class Tenants : public testing::Test {
 protected:
  void Start(const std::vector<std::string>& more = {}) {
    std::ofstream tokens(folder_.Path("tokens"));
    for (const char* name : {"ann", "bob", "eve"}) tokens << name << ' ' << TokenOf(name) << '\n';
    tokens.close();
    chmod(folder_.Path("tokens").c_str(), 0600);
    flags_ = {"--listen", "unix:" + folder_.Path("socket"), "--store",   folder_.Path("store"),
              "--tokens", folder_.Path("tokens"),           "--threads", "2"};
    flags_.insert(flags_.end(), more.begin(), more.end());
    daemon_.emplace(flags_);
    ASSERT_FALSE(daemon_->address().empty()) << daemon_->log();
  }
  void Restart(int signal = SIGTERM) {
    daemon_->Stop(signal);
    daemon_.emplace(flags_);
  }

  static std::string TokenOf(const std::string& name) { return name + "-0123456789abcdef"; }
  // With no name, as the daemon's owner.
  Client As(const std::string& name) {
    return Must(Client::Connect({.address = daemon_->address(),
                                 .credentials = {.token = name.empty() ? "" : TokenOf(name)}}));
  }
  static TenantStatus Own(const Client& client) { return Must(client.GetStatus()).tenants.at(0); }
  static bool SolvesWith(const Handle& handle, const Sparse<>& a, int mnum = 1) {
    return DistanceFrom(Solved(handle, a.TimesOnes(), mnum), 1) < 1e-10;
  }

  const TemporaryFolder folder_;
  std::vector<std::string> flags_;
  std::optional<Daemon> daemon_;
  const Sparse<> a_ = Laplacian(12);
};

TEST_F(Tenants, NothingThatOneDoesShowsToAnother) {
  Start();
  const Client bob = As("bob");
  const auto view = [&] {
    const ServiceStatus s = Must(bob.GetStatus());
    return std::vector{s.clients,           s.handles,
                       s.analyses,          s.factors,
                       s.memory_used_bytes, s.memory_peak_bytes,
                       s.factor_misses,     s.analysis_misses,
                       s.disk_used_bytes,   s.disk_named_bytes,
                       s.stored_entries,    s.disk_written_bytes,
                       s.peak_busy_threads, std::ssize(s.tenants)};
  };
  const auto before = view();
  const std::string absent = bob.Load("wing", {.owner = "ann"}).status().ToString();
  const Handle anns = Factored(As("ann"), a_, kDefinite);
  ASSERT_TRUE(Ok(anns.Save("wing")));
  EXPECT_EQ(view(), before);
  EXPECT_EQ(bob.Load("wing", {.owner = "ann"}).status().ToString(), absent);
  EXPECT_TRUE(Is(bob.Load("wing"), StatusCode::kNotFound));
  EXPECT_TRUE(Is(bob.Remove("wing"), StatusCode::kNotFound));
  EXPECT_TRUE(Must(bob.List()).empty());
  Handle bobs = Must(bob.Open(kDefinite));
  EXPECT_FALSE(Must(bobs.Analyze(a_.pattern())).reused);
  EXPECT_EQ(Must(bobs.Factor(a_.values)).reused, Reused::kNone);
  EXPECT_EQ(Must(As("").GetStatus()).handles, 2);
}

TEST_F(Tenants, AnExportHasNoPanelsAndImportsAllTheSame) {
  Start();
  const Sparse<> a = Laplacian(10, 3);
  ASSERT_TRUE(Ok(Factored(As("ann"), a, kDefinite).Export(folder_.Path("bare"))));
  ASSERT_TRUE(Ok(Factored(As(""), a, kDefinite).Export(folder_.Path("whole"))));
  EXPECT_LT(ReadFile(folder_.Path("bare")).size(), ReadFile(folder_.Path("whole")).size() / 4);
  const Client embedded = Must(Client::Connect({.address = ""}));
  EXPECT_TRUE(SolvesWith(Must(embedded.Import(folder_.Path("bare"), {.trusted = true})), a));
}

TEST_F(Tenants, AShareFollowsItsNameAndEndsWithIt) {
  Start();
  const Client ann = As("ann");
  ASSERT_TRUE(Ok(Factored(ann, a_, kDefinite).Save("wing")));
  EXPECT_TRUE(Refused(ann.Share("wing", {"a b"}), "tenant's name"));
  ASSERT_TRUE(Ok(ann.Share("wing", {"bob"})));
  const Sparse<> newer = Laplacian(10, 3);
  ASSERT_TRUE(Ok(Factored(ann, newer, kDefinite).Save("wing")));
  Restart(SIGKILL);
  const Client bob = As("bob");
  EXPECT_TRUE(Is(As("eve").Load("wing", {.owner = "ann"}), StatusCode::kNotFound));
  Handle borrowed = Must(bob.Load("wing", {.owner = "ann"}));
  EXPECT_TRUE(SolvesWith(borrowed, newer));
  EXPECT_EQ(Own(bob).factor_misses, 0);
  ASSERT_TRUE(Ok(borrowed.Save("copy")));
  const std::vector<int> first = {0};
  const std::vector<double> one = {1};
  ASSERT_TRUE(Ok(borrowed.Update(Change::Entries(first, first, one, ChangeMode::kAdd))));
  EXPECT_TRUE(SolvesWith(Must(ann.Load("wing")), newer));
  ASSERT_TRUE(Ok(ann.Remove("wing")));
  ASSERT_TRUE(Ok(Factored(ann, a_, kDefinite).Save("wing")));
  EXPECT_TRUE(Is(bob.Load("wing", {.owner = "ann"}), StatusCode::kNotFound));
  Restart(SIGKILL);
  EXPECT_TRUE(SolvesWith(Must(bob.Load("copy")), newer));
}

TEST_F(Tenants, TheQuotaOfHandlesCoversAllOfOneTenantsClients) {
  Start({"--tenant-handles", "2"});
  const Client ann = As("ann");
  Handle first = Must(ann.Open());
  const Handle second = Must(As("ann").Open());
  EXPECT_TRUE(Is(ann.Open(), StatusCode::kResourceExhausted, "quota of 2 open handles"));
  EXPECT_TRUE(Ok(As("bob").Open()));
  first = Handle();
  EXPECT_TRUE(Ok(ann.Open()));
  EXPECT_EQ(Own(ann).refused_requests, 1);
}

TEST_F(Tenants, PastTheQuotaOfMemoryFactorsGoToDiskAndPastBothAreRefused) {
  constexpr std::int64_t kMemory = 16 << 20;
  constexpr std::int64_t kDisk = 8 << 20;
  Start({"--tenant-memory", std::to_string(kMemory), "--tenant-disk", std::to_string(kDisk)});
  const Client ann = As("ann");
  const Sparse<> a = Laplacian(18, 3);
  std::vector<Handle> handles;
  Result<FactorReport> report = FactorReport();
  while (report.ok() && handles.size() < 20) {
    handles.push_back(Analyzed(ann, a, kDefinite));
    report = handles.back().Factor(a.Scaled(static_cast<double>(handles.size())).values);
    EXPECT_LE(Own(ann).memory_used_bytes, kMemory);
    EXPECT_LE(Own(ann).disk_used_bytes, kDisk);
  }
  EXPECT_TRUE(Is(report, StatusCode::kResourceExhausted, "quota"));
  EXPECT_GT(Own(ann).disk_used_bytes, 0);
  EXPECT_TRUE(Eventually([&] { return Must(As("").GetStatus()).disk_written_bytes > 0; }));
  for (size_t k = 1; k < handles.size(); ++k) {
    EXPECT_TRUE(SolvesWith(handles[k - 1], a.Scaled(static_cast<double>(k))));
  }
  EXPECT_TRUE(SolvesWith(Factored(As("bob"), a, kDefinite), a));
  handles.clear();
  EXPECT_TRUE(SolvesWith(Factored(ann, a.Scaled(0.5), kDefinite), a.Scaled(0.5)));
}

TEST_F(Tenants, NamesFillTheQuotaOfDiskAndTheCacheMakesWay) {
  Start({"--tenant-disk", "3M"});
  const Client ann = As("ann");
  const Sparse<> a = Laplacian(50);
  const auto save = [&](const Client& client, double scale, const std::string& name) {
    return Factored(client, a.Scaled(scale), kDefinite).Save(name);
  };
  for (int round = 1; round <= 8; ++round) ASSERT_TRUE(Ok(save(ann, round, "moving"))) << round;
  Status saved;
  for (int round = 10; saved.ok() && round < 30; ++round) {
    saved = save(ann, round, std::to_string(round));
    EXPECT_LE(Own(ann).disk_used_bytes, 3 << 20);
  }
  EXPECT_TRUE(Is(saved, StatusCode::kResourceExhausted, "disk space"));
  EXPECT_TRUE(Ok(save(As("bob"), 1, "own")));
  EXPECT_TRUE(SolvesWith(Must(ann.Load("moving")), a.Scaled(8)));
  ASSERT_TRUE(Ok(ann.Remove("moving")));
  EXPECT_TRUE(Ok(save(ann, 0.5, "last")));
}

TEST_F(Tenants, AFullQueueRefusesOnlyItsTenantAndEmptiesTheSlot) {
  Start({"--max-queue", "1"});
  const Client ann = As("ann");
  Handle small = Factored(ann, a_, kDefinite);
  // In its own order, an arrow fills in completely.
  Sparse<> arrow{.n = 12000};
  std::vector<int> order;
  for (int i = 0; i < arrow.n; ++i) {
    order.push_back(i);
    arrow.Add(i, i, i == 0 ? 1e5 : 2);
    if (i > 0) arrow.Add(i, 0, 1);
  }
  Handle large = Must(ann.Open(kDefinite));
  ASSERT_TRUE(Ok(large.Analyze(arrow.pattern(), {}, {.order = order})));
  std::jthread worker([&] { EXPECT_TRUE(Is(large.Factor(arrow.values), StatusCode::kCancelled)); });
  std::vector<Job> jobs;
  ASSERT_TRUE(Eventually([&] {
    jobs = Must(ann.GetStatus()).jobs;
    return !jobs.empty() && jobs[0].call == "factor";
  }));
  EXPECT_TRUE(Is(small.Factor(a_.Scaled(2).values), StatusCode::kResourceExhausted, "--max-queue"));
  EXPECT_TRUE(SolvesWith(Factored(As("bob"), a_, kDefinite), a_));
  EXPECT_TRUE(Ok(ann.Cancel(jobs[0].id)));
  worker.join();
  EXPECT_TRUE(Is(small.Describe(), StatusCode::kWrongState));
}

TEST_F(Tenants, BatchedSolvesGetTheirOwnAnswersAndTheirOwnErrors) {
  Start();
  const Sparse<> a = Laplacian(14, 3);
  const std::vector<double> ones = a.TimesOnes();
  std::atomic<int> shared = 0;
  const auto end = std::chrono::steady_clock::now() + std::chrono::minutes(1);
  InParallel(6, [&](int k) {
    const Handle handle = Factored(As("ann"), a, kDefinite);
    for (int round = 0; shared < 20 && std::chrono::steady_clock::now() < end; ++round) {
      std::vector<double> x;
      for (int column = 0; column <= k % 2; ++column) x.insert(x.end(), ones.begin(), ones.end());
      for (double& value : x) value *= k + 1;
      const bool spoiled = k == 0 && round % 4 == 0;
      if (spoiled) x[0] = std::nan("");
      const Result<SolveReport> report = handle.Solve(x, x, {.batch = k < 5});
      ASSERT_TRUE(spoiled ? Refused(report, "finite") : Ok(report));
      if (spoiled) continue;
      ASSERT_LT(DistanceFrom(x, k + 1), 1e-10);
      ASSERT_TRUE(k < 5 || report->batch_size == 1);
      shared += report->batch_size > 1 ? 1 : 0;
    }
  });
  EXPECT_GE(shared, 20);
  EXPECT_EQ(Own(As("ann")).batched_solves, shared);
}

TEST_F(Tenants, HandlesOfEveryKindOutliveTwoRestarts) {
  Start();
  const Client ann = As("ann");
  // Out of order, and with a duplicate.
  Sparse<> a = a_;
  a.Add(3, 3, 1);
  Handle empty = Must(ann.Open(kGeneral));
  Handle analyzed = Analyzed(ann, a, kGeneral);
  Handle slots = Factored(ann, a, {.mtype = MatrixType::kRealSymmetric, .maxfct = 3});
  ASSERT_TRUE(Ok(slots.Factor(a.Scaled(3).values, {.mnum = 3})));
  ASSERT_TRUE(Ok(slots.Save("wing")));
  const std::vector<double> bits = Solved(slots, a.TimesOnes(), 3);
  const Handle loaded = Must(ann.Load("wing"));
  Handle corrected = Factored(ann, a_, kDefinite);
  const std::vector<int> third = {3};
  const std::vector<double> one = {1};
  ASSERT_TRUE(Ok(corrected.Update(Change::Entries(third, third, one, ChangeMode::kAdd),
                                  {.method = UpdateMethod::kLowRank})));
  Handle altered = Factored(ann, a_, kSymmetric);
  ASSERT_TRUE(Ok(altered.AlterDiagonal(std::vector<double>(a.n, 1))));

  Restart();
  EXPECT_EQ(Own(ann).handles, 6);
  EXPECT_TRUE(SolvesWith(loaded, a));
  EXPECT_TRUE(Ok(slots.Release(1)));
  Restart();
  EXPECT_EQ(Solved(slots, a.TimesOnes(), 3), bits);
  EXPECT_TRUE(SolvesWith(loaded, a));
  EXPECT_EQ(Own(ann).factor_misses + Own(ann).analysis_misses, 0);
  EXPECT_TRUE(Is(slots.Describe(1), StatusCode::kWrongState));
  EXPECT_TRUE(SolvesWith(corrected, a));
  EXPECT_TRUE(Ok(analyzed.Factor(a.values)) && SolvesWith(analyzed, a));
  EXPECT_TRUE(Ok(empty.Analyze(a.pattern())));
  EXPECT_TRUE(Is(altered.Describe(), StatusCode::kNotFound, "lost in a restart"));

  altered = Handle();
  const Client owner = As("");
  EXPECT_TRUE(Eventually([&] {
    return Must(owner.GetStatus()).disk_named_bytes == Must(ann.GetStatus()).disk_named_bytes;
  }));
}

}  // namespace
}  // namespace factord::test
