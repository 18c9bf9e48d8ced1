// Whether the diagonal of a matrix can be trusted to supply the pivots.
#include <algorithm>
#include <cmath>
#include <vector>

#include "engine/base/float_mode.h"
#include "engine/order/assembly_tree.h"

namespace factord::engine {
namespace {

// A diagonal entry is weak beside an entry that is this many times larger.
constexpr double kLargestRatio = 32;

// The diagonal is strong if one of three scalings shows it to be: that which makes it 1 by rows, by
// columns, or by both alike. The last is blind to any symmetric scaling, and always succeeds on a
// definite matrix.
template <class T>
bool IsWeak(const Pattern& pattern, std::span<const T> values) {
  std::vector<double> root(pattern.n, 0);
  for (Index column = 0; column < pattern.n; ++column) {
    const auto end = pattern.row.begin() + pattern.column_start[column + 1];
    const auto found =
        std::lower_bound(pattern.row.begin() + pattern.column_start[column], end, column);
    if (found == end || *found != column) return true;
    root[column] = std::sqrt(double{LargestPart(values[found - pattern.row.begin()])});
    if (root[column] == 0) return true;
  }
  bool by_rows = !pattern.symmetric;
  bool by_columns = !pattern.symmetric;
  bool by_both = true;
  for (Index column = 0; column < pattern.n; ++column) {
    for (Offset k = pattern.column_start[column]; k < pattern.column_start[column + 1]; ++k) {
      const double least = LargestPart(values[k]) / kLargestRatio;
      const double row_root = root[pattern.row[k]];
      by_rows &= least <= row_root * row_root;
      by_columns &= least <= root[column] * root[column];
      by_both &= least <= row_root * root[column];
    }
    if (!by_rows && !by_columns && !by_both) return true;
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
