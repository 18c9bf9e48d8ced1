// Inputs that users of other solvers have tripped over.
#include <numeric>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;
using Integers = std::vector<int>;

FACTORD_API_SUITE(Cases);

TEST_P(Cases, TinyDiagonal) {
  Sparse<> a{.n = 200};
  for (int i = 0; i < a.n; ++i) {
    a.Add(i, i, 1e-9);
    if (i == 0) continue;
    a.Add(i, i - 1, 1);
    a.Add(i - 1, i, 1);
  }
  EXPECT_LT(DistanceFrom(Solved(Factored(client(), a, kGeneral), a.TimesOnes()), 1), 1e-10);
}

TEST_P(Cases, BadlyScaledByRowsAndByColumns) {
  const Sparse<> a = Dense({{1e-8, 1, 0}, {0, 1, 1e8}, {1, 0, 1}});
  const Vector b = a.TimesOnes();
  Vector x = Solved(Factored(client(), a, kGeneral), b);
  ASSERT_EQ(x.size(), 3);
  EXPECT_LT(BackwardError(a, b.data(), x.data()), 1e-14);

  const Handle transposed = Factored(client(), {a.n, a.columns, a.rows, a.values}, kGeneral);
  x.assign(3, 0);
  ASSERT_TRUE(Ok(transposed.Solve(b, x, {.operation = Operation::kTranspose})));
  EXPECT_LT(BackwardError(a, b.data(), x.data()), 1e-14);
}

TEST_P(Cases, CyclicShift) {
  Sparse<> a{.n = 100};
  for (int i = 0; i < a.n; ++i) a.Add(i, (i + 1) % a.n, 1);
  Vector b(100);
  std::iota(b.begin(), b.end(), 1);
  Vector expected(100);
  std::iota(expected.begin(), expected.end(), 0);
  expected[0] = 100;
  EXPECT_EQ(Solved(Factored(client(), a, kGeneral), b), expected);
}

TEST_P(Cases, SingularIsFlaggedWhetherConsistentOrNot) {
  const Sparse<> a = Dense({{1, -1, 0}, {-1, 2, -1}, {0, -1, 1}});
  Handle handle = Analyzed(client(), a, kSymmetric);
  const auto factored = handle.Factor(a.values);
  EXPECT_TRUE(Is(factored, kSingular, "rank 2 of 3"));
  EXPECT_EQ(factored->rank, 2);
  EXPECT_EQ(factored->inertia, (Inertia{2, 0, 1}));
  EXPECT_TRUE(Is(handle.Describe(), kSingular));

  Vector x(3);
  auto solved = handle.Solve(Vector{1, 0, 0}, x);
  EXPECT_TRUE(Is(solved, kSingular, "no solution"));
  EXPECT_FALSE(solved->consistent);

  solved = handle.Solve(Vector{1, 0, -1}, x);
  EXPECT_TRUE(Is(solved, kSingular));
  EXPECT_EQ(solved->verdict, Verdict::kSingular);
  EXPECT_TRUE(solved->consistent);
  EXPECT_LT(Distance(x, {x[1] + 1, x[1], x[1] - 1}), 1e-14);
  EXPECT_TRUE(Is(handle.Solve(Vector{1, 0, -1}, x, {.check = false}), kSingular));
}

TEST_P(Cases, InertiaOfABadlyScaledMatrix) {
  const Sparse<> a = Dense({{1e10, 0, 1}, {0, 1e-10, 0}, {1, 0, 0}});
  EXPECT_EQ(Must(Analyzed(client(), a, kSymmetric).Factor(a.values)).inertia, (Inertia{2, 1, 0}));
}

TEST_P(Cases, RegularAfterSingular) {
  const Sparse<> a = Dense({{2, 4}, {1, 2}});
  Handle handle = Analyzed(client(), a, kGeneral);
  EXPECT_TRUE(Is(handle.Factor(a.values), kSingular));
  EXPECT_TRUE(Ok(handle.Factor(Vector{3, 4, 1, 3})));
  EXPECT_LT(DistanceFrom(Solved(handle, {7, 4}), 1), 1e-14);
}

