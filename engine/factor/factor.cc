// The policy of a factorization: which analysis, which method, and what the pivots say about rank.

#include "engine/factor/factor.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/status_macros.h"
#include "engine/factor/checked_factor.h"
#include "engine/numeric/row_walk.h"
#include "engine/scalar/column_factor.h"
#include "engine/solve/singularity.h"

namespace factord::engine {
namespace {

// Values that take this many times the work of those that the analysis was made for, and more than
// a trifle, get an analysis of their own.
constexpr double kStaleWork = 3;
constexpr double kTriflingWork = 2e7;
// A factor this small is always searched for a null space.
constexpr Offset kAlwaysExamined = 20000;

absl::Status CheckOptions(const FactorOptions& options, const Matrix& matrix) {
  const auto refuse = [](const char* name, double value, const char* range) {
    return absl::InvalidArgumentError(absl::StrCat(name, " is ", value, "; it must be ", range));
  };
  if (!(options.threshold >= 0 && options.threshold <= 1)) {
    return refuse("the pivot threshold", options.threshold, "from 0 to 1");
  }
  if (!(options.small >= 0 && std::isfinite(options.small))) {
    return refuse("`small`", options.small, "finite and not negative");
  }
  if (!(options.perturbation >= 0 && std::isfinite(options.perturbation))) {
    return refuse("the perturbation", options.perturbation, "finite and not negative");
  }
  if (options.positive_definite && !HasInertia(matrix)) {
    return absl::InvalidArgumentError(
        "only a real symmetric or Hermitian matrix can be positive definite");
  }
  return absl::OkStatus();
}

// A row with no nonzero value, or kNone.
Index FindEmptyRow(const Matrix& matrix) {
  return VisitScalar(matrix.scalar, [&]<class T>(T) {
    const RowWalk<T> walk(matrix, false, false);
    for (Index i = 0; i < walk.size(); ++i) {
      bool empty = true;
      walk.ForEach(i, [&](Index, T value) { empty &= value == T{}; });
      if (empty) return i;
    }
    return kNone;
  });
}

absl::StatusOr<std::shared_ptr<const Analysis>> AnalyzeAgain(const FactoredMatrix& factored,
                                                             MatchingMode matching,
                                                             const Context& context) {
  AnalysisOptions options = factored.analysis->options;
  options.matching = matching;
  return Analyze(factored.analysis->pattern, factored.matrix.get(), options, context);
}

class Factorization {
 public:
  Factorization(std::shared_ptr<const Analysis> analysis, std::shared_ptr<const Matrix> matrix,
                const FactorOptions& options, const Context& context)
      : options_(options), context_(context), size_(matrix->pattern->n) {
    factored_.analysis = std::move(analysis);
    factored_.matrix = std::move(matrix);
  }

  absl::StatusOr<std::shared_ptr<const Factor>> Run() {
    FACTORD_RETURN_IF_ERROR(options_.positive_definite ? FactorDefinite() : FactorIndefinite());
    if (examined_ && info_.rank == size_) {
      analysis().experience.Update([](Experience& known) { known.seen_regular = true; });
    }
    return CheckedFactor::Create(std::move(factored_), options_, info_, examined_, context_);
  }

 private:
  const Analysis& analysis() const { return *factored_.analysis; }
  const Matrix& matrix() const { return *factored_.matrix; }
  NumericFactor& numeric() { return factored_.numeric; }
  Method PivotingMethod() const { return matrix().pattern->symmetric ? Method::kLdl : Method::kLu; }

  bool MadeForTheseValues() const {
    return analysis().tree.saw_values && analysis().values_fingerprint == Fingerprint(matrix());
  }

  // With no small pivot to go by. The search costs a solve, which a time loop should not pay at
  // each step, nor a factor on disk.
  bool WorthExamining(const NumericFactor& factor) const {
    return factor.tally.entries <= kAlwaysExamined ||
           (!analysis().experience.Get().seen_regular && factor.store->resident());
  }

  absl::Status Eliminate(Method method, double most_multiply_adds = HUGE_VAL) {
    FactorOptions options = options_;
    options.positive_definite = method == Method::kCholesky;
    numeric() = {};
    factored_.null_pivots.clear();
    FACTORD_ASSIGN_OR_RETURN(Scales scales, ComputeScales(analysis(), matrix(), options, context_));
    factored_.scales = std::make_shared<const Scales>(std::move(scales));
    const double suspicious = std::max(SuspiciousPivot(matrix().scalar, size_),
                                       2 * Perturbation(options, matrix().scalar));
    const NumericProblem problem = {&analysis(), &matrix(),  factored_.scales.get(), method,
                                    options,     suspicious, most_multiply_adds};
    FACTORD_ASSIGN_OR_RETURN(numeric(), FactorNumerically(problem, context_));
    return absl::OkStatus();
  }

