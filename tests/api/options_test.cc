// Every matrix type, input form and option, and what is refused.
#include <numeric>
#include <random>
#include <set>

#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;
using Integers = std::vector<int>;
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();

FACTORD_API_SUITE(Options);

template <class T>
T Draw(std::mt19937& random) {
  std::uniform_real_distribution<double> uniform(-1, 1);
  if constexpr (std::is_floating_point_v<T>) {
    return static_cast<T>(uniform(random));
  } else {
    return T(uniform(random), uniform(random));
  }
}

// Diagonally dominant. Unless it is definite, every third diagonal entry is negative.
template <class T>
Sparse<T> RandomMatrix(int mtype, std::mt19937& random) {
  const Sparse<> grid = Laplacian(9);
  Sparse<T> matrix{.n = grid.n};
  for (size_t k = 0; k < grid.values.size(); ++k) {
    const int i = grid.rows[k];
    const int j = grid.columns[k];
    if (i == j) matrix.Add(i, i, T(mtype != 2 && mtype != 4 && i % 3 == 0 ? -7 : 7));
    if (i <= j) continue;
    T value = Draw<T>(random);
    matrix.Add(i, j, value);
    if constexpr (!std::is_floating_point_v<T>) {
      if (std::abs(mtype) == 4) value = std::conj(value);
    }
    if (mtype % 2 == 0) matrix.Add(j, i, value);
    if (mtype % 2 != 0 && (mtype < 10 || k % 2 == 0)) matrix.Add(j, i, Draw<T>(random));
  }
  return matrix;
}

template <class T>
void CheckType(const Client& client, int mtype) {
  using Real = decltype(std::abs(T()));
  SCOPED_TRACE(testing::Message() << "mtype " << mtype << ", " << sizeof(Real) << " bytes");
  std::mt19937 random(mtype + 100);
  const Sparse<T> a = RandomMatrix<T>(mtype, random);
  const Precision precision = sizeof(Real) == 4 ? Precision::kSingle : Precision::kDouble;
  Handle handle = Must(client.Open({static_cast<MatrixType>(mtype), precision}));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), a.values)));
  const FactorReport factored = Must(handle.Factor(a.values));
  EXPECT_EQ(factored.rank, 81);
  std::optional<Inertia> inertia;
  if (mtype == 2 || mtype == 4) inertia = {81, 0, 0};
  if (mtype < 0) inertia = {54, 27, 0};
  EXPECT_EQ(factored.inertia, inertia);

  std::vector<T> b(2 * a.n);
  for (T& value : b) value = Draw<T>(random);
  for (const Operation operation :
       {Operation::kPlain, Operation::kTranspose, Operation::kConjugateTranspose}) {
    std::vector<T> x(b.size());
    EXPECT_EQ(Must(handle.Solve(b, x, {.operation = operation})).verdict, Verdict::kSolved);
    for (const int first : {0, a.n}) {
      EXPECT_LT(BackwardError(a, &b[first], &x[first], operation),
                90 * std::numeric_limits<Real>::epsilon());
    }
  }
}

TEST_P(Options, NineTypesInTwoPrecisions) {
  for (const int mtype : {1, 2, -2, 11}) {
    CheckType<double>(client(), mtype);
    CheckType<float>(client(), mtype);
  }
  for (const int mtype : {3, 4, -4, 6, 13}) {
    CheckType<std::complex<double>>(client(), mtype);
    CheckType<std::complex<float>>(client(), mtype);
  }
  EXPECT_EQ(status().analysis_misses, 3) << "one for each distinct pattern";
}

enum class Part { kWhole, kLower, kUpper };

// Gives the matrix shuffled, with each entry split in two.
template <class Integer>
void CheckForm(const Client& client, const Sparse<>& a, HandleOptions options, Layout layout,
               int base, Part part) {
  std::vector<int> entries(2 * a.values.size());
  std::iota(entries.begin(), entries.end(), 0);
  std::shuffle(entries.begin(), entries.end(), std::mt19937(base));
  const Integers& lines = layout == Layout::kCsc ? a.columns : a.rows;
  const Integers& places = layout == Layout::kCsc ? a.rows : a.columns;
  if (layout != Layout::kTriplets) {
    std::ranges::stable_sort(entries, {}, [&](int entry) { return lines[entry / 2]; });
  }
  std::vector<Integer> outer(layout == Layout::kTriplets ? 0 : a.n + 1, base);
  std::vector<Integer> inner;
  Vector values;
  for (const int entry : entries) {
    const int k = entry / 2;
    if (part == Part::kLower && a.rows[k] < a.columns[k]) continue;
    if (part == Part::kUpper && a.rows[k] > a.columns[k]) continue;
    if (layout == Layout::kTriplets) outer.push_back(lines[k] + base);
    for (int line = lines[k] + 1; layout != Layout::kTriplets && line <= a.n; ++line) ++outer[line];
    inner.push_back(places[k] + base);
    values.push_back(a.values[k] / 2);
  }
  Handle handle = Must(client.Open(options));
  ASSERT_TRUE(Ok(handle.Analyze({a.n, layout, base, outer, inner}, values)));
  EXPECT_EQ(Must(handle.Factor(values)).reused, Reused::kFactor);
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-13);
}

