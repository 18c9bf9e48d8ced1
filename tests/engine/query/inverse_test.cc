// Selected inversion, against LAPACK's whole inverse.
#include <gmock/gmock.h>

#include <cstring>

#include "client/files/read.h"
#include "engine/factor/checked_factor.h"
#include "engine/query/selected_inverse.h"
#include "engine/query/triangles.h"
#include "tests/engine/query/support.h"
#include "tests/files/test_files.h"

namespace factord::engine::test {
namespace {

using testing::HasSubstr;

constexpr Selection kSelections[] = {Selection::kDiagonal, Selection::kMatrixPattern,
                                     Selection::kTransposedPattern, Selection::kFactorPattern};

Dense ReferenceInverse(const Dense& a) {
  Dense inverse(a.type, a.n);
  for (int k = 0; k < a.n; ++k) inverse(k, k) = 1;
  inverse.values = ReferenceSolve(a, inverse.values);
  return inverse;
}

Values Expected(const Dense& inverse, const Pattern& pattern, Selection selection,
                const SparseColumns& selected) {
  const bool own = selection == Selection::kFactorPattern;
  const Offset* const start =
      own ? selected.column_start.As<Offset>() : pattern.column_start.data();
  const Index* const rows = own ? selected.row.As<Index>() : pattern.row.data();
  Values expected;
  for (int j = 0; j < inverse.n; ++j) {
    if (selection == Selection::kDiagonal) {
      expected.push_back(inverse(j, j));
      continue;
    }
    for (Offset e = start[j]; e < start[j + 1]; ++e) {
      expected.push_back(selection == Selection::kTransposedPattern ? inverse(j, rows[e])
                                                                    : inverse(rows[e], j));
    }
  }
  return expected;
}

// Returns the selections for which the matrix was factored again.
std::vector<Selection> ExpectRightInverse(const Engine& engine, const Dense& a,
                                          const Factor& factor) {
  const Dense inverse = ReferenceInverse(a);
  double largest = 0;
  for (const Complex value : inverse.values) largest = std::max(largest, std::abs(value));
  const double bound = 10 * a.type.epsilon() * ReferenceCondition(a) * largest;
  std::vector<Selection> refactored;
  for (const Selection selection : kSelections) {
    SCOPED_TRACE(testing::Message() << "selection " << static_cast<int>(selection));
    const SelectedInverse result = Must(SelectInverse(factor, selection, engine.context));
    EXPECT_EQ(result.verdict, Verdict::kSolved);
    if (result.refactored) refactored.push_back(selection);
    const SparseColumns& selected = result.selected;
    const Values values = ValuesOf(a.type.scalar(), selected.values.data(), selected.entries);
    const Values expected = Expected(inverse, *factor.matrix()->pattern, selection, selected);
    EXPECT_EQ(values.size(), expected.size());
    size_t wrong = 0;
    for (size_t k = 0; k < std::min(values.size(), expected.size()); ++k) {
      wrong += std::abs(values[k] - expected[k]) <= bound ? 0 : 1;
    }
    EXPECT_EQ(wrong, 0) << "of " << values.size();
  }
  return refactored;
}

bool SameBytes(const Buffer& a, const Buffer& b) {
  return a.size() == b.size() && (a.size() == 0 || std::memcmp(a.data(), b.data(), a.size()) == 0);
}

TEST_P(OverTypes, SelectedEntriesAreLapacks) {
  ForEachFactor(GetParam(), [](const Engine& engine, const Dense& a, const Factor& factor) {
    EXPECT_THAT(ExpectRightInverse(engine, a, factor), testing::IsEmpty());
  });
}

TEST_P(OverTypes, TheFactorsPatternCoversItsTriangles) {
  ForEachFactor(GetParam(), [](const Engine& engine, const Dense& a, const Factor& factor) {
    const SparseColumns selected =
        Must(SelectInverse(factor, Selection::kFactorPattern, engine.context)).selected;
    EXPECT_EQ(selected.entries, factor.info().entries);
    DenseOf(a.type, selected);
    const Triangles triangles = Must(ReadTriangles(factor, engine.context));
    const Dense lower = DenseOf(a.type, triangles.lower);
    const Offset* const start = selected.column_start.As<Offset>();
    const Index* const rows = selected.row.As<Index>();
    for (int j = 0; j < a.n; ++j) {
      for (int i = j; i < a.n; ++i) {
        Index row = triangles.order.columns[j];
        Index column = triangles.order.rows[i];
        if (a.type.symmetry() != Symmetry::kGeneral && row < column) std::swap(row, column);
        ASSERT_TRUE(lower(i, j) == 0.0 ||
                    std::binary_search(rows + start[column], rows + start[column + 1], row));
      }
    }
  });
}

TEST(Inverse, OfATridiagonalMatrixIsAsWorkedByHand) {
  const Engine engine;
  const auto factor = engine.Factorize(FromRows({2}, {{2, -1, 0}, {-1, 2, -1}, {0, -1, 2}}));
  const auto result = Must(SelectInverse(*factor, Selection::kMatrixPattern, engine.context));
  EXPECT_THAT(std::span(result.selected.values.As<double>(), 5),
              testing::Pointwise(testing::DoubleNear(1e-15), {0.75, 0.5, 1.0, 0.5, 0.75}));
}

TEST(Inverse, OfAnEmptyMatrixIsEmpty) {
  const Engine engine;
  for (const int mtype : {-2, 11}) {
    const auto factor = engine.Factorize(Dense({mtype}, 0));
    for (const Selection selection : kSelections) {
      EXPECT_EQ(Must(SelectInverse(*factor, selection, engine.context)).selected.entries, 0);
    }
  }
}

TEST(Inverse, EntriesThatAMatchingMovesOutOfTheFactorAreRight) {
  const Engine engine(2);
  for (const Type type : {Type{11}, Type{13, true}}) {
    Random random(type.mtype);
    // Few such columns are solved for, and many get a wider factor.
    const Dense few = Shuffled(type, 30, 3, random);
    EXPECT_THAT(ExpectRightInverse(engine, few, *engine.Factorize(few, {.nemin = 1})),
                testing::IsEmpty());
    const Dense many = Shuffled(type, 300, 4, random);
    EXPECT_THAT(ExpectRightInverse(engine, many, *engine.Factorize(many, {.nemin = 1})),
                testing::ElementsAre(Selection::kDiagonal, Selection::kMatrixPattern));
  }
}

TEST(Inverse, TheScalarPathIsFactoredAgainByFronts) {
  const Engine engine;
  Random random(3);
  const Dense a = Shuffled({11}, 60, 2, random);
  const auto factor = engine.Factorize(a);
  ASSERT_NE(Must(factor->Direct(engine.context))->factored().plan, nullptr);
  EXPECT_EQ(ExpectRightInverse(engine, a, *factor).size(), 4);
}

TEST(Inverse, IsTheMatrixsOwnAfterPerturbedOrUnstablePivots) {
  const Engine engine;
  const AnalysisOptions in_order = {.ordering = OrderingMethod::kGiven,
                                    .given_order = {0, 1, 2},
                                    .matching = MatchingMode::kOff,
                                    .tile_size = 1};
  const FactorOptions perturbing = {.pivoting = Pivoting::kStatic, .scaling = Scaling::kOff};
  const FactorOptions untested = {.pivoting = Pivoting::kNone, .scaling = Scaling::kOff};
  for (const int mtype : {-2, 11}) {
    const Dense a = FromRows({mtype}, {{1e-12, 0.7, 0.3}, {0.7, 0.1, 0.9}, {0.3, 0.9, 3.3}});
    for (const FactorOptions& options : {perturbing, untested}) {
      EXPECT_EQ(ExpectRightInverse(engine, a, *engine.Factorize(a, in_order, options)).size(), 4);
    }
  }
}

TEST(Inverse, ComesFromAWholeExactFactor) {
  const Engine engine;
  Random random(4);
  const Dense a = RandomMatrix({-2}, 40, 4, 0.2, random);
  ExpectRightInverse(engine, a, *engine.Factorize(a, {}, {.mixed_precision = true}));
  ExpectRightInverse(engine, a, *engine.Factorize(a, {.schur = {3, 17}}));
}

TEST(Inverse, OfSmallPublicMatricesIsLapacks) {
  const auto matrices = factord::test::PublicMatrices();
  if (matrices.empty()) GTEST_SKIP() << "FACTORD_SHARED_DIR has no matrices";
  const Engine engine;
  for (const auto& entry : matrices) {
    if (entry.n > 500 || entry.kind != "regular") continue;
    SCOPED_TRACE(entry.name);
    Dense a({entry.mtype}, entry.n);
    files::ForEachEntry(Must(files::ReadMatrix(entry.path)).matrix,
                        [&](int i, int j, Complex value) { a(i, j) = value; });
    ExpectRightInverse(engine, a, *engine.Factorize(a));
  }
}

TEST(Inverse, OfASingularMatrixIsRefused) {
  const Engine engine;
  for (const int mtype : {2, -2, 11}) {
    const auto factor = engine.Factorize(Laplacian({mtype}, 5, /*grounded=*/false));
    const absl::Status status =
        SelectInverse(*factor, Selection::kDiagonal, engine.context).status();
    EXPECT_TRUE(absl::IsFailedPrecondition(status));
    EXPECT_THAT(std::string(status.message()), HasSubstr("singular, with rank 24 of 25"));
  }
}

TEST(Inverse, ThatOverflowsIsInaccurate) {
  const Engine engine;
  const auto factor = engine.Factorize(FromRows({2, true}, {{0x1p-140, 0}, {0, 1}}));
  EXPECT_EQ(Must(SelectInverse(*factor, Selection::kDiagonal, engine.context)).verdict,
            Verdict::kInaccurate);
}

TEST(Inverse, HasTheSameBitsAtAnyThreadCountAndBudget) {
  for (const Type type : {Type{2}, Type{-4}, Type{11}}) {
    SCOPED_TRACE(type.Name());
    Random random(5);
    const Dense a = RandomMatrix(type, 1000, 40, 0.1, random);
    Engine in_core;
    auto factor = in_core.Factorize(a, {.matching = MatchingMode::kOff, .tile_size = 48});
    const Offset least = ForecastFactor(*factor->analysis(), type.scalar(), 2).memory.least_bytes;
    SpillingEngine spilling(least + factor->info().factor_bytes / 3, 2);
    DeviceReport report;
    spilling.context.device_report = &report;
    const auto again = [&](const Engine& engine) {
      return Must(
          Factorize(factor->analysis(), factor->matrix(), factor->options(), engine.context));
    };
    const auto spilled = again(spilling);
    // A budget that has no room for a device's pinned memory gives the CPU's bits.
    if (!report.fallback.empty() && report.share == 0) {
      in_core.context.devices = nullptr;
      factor = again(in_core);
    }
    const auto values = [](const Factor& from, const Engine& engine) {
      return Must(SelectInverse(from, Selection::kMatrixPattern, engine.context)).selected.values;
    };
    EXPECT_TRUE(SameBytes(values(*factor, in_core), values(*spilled, spilling)));
    EXPECT_FALSE(spilled->panels()->resident());
    EXPECT_EQ(Must(ComputeDeterminant(*factor, in_core.context)).log_magnitude,
              Must(ComputeDeterminant(*spilled, spilling.context)).log_magnitude);
    Context roomy = in_core.context;
    roomy.threads = 3;
    EXPECT_TRUE(SameBytes(Must(ReadTriangles(*factor, in_core.context)).lower.values,
                          Must(ReadTriangles(*spilled, roomy)).lower.values));
  }
}

TEST(Inverse, EachAllocationMayFailAndLeavesNothingBehind) {
  Engine engine(2);
  Random random(6);
  const Dense a = RandomMatrix({11}, 20, 4, 0.3, random);
  const auto factor = engine.Factorize(a, {.matching = MatchingMode::kOff, .tile_size = 3});
  const Offset used = engine.memory.used();
  for (int step = 0;; ++step) {
    engine.memory.FailAfter(step);
    const absl::Status status =
        SelectInverse(*factor, Selection::kFactorPattern, engine.context).status();
    ASSERT_EQ(engine.memory.used(), used) << step;
    if (engine.memory.failure_pending()) break;
    ASSERT_TRUE(absl::IsResourceExhausted(status)) << step << status;
  }
  engine.memory.FailAfter(-1);
  ExpectRightInverse(engine, a, *factor);
  engine.context.interrupt = [] { return absl::CancelledError(); };
  EXPECT_TRUE(
      absl::IsCancelled(SelectInverse(*factor, Selection::kDiagonal, engine.context).status()));
}

}  // namespace
}  // namespace factord::engine::test
