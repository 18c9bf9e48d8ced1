// Changes to a matrix, block input and the way back, each against a fresh reading of the input.

#include "engine/matrix/changes.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cmath>
#include <complex>
#include <random>

namespace factord::engine {
namespace {

using Complex = std::complex<double>;
using Indices = std::vector<std::int32_t>;
using Values = std::vector<Complex>;
using SharedMatrix = std::shared_ptr<const Matrix>;
using testing::HasSubstr;

template <class T>
std::span<const std::byte> Bytes(const std::vector<T>& values) {
  return std::as_bytes(std::span(values));
}

Values ValuesOf(const Matrix& matrix) {
  return {matrix.Values<Complex>().begin(), matrix.Values<Complex>().end()};
}

class ChangesTest : public testing::Test {
 protected:
  // 1-based.
  InputMap Map(int n, const Indices& rows, const Indices& columns, Symmetry symmetry) {
    symmetry_ = symmetry;
    return InputMap::Create({n, Layout::kTriplets, 1, 4, symmetry != Symmetry::kGeneral,
                             Bytes(rows), Bytes(columns)},
                            context_)
        .value();
  }

  SharedMatrix Gather(const InputMap& map, const Values& values) const {
    return map.Gather(Bytes(values), ScalarType::kComplexDouble, symmetry_, context_).value();
  }

  Values Scatter(const InputMap& map, const Matrix& matrix) const {
    Values values(map.input_entries());
    EXPECT_TRUE(map.Scatter(std::as_bytes(matrix.Values<Complex>()), matrix.scalar, symmetry_,
                            std::as_writable_bytes(std::span(values)), context_)
                    .ok());
    return values;
  }

  absl::StatusOr<Changed> Entries(const SharedMatrix& old, ChangeMode mode, const Indices& rows,
                                  const Indices& columns, const Values& values) const {
    return ChangeEntries(old, {mode, 1, 4, Bytes(rows), Bytes(columns), Bytes(values)}, context_);
  }

  absl::StatusOr<Changed> Positions(const InputMap& map, const SharedMatrix& old, ChangeMode mode,
                                    const Indices& positions, const Values& values) const {
    return ChangePositions(map, old, {mode, 1, 4, Bytes(positions), Bytes(values)}, context_);
  }

