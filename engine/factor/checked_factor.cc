#include "engine/factor/checked_factor.h"

#include <algorithm>
#include <chrono>
#include <cmath>
#include <limits>
#include <utility>

#include "engine/base/thread_share.h"
#include "engine/factor/solve_request.h"
#include "engine/numeric/spread.h"
#include "engine/solve/refinement.h"
#include "engine/solve/singularity.h"

namespace factord::engine {

// One call of Solve: substitution, the check, and each remedy in turn while some column fails it.
template <class T>
class CheckedFactor::Solver {
 public:
  Solver(const CheckedFactor& factor, const SolveOptions& options, const Context& context)
      : factor_(factor),
        options_(options),
        context_(context),
        size_(factor.factored_.size()),
        check_(options.check && options.part == SolvePart::kWhole && !factor.info_.altered),
        system_(factor.invertible(), options, context) {}

  absl::StatusOr<SolveInfo> Run(const RightHandSides& sides, const PrunedTree* support) {
    info_.rank = factor_.info_.rank;
    if (size_ > 0 && sides.count > 0) FACTORD_RETURN_IF_ERROR(SolveColumns(sides, support));
    info_.backward_error =
        check_ ? solutions_.LargestError() : std::numeric_limits<double>::quiet_NaN();
    if (info_.rank < size_) {
      info_.verdict = Verdict::kSingular;
      // A solution that has blown up has a small backward error whatever the right-hand side.
      info_.consistent = info_.backward_error <= FailingError(system_) && !grew_;
    } else if (check_) {
      const bool passed = info_.backward_error <= system_.accuracy().tolerance;
      info_.verdict = passed ? Verdict::kSolved : Verdict::kInaccurate;
    }
    return info_;
  }

 private:
  absl::Status SolveColumns(const RightHandSides& sides, const PrunedTree* support) {
    solutions_ = Solutions<T>::Of(sides);
    if (options_.part != SolvePart::kWhole) {
      return system_.SubstitutePart(options_.part, solutions_.b, solutions_.x);
    }
    if (!check_) return system_.Substitute(solutions_.b, solutions_.x, nullptr, support).status();
    const auto start = std::chrono::steady_clock::now();
    FACTORD_ASSIGN_OR_RETURN(const double growth, solutions_.Start(system_, options_, support));
    if (sides.count == 1 && support == nullptr) {
      const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
      factor_.solve_seconds_ = taken.count();
    }
    grew_ = growth > SuspiciousGrowth(factor_.matrix()->scalar);
    if (grew_) {
      FACTORD_ASSIGN_OR_RETURN(info_.rank, factor_.ExaminedRank(growth, context_));
    }
    const bool regular = info_.rank == size_;
    FACTORD_RETURN_IF_ERROR(Improve(system_, options_, regular, solutions_, info_));
    const bool failed = solutions_.LargestError() > FailingError(system_);
    return regular && failed && options_.escalate ? SolveWithStronger() : absl::OkStatus();
  }

  absl::Status SolveWithStronger() {
    FACTORD_ASSIGN_OR_RETURN(const auto stronger, factor_.Stronger(context_));
    info_.refactored = true;
    info_.rank = stronger->info_.rank;
    const std::vector<size_t> numbers = solutions_.Unsolved(FailingError(system_));
    FACTORD_ASSIGN_OR_RETURN(const auto x,
                             OwnedColumns<T>::Create(*context_.memory, size_, numbers.size()));
    Solutions<T> second = {.x = {x.all().begin(), x.all().end()}};
    for (const size_t number : numbers) second.b.push_back(solutions_.b[number]);
    const LinearSystem<T> system(stronger->invertible(), options_, context_);
    FACTORD_RETURN_IF_ERROR(second.Start(system, options_).status());
    FACTORD_RETURN_IF_ERROR(Improve(system, options_, info_.rank == size_, second, info_));
    for (size_t k = 0; k < numbers.size(); ++k) {
      solutions_.Offer(numbers[k], x[k], second.errors[k], size_);
    }
    return absl::OkStatus();
  }

