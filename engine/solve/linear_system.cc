#include "engine/solve/linear_system.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "engine/base/scheduler.h"
#include "engine/numeric/spread.h"
#include "engine/solve/substitution.h"

namespace factord::engine {
namespace {

// Rows of this size keep the rows of a front in the level-1 cache.
constexpr Offset kPassBytes = 256;
// A step side by side cannot be undone, so a column takes another only after gaining this much.
constexpr double kQuickGain = 0.03;

template <class T>
Offset WidthFor(size_t count, bool alone) {
  return alone ? 1 : BlockWidth<T>(count);
}

// Moves the chosen columns together, in place, if that makes the rows narrower.
template <class T>
WorkVector<T> Narrow(WorkVector<T> work, const std::vector<Index>& chosen, Index size) {
  const WorkVector<T> narrow = {work.data, BlockWidth<T>(chosen.size())};
  for (Index row = 0; narrow.width < work.width && row < size; ++row) {
    T* to = narrow.Row(row);
    for (const Index k : chosen) *to++ = work.Row(row)[k];
    std::fill(to, narrow.Row(row + 1), T{});
  }
  return narrow;
}

// The other columns stay as they are, so that their bits do not depend on their neighbours.
template <class T>
absl::Status AddChosen(WorkVector<T> x, WorkVector<T> step, const std::vector<Index>& chosen,
                       bool narrowed, Index size, const Context& context) {
  const Offset count = std::ssize(chosen);
  const bool leading = chosen.back() == count - 1;
  return ParallelFor(context, size, CeilDiv<Offset>(1 << 15, count), [&](Offset begin, Offset end) {
    for (Offset row = begin; row < end; ++row) {
      T* const to = x.Row(row);
      const T* const from = step.Row(row);
      if (leading) {
        for (Offset k = 0; k < count; ++k) to[k] += from[k];
      } else {
        for (Offset k = 0; k < count; ++k) to[chosen[k]] += from[narrowed ? k : chosen[k]];
      }
    }
  });
}

// Sets the weights, and returns the largest magnitude in each column of the work vector.
template <class T>
absl::StatusOr<std::vector<double>> LoadWeighted(Columns<const T> b, Index size,
                                                 const WorkMap<T>& in, std::vector<double>& weights,
                                                 const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(std::vector<double> loaded, LoadWork(b, size, in, context));
  // Sweeps flush subnormals, so a column that is far from one in size is scaled to one. Its size
  // may have overflowed or vanished on the way, so it is found again in the caller's column.
  const double far = std::pow(std::numeric_limits<Real<T>>::max(), 0.125);
  bool again = false;
  for (size_t k = 0; k < b.size(); ++k) {
    if (loaded[k] < far && loaded[k] > 1 / far) continue;
    long double largest = 0;
    for (Index i = 0; i < size; ++i) {
      const auto magnitude = static_cast<long double>(Magnitude(b[k][i]));
      largest = std::max(largest, magnitude * in.scale[in.position[i]]);
    }
    weights[k] = WeightFor(largest);
    again |= largest > 0;
  }
  return again ? LoadWork(b, size, in, context) : loaded;
}

}  // namespace

template <class T>
LinearSystem<T>::LinearSystem(const Invertible& invertible, const SolveOptions& options,
                              const Context& context)
    : factored_(*invertible.factored),
      matrix_(*invertible.matrix),
      operation_(options.operation),
      context_(context),
      correction_(invertible.correction),
      accuracy_{options.tolerance > 0 ? options.tolerance : kTolerance<T>,
                options.extended_residual},
      transposed_(options.operation != Operation::kPlain),
      rows_(RowsOf<T>(matrix_, operation_)) {
  in_ = {.position = factored_.RowPositions(), .scale = factored_.scales->rows.data()};
  out_ = {.position = factored_.ColumnPositions(), .scale = factored_.scales->Columns().data()};
  if (transposed_) std::swap(in_, out_);
  // Where op(A) is the conjugate of what the factor solves with, both sides are conjugated.
  in_.conjugate = out_.conjugate = (options.operation == Operation::kConjugateTranspose) !=
                                   (transposed_ && factored_.numeric.directory.conjugate);
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Check(const T* b, const T* x, T* residual,
                                              double* sizes) const {
  return BackwardError(matrix_, operation_, b, x, context_, residual, sizes, accuracy_);
}

template <class T>
double LinearSystem<T>::ScaledNorm(const T* x) const {
  double squares = 0;
  for (Index i = 0; i < size(); ++i) squares += std::norm(Widened<T>(x[i]) / UnknownScale(i));
  return std::isnan(squares) ? std::numeric_limits<double>::infinity() : std::sqrt(squares);
}

template <class T>
absl::StatusOr<Buffer> LinearSystem<T>::AllocateWork(size_t& count, bool alone) const {
  // Rows that go to other ranks, and those that come back, need room as well.
  const int copies = SpreadOf(factored_.numeric) != nullptr ? 3 : 1;
  for (;; count = WidthFor<T>(count / 2, alone)) {
    const Offset bytes = Offset{sizeof(T)} * factored_.WorkRows() * WidthFor<T>(count, alone);
    const bool fewest = count <= 64 / sizeof(T);
    absl::StatusOr<Buffer> buffer = memory().Allocate(fewest ? bytes : copies * bytes);
    if (buffer.ok() && copies > 1) buffer->Shrink(bytes);
    if (!absl::IsResourceExhausted(buffer.status()) || fewest) return buffer;
  }
}

template <class T>
absl::Status LinearSystem<T>::ApplyInverse(WorkVector<T> work, const PrunedTree* support) const {
  return engine::ApplyInverse(factored_, {transposed_, correction_, support}, work, context_);
}

template <class T>
absl::Status LinearSystem<T>::RefineTogether(Columns<const T> b, const WorkMap<T>& x,
                                             const WorkMap<T>& residuals, Checked& checked) const {
  std::vector<double> before(b.size(), std::numeric_limits<double>::infinity());
  std::vector<Index> active(b.size());
  std::iota(active.begin(), active.end(), 0);
  for (int step = 0;; ++step) {
    // After a step the residuals are seldom needed, and a pass without them stops at a failure.
    std::vector<double> errors;
    if (step > 0) {
      FACTORD_ASSIGN_OR_RETURN(errors,
                               BackwardErrors(rows_, b, x, {}, context_, accuracy_.tolerance));
    }
    if (step == 0 || std::ranges::max(errors) > accuracy_.tolerance) {
      FACTORD_ASSIGN_OR_RETURN(
          errors, BackwardErrors(rows_, b, x, residuals, context_, accuracy_.tolerance));
    }
    std::erase_if(active, [&](Index k) {
      return !(errors[k] > accuracy_.tolerance && errors[k] < kQuickGain * before[k]);
    });
    if (step == checked.step_limit || active.empty()) {
      checked.errors.insert(checked.errors.end(), errors.begin(), errors.end());
      checked.steps = std::max(checked.steps, step);
      return absl::OkStatus();
    }
    before = errors;
    const WorkVector<T> work = Narrow(residuals.work, active, size());
    FACTORD_RETURN_IF_ERROR(ApplyInverse(work));
    const bool narrowed = work.width < residuals.work.width;
    FACTORD_RETURN_IF_ERROR(AddChosen(x.work, work, active, narrowed, size(), context_));
  }
}

template <class T>
absl::Status LinearSystem<T>::CheckAndRefine(Columns<const T> b, const WorkMap<T>& in,
                                             const WorkMap<T>& out, Checked& checked) const {
  FACTORD_ASSIGN_OR_RETURN(const std::vector<double> errors,
                           BackwardErrors(rows_, b, out, {}, context_, accuracy_.tolerance));
  if (std::ranges::max(errors) <= accuracy_.tolerance) {
    checked.errors.insert(checked.errors.end(), errors.begin(), errors.end());
    return absl::OkStatus();
  }
  size_t together = b.size();
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer, AllocateWork(together, false));
  for (size_t first = 0; first < b.size(); first += together) {
    const Columns<const T> part = b.subspan(first, std::min(together, b.size() - first));
    const WorkVector<T> step = {buffer.As<T>(), WidthFor<T>(part.size(), false)};
    const WorkMap<T> x = out.With({out.work.data + first, out.work.width}, out.weights + first);
    FACTORD_RETURN_IF_ERROR(RefineTogether(part, x, in.With(step, in.weights + first), checked));
  }
  return absl::OkStatus();
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Passes(Columns<const T> b, Columns<T> x,
                                               const WorkMap<T>& from, const WorkMap<T>& to,
                                               const Steps& steps) const {
  const bool alone = b.size() == 1;
  // A factor on disk is read once for all the columns that memory has room for.
  size_t together = factored_.numeric.store->resident() ? kPassBytes / sizeof(T) : b.size();
  together = std::min(together, b.size());
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer, AllocateWork(together, alone));

  double growth = 0;
  for (size_t first = 0; first < b.size(); first += together) {
    const size_t count = std::min(together, b.size() - first);
    const WorkVector<T> work = {buffer.As<T>(), WidthFor<T>(count, alone)};
    std::vector<double> weights(work.width, 1);
    const WorkMap<T> in = from.With(work, weights.data());
    FACTORD_ASSIGN_OR_RETURN(const std::vector<double> loaded,
                             LoadWeighted(b.subspan(first, count), size(), in, weights, context_));
    std::vector<double> inverses = weights;
    for (double& weight : inverses) weight = 1 / weight;
    const WorkMap<T> out = to.With(work, inverses.data());
    FACTORD_RETURN_IF_ERROR(steps(b.subspan(first, count), in, out));
    FACTORD_ASSIGN_OR_RETURN(const std::vector<double> solved,
                             StoreWork(x.subspan(first, count), size(), out, context_));
    for (size_t k = 0; k < count; ++k) {
      if (loaded[k] > 0) growth = std::max(growth, solved[k] / loaded[k]);
    }
    if (context_.progress && together < b.size()) {
      context_.progress(Phase::kSolve, static_cast<double>(first + count) / b.size());
    }
  }
  return growth * factored_.largest_entry;
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Substitute(Columns<const T> b, Columns<T> x,
                                                   Checked* checked,
                                                   const PrunedTree* support) const {
  const auto steps = [&](Columns<const T> some, const WorkMap<T>& in, const WorkMap<T>& out) {
    FACTORD_RETURN_IF_ERROR(ApplyInverse(in.work, support));
    return checked != nullptr ? CheckAndRefine(some, in, out, *checked) : absl::OkStatus();
  };
  return Passes(b, x, in_, out_, steps);
}

// The scaled factor is R A C = L D U. With P the scales of the pivots' rows, A's own factors are
// inv(R) L P and inv(P) U inv(C) for LU; and for LDL', the same L with inv(P) D inv(P).
template <class T>
absl::Status LinearSystem<T>::SubstitutePart(SolvePart part, Columns<const T> b,
                                             Columns<T> x) const {
  const Method method = factored_.numeric.directory.method;
  FACTORD_ASSIGN_OR_RETURN(const auto scales, OwnedColumns<double>::Create(memory(), size(), 2));
  FACTORD_RETURN_IF_ERROR(FindPivotScales(factored_, scales[0]));
  for (Index k = 0; k < size(); ++k) scales[1][k] = 1 / scales[0][k];
  const auto between = [&](bool inverted) {
    return WorkMap<T>{.position = factored_.ColumnPositions(),
                      .scale = scales[inverted ? 1 : 0],
                      .conjugate = in_.conjugate};
  };
  const bool swapped = transposed_ && method == Method::kLu;
  const bool forward = part == SolvePart::kForward;
  const bool diagonal = part == SolvePart::kDiagonal || part == SolvePart::kDiagonalBackward;
  const bool backward = part == SolvePart::kBackward || part == SolvePart::kDiagonalBackward;
  const bool before_diagonal = swapped;
  const bool after_diagonal = swapped || method == Method::kLdl;
  const auto steps = [&](Columns<const T>, const WorkMap<T>& in, const WorkMap<T>&) {
    if (forward) return Sweep(factored_, Direction::kLower, transposed_, in.work, context_);
    if (diagonal) {
      FACTORD_RETURN_IF_ERROR(
          Sweep(factored_, Direction::kDiagonal, transposed_, in.work, context_));
    }
    if (!backward) return absl::OkStatus();
    ClearNullPivots(factored_, in.work);
    return Sweep(factored_, Direction::kBackward, transposed_, in.work, context_);
  };
  const WorkMap<T> from = forward ? in_ : between(diagonal ? before_diagonal : after_diagonal);
  const WorkMap<T> to = backward ? out_ : between(!(forward ? before_diagonal : after_diagonal));
  return Passes(b, x, from, to, steps).status();
}

template <class T>
absl::Status LinearSystem<T>::BackSubstituteUnits(std::span<const Index> positions,
                                                  Columns<T> x) const {
  const Offset width = WidthFor<T>(x.size(), x.size() == 1);
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer,
                           memory().Allocate(Offset{sizeof(T)} * width * factored_.WorkRows()));
  const WorkVector<T> work = {buffer.As<T>(), width};
  std::fill(work.data, work.Row(size()), T{});
  for (size_t k = 0; k < x.size(); ++k) work.Row(positions[k])[k] = 1;
  FACTORD_RETURN_IF_ERROR(Sweep(factored_, Direction::kBackward, transposed_, work, context_));
  const std::vector<double> weights(width, 1);
  return StoreWork(x, size(), out_.With(work, weights.data()), context_).status();
}

#define FACTORD_INSTANTIATE(T) template class LinearSystem<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
