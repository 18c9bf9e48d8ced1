#include "engine/factor/checked_factor.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/scheduler.h"
#include "engine/solve/refinement.h"
#include "engine/solve/residual.h"
#include "engine/solve/singularity.h"

namespace factord::engine {
namespace {

template <class T>
bool AllFinite(const T* values, Offset count) {
  // The exponent of a value that is not finite has all its bits set, so adding one carries.
  using Bits = std::conditional_t<sizeof(Real<T>) == 8, std::uint64_t, std::uint32_t>;
  constexpr Bits kExponent = std::bit_cast<Bits>(std::numeric_limits<Real<T>>::infinity());
  constexpr Bits kOne = std::bit_cast<Bits>(std::numeric_limits<Real<T>>::min());
  const auto* const parts = reinterpret_cast<const Real<T>*>(values);
  Bits carries = 0;
  for (Offset k = 0; k < count * (kIsComplex<T> ? 2 : 1); ++k) {
    carries |= (std::bit_cast<Bits>(parts[k]) & kExponent) + kOne;
  }
  return carries >> (8 * sizeof(Bits) - 1) == 0;
}

template <class T>
absl::Status CheckFinite(Columns<const T> b, const Pattern& pattern, const Context& context) {
  std::atomic<bool> finite = true;
  const Offset grain = CeilDiv<Offset>(1 << 17, pattern.n);
  FACTORD_RETURN_IF_ERROR(ParallelFor(context, b.size(), grain, [&](Offset begin, Offset end) {
    for (Offset k = begin; k < end; ++k) {
      if (!AllFinite(b[k], pattern.n)) finite = false;
    }
  }));
  for (size_t k = 0; !finite && k < b.size(); ++k) {
    for (Index i = 0; i < pattern.n; ++i) {
      if (AllFinite(b[k] + i, 1)) continue;
      return absl::InvalidArgumentError(absl::StrCat("the right-hand side is not finite in row ",
                                                     i + pattern.base, " of column ",
                                                     k + pattern.base));
    }
  }
  return absl::OkStatus();
}

}  // namespace

// One call of Solve: substitution, the check, and each remedy in turn while some column fails it.
template <class T>
class CheckedFactor::Solver {
 public:
  Solver(const CheckedFactor& factor, const SolveOptions& options, const Context& context)
      : factor_(factor),
        options_(options),
        context_(context),
        size_(factor.factored_.size()),
        system_(factor.factored_, options.operation, context) {}

  absl::StatusOr<SolveInfo> Run(const RightHandSides& sides) {
    info_.rank = factor_.info_.rank;
    if (size_ > 0 && sides.count > 0) FACTORD_RETURN_IF_ERROR(SolveColumns(sides));
    for (const double error : solutions_.errors) {
      info_.backward_error = std::max(info_.backward_error, error);
    }
    const bool passed = info_.backward_error <= kTolerance<T>;
    if (!options_.check) info_.backward_error = std::numeric_limits<double>::quiet_NaN();
    if (info_.rank < size_) {
      info_.verdict = Verdict::kSingular;
      // A solution that has blown up has a small backward error whatever the right-hand side.
      info_.consistent = options_.check && passed && !grew_;
    } else if (options_.check) {
      info_.verdict = passed ? Verdict::kSolved : Verdict::kInaccurate;
    }
    return info_;
  }

 private:
  absl::Status SolveColumns(const RightHandSides& sides) {
    for (Offset k = 0; k < sides.count; ++k) {
      solutions_.b.push_back(static_cast<const T*>(sides.b) + k * sides.b_stride);
      solutions_.x.push_back(static_cast<T*>(sides.x) + k * sides.x_stride);
    }
    FACTORD_RETURN_IF_ERROR(CheckFinite<T>(solutions_.b, *factor_.matrix()->pattern, context_));
    if (!options_.check) return system_.Substitute(solutions_.b, solutions_.x).status();
    if (sides.b == sides.x) FACTORD_RETURN_IF_ERROR(KeepRightHandSides());
    FACTORD_ASSIGN_OR_RETURN(const double growth, solutions_.Start(system_));
    grew_ = growth > SuspiciousGrowth(factor_.matrix()->scalar);
    if (grew_) {
      FACTORD_ASSIGN_OR_RETURN(info_.rank, factor_.ExaminedRank(context_));
    }
    FACTORD_RETURN_IF_ERROR(Improve(system_, solutions_));
    if (info_.rank == size_ && !solutions_.Unsolved().empty()) return SolveWithStronger();
    return absl::OkStatus();
  }

