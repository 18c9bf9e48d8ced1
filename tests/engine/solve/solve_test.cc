// Sparse and split solves, the controls of refinement, and error bounds, against dense LAPACK.

#include <gmock/gmock.h>

#include <algorithm>
#include <numeric>

#include "client/files/read.h"
#include "engine/factor/condition.h"
#include "engine/factor/sparse_solve.h"
#include "tests/engine/solve/workbench.h"
#include "tests/files/test_files.h"

namespace factord::engine::test {
namespace {

using testing::HasSubstr;
using Indices = std::optional<std::vector<Index>>;

absl::StatusOr<Answer> TrySparse(const Engine& engine, const Factor& factor, const Indices& rows,
                                 const Indices& components, const Values& b, Index count,
                                 const SolveOptions& options = {}) {
  const Offset n = factor.matrix()->pattern->n;
  const Offset in = rows ? std::ssize(*rows) : n;
  const Offset out = components ? std::ssize(*components) : n;
  return VisitScalar(factor.matrix()->scalar, [&]<class T>(T) -> absl::StatusOr<Answer> {
    std::vector<T> narrow;
    for (const Complex value : b) {
      if constexpr (kIsComplex<T>) {
        narrow.emplace_back(value);
      } else {
        narrow.push_back(value.real());
      }
    }
    std::vector<T> x(out * count);
    const auto info =
        SolveSparse(factor, {rows, components}, {narrow.data(), in, x.data(), out, count}, options,
                    engine.context);
    if (!info.ok()) return info.status();
    return Answer{*info, Values(x.begin(), x.end())};
  });
}

Values Spread(const Values& b, const std::vector<Index>& rows, int n, int count) {
  Values dense(static_cast<size_t>(n) * count);
  for (size_t k = 0; k < b.size(); ++k) dense[k / rows.size() * n + rows[k % rows.size()]] += b[k];
  return dense;
}

Values Pick(const Values& x, const std::vector<Index>& components, int n) {
  Values picked;
  for (size_t first = 0; first < x.size(); first += n) {
    for (const Index i : components) picked.push_back(x[first + i]);
  }
  return picked;
}

double Largest(const Values& x) {
  return std::abs(*std::ranges::max_element(x, {}, [](Complex value) { return std::abs(value); }));
}

Values Identity(int n) {
  Values identity(static_cast<size_t>(n) * n);
  for (size_t k = 0; k < identity.size(); k += n + 1) identity[k] = 1;
  return identity;
}

double OneNorm(const Values& values, int n) {
  double norm = 0;
  for (auto column = values.begin(); column != values.end(); column += n) {
    const auto add = [](double sum, Complex value) { return sum + std::abs(value); };
    norm = std::max(norm, std::accumulate(column, column + n, 0.0, add));
  }
  return norm;
}

// LAPACK's solution, refined with residuals in long double until it is right to the last digits.
Values ExactSolve(const Dense& a, const Values& b) {
  using Long = std::complex<long double>;
  Values x = ReferenceSolve(a, b);
  for (int step = 0; step < 2; ++step) {
    std::vector<Long> sums(b.begin(), b.end());
    for (size_t k = 0; k < x.size(); ++k) {
      for (int i = 0, j = k % a.n; i < a.n; ++i) {
        if (a(i, j) != 0.0) sums[k - j + i] -= Long(a(i, j)) * Long(x[k]);
      }
    }
    const Values correction = ReferenceSolve(a, Values(sums.begin(), sums.end()));
    for (size_t k = 0; k < x.size(); ++k) x[k] += correction[k];
  }
  return x;
}

class Solves : public testing::TestWithParam<Type> {};

TEST_P(Solves, SparseSidesGiveTheComponentsOfAWholeSolve) {
  Offset delayed = 0;
  int pruned = 0;
  for (int seed = 0; seed < 12; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Trial trial(GetParam(), seed);
    const int n = trial.a.n;
    const auto factor = trial.Factorize();
    delayed += factor->info().delayed_pivots;
    const auto any = [&] { return static_cast<Index>(trial.random() % n); };
    const Index first = any();
    const std::vector<Index> rows = {first, (first + 1 + any() % (n - 1)) % n};
    const std::vector<Index> components = {any(), first, any(), first};
    const int count = seed == 5 ? 70 : 1 + seed % 3;
    const Values b = RandomValues(trial.a.type, rows.size() * count, trial.random);
    const Values dense = Spread(b, rows, n, count);
    const Values reference = ReferenceSolve(trial.Operator(), dense);
    const double allowed = 200 * trial.condition * trial.a.type.epsilon() * Largest(reference);
    const SolveOptions options = {.operation = trial.operation};
    const auto solve = [&](const Indices& in, const Indices& out, const SolveOptions& how) {
      Answer answer = Must(TrySparse(trial.engine, trial.engine.Evicted(factor), in, out,
                                     in ? b : dense, count, how));
      const Values expected = out ? Pick(reference, *out, n) : reference;
      for (size_t k = 0; k < expected.size(); ++k)
        EXPECT_LT(std::abs(answer.x[k] - expected[k]), allowed);
      return answer;
    };

    const Answer both = solve(rows, components, options);
    pruned += both.info.pruned && both.info.verdict == Verdict::kUnchecked;
    solve({}, components, options);
    Answer all = solve(rows, {}, options);
    // The check does not look into rows that are all but underflow.
    for (Complex& value : all.x) value = std::abs(value) < 1e-35 ? 0 : value;
    EXPECT_EQ(all.info.verdict, Verdict::kSolved);
    EXPECT_LE(ComponentwiseError(trial.Operator(), all.x, dense), 1.1 * trial.a.type.tolerance());
    const Answer bounded = solve(rows, components, {.operation = trial.operation, .bounds = true});
    EXPECT_EQ(bounded.info.verdict, Verdict::kSolved);
    EXPECT_EQ(std::ssize(bounded.info.bounds), count);
  }
  EXPECT_EQ(delayed > 0, !GetParam().definite());
  EXPECT_GE(pruned, 9);
}

TEST_P(Solves, PrunedSweepsGiveTheBitsOfFullOnes) {
  for (const int seed : {1, 4, 6, 9, 10}) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Trial trial(GetParam(), seed);
    const auto factor = trial.Factorize();
    // Pruned sweeps run on the CPU, whose bits are not a device's.
    trial.engine.context.devices = nullptr;
    const SolveOptions raw = {.operation = trial.operation, .check = false};
    for (Index row = 0; row < trial.a.n; row += 3) {
      const std::vector<Index> rows = {row};
      const std::vector<Index> components = {row, (7 * row + 1) % trial.a.n};
      const Answer whole = trial.engine.Solve(*factor, Spread({1}, rows, trial.a.n, 1), raw);
      const Answer some = Must(TrySparse(trial.engine, *factor, rows, components, {1}, 1, raw));
      EXPECT_TRUE(some.info.pruned);
      for (size_t k = 0; k < components.size(); ++k) {
        // The two flush subnormal numbers at different scales.
        EXPECT_LE(std::abs(some.x[k] - whole.x[components[k]]), 1e-30);
      }
    }
  }
}

TEST_P(Solves, PartsComposeToAWholeSolve) {
  for (int seed = 0; seed < 9; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Trial trial(GetParam(), seed);
    trial.Unbalance(8);
    const bool rounds = seed % 4 == 1;
    if (rounds) trial.options.scaling = Scaling::kRuiz;
    const auto factor = trial.Factorize();
    const auto part = [&](SolvePart which, const Values& b) {
      const Answer answer = trial.engine.Solve(trial.engine.Evicted(factor), b,
                                               {.operation = trial.operation, .part = which});
      EXPECT_EQ(answer.info.verdict, Verdict::kUnchecked);
      return answer.x;
    };
    const Values b = trial.RandomColumns(1 + seed % 2 * 4);
    const Values y = part(SolvePart::kForward, b);
    const Values x = part(SolvePart::kBackward, part(SolvePart::kDiagonal, y));
    EXPECT_LT(NormwiseError(trial.Operator(), x, b), 2000 * trial.a.type.epsilon());
    EXPECT_LE(RelativeDistance(part(SolvePart::kDiagonalBackward, y), x),
              rounds ? 100 * trial.condition * trial.a.type.epsilon() : 0);
  }
}

// With its rows in the order of the pivots and its columns in that of their rows, inv(L) is a
// triangle: a row has a one where no earlier row has an entry.
TEST_P(Solves, TheForwardPartIsAUnitTriangleInTheCallersScale) {
  Trial trial(GetParam(), 4);
  trial.Unbalance(8);
  const int n = trial.a.n;
  const auto factor = trial.Factorize();
  const Values inverse = trial.engine.Solve(*factor, Identity(n), {.part = SolvePart::kForward}).x;
  if (trial.a.type.definite()) {
    const Values reference = ReferenceSolve(trial.a, Identity(n));
    for (int j = 0; j < n; ++j) {
      double squares = 0;
      for (int i = 0; i < n; ++i) squares += std::norm(inverse[i + j * n]);
      EXPECT_NEAR(squares / reference[j + j * n].real(), 1, 1000 * trial.a.type.epsilon());
    }
    return;
  }
  std::vector<bool> eliminated(n);
  for (int pass = 0; pass < n; ++pass) {
    for (int i = 0; i < n; ++i) {
      std::vector<int> fresh;
      for (int j = 0; j < n; ++j) {
        if (!eliminated[j] && inverse[i + j * n] != 0.0) fresh.push_back(j);
      }
      if (fresh.size() != 1) continue;
      EXPECT_EQ(inverse[i + fresh[0] * n], 1.0);
      eliminated[fresh[0]] = true;
    }
  }
  EXPECT_EQ(std::ranges::count(eliminated, true), n);
}

TEST_P(Solves, ConditionAndBoundsAgreeWithLapack) {
  for (int seed = 0; seed < 9; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Trial trial(GetParam(), seed);
    trial.Unbalance(seed % 2 == 0 ? 1 : 30);
    const Dense op = trial.Operator();
    const auto factor = trial.Factorize();
    const Condition condition = Must(
        EstimateCondition(trial.engine.Evicted(factor), trial.operation, trial.engine.context));
    const double inverse_norm = OneNorm(ReferenceSolve(op, Identity(op.n)), op.n);
    EXPECT_NEAR(condition.norm / OneNorm(op.values, op.n), 1, 1e-12);
    EXPECT_GT(condition.inverse_norm, inverse_norm / 4);
    EXPECT_LT(condition.inverse_norm, inverse_norm * 1.05);
    EXPECT_NEAR(condition.reciprocal * condition.norm * condition.inverse_norm, 1, 1e-12);

    const int count = seed == 1 ? 19 : 1 + seed % 3;
    const Values b = trial.RandomColumns(count);
    const Values exact = ExactSolve(op, b);
    const Answer answer = trial.engine.Solve(trial.engine.Evicted(factor), b,
                                             {.operation = trial.operation, .bounds = true});
    ASSERT_EQ(std::ssize(answer.info.bounds), count);
    for (int k = 0; k < count; ++k) {
      const auto column = [&](const Values& all) {
        return Values(all.begin() + Offset{k} * op.n, all.begin() + Offset{k + 1} * op.n);
      };
      const ErrorBounds bounds = answer.info.bounds[k];
      EXPECT_NEAR(bounds.backward / ComponentwiseError(op, column(answer.x), column(b)), 1, 0.02);
      EXPECT_GE(bounds.forward, RelativeDistance(column(exact), column(answer.x)));
      EXPECT_LT(bounds.forward, 2 * op.type.tolerance() / condition.reciprocal * 10);
    }
  }
}

TEST_P(Solves, ExtendedResidualsMakeTheSolutionItselfAccurate) {
  for (int seed = 0; seed < 6; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Trial trial(GetParam(), seed, 1e3);
    const Values b = trial.RandomColumns(1 + seed % 3);
    const Answer answer =
        trial.engine.Solve(trial.engine.Evicted(trial.Factorize()), b,
                           {.operation = trial.operation, .extended_residual = true});
    EXPECT_EQ(answer.info.verdict, Verdict::kSolved);
    EXPECT_LE(RelativeDistance(answer.x, ExactSolve(trial.Operator(), b)),
              1.5 * trial.a.type.epsilon());
  }
}

INSTANTIATE_TEST_SUITE_P(Types, Solves, testing::ValuesIn(AllTypes()), TypeName);

// The Hilbert matrix of order 9 times the least common multiple of 1 to 17 has whole entries, so
// A * 1 is exact. Its condition is 5e11.
TEST(Refinement, ExtendedResidualsSolveAHilbertMatrixExactly) {
  Dense a({.mtype = 2}, 9);
  for (int k = 0; k < 81; ++k) a(k / 9, k % 9) = 12252240.0 / (1 + k % 9 + (k - k % 9) / 9.0);
  const Values ones(9, 1);
  const Engine engine;
  const auto factor = engine.Factorize(a);
  const Answer plain = engine.Solve(*factor, a.Times(ones), {.bounds = true});
  EXPECT_GT(RelativeDistance(plain.x, ones), 1e-9);
  EXPECT_GT(plain.info.bounds[0].forward, RelativeDistance(plain.x, ones));
  EXPECT_LE(
      RelativeDistance(engine.Solve(*factor, a.Times(ones), {.extended_residual = true}).x, ones),
      3e-16);
}

// Perturbed pivots leave a factor that needs several steps.
class PoorFactor : public testing::TestWithParam<int> {
 protected:
  PoorFactor() : trial_({.mtype = -2}, 6) {
    trial_.options = {.pivoting = Pivoting::kStatic, .perturbation = 1e-4};
    factor_ = trial_.Factorize();
    b_ = trial_.RandomColumns(GetParam());
  }

