#include "client/files/assembler.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"

namespace factord::files {
namespace {

// How many rows or columns beyond those that entries could touch are still believed.
constexpr std::int64_t kMostEmptyLines = std::int64_t{1} << 20;

// Sorts each column by row and sums the duplicates, in place.
void SortAndSum(SparseMatrix& matrix) {
  std::vector<std::pair<std::int32_t, Complex>> entries;
  const auto by_row = [](const auto& a, const auto& b) { return a.first < b.first; };
  std::int64_t from = 0;
  std::int64_t to = 0;
  for (std::int32_t column = 0; column < matrix.columns; ++column) {
    entries.clear();
    for (; from < matrix.column_starts[column + 1]; ++from) {
      entries.emplace_back(matrix.row_indices[from], matrix.values[from]);
    }
    if (!std::is_sorted(entries.begin(), entries.end(), by_row)) {
      std::stable_sort(entries.begin(), entries.end(), by_row);
    }
    for (const auto& [row, value] : entries) {
      if (to > matrix.column_starts[column] && matrix.row_indices[to - 1] == row) {
        matrix.values.Set(to - 1, matrix.values[to - 1] + value);
      } else {
        matrix.row_indices[to] = row;
        matrix.values.Set(to++, value);
      }
    }
    matrix.column_starts[column + 1] = to;
  }
  matrix.row_indices.resize(to);
  matrix.values.Resize(to);
}

}  // namespace

Complex Reflect(Complex value, Mirror mirror) {
  if (mirror == Mirror::kSkew) return -value;
  return mirror == Mirror::kHermitian ? std::conj(value) : value;
}

bool CheckShape(LineReader& input, const Shape& shape, bool must_be_square) {
  const std::string size = absl::StrCat(shape.rows, " x ", shape.columns);
  if (shape.rows < 1 || shape.columns < 1) {
    return input.Fail(absl::StrCat("the size is ", size, "; it must be at least 1 x 1"));
  }
  constexpr std::int64_t kLargest = std::numeric_limits<std::int32_t>::max() - 1;
  if (shape.rows > kLargest || shape.columns > kLargest) {
    return input.Fail(absl::StrCat("the size is ", size, "; the limit is ", kLargest));
  }
  if (shape.rows != shape.columns && (must_be_square || shape.mirror != Mirror::kNone)) {
    return input.Fail(absl::StrCat("the matrix is not square: it is ", size));
  }
  return true;
}

Assembler::Assembler(LineReader& input, const Shape& shape, std::int64_t shape_line)
    : input_(input), shape_(shape), shape_line_(shape_line) {
  if (shape.mirror == Mirror::kHermitian && !shape.is_complex) shape_.mirror = Mirror::kSymmetric;
  direct_.values.is_complex = reflected_.values.is_complex = shape.is_complex;
}

void Assembler::Add(std::int32_t row, std::int32_t column, Complex value) {
  Triplets* triplets = &direct_;
  if (shape_.mirror != Mirror::kNone && row < column) {
    triplets = &reflected_;
    std::swap(row, column);
    value = Reflect(value, shape_.mirror);
    reflected_lines_.push_back(input_.line_number());
  } else if (row == column && !odd_diagonal_ && Reflect(value, shape_.mirror) != value) {
    odd_diagonal_ = true;
    input_.Warn(absl::StrCat("diagonal entry ", row + 1,
                             shape_.mirror == Mirror::kSkew
                                 ? " of a skew-symmetric matrix is not zero"
                                 : " of a Hermitian matrix is not real",
                             "; it is kept as written, which makes the matrix a general one"));
  }
  triplets->rows.push_back(row);
  triplets->columns.push_back(column);
  triplets->values.Append(value);
}

bool Assembler::Finish(SparseMatrix& matrix) {
  if (!input_.status().ok()) return false;
  const std::int64_t entries = direct_.values.size() + reflected_.values.size();
  if (shape_.columns > 2 * entries + kMostEmptyLines) {
    return input_.FailAt(shape_line_, absl::StrCat("the size cannot be right: ", shape_.columns,
                                                   " columns for only ", entries, " entries"));
  }
  matrix = Compress(direct_);
  direct_ = {};
  if (!reflected_.rows.empty() && !MergeUpper(matrix)) return false;
  if (shape_.mirror == Mirror::kSkew || odd_diagonal_) {
    matrix = ExpandToFull(matrix);
  } else if (shape_.mirror != Mirror::kNone) {
    matrix.symmetry =
        shape_.mirror == Mirror::kHermitian ? Symmetry::kHermitian : Symmetry::kSymmetric;
  }
  return CheckSums(matrix);
}

SparseMatrix Assembler::Compress(const Triplets& triplets) const {
  SparseMatrix matrix;
  matrix.rows = static_cast<std::int32_t>(shape_.rows);
  matrix.columns = static_cast<std::int32_t>(shape_.columns);
  std::vector<std::int64_t>& starts = matrix.column_starts;
  starts.assign(shape_.columns + 1, 0);
  for (const std::int32_t column : triplets.columns) ++starts[column + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  matrix.row_indices.resize(starts.back());
  matrix.values.is_complex = shape_.is_complex;
  matrix.values.Resize(starts.back());
  std::vector<std::int64_t> next = starts;
  for (std::int64_t k = 0; k < starts.back(); ++k) {
    const std::int64_t to = next[triplets.columns[k]]++;
    matrix.row_indices[to] = triplets.rows[k];
    matrix.values.Set(to, triplets.values[k]);
  }
  SortAndSum(matrix);
  return matrix;
}

bool Assembler::MergeUpper(SparseMatrix& lower) {
  const SparseMatrix upper = Compress(reflected_);
  SparseMatrix merged{lower.rows, lower.columns, lower.symmetry, {0}, {}, {shape_.is_complex, {}}};
  std::int64_t l = 0;
  std::int64_t u = 0;
  for (std::int32_t column = 0; column < lower.columns; ++column) {
    const auto row_at = [&](const SparseMatrix& from, std::int64_t k) {
      return k < from.column_starts[column + 1] ? from.row_indices[k] : from.rows;
    };
    for (;;) {
      const std::int32_t row = std::min(row_at(lower, l), row_at(upper, u));
      if (row == lower.rows) break;
      const bool in_lower = row_at(lower, l) == row;
      const bool in_upper = row_at(upper, u) == row;
      if (in_lower && in_upper && lower.values[l] != upper.values[u]) {
        return FailOnConflict({row, column});
      }
      merged.row_indices.push_back(row);
      merged.values.Append(in_lower ? lower.values[l] : upper.values[u]);
      l += in_lower;
      u += in_upper;
    }
    merged.column_starts.push_back(merged.values.size());
  }
  lower = std::move(merged);
  return true;
}

bool Assembler::FailOnConflict(Position lower) {
  std::size_t k = 0;
  while (reflected_.rows[k] != lower.row || reflected_.columns[k] != lower.column) ++k;
  return input_.FailAt(
      reflected_lines_[k],
      absl::StrCat("entries (", lower.column + 1, ", ", lower.row + 1, ") and (", lower.row + 1,
                   ", ", lower.column + 1,
                   ") contradict the declared symmetry; keep one triangle, or declare the matrix "
                   "general"));
}

SparseMatrix Assembler::ExpandToFull(const SparseMatrix& lower) const {
  Triplets full{{}, {}, {shape_.is_complex, {}}};
  ForEachEntry(lower, [&](std::int32_t row, std::int32_t column, Complex value) {
    full.rows.push_back(row);
    full.columns.push_back(column);
    full.values.Append(value);
    if (row == column) return;
    full.rows.push_back(column);
    full.columns.push_back(row);
    full.values.Append(Reflect(value, shape_.mirror));
  });
  return Compress(full);
}

bool Assembler::CheckSums(const SparseMatrix& matrix) {
  const std::vector<double>& parts = matrix.values.parts;
  const auto bad = std::find_if(parts.begin(), parts.end(), [](double x) { return std::isinf(x); });
  if (bad == parts.end()) return true;
  const std::int64_t k = (bad - parts.begin()) / (shape_.is_complex ? 2 : 1);
  const auto& starts = matrix.column_starts;
  const std::int64_t column = std::upper_bound(starts.begin(), starts.end(), k) - starts.begin();
  return input_.FailAt(0, absl::StrCat("the sum of the entries at (", matrix.row_indices[k] + 1,
                                       ", ", column, ") overflows"));
}

}  // namespace factord::files