  const CheckedFactor& factor_;
  const SolveOptions& options_;
  const Context& context_;
  const Index size_;
  const bool check_;
  const LinearSystem<T> system_;
  Solutions<T> solutions_;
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
  const SpreadPanels* const spread = SpreadOf(factor->factored_.numeric);
  factor->info_.ranks = spread != nullptr ? spread->ranks() : 1;
  if (context.devices == nullptr) return factor;
  if (spread != nullptr) {
    if (context.device_report != nullptr)
      context.device_report->fallback = "the factor is spread over ranks";
  } else if (context.device_options.presolve) {
    FACTORD_RETURN_IF_ERROR(context.devices->Presolve(factor->factored_, context));
  }
  return factor;
}

const std::shared_ptr<PanelStore>& CheckedFactor::panels() const {
  const SpreadPanels* const spread = SpreadOf(factored_.numeric);
  return spread != nullptr ? spread->own() : factored_.numeric.store;
}

absl::StatusOr<SolveInfo> CheckedFactor::Solve(const RightHandSides& sides,
                                               const SolveOptions& options,
                                               const Context& context) const {
  return SolveFrom(nullptr, sides, options, context);
}

absl::StatusOr<SolveInfo> CheckedFactor::SolveFrom(const PrunedTree* support,
                                                   const RightHandSides& sides,
                                                   const SolveOptions& options,
                                                   const Context& context) const {
  if (info_.altered && NeedsResidual(options)) {
    return absl::InvalidArgumentError(
        "a factor whose D was altered has no residual, so no refinement and no error bounds");
  }
  if (options.part != SolvePart::kWhole && factored_.plan != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(const auto by_fronts, Direct(context, Need::kFronts));
    return by_fronts->Solve(sides, options, context);
  }
  // The solves for error bounds come later, and have other right-hand sides.
  const auto solve = [&](const RightHandSides& some, const SolveOptions& how) {
    return VisitScalar(matrix()->scalar, [&]<class T>(T) {
      return Solver<T>(*this, how, context).Run(some, std::exchange(support, nullptr));
    });
  };
  return RunSolve({*matrix(), solve, BoundsItsGrowth()}, sides, options, context);
}

bool CheckedFactor::BoundsItsGrowth() const {
  const Pivoting pivoting = options_.pivoting;
  const bool tested = pivoting == Pivoting::kThreshold || pivoting == Pivoting::kAggressive ||
                      pivoting == Pivoting::kPartial;
  return info_.perturbed_pivots == 0 && info_.small_pivots == 0 &&
         (factored_.numeric.directory.method == Method::kCholesky ||
          (tested && options_.threshold >= FactorOptions().threshold));
}

absl::StatusOr<bool> CheckedFactor::SubstitutesStably(Operation operation,
                                                      const Context& context) const {
  if (factored_.numeric.directory.method == Method::kCholesky && BoundsItsGrowth()) return true;
  const auto lock = LockAtRest(mutex_, context);
  std::optional<bool>& stable = stable_[operation == Operation::kPlain ? 0 : 1];
  if (!stable.has_value()) {
    const Operation probed = operation == Operation::kPlain ? operation : Operation::kTranspose;
    FACTORD_ASSIGN_OR_RETURN(stable, ProbeStability(factored_, probed, context));
  }
  return *stable;
}

absl::StatusOr<const EntryGraph*> CheckedFactor::Graph(const Context& context) const {
  if (factored_.plan == nullptr) return nullptr;
  const auto lock = LockAtRest(mutex_, context);
  if (!graph_.has_value()) {
    FACTORD_ASSIGN_OR_RETURN(graph_, EntryGraph::Create(*factored_.plan, *context.memory));
  }
  return &*graph_;
}

absl::StatusOr<Index> CheckedFactor::ExaminedRank(double growth, const Context& context) const {
  // A time loop with an ill-conditioned matrix should not pay for a search at each step. A null
  // vector would raise the growth to about 1 / epsilon. Where the scaling alone has done that, only
  // a growth like the one that was found sound passes.
  SharedExperience& experience = analysis()->experience;
  const double sound = experience.Get().sound_growth;
  const bool familiar = growth * Epsilon(matrix()->scalar) < 1e-3 || growth >= sound / 1024;
  if (!examined_ && familiar && growth <= 4 * sound) return info_.rank;
  const auto lock = LockAtRest(mutex_, context);
  if (!examined_ && !examined_rank_.has_value()) {
    FACTORD_ASSIGN_OR_RETURN(const NullSpace null, FindNullSpace(factored_, context));
    examined_rank_ = info_.rank - null.dimension();
  }
  const Index rank = examined_rank_.value_or(info_.rank);
  if (std::isfinite(growth) && rank == factored_.size()) {
    experience.Update(
        [&](Experience& known) { known.sound_growth = std::max(known.sound_growth, growth); });
  }
  return rank;
}

absl::StatusOr<std::shared_ptr<const CheckedFactor>> CheckedFactor::Stronger(
    const Context& context) const {
  const auto lock = LockAtRest(mutex_, context);
  if (stronger_ == nullptr) {
    FACTORD_ASSIGN_OR_RETURN(const auto factor, FactorizeCarefully(factored_, options_, context));
    stronger_ = std::static_pointer_cast<const CheckedFactor>(factor);
  }
  return stronger_;
}

}  // namespace factord::engine
