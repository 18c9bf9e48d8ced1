// Test matrices, and checks of a solution that share no code with the solver.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <limits>
#include <vector>

#include "factord/client.h"

namespace factord::test {

// 0-based triplets of the whole matrix, which the API takes for every type.
template <class T = double>
struct Sparse {
  void Add(int row, int column, T value) {
    rows.push_back(row);
    columns.push_back(column);
    values.push_back(value);
  }

  // The entry must be there.
  T& At(int row, int column) {
    size_t k = 0;
    while (rows.at(k) != row || columns[k] != column) ++k;
    return values[k];
  }

  Pattern pattern() const { return Pattern::Triplets(n, rows, columns); }

  Sparse Scaled(T factor) const {
    Sparse result = *this;
    for (T& value : result.values) value *= factor;
    return result;
  }

  std::vector<T> TimesOnes() const {
    std::vector<T> sums(n);
    for (size_t k = 0; k < values.size(); ++k) sums[rows[k]] += values[k];
    return sums;
  }

  int n = 0;
  std::vector<int> rows{};
  std::vector<int> columns{};
  std::vector<T> values{};
};

// Leaves out the zeros.
Sparse<> Dense(const std::vector<std::vector<double>>& rows);

// On a grid with `side` points in each direction.
Sparse<> Laplacian(int side, int dimensions = 2);

// max |b - op(A) x| / (|op(A)| |x| + |b|) by components; infinite for a NaN.
template <class T>
double BackwardError(const Sparse<T>& matrix, const T* b, const T* x,
                     Operation operation = Operation::kPlain) {
  using Wide = std::complex<long double>;
  std::vector<Wide> residual(b, b + matrix.n);
  std::vector<long double> scale(matrix.n);
  for (size_t k = 0; k < matrix.values.size(); ++k) {
    const bool plain = operation == Operation::kPlain;
    const int row = plain ? matrix.rows[k] : matrix.columns[k];
    const Wide value = matrix.values[k];
    const Wide term = (operation == Operation::kConjugateTranspose ? std::conj(value) : value) *
                      Wide(x[plain ? matrix.columns[k] : matrix.rows[k]]);
    residual[row] -= term;
    scale[row] += std::abs(term);
  }
  double worst = 0;
  for (int i = 0; i < matrix.n; ++i) {
    if (residual[i] == Wide(0)) continue;
    const double error = std::abs(residual[i]) / (scale[i] + std::abs(b[i]));
    if (std::isnan(error)) return std::numeric_limits<double>::infinity();
    worst = std::max(worst, error);
  }
  return worst;
}

// These run over large arrays, so systems.cc has them optimized.
extern template struct Sparse<double>;
extern template double BackwardError(const Sparse<>&, const double*, const double*, Operation);

// max |x - expected|; infinite for a NaN or for different lengths.
double Distance(const std::vector<double>& x, const std::vector<double>& expected);

// The same, for a solution that is `value` throughout and not empty.
double DistanceFrom(const std::vector<double>& x, double value);

}  // namespace factord::test
