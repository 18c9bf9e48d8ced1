// Solves with a partial factor. Both the leading block and the whole matrix are solved by the two
// sweeps, and differ only in what becomes of the Schur set's rows between them.

#include "engine/factor/partial_factor.h"

#include <algorithm>
#include <mutex>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/status_macros.h"
#include "engine/base/thread_share.h"
#include "engine/factor/checked_factor.h"
#include "engine/factor/refined_factor.h"
#include "engine/factor/schur.h"
#include "engine/factor/solve_request.h"
#include "engine/matrix/submatrix.h"
#include "engine/numeric/row_walk.h"
#include "engine/solve/columns.h"
#include "engine/solve/correction.h"
#include "engine/solve/residual.h"

namespace factord::engine {
namespace {

using Made = absl::StatusOr<std::shared_ptr<const Factor>>;

Made AnalyzeAndFactorize(std::shared_ptr<const Matrix> matrix, const FactorOptions& options,
                         const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(auto analysis, Analyze(matrix->pattern, matrix.get(), {}, context));
  return Factorize(std::move(analysis), std::move(matrix), options, context);
}

// Solves with the complement there, or with none clears those rows.
class SchurRows final : public Correction {
 public:
  SchurRows(const FactoredMatrix& factored, std::shared_ptr<const Factor> complement)
      : analysis_(factored.analysis),
        scales_(factored.scales),
        scalar_(factored.matrix->scalar),
        complement_(std::move(complement)) {}

  absl::Status Apply(void* rows, Offset width, bool transposed,
                     const Context& context) const override {
    return VisitScalar(scalar_, [&]<class T>(T) {
      return ApplyAs(static_cast<T*>(rows), width, transposed, context);
    });
  }

 private:
  template <class T>
  absl::Status ApplyAs(T* rows, Offset width, bool transposed, const Context& context) const {
    const std::vector<Index>& set = analysis_->options.schur;
    const auto size = static_cast<Index>(set.size());
    const auto position = [&](Index k) { return analysis_->maps.column_position[set[k]]; };
    if (complement_ == nullptr) {
      for (Index k = 0; k < size; ++k) std::fill_n(rows + position(k) * width, width, T{});
      return absl::OkStatus();
    }
    const std::vector<double>& in = transposed ? scales_->Columns() : scales_->rows;
    const std::vector<double>& out = transposed ? scales_->rows : scales_->Columns();
    FACTORD_ASSIGN_OR_RETURN(const auto y, OwnedColumns<T>::Create(*context.memory, size, width));
    for (Index k = 0; k < size; ++k) {
      for (Offset c = 0; c < width; ++c) {
        y[c][k] = T(Widened<T>(rows[position(k) * width + c]) / in[position(k)]);
      }
    }
    const SolveOptions options = {transposed ? Operation::kTranspose : Operation::kPlain, false};
    const absl::Status status =
        complement_->Solve({y[0], size, y[0], size, static_cast<Index>(width)}, options, context)
            .status();
    // Values that have overflowed stay, and fail the check.
    if (!status.ok()) return absl::IsInvalidArgument(status) ? absl::OkStatus() : status;
    for (Index k = 0; k < size; ++k) {
      for (Offset c = 0; c < width; ++c) {
        rows[position(k) * width + c] = T(Widened<T>(y[c][k]) / out[position(k)]);
      }
    }
    return absl::OkStatus();
  }

  const std::shared_ptr<const Analysis> analysis_;
  const std::shared_ptr<const Scales> scales_;
  const ScalarType scalar_;
  const std::shared_ptr<const Factor> complement_;
};

class PartialFactor final : public Factor {
 public:
  explicit PartialFactor(std::shared_ptr<const CheckedFactor> base) : base_(std::move(base)) {}

  const FactorInfo& info() const override { return base_->info(); }
  const FactorOptions& options() const override { return base_->options(); }
  const std::shared_ptr<const Analysis>& analysis() const override { return base_->analysis(); }
  const std::shared_ptr<const Matrix>& matrix() const override { return base_->matrix(); }
  const std::shared_ptr<PanelStore>& panels() const override { return base_->panels(); }
  const FactoredMatrix& factored() const { return base_->factored(); }
  Index LeadingSize() const { return factored().size() - SchurSize(); }