TEST_P(Cases, EmptyRowIsNamedInEachCallersNumbering) {
  const Vector values = {5, 7};
  for (const int base : {1, 0}) {
    const Integers row_start = {base, base + 1, base + 1, base + 2};
    const Integers columns = {base, base + 2};
    Handle handle = Must(client().Open(kGeneral));
    ASSERT_TRUE(Ok(handle.Analyze(Pattern::Csr(row_start, columns, base), values)));
    const auto factored = handle.Factor(values);
    EXPECT_TRUE(Is(factored, kSingular, "row " + std::to_string(base + 1)));
    EXPECT_EQ(factored->singular_row, base + 1);
  }
}

TEST_P(Cases, UnsortedRowsAreLeftAsTheyAre) {
  Integers row_start = {1, 3, 5};
  Integers columns = {2, 1, 2, 1};
  Vector values = {1, 4, 3, 2};
  Handle handle = Must(client().Open(kGeneral));
  ASSERT_TRUE(Ok(handle.Analyze(Pattern::Csr(row_start, columns, 1), values)));
  ASSERT_TRUE(Ok(handle.Factor(values)));
  EXPECT_LT(Distance(Solved(handle, {6, 8}), {1, 2}), 1e-14);
  EXPECT_EQ(columns, (Integers{2, 1, 2, 1}));
  EXPECT_EQ(values, (Vector{1, 4, 3, 2}));
}

TEST_P(Cases, EmptyLastRowOfATriangle) {
  Handle handle = Must(client().Open(kSymmetric));
  ASSERT_TRUE(Ok(handle.Analyze(Pattern::Csr(Integers{1, 2, 2}, Integers{2}, 1))));
  EXPECT_EQ(Must(handle.Factor(Vector{2})).inertia, (Inertia{1, 1, 0}));
  EXPECT_LT(Distance(Solved(handle, {4, 6}), {3, 2}), 1e-14);
}

TEST_P(Cases, OrderZero) {
  for (const HandleOptions& options : {kDefinite, kSymmetric, kGeneral}) {
    Handle handle = Must(client().Open(options));
    EXPECT_EQ(Must(handle.Analyze(Pattern::Csr(Integers{1}, {}, 1))).n, 0);
    EXPECT_EQ(Must(handle.Factor({})).rank, 0);
    EXPECT_EQ(Must(handle.Solve({}, {})).verdict, Verdict::kSolved);
    EXPECT_TRUE(Ok(handle.Solve({}, {}, {.nrhs = 3})));
    EXPECT_TRUE(Must(handle.ReadOrder()).columns.empty());
  }
}

TEST_P(Cases, IndefiniteDeclaredDefinite) {
  const Sparse<> a = Dense({{1, 3}, {3, 1}});
  Handle handle = Analyzed(client(), a, kDefinite);
  EXPECT_TRUE(Is(handle.Factor(a.values), kNotPositiveDefinite));
  EXPECT_TRUE(Ok(handle.Release()));
  EXPECT_LT(DistanceFrom(Solved(Factored(client(), a, kSymmetric), {4, 4}), 1), 1e-14);
}

TEST_P(Cases, ABadPivotIsNamedInEachCallersNumbering) {
  for (const int base : {0, 1}) {
    const Integers diagonal = {base, base + 1, base + 2};
    Handle handle = Must(client().Open(kDefinite));
    ASSERT_TRUE(Ok(handle.Analyze(Pattern::Triplets(3, diagonal, diagonal, base))));
    const auto factored = handle.Factor(Vector{1, -1, 1});
    EXPECT_TRUE(Is(factored, kNotPositiveDefinite, "row " + std::to_string(base + 1)));
    EXPECT_EQ(factored->singular_row, base + 1);
  }
}

TEST_P(Cases, ValuesOverwrittenInPlace) {
  Sparse<> a = Dense({{2, 0}, {0, 4}});
  Handle handle = Factored(client(), a, kGeneral);
  a.values[0] = 8;
  EXPECT_EQ(Solved(handle, {2, 4}), (Vector{1, 1}));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), a.values)));
  ASSERT_TRUE(Ok(handle.Factor(a.values)));
  EXPECT_EQ(Solved(handle, {2, 4}), (Vector{0.25, 1}));
}

