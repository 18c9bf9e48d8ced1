// The engine's front door: analyze, factorize, solve. No exception leaves these functions.
#pragma once

#include <complex>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/matrix/pattern.h"
#include "engine/numeric/forecast.h"
#include "engine/numeric/rules.h"
#include "engine/solve/options.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

// Eigenvalues by sign.
struct Inertia {
  Index positive = 0;
  Index negative = 0;
  Index zero = 0;
};

// How a factor came from an earlier one.
enum class UpdateMethod : std::uint8_t {
  kAuto,     // In a report: from none, or from one with other options.
  kPaths,    // Only what lies above the changes was factored again. The bits are kFull's.
  kLowRank,  // The earlier panels, and a correction.
  kFull,
};

// With a Schur set, all of this is about the leading block.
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

  // The pivots that FactorOptions::small_pivots calls small; of the first, the 0-based column of A
  // and the value.
  Offset small_pivots = 0;
  Index small_pivot_column = kNone;
  std::complex<double> small_pivot_value = 0;

  UpdateMethod update = UpdateMethod::kAuto;
  // The entries that differ from the earlier factor's matrix; kNone if they were too many to count.
  Offset changed_entries = 0;
  // The share of a full factorization's work that was done.
  double refactored_share = 1;
  // Of the correction, if the panels are those of an earlier matrix; and the logarithm of this
  // matrix's determinant over that one's.
  Index correction_rank = 0;
  std::complex<double> log_determinant_ratio = 0;

  // What the latest full factorization behind this factor took; 0 if that is unknown.
  double seconds = 0;
  Index largest_front = 0;

  // Of mixed precision, unless it has fallen back.
  bool single_precision = false;
  // D was replaced, so it factors another matrix.
  bool altered = false;
  // Of a multilevel factor.
  int levels = 0;
  // The ranks that hold its panels.
  int ranks = 1;
};

class CheckedFactor;

// What a caller of Factor::Direct needs.
enum class Need : std::uint8_t {
  kPanels,  // The exact panels of the whole matrix, in its precision and with no correction.
  kFronts,  // Those, and not from the scalar path.
};

// A factored matrix. Immutable and thread-safe.
class Factor : public std::enable_shared_from_this<Factor> {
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

  // This factor if it meets the need. Otherwise another of the same matrix, which is made once and
  // kept.
  absl::StatusOr<std::shared_ptr<const CheckedFactor>> Direct(const Context& context,
                                                              Need need = Need::kPanels) const;
  // What Direct has made so far, or null. It does not wait.
  std::shared_ptr<const CheckedFactor> MadeDirect() const;

 private:
  mutable std::mutex making_;
  mutable std::mutex mutex_;  // Guards `direct_`.
  mutable std::shared_ptr<const CheckedFactor> direct_;
};

// On the error for a pivot that is not positive, or is small: the 0-based column, in decimal.
inline constexpr const char* kColumnPayload = kPivotColumnPayload;

// `matrix` has the pattern of `analysis`. A singular matrix is no error: see FactorInfo::rank. A
// matrix that is declared positive definite and has a negative eigenvalue gives FailedPrecondition,
// as does SmallPivotAction::kStop. If the analysis has a Schur set the factor is partial: see
// schur.h.
absl::StatusOr<std::shared_ptr<const Factor>> Factorize(std::shared_ptr<const Analysis> analysis,
                                                        std::shared_ptr<const Matrix> matrix,
                                                        const FactorOptions& options,
                                                        const Context& context);

}  // namespace factord::engine
