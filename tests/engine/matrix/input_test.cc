#include "engine/matrix/input.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cstring>
#include <limits>
#include <map>
#include <numeric>
#include <random>
#include <string>

namespace factord::engine {
namespace {

using Complex = std::complex<double>;
// By column, then row: the canonical order.
using Entries = std::map<std::pair<Index, Index>, Complex>;

struct Entry {
  std::int64_t row;
  std::int64_t column;
  Complex value;
};

// Bytes at an odd address.
class Unaligned {
 public:
  template <class T>
  void Append(T value) {
    bytes_.resize(bytes_.size() + sizeof(T));
    std::memcpy(&*(bytes_.end() - sizeof(T)), &value, sizeof(T));
  }
  std::span<const std::byte> bytes() const { return std::span(bytes_).subspan(1); }

 private:
  std::vector<std::byte> bytes_ = std::vector<std::byte>(1);
};

class InputTest : public testing::Test {
 protected:
  // `entries` are 0-based; those of one row or column keep their order.
  absl::StatusOr<std::shared_ptr<const Matrix>> Read(InputPattern input, std::vector<Entry> entries,
                                                     Symmetry symmetry) {
    Unaligned outer;
    Unaligned inner;
    Unaligned values;
    const auto put = [&](Unaligned& array, std::int64_t index) {
      if (input.index_bytes == 8) return array.Append(index + input.base);
      array.Append(static_cast<std::int32_t>(index + input.base));
    };
    if (input.layout != Layout::kTriplets) {
      const auto line = input.layout == Layout::kCsr ? &Entry::row : &Entry::column;
      std::ranges::stable_sort(entries, {}, line);
      for (std::int64_t k = 0; k <= input.n; ++k) {
        put(outer, std::ranges::lower_bound(entries, k, {}, line) - entries.begin());
      }
    }
    for (const Entry& entry : entries) {
      if (input.layout == Layout::kTriplets) put(outer, entry.row);
      put(inner, input.layout == Layout::kCsc ? entry.row : entry.column);
      values.Append(entry.value);
    }
    input.outer = outer.bytes();
    input.inner = inner.bytes();
    input.symmetric = symmetry != Symmetry::kGeneral;
    const absl::StatusOr<InputMap> map = InputMap::Create(input, context_);
    if (!map.ok()) return map.status();
    // A map that was stored must read as the first one does.
    const InputMap stored = InputMap::FromImage(map->Image(), map->pattern(), pool_).value();
    return (entries.size() % 2 == 0 ? *map : stored)
        .Gather(values.bytes(), ScalarType::kComplexDouble, symmetry, context_);
  }

  absl::Status ReadTriplets(std::vector<Entry> entries, Symmetry symmetry) {
    return Read({.n = 3, .layout = Layout::kTriplets, .base = 1, .outer = {}, .inner = {}},
                std::move(entries), symmetry)
        .status();
  }

  absl::StatusOr<InputMap> Csr(std::int64_t n, std::vector<int> pointers,
                               std::vector<int> columns) {
    return InputMap::Create({.n = n,
                             .base = 1,
                             .outer = std::as_bytes(std::span(pointers)),
                             .inner = std::as_bytes(std::span(columns))},
                            context_);
  }

