#include "engine/solve/error_bounds.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "engine/solve/residual.h"

namespace factord::engine {
namespace {

constexpr int kMostRounds = 5;
constexpr Index kBoundsAtOnce = 16;
// The rounding errors of a longer row are taken to cancel.
constexpr Offset kLongestRow = 64;

template <class T>
double LargestModulus(const T* values, Index size) {
  double largest = 0;
  for (Index i = 0; i < size; ++i) {
    const double modulus = std::abs(Widened<T>(values[i]));
    largest = std::isnan(modulus) ? HUGE_VAL : std::max(largest, modulus);
  }
  return largest;
}

// Hager's method, for several matrices W inv(op(A)) at once, where each W is diagonal. No norm here
// changes if A is conjugated, so op(A) is A or its conjugate transpose.
template <class T>
class Estimator {
 public:
  Estimator(const Solvable& system, bool transposed, const Context& context)
      : system_(system),
        transposed_(transposed),
        context_(context),
        size_(system.matrix.pattern->n) {}

  absl::Status Allocate(Index count) {
    count_ = count;
    FACTORD_ASSIGN_OR_RETURN(in_, OwnedColumns<T>::Create(*context_.memory, size_, count));
    FACTORD_ASSIGN_OR_RETURN(out_, OwnedColumns<T>::Create(*context_.memory, size_, count));
    FACTORD_ASSIGN_OR_RETURN(weights_,
                             OwnedColumns<double>::Create(*context_.memory, size_, count));
    return absl::OkStatus();
  }

  T* in(Index k) const { return in_[k]; }
  const T* out(Index k) const { return out_[k]; }
  double* weights(Index k) const { return weights_[k]; }
  // Some solve did not converge, so the estimates mean nothing.
  bool failed() const { return failed_; }

  // From in() to out().
  absl::Status Solve(Operation operation) {
    FACTORD_ASSIGN_OR_RETURN(const SolveInfo info,
                             system_.solve({in_[0], size_, out_[0], size_, count_},
                                           {.operation = operation, .check = !system_.stable}));
    singular_ |= info.verdict == Verdict::kSingular;
    failed_ |= info.verdict == Verdict::kInaccurate && info.failure != IterationFailure::kConverged;
    return absl::OkStatus();
  }

  // Starts from in(), whose columns have a 1-norm of one.
  absl::StatusOr<std::vector<double>> Run() {
    const auto operation = [](bool transposed) {
      return transposed ? Operation::kConjugateTranspose : Operation::kPlain;
    };
    std::vector<double> norms(count_);
    std::vector<Index> taken(count_, kNone);
    for (int round = 1;; ++round) {
      FACTORD_RETURN_IF_ERROR(Solve(operation(transposed_)));
      bool rose = false;
      for (Index k = 0; k < count_; ++k) {
        const double norm = TakeSigns(k);
        rose |= norm > 1.01 * norms[k];
        norms[k] = singular_ ? HUGE_VAL : std::max(norms[k], norm);
      }
      if (!rose || singular_ || failed_ || round == kMostRounds) return norms;
      FACTORD_RETURN_IF_ERROR(Solve(operation(!transposed_)));
      bool moved = false;
      for (Index k = 0; k < count_; ++k) {
        const auto size = [](T value) { return std::norm(Widened<T>(value)); };
        const Index best = std::ranges::max_element(out_[k], out_[k] + size_, {}, size) - out_[k];
        moved |= std::exchange(taken[k], best) != best;
        std::fill_n(in_[k], size_, T{});
        in_[k][best] = 1;
      }
      if (!moved) return norms;
    }
  }

 private:
  // Returns the 1-norm of W out, and leaves W sign(out) as the next input.
  double TakeSigns(Index k) const {
    double norm = 0;
    for (Index i = 0; i < size_; ++i) {
      const Widened<T> value = out_[k][i];
      const double modulus = std::abs(value);
      norm += modulus * weights_[k][i];
      const bool has_sign = modulus > 0 && std::isfinite(modulus);
      in_[k][i] = T((has_sign ? value / modulus : 1.0) * weights_[k][i]);
    }
    return std::isnan(norm) ? HUGE_VAL : norm;
  }

