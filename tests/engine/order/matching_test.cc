#include "engine/order/matching.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <random>

#include "engine/order/assembly_tree.h"
#include "engine/order/graph.h"
#include "engine/order/unscaling.h"
#include "tests/engine/order/matrices.h"

namespace factord::engine {
namespace {

using Dense = std::vector<std::vector<double>>;

Dense ToDense(const Triplets& matrix) {
  Dense dense(matrix.n, std::vector<double>(matrix.n, 0));
  for (size_t k = 0; k < matrix.values.size(); ++k) {
    dense[matrix.rows[k]][matrix.columns[k]] = matrix.values[k];
    if (matrix.symmetric) dense[matrix.columns[k]][matrix.rows[k]] = matrix.values[k];
  }
  return dense;
}

// Odd seeds give many ties and stored zeros, even ones a wide range.
Triplets RandomMatrix(int seed, bool symmetric) {
  std::mt19937 random(seed);
  Triplets matrix(seed % 11, symmetric);
  const unsigned density = 15 + random() % 60;
  for (Index row = 0; row < matrix.n; ++row) {
    for (Index column = 0; column < (symmetric ? row + 1 : matrix.n); ++column) {
      if (random() % 100 >= density) continue;
      const double draw = std::uniform_real_distribution(-3.0, 3.0)(random);
      matrix.Add(row, column, seed % 2 == 1 ? std::trunc(draw) : -std::exp2(20 * draw));
    }
  }
  return matrix;
}

// The best sum of `gain(entry)` over all permutations, by dynamic programming over sets of rows.
template <class Gain>
double BestSum(const Dense& dense, Gain gain) {
  std::vector<double> best(size_t{1} << dense.size(), -HUGE_VAL);
  best[0] = 0;
  for (size_t rows = 1; rows < best.size(); ++rows) {
    for (size_t row = 0; row < dense.size(); ++row) {
      if ((rows >> row & 1) == 0) continue;
      best[rows] = std::max(
          best[rows], best[rows ^ size_t{1} << row] + gain(dense[row][std::popcount(rows) - 1]));
    }
  }
  return best.back();
}

template <class Gain>
double Sum(const Dense& dense, const std::vector<Index>& row_of_column, Gain gain) {
  double sum = 0;
  for (size_t k = 0; k < dense.size(); ++k) sum += gain(dense[row_of_column[k]][k]);
  return sum;
}

double Log(double value) { return std::log2(std::abs(value)); }
double Present(double value) { return value != 0 ? 1 : 0; }

double ScaledLog(const Dense& dense, const Matching& matching, size_t row, size_t column) {
  return Log(dense[row][column]) + matching.log_row_scale[row] + matching.log_column_scale[column];
}

void ExpectNoEntryAboveOne(const Dense& dense, const Matching& matching) {
  for (size_t row = 0; row < dense.size(); ++row) {
    ASSERT_TRUE(std::abs(matching.log_row_scale[row]) < 1000);
    ASSERT_TRUE(std::abs(matching.log_column_scale[row]) < 1000);
    for (size_t column = 0; column < dense.size(); ++column) {
      ASSERT_LT(ScaledLog(dense, matching, row, column), 1e-3);
    }
  }
}

TEST(MatchingTest, TheProductIsTheLargestAndTheScalingProvesIt) {
  for (int seed = 0; seed < 1500; ++seed) {
    SCOPED_TRACE(seed);
    const Triplets matrix = RandomMatrix(seed, false);
    const Dense dense = ToDense(matrix);
    const Matching matching = MatchByWeight(*matrix.Build(), TestContext()).value();
    const std::vector<Index> identity = IdentityOrder(matrix.n);
    ASSERT_TRUE(std::ranges::is_permutation(matching.row_of_column, identity));
    EXPECT_EQ(Sum(dense, matching.row_of_column, Present), BestSum(dense, Present));
    ExpectNoEntryAboveOne(dense, matching);
    const double best = BestSum(dense, Log);
    if (std::isinf(best)) continue;
    EXPECT_NEAR(Sum(dense, matching.row_of_column, Log), best, 1e-4);
    EXPECT_TRUE(Sum(dense, identity, Log) < best || matching.row_of_column == identity);
    for (Index k = 0; k < matrix.n; ++k) {
      EXPECT_NEAR(ScaledLog(dense, matching, matching.row_of_column[k], k), 0, 1e-3);
    }
  }
}

TEST(MatchingTest, WithoutValuesTheDiagonalGetsAsManyEntriesAsItCan) {
  for (int seed = 0; seed < 600; seed += 2) {
    const Triplets matrix = RandomMatrix(seed, false);
    const AssemblyTree tree =
        BuildAssemblyTree(*matrix.Build()->pattern, nullptr, {}, TestContext()).value();
    std::vector<Index> row_of_column(matrix.n);
    for (Index k = 0; k < matrix.n; ++k) row_of_column[tree.column_order[k]] = tree.row_order[k];
    const Dense dense = ToDense(matrix);
    EXPECT_EQ(Sum(dense, row_of_column, Present), BestSum(dense, Present)) << "seed " << seed;
    EXPECT_FALSE(tree.matched);
  }
}

TEST(MatchingTest, SymmetricPairsAreLargeEntriesAndNeighboursInAFront) {
  AnalysisOptions options;
  options.matching = MatchingMode::kOn;
  for (int seed = 0; seed < 1500; ++seed) {
    SCOPED_TRACE(seed);
    const Triplets triplets = RandomMatrix(seed, true);
    const Dense dense = ToDense(triplets);
    const auto matrix = triplets.Build();
    const Matching matching = MatchByWeight(*matrix, TestContext()).value();
    ASSERT_EQ(matching.log_row_scale, matching.log_column_scale);
    ExpectNoEntryAboveOne(dense, matching);
    const AssemblyTree tree =
        BuildAssemblyTree(*matrix->pattern, matrix.get(), options, TestContext()).value();
    const std::vector<Index> place = InverseOrder(tree.column_order);
    const bool regular = !std::isinf(BestSum(dense, Log));
    for (Index column = 0; column < triplets.n; ++column) {
      const Index partner = matching.partner[column];
      if (partner == kNone) continue;
      ASSERT_EQ(matching.partner[partner], column);
      EXPECT_GT(ScaledLog(dense, matching, partner, column), regular ? -1e-3 : -HUGE_VAL);
      EXPECT_EQ(std::abs(place[partner] - place[column]), 1);
      EXPECT_FALSE(
          std::ranges::binary_search(tree.first_pivot, std::max(place[partner], place[column])));
    }
  }
}

TEST(MatchingTest, OnlyWeakDiagonalsArePaired) {
  for (const double diagonal : {0.0, 1e-12, 1.0}) {
    // [d I, L; L, -d I] for a Laplacian L.
    const Triplets grid = Grid(12, 12);
    Triplets saddle(2 * grid.n);
    for (Index k = 0; k < saddle.n; ++k) saddle.Add(k, k, k < grid.n ? diagonal : -diagonal);
    for (size_t k = 0; k < grid.values.size(); ++k) {
      saddle.Add(grid.n + grid.rows[k], grid.columns[k], grid.values[k]);
      if (grid.rows[k] == grid.columns[k]) continue;
      saddle.Add(grid.n + grid.columns[k], grid.rows[k], grid.values[k]);
    }
    const Matching matching = MatchByWeight(*saddle.Build(), TestContext()).value();
    for (Index k = 0; k < grid.n; ++k) {
      ASSERT_EQ(matching.partner[k], diagonal == 1 ? kNone : grid.n + k) << diagonal;
    }
  }
}

TEST(MatchingTest, ManyColumnsWithoutARowDoNotRepeatTheirSearch) {
  // Half the columns reach only a long chain that is fully matched.
  constexpr Index kHalf = 100000;
  Triplets matrix(2 * kHalf, false);
  for (Index k = 0; k < kHalf; ++k) {
    matrix.Add(k, k);
    matrix.Add((k + 1) % kHalf, k);
    matrix.Add(k, kHalf + k);
  }
  Context context = TestContext();
  int polls = 0;
  context.interrupt = [&] { return ++polls < 100 ? absl::OkStatus() : absl::CancelledError(""); };
  EXPECT_EQ(MatchByWeight(*matrix.Build(), context).value().row_of_column, IdentityOrder(matrix.n));
}

Triplets Scaled(Triplets matrix, double row_range, double column_range) {
  for (size_t k = 0; k < matrix.values.size(); ++k) {
    matrix.values[k] *= std::exp2(row_range * std::sin(matrix.rows[k]) +
                                  column_range * std::sin(matrix.columns[k]));
  }
  return matrix;
}

Triplets Tridiagonal(double lower, double diagonal, double upper) {
  Triplets matrix(50, false);
  for (Index k = 0; k < matrix.n; ++k) {
    matrix.Add(k, k, diagonal);
    if (k == 0) continue;
    matrix.Add(k, k - 1, lower);
    matrix.Add(k - 1, k, upper);
  }
  return matrix;
}

// On so few rows the iteration ends exactly, and what is left of its residual is rounding.
TEST(MatchingTest, TheShiftsOfATinyMatrixAreOfTheSizeOfItsCosts) {
  std::mt19937 random(1);
  constexpr int kLargest = 1 << 26;
  for (int round = 0; round < 20000; ++round) {
    const Index n = 2 + round % 5;
    std::vector<int> rows(n);
    for (int& shift : rows) shift = static_cast<int>(random() % kLargest);
    CostMatrix costs;
    for (Index column = 0; column < n; ++column) {
      const int shift = static_cast<int>(random() % kLargest);
      for (Index row = 0; row < n; ++row) {
        if (row == column || random() % 3 == 0) costs.edges.push_back({row, rows[row] + shift});
      }
      costs.start.push_back(std::ssize(costs.edges));
    }
    const CostShifts shifts = RemoveScaling(costs, 1 << 20, {}).value();
    for (const std::int64_t shift : shifts.rows) {
      ASSERT_TRUE(-kLargest < shift && shift < kLargest) << shift << " in round " << round;
    }
  }
}

TEST(WeakDiagonalTest, ALargeEntryThatEquilibrationRemovesIsHarmless) {
  Triplets matrix(2, false);
  matrix.Add(0, 0);
  matrix.Add(1, 1);
  matrix.Add(0, 1, 1e6);
  EXPECT_FALSE(HasWeakDiagonal(*matrix.Build()));
  matrix.Add(1, 0);
  EXPECT_TRUE(HasWeakDiagonal(*matrix.Build()));
}

TEST(WeakDiagonalTest, ScalingDoesNotChangeTheAnswer) {
  for (const double range : {0.0, 100.0}) {
    EXPECT_FALSE(HasWeakDiagonal(*Scaled(Grid(6, 6, 6), range, range).Build()));
    EXPECT_FALSE(HasWeakDiagonal(*Scaled(Grid(6, 6, 6, 0.35), range, range).Build()));
    EXPECT_TRUE(HasWeakDiagonal(*Scaled(Grid(6, 6, 6, 5.999), range, range).Build()));
    for (const auto& [rows, columns] : {std::pair{range, 0.0}, {0.0, range}, {range, range}}) {
      EXPECT_FALSE(HasWeakDiagonal(*Scaled(Tridiagonal(-1.8, 2, -0.2), rows, columns).Build()));
      EXPECT_TRUE(HasWeakDiagonal(*Scaled(Tridiagonal(1, 1e-9, 1), rows, columns).Build()));
      EXPECT_TRUE(HasWeakDiagonal(*Scaled(Tridiagonal(1, 0, 1), rows, columns).Build()));
    }
  }
}

}  // namespace
}  // namespace factord::engine
