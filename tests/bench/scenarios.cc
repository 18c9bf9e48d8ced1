// bench_scenarios CACHE mtype=N scenario=NAME [SETTING=VALUE ...]
#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "tests/bench/matrix_cache.h"
#include "tests/bench/scenario.h"

namespace factord::bench {
namespace {

// Long work is done twice, since its first run also pays for touching its memory.
double LeastOfTwo(const std::function<double()>& timed) {
  const double first = timed();
  return std::min(first, LeastOf(timed));
}

void Invert(System& system) {
  Handle handle = system.Analyzed();
  Print("factor", LeastOfTwo([&] { return system.Refactor(handle); }));
  std::vector<double> entries(system.values().size());
  InverseReport report;
  Print("inverse", LeastOfTwo([&] {
          return Time([&] {
            report = Unwrap(handle.Invert(entries, {.entries = InverseEntries::kMatrixPattern}));
          });
        }));
  // The first column of the inverse, by a solve.
  std::ranges::fill(system.b, 0);
  system.b[0] = 1;
  system.Solve(handle);
  double difference = 0;
  for (int k = 0; k < system.starts[1]; ++k) {
    const double expected = system.x[system.matrix.row_indices[k]];
    difference = std::max(difference, std::abs((entries[k] - expected) / system.x[0]));
  }
  Print("difference", difference);
  Print("residual", report.residual);
}

void SolveSparsely(System& system) {
  constexpr int kTrials = 15;
  constexpr int kComponents = 10;
  Handle handle = system.Analyzed();
  system.Refactor(handle);
  std::map<std::string, std::vector<double>> times;
  double difference = 0;
  for (int trial = 0; trial < kTrials; ++trial) {
    const std::vector<int> row = {static_cast<int>(system.random() % system.n())};
    std::vector<int> components(kComponents);
    for (int k = 0; k < kComponents; ++k) {
      components[k] =
          k + kComponents * static_cast<int>(system.random() % (system.n() / kComponents));
    }
    const std::vector<double> one = {1};
    std::vector<double> few(kComponents);
    times["sparse"].push_back(
        Time([&] { Unwrap(handle.Solve(one, few, {.rows = row, .components = components})); }));
    std::ranges::fill(system.b, 0);
    system.b[row[0]] = 1;
    system.Solve(handle);
    for (int k = 0; k < kComponents; ++k) {
      difference =
          std::max(difference, std::abs((few[k] - system.x[components[k]]) / system.x[row[0]]));
    }
    // A right-hand side with no zeros, so that the full solve skips nothing.
    system.b = RandomNearOne(system.n(), 0.5, system.random);
    times["unchecked"].push_back(system.Solve(handle, {.check = false}));
    times["full"].push_back(system.Solve(handle));
  }
  for (const auto& [name, seconds] : times) Print(name, Median(seconds));
  Print("difference", difference);
}

void MixPrecisions(System& system) {
  for (const std::string name : {"double", "mixed"}) {
    Handle handle = system.Analyzed();
    Print(name, LeastOfTwo([&] {
            const double seconds = system.Refactor(handle, {.mixed_precision = name == "mixed"});
            return seconds + system.Solve(handle);
          }));
    Print(name + "_error", system.BackwardError());
    Print(name + "_bytes", static_cast<double>(system.factor.factor_bytes));
  }
  Print("stayed_single", system.factor.single_precision && !system.solve.refactored ? 1 : 0);
}

void Iterate(System& system) {
  Handle handle = system.Analyzed();
  const double direct = system.Refactor(handle);
  Print("direct", direct + system.Solve(handle));
  Print("direct_entries", static_cast<double>(system.factor.factor_entries));
  handle = system.Analyzed();
  Print("factor", system.Refactor(handle, {.multilevel = MultilevelOptions()}));
  // A miss is a result, and no failure.
  Print("solve", Time([&] { system.solve = *handle.Solve(system.b, system.x); }));
  Print("entries", static_cast<double>(system.factor.factor_entries));
  Print("levels", system.factor.levels);
  Print("iterations", system.solve.iterations);
  Print("refactored", system.solve.refactored ? 1 : 0);
  Print("residual", system.RelativeResidual());
}

void Grow(System& system) {
  constexpr double kLongSeconds = 3;
  const PeakMemory peak;
  Handle handle = system.Analyzed();
  Print("analyze", system.analysis.seconds);
  const auto refactor = [&] { return system.Refactor(handle); };
  const double first = refactor();
  Print("factor", first > kLongSeconds ? first : std::min(first, LeastOf(refactor)));
  Print("solve", LeastOf([&] { return system.Solve(handle); }));
  Print("memory", peak.bytes());
  Print("flops", system.factor.flops);
  Print("entries", static_cast<double>(system.factor.factor_entries));
  Print("backward_error", system.BackwardError());
}

// b - A x, and |A| |x| + |b|.
std::pair<std::vector<long double>, std::vector<double>> Residuals(const System& system) {
  std::vector<long double> residuals(system.b.begin(), system.b.end());
  std::vector<double> scales(system.n());
  std::ranges::transform(system.b, scales.begin(), [](double b) { return std::abs(b); });
  ForEachEntry(system.matrix, [&](int i, int j, files::Complex value) {
    residuals[i] -= static_cast<long double>(value.real()) * system.x[j];
    scales[i] += std::abs(value.real() * system.x[j]);
  });
  return {std::move(residuals), std::move(scales)};
}

}  // namespace

System::System(const std::string& cache, const Settings& settings)
    : settings(settings),
      matrix(LoadMatrix(cache)),
      starts(matrix.column_starts.begin(), matrix.column_starts.end()),
      b(n()),
      x(n()) {
  if (matrix.values.is_complex) throw std::runtime_error("the scenarios take real matrices");
  const std::vector<double> solution = RandomNearOne(n(), 0.5, random);
  ForEachEntry(matrix,
               [&](int i, int j, files::Complex value) { b[i] += value.real() * solution[j]; });
}

Handle System::Analyzed(const AnalyzeOptions& options, const std::string& address) {
  const auto mtype = static_cast<MatrixType>(settings.Number("mtype"));
  Handle handle = Unwrap(Unwrap(Client::Connect({.address = address})).Open({.mtype = mtype}));
  analysis = Unwrap(handle.Analyze(Pattern::Csc(starts, matrix.row_indices), values(), options));
  return handle;
}

double System::Refactor(Handle& handle, const FactorOptions& options) {
  ChangeAllValues(matrix, random);
  return Time([&] { factor = Unwrap(handle.Factor(values(), options)); });
}

double System::Solve(const Handle& handle, const SolveOptions& options) {
  return Time([&] { solve = Unwrap(handle.Solve(b, x, options)); });
}

double System::BackwardError() const {
  const auto [residuals, scales] = Residuals(*this);
  double worst = 0;
  for (int i = 0; i < n(); ++i) {
    if (residuals[i] == 0) continue;
    const double error = std::abs(static_cast<double>(residuals[i])) / scales[i];
    worst = std::isnan(error) ? INFINITY : std::max(worst, error);
  }
  return worst;
}

double System::RelativeResidual() const {
  const std::vector<long double> r = Residuals(*this).first;
  const long double square = std::inner_product(r.begin(), r.end(), r.begin(), 0.0L);
  return std::sqrt(static_cast<double>(square) /
                   std::inner_product(b.begin(), b.end(), b.begin(), 0.0));
}

void Measure(const std::string& cache, const Settings& settings) {
  const std::map<std::string, void (*)(System&)> scenarios = {
      {"updates", TimeUpdates},  {"transports", TimeTransports}, {"sequence", FollowSequence},
      {"endurance", Endure},     {"batches", TimeBatches},       {"inverse", Invert},
      {"sparse", SolveSparsely}, {"mixed", MixPrecisions},       {"multilevel", Iterate},
      {"growth", Grow}};
  const auto found = scenarios.find(settings.Text("scenario"));
  if (found == scenarios.end()) throw std::runtime_error("there is no such scenario");
  System system(cache, settings);
  found->second(system);
}

}  // namespace factord::bench