TEST_P(Options, EveryFormOfAMatrixFindsTheSameFactor) {
  std::mt19937 random(1);
  const Sparse<> general = RandomMatrix<double>(11, random);
  const Sparse<> symmetric = RandomMatrix<double>(-2, random);
  Factored(client(), general, kGeneral);
  Factored(client(), symmetric, kSymmetric);
  for (const Layout layout : {Layout::kCsr, Layout::kCsc, Layout::kTriplets}) {
    for (const int base : {0, 1}) {
      SCOPED_TRACE(testing::Message() << "layout " << int(layout) << ", base " << base);
      CheckForm<int>(client(), general, kGeneral, layout, base, Part::kWhole);
      CheckForm<long long>(client(), general, kGeneral, layout, base, Part::kWhole);
      for (const Part part : {Part::kWhole, Part::kLower, Part::kUpper}) {
        CheckForm<int>(client(), symmetric, kSymmetric, layout, base, part);
        CheckForm<long long>(client(), symmetric, kSymmetric, layout, base, part);
      }
    }
  }
}

TEST_P(Options, AnOrderReadBackGivesTheSameFill) {
  const Sparse<> a = Laplacian(25);
  for (const Ordering ordering : {Ordering::kAmd, Ordering::kMetis, Ordering::kDissection}) {
    Handle handle = Must(client().Open(kDefinite));
    const AnalyzeReport first = Must(handle.Analyze(a.pattern(), {}, {.ordering = ordering}));
    EXPECT_EQ(first.ordering, ordering);
    const Order order = Must(handle.ReadOrder());
    EXPECT_EQ(order.rows, order.columns);
    EXPECT_EQ(std::set(order.columns.begin(), order.columns.end()).size(), a.n);

    const AnalyzeReport again = Must(handle.Analyze(a.pattern(), {}, {.order = order.columns}));
    EXPECT_EQ(again.ordering, Ordering::kGiven);
    EXPECT_FALSE(again.reused);
    EXPECT_LT(again.factor_entries, 1.1 * first.factor_entries);
    EXPECT_LT(again.factor_entries, 25 * a.n) << "the fill of the natural order";
  }
}

TEST_P(Options, AnalysisOptionsTakeEffect) {
  const Sparse<> a = Laplacian(20);
  Handle handle = Must(client().Open(kGeneral));
  const auto analyze = [&](const AnalyzeOptions& options) {
    const AnalyzeReport report = Must(handle.Analyze(a.pattern(), a.values, options));
    EXPECT_FALSE(report.reused);
    EXPECT_TRUE(Ok(handle.Factor(a.values)));
    EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-12);
    return report;
  };
  EXPECT_TRUE(analyze({.matching = Matching::kOn}).matched);
  EXPECT_FALSE(analyze({.matching = Matching::kOff}).matched);
  EXPECT_GT(analyze({.nemin = 1}).fronts, analyze({.nemin = 64}).fronts);
  analyze({.tile_size = 4});
}

TEST_P(Options, FactorOptionsTakeEffect) {
  const Sparse<> a = Dense({{1e-3, 1}, {1, 1e-3}});
  Handle handle = Must(client().Open(kSymmetric));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), a.values, {.matching = Matching::kOff})));
  EXPECT_EQ(Must(handle.Factor(a.values)).two_by_two_pivots, 1);
  EXPECT_EQ(Must(handle.Factor(a.values, {.threshold = 0.01})).reused, Reused::kFactor);
  EXPECT_NE(Must(handle.Factor(a.values, {.threshold = 0})).reused, Reused::kFactor);
  EXPECT_TRUE(Is(handle.Factor(a.values, {.small = 10, .scaling = Scaling::kOff}), kSingular));
  for (const TileKernels kernels : {TileKernels::kOpenBlas, TileKernels::kNative}) {
    EXPECT_NE(Must(handle.Factor(a.values, {.tile_kernels = kernels})).reused, Reused::kFactor);
    EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-14);
  }

  const Sparse<> weak = Dense({{1, 0}, {0, 1e-3}});
  handle = Analyzed(client(), weak, kGeneral);
  const FactorOptions perturb = {
      .pivoting = Pivoting::kStatic, .perturbation = 1.1e-3, .scaling = Scaling::kOff};
  EXPECT_EQ(Must(handle.Factor(weak.values, perturb)).perturbed_pivots, 1);
  EXPECT_LT(DistanceFrom(Solved(handle, weak.TimesOnes()), 1), 1e-13);
}

