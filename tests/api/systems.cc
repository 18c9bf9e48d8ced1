#include "tests/api/systems.h"

namespace factord::test {

template struct Sparse<double>;
template double BackwardError(const Sparse<>&, const double*, const double*, Operation);

Sparse<> Dense(const std::vector<std::vector<double>>& rows) {
  Sparse<> matrix{.n = static_cast<int>(rows.size())};
  for (int i = 0; i < matrix.n; ++i) {
    for (int j = 0; j < matrix.n; ++j) {
      if (rows[i][j] != 0) matrix.Add(i, j, rows[i][j]);
    }
  }
  return matrix;
}

Sparse<> Laplacian(int side, int dimensions) {
  Sparse<> matrix{.n = dimensions == 2 ? side * side : side * side * side};
  for (int point = 0; point < matrix.n; ++point) {
    matrix.Add(point, point, 2.0 * dimensions);
    for (int step = 1; step < matrix.n; step *= side) {
      if (point / step % side == 0) continue;
      matrix.Add(point, point - step, -1);
      matrix.Add(point - step, point, -1);
    }
  }
  return matrix;
}

double Distance(const std::vector<double>& x, const std::vector<double>& expected) {
  constexpr double kFar = std::numeric_limits<double>::infinity();
  if (x.size() != expected.size()) return kFar;
  double worst = 0;
  for (size_t i = 0; i < x.size(); ++i) {
    if (std::isnan(x[i])) return kFar;
    worst = std::max(worst, std::abs(x[i] - expected[i]));
  }
  return worst;
}

double DistanceFrom(const std::vector<double>& x, double value) {
  return Distance(x, std::vector<double>(std::max<size_t>(x.size(), 1), value));
}

}  // namespace factord::test
