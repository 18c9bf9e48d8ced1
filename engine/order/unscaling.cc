#include "engine/order/unscaling.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

// A scaling shows within this many steps, by leaving no more than this share of the squares.
constexpr int kTrialSteps = 4;
constexpr double kLargestShareLeft = 0.25;
constexpr int kMostSteps = 400;
// In squared units for each entry.
constexpr double kLeastGain = 1e-5;
// A flatter direction is made of rounding errors, and shifts whole components without bound.
constexpr double kLeastCurvature = 1e-10;

template <class Value>
double ColumnMean(std::span<const CostMatrix::Edge> edges, const Value& value) {
  double sum = 0;
  for (const CostMatrix::Edge& edge : edges) sum += value(edge);
  return edges.empty() ? 0 : sum / static_cast<double>(edges.size());
}

// The best shift of a column is its mean. Sums what that leaves of `value` by rows, and returns the
// sum of its squares.
template <class Value>
double CenteredRowSums(const CostMatrix& costs, const Value& value, std::vector<double>& sums) {
  sums.assign(costs.size(), 0);
  double squares = 0;
  for (Index column = 0; column < costs.size(); ++column) {
    const double mean = ColumnMean(costs.Column(column), value);
    for (const CostMatrix::Edge& edge : costs.Column(column)) {
      const double centered = value(edge) - mean;
      sums[edge.row] += centered;
      squares += centered * centered;
    }
  }
  return squares;
}

// Conjugate gradients on the row shifts. Empty if they explain too little.
absl::StatusOr<std::vector<double>> FindRowShifts(const CostMatrix& costs, double unit,
                                                  const Context& context) {
  const Index n = costs.size();
  std::vector<double> counts(n, 0);
  for (const CostMatrix::Edge& edge : costs.edges) ++counts[edge.row];
  for (double& count : counts) count = std::max(count, 1.0);
  std::vector<double> residual;
  const double spread = CenteredRowSums(
      costs, [](auto edge) { return edge.cost; }, residual);
  std::vector<double> shifts(n, 0);
  std::vector<double> direction(n, 0);
  std::vector<double> image;
  double left = spread;
  double last_size = 1;
  for (int step = 0; step < kMostSteps; ++step) {
    if (step == kTrialSteps && left > kLargestShareLeft * spread) break;
    FACTORD_RETURN_IF_ERROR(context.Poll());
    double size = 0;
    for (Index i = 0; i < n; ++i) size += residual[i] * residual[i] / counts[i];
    const double keep = size / std::exchange(last_size, size);
    for (Index i = 0; i < n; ++i) direction[i] = residual[i] / counts[i] + keep * direction[i];
    const double curvature = CenteredRowSums(
        costs, [&](auto edge) { return direction[edge.row]; }, image);
    if (!(curvature > kLeastCurvature * size)) break;
    const double length = size / curvature;
    for (Index i = 0; i < n; ++i) {
      shifts[i] += length * direction[i];
      residual[i] -= length * image[i];
    }
    left -= length * size;
    if (length * size < kLeastGain * unit * unit * static_cast<double>(costs.edges.size())) break;
  }
  if (!(left < kLargestShareLeft * spread)) shifts.clear();
  return shifts;
}

}  // namespace

absl::StatusOr<CostShifts> RemoveScaling(CostMatrix& costs, double unit, const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(const std::vector<double> rows, FindRowShifts(costs, unit, context));
  CostShifts shifts;
  if (rows.empty()) return shifts;
  for (const double shift : rows) shifts.rows.push_back(std::llround(shift));
  for (Index column = 0; column < costs.size(); ++column) {
    const auto shifted = [&](auto edge) { return edge.cost - shifts.rows[edge.row]; };
    shifts.columns.push_back(std::llround(ColumnMean(costs.Column(column), shifted)));
    for (const CostMatrix::Edge& edge : costs.Column(column)) {
      const std::int64_t cost = shifted(edge) - shifts.columns[column];
      if (std::abs(cost) > std::numeric_limits<std::int32_t>::max() / 2) return CostShifts();
    }
  }
  for (Index column = 0; column < costs.size(); ++column) {
    for (Offset k = costs.start[column]; k < costs.start[column + 1]; ++k) {
      CostMatrix::Edge& edge = costs.edges[k];
      edge.cost =
          static_cast<std::int32_t>(edge.cost - shifts.rows[edge.row] - shifts.columns[column]);
    }
  }
  return shifts;
}

}  // namespace factord::engine
