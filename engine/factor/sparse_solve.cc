#include "engine/factor/sparse_solve.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/factor/checked_factor.h"
#include "engine/factor/solve_request.h"
#include "engine/solve/pruned_solve.h"
#include "engine/solve/singularity.h"

namespace factord::engine {
namespace {

// This bounds the memory of right-hand sides and solutions that are made dense.
constexpr Index kColumnsAtOnce = 32;

absl::Status CheckIndices(std::optional<std::span<const Index>> indices, const char* name,
                          const Pattern& pattern) {
  for (size_t k = 0; indices && k < indices->size(); ++k) {
    const Offset index = (*indices)[k];
    if (index >= 0 && index < pattern.n) continue;
    return absl::InvalidArgumentError(
        absl::StrCat("entry ", k + pattern.base, " of the ", name, " is ", index + pattern.base,
                     "; it must be from ", pattern.base, " to ", pattern.n - 1 + pattern.base));
  }
  return absl::OkStatus();
}

void Merge(const SolveInfo& more, SolveInfo& all) {
  if (all.verdict != Verdict::kSingular && more.verdict != Verdict::kSolved)
    all.verdict = more.verdict;
  all.backward_error = std::max(all.backward_error, more.backward_error);
  all.consistent &= more.consistent;
  all.rank = std::min(all.rank, more.rank);
  all.refinement_steps = std::max(all.refinement_steps, more.refinement_steps);
  all.krylov_steps = std::max(all.krylov_steps, more.krylov_steps);
  all.refactored |= more.refactored;
  all.iterations = std::max(all.iterations, more.iterations);
  all.failure = std::max(all.failure, more.failure);
  all.relative_residual = std::max(all.relative_residual, more.relative_residual);
  all.pruned |= more.pruned;
  all.bounds.insert(all.bounds.end(), more.bounds.begin(), more.bounds.end());
}

class SparseSolver {
 public:
  SparseSolver(const Factor& factor, const Sparsity& sparsity, const SolveOptions& options,
               const Context& context)
      : factor_(factor),
        checked_(options.part == SolvePart::kWhole ? dynamic_cast<const CheckedFactor*>(&factor)
                                                   : nullptr),
        sparsity_(sparsity),
        options_(options),
        context_(context),
        size_(factor.matrix()->pattern->n) {
    // Such an X has no room for a guess.
    options_.initial_guess &= !sparsity.components;
  }

  absl::StatusOr<SolveInfo> Run(const RightHandSides& sides) {
    if (size_ == 0 || sides.count == 0 || (!sparsity_.rows && !sparsity_.components)) {
      return factor_.Solve(sides, options_, context_);
    }
    FACTORD_ASSIGN_OR_RETURN(const bool done, TryPruned(sides));
    if (done) return SolveInfo{.backward_error = NAN, .rank = size_, .pruned = true};
    FACTORD_RETURN_IF_ERROR(FindSupport());
    SolveInfo all;
    for (Index first = 0; first < sides.count; first += kColumnsAtOnce) {
      FACTORD_ASSIGN_OR_RETURN(
          const SolveInfo info, VisitScalar(scalar(), [&]<class T>(T) {
            return SolveDensely<T>({static_cast<const T*>(sides.b) + first * sides.b_stride,
                                    sides.b_stride,
                                    static_cast<T*>(sides.x) + first * sides.x_stride,
                                    sides.x_stride, std::min(kColumnsAtOnce, sides.count - first)});
          }));
      first == 0 ? void(all = info) : Merge(info, all);
    }
    all.pruned = support_.has_value();
    return all;
  }

 private:
  ScalarType scalar() const { return factor_.matrix()->scalar; }

