// Reuse between clients, concurrent calls, deadlines and progress.
#include <atomic>
#include <thread>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;

FACTORD_API_SUITE(Sharing);

// In its natural order this is a band that takes seconds to factor, and no time to analyze.
Handle SlowToFactor(const Client& client, const Sparse<>& grid) {
  std::vector<int> natural(grid.n);
  for (int i = 0; i < grid.n; ++i) natural[i] = i;
  Handle handle = Must(client.Open(kGeneral));
  EXPECT_TRUE(Ok(handle.Analyze(grid.pattern(), {}, {.order = natural})));
  return handle;
}

TEST_P(Sharing, ALaterClientFindsTheAnalysisAndTheFactor) {
  const Sparse<> a = Laplacian(30);
  const auto reused = [&](const Sparse<>& matrix, const HandleOptions& options) {
    return Must(Analyzed(NewClient(), matrix, options).Factor(matrix.values)).reused;
  };
  EXPECT_EQ(reused(a, kDefinite), Reused::kNone);
  EXPECT_EQ(reused(a.Scaled(2), kDefinite), Reused::kAnalysis);
  EXPECT_EQ(reused(a, kDefinite), Reused::kFactor);
  EXPECT_EQ(reused(a, kSymmetric), Reused::kAnalysis);
  EXPECT_EQ(reused(a, kGeneral), Reused::kNone);
  Sparse<> last_differs = a;
  last_differs.values[a.values.size() - 5] += 1;
  EXPECT_EQ(reused(last_differs, kDefinite), Reused::kAnalysis);

  const ServiceStatus now = status();
  EXPECT_EQ(now.embedded, !remote());
  EXPECT_EQ(now.version, factord_version());
  EXPECT_EQ(now.threads, 5);
  EXPECT_EQ(now.handles, 0);
  EXPECT_EQ(now.analyses, 2);
  EXPECT_EQ(now.factors, 5);
  EXPECT_EQ(now.analysis_hits, 4);
  EXPECT_EQ(now.analysis_misses, 2);
  EXPECT_EQ(now.factor_hits, 1);
  EXPECT_EQ(now.factor_misses, 5);
}

TEST_P(Sharing, RefactoringLeavesAnotherClientsFactorAlone) {
  const Sparse<> a = Laplacian(10);
  const Handle reader = Factored(NewClient(), a, kDefinite);
  Handle writer = Factored(NewClient(), a, kDefinite);
  EXPECT_EQ(status().factors, 1);
  EXPECT_EQ(Must(writer.Factor(a.Scaled(2).values)).reused, Reused::kAnalysis);
  EXPECT_LT(DistanceFrom(Solved(reader, a.TimesOnes()), 1), 1e-13);
  EXPECT_LT(DistanceFrom(Solved(writer, a.TimesOnes()), 0.5), 1e-13);
}

TEST_P(Sharing, MoreHandlesOnOneMatrixTakeNoMoreMemory) {
  const Sparse<> a = Laplacian(30);
  std::vector<Handle> handles(4);
  handles[0] = Factored(client(), a, kDefinite);
  const std::int64_t used = status().memory_used_bytes;
  for (int k = 1; k < 4; ++k) handles[k] = Factored(client(), a, kDefinite);
  EXPECT_EQ(status().memory_used_bytes, used);
}

TEST_P(Sharing, ANewAnalysisIsAdoptedByTheHandleAndTheCache) {
  Sparse<> shift{.n = 500};
  for (int i = 0; i < shift.n; ++i) shift.Add(i, (i + 7) % shift.n, 1 + i % 3);
  Handle handle = Must(client().Open(kGeneral));
  EXPECT_FALSE(Must(handle.Analyze(shift.pattern())).matched);
  EXPECT_TRUE(Must(handle.Factor(shift.values)).reanalyzed);
  const Order order = Must(handle.ReadOrder());
  EXPECT_NE(order.rows, order.columns);
  EXPECT_FALSE(Must(handle.Factor(shift.Scaled(2).values)).reanalyzed);
  Handle other = Must(NewClient().Open(kGeneral));
  EXPECT_TRUE(Must(other.Analyze(shift.pattern())).matched);
}

TEST_P(Sharing, TheCacheIsBounded) {
  const Sparse<> a = Laplacian(10);
  for (int step = 1; step <= 40; ++step) Factored(client(), a.Scaled(step), kDefinite);
  EXPECT_EQ(status().factors, 16);
  EXPECT_EQ(Must(Analyzed(client(), a, kDefinite).Factor(a.Scaled(40).values)).reused,
            Reused::kFactor);
}

