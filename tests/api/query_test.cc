// Schur complements, inverses, determinants, pivots and trees, against dense answers.
#include <numeric>

#include "tests/api/dense.h"
#include "tests/api/fixture.h"

namespace factord::test {
namespace {

using enum StatusCode;
using Vector = std::vector<double>;
using Integers = std::vector<int>;
constexpr int kComplexTypes[] = {13, -4, 4, 6};

FACTORD_API_SUITE(Queries);

// Counts from 1, to show that every index does.
Handle FactoredFromOne(const Client& client, Sparse<Complex> a, int mtype, Integers schur = {},
                       AnalyzeReport* report = nullptr) {
  for (Integers* indices : {&a.rows, &a.columns, &schur}) {
    for (int& index : *indices) ++index;
  }
  Handle handle = Must(client.Open({.mtype = MatrixType{mtype}}));
  const AnalyzeReport analyzed = Must(
      handle.Analyze(Pattern::Triplets(a.n, a.rows, a.columns, 1), a.values, {.schur = schur}));
  if (report != nullptr) *report = analyzed;
  EXPECT_TRUE(Ok(handle.Factor(a.values)));
  return handle;
}

Complexes Ramp(int n) {
  Complexes ramp(n);
  for (int i = 0; i < n; ++i) ramp[i] = {1.0 + i % 4, 2.0 - i % 3};
  return ramp;
}

Complexes Pick(const Complexes& values, const Integers& indices) {
  Complexes picked;
  for (const int index : indices) picked.push_back(values[index]);
  return picked;
}

TEST_P(Queries, TheSchurComplementDenseAndSparse) {
  const Integers set = {20, 2, 11, 4};
  for (const int mtype : kComplexTypes) {
    SCOPED_TRACE(mtype);
    const Sparse<Complex> a = RandomComplex(5, mtype);
    AnalyzeReport analyzed;
    const Handle handle = FactoredFromOne(client(), a, mtype, set, &analyzed);
    EXPECT_EQ(Must(handle.Describe()).rank, 21);
    Square expected = Inverse(Inverse(Square(a)).Part(set));
    Complexes padded(24, 7);
    ASSERT_TRUE(Ok(handle.ReadSchur(padded, {.lds = 6})));
    for (int k = 0; k < 24; ++k) {
      EXPECT_LT(std::abs(padded[k] - (k % 6 < 4 ? expected(k % 6, k / 6) : 7)), 1e-10) << k;
    }
    SparseMatrix<Complex> sparse;
    ASSERT_TRUE(Ok(handle.ReadSchur(sparse)));
    EXPECT_EQ(sparse.base, 1);
    EXPECT_EQ(std::ssize(sparse.values), analyzed.schur_entries);
    for (int k = 0; k < 16 && mtype != 13; ++k) expected.values[k] *= k % 4 <= k / 4 ? 1 : 0;
    EXPECT_LT(Distance(Square(sparse).values, expected.values), 1e-10);
  }
}

TEST_P(Queries, TheStepsWithASchurComplement) {
  const Integers set = {20, 2, 11, 4};
  Integers rest(25);
  std::iota(rest.begin(), rest.end(), 0);
  for (const int index : set) std::erase(rest, index);
  const Sparse<Complex> a = RandomComplex(5, 13);
  const Handle handle = FactoredFromOne(client(), a, 13, set);
  const Complexes b = Ramp(a.n);
  const Complexes expected = Inverse(Square(a)) * b;
  Complexes x(a.n);
  ASSERT_TRUE(Ok(handle.Solve(b, x)));
  EXPECT_LT(Distance(x, expected), 1e-10);
  ASSERT_TRUE(Ok(handle.Solve(b, x, {.schur_step = SchurStep::kLeading})));
  EXPECT_LT(Distance(Pick(x, rest), Inverse(Square(a).Part(rest)) * Pick(b, rest)), 1e-10);
  ASSERT_TRUE(Ok(handle.Solve(b, x, {.schur_step = SchurStep::kReduce})));
  EXPECT_LT(Distance(Inverse(Square(a)).Part(set) * Pick(x, set), Pick(expected, set)), 1e-10);
  ASSERT_TRUE(Ok(handle.Solve(x, x, {.schur_step = SchurStep::kComplement})));
  ASSERT_TRUE(Ok(handle.Solve(x, x, {.schur_step = SchurStep::kExpand})));
  EXPECT_LT(Distance(x, expected), 1e-10);
}

TEST_P(Queries, ASchurFactorIsUpdatedExportedAndGuarded) {
  const Sparse<> a = Dense({{2, 1, 0}, {1, 2, 1}, {0, 1, 2}});
  Handle handle = Factored(client(), a, kSymmetric);
  Vector s(1);
  Vector x = {1, 1, 1};
  EXPECT_TRUE(Refused(handle.ReadSchur(s), "no Schur set"));
  EXPECT_TRUE(Refused(handle.Solve(x, x, {.schur_step = SchurStep::kReduce}), "no Schur set"));
  EXPECT_TRUE(Refused(handle.Analyze(a.pattern(), {}, {.schur = Integers{3}}), "Schur set is 3"));
  EXPECT_TRUE(Refused(handle.Analyze(a.pattern(), {}, {.schur = Integers{1, 1}}), "repeats"));
  EXPECT_LT(DistanceFrom(Solved(handle, a.TimesOnes()), 1), 1e-14);

  ASSERT_TRUE(Ok(handle.Analyze(a.pattern(), {}, {.schur = Integers{1}})));
  ASSERT_TRUE(Ok(handle.Factor(a.values)));
  EXPECT_TRUE(Refused(handle.ReadSchur(MutableValues()), "room for 0"));
  SparseMatrix<float> narrow;
  EXPECT_TRUE(Refused(handle.ReadSchur(narrow), "float"));
  const Integers first = {0};
  EXPECT_TRUE(
      Is(handle.Update(Change::Entries(first, first, Vector{0})), kSingular, "leading block"));
  EXPECT_TRUE(Refused(handle.ReadSchur(s), "singular"));
  ASSERT_TRUE(Ok(handle.Update(Change::Entries(first, first, Vector{4}))));
  ASSERT_TRUE(Ok(handle.Export(folder().Path("partial"))));
  handle = {};
  ASSERT_TRUE(Ok(Start({})));
  ASSERT_TRUE(Ok(Must(client().Import(folder().Path("partial"), {.trusted = true})).ReadSchur(s)));
  EXPECT_NEAR(s[0], 2 - 0.25 - 0.5, 1e-15);
}

TEST_P(Queries, SelectedEntriesOfTheInverse) {
  for (const int mtype : kComplexTypes) {
    SCOPED_TRACE(mtype);
    const Sparse<Complex> a = RandomComplex(5, mtype);
    const Handle handle = FactoredFromOne(client(), a, mtype);
    const Square inverse = Inverse(Square(a));
    Complexes diagonal(a.n);
    const InverseReport report = Must(handle.Invert(diagonal));
    EXPECT_EQ(report.verdict, Verdict::kSolved);
    EXPECT_LT(report.residual, 1e-12);
    for (int i = 0; i < a.n; ++i) EXPECT_LT(std::abs(diagonal[i] - inverse(i, i)), 1e-10);

    Complexes plain(a.values.size());
    Complexes transposed(a.values.size());
    ASSERT_TRUE(Ok(handle.Invert(plain, {.entries = InverseEntries::kMatrixPattern})));
    ASSERT_TRUE(Ok(handle.Invert(transposed, {.entries = InverseEntries::kTransposedPattern})));
    for (size_t k = 0; k < plain.size(); ++k) {
      EXPECT_LT(std::abs(plain[k] - inverse(a.rows[k], a.columns[k])), 1e-10);
      EXPECT_LT(std::abs(transposed[k] - inverse(a.columns[k], a.rows[k])), 1e-10);
    }

    size_t fewer = 0;
    for (const InverseEntries entries : {InverseEntries::kDiagonal, InverseEntries::kMatrixPattern,
                                         InverseEntries::kFactorPattern}) {
      SparseMatrix<Complex> sparse;
      ASSERT_TRUE(Ok(handle.Invert(sparse, {.entries = entries})));
      EXPECT_GT(sparse.values.size(), std::exchange(fewer, sparse.values.size()));
      const Square selected(sparse);
      size_t right = 0;
      for (size_t k = 0; k < selected.values.size(); ++k) {
        right += std::abs(selected.values[k] - inverse.values[k]) < 1e-10;
      }
      EXPECT_EQ(right, sparse.values.size());
    }
  }
}

TEST_P(Queries, ASingularMatrixHasNoInverseAndStaysUsable) {
  const Sparse<> a = Dense({{1, 2}, {2, 4}});
  Handle handle = Analyzed(client(), a, kSymmetric);
  Vector values(2);
  EXPECT_TRUE(Is(handle.Invert(values), kWrongState, "holds no factor"));
  ASSERT_TRUE(Is(handle.Factor(a.values), kSingular));
  EXPECT_TRUE(Is(handle.Invert(values), kWrongState, "singular"));
  EXPECT_EQ(Must(handle.ComputeDeterminant()).phase, 0.0);
  EXPECT_EQ(Must(handle.EstimateCondition()).reciprocal, 0);
  EXPECT_TRUE(handle.Solve(Vector{1, 2}, values)->consistent);
  ASSERT_TRUE(Ok(handle.Factor(Vector{1, 2, 2, 5})));
  EXPECT_TRUE(
      Refused(handle.Invert(values, {.entries = InverseEntries::kMatrixPattern}), "room for 2"));
  EXPECT_TRUE(
      Refused(handle.Invert(values, {.entries = InverseEntries::kFactorPattern}), "sparse"));
  EXPECT_TRUE(Refused(handle.Invert(values, {.entries = InverseEntries{4}}), "entries is 4"));
  EXPECT_TRUE(Refused(handle.Invert(values, {.mnum = 2}), "mnum is 2"));
}

TEST_P(Queries, SinglePrecisionAndEmptyMatrices) {
  const Sparse<> a = Dense({{2, -1, 0}, {-1, 2, -1}, {0, -1, 2}});
  Handle handle = Must(client().Open({MatrixType::kRealPositiveDefinite, Precision::kSingle}));
  ASSERT_TRUE(Ok(handle.Analyze(a.pattern())));
  ASSERT_TRUE(Ok(handle.Factor(std::vector<float>(a.values.begin(), a.values.end()))));
  std::vector<float> diagonal(3);
  ASSERT_TRUE(Ok(handle.Invert(diagonal)));
  EXPECT_LT(Distance(Vector(diagonal.begin(), diagonal.end()), {0.75, 1, 0.75}), 1e-6);
  EXPECT_NEAR(Must(handle.ComputeDeterminant()).log_magnitude, std::log(4), 1e-6);

  const Handle empty = Factored(client(), {}, kGeneral);
  SparseMatrix<double> lower;
  SparseMatrix<double> upper;
  EXPECT_TRUE(Ok(empty.ReadTriangles(lower, upper)));
  EXPECT_EQ(lower.starts, std::vector<std::int64_t>{0});
  EXPECT_TRUE(Ok(empty.Invert(lower, {.entries = InverseEntries::kFactorPattern})));
  EXPECT_TRUE(Ok(empty.ReadDiagonal({})));
  EXPECT_TRUE(Must(empty.ReadPivots()).rows.empty());
  EXPECT_TRUE(Must(empty.ReadTree()).parents.empty());
  EXPECT_EQ(Must(empty.ComputeDeterminant()).phase, 1.0);
}

TEST_P(Queries, DeterminantAndCondition) {
  for (const int mtype : kComplexTypes) {
    SCOPED_TRACE(mtype);
    const Sparse<Complex> a = RandomComplex(5, mtype);
    const Handle handle = FactoredFromOne(client(), a, mtype);
    Complex expected;
    const Square inverse = Inverse(Square(a), &expected);
    const Determinant determinant = Must(handle.ComputeDeterminant());
    EXPECT_NEAR(determinant.log_magnitude, std::log(std::abs(expected)), 1e-10);
    EXPECT_LT(std::abs(determinant.phase - expected / std::abs(expected)), 1e-10);

    const ConditionEstimate condition = Must(handle.EstimateCondition());
    EXPECT_NEAR(condition.norm, Square(a).OneNorm(), 1e-12);
    EXPECT_GT(condition.inverse_norm, inverse.OneNorm() / 10);
    EXPECT_LT(condition.inverse_norm, inverse.OneNorm() * 1.001);
    EXPECT_DOUBLE_EQ(condition.reciprocal, 1 / (condition.norm * condition.inverse_norm));
    EXPECT_NEAR(Must(handle.EstimateCondition({.operation = Operation::kTranspose})).norm,
                Square(a).Transposed(false).OneNorm(), 1e-12);
  }
}

TEST_P(Queries, TrianglesAndPivotsMultiplyBackToTheMatrix) {
  for (const int mtype : kComplexTypes) {
    SCOPED_TRACE(mtype);
    const Sparse<Complex> a = RandomComplex(5, mtype);
    const Handle handle = FactoredFromOne(client(), a, mtype);
    const Pivots pivots = Must(handle.ReadPivots());
    SparseMatrix<Complex> lower;
    SparseMatrix<Complex> upper;
    ASSERT_TRUE(Ok(handle.ReadTriangles(lower, upper)));
    EXPECT_EQ(upper.n, mtype == 13 ? a.n : 0);
    Complexes diagonal(a.n);
    Complexes below(a.n);
    ASSERT_TRUE(Ok(handle.ReadDiagonal(diagonal, below)));
    Square d(a.n);
    for (int k = 0; k < a.n; ++k) {
      d(k, k) = diagonal[k];
      if (pivots.kinds[k] != PivotKind::kFirstOfPair) continue;
      d(k + 1, k) = below[k];
      d(k, k + 1) = mtype == 6 ? below[k] : std::conj(below[k]);
    }
    EXPECT_EQ(std::count(pivots.kinds.begin(), pivots.kinds.end(), PivotKind::kSecondOfPair),
              Must(handle.Describe()).two_by_two_pivots);
    const Square l(lower);
    const Square product = l * (mtype == 13 ? Square(upper) : d * l.Transposed(mtype != 6));
    Square unpermuted(a.n);
    for (int k = 0; k < a.n * a.n; ++k) {
      unpermuted(static_cast<int>(pivots.rows[k % a.n]) - 1,
                 static_cast<int>(pivots.columns[k / a.n]) - 1) = product.values[k];
    }
    EXPECT_LT(Distance(unpermuted.values, Square(a).values), 1e-10);
  }
}

TEST_P(Queries, AnAlteredDiagonalIsTheSlotsAlone) {
  const Sparse<> a = Dense({{4, 1, 0}, {1, -3, 1}, {0, 1, 5}});
  const Vector b = a.TimesOnes();
  Handle handle = Factored(client(), a, kSymmetric);
  const Handle other = Factored(NewClient(), a, kSymmetric);
  Vector inverse(3);
  ASSERT_TRUE(Ok(handle.ReadDiagonal(inverse, {}, {.inverse = true})));
  EXPECT_TRUE(Refused(handle.AlterDiagonal(Vector(2)), "n is 3"));
  EXPECT_TRUE(Refused(handle.AlterDiagonal(inverse, Vector{1, 0, 0}), ""));
  for (double& value : inverse) value *= -2;
  const FactorReport report = Must(handle.AlterDiagonal(inverse, {}, {.inverse = true}));
  EXPECT_TRUE(report.altered);
  EXPECT_EQ(report.inertia, (Inertia{1, 2, 0}));
  EXPECT_LT(DistanceFrom(Solved(handle, b), -2), 1e-14);
  EXPECT_LT(DistanceFrom(Solved(other, b), 1), 1e-14);
  EXPECT_TRUE(Is(handle.Export(folder().Path("altered")), kWrongState, "altered"));

  Vector x = {1, std::nan(""), 1};
  EXPECT_TRUE(Refused(handle.Step(Change::AllValues(a.values), x, x), "finite"));
  EXPECT_LT(DistanceFrom(Solved(handle, b), -2), 1e-14);
  EXPECT_FALSE(Must(handle.Factor(a.values)).altered);
  EXPECT_LT(DistanceFrom(Solved(handle, b), 1), 1e-14);
  EXPECT_TRUE(Is(Factored(client(), a, kGeneral).AlterDiagonal(inverse), kWrongState));
}

TEST_P(Queries, TheTreeHoldsTheMatrixAndItsForecasts) {
  const Sparse<> a = Laplacian(12);
  Handle handle = Must(client().Open(kDefinite));
  EXPECT_TRUE(Is(handle.ReadTree(), kWrongState));
  const AnalyzeReport report = Must(handle.Analyze(a.pattern(), {}, {.nemin = 1}));
  const Tree tree = Must(handle.ReadTree());
  ASSERT_EQ(std::ssize(tree.parents), report.fronts);
  EXPECT_EQ(tree.first_pivots.back(), a.n);
  EXPECT_EQ(tree.border_starts.back(), std::ssize(tree.borders));
  std::int64_t entries = 0;
  std::int64_t deepest = 0;
  for (std::int64_t front = 0; front < report.fronts; ++front) {
    const std::int64_t pivots = tree.first_pivots[front + 1] - tree.first_pivots[front];
    const std::int64_t border = tree.border_starts[front + 1] - tree.border_starts[front];
    entries += pivots * (pivots + 1) / 2 + pivots * border;
    std::int64_t depth = 0;
    for (std::int64_t above = front; above >= 0; above = tree.parents[above]) ++depth;
    deepest = std::max(deepest, depth);
  }
  EXPECT_EQ(entries, report.factor_entries);
  EXPECT_EQ(deepest, report.tree_depth);
  EXPECT_NEAR(std::accumulate(tree.flops.begin(), tree.flops.end(), 0.0) / report.flops, 1, 0.2);
  EXPECT_GT(report.analysis_bytes, 4 * report.matrix_entries);
}

TEST_P(Queries, WorkOutOfCore) {
  const Sparse<> a = Laplacian(20, 3);
  Integers face(40);
  std::iota(face.begin(), face.end(), 0);
  const auto answers = [&] {
    Vector all(a.n + face.size() * face.size());
    Handle handle = Factored(client(), a, kGeneral);
    EXPECT_TRUE(Ok(handle.Invert(std::span(all).first(a.n))));
    all.push_back(Must(handle.ComputeDeterminant()).log_magnitude);
    EXPECT_TRUE(Ok(handle.Analyze(a.pattern(), a.values, {.schur = face})));
    EXPECT_TRUE(Ok(handle.Factor(a.values)));
    EXPECT_TRUE(Ok(handle.ReadSchur(std::span(all).subspan(a.n))));
    return all;
  };
  const Vector in_core = answers();
  ASSERT_TRUE(Ok(Start({.memory = "14M", .threads = 2, .scratch = folder().Path("")})));
  EXPECT_TRUE(answers() == in_core);
  EXPECT_GT(status().disk_written_bytes, 0);
  EXPECT_LE(status().memory_peak_bytes, 14 << 20);
}

// The C API hands out arrays from malloc, or from the caller's allocator.
TEST(CResults, ComeFromMallocOrAnAllocator) {
  const std::int32_t indices[] = {0, 1};
  const double values[] = {2, 4};
  factord_client_options embedded = {};
  embedded.size = sizeof(embedded);
  embedded.address = embedded.store = "";
  const factord_input list = {FACTORD_INT32, indices, 2};
  const factord_pattern pattern = {sizeof(pattern), 2, FACTORD_TRIPLETS, 0, list, list};
  factord_client* client = nullptr;
  factord_handle* handle = nullptr;
  ASSERT_EQ(factord_connect(&embedded, &client), FACTORD_OK);
  ASSERT_EQ(factord_open(client, nullptr, &handle), FACTORD_OK);
  ASSERT_EQ(factord_analyze(handle, &pattern, {}, nullptr, nullptr, nullptr), FACTORD_OK);
  factord_change change{};
  change.size = sizeof(change);
  change.values = {FACTORD_DOUBLE, values, 2};
  ASSERT_EQ(factord_update(handle, &change, nullptr, nullptr, nullptr), FACTORD_OK);
  change.rows = list;
  EXPECT_EQ(factord_update(handle, &change, nullptr, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  EXPECT_EQ(factord_update(handle, nullptr, nullptr, nullptr, nullptr), FACTORD_INVALID_ARGUMENT);

  factord_sparse_matrix inverse{};
  const auto invert = [&](const factord_allocator* allocator, factord_sparse_matrix* result) {
    return factord_invert_sparse(handle, nullptr, nullptr, allocator, result, nullptr);
  };
  EXPECT_EQ(invert(nullptr, nullptr), FACTORD_INVALID_ARGUMENT);
  EXPECT_EQ(invert(nullptr, &inverse), FACTORD_INVALID_ARGUMENT);
  inverse.size = sizeof(inverse);
  const factord_allocator exhausted = {
      sizeof(exhausted), [](void*, std::int32_t, size_t) -> void* { return nullptr; }, nullptr};
  EXPECT_EQ(invert(&exhausted, &inverse), FACTORD_RESOURCE_EXHAUSTED);
  ASSERT_EQ(invert(nullptr, &inverse), FACTORD_OK);
  EXPECT_EQ(inverse.type, FACTORD_DOUBLE);
  ASSERT_EQ(inverse.entries, 2);
  EXPECT_DOUBLE_EQ(static_cast<double*>(inverse.values)[1], 0.25);
  for (void* array :
       {inverse.values, static_cast<void*>(inverse.starts), static_cast<void*>(inverse.indices)}) {
    std::free(array);
  }
  factord_close(handle);
  factord_disconnect(client);
}

}  // namespace
}  // namespace factord::test
