// What a factorization takes if no pivot is delayed.
#pragma once

#include "engine/memory/panel_store.h"
#include "engine/numeric/panel.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

struct Forecast {
  // Of L, or of L and U, without stored zeros; the diagonal counts once.
  Offset entries = 0;
  // Real operations on those entries.
  double flops = 0;
  Index fronts = 0;
  Index largest_front = 0;
  MemoryForecast memory;
};

// For a symmetric pattern this is the forecast of LDL', which bounds that of Cholesky.
Forecast ForecastFactor(const Analysis& analysis, ScalarType scalar, int threads);

// The matrix and the analysis themselves are not counted.
MemoryForecast ForecastMemory(const Analysis& analysis, ScalarType scalar, Method method,
                              int threads);

// The real operations in `multiply_adds` on each side.
inline double Flops(double multiply_adds, Method method, ScalarType scalar) {
  return multiply_adds * SidesOf(method) * (IsComplex(scalar) ? 8 : 2);
}

}  // namespace factord::engine
