// Rough costs of the service's work, for one core of today. Only their ratios matter much.
#pragma once

#include <algorithm>

#include "engine/factor/checked_factor.h"
#include "engine/factor/factor.h"
#include "engine/matrix/input.h"
#include "server/resources.h"

namespace factord::server {

inline Demand HashDemand(Offset bytes) { return {.seconds = 2e-9 * bytes}; }

// Copying or comparing.
inline Demand PassDemand(Offset bytes) { return {.seconds = 5e-10 * bytes}; }

inline Offset EntriesOf(const engine::InputPattern& pattern) {
  return std::ssize(pattern.inner) / pattern.index_bytes * pattern.block_size * pattern.block_size;
}

// Bringing a pattern into canonical form, or reading it back with what goes with it.
inline Demand InputDemand(Offset n, Offset entries) {
  const Offset size = n + entries;
  return {.seconds = 4e-8 * size, .bytes = 32 * size, .least_bytes = 16 * n};
}

// For work whose memory stays, or is as large as a factor's.
inline Demand AgainstQuota(Demand demand) {
  demand.quota_bytes = demand.bytes;
  return demand;
}

// Making a copy of a matrix's values, which stays.
inline Demand ValuesDemand(Offset bytes) {
  Demand demand = PassDemand(bytes);
  demand.quota_bytes = bytes;
  return demand;
}

// Of a whole analysis, with its pattern and its values.
inline Offset AnalysisBytes(Offset n, Offset entries) { return 160 * n + 64 * entries; }

inline Demand AnalysisDemand(const engine::Pattern& pattern) {
  return AgainstQuota({.seconds = 5e-7 * (pattern.entries() + pattern.n),
                       .bytes = AnalysisBytes(pattern.n, pattern.entries())});
}

inline Demand FactorDemand(const engine::Forecast& forecast) {
  return {.seconds = forecast.flops / 2e10 + 2e-8 * forecast.entries,
          .bytes = forecast.memory.in_core_bytes};
}

// An incomplete factor owes nothing to the forecast of a whole one.
inline Demand MultilevelDemand(const engine::Matrix& matrix) {
  const Offset entries = matrix.pattern->entries();
  return {.seconds = 2e-6 * entries,
          .bytes = 24 * entries * (engine::ScalarBytes(matrix.scalar) + 4)};
}

inline Demand InverseDemand(const engine::Forecast& forecast) {
  const Demand factoring = FactorDemand(forecast);
  return AgainstQuota({.seconds = 3 * factoring.seconds, .bytes = factoring.bytes});
}

// With `estimates`, each column takes several solves more.
inline Demand SolveDemand(const engine::Factor& factor, Offset nrhs, bool estimates = false) {
  const engine::Matrix& matrix = *factor.matrix();
  const Offset column_bytes = matrix.pattern->n * engine::ScalarBytes(matrix.scalar);
  const double size = static_cast<double>(factor.info().entries + matrix.pattern->entries());
  return {.seconds = size * (3e-9 + 3e-10 * nrhs) * (estimates ? 6 : 1),
          .bytes = 4 * column_bytes * std::min<Offset>(nrhs, 32)};
}

// Reading the exact panels, which a factor that is only approximate has to compute first.
inline Demand PanelDemand(const engine::Factor& factor, const engine::Forecast& forecast) {
  const bool at_hand = dynamic_cast<const engine::CheckedFactor*>(&factor) != nullptr ||
                       factor.MadeDirect() != nullptr;
  return at_hand ? SolveDemand(factor, 1) : FactorDemand(forecast);
}

}  // namespace factord::server
