// The scenarios that bench_scenarios runs on a real matrix, through factord's public API.
#pragma once

#include <random>
#include <stdexcept>
#include <utility>
#include <vector>

#include "client/files/matrix.h"
#include "factord/client.h"
#include "tests/bench/measure.h"

namespace factord::bench {

inline void Require(const Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

template <typename T>
T Unwrap(Result<T> result) {
  Require(result.status());
  return *std::move(result);
}

// A x = b. The checks share no code with the solver.
struct System {
  System(const std::string& cache, const Settings& settings);

  int n() const { return matrix.rows; }
  std::vector<double>& values() { return matrix.values.parts; }

  // Embedded, unless there is an address.
  Handle Analyzed(const AnalyzeOptions& options = {}, const std::string& address = "");
  // Changes all values, and returns the time to factor them.
  double Refactor(Handle& handle, const FactorOptions& options = {});
  double Solve(const Handle& handle, const SolveOptions& options = {});

  // max |b - A x| / (|A| |x| + |b|), and |b - A x| / |b| in the 2-norm.
  double BackwardError() const;
  double RelativeResidual() const;

  const Settings& settings;
  files::SparseMatrix matrix;
  std::vector<int> starts;
  std::vector<double> b;
  std::vector<double> x;
  std::mt19937_64 random;
  // Of the last calls above.
  AnalyzeReport analysis;
  FactorReport factor;
  SolveReport solve;
};

// In time_loops.cc.
void TimeUpdates(System& system);
void TimeTransports(System& system);
void FollowSequence(System& system);
void Endure(System& system);
// In batches.cc.
void TimeBatches(System& system);

}  // namespace factord::bench