  Answer Solve(const SolveOptions& options) const {
    Answer answer = trial_.engine.Solve(*factor_, b_, options);
    const double error = ComponentwiseError(trial_.a, answer.x, b_);
    EXPECT_NEAR(answer.info.backward_error, error, 1e-15 + 1e-6 * error);
    return answer;
  }

  Trial trial_;
  std::shared_ptr<const Factor> factor_;
  Values b_;
};

TEST_P(PoorFactor, StepsStopAtTheLimit) {
  ASSERT_GT(Solve({}).info.refinement_steps, 2);
  for (const int limit : {0, 1, 2}) {
    const Answer answer = Solve({.step_limit = limit, .escalate = false, .bounds = true});
    EXPECT_EQ(answer.info.refinement_steps, limit);
    EXPECT_EQ(answer.info.krylov_steps, 0);
    EXPECT_EQ(answer.info.verdict, Verdict::kInaccurate);
    EXPECT_GE(std::ranges::max(answer.info.bounds, {}, &ErrorBounds::forward).forward,
              RelativeDistance(ExactSolve(trial_.a, b_), answer.x));
  }
  const Answer escalated = Solve({.step_limit = 0});
  EXPECT_EQ(escalated.info.verdict, Verdict::kSolved);
  EXPECT_EQ(escalated.info.refinement_steps, 0);
  EXPECT_GT(escalated.info.krylov_steps, 0);
}

TEST_P(PoorFactor, TheToleranceDecidesTheVerdict) {
  const Answer loose = Solve({.tolerance = 1e-6});
  EXPECT_EQ(loose.info.verdict, Verdict::kSolved);
  EXPECT_LE(loose.info.backward_error, 1e-6);
  EXPECT_LT(loose.info.refinement_steps, Solve({}).info.refinement_steps);
  const Answer unreachable = Solve({.tolerance = 1e-30});
  EXPECT_EQ(unreachable.info.verdict, Verdict::kInaccurate);
  EXPECT_LT(unreachable.info.backward_error, 1e-15);
  EXPECT_FALSE(unreachable.info.refactored);
}

// Columns of zeros pass at once, so the others are refined on their own.
TEST_P(PoorFactor, AColumnsBitsDoNotDependOnWhichOthersAreRefined) {
  const int n = trial_.a.n;
  const Values all = trial_.RandomColumns(21);
  Values some(all.size());
  const int kept = 21 - 4 * GetParam();
  std::copy_n(&all[Offset{kept} * n], 2 * n, &some[Offset{kept} * n]);
  Values expected(all.size());
  std::copy_n(&trial_.engine.Solve(*factor_, all).x[Offset{kept} * n], 2 * n,
              &expected[Offset{kept} * n]);
  EXPECT_EQ(trial_.engine.Solve(*factor_, some).x, expected);
}

TEST_P(PoorFactor, IsNotTrustedWithAPrunedSolve) {
  const Indices rows = std::vector<Index>{3};
  const Values b(GetParam(), 1);
  const Answer answer = Must(TrySparse(trial_.engine, *factor_, rows, rows, b, GetParam()));
  EXPECT_EQ(answer.info.verdict, Verdict::kSolved);
  const Values reference = ReferenceSolve(trial_.a, Spread(b, *rows, trial_.a.n, GetParam()));
  EXPECT_LT(std::abs(answer.x[0] - reference[3]), 1e-10 * Largest(reference));
}

INSTANTIATE_TEST_SUITE_P(Columns, PoorFactor, testing::Values(1, 5));

TEST(SingularMatrix, HasNoConditionNoBoundAndNoPrunedAnswer) {
  const Dense a = Laplacian({.mtype = -2}, 6, false);
  const Engine engine;
  const auto factor = engine.Factorize(a);
  const Condition condition = Must(EstimateCondition(*factor, Operation::kPlain, engine.context));
  EXPECT_EQ(condition.norm, 8);
  EXPECT_EQ(condition.reciprocal, 0);
  const Indices rows = std::vector<Index>{0, 5};
  const Answer answer = Must(TrySparse(engine, *factor, rows, rows, {1, -1}, 1, {.bounds = true}));
  EXPECT_EQ(answer.info.verdict, Verdict::kSingular);
  EXPECT_TRUE(answer.info.consistent);
  EXPECT_EQ(answer.info.bounds[0].forward, HUGE_VAL);
  EXPECT_FALSE(Must(TrySparse(engine, *factor, rows, rows, {1, 1}, 1)).info.consistent);
}

TEST(SparseSides, MayBeEmptyOrRepeatARow) {
  const Dense a = Laplacian({.mtype = 2}, 5, true);
  const Engine engine;
  const auto factor = engine.Factorize(a);
  const std::vector<Index> none;
  const std::vector<Index> twice = {7, 7};
  EXPECT_EQ(Must(TrySparse(engine, *factor, none, twice, {}, 2)).x, Values(4));
  EXPECT_EQ(Must(TrySparse(engine, *factor, none, {}, {}, 1)).x, Values(a.n));
  EXPECT_TRUE(Must(TrySparse(engine, *factor, twice, none, {1, 2}, 1)).x.empty());
  const Values reference = ReferenceSolve(a, Spread({1, 2}, twice, a.n, 1));
  EXPECT_LT(RelativeDistance(Must(TrySparse(engine, *factor, twice, twice, {1, 2}, 1)).x,
                             Pick(reference, twice, a.n)),
            1e-14);
  EXPECT_LT(RelativeDistance(Must(TrySparse(engine, *factor, twice, {}, {1, 2}, 1)).x, reference),
            1e-14);
}

TEST(BadRequests, AreRefusedByName) {
  const Dense a = Laplacian({.mtype = 11}, 3, true);
  const Engine engine;
  const auto factor = engine.Factorize(a);
  const auto refusal = [&](const Indices& rows, const Indices& components, Complex value,
                           const SolveOptions& options = {}) {
    const absl::Status status =
        TrySparse(engine, *factor, rows, components, Values(a.n, value), 1, options).status();
    EXPECT_TRUE(absl::IsInvalidArgument(status));
    return std::string(status.message());
  };
  EXPECT_THAT(refusal({{0, 9}}, {}, 1), HasSubstr("entry 1 of the right-hand side's rows is 9"));
  EXPECT_THAT(refusal({}, {{2, -1}}, 1), HasSubstr("entry 1 of the components is -1"));
  EXPECT_THAT(refusal({{4, 2}}, {}, NAN), HasSubstr("not finite in row 4"));
  EXPECT_THAT(refusal({}, {}, 1, {.step_limit = -1}), HasSubstr("step limit"));
  EXPECT_THAT(refusal({}, {}, 1, {.tolerance = NAN}), HasSubstr("tolerance"));
  EXPECT_THAT(refusal({}, {}, 1, {.check = false, .bounds = true}), HasSubstr("check"));
  EXPECT_THAT(refusal({}, {}, 1, {.part = SolvePart::kForward, .extended_residual = true}),
              HasSubstr("whole solve"));
  EXPECT_EQ(engine.Solve(*factor, Values(a.n, 1)).info.verdict, Verdict::kSolved);
}

TEST(PublicMatrices, ConditionIsWithinAFactorOfTenAndBoundsHold) {
  const auto matrices = factord::test::PublicMatrices();
  if (matrices.empty()) GTEST_SKIP() << "FACTORD_SHARED_DIR has no matrices";
  const char* const asked = std::getenv("FACTORD_LARGEST_DENSE");
  const int largest = asked != nullptr ? std::atoi(asked) : 730;
  for (const auto& entry : matrices) {
    if (entry.n > largest || entry.kind != "regular") continue;
    SCOPED_TRACE(entry.name);
    Dense a({.mtype = entry.mtype}, entry.n);
    files::ForEachEntry(Must(files::ReadMatrix(entry.path)).matrix,
                        [&](int i, int j, Complex value) { a(i, j) = value; });
    const Engine engine;
    const auto factor = engine.Factorize(a);
    const Condition condition = Must(EstimateCondition(*factor, Operation::kPlain, engine.context));
    const double ratio = condition.inverse_norm / OneNorm(ReferenceSolve(a, Identity(a.n)), a.n);
    EXPECT_GT(ratio, 0.1);
    EXPECT_LT(ratio, 1.1);
    Random random(entry.n);
    const Values b = a.Times(RandomValues(a.type, a.n, random));
    const Answer answer = engine.Solve(*factor, b, {.bounds = true});
    EXPECT_GE(answer.info.bounds[0].forward, RelativeDistance(ExactSolve(a, b), answer.x));
    EXPECT_LT(answer.info.bounds[0].forward, 1e-13 / condition.reciprocal);
  }
}

}  // namespace
}  // namespace factord::engine::test