TEST_P(Sharing, OnlyADaemonKeepsALargeFactorThatNobodyHolds) {
  const Sparse<> a = Laplacian(32, 3);
  const auto bytes = Must(Factored(client(), a, kGeneral).Describe()).factor_bytes;
  ASSERT_GT(bytes, 32 << 20);
  EXPECT_EQ(status().factors, remote() ? 1 : 0);
  EXPECT_EQ(status().memory_used_bytes >= bytes, remote());
}

TEST_P(Sharing, IdenticalConcurrentRequestsComputeOnce) {
  const Sparse<> a = Laplacian(100);
  std::vector<Client> clients(8);
  for (Client& each : clients) each = NewClient();
  InParallel(8, [&](int k) {
    const Handle handle = Factored(clients[k], a, kDefinite);
    EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-10);
  });
  EXPECT_EQ(status().analysis_misses, 1);
  EXPECT_EQ(status().factor_misses, 1);
}

TEST_P(Sharing, ThreadsOnOneHandleGetTheBitsOfASerialRun) {
  const Sparse<> a = Laplacian(30);
  const Vector b = a.TimesOnes();
  Handle handle = Analyzed(client(), a, {.mtype = kDefinite.mtype, .maxfct = 9});
  ASSERT_TRUE(Ok(handle.Factor(a.Scaled(9).values, {.mnum = 9})));
  std::vector<Vector> x(16);
  InParallel(16, [&](int k) {
    const int mnum = std::min(k + 1, 9);
    if (mnum < 9) {
      EXPECT_TRUE(Ok(handle.Factor(a.Scaled(mnum).values, {mnum})));
    }
    x[k] = Solved(handle, b, mnum);
  });
  const Client serial = Must(Client::Connect({.address = "", .threads = 1, .store = ""}));
  for (int k = 0; k < 16; ++k) {
    const int scale = std::min(k + 1, 9);
    EXPECT_LT(DistanceFrom(x[k], 1.0 / scale), 1e-12);
    EXPECT_EQ(x[k], Solved(Factored(serial, a.Scaled(scale), kDefinite), b));
  }
}

TEST_P(Sharing, TheSameBitsOnAnyNumberOfThreads) {
  Sparse<> a = Laplacian(18, 3);
  Vector b(a.n);
  for (int i = 0; i < a.n; ++i) b[i] = std::sin(i);
  for (const HandleOptions& options : {kDefinite, kSymmetric, kGeneral}) {
    const Vector expected = Solved(
        Factored(Must(Client::Connect({.address = "", .threads = 1, .store = ""})), a, options), b);
    for (const int threads : {1, 2, 5}) {
      ASSERT_TRUE(Ok(Start({.threads = threads})));
      EXPECT_TRUE(Solved(Factored(client(), a, options), b) == expected) << threads << " threads";
    }
    // The next two types get an indefinite matrix.
    for (double& value : a.values) value -= value > 0 ? 0.7 : 0;
  }
}

// Rings of twelve nodes on one supply rail, whose long row makes a solve need refinement.
TEST_P(Sharing, TheSameBitsOnTheScalarPath) {
  Sparse<> a{.n = 1 + 12 * 4000};
  a.Add(0, 0, 3e4);
  for (int i = 1; i < a.n; ++i) {
    const int next = i % 12 == 0 ? i - 11 : i + 1;
    a.Add(i, i, 3 + std::sin(i));
    a.Add(i, next, -0.9);
    a.Add(next, i, -0.3);
    a.Add(0, i, 0.1);
    a.Add(i, 0, -0.2);
  }
  const Vector sums = a.TimesOnes();
  Vector b;
  for (int column = 1; column <= 19; ++column) {
    for (const double sum : sums) b.push_back(column * sum);
  }
  Vector expected;
  for (const int threads : {1, 2, 5}) {
    ASSERT_TRUE(Ok(Start({.threads = threads})));
    Handle handle = Factored(client(), a.Scaled(3), kGeneral);
    EXPECT_TRUE(Must(handle.Factor(a.values)).pivots_reused);
    const Vector x = Solved(handle, b);
    ASSERT_EQ(x.size(), b.size());
    EXPECT_LE(BackwardError(a, &b[b.size() - a.n], &x[b.size() - a.n]), 1.1e-14);
    if (threads == 1) expected = x;
    EXPECT_TRUE(x == expected) << threads << " threads";
  }
}

