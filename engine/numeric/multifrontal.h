// The numerical factorization: one walk of the task tree for Cholesky, LDL' and LU.
#pragma once

#include <limits>
#include <memory>
#include <span>

#include "absl/status/statusor.h"
#include "engine/numeric/options.h"
#include "engine/numeric/panel.h"
#include "engine/numeric/scaling.h"
#include "engine/numeric/tally.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

struct Handovers;
struct NumericFactor;

struct NumericProblem {
  const Analysis* analysis = nullptr;
  const Matrix* matrix = nullptr;
  const Scales* scales = nullptr;
  Method method = Method::kCholesky;
  FactorOptions options;
  // Pivots below this are listed in the tally.
  double suspicious = 0;
  double most_multiply_adds = std::numeric_limits<double>::infinity();

  // For an update, by task: whether it or one below it has other entries or scales than in
  // `earlier`, a factor by the same analysis, method and options, which is left empty. The blocks
  // that a repeat needs are kept.
  std::span<const char> changed = {};
  NumericFactor* earlier = nullptr;
};

// The factor of the scaled and permuted matrix.
struct NumericFactor {
  enum class Outcome {
    kFinished,
    // Cholesky met `breakdown`, a pivot that is not positive and whose `size` has its sign.
    kNotPositiveDefinite,
    // Delays took the work past NumericProblem::most_multiply_adds.
    kTooMuchWork,
    // Never leaves FactorNumerically, which starts again on the CPU.
    kDevicesFailed,
  };

  Outcome outcome = Outcome::kFinished;
  SmallPivot breakdown;
  PanelDirectory directory;
  std::shared_ptr<PanelStore> store;
  PivotTally tally;
  Offset spilled_bytes = 0;
  // Null if no contribution block was kept. Changed only by its sole holder.
  std::shared_ptr<Handovers> kept;
  // The share of the tasks' work that was done, and not taken from an earlier factor.
  double computed_share = 1;
};

absl::StatusOr<NumericFactor> FactorNumerically(const NumericProblem& problem,
                                                const Context& context);

// From the context's factory, or in memory if it has none.
absl::StatusOr<PanelStores> NewStores(const MemoryForecast& forecast, const Context& context);

// 1 / u.
double GrowthLimit(double threshold);

}  // namespace factord::engine
