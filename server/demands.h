// Rough costs of the service's work, for one core of today. Only their ratios matter much.
#pragma once

#include <algorithm>

#include "engine/factor/factor.h"
#include "server/resources.h"

namespace factord::server {

// Copying, comparing or hashing.
inline Demand PassDemand(Offset bytes) { return {.seconds = 5e-10 * bytes}; }

// Bringing a pattern into canonical form, or reading it back with what goes with it.
inline Demand InputDemand(Offset n, Offset entries) {
  const Offset size = n + entries;
  return {.seconds = 4e-8 * size, .bytes = 32 * size, .least_bytes = 16 * n};
}

// Of a whole analysis, with its pattern and its values.
inline Offset AnalysisBytes(Offset n, Offset entries) { return 160 * n + 64 * entries; }

inline Demand AnalysisDemand(const engine::Pattern& pattern) {
  return {.seconds = 5e-7 * (pattern.entries() + pattern.n),
          .bytes = AnalysisBytes(pattern.n, pattern.entries())};
}

inline Demand FactorDemand(const engine::Forecast& forecast) {
  return {.seconds = forecast.flops / 2e10 + 2e-8 * forecast.entries,
          .bytes = forecast.memory.in_core_bytes};
}

inline Demand SolveDemand(const engine::Factor& factor, Offset nrhs) {
  const engine::Matrix& matrix = *factor.matrix();
  const Offset column_bytes = matrix.pattern->n * engine::ScalarBytes(matrix.scalar);
  const double size = static_cast<double>(factor.info().entries + matrix.pattern->entries());
  return {.seconds = size * (3e-9 + 3e-10 * nrhs),
          .bytes = 4 * column_bytes * std::min<Offset>(nrhs, 32)};
}

}  // namespace factord::server
