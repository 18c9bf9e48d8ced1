// Everything about a factorization that the pattern decides.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/matrix/pattern.h"
#include "engine/memory/panel_store.h"
#include "engine/order/assembly_tree.h"
#include "engine/order/options.h"

namespace factord::engine {

// Immutable, shared and free of the scalar type. One analysis of a symmetric pattern serves
// Cholesky and LDL' alike.
struct Analysis {
  std::shared_ptr<const Pattern> pattern;
  AnalysisOptions options;
  AssemblyTree tree;
};

// `values` has this pattern, or is null; it serves the matching. No exception leaves.
absl::StatusOr<std::shared_ptr<const Analysis>> Analyze(std::shared_ptr<const Pattern> pattern,
                                                        const Matrix* values,
                                                        const AnalysisOptions& options,
                                                        const Context& context);

// What a factorization takes if no pivot is delayed.
struct Forecast {
  // Of L, or of L and U, without stored zeros; the diagonal counts once.
  Offset entries = 0;
  // Real operations on those entries.
  double flops = 0;
  Index fronts = 0;
  Index largest_front = 0;
  MemoryForecast memory;
};

Forecast ForecastFactor(const Analysis& analysis, ScalarType scalar, int threads);

}  // namespace factord::engine