  absl::StatusOr<SolveInfo> Solve(const RightHandSides& sides, const SolveOptions& options,
                                  const Context& context) const override {
    FACTORD_ASSIGN_OR_RETURN(const auto whole, Guarded([&] { return Whole(context); }));
    return whole->Solve(sides, options, context);
  }

  // Of the leading block with the identity beside it, for right-hand sides that are zero there.
  Made Leading(const Context& context) const {
    return Once(leading_, context, [&]() -> Made {
      FACTORD_ASSIGN_OR_RETURN(
          PatternAndValues leading,
          WithIdentityAt(analysis()->options.schur, *matrix()->pattern, matrix().get(), context));
      return Refined(std::move(leading.matrix), nullptr);
    });
  }

  Made Complement(const Context& context) const {
    return Once(complement_, context, [&]() -> Made {
      FACTORD_ASSIGN_OR_RETURN(auto complement, SparseSchur(*this, context));
      return AnalyzeAndFactorize(std::move(complement), {}, context);
    });
  }

 private:
  struct Lazy {
    std::mutex mutex;
    std::shared_ptr<const Factor> factor;
  };

  template <class Make>
  static Made Once(Lazy& lazy, const Context& context, const Make& make) {
    const auto lock = LockAtRest(lazy.mutex, context);
    if (lazy.factor == nullptr) {
      FACTORD_ASSIGN_OR_RETURN(lazy.factor, make());
    }
    return lazy.factor;
  }

  Index SchurSize() const { return static_cast<Index>(analysis()->options.schur.size()); }

  std::shared_ptr<const Factor> Refined(std::shared_ptr<const Matrix> matrix,
                                        std::shared_ptr<const Factor> complement) const {
    return std::make_shared<RefinedFactor>(
        base_, std::move(matrix), std::make_shared<SchurRows>(factored(), std::move(complement)),
        options(), FactorInfo{.rank = factored().size()});
  }

  // Where block elimination breaks down, the whole matrix may be regular all the same.
  Made Whole(const Context& context) const {
    return Once(whole_, context, [&]() -> Made {
      if (info().rank < LeadingSize()) return Direct(context);
      Made made = Complement(context);
      if (absl::IsInvalidArgument(made.status())) return Direct(context);
      FACTORD_ASSIGN_OR_RETURN(auto complement, std::move(made));
      if (complement->info().rank < SchurSize()) return Direct(context);
      return Refined(matrix(), std::move(complement));
    });
  }

  const std::shared_ptr<const CheckedFactor> base_;
  mutable Lazy leading_;
  mutable Lazy complement_;
  mutable Lazy whole_;
};

// One call of SolveSchurStep. X is written last, since it may be B.
template <class T>
class Stepper {
 public:
  Stepper(const PartialFactor& factor, const RightHandSides& sides, const SolveOptions& options,
          const Context& context)
      : factor_(factor),
        set_(factor.analysis()->options.schur),
        size_(factor.factored().size()),
        rows_(RowsOf<T>(*factor.matrix(), options.operation)),
        sides_(sides),
        options_(options),
        context_(context) {}

  absl::StatusOr<SolveInfo> Run(SchurStep step) {
    FACTORD_RETURN_IF_ERROR(CheckFinite(*factor_.matrix(), sides_, context_));
    const Index length = step == SchurStep::kComplement ? static_cast<Index>(set_.size()) : size_;
    FACTORD_ASSIGN_OR_RETURN(
        z_, OwnedColumns<T>::Create(*context_.memory, length, std::max(sides_.count, 1)));
    for (Index c = 0; c < sides_.count; ++c) Prepare(step, c);
    FACTORD_ASSIGN_OR_RETURN(const auto solver, step == SchurStep::kComplement
                                                    ? factor_.Complement(context_)
                                                    : factor_.Leading(context_));
    FACTORD_ASSIGN_OR_RETURN(
        SolveInfo info,
        solver->Solve({z_[0], length, z_[0], length, sides_.count}, options_, context_));
    if (step != SchurStep::kComplement) info.rank -= static_cast<Index>(set_.size());
    for (Index c = 0; c < sides_.count; ++c) Finish(step, c);
    return info;
  }

 private:
  const T* B(Index c) const { return static_cast<const T*>(sides_.b) + c * sides_.b_stride; }
  T* X(Index c) const { return static_cast<T*>(sides_.x) + c * sides_.x_stride; }