  absl::Status KeepRightHandSides() {
    FACTORD_ASSIGN_OR_RETURN(kept_,
                             OwnedColumns<T>::Create(*context_.memory, size_, solutions_.b.size()));
    for (size_t k = 0; k < solutions_.b.size(); ++k) {
      std::copy_n(std::exchange(solutions_.b[k], kept_[k]), size_, kept_[k]);
    }
    return absl::OkStatus();
  }

  absl::Status Improve(const LinearSystem<T>& system, Solutions<T>& solutions) {
    info_.refinement_steps += solutions.first_steps;
    if (solutions.Unsolved().empty()) return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(const int steps, Refine(system, solutions));
    info_.refinement_steps += steps;
    if (info_.rank < size_ || solutions.Unsolved().empty()) return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(const int krylov_steps, RefineByKrylov(system, solutions));
    info_.krylov_steps += krylov_steps;
    return absl::OkStatus();
  }

  absl::Status SolveWithStronger() {
    FACTORD_ASSIGN_OR_RETURN(const auto stronger, factor_.Stronger(context_));
    info_.refactored = true;
    info_.rank = stronger->info_.rank;
    const std::vector<size_t> numbers = solutions_.Unsolved();
    FACTORD_ASSIGN_OR_RETURN(const auto x,
                             OwnedColumns<T>::Create(*context_.memory, size_, numbers.size()));
    Solutions<T> second = {.x = {x.all().begin(), x.all().end()}};
    for (const size_t number : numbers) second.b.push_back(solutions_.b[number]);
    const LinearSystem<T> system(stronger->factored_, options_.operation, context_);
    FACTORD_RETURN_IF_ERROR(second.Start(system).status());
    FACTORD_RETURN_IF_ERROR(Improve(system, second));
    for (size_t k = 0; k < numbers.size(); ++k) {
      solutions_.Offer(numbers[k], x[k], second.errors[k], size_);
    }
    return absl::OkStatus();
  }

  const CheckedFactor& factor_;
  const SolveOptions& options_;
  const Context& context_;
  const Index size_;
  const LinearSystem<T> system_;
  Solutions<T> solutions_;
  OwnedColumns<T> kept_;
  bool grew_ = false;
  SolveInfo info_;
};

absl::StatusOr<std::shared_ptr<const Factor>> CheckedFactor::Create(FactoredMatrix factored,
                                                                    const FactorOptions& options,
                                                                    const FactorInfo& info,
                                                                    bool examined,
                                                                    const Context& context) {
  std::shared_ptr<CheckedFactor> factor(new CheckedFactor);
  Offset bytes = sizeof(PanelEntry) * factored.numeric.directory.panels.size() +
                 sizeof(SmallPivot) * factored.numeric.tally.small.size();
  for (const auto& blocks : factored.numeric.directory.blocks) {
    bytes += sizeof(Sides<PanelId>) * (blocks.size() + 2);
  }
  FACTORD_ASSIGN_OR_RETURN(factor->charge_, context.memory->Reserve(bytes));
  factor->factored_ = std::move(factored);
  factor->options_ = options;
  factor->info_ = info;
  factor->examined_ = examined;
  return factor;
}

absl::StatusOr<SolveInfo> CheckedFactor::Solve(const RightHandSides& sides,
                                               const SolveOptions& options,
                                               const Context& context) const {
  const FloatMode mode(false);
  return Guarded([&] {
    return VisitScalar(matrix()->scalar,
                       [&]<class T>(T) { return Solver<T>(*this, options, context).Run(sides); });
  });
}

absl::StatusOr<Index> CheckedFactor::ExaminedRank(const Context& context) const {
  if (examined_) return info_.rank;
  const std::lock_guard lock(mutex_);
  if (!examined_rank_.has_value()) {
    FACTORD_ASSIGN_OR_RETURN(const NullSpace null, FindNullSpace(factored_, context));
    examined_rank_ = info_.rank - null.dimension();
  }
  return *examined_rank_;
}

absl::StatusOr<std::shared_ptr<const CheckedFactor>> CheckedFactor::Stronger(
    const Context& context) const {
  const std::lock_guard lock(mutex_);
  if (stronger_ == nullptr) {
    FACTORD_ASSIGN_OR_RETURN(const auto factor, FactorizeCarefully(factored_, options_, context));
    stronger_ = std::static_pointer_cast<const CheckedFactor>(factor);
  }
  return stronger_;
}

}  // namespace factord::engine
