// Residuals and componentwise backward errors, from the caller's own matrix.
#pragma once

#include <vector>

#include "engine/solve/linear_system.h"

namespace factord::engine {

// Returns max_i |b - op(A) x|_i / (|op(A)| |x| + |b|)_i for each column, or infinity if that is not
// a number. Writes b - op(A) x to `residuals` unless that is empty, and the denominators of a
// single column to `sizes` unless that is null.
template <class T>
absl::StatusOr<std::vector<double>> BackwardErrors(const LinearSystem<T>& system,
                                                   Columns<const T> b, Columns<const T> x,
                                                   Columns<T> residuals = {},
                                                   double* sizes = nullptr);

// The backward error at which a solution counts as right.
template <class T>
inline constexpr double kTolerance = sizeof(Real<T>) == sizeof(double) ? 1e-14 : 2e-6;

}  // namespace factord::engine