TEST_P(Cases, FactorsOtherValuesThanTheAnalysisSaw) {
  Handle handle = Analyzed(client(), Dense({{2, 1}, {1, 2}}), kGeneral);
  ASSERT_TRUE(Ok(handle.Factor(Vector{4, 1, 1, 4})));
  EXPECT_LT(DistanceFrom(Solved(handle, {5, 5}), 1), 1e-14);
}

TEST_P(Cases, MemoryStaysFlatOverManyAnalysesAndFactorizations) {
  Sparse<> a = Laplacian(20);
  Handle handle = Must(client().Open(kDefinite));
  std::int64_t settled = 0;
  for (int step = 0; step < 300; ++step) {
    a.values[0] += 1;
    ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), a.values)));
    ASSERT_TRUE(Ok(handle.Factor(a.values)));
    ASSERT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-11);
    if (step == 10) settled = status().memory_used_bytes;
  }
  EXPECT_EQ(status().factors, 1);
  EXPECT_LT(status().memory_used_bytes, 1.1 * settled);
}

TEST_P(Cases, ReleaseComesTwiceOrEarly) {
  Handle handle = Must(client().Open(kGeneral));
  EXPECT_TRUE(Ok(handle.Release(1)));
  EXPECT_TRUE(Ok(handle.Release()));
  EXPECT_TRUE(Ok(handle.Release()));
}

TEST_P(Cases, DelayedPivotsGrowTheStorage) {
  const Sparse<> block = Laplacian(30);
  Sparse<> a{.n = 2 * block.n};
  for (int i = 0; i < a.n; ++i) a.Add(i, i, i < block.n ? 1 : -1);
  for (size_t k = 0; k < block.values.size(); ++k) {
    a.Add(block.rows[k], block.n + block.columns[k], block.values[k]);
    a.Add(block.n + block.columns[k], block.rows[k], block.values[k]);
  }
  Handle handle = Analyzed(client(), a, kSymmetric);
  for (int i = 0; i < a.n; ++i) a.values[i] *= 1e-12;
  EXPECT_EQ(Must(handle.Factor(a.values)).inertia, (Inertia{900, 900, 0}));
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-10);
}

TEST_P(Cases, ForecastBeyond32Bits) {
  Sparse<> arrow{.n = 70000};
  for (int i = 0; i < arrow.n; ++i) {
    arrow.Add(i, i, 1);
    if (i > 0) arrow.Add(0, i, 1);
  }
  Integers identity(arrow.n);
  std::iota(identity.begin(), identity.end(), 0);
  Handle handle = Must(client().Open(kDefinite));
  const AnalyzeReport report = Must(handle.Analyze(arrow.pattern(), {}, {.order = identity}));
  EXPECT_EQ(report.factor_entries, 2'450'035'000);
  EXPECT_GE(report.factor_bytes, 8 * report.factor_entries);
  EXPECT_EQ(report.largest_front, 70000);
}

// The columns of this generator sum to zero, but its null vector decays so fast that no pivot is
// small.
TEST_P(Cases, ALargeSingularMatrixWithNoSmallPivot) {
  Sparse<> a{.n = 30000};
  for (int i = 1; i < a.n; ++i) {
    a.Add(i - 1, i, -1.8);
    a.Add(i, i, 1.8);
    a.Add(i, i - 1, -0.2);
    a.Add(i - 1, i - 1, 0.2);
  }
  EXPECT_TRUE(Is(Analyzed(client(), a, kGeneral).Factor(a.values), StatusCode::kSingular));
}

TEST_P(Cases, ManyRightHandSides) {
  const Sparse<> a = Laplacian(60);
  const Vector sums = a.TimesOnes();
  Vector b;
  Vector expected;
  for (int column = 1; column <= 256; ++column) {
    for (const double sum : sums) b.push_back(column * sum);
    expected.insert(expected.end(), a.n, column);
  }
  EXPECT_LT(Distance(Solved(Factored(client(), a, kDefinite), b), expected), 1e-8);
}

}  // namespace
}  // namespace factord::test