  absl::Status FactorDefinite() {
    FACTORD_RETURN_IF_ERROR(Eliminate(Method::kCholesky));
    if (numeric().outcome == NumericFactor::Outcome::kFinished) return Examine();
    const SmallPivot breakdown = numeric().breakdown;
    // A semidefinite matrix is singular rather than wrongly declared, and only LDL' can tell.
    if (breakdown.size > -SuspiciousPivot(matrix().scalar, size_)) {
      FACTORD_RETURN_IF_ERROR(Eliminate(Method::kLdl));
      FACTORD_RETURN_IF_ERROR(Examine());
      if (info_.inertia.negative == 0) return absl::OkStatus();
    }
    const Index column = analysis().tree.column_order[breakdown.column];
    absl::Status status = absl::FailedPreconditionError(
        absl::StrCat("the matrix is not positive definite: the pivot of column ",
                     column + matrix().pattern->base, " is not positive"));
    status.SetPayload(kColumnPayload, absl::Cord(absl::StrCat(column)));
    return status;
  }

  absl::Status Reanalyze(MatchingMode matching) {
    numeric() = {};
    FACTORD_ASSIGN_OR_RETURN(factored_.analysis, AnalyzeAgain(factored_, matching, context_));
    info_.reanalyzed = true;
    return absl::OkStatus();
  }

  absl::Status FactorIndefinite() {
    const MatchingMode matching = analysis().options.matching;
    if (matching == MatchingMode::kAuto && !analysis().tree.saw_values &&
        HasWeakDiagonal(matrix())) {
      FACTORD_RETURN_IF_ERROR(Reanalyze(matching));
    }
    FACTORD_ASSIGN_OR_RETURN(const bool done, TryScalarPath());
    if (done) return absl::OkStatus();
    const double seen = analysis().experience.Get().multiply_adds;
    bool own_values = seen == 0 && MadeForTheseValues();
    const double most = kStaleWork * std::max(seen, analysis().multiply_adds) + kTriflingWork;
    FACTORD_RETURN_IF_ERROR(Eliminate(
        PivotingMethod(), own_values || matching == MatchingMode::kOff ? HUGE_VAL : most));
    if (numeric().outcome == NumericFactor::Outcome::kTooMuchWork) {
      FACTORD_RETURN_IF_ERROR(Reanalyze(matching));
      FACTORD_RETURN_IF_ERROR(Eliminate(PivotingMethod()));
      own_values = true;
    }
    if (own_values) {
      analysis().experience.Update(
          [&](Experience& known) { known.multiply_adds = numeric().tally.multiply_adds; });
    }
    FACTORD_RETURN_IF_ERROR(Examine());
    if (numeric().tally.perturbed > 0) return SettleRankOfPerturbed();
    return ZeroPivots() > 0 ? ConfirmZeroPivots() : absl::OkStatus();
  }

  // A matrix that looks singular is left to the fronts, which can tell its rank.
  absl::StatusOr<bool> TryScalarPath() {
    const Experience known = analysis().experience.Get();
    const FactorOptions usual = {.threshold = options_.threshold, .small = options_.small};
    if (known.fronts_are_faster || options_ != usual || !MayTakeScalarPath(analysis()))
      return false;
    if (known.plan != nullptr) {
      FACTORD_ASSIGN_OR_RETURN(info_.pivots_reused,
                               FollowPlan(known.plan, GrowthLimit(options_.threshold)));
      if (info_.pivots_reused) return true;
    }
    FACTORD_ASSIGN_OR_RETURN(const Planned planned,
                             PlanColumns(analysis(), matrix(), options_, context_));
    analysis().experience.Update([&](Experience& latest) {
      if (planned.plan != nullptr) latest.plan = planned.plan;
      // With a matching made for other values, it may be these values alone that fill too much.
      latest.fronts_are_faster = planned.fronts_are_faster && latest.plan == nullptr;
    });
    return planned.plan != nullptr ? FollowPlan(planned.plan, GrowthLimit(0)) : false;
  }

  absl::StatusOr<bool> FollowPlan(const std::shared_ptr<const ColumnPlan>& plan,
                                  double growth_limit) {
    FACTORD_ASSIGN_OR_RETURN(
        std::optional<ColumnFactor> factor,
        FactorColumns(*plan, matrix(), options_.small, growth_limit, context_));
    if (!factor.has_value()) return false;
    FactoredMatrix factored = {factored_.analysis,    factored_.matrix,          plan, plan->scales,
                               factor->largest_entry, std::move(factor->numeric)};
    examined_ = factor->smallest_pivot < SuspiciousPivot(matrix().scalar, size_) ||
                WorthExamining(factored.numeric);
    if (examined_) {
      FACTORD_ASSIGN_OR_RETURN(const NullSpace null, FindNullSpace(factored, context_));
      if (null.dimension() > 0) return false;
    }
    factored_ = std::move(factored);
    Describe({});
    info_.entries = plan->entries() + size_;
    return true;
  }

  Index ZeroPivots() { return std::ranges::count(numeric().tally.small, 0.0, &SmallPivot::size); }

