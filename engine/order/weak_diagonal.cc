// Whether the diagonal of a matrix can be trusted to supply the pivots.
#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "engine/base/float_mode.h"
#include "engine/order/assembly_tree.h"

namespace factord::engine {
namespace {

// A diagonal entry is weak beside an entry that is this many times larger.
constexpr double kLargestRatio = 64;
constexpr int kEquilibrationSteps = 6;

// Whether the diagonal is strong at some step of Ruiz's equilibration.
template <class T>
bool StrongOnceEquilibrated(const Pattern& pattern, std::span<const T> values,
                            std::span<const double> diagonal_root) {
  std::vector<double> row_scale(pattern.n, 1);
  std::vector<double> column_scale(pattern.n, 1);
  std::vector<double> row_largest(pattern.n, 0);
  for (int step = 0; step < kEquilibrationSteps; ++step) {
    bool strong = true;
    for (Index column = 0; column < pattern.n; ++column) {
      double largest = 0;
      for (Offset k = pattern.column_start[column]; k < pattern.column_start[column + 1]; ++k) {
        const Index row = pattern.row[k];
        const double scaled = Magnitude(values[k]) * row_scale[row] * column_scale[column];
        largest = std::max(largest, scaled);
        row_largest[row] = std::max(row_largest[row], scaled);
      }
      const double root = diagonal_root[column];
      strong &=
          largest <= kLargestRatio * (root * row_scale[column]) * (root * column_scale[column]);
      column_scale[column] /= std::sqrt(largest);
    }
    if (strong) return true;
    for (Index row = 0; row < pattern.n; ++row) {
      row_scale[row] /= std::sqrt(std::exchange(row_largest[row], 0));
    }
  }
  return false;
}

// The diagonal is strong if some scaling shows it to be. Tried first are those that make it 1 by
// rows, by columns, and by both alike. The last is the best there is for a symmetric matrix, and
// always succeeds on a definite one.
template <class T>
bool IsWeak(const Pattern& pattern, std::span<const T> values) {
  std::vector<double> root(pattern.n, 0);
  for (Index column = 0; column < pattern.n; ++column) {
    const auto end = pattern.row.begin() + pattern.column_start[column + 1];
    const auto found =
        std::lower_bound(pattern.row.begin() + pattern.column_start[column], end, column);
    if (found == end || *found != column) return true;
    root[column] = std::sqrt(double{Magnitude(values[found - pattern.row.begin()])});
    if (root[column] == 0) return true;
  }
  bool by_rows = !pattern.symmetric;
  bool by_columns = !pattern.symmetric;
  bool by_both = true;
  for (Index column = 0; column < pattern.n; ++column) {
    for (Offset k = pattern.column_start[column]; k < pattern.column_start[column + 1]; ++k) {
      const double least = Magnitude(values[k]) / kLargestRatio;
      const double row_root = root[pattern.row[k]];
      by_rows &= least <= row_root * row_root;
      by_columns &= least <= root[column] * root[column];
      by_both &= least <= row_root * root[column];
    }
    if (!by_rows && !by_columns && !by_both) {
      return pattern.symmetric || !StrongOnceEquilibrated(pattern, values, root);
    }
  }
  return false;
}

}  // namespace

bool HasWeakDiagonal(const Matrix& matrix) {
  const FloatMode mode(/*flush_subnormals=*/false);
  return VisitScalar(matrix.scalar,
                     [&]<class T>(T) { return IsWeak(*matrix.pattern, matrix.Values<T>()); });
}

}  // namespace factord::engine
