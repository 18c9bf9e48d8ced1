// The scalar path's factorization with the pivots of a plan, and its solve.
//
// The factor is one panel: the values of the plan's entries, then the reciprocals of the pivots.
#pragma once

#include <optional>

#include "engine/numeric/multifrontal.h"
#include "engine/scalar/column_plan.h"

namespace factord::engine {

struct ColumnFactor {
  NumericFactor numeric;
  // The smallest pivot beside the rest of its column, and the largest entry of the scaled matrix.
  // The plan's scales were made for other values, so neither can be taken to be near one.
  double smallest_pivot = 1;
  double largest_entry = 0;
};

// Empty if a pivot is too small: below `small`, or with an entry of L above `growth_limit`.
absl::StatusOr<std::optional<ColumnFactor>> FactorColumns(const ColumnPlan& plan,
                                                          const Matrix& matrix, double small,
                                                          double growth_limit,
                                                          const Context& context);

// Applies the inverse of the scaled matrix, or of its transpose, to rows of `width` values.
template <class T>
absl::Status SolveColumns(const ColumnPlan& plan, const NumericFactor& factor, bool transposed,
                          T* rows, Offset width, const Context& context);

}  // namespace factord::engine
