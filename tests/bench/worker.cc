#include "tests/bench/worker.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>
#include <stdexcept>
#include <vector>

#include "tests/bench/matrix_cache.h"

namespace factord::bench {
namespace {

using files::Complex;
using files::SparseMatrix;

constexpr int kManyColumns = 32;

SparseMatrix Rearrange(const SparseMatrix& matrix, Layout layout) {
  const bool whole = layout.whole || matrix.symmetry == files::Symmetry::kGeneral;
  SparseMatrix result = matrix;
  if (whole) result.symmetry = files::Symmetry::kGeneral;
  const auto for_each_kept = [&](const auto& visit) {
    // A row of an upper triangle starts at the diagonal, so these keep it in order.
    for (int k = 0; k < matrix.rows && layout.full_diagonal && !whole; ++k) {
      const std::int64_t first = matrix.column_starts[k];
      if (first == matrix.column_starts[k + 1] || matrix.row_indices[first] != k) visit(k, k, 0);
    }
    ForEachEntry(matrix, [&](int row, int column, Complex value) {
      if (!whole && row > column) return;
      layout.by_rows ? visit(row, column, value) : visit(column, row, value);
    });
  };
  std::vector<std::int64_t>& starts = result.column_starts;
  std::fill(starts.begin(), starts.end(), 0);
  for_each_kept([&](int outer, int, Complex) { ++starts[outer + 1]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  result.row_indices.resize(starts.back());
  result.values.Resize(starts.back());
  std::vector<std::int64_t> next = starts;
  for_each_kept([&](int outer, int inner, Complex value) {
    result.row_indices[next[outer]] = inner;
    result.values.Set(next[outer]++, value);
  });
  return result;
}

class Trial {
 public:
  Trial(const std::string& path, const Settings& settings)
      : layout_(LayoutFor(settings)), matrix_(Rearrange(LoadMatrix(path), layout_)) {}

  void Run(const Settings& settings) {
    SetRightHandSides(1);
    const std::unique_ptr<Solver> solver = MakeSolver(matrix_, settings);
    const auto solve = [&](int count) {
      return Time([&] { solver->Solve(b_.parts.data(), x_.parts.data(), count); });
    };
    const PeakMemory peak;
    Print("analyze", Time([&] { solver->Analyze(); }));
    Print("factor", Time([&] { solver->Factor(); }));
    Print("first_solve", solve(1));
    const auto refactor = [&] {
      ChangeAllValues(matrix_, random_);
      return Time([&] { solver->Factor(); });
    };
    const int seconds = settings.Number("refactor_seconds");
    Print("refactor", seconds > 0 ? LeastOf(refactor, seconds) : LeastOf(refactor));
    Print("memory", peak.bytes());
    Print("resident", ResidentBytes("VmHWM:"));
    SetRightHandSides(1);
    Print("solve", LeastOf([&] { return solve(1); }));
    const double error = BackwardError(0);
    SetRightHandSides(kManyColumns);
    Print("solve_many", LeastOf([&] { return solve(kManyColumns); }));
    Print("backward_error", std::max(error, BackwardError(kManyColumns - 1)));
    const FactorSize size = solver->Size();
    Print("entries", size.entries);
    Print("flops", size.flops);
  }

  // Refactorizations, each with a solve.
  void TimeSteps(const Settings& settings) {
    constexpr double kSeconds = 0.1;
    constexpr std::size_t kLeastSteps = 15;
    SetRightHandSides(1);
    const std::unique_ptr<Solver> solver = MakeSolver(matrix_, settings);
    solver->Analyze();
    solver->Factor();
    // Each step starts from the first values, lest they drift far from those that chose the pivots.
    const std::vector<double> first = matrix_.values.parts;
    std::vector<double> times;
    for (double spent = 0; spent < kSeconds || times.size() < kLeastSteps; spent += times.back()) {
      std::ranges::copy(first, matrix_.values.parts.begin());
      ChangeAllValues(matrix_, random_);
      times.push_back(Time([&] {
        solver->Factor();
        solver->Solve(b_.parts.data(), x_.parts.data(), 1);
      }));
    }
    Print("step", Median(times));
    Print("backward_error", BackwardError(0));
  }

  // Of a real matrix.
  void TimeSchur(const Settings& settings) {
    constexpr double kLongSeconds = 2.5;
    const std::int64_t order = settings.Number("schur");
    std::vector<double> s(order * order);
    const std::unique_ptr<Solver> solver = MakeSolver(matrix_, settings);
    const auto factor = [&] { return Time([&] { solver->FactorToSchur(s.data()); }); };
    Print("analyze", Time([&] { solver->Analyze(); }));
    double seconds = factor();
    // The solvers differ in their order of storage. MUMPS fills one triangle of a symmetric S.
    const bool general = matrix_.symmetry == files::Symmetry::kGeneral;
    double checksum = 0;
    for (std::int64_t i = 0; i < order; ++i) {
      for (std::int64_t j = 0; j <= i; ++j) {
        const double weight = 1 + static_cast<double>((i + j) % 7);
        checksum +=
            weight * (std::abs(s[i * order + j]) + (general ? std::abs(s[j * order + i]) : 0));
      }
    }
    if (seconds < kLongSeconds) {
      ChangeAllValues(matrix_, random_);
      seconds = std::min(seconds, factor());
    }
    Print("factor", seconds);
    Print("checksum", checksum);
  }

 private:
  template <typename Visit>
  void ForEach(Visit visit) const {
    ForEachEntry(matrix_, [&](int inner, int outer, Complex value) {
      layout_.by_rows ? visit(outer, inner, value) : visit(inner, outer, value);
    });
  }

  // Multiples of A times a vector of no special form, the same for every solver.
  void SetRightHandSides(int count) {
    random_.seed(count);
    const std::int64_t n = matrix_.rows;
    const std::vector<double> solution = RandomNearOne(n, 0.5, random_);
    b_ = {matrix_.values.is_complex, {}};
    b_.Resize(n * count);
    x_ = b_;
    ForEach([&](int i, int j, Complex value) { b_.Set(i, b_[i] + value * solution[j]); });
    for (int column = 1; column < count; ++column) {
      for (int i = 0; i < n; ++i) b_.Set(column * n + i, b_[i] * (column + 1.0));
    }
  }

  // max |b - A x| / (|A| |x| + |b|), or infinity where that is NaN.
  double BackwardError(std::int64_t column) const {
    using Wide = std::complex<long double>;
    const std::int64_t first = column * matrix_.rows;
    std::vector<Wide> product(matrix_.rows);
    std::vector<double> scale(matrix_.rows);
    ForEach([&](int i, int j, Complex value) {
      product[i] += Wide(value) * Wide(x_[first + j]);
      scale[i] += std::abs(value * x_[first + j]);
    });
    double worst = 0;
    for (int i = 0; i < matrix_.rows; ++i) {
      const Complex b = b_[first + i];
      const double residual = std::abs(Complex(Wide(b) - product[i]));
      if (residual == 0) continue;
      const double error = residual / (scale[i] + std::abs(b));
      worst = std::isnan(error) ? INFINITY : std::max(worst, error);
    }
    return worst;
  }

  Layout layout_;
  SparseMatrix matrix_;
  files::Values b_;
  files::Values x_;
  std::mt19937_64 random_;
};

}  // namespace

void Measure(const std::string& cache, const Settings& settings) {
  Trial trial(cache, settings);
  const std::string kind = settings.Text("trial");
  if (kind == "steps") return trial.TimeSteps(settings);
  return kind == "schur" ? trial.TimeSchur(settings) : trial.Run(settings);
}

}  // namespace factord::bench
