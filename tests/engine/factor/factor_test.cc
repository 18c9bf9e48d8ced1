// Factorizations and solves of every type, against dense LAPACK.

#include <gtest/gtest.h>

#include <algorithm>
#include <atomic>
#include <cfenv>
#include <numeric>

#include "engine/dense/kernels.h"
#include "engine/factor/image.h"
#include "tests/engine/solve/workbench.h"

namespace factord::engine::test {
namespace {

// Without a matching, tiny fronts and tiles leave weak diagonals no choice but delays and 2x2
// pivots.
AnalysisOptions Unhelpful(Index tile_size) {
  return {.matching = MatchingMode::kOff, .nemin = 1, .tile_size = tile_size};
}

Dense WellConditioned(Type type, int n, double per_column, Random& random) {
  for (;;) {
    Dense a = RandomMatrix(type, n, per_column, 0.4, random);
    if (ReferenceCondition(a) < (type.single ? 2e4 : 1e6)) return a;
  }
}

// The factor alone must be good, so that refinement can hide no fault in it.
void ExpectSolves(const Engine& engine, const Factor& factor, const Dense& a, Operation operation,
                  int columns, Random& random) {
  const Dense op = a.Apply(operation);
  const Values b = RandomValues(a.type, static_cast<size_t>(a.n) * columns, random);
  const Answer raw = engine.Solve(factor, b, {.operation = operation, .check = false});
  EXPECT_EQ(raw.info.verdict, Verdict::kUnchecked);
  EXPECT_LT(NormwiseError(op, raw.x, b) / a.type.epsilon(), 2000);

  const Answer checked = engine.Solve(factor, b, {.operation = operation});
  const double error = ComponentwiseError(op, checked.x, b);
  EXPECT_EQ(checked.info.verdict, Verdict::kSolved);
  EXPECT_FALSE(checked.info.refactored);
  EXPECT_LE(error, 1.1 * a.type.tolerance());
  EXPECT_NEAR(checked.info.backward_error, error, 4 * a.type.epsilon());
  EXPECT_LT(RelativeDistance(checked.x, ReferenceSolve(op, b)),
            4 * ReferenceCondition(op) * a.type.tolerance());
}

void ExpectInertia(const Factor& factor, const Dense& a) {
  const FactorInfo& info = factor.info();
  EXPECT_EQ(info.rank, a.n);
  ASSERT_EQ(info.has_inertia, std::abs(a.type.mtype) == 2 || std::abs(a.type.mtype) == 4);
  if (!info.has_inertia) return;
  const int negative = ReferenceNegativeEigenvalues(a);
  EXPECT_EQ(info.inertia.negative, negative);
  EXPECT_EQ(info.inertia.positive, a.n - negative);
  EXPECT_EQ(info.inertia.zero, 0);
}

class EveryType : public testing::TestWithParam<Type> {
 protected:
  ~EveryType() override { ForceInstructionSetForTest(SupportedInstructionSets().back()); }
};

TEST_P(EveryType, TinyTilesForceDelaysAndTwoByTwoPivots) {
  const Type type = GetParam();
  const std::vector<InstructionSet> sets = SupportedInstructionSets();
  Offset delayed = 0;
  Offset two_by_two = 0;
  for (int seed = 0; seed < 36; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Random random(seed);
    ForceInstructionSetForTest(sets[seed % sets.size()]);
    const Dense a = WellConditioned(type, 1 + seed * 2, 2 + seed % 5, random);
    const Engine engine(1 + seed % 2);
    const auto factor = engine.Factorize(
        a, Unhelpful(1 + random() % 9),
        {.threshold = seed % 4 == 0 ? 0.5 : 0.1,
         .tile_kernels = seed % 5 == 0 ? TileKernels::kOpenBlas : TileKernels::kNative});
    ExpectInertia(*factor, a);
    ExpectSolves(engine, *factor, a, kOperations[random() % 3], 1, random);
    ExpectSolves(engine, *factor, a, kOperations[random() % 3], 2 + random() % 8, random);
    delayed += factor->info().delayed_pivots;
    two_by_two += factor->info().two_by_two_pivots;
  }
  EXPECT_EQ(delayed > 0, !type.definite());
  EXPECT_EQ(two_by_two > 0, !type.definite() && type.symmetry() != Symmetry::kGeneral);
}

TEST_P(EveryType, LargeFrontsOnEveryInstructionSet) {
  int seed = 100;
  for (const InstructionSet set : SupportedInstructionSets()) {
    SCOPED_TRACE(testing::Message() << "seed " << ++seed);
    Random random(seed);
    ForceInstructionSetForTest(set);
    const Dense a = WellConditioned(GetParam(), 190 + random() % 40, 12, random);
    const Engine engine(2);
    for (const Index tile_size : {0, 53}) {
      const auto factor = engine.Factorize(
          a, {.tile_size = tile_size}, {.threshold = 0.1, .tile_kernels = TileKernels::kNative});
      EXPECT_EQ(factor->info().rank, a.n);
      ExpectSolves(engine, *factor, a, kOperations[seed % 3], tile_size == 0 ? 1 : 35, random);
    }
  }
}

TEST_P(EveryType, EveryOrderingWithItsMatching) {
  Random random(7);
  const Dense a = WellConditioned(GetParam(), 90, 4, random);
  std::vector<Index> given(a.n);
  std::iota(given.begin(), given.end(), 0);
  std::ranges::shuffle(given, random);
  const Engine engine;
  for (const AnalysisOptions& options :
       {AnalysisOptions{}, AnalysisOptions{.ordering = OrderingMethod::kAmd, .nemin = 16},
        AnalysisOptions{.ordering = OrderingMethod::kMetis, .tile_size = 8},
        AnalysisOptions{.ordering = OrderingMethod::kGiven, .given_order = given}}) {
    const auto factor = engine.Factorize(a, options, {.threshold = 0.1});
    ExpectInertia(*factor, a);
    for (const Operation operation : kOperations) {
      ExpectSolves(engine, *factor, a, operation, 3, random);
    }
  }
}

TEST_P(EveryType, SameBitsAtAnyThreadCount) {
  Random random(11);
  const Dense a = RandomMatrix(GetParam(), 420, 8, 0.2, random);
  const Values one = RandomValues(a.type, a.n, random);
  const Values many = RandomValues(a.type, a.n * size_t{5}, random);
  std::vector<Values> first;
  for (const int threads : {1, 2, 5}) {
    const Engine engine(threads);
    const auto factor = engine.Factorize(a, {.tile_size = 16});
    const std::vector<Values> x = {engine.Solve(*factor, one, {.check = false}).x,
                                   engine.Solve(*factor, many).x};
    if (threads == 1) first = x;
    EXPECT_TRUE(x == first) << threads << " threads";
  }
}

TEST_P(EveryType, StaticPivotingDelaysNothingAndStillSolves) {
  const Type type = GetParam();
  Offset perturbed = 0;
  for (int seed = 0; seed < 8; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Random random(seed);
    const Dense a = WellConditioned(type, 60, 3, random);
    const Engine engine;
    const auto factor = engine.Factorize(a, Unhelpful(4), {.pivoting = Pivoting::kStatic});
    EXPECT_EQ(factor->info().delayed_pivots, 0);
    perturbed += factor->info().perturbed_pivots;
    ExpectInertia(*factor, a);
    const Values b = RandomValues(type, a.n, random);
    const Answer answer = engine.Solve(*factor, b);
    EXPECT_EQ(answer.info.verdict, Verdict::kSolved);
    EXPECT_LE(ComponentwiseError(a, answer.x, b), 1.1 * type.tolerance());
  }
  EXPECT_EQ(perturbed > 0, !type.definite());
}

TEST_P(EveryType, ImagesGiveTheSameBits) {
  Random random(3);
  const Dense a = WellConditioned(GetParam(), 70, 3, random);
  const Engine engine;
  const auto factor = engine.Factorize(a, {.tile_size = GetParam().mtype > 10 ? 0 : 6});
  const auto matrix = engine.Load(a);
  const auto analysis =
      Must(LoadAnalysis(SaveAnalysis(*factor->analysis()), matrix->pattern, engine.context));
  std::string image = SaveFactor(*factor);
  const auto load = [&](std::string_view bytes) {
    return LoadFactor(bytes, analysis, matrix, factor->panels(), engine.context);
  };
  const Values b = RandomValues(a.type, a.n, random);
  EXPECT_TRUE(engine.Solve(*Must(load(image)), b).x == engine.Solve(*factor, b).x);
  EXPECT_TRUE(absl::IsDataLoss(load(image.substr(0, image.size() - 1)).status()));
  image[0] ^= 0x40;
  EXPECT_TRUE(absl::IsUnimplemented(load(image).status()));
}

using GeneralType = EveryType;

// Sparse and reducible, so that it takes the scalar path.
TEST_P(GeneralType, NewValuesKeepThePivotsOnlyWhileTheyPass) {
  const Type type = GetParam();
  int reused = 0;
  int renewed = 0;
  for (int seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Random random(seed);
    const Dense first = WellConditioned(type, 20 + 9 * seed, 3, random);
    const Engine engine(2);
    const auto analysis = engine.Analyze(first);
    for (int step = 0; step < 4; ++step) {
      Dense a = first;
      for (int i = 0; step > 0 && i < a.n; ++i) {
        a.Set(i, i, a(i, i) * (step == 3 && i % 7 == 0 ? 0.004 : 1 + 0.01 * step));
      }
      if (ReferenceCondition(a) > 1e5) continue;
      const auto factor =
          Must(Factorize(analysis, engine.Load(a), {.threshold = 0.1}, engine.context));
      EXPECT_FALSE(step == 0 && factor->info().pivots_reused);
      EXPECT_EQ(factor->info().rank, a.n);
      if (step > 0) ++(factor->info().pivots_reused ? reused : renewed);
      ExpectSolves(engine, *factor, a, kOperations[random() % 3], step % 2 == 0 ? 1 : 19, random);
    }
  }
  EXPECT_GT(reused, 10);
  EXPECT_GT(renewed, 0);
}

TEST_P(EveryType, EmptyMatrix) {
  const Engine engine;
  const auto factor = engine.Factorize(Dense(GetParam(), 0));
  EXPECT_EQ(factor->info().rank, 0);
  EXPECT_EQ(engine.Solve(*factor, {}).info.verdict, Verdict::kSolved);
}

INSTANTIATE_TEST_SUITE_P(Factor, EveryType, testing::ValuesIn(AllTypes()),
                         [](const auto& info) { return info.param.Name(); });

INSTANTIATE_TEST_SUITE_P(Factor, GeneralType,
                         testing::Values(Type{11, false}, Type{11, true}, Type{13, false},
                                         Type{13, true}, Type{1, false}, Type{3, false}),
                         [](const auto& info) { return info.param.Name(); });

TEST(Factor, UnstablePivotsEscalateUntilTheAnswerIsRight) {
  int krylov = 0;
  int refactored = 0;
  for (int seed = 0; seed < 20; ++seed) {
    Random random(seed);
    Dense a = WellConditioned({seed % 2 == 0 ? 11 : -2}, 50, 4, random);
    for (int i = 0; i < a.n; ++i) {
      if (std::abs(a(i, i)) < 1e-3) a.Set(i, i, std::pow(10.0, -13 - seed % 6));
    }
    const Engine engine;
    const auto factor = engine.Factorize(a, Unhelpful(1), {.threshold = 0});
    const Values b = RandomValues(a.type, a.n, random);
    const Answer answer = engine.Solve(*factor, b);
    EXPECT_EQ(answer.info.verdict, Verdict::kSolved) << "seed " << seed;
    EXPECT_LE(ComponentwiseError(a, answer.x, b), 1.1e-14) << "seed " << seed;
    EXPECT_TRUE(engine.Solve(*factor, b).x == answer.x);
    krylov += answer.info.krylov_steps > 0 && !answer.info.refactored ? 1 : 0;
    refactored += answer.info.refactored ? 1 : 0;
  }
  EXPECT_GT(krylov, 0);
  EXPECT_GT(refactored, 0);
}

TEST(Factor, ExactZerosOfTheSolutionPassTheCheck) {
  for (int seed = 0; seed < 20; ++seed) {
    Random random(seed);
    const Dense a = WellConditioned({11}, 80, 2.5, random);
    Values b(a.n);
    b[random() % a.n] = 1;
    const Engine engine;
    const Answer answer = engine.Solve(*engine.Factorize(a, Unhelpful(0)), b);
    EXPECT_EQ(answer.info.verdict, Verdict::kSolved) << "seed " << seed;
    EXPECT_LE(ComponentwiseError(a, answer.x, b), 1.1e-14) << "seed " << seed;
  }
}

TEST(Factor, AnAnalysisIsRedoneOnlyForValuesThatItDoesNotSuit) {
  // The first values put the large entries on the diagonal, the second on a cyclic shift.
  const int side = 40;
  Dense first = Laplacian({11}, side, true);
  const int n = first.n;
  for (int i = 0; i < n; ++i) first(i, (i + n / 2) % n) = 1e-3;
  Dense similar = first;
  Dense shifted = first;
  for (int i = 0; i < n; ++i) {
    similar(i, i) = 5;
    shifted(i, (i + n / 2) % n) = 1e6;
  }
  const Engine engine;
  const auto analysis = engine.Analyze(first);
  EXPECT_FALSE(
      Must(Factorize(analysis, engine.Load(similar), {}, engine.context))->info().reanalyzed);
  const auto factor = Must(Factorize(analysis, engine.Load(shifted), {}, engine.context));
  EXPECT_EQ(factor->info().reanalyzed, factor->analysis() != analysis);
  EXPECT_LE(factor->info().flops, 3 * engine.Factorize(first)->info().flops + 8e7);

  const auto blind = Must(Analyze(analysis->pattern, nullptr, {}, engine.context));
  EXPECT_FALSE(Must(Factorize(blind, engine.Load(first), {}, engine.context))->info().reanalyzed);
  EXPECT_TRUE(Must(Factorize(blind, engine.Load(shifted), {}, engine.context))->info().reanalyzed);
}

TEST(Factor, RefusesBadOptionsAndRightHandSides) {
  const Engine engine;
  const Dense a = Laplacian({-2}, 3, true);
  for (const FactorOptions& options :
       {FactorOptions{.threshold = 2}, FactorOptions{.threshold = NAN}, FactorOptions{.small = -1},
        FactorOptions{.perturbation = INFINITY}}) {
    EXPECT_TRUE(absl::IsInvalidArgument(engine.TryFactor(a, {}, options).status()));
  }
  Values b(18, 1.0);
  b[13] = NAN;
  EXPECT_EQ(engine.TrySolve(*engine.Factorize(a), b).status().message(),
            "the right-hand side is not finite in row 4 of column 1");
}

TEST(Factor, IgnoresAndKeepsTheCallersRoundingMode) {
  Random random(5);
  const Dense a = WellConditioned({-2}, 40, 4, random);
  const Values b = RandomValues(a.type, a.n, random);
  const Engine engine;
  const auto analysis = engine.Analyze(a);
  const auto matrix = engine.Load(a);
  const auto solve = [&] {
    return engine.Solve(*Must(Factorize(analysis, matrix, {}, engine.context)), b).x;
  };
  const Values nearest = solve();
  std::fesetround(FE_UPWARD);
  const Values upward = solve();
  const volatile double third = 1.0 / b.size() / 3;
  std::fesetround(FE_TONEAREST);
  EXPECT_TRUE(upward == nearest);
  EXPECT_GE(third, 1.0 / b.size() / 3);
}

// Fails each allocation in turn, and then cancels at each poll in turn.
TEST(Factor, EveryFailureIsReportedAndLeaksNothing) {
  Random random(9);
  for (const int mtype : {2, -2, 11}) {
    const Dense a = WellConditioned({mtype}, 30, 4, random);
    const Values b = RandomValues(a.type, a.n, random);
    Engine engine(2);
    const auto analysis = engine.Analyze(a, Unhelpful(4));
    const auto matrix = engine.Load(a);
    const Offset idle = engine.memory.used();
    const auto run = [&]() -> absl::StatusOr<Answer> {
      const auto factor =
          Factorize(analysis, matrix, {.positive_definite = mtype == 2}, engine.context);
      return factor.ok() ? engine.TrySolve(**factor, b) : factor.status();
    };
    const Values expected = Must(run()).x;
    for (int step = 0;; ++step) {
      DeviceReport report;
      engine.context.device_report = &report;
      engine.memory.FailAfter(step);
      const absl::StatusOr<Answer> answer = run();
      engine.context.device_report = nullptr;
      ASSERT_EQ(engine.memory.used(), idle) << "allocation " << step;
      if (!answer.ok()) {
        ASSERT_TRUE(absl::IsResourceExhausted(answer.status()));
      } else if (report.fallback.empty()) {
        ASSERT_TRUE(answer->x == expected);
      } else {
        ASSERT_LE(ComponentwiseError(a, answer->x, b), 1.1e-14);
      }
      if (engine.memory.failure_pending()) break;
    }
    engine.memory.FailAfter(-1);
    for (int step = 0;; ++step) {
      std::atomic<int> polls = 0;
      engine.context.interrupt = [&] {
        return polls++ >= step ? absl::CancelledError() : absl::OkStatus();
      };
      const absl::StatusOr<Answer> answer = run();
      ASSERT_EQ(engine.memory.used(), idle) << "poll " << step;
      ASSERT_TRUE(answer.ok() ? answer->x == expected : absl::IsCancelled(answer.status()));
      if (answer.ok()) break;
    }
  }
}

TEST(Forecast, CountsAreExactAndMemoryIsABound) {
  for (const int mtype : {2, 11}) {
    Engine engine;
    Dense full({mtype}, 300);
    for (int j = 0; j < full.n; ++j) {
      for (int i = 0; i < full.n; ++i) full(i, j) = i == j ? 400 : 1;
    }
    EXPECT_EQ(ForecastFactor(*engine.Analyze(full), ScalarType::kDouble, 1).entries,
              mtype == 2 ? 300 * 301 / 2 : 300 * 300);

    const Dense a = Laplacian({mtype}, 45, true);
    const auto analysis = engine.Analyze(a, {.tile_size = 24});
    const auto matrix = engine.Load(a);
    MemoryPool memory;
    engine.context.memory = &memory;
    engine.context.devices = nullptr;  // The forecast is the CPU's.
    const auto factor =
        Must(Factorize(analysis, matrix, {.positive_definite = mtype == 2}, engine.context));
    const MemoryForecast forecast = ForecastFactor(*analysis, ScalarType::kDouble, 1).memory;
    EXPECT_LE(factor->info().factor_bytes, forecast.factor_bytes);
    EXPECT_GT(factor->info().factor_bytes, forecast.factor_bytes / 2);
    EXPECT_LE(memory.peak(), forecast.in_core_bytes);
  }
}

}  // namespace
}  // namespace factord::engine::test