TEST_P(Options, ALowerThresholdDelaysFewerPivots) {
  Sparse<> a = Laplacian(30);
  for (double& value : a.values) value = value > 0 ? 0.1 : value;
  Handle handle = Must(client().Open(kSymmetric));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), {}, {.matching = Matching::kOff, .nemin = 1})));
  EXPECT_LT(Must(handle.Factor(a.values, {.threshold = 1e-4})).delayed_pivots,
            Must(handle.Factor(a.values, {.threshold = 0.5})).delayed_pivots);
}

TEST_P(Options, LeadingDimensionsAndInPlace) {
  const Handle handle = Factored(client(), Dense({{2, 0}, {0, 4}}), kGeneral);
  const Vector b = {2, 4, kNan, 4, 12};
  Vector x(8, -1);
  ASSERT_TRUE(Ok(handle.Solve(b, x, {.ldb = 3, .ldx = 4})));
  EXPECT_EQ(x, (Vector{1, 1, -1, -1, 2, 3, -1, -1}));

  Vector both = {2, 4, 9, 4, 12, 9};
  ASSERT_TRUE(Ok(handle.Solve(both, both, {.ldb = 3})));
  EXPECT_EQ(both, (Vector{1, 1, 9, 2, 3, 9}));
  const SolveReport unchecked = Must(handle.Solve(both, both, {.nrhs = 1, .check = false}));
  EXPECT_EQ(both, (Vector{0.5, 0.25, 9, 2, 3, 9}));
  EXPECT_EQ(unchecked.verdict, Verdict::kUnchecked);
  EXPECT_TRUE(std::isnan(unchecked.backward_error));
  EXPECT_TRUE(Ok(handle.Solve({}, {})));
}

TEST_P(Options, SlotsHoldTheirOwnFactors) {
  const Sparse<> a = Laplacian(8);
  Handle handle = Analyzed(client(), a, {.mtype = kDefinite.mtype, .maxfct = 3});
  for (const int mnum : {1, 2, 3}) ASSERT_TRUE(Ok(handle.Factor(a.Scaled(mnum).values, {mnum})));
  ASSERT_TRUE(Ok(handle.Release(2)));
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes(), 3), 1.0 / 3), 1e-13);
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes(), 1), 1), 1e-13);
  EXPECT_TRUE(Is(handle.Describe(2), kWrongState, "slot 2 holds no factor"));
  EXPECT_TRUE(Refused(handle.Describe(4), "mnum is 4, outside 1 to 3"));

  // A failure must not leave the old factor to answer for the new values.
  EXPECT_TRUE(Is(handle.Factor(a.Scaled(-1).values, {3}), kNotPositiveDefinite));
  EXPECT_TRUE(Is(handle.Describe(3), kWrongState));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern())));
  EXPECT_TRUE(Is(handle.Describe(1), kWrongState));
}

TEST_P(Options, CallsOutOfOrder) {
  Vector x(2);
  EXPECT_TRUE(Refused(Client().Open(), "client is not open"));
  EXPECT_TRUE(Refused(Handle().Factor(x), "handle is not open"));
  Handle handle = Must(client().Open());
  EXPECT_EQ(handle.info().n, -1);
  EXPECT_TRUE(Is(handle.Factor(x), kWrongState, "analyze first"));
  EXPECT_TRUE(Is(handle.ReadOrder(), kWrongState, "analyze first"));
  EXPECT_TRUE(Is(handle.Solve(x, x), kWrongState, "no factor"));
}