TEST_P(Sharing, LikeRequestsStayWithinTheThreadBudget) {
  ASSERT_TRUE(Ok(Start({.threads = 2})));
  const Sparse<> a = Laplacian(20, 3);
  std::vector<Handle> handles(8);
  for (Handle& handle : handles) handle = Analyzed(client(), a, kDefinite);
  // An embedded solver reports progress from a thread that computes.
  std::atomic<int> computing = 0;
  const auto progress = [&](Phase, double) {
    if (remote()) return;
    EXPECT_LE(++computing, 2);
    std::this_thread::sleep_for(std::chrono::microseconds(200));
    --computing;
  };
  InParallel(8, [&](int k) {
    EXPECT_TRUE(Ok(handles[k].Factor(a.Scaled(k + 1).values, {}, {.progress = progress})));
  });
  EXPECT_EQ(status().peak_busy_threads, 2);
  EXPECT_EQ(status().busy_threads, 0);
}

TEST_P(Sharing, ASmallJobGetsPastALongOneWhichCanBeCancelled) {
  ASSERT_TRUE(Ok(Start({.threads = 1})));
  const Sparse<> grid = Laplacian(36, 3);
  Handle slow = SlowToFactor(client(), grid);
  // A stream keeps the shared memory that these values need.
  EXPECT_TRUE(Refused(slow.Factor(grid.values, {.threshold = 2}), "threshold"));
  const std::int64_t before = status().memory_used_bytes;
  std::atomic<bool> started = false;
  std::jthread caller([&](const std::stop_token& stop) {
    const CallOptions call = {.stop = stop, .progress = [&](Phase, double) { started = true; }};
    EXPECT_TRUE(Is(slow.Factor(grid.values, {}, call), kCancelled));
  });
  ASSERT_TRUE(Eventually([&] { return started.load(); }));
  {
    const Sparse<> small = Laplacian(5);
    EXPECT_LT(DistanceFrom(Solved(Factored(client(), small, kDefinite), small.TimesOnes()), 1),
              1e-13);
  }
  // It may not have its thread back yet.
  EXPECT_TRUE(Eventually([&] { return status().running_requests == 1; }));
  caller.request_stop();
  caller.join();
  EXPECT_EQ(status().running_requests, 0);
  EXPECT_LT(status().memory_used_bytes, before + (1 << 20));
}

TEST_P(Sharing, ADeadlineEndsTheCallAndLeavesTheHandleUsable) {
  const Sparse<> grid = Laplacian(36, 3);
  Handle handle = SlowToFactor(client(), grid);
  EXPECT_TRUE(Is(handle.Factor(grid.values, {}, {.timeout = std::chrono::milliseconds(50)}),
                 kDeadlineExceeded));
  EXPECT_EQ(status().factors, 0);
  const Sparse<> a = Laplacian(5);
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern())));
  ASSERT_TRUE(Ok(handle.Factor(a.values, {}, {.timeout = std::chrono::hours(1)})));
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-13);
}

TEST_P(Sharing, ACallThatIsOverBeforeItBeginsEmptiesItsSlot) {
  std::stop_source source;
  source.request_stop();
  // The second matrix takes several chunks.
  for (const int side : {5, 200}) {
    const Sparse<> a = Laplacian(side);
    Handle handle = Factored(client(), a, kDefinite);
    Vector x = a.TimesOnes();
    EXPECT_TRUE(Is(handle.Solve(x, x, {}, {.stop = source.get_token()}), kCancelled));
    EXPECT_TRUE(Is(handle.Analyze(a.pattern(), {}, {}, {.timeout = std::chrono::seconds(0)}),
                   kDeadlineExceeded));
    EXPECT_TRUE(Ok(handle.Describe()));
    EXPECT_TRUE(Is(handle.Factor(a.values, {}, {.stop = source.get_token()}), kCancelled));
    EXPECT_TRUE(Is(handle.Describe(), kWrongState));
    EXPECT_TRUE(Ok(handle.Factor(a.values)));
  }
}

TEST_P(Sharing, ProgressRisesToOne) {
  const Sparse<> a = Laplacian(20, 3);
  Vector fractions;
  const auto progress = [&](Phase phase, double fraction) {
    EXPECT_EQ(phase, Phase::kFactor);
    fractions.push_back(fraction);
  };
  ASSERT_TRUE(Ok(Analyzed(client(), a, kDefinite).Factor(a.values, {}, {.progress = progress})));
  ASSERT_GE(fractions.size(), 2);
  EXPECT_TRUE(std::ranges::is_sorted(fractions));
  EXPECT_GE(fractions.front(), 0);
  EXPECT_EQ(fractions.back(), 1);
}

}  // namespace
}  // namespace factord::test