  // Equilibration can leave a regular matrix so badly scaled that pivots vanish. A matching's
  // scaling does not, so it has the last word.
  absl::Status ConfirmZeroPivots() {
    if (analysis().options.matching == MatchingMode::kOff || options_.scaling == Scaling::kOff ||
        (analysis().tree.matched && MadeForTheseValues())) {
      return absl::OkStatus();
    }
    Factorization second(factored_.analysis, factored_.matrix, options_, context_);
    FACTORD_RETURN_IF_ERROR(second.Reanalyze(MatchingMode::kOn));
    FACTORD_RETURN_IF_ERROR(second.Eliminate(PivotingMethod()));
    FACTORD_RETURN_IF_ERROR(second.Examine());
    if (second.info_.rank > info_.rank) {
      factored_ = std::move(second.factored_);
      info_ = second.info_;
      examined_ = second.examined_;
    }
    return absl::OkStatus();
  }

  // Perturbations may have changed rank and inertia, unless they are small beside the matrix's
  // distance from singularity.
  absl::Status SettleRankOfPerturbed() {
    FACTORD_ASSIGN_OR_RETURN(const double norm, ProbeInverse(factored_, context_));
    if (norm * Perturbation(options_, matrix().scalar) < 0.01) return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(const auto careful, FactorizeCarefully(factored_, options_, context_));
    info_.rank = careful->info().rank;
    info_.inertia = careful->info().inertia;
    info_.singular_row = careful->info().singular_row;
    return absl::OkStatus();
  }

  absl::Status Examine() {
    const PivotTally& tally = numeric().tally;
    examined_ = !tally.small.empty() || WorthExamining(numeric());
    NullSpace null;
    if (examined_ && tally.perturbed == 0 && size_ > 0) {
      FACTORD_ASSIGN_OR_RETURN(null, FindNullSpace(factored_, context_));
    }
    // Zero pivots already explain a solution that has blown up.
    if (ZeroPivots() > 0) null.hidden_row = kNone;
    for (const SmallPivot& pivot : null.pivots) factored_.null_pivots.push_back(pivot.column);
    Describe(null);
    return absl::OkStatus();
  }

  void Describe(const NullSpace& null) {
    const PivotTally& tally = numeric().tally;
    const Method method = numeric().directory.method;
    info_ = {.rank = size_ - ZeroPivots() - null.dimension(),
             .has_inertia = HasInertia(matrix()),
             .delayed_pivots = tally.delayed,
             .two_by_two_pivots = tally.two_by_two,
             .perturbed_pivots = tally.perturbed,
             .entries = method == Method::kLu ? 2 * tally.entries - size_ : tally.entries,
             .flops = Flops(tally.multiply_adds, method, matrix().scalar),
             .factor_bytes = tally.bytes,
             .spilled_bytes = numeric().spilled_bytes,
             .reanalyzed = info_.reanalyzed};
    if (info_.has_inertia) {
      const auto lost =
          static_cast<Index>(std::ranges::count(null.pivots, true, &SmallPivot::negative));
      const Index negative =
          tally.negative - lost - (null.hidden_row != kNone && null.hidden_negative ? 1 : 0);
      info_.inertia = {.negative = std::clamp(negative, 0, info_.rank), .zero = size_ - info_.rank};
      info_.inertia.positive = info_.rank - info_.inertia.negative;
    }
    if (info_.rank == size_) return;
    info_.singular_row = FindEmptyRow(matrix());
    if (info_.singular_row != kNone) return;
    const auto zero = std::ranges::find(tally.small, 0.0, &SmallPivot::size);
    info_.singular_row = zero != tally.small.end() ? analysis().tree.row_order[zero->row]
                         : null.pivots.empty()     ? null.hidden_row
                                                   : analysis().tree.row_order[null.pivots[0].row];
  }

  const FactorOptions options_;
  const Context& context_;
  const Index size_;
  FactoredMatrix factored_;
  FactorInfo info_;
  bool examined_ = false;
};

}  // namespace

absl::StatusOr<std::shared_ptr<const Factor>> FactorizeCarefully(const FactoredMatrix& like,
                                                                 const FactorOptions& options,
                                                                 const Context& context) {
  const FactorOptions careful = {.threshold = std::max(options.threshold, 0.5),
                                 .small = options.small,
                                 .tile_kernels = options.tile_kernels};
  FACTORD_ASSIGN_OR_RETURN(auto analysis, AnalyzeAgain(like, MatchingMode::kOn, context));
  return Factorization(std::move(analysis), like.matrix, careful, context).Run();
}

absl::StatusOr<std::shared_ptr<const Factor>> Factorize(std::shared_ptr<const Analysis> analysis,
                                                        std::shared_ptr<const Matrix> matrix,
                                                        const FactorOptions& options,
                                                        const Context& context) {
  FACTORD_RETURN_IF_ERROR(CheckOptions(options, *matrix));
  const FloatMode mode(false);
  return Guarded([&] {
    return Factorization(std::move(analysis), std::move(matrix), options, context).Run();
  });
}

}  // namespace factord::engine