TEST_P(Options, BadInputIsRefusedAndChangesNothing) {
  EXPECT_TRUE(Refused(client().Open({.mtype = MatrixType{5}}), "mtype is 5"));
  EXPECT_TRUE(Refused(client().Open({.precision = Precision{2}}), "precision is 2"));
  EXPECT_TRUE(Refused(client().Open({.maxfct = -1}), "maxfct is -1"));
  EXPECT_TRUE(Refused(client().Open({.threads = -1}), "threads is -1"));

  const Sparse<> a = Dense({{2, 1}, {1, 2}});
  Handle handle = Factored(client(), a, kDefinite);
  const auto analyze = [&](const AnalyzeOptions& options) {
    return handle.Analyze(a.pattern(), {}, options);
  };
  EXPECT_TRUE(Refused(handle.Analyze(Pattern::Triplets(1, a.rows, a.columns)), "out of range"));
  EXPECT_TRUE(Refused(handle.Analyze(Pattern::Triplets(-1, a.rows, a.columns)), "n is -1"));
  EXPECT_TRUE(Refused(handle.Analyze(Pattern::Triplets(2, a.rows, a.columns, 2)), "base is 2"));
  EXPECT_TRUE(Refused(handle.Analyze(Pattern::Csr(Integers{0, 3, 2}, Integers{0, 1})), "pointer"));
  EXPECT_TRUE(Refused(handle.Analyze(Pattern::Csr(Integers{0, 1}, std::vector{0L})), "widths"));
  EXPECT_TRUE(Refused(analyze({.ordering = Ordering{9}}), "ordering is 9"));
  EXPECT_TRUE(Refused(analyze({.ordering = Ordering::kGiven}), "order has 0 entries"));
  EXPECT_TRUE(Refused(analyze({.ordering = Ordering::kAmd, .order = Integers{0, 1}}), "another"));
  EXPECT_TRUE(Refused(analyze({.order = Integers{1, 1}}), "repeats column 1"));
  EXPECT_TRUE(Refused(analyze({.order = Integers{1, 2}}), "entry 1 of the order is 2"));
  EXPECT_TRUE(Refused(analyze({.matching = Matching::kOn}), "never pivots"));
  EXPECT_TRUE(Refused(Must(client().Open()).Analyze(a.pattern(), {}, {.matching = Matching::kOn}),
                      "no values"));
  EXPECT_TRUE(Refused(analyze({.nemin = -1}), "nemin is -1"));
  EXPECT_TRUE(Refused(analyze({.tile_size = -1}), "tile_size is -1"));

  EXPECT_TRUE(Refused(handle.Factor(Vector{2, 1, 1, kNan}), "row 1, column 1"));
  EXPECT_TRUE(Refused(handle.Factor(Vector{2, 1, 1}), "4"));
  EXPECT_TRUE(Refused(handle.Factor(std::vector<float>(8)), "takes double"));
  EXPECT_TRUE(Refused(handle.Factor(a.values, {.mnum = 2}), "mnum is 2"));
  EXPECT_TRUE(Refused(handle.Factor(a.values, {.threshold = kNan}), "threshold is nan"));
  EXPECT_TRUE(Refused(handle.Factor(a.values, {.small = -1}), "`small` is -1"));
  EXPECT_TRUE(Refused(handle.Factor(a.values, {.perturbation = 1}), "needs static"));
  EXPECT_TRUE(Refused(handle.Factor(a.values, {}, {.timeout = std::chrono::duration<double>(kNan)}),
                      "timeout"));

  Vector x = {7, 7, 7};
  EXPECT_TRUE(Refused(handle.Solve(Vector{1, kNan}, x), ""));
  EXPECT_TRUE(Refused(handle.Solve(Vector{1, 2, 3}, x), "no whole columns"));
  EXPECT_TRUE(Refused(handle.Solve(Vector{1, 2, 3, 4}, x), "too few"));
  EXPECT_TRUE(Refused(handle.Solve(Vector{1, 2}, x, {.ldb = 1}), "ldb is 1"));
  EXPECT_TRUE(Refused(handle.Solve(Vector{1, 2}, x, {.operation = Operation{3}}), "operation"));
  EXPECT_TRUE(Refused(handle.Solve(std::span(x).first(2), std::span(x).last(2)), "overlap"));
  EXPECT_EQ(x, (Vector{7, 7, 7}));
  EXPECT_LT(DistanceFrom(Solved(handle, {3, 3}), 1), 1e-14);
}

TEST_P(Options, AHugeOrderIsRefusedBeforeItIsAllocated) {
  ASSERT_TRUE(Ok(Start({.memory = "64M"})));
  const Integers zero = {0};
  EXPECT_TRUE(Is(Must(client().Open()).Analyze(Pattern::Triplets(400'000'000, zero, zero)),
                 kResourceExhausted, "GiB"));
}

}  // namespace
}  // namespace factord::test
