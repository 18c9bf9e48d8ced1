// Rough costs of the service's work, for one core of today. Only their ratios matter much.
#pragma once

#include <algorithm>

#include "engine/factor/factor.h"
#include "server/resources.h"

namespace factord::server {

// Copying, comparing or hashing.
inline Demand PassDemand(Offset bytes) { return {.seconds = 5e-10 * bytes}; }

// Bringing index arrays of `bytes` into canonical form.
inline Demand InputDemand(Offset bytes) { return {.seconds = 5e-9 * bytes, .bytes = 10 * bytes}; }

inline Demand AnalysisDemand(const engine::Pattern& pattern) {
  const Offset size = pattern.entries() + pattern.n;
  return {.seconds = 5e-7 * size, .bytes = 128 * size};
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
