// Schur complements and the solves of a partial factor, against dense LAPACK.

#include "engine/factor/schur.h"

#include <gmock/gmock.h>

#include <algorithm>
#include <numeric>

#include "engine/update/update.h"
#include "tests/engine/update/support.h"

namespace factord::engine::test {
namespace {

using testing::HasSubstr;

std::vector<Index> RandomSet(int n, int size, Random& random) {
  std::vector<Index> set(n);
  std::iota(set.begin(), set.end(), 0);
  std::ranges::shuffle(set, random);
  set.resize(size);
  return set;
}

// The leading block, with the identity in the place of the set.
Dense Leading(Dense a, const std::vector<Index>& set) {
  for (const Index k : set) {
    for (int i = 0; i < a.n; ++i) a(i, k) = a(k, i) = i == k ? 1 : 0;
  }
  return a;
}

Values Cleared(Values x, int n, const std::vector<Index>& set) {
  for (size_t first = 0; first < x.size(); first += n) {
    for (const Index k : set) x[first + k] = 0;
  }
  return x;
}

Values ReferenceSchur(const Dense& a, const std::vector<Index>& set) {
  Values columns;
  for (const Index j : set) {
    for (int i = 0; i < a.n; ++i) columns.push_back(a(i, j));
  }
  const Values solved = ReferenceSolve(Leading(a, set), Cleared(columns, a.n, set));
  Values s;
  for (size_t j = 0; j < set.size(); ++j) {
    for (const Index i : set) {
      s.push_back(a(i, set[j]));
      for (int k = 0; k < a.n; ++k) s.back() -= a(i, k) * solved[k + j * a.n];
    }
  }
  return s;
}

void ExpectSchur(const Engine& engine, const Factor& factor, const Dense& a,
                 const std::vector<Index>& set) {
  const Offset size = std::ssize(set);
  const ScalarType scalar = a.type.scalar();
  std::vector<std::byte> bytes(size * size * ScalarBytes(scalar));
  ASSERT_EQ(DenseSchur(factor, bytes.data(), size, engine.context), absl::OkStatus());
  const Values dense = FromBytes(scalar, bytes);
  EXPECT_LT(RelativeDistance(dense, ReferenceSchur(a, set)),
            100 * a.type.epsilon() * ReferenceCondition(Leading(a, set)));

  const auto sparse = Must(SparseSchur(factor, engine.context));
  const Pattern& pattern = *sparse->pattern;
  EXPECT_EQ(Must(SchurEntries(*factor.analysis(), engine.context)), pattern.entries());
  const Values values = FromBytes(
      scalar,
      {sparse->values.data(), sparse->values.data() + pattern.entries() * ScalarBytes(scalar)});
  Dense filled(a.type, static_cast<int>(size));
  for (Offset k = 0; k < pattern.entries(); ++k)
    filled.Set(pattern.row[k], pattern.ColumnOf(k), values[k]);
  EXPECT_EQ(filled.values, dense);
}

Values Step(const Engine& engine, const Factor& factor, SchurStep step, Operation operation,
            const Values& b) {
  const ScalarType scalar = factor.matrix()->scalar;
  const Index n = factor.matrix()->pattern->n;
  std::vector<std::byte> bytes = ToBytes(scalar, b);
  const RightHandSides sides = {bytes.data(), n, bytes.data(), n, static_cast<Index>(b.size() / n)};
  const SolveInfo info = Must(SolveSchurStep(factor, step, sides, {operation}, engine.context));
  EXPECT_EQ(info.verdict, Verdict::kSolved);
  EXPECT_FALSE(info.refactored);
  return FromBytes(scalar, bytes);
}

void ExpectSolves(const Engine& engine, const Factor& factor, const Dense& a,
                  const std::vector<Index>& set, Operation operation, const Values& b) {
  const Dense op = a.Apply(operation);
  const Dense leading = Leading(op, set);
  const Values x1 = Step(engine, factor, SchurStep::kLeading, operation, b);
  EXPECT_LE(ComponentwiseError(leading, x1, Cleared(b, a.n, set)), 1.1 * a.type.tolerance());

  Values x = b;
  for (const SchurStep step : {SchurStep::kReduce, SchurStep::kComplement, SchurStep::kExpand}) {
    x = Step(engine, factor, step, operation, x);
  }
  EXPECT_LT(RelativeDistance(x, ReferenceSolve(op, b)),
            100 * a.type.epsilon() * (ReferenceCondition(op) + ReferenceCondition(leading)));

  const Answer whole = engine.Solve(factor, b, {operation});
  EXPECT_EQ(whole.info.verdict, Verdict::kSolved);
  EXPECT_FALSE(whole.info.refactored);
  EXPECT_LE(ComponentwiseError(op, whole.x, b), 1.1 * a.type.tolerance());
}

class Complements : public testing::TestWithParam<Type> {};

TEST_P(Complements, MatchTheDenseOnesWithDelaysAndWithAMatching) {
  const Type type = GetParam();
  Offset delayed = 0;
  for (int seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Random random(seed);
    const int n = 2 + 5 * seed;
    const std::vector<Index> set =
        RandomSet(n, seed == 1 ? n : 1 + static_cast<int>(random() % (n / 2)), random);
    Dense a(type, n);
    do {
      a = RandomMatrix(type, n, 2 + seed % 4, 0.3, random);
    } while (
        !(ReferenceCondition(a) + ReferenceCondition(Leading(a, set)) < (type.single ? 3e3 : 1e5)));
    AnalysisOptions options = seed % 3 == 2 ? AnalysisOptions() : TinyTiles(1 + seed % 7);
    options.schur = set;
    const Engine engine(1 + seed % 2);
    const auto factor = engine.Factorize(a, options);
    delayed += factor->info().delayed_pivots;
    EXPECT_EQ(factor->info().rank, n - std::ssize(set));
    if (factor->info().has_inertia) {
      EXPECT_EQ(factor->info().inertia.negative, ReferenceNegativeEigenvalues(Leading(a, set)));
    }
    ExpectSchur(engine, *factor, a, set);
    ExpectSolves(engine, *factor, a, set, kOperations[seed % 3],
                 RandomValues(type, static_cast<size_t>(n) * (1 + seed % 2), random));
  }
  EXPECT_EQ(delayed > 0, !type.definite());
}

TEST_P(Complements, FollowUpdatesOutOfCore) {
  const Type type = GetParam();
  Random random(1);
  Dense a = RandomGrid(type, 12, 0.03, random);
  AnalysisOptions options = TinyTiles(8);
  options.schur = RandomSet(a.n, 20, random);
  Workbench engine(2, /*out_of_core=*/true);
  auto factor = engine.Factorize(a, options);
  const FactorOptions factor_options = factor->options();
  for (const Index k : {0, 0, options.schur[0]}) {
    engine.Evicted(factor);
    a.Set(k, k, a(k, k) * 1.25);
    factor = Must(Refactorize(std::move(factor), engine.Load(a), std::nullopt, factor_options, {},
                              engine.context));
    ExpectSchur(engine, *factor, a, options.schur);
  }
  EXPECT_LT(factor->info().refactored_share, 0.9);
}

INSTANTIATE_TEST_SUITE_P(Schur, Complements, testing::ValuesIn(AllTypes()), TypeName);

// Taking every third unknown of a chain couples only neighbours, by springs in series.
TEST(Schur, OfAChainIsTridiagonal) {
  Dense a({.mtype = 2}, 10);
  for (int k = 0; k < a.n; ++k) {
    a.Set(k, k, 2);
    if (k > 0) a.Set(k, k - 1, -1);
  }
  const Engine engine;
  const auto s = Must(SparseSchur(*engine.Factorize(a, {.schur = {0, 3, 6, 9}}), engine.context));
  EXPECT_THAT(s->pattern->row, testing::ElementsAre(0, 1, 1, 2, 2, 3, 3));
  const std::vector<double> thirds = {4, -1, 2, -1, 2, -1, 4};
  for (size_t k = 0; k < thirds.size(); ++k)
    EXPECT_NEAR(3 * s->Values<double>()[k], thirds[k], 1e-14);
}

TEST(Schur, ASingularLeadingBlockIsRefusedAndTheWholeSystemStillSolves) {
  Dense a({.mtype = -2}, 3);
  for (const auto& [i, j] : {std::pair(0, 0), {1, 0}, {1, 1}, {2, 1}}) a.Set(i, j, 1);
  const Engine engine;
  const auto factor = engine.Factorize(a, {.schur = {2}});
  EXPECT_EQ(factor->info().rank, 1);
  EXPECT_THAT(SparseSchur(*factor, engine.context).status().ToString(),
              HasSubstr("singular, with rank 1 of 2"));
  EXPECT_LT(RelativeDistance(engine.Solve(*factor, {3, 6, 2}).x, {1, 2, 3}), 1e-15);
}

TEST(Schur, AComplementThatOverflowsIsRefusedAndTheWholeSystemStillSolves) {
  Dense a({.mtype = -2}, 2);
  a.Set(0, 0, 1e298);
  a.Set(1, 0, 1e304);
  a.Set(1, 1, 1e298);
  const Engine engine;
  const auto factor = engine.Factorize(a, {.schur = {1}});
  double s = 0;
  for (const absl::Status& status : {SparseSchur(*factor, engine.context).status(),
                                     DenseSchur(*factor, &s, 1, engine.context)}) {
    EXPECT_THAT(status.ToString(), HasSubstr("overflows in the column of unknown 1"));
  }
  EXPECT_LT(RelativeDistance(engine.Solve(*factor, {2.000001e304, 1.000002e304}).x, {1, 2}), 1e-15);
}

TEST(Schur, ASingularComplementMakesTheWholeSystemSingular) {
  const Dense a = Laplacian({.mtype = -2}, 6, false);
  const Engine engine;
  Values b(a.n);
  b[0] = 1;
  for (const std::vector<Index>& set : {std::vector<Index>{7}, {7, 8, 30}}) {
    EXPECT_EQ(engine.Solve(*engine.Factorize(a, {.schur = set}), b).info.verdict,
              Verdict::kSingular);
  }
}

TEST(Schur, BadSetsAreRefusedByName) {
  const Engine engine;
  const auto matrix = engine.Load(Laplacian({.mtype = 2}, 2, true));
  const auto error = [&](const AnalysisOptions& options) {
    return Analyze(matrix->pattern, nullptr, options, engine.context).status().ToString();
  };
  EXPECT_THAT(error({.schur = {1, 4}}), HasSubstr("entry 1 of the Schur set is 4, out of"));
  EXPECT_THAT(error({.schur = {2, 1, 2}}),
              HasSubstr("entries 0 and 2 of the Schur set are both 2"));
  EXPECT_THAT(error({.changing = {-1}}), HasSubstr("entry 0 of the changing unknowns is -1"));
  EXPECT_THAT(error({.trailing_dense = 5}), HasSubstr("must be from 0 to 4"));
  const auto whole = engine.Factorize(Laplacian({.mtype = 2}, 2, true));
  EXPECT_THAT(SparseSchur(*whole, engine.context).status().ToString(), HasSubstr("no Schur set"));
}

TEST(TrailingColumns, GoLast) {
  Random random(2);
  const Dense a = RandomGrid({.mtype = 11}, 7, 0, random);
  const Engine engine;
  const auto factor = engine.Factorize(a, {.trailing_dense = 3});
  const std::vector<Index>& order = factor->analysis()->tree.column_order;
  EXPECT_THAT(std::vector(order.end() - 3, order.end()), testing::UnorderedElementsAre(46, 47, 48));
  const Values b = RandomValues(a.type, a.n, random);
  EXPECT_LT(ComponentwiseError(a, engine.Solve(*factor, b).x, b), 1e-14);
}

}  // namespace
}  // namespace factord::engine::test
