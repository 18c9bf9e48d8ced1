// The rows of a matrix, or of its transpose, whichever triangle is stored.
#pragma once

#include "engine/matrix/pattern.h"

// For the parts of a loop that is compiled for several vector widths.
#define FACTORD_ALWAYS_INLINE __attribute__((always_inline))

namespace factord::engine {

inline bool HasInertia(const Matrix& matrix) {
  return matrix.symmetry == Symmetry::kHermitian ||
         (matrix.symmetry == Symmetry::kSymmetric && !IsComplex(matrix.scalar));
}

// How many rows make a job of a pass over the matrix.
inline Offset RowGrain(const Pattern& pattern) {
  constexpr Offset kEntries = 15000;
  return std::max<Offset>(1, kEntries * pattern.n / (pattern.entries() + pattern.n + 1));
}

// A, its transpose, or the conjugate of either.
template <class T>
class RowWalk {
 public:
  RowWalk(const Matrix& matrix, bool transposed, bool conjugate)
      : pattern_(*matrix.pattern),
        values_(matrix.Values<T>().data()),
        by_rows_(pattern_.symmetric || !transposed),
        by_columns_(pattern_.symmetric || transposed),
        conjugate_rows_(conjugate != (transposed && matrix.symmetry == Symmetry::kHermitian)),
        conjugate_columns_(conjugate_rows_ != (matrix.symmetry == Symmetry::kHermitian)) {}

  Index size() const { return pattern_.n; }
  Offset grain() const { return RowGrain(pattern_); }

  Offset Length(Index i) const {
    return (by_rows_ ? pattern_.row_start[i + 1] - pattern_.row_start[i] : 0) +
           (by_columns_ ? pattern_.column_start[i + 1] - pattern_.column_start[i] : 0);
  }

  // Calls `visit(column, value)` on the entries of row i, in ascending order.
  template <class Visit>
  FACTORD_ALWAYS_INLINE void ForEach(Index i, const Visit& visit) const {
    if (by_rows_) {
      const Index* const column = pattern_.column.data();
      const Offset* const entry = pattern_.entry.data();
      for (Offset k = pattern_.row_start[i], end = pattern_.row_start[i + 1]; k < end; ++k) {
        visit(column[k], ConjugateIf(conjugate_rows_, values_[entry[k]]));
      }
    }
    if (by_columns_) {
      const Index* const row = pattern_.row.data();
      for (Offset k = pattern_.column_start[i], end = pattern_.column_start[i + 1]; k < end; ++k) {
        visit(row[k], ConjugateIf(conjugate_columns_, values_[k]));
      }
    }
  }

 private:
  const Pattern& pattern_;
  const T* values_;
  bool by_rows_;
  bool by_columns_;
  bool conjugate_rows_;
  bool conjugate_columns_;
};

}  // namespace factord::engine