  const Solvable& system_;
  const bool transposed_;
  const Context& context_;
  const Index size_;
  Index count_ = 0;
  OwnedColumns<T> in_;
  OwnedColumns<T> out_;
  OwnedColumns<double> weights_;
  bool singular_ = false;
  bool failed_ = false;
};

// The error is inv(op(A)) r, so at most |inv(op(A))| w, where w is |r| and the rounding error that
// LAPACK allows for it. The norm of that is only estimated, so the error itself is solved for too.
template <class T>
absl::Status BoundSome(const Solvable& system, Columns<const T> b, Columns<const T> x,
                       Operation operation, bool regular, const Context& context,
                       ErrorBounds* bounds) {
  constexpr double kEpsilon = std::numeric_limits<Real<T>>::epsilon();
  const bool plain = operation == Operation::kPlain;
  const RowWalk<T> walk = RowsOf<T>(system.matrix, operation);
  const Index size = walk.size();
  const auto count = static_cast<Index>(b.size());
  Estimator<T> estimator(system, plain, context);
  FACTORD_RETURN_IF_ERROR(estimator.Allocate(count));
  // What the norms are multiplied by. Their inputs are of the size of A's entries.
  std::vector<double> factors(count);
  for (Index k = 0; k < count; ++k) {
    T* const residual = estimator.in(k);
    double* const weights = estimator.weights(k);
    FACTORD_ASSIGN_OR_RETURN(bounds[k].backward,
                             BackwardError(system.matrix, operation, b[k], x[k], context, residual,
                                           weights, {.extended = true}));
    const double largest = LargestModulus(x[k], size);
    const double unit = std::max(bounds[k].backward, kEpsilon);
    const bool usable = regular && largest > 0 && std::isfinite(largest) && std::isfinite(unit);
    factors[k] = usable ? unit : 0;
    bounds[k].forward = usable || (regular && bounds[k].backward == 0) ? 0 : HUGE_VAL;
    for (Index i = 0; i < size; ++i) {
      const Widened<T> scaled = usable ? Widened<T>(residual[i]) / largest / unit : 0;
      const double rounding = std::min(walk.Length(i) + 1, kLongestRow) * kEpsilon / 2;
      const double weight = std::abs(scaled) + weights[i] / largest * (rounding / unit);
      weights[i] = usable ? std::min<double>(weight, std::numeric_limits<Real<T>>::max()) : 0;
      residual[i] = T(scaled);
    }
  }
  if (!regular) return absl::OkStatus();
  FACTORD_RETURN_IF_ERROR(estimator.Solve(operation));
  std::vector<double> errors(count);
  for (Index k = 0; k < count; ++k) {
    errors[k] = LargestModulus(estimator.out(k), size);
    std::fill_n(estimator.in(k), size, T(1.0 / size));
  }
  FACTORD_ASSIGN_OR_RETURN(const std::vector<double> norms, estimator.Run());
  for (Index k = 0; k < count; ++k) {
    if (factors[k] == 0) continue;
    bounds[k].forward =
        estimator.failed() ? HUGE_VAL : factors[k] * std::max(norms[k], 2 * errors[k]);
  }
  return absl::OkStatus();
}

}  // namespace

double Norm(const Matrix& matrix, Operation operation) {
  return VisitScalar(matrix.scalar, [&]<class T>(T) {
    const RowWalk<T> columns(matrix, operation == Operation::kPlain, false);
    double norm = 0;
    for (Index j = 0; j < columns.size(); ++j) {
      double sum = 0;
      columns.ForEach(j, [&](Index, T value) { sum += std::abs(Widened<T>(value)); });
      norm = std::max(norm, sum);
    }
    return norm;
  });
}

// The second start is Higham's, whose signs alternate. It catches what is orthogonal to the first.
absl::StatusOr<double> EstimateInverseNorm(const Solvable& system, Operation operation,
                                           const Context& context) {
  const Index size = system.matrix.pattern->n;
  if (size == 0) return 0;
  return VisitScalar(system.matrix.scalar, [&]<class T>(T) -> absl::StatusOr<double> {
    Estimator<T> estimator(system, operation != Operation::kPlain, context);
    FACTORD_RETURN_IF_ERROR(estimator.Allocate(2));
    for (Index i = 0; i < size; ++i) {
      estimator.weights(0)[i] = estimator.weights(1)[i] = 1;
      estimator.in(0)[i] = T(1.0 / size);
      estimator.in(1)[i] = T((i % 2 == 0 ? 1 : -1) * (1 + (i + 0.5) / size) / (1.5 * size));
    }
    FACTORD_ASSIGN_OR_RETURN(const std::vector<double> norms, estimator.Run());
    if (estimator.failed()) {
      return absl::FailedPreconditionError(
          "the condition cannot be estimated, because the iteration does not converge");
    }
    return std::ranges::max(norms);
  });
}

absl::StatusOr<std::vector<ErrorBounds>> BoundErrors(const Solvable& system,
                                                     const RightHandSides& solved,
                                                     Operation operation, Index rank,
                                                     const Context& context) {
  const Index size = system.matrix.pattern->n;
  std::vector<ErrorBounds> bounds(solved.count);
  for (Index first = 0; size > 0 && first < solved.count; first += kBoundsAtOnce) {
    const Index count = std::min(kBoundsAtOnce, solved.count - first);
    FACTORD_RETURN_IF_ERROR(VisitScalar(system.matrix.scalar, [&]<class T>(T) {
      const auto some = [&](const void* block, Offset stride) {
        return ColumnsOf<const T>(static_cast<const T*>(block) + first * stride, stride, count);
      };
      return BoundSome<T>(system, some(solved.b, solved.b_stride), some(solved.x, solved.x_stride),
                          operation, rank == size, context, &bounds[first]);
    }));
  }
  return bounds;
}

}  // namespace factord::engine