  MemoryPool pool_;
  Context context_ = {2, &pool_, nullptr, nullptr, nullptr};
  Symmetry symmetry_ = Symmetry::kGeneral;
};

void ExpectRefused(const absl::StatusOr<Changed>& changed, const char* message) {
  EXPECT_TRUE(absl::IsInvalidArgument(changed.status())) << changed.status();
  EXPECT_THAT(changed.status().ToString(), HasSubstr(message));
}

TEST_F(ChangesTest, RandomChangesGiveTheMatrixOfTheChangedArray) {
  for (int seed = 0; seed < 72; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937 random(seed);
    const auto symmetry = static_cast<Symmetry>(seed % 3);
    const auto mode = static_cast<ChangeMode>(seed / 3 % 2);
    const int n = seed == 0 ? 400 : 2 + seed % 11;
    const auto draw = [&](bool real) {
      return Complex(random() % 9 / 7.0, real ? 0 : random() % 3);
    };
    Indices rows, columns;
    Values values;
    // By columns, by rows, and for a symmetric matrix also in mixed triangles.
    for (int j = 1; j <= n; ++j) {
      for (int i = symmetry == Symmetry::kGeneral ? 1 : j; i <= n; ++i) {
        if (i != j && random() % 2 == 0) continue;
        const int way = seed / 6 % (symmetry == Symmetry::kGeneral ? 2 : 3);
        const bool flip = way == 2 ? random() % 2 == 0 : way == 1;
        rows.push_back(flip ? j : i);
        columns.push_back(flip ? i : j);
        values.push_back(draw(i == j));
      }
    }
    const InputMap map = Map(n, rows, columns, symmetry);
    const SharedMatrix old = Gather(map, values);
    EXPECT_EQ(Scatter(map, *old), values);

    Indices positions, changed_rows, changed_columns;
    Values changes;
    for (int k = 0; k < 6; ++k) {
      const size_t at = random() % values.size();
      positions.push_back(static_cast<int>(at) + 1);
      changed_rows.push_back(rows[at]);
      changed_columns.push_back(columns[at]);
      changes.push_back(draw(rows[at] == columns[at]));
      values[at] = changes.back() + (mode == ChangeMode::kAdd ? values[at] : 0);
    }
    const Values expected = ValuesOf(*Gather(map, values));
    std::vector<Offset> differing;
    for (Offset k = 0; k < std::ssize(expected); ++k) {
      if (expected[k] != old->Values<Complex>()[k]) differing.push_back(k);
    }
    for (const auto& changed : {Entries(old, mode, changed_rows, changed_columns, changes),
                                Positions(map, old, mode, positions, changes)}) {
      EXPECT_EQ(ValuesOf(*changed.value().matrix), expected);
      EXPECT_EQ(changed->entries, differing);
    }
  }
}

TEST_F(ChangesTest, BothTrianglesCountOnceAndBadChangesAreNamed) {
  const InputMap map = Map(3, {1, 2, 2, 3}, {1, 1, 2, 3}, Symmetry::kHermitian);
  const SharedMatrix old = Gather(map, {1, {2, 1}, 3, 1e308});
  const auto add = [&](const Indices& rows, const Indices& columns, const Values& values) {
    return Entries(old, ChangeMode::kAdd, rows, columns, values);
  };
  EXPECT_EQ(ValuesOf(*add({2, 1}, {1, 2}, {{1, 1}, {1, -1}}).value().matrix)[1], Complex(3, 2));
  EXPECT_EQ(add({1}, {1}, {0}).value().matrix, old);
  ExpectRefused(add({2, 1}, {1, 2}, {1, 2}), "would not be Hermitian: row 2, column 1");
  ExpectRefused(add({1}, {3}, {1}), "row 1, column 3 is outside the pattern");
  ExpectRefused(add({0}, {1}, {1}), "row 0, column 1, out of range");
  ExpectRefused(add({1}, {2}, {NAN}), "row 1, column 2 is not finite");
  ExpectRefused(add({3}, {3}, {1e308}), "row 3, column 3 overflows");
  ExpectRefused(add({2}, {2}, {{0, 1}}), "must be real");
  ExpectRefused(add({1}, {1, 2}, {1}), "1 row indices but 2");
  ExpectRefused(add({1}, {1}, {1, 2}), "bytes of values");
  ExpectRefused(Positions(map, old, ChangeMode::kSet, {5}, {1}), "position 5, out of range");
}

TEST_F(ChangesTest, DuplicatesAreSetTogether) {
  const InputMap map = Map(2, {1, 2, 1}, {1, 2, 1}, Symmetry::kGeneral);
  const SharedMatrix old = Gather(map, {1, 2, 4});
  EXPECT_EQ(Scatter(map, *old), Values({5, 2, 5}));
  EXPECT_EQ(ValuesOf(*Positions(map, old, ChangeMode::kAdd, {3}, {8}).value().matrix),
            Values({13, 2}));
  EXPECT_EQ(ValuesOf(*Positions(map, old, ChangeMode::kSet, {3, 1, 3}, {8, 16, 32}).value().matrix),
            Values({48, 2}));
  ExpectRefused(Positions(map, old, ChangeMode::kSet, {3, 3}, {8, 8}), "the sum of 2 values");
}

TEST_F(ChangesTest, ALowRankTermIsAddedOrRefused) {
  const InputMap map = Map(3, {1, 3, 2, 3}, {1, 1, 2, 3}, Symmetry::kHermitian);
  const SharedMatrix old = Gather(map, {1, 2, 3, 4});
  const Indices starts = {1, 3, 4};
  const Indices rows = {3, 1, 2};
  const Values sparse = {{0, 2}, 1, 3};
  const Values dense = {1, 0, {0, 2}, 0, 3, 0};
  LowRankTerm term = {
      2, true, 1, 4, {Bytes(starts), Bytes(rows), Bytes(sparse)}, {{}, {}, Bytes(dense)}};
  EXPECT_EQ(ValuesOf(*AddTerm(old, term, context_).value().matrix), Values({2, {2, 2}, 12, 8}));
  term.conjugate = false;
  ExpectRefused(AddTerm(old, term, context_), "would not be Hermitian");
  const Values wide = {1, 1, 0, 0, 0, 0};
  term.v.values = Bytes(wide);
  ExpectRefused(AddTerm(old, term, context_), "row 3, column 2 is outside the pattern");
  const Indices decreasing = {1, 3, 2};
  term.u.starts = Bytes(decreasing);
  ExpectRefused(AddTerm(old, term, context_), "pointers of U are wrong at column 2");
}

TEST_F(ChangesTest, BlocksStandForTheirEntries) {
  // Two by two blocks of order two; the lower left one is absent.
  const Indices starts = {1, 3, 4};
  const Indices columns = {1, 2, 2};
  const Values values = {1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12};
  InputPattern input = {4, Layout::kCsr, 1, 4, false, Bytes(starts), Bytes(columns), 2};
  const auto read = [&] {
    const InputMap map = InputMap::Create(input, context_).value();
    const InputMap stored = InputMap::FromImage(map.Image(), map.pattern(), pool_).value();
    EXPECT_EQ(ValuesOf(*Gather(stored, values)), ValuesOf(*Gather(map, values)));
    return ValuesOf(*Gather(map, values));
  };
  EXPECT_EQ(read(), Values({1, 3, 2, 4, 5, 7, 9, 11, 6, 8, 10, 12}));
  input.blocks_by_columns = true;
  EXPECT_EQ(read(), Values({1, 2, 3, 4, 5, 6, 9, 10, 7, 8, 11, 12}));

  input.symmetric = true;
  symmetry_ = Symmetry::kSymmetric;
  EXPECT_EQ(read(), Values({1, 3, 5, 7, 4, 6, 8, 9, 11, 12}));
  const InputMap map = InputMap::Create(input, context_).value();
  const SharedMatrix old = Gather(map, values);
  EXPECT_EQ(Scatter(map, *old), Values({1, 3, 3, 4, 5, 6, 7, 8, 9, 11, 11, 12}));
  EXPECT_EQ(
      Positions(map, old, ChangeMode::kSet, {2, 3}, {20, 30}).value().matrix->Values<Complex>()[1],
      30.0);
  input.layout = Layout::kCsc;
  EXPECT_EQ(read(), Values({1, 2, 5, 6, 4, 7, 8, 9, 10, 12}));

  input.block_size = 3;
  EXPECT_THAT(InputMap::Create(input, context_).status().ToString(), HasSubstr("divide the order"));
}

}  // namespace
}  // namespace factord::engine