  MemoryPool pool_{Offset{1} << 28};
  Context context_ = {2, &pool_, nullptr, nullptr, nullptr};
};

void ExpectInvalid(const absl::Status& status, const std::string& part) {
  EXPECT_EQ(status.code(), absl::StatusCode::kInvalidArgument) << status;
  EXPECT_NE(status.message().find(part), std::string::npos) << status;
}

void ExpectMatrix(const Matrix& matrix, const Entries& expected) {
  const Pattern& pattern = *matrix.pattern;
  ASSERT_EQ(pattern.entries(), std::ssize(expected));
  std::map<std::pair<Index, Index>, Offset> by_rows;
  Offset k = 0;
  for (const auto& [place, value] : expected) {
    const auto [column, row] = place;
    ASSERT_TRUE(pattern.column_start[column] <= k && k < pattern.column_start[column + 1]);
    ASSERT_EQ(pattern.row[k], row);
    ASSERT_EQ(matrix.Values<Complex>()[k], value);
    if (!pattern.symmetric || row != column) by_rows[{row, column}] = k;
    ++k;
  }
  ASSERT_EQ(pattern.row_start.size(), pattern.n + 1U);
  ASSERT_EQ(pattern.row_start.back(), std::ssize(by_rows));
  k = 0;
  for (const auto& [place, entry] : by_rows) {
    ASSERT_TRUE(pattern.row_start[place.first] <= k && k < pattern.row_start[place.first + 1]);
    ASSERT_EQ(pattern.column[k], place.second);
    ASSERT_EQ(pattern.entry[k++], entry);
  }
}

Entries RandomEntries(Index n, Offset count, Symmetry symmetry, std::mt19937& random) {
  Entries entries;
  for (Offset k = 0; k < count; ++k) {
    auto row = static_cast<Index>(random() % n);
    auto column = static_cast<Index>(random() % n);
    if (symmetry != Symmetry::kGeneral && row < column) std::swap(row, column);
    const bool real = symmetry == Symmetry::kHermitian && row == column;
    entries[{column, row}] = Complex(random() % 100, real ? 0 : random() % 100);
  }
  return entries;
}

enum Triangle { kLower, kUpper, kEither, kBoth };

std::vector<Entry> Disguise(const Entries& entries, Symmetry symmetry, Triangle triangle,
                            bool duplicates, std::mt19937& random) {
  std::vector<Entry> given;
  const auto add = [&](Index i, Index j, Complex value) {
    const double part = duplicates ? static_cast<double>(random() % 3) : 0.0;
    given.push_back({i, j, value - part});
    if (part != 0) given.push_back({i, j, part});
  };
  for (const auto& [place, value] : entries) {
    const auto [column, row] = place;
    const bool mirrored = symmetry != Symmetry::kGeneral && row != column && triangle != kLower &&
                          (triangle != kEither || random() % 2 == 0);
    if (mirrored) add(column, row, ConjugateIf(symmetry == Symmetry::kHermitian, value));
    if (!mirrored || triangle == kBoth) add(row, column, value);
  }
  return given;
}

TEST_F(InputTest, EveryFormOfAMatrixGivesTheSameArrays) {
  for (int seed = 0; seed < 3000; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    const Index n = seed % 9;
    const auto symmetry = static_cast<Symmetry>(random() % 3);
    const Entries expected = RandomEntries(n, random() % (n * n + 1), symmetry, random);
    const auto triangle = static_cast<Triangle>(random() % 4);
    std::vector<Entry> given = Disguise(expected, symmetry, triangle, random() % 3 == 0, random);
    if (random() % 3 == 0) std::ranges::shuffle(given, random);
    InputPattern input;
    input.n = n;
    input.layout = static_cast<Layout>(random() % 3);
    input.base = static_cast<int>(random() % 2);
    input.index_bytes = random() % 2 == 0 ? 4 : 8;
    const auto matrix = Read(input, given, symmetry);
    ASSERT_TRUE(matrix.ok()) << matrix.status();
    ExpectMatrix(**matrix, expected);
  }
  EXPECT_EQ(pool_.used(), 0);
}

TEST_F(InputTest, LargeInputsAreGatheredInPieces) {
  std::mt19937 random(1);
  InputPattern input;
  input.n = 5000;
  const Entries expected = RandomEntries(5000, 280000, Symmetry::kHermitian, random);
  for (const auto& [symmetry, triangle] :
       {std::pair{Symmetry::kHermitian, kBoth}, {Symmetry::kGeneral, kLower}}) {
    const auto matrix =
        Read(input, Disguise(expected, symmetry, triangle, false, random), symmetry);
    ASSERT_TRUE(matrix.ok()) << matrix.status();
    ExpectMatrix(**matrix, expected);
  }
}

TEST_F(InputTest, MalformedIndicesAreNamed) {
  ExpectInvalid(Csr(-1, {1}, {}).status(), "order of the matrix is -1");
  ExpectInvalid(Csr(Offset{1} << 40, {1}, {}).status(), "order of the matrix");
  ExpectInvalid(Csr(2000000000, {1, 2}, {1}).status(), "2000000001 row pointers, not 2");
  ExpectInvalid(Csr(2, {0, 1, 2}, {1, 2}).status(), "first row pointer is 0");
  ExpectInvalid(Csr(2, {1, 9, 3}, {1, 2}).status(), "from 9 to 3 at row 2");
  ExpectInvalid(Csr(2, {1, 2, 4}, {1, 2}).status(), "count 3 entries, but there are 2");
  ExpectInvalid(Csr(2, {1, 2, 3}, {1, 3}).status(), "entry 2 is at row 2, column 3");
  ExpectInvalid(Csr(2, {1, 2, 3}, {0, 2}).status(), "entry 1 is at row 1, column 0");
  InputPattern input;
  input.base = 2;
  ExpectInvalid(InputMap::Create(input, context_).status(), "index base is 2");
  input.base = 0;
  input.index_bytes = 0;
  ExpectInvalid(InputMap::Create(input, context_).status(), "4 or 8");
  EXPECT_EQ(pool_.peak(), 0);
}

TEST_F(InputTest, AnOrderBeyondTheBudgetIsRefused) {
  InputPattern input;
  input.n = 2000000000;
  input.layout = Layout::kTriplets;
  EXPECT_EQ(InputMap::Create(input, context_).status().code(),
            absl::StatusCode::kResourceExhausted);
}

TEST_F(InputTest, BadValuesAreNamed) {
  const double nan = std::numeric_limits<double>::quiet_NaN();
  ExpectInvalid(ReadTriplets({{0, 0, 1}, {0, 2, {0, nan}}}, Symmetry::kSymmetric),
                "row 1, column 3 is not finite");
  ExpectInvalid(ReadTriplets({{0, 2, 1}, {1, 0, HUGE_VAL}}, Symmetry::kGeneral),
                "row 2, column 1 is not finite");
  ExpectInvalid(ReadTriplets({{1, 0, 1}, {0, 1, nan}}, Symmetry::kSymmetric),
                "row 1, column 2 is not finite");
  ExpectInvalid(ReadTriplets({{1, 0, 1e308}, {1, 0, 1e308}}, Symmetry::kGeneral),
                "row 2, column 1 overflows");
  ExpectInvalid(ReadTriplets({{1, 1, {1, 1e-9}}}, Symmetry::kHermitian), "row 2, column 2");
  EXPECT_TRUE(ReadTriplets({{1, 1, {1, 1e-17}}}, Symmetry::kHermitian).ok());
}

TEST_F(InputTest, TheTrianglesOfAFullMatrixMustAgree) {
  ExpectInvalid(ReadTriplets({{1, 0, 1}, {0, 1, 2}}, Symmetry::kSymmetric),
                "row 2, column 1 holds 1+0i and row 1, column 2 holds 2+0i");
  ExpectInvalid(ReadTriplets({{1, 0, {0, 1}}, {0, 1, {0, 1}}}, Symmetry::kHermitian),
                "not Hermitian");
  ExpectInvalid(ReadTriplets({{1, 0, 1}, {0, 1, 1}, {0, 2, 1}}, Symmetry::kSymmetric),
                "row 3, column 1 holds 0");
  EXPECT_TRUE(ReadTriplets({{1, 0, 1}, {0, 1, 1 + 4e-16}}, Symmetry::kSymmetric).ok());
  EXPECT_TRUE(
      ReadTriplets({{0, 0, 1}, {1, 1, 1}, {1, 0, 1e-17}, {0, 1, -1e-17}}, Symmetry::kSymmetric)
          .ok());
}

TEST_F(InputTest, ValuesMustFitThePattern) {
  const absl::StatusOr<InputMap> map = Csr(2, {1, 3, 5}, {2, 1, 2, 1});
  ASSERT_TRUE(map.ok());
  const std::vector<float> values = {1, 4, 3, 2};
  const auto bytes = std::as_bytes(std::span(values));
  ExpectInvalid(map->Gather(bytes, ScalarType::kDouble, Symmetry::kGeneral, context_).status(),
                "32 bytes of values, not 16");
  ExpectInvalid(map->Gather(bytes, ScalarType::kFloat, Symmetry::kSymmetric, context_).status(),
                "the pattern is not");
  const auto matrix = map->Gather(bytes, ScalarType::kFloat, Symmetry::kGeneral, context_);
  ASSERT_TRUE(matrix.ok());
  EXPECT_TRUE(std::ranges::equal((*matrix)->Values<float>(), std::vector<float>{4, 2, 1, 3}));
}

}  // namespace
}  // namespace factord::engine