  absl::StatusOr<bool> TryPruned(const RightHandSides& sides) const {
    if (checked_ == nullptr || !sparsity_.components || NeedsResidual(options_) ||
        factor_.info().rank < size_) {
      return false;
    }
    const bool guarded = options_.check && !factor_.info().altered;
    if (guarded) {
      FACTORD_ASSIGN_OR_RETURN(const bool stable,
                               checked_->SubstitutesStably(options_.operation, context_));
      if (!stable) return false;
    }
    PrunedProblem problem = {sparsity_.rows, *sparsity_.components, sides, options_.operation};
    if (sparsity_.rows) {
      FACTORD_ASSIGN_OR_RETURN(problem.graph, checked_->Graph(context_));
    }
    FACTORD_ASSIGN_OR_RETURN(const std::optional<double> growth,
                             SolvePruned(checked_->factored(), problem, context_));
    return growth.has_value() && (!guarded || *growth <= SuspiciousGrowth(scalar()));
  }

  absl::Status FindSupport() {
    if (checked_ == nullptr || checked_->factored().plan != nullptr || !sparsity_.rows ||
        !PrunedTree::IsWorthWhile(std::ssize(*sparsity_.rows), size_)) {
      return absl::OkStatus();
    }
    const FactoredMatrix& factored = checked_->factored();
    const Index* const position = options_.operation == Operation::kPlain
                                      ? factored.RowPositions()
                                      : factored.ColumnPositions();
    std::vector<Index> positions;
    for (const Index row : *sparsity_.rows) positions.push_back(position[row]);
    FACTORD_ASSIGN_OR_RETURN(support_, PrunedTree::Create(factored, positions, *context_.memory));
    return absl::OkStatus();
  }

  template <class T>
  absl::StatusOr<SolveInfo> SolveDensely(const RightHandSides& sides) const {
    const auto& [rows, components] = sparsity_;
    MemoryPool& memory = *context_.memory;
    FACTORD_ASSIGN_OR_RETURN(const auto b,
                             OwnedColumns<T>::Create(memory, size_, rows ? sides.count : 0));
    FACTORD_ASSIGN_OR_RETURN(const auto x,
                             OwnedColumns<T>::Create(memory, size_, components ? sides.count : 0));
    RightHandSides dense = sides;
    if (rows) dense.b = b[0], dense.b_stride = size_;
    if (components) dense.x = x[0], dense.x_stride = size_;
    for (Index k = 0; rows && k < sides.count; ++k) {
      std::fill_n(b[k], size_, T{});
      const T* from = static_cast<const T*>(sides.b) + k * sides.b_stride;
      for (const Index row : *rows) b[k][row] += *from++;
    }
    absl::StatusOr<SolveInfo> info =
        support_ ? checked_->SolveFrom(&*support_, dense, options_, context_)
                 : factor_.Solve(dense, options_, context_);
    for (Index k = 0; info.ok() && components && k < sides.count; ++k) {
      T* to = static_cast<T*>(sides.x) + k * sides.x_stride;
      for (const Index component : *components) *to++ = x[k][component];
    }
    return info;
  }

  const Factor& factor_;
  // Null if nothing can be pruned.
  const CheckedFactor* const checked_;
  const Sparsity& sparsity_;
  SolveOptions options_;
  const Context& context_;
  const Index size_;
  std::optional<PrunedTree> support_;
};

}  // namespace

absl::StatusOr<SolveInfo> SolveSparse(const Factor& factor, const Sparsity& sparsity,
                                      const RightHandSides& sides, const SolveOptions& options,
                                      const Context& context) {
  const FloatMode mode(false);
  return Guarded([&]() -> absl::StatusOr<SolveInfo> {
    const Matrix& matrix = *factor.matrix();
    FACTORD_RETURN_IF_ERROR(CheckSolveOptions(options));
    FACTORD_RETURN_IF_ERROR(CheckIndices(sparsity.rows, "right-hand side's rows", *matrix.pattern));
    FACTORD_RETURN_IF_ERROR(CheckIndices(sparsity.components, "components", *matrix.pattern));
    FACTORD_RETURN_IF_ERROR(CheckFinite(matrix, sides, context, sparsity.rows));
    return SparseSolver(factor, sparsity, options, context).Run(sides);
  });
}

}  // namespace factord::engine
