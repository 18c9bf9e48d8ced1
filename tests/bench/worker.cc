#include "tests/bench/worker.h"

#include <malloc.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <fstream>
#include <functional>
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

void Print(const char* name, double value) {
  std::printf("%s %.6g\n", name, value);
  std::fflush(stdout);
}

double Time(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// Short work is repeated until it has had its share of time. Noise only adds, so the least counts.
double LeastOf(const std::function<double()>& timed) {
  constexpr double kEnoughSeconds = 0.2;
  constexpr int kMostRepeats = 20;
  double least = INFINITY;
  double total = 0;
  for (int k = 0; k < kMostRepeats && total < kEnoughSeconds; ++k) {
    const double seconds = timed();
    least = std::min(least, seconds);
    total += seconds;
  }
  return least;
}

// `field` is such as "VmHWM:".
double ResidentBytes(const std::string& field) {
  std::ifstream status("/proc/self/status");
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with(field)) return 1024 * std::stod(line.substr(field.size()));
  }
  return NAN;
}

void ForgetPeakMemory() {
  malloc_trim(0);
  std::ofstream("/proc/self/clear_refs") << "5";
}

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
    ForgetPeakMemory();
    const double before = ResidentBytes("RssAnon:");
    Print("analyze", Time([&] { solver->Analyze(); }));
    Print("factor", Time([&] { solver->Factor(); }));
    Print("first_solve", solve(1));
    Print("refactor", LeastOf([&] {
            ChangeValues();
            return Time([&] { solver->Factor(); });
          }));
    // Without the pages of code, which would swamp the figure for a small matrix.
    Print("memory", ResidentBytes("VmHWM:") - ResidentBytes("RssFile:") - before);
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

 private:
  template <typename Visit>
  void ForEach(Visit visit) const {
    ForEachEntry(matrix_, [&](int inner, int outer, Complex value) {
      layout_.by_rows ? visit(outer, inner, value) : visit(inner, outer, value);
    });
  }

  std::vector<double> RandomNearOne(double spread) {
    std::uniform_real_distribution<double> near_one(1 - spread, 1 + spread);
    std::vector<double> values(matrix_.rows);
    for (double& value : values) value = near_one(random_);
    return values;
  }

  // A becomes D A D: every value changes, so no cache can answer, but the inertia stays.
  void ChangeValues() {
    const std::vector<double> d = RandomNearOne(0.01);
    for (int outer = 0; outer < matrix_.columns; ++outer) {
      for (auto k = matrix_.column_starts[outer]; k < matrix_.column_starts[outer + 1]; ++k) {
        matrix_.values.Set(k, matrix_.values[k] * (d[outer] * d[matrix_.row_indices[k]]));
      }
    }
  }

  // Multiples of A times a vector of no special form, the same for every solver.
  void SetRightHandSides(int count) {
    random_.seed(count);
    const std::int64_t n = matrix_.rows;
    const std::vector<double> solution = RandomNearOne(0.5);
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

Settings::Settings(int argc, char** argv) {
  for (int k = 0; k < argc; ++k) {
    const std::string word = argv[k];
    const std::size_t sign = word.find('=');
    if (sign == std::string::npos) throw std::runtime_error("expected NAME=VALUE, not " + word);
    values_[word.substr(0, sign)] = word.substr(sign + 1);
  }
}

std::string Settings::Text(const std::string& name, const std::string& absent) const {
  const auto found = values_.find(name);
  return found == values_.end() ? absent : found->second;
}

}  // namespace factord::bench

int main(int argc, char** argv) try {
  if (argc < 3) throw std::runtime_error("usage: bench_SOLVER CACHE mtype=N [SETTING=VALUE ...]");
  const factord::bench::Settings settings(argc - 2, argv + 2);
  factord::bench::Trial(argv[1], settings).Run(settings);
  return 0;
} catch (const std::exception& error) {
  std::printf("failed %s\n", error.what());
  return 1;
}