  void Prepare(SchurStep step, Index c) const {
    const T* const b = B(c);
    T* const z = z_[c];
    if (step == SchurStep::kComplement) {
      std::ranges::transform(set_, z, [&](Index i) { return b[i]; });
      return;
    }
    std::copy_n(b, size_, z);
    if (step == SchurStep::kExpand) {
      const RowWalk<T> columns(*factor_.matrix(), options_.operation == Operation::kPlain,
                               options_.operation == Operation::kConjugateTranspose);
      for (const Index j : set_)
        columns.ForEach(j, [&](Index i, T value) { z[i] -= value * b[j]; });
    }
    for (const Index i : set_) z[i] = T{};
  }

  void Finish(SchurStep step, Index c) const {
    T* const x = X(c);
    T* const z = z_[c];
    if (step == SchurStep::kLeading || step == SchurStep::kExpand) {
      for (const Index i : set_) z[i] = step == SchurStep::kExpand ? B(c)[i] : T{};
      std::copy_n(z, size_, x);
      return;
    }
    if (x != B(c)) std::copy_n(B(c), size_, x);
    for (size_t k = 0; k < set_.size(); ++k) {
      if (step == SchurStep::kComplement) {
        x[set_[k]] = z[k];
      } else {
        rows_.ForEach(set_[k], [&](Index j, T value) { x[set_[k]] -= value * z[j]; });
      }
    }
  }

  const PartialFactor& factor_;
  const std::vector<Index>& set_;
  const Index size_;
  const RowWalk<T> rows_;
  const RightHandSides& sides_;
  const SolveOptions& options_;
  const Context& context_;
  OwnedColumns<T> z_;
};

}  // namespace

Made NewPartialFactor(FactoredMatrix factored, const FactorOptions& options, const FactorInfo& info,
                      const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(
      const auto base, CheckedFactor::Create(std::move(factored), options, info, true, context));
  return std::make_shared<PartialFactor>(std::static_pointer_cast<const CheckedFactor>(base));
}

absl::StatusOr<FactorInfo> DescribeLeadingBlock(const Analysis& analysis, const Matrix& matrix,
                                                const FactorOptions& options,
                                                const Context& context) {
  const std::vector<Index>& set = analysis.options.schur;
  FACTORD_ASSIGN_OR_RETURN(PatternAndValues leading,
                           WithIdentityAt(set, *matrix.pattern, &matrix, context));
  FACTORD_ASSIGN_OR_RETURN(
      const auto alone,
      AnalyzeAndFactorize(std::move(leading.matrix), {.small = options.small}, context));
  FactorInfo info = alone->info();
  info.rank -= static_cast<Index>(set.size());
  if (info.has_inertia) info.inertia.positive -= static_cast<Index>(set.size());
  return info;
}

const FactoredMatrix* PartialPanels(const Factor& factor) {
  const auto* const partial = dynamic_cast<const PartialFactor*>(&factor);
  return partial != nullptr ? &partial->factored() : nullptr;
}

absl::StatusOr<const FactoredMatrix*> RequireRegularPartial(const Factor& factor) {
  const auto* const partial = dynamic_cast<const PartialFactor*>(&factor);
  if (partial == nullptr) {
    return absl::InvalidArgumentError("the factor has no Schur set: name one at the analysis");
  }
  if (factor.info().rank == partial->LeadingSize()) return &partial->factored();
  return absl::InvalidArgumentError(absl::StrCat(
      "there is no Schur complement: the block outside the set is singular, with rank ",
      factor.info().rank, " of ", partial->LeadingSize(), "; row ",
      factor.info().singular_row + factor.matrix()->pattern->base, " depends on the others"));
}

absl::StatusOr<SolveInfo> SolveSchurStep(const Factor& factor, SchurStep step,
                                         const RightHandSides& sides, const SolveOptions& options,
                                         const Context& context) {
  FACTORD_RETURN_IF_ERROR(RequireRegularPartial(factor).status());
  if (options.part != SolvePart::kWhole) {
    return absl::InvalidArgumentError("a step of a Schur solve cannot be split further");
  }
  const FloatMode mode(false);
  return Guarded([&] {
    return VisitScalar(factor.matrix()->scalar, [&]<class T>(T) {
      return Stepper<T>(static_cast<const PartialFactor&>(factor), sides, options, context)
          .Run(step);
    });
  });
}

}  // namespace factord::engine
