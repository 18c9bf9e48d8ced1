// The engine's front door: analyze, factorize, solve. No exception leaves these functions.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/matrix/pattern.h"
#include "engine/numeric/forecast.h"
#include "engine/numeric/options.h"
#include "engine/solve/options.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

// Eigenvalues by sign.
struct Inertia {
  Index positive = 0;
  Index negative = 0;
  Index zero = 0;
};

struct FactorInfo {
  // Less than n exactly if the matrix is singular to working precision.
  Index rank = 0;
  // Real symmetric and Hermitian matrices have one.
  bool has_inertia = false;
  Inertia inertia;
  // If singular, a 0-based row of A that depends on the others; an empty one if there is any.
  Index singular_row = kNone;

  Offset delayed_pivots = 0;
  Offset two_by_two_pivots = 0;
  Offset perturbed_pivots = 0;
  // As stored and as computed, with delays and the zeros of merged fronts.
  Offset entries = 0;
  double flops = 0;
  Offset factor_bytes = 0;
  Offset spilled_bytes = 0;
  // The analysis did not suit these values, and Factor::analysis() is a new one.
  bool reanalyzed = false;
  // The pivot order of earlier values passed its tests and was kept, so the bits may differ from
  // those of a fresh analysis.
  bool pivots_reused = false;
};

// A factored matrix. Immutable and thread-safe.
class Factor {
 public:
  virtual ~Factor() = default;

  virtual const FactorInfo& info() const = 0;
  virtual const FactorOptions& options() const = 0;
  virtual const std::shared_ptr<const Analysis>& analysis() const = 0;
  virtual const std::shared_ptr<const Matrix>& matrix() const = 0;
  // The PanelStores::factor that holds it.
  virtual const std::shared_ptr<PanelStore>& panels() const = 0;

  // Solves op(A) X = B, checks and refines. A right-hand side that is not finite is refused with
  // InvalidArgument before X is written. After any other error X is unspecified.
  virtual absl::StatusOr<SolveInfo> Solve(const RightHandSides& sides, const SolveOptions& options,
                                          const Context& context) const = 0;
};

// On the error for a matrix that is not positive definite: the 0-based column, in decimal.
inline constexpr char kColumnPayload[] = "factord.column";

// `matrix` has the pattern of `analysis`. A singular matrix is no error: see FactorInfo::rank. A
// matrix that is declared positive definite and has a negative eigenvalue gives FailedPrecondition,
// and nothing else does.
absl::StatusOr<std::shared_ptr<const Factor>> Factorize(std::shared_ptr<const Analysis> analysis,
                                                        std::shared_ptr<const Matrix> matrix,
                                                        const FactorOptions& options,
                                                        const Context& context);

}  // namespace factord::engine
