#include "engine/solve/linear_system.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "engine/base/scheduler.h"
#include "engine/scalar/column_factor.h"
#include "engine/solve/residual.h"

namespace factord::engine {
namespace {

// Rows of this size keep the rows of a front in the level-1 cache.
constexpr Offset kPassBytes = 256;

template <class T>
Offset WidthFor(size_t count, bool alone) {
  return alone ? 1 : RoundUp<Offset>(count, 64 / sizeof(T));
}

template <class T>
absl::Status ApplyInverse(const FactoredMatrix& factored, bool transposed, WorkVector<T> work,
                          const Context& context) {
  if (factored.plan != nullptr) {
    return SolveColumns(*factored.plan, factored.numeric, transposed, work.data, work.width,
                        context);
  }
  FACTORD_RETURN_IF_ERROR(Sweep(factored, Direction::kForward, transposed, work, context));
  for (const Index position : factored.null_pivots)
    std::fill_n(work.Row(position), work.width, T{});
  return Sweep(factored, Direction::kBackward, transposed, work, context);
}

// A column that has passed stays as it is, so that its bits do not depend on its neighbours.
template <class T>
absl::Status AddFailed(WorkVector<T> x, WorkVector<T> step, const std::vector<double>& errors,
                       Index size, const Context& context) {
  const auto failed = [](double error) { return error > kTolerance<T> && std::isfinite(error); };
  const bool all = std::ranges::all_of(errors, failed);
  const Offset count = std::ssize(errors);
  return ParallelFor(context, size, CeilDiv<Offset>(1 << 15, count), [&](Offset begin, Offset end) {
    for (Offset row = begin; row < end; ++row) {
      T* const to = x.Row(row);
      const T* const from = step.Row(row);
      if (all) {
        for (Offset k = 0; k < count; ++k) to[k] += from[k];
      } else {
        for (Offset k = 0; k < count; ++k) to[k] = failed(errors[k]) ? to[k] + from[k] : to[k];
      }
    }
  });
}

}  // namespace

template <class T>
LinearSystem<T>::LinearSystem(const FactoredMatrix& factored, Operation operation,
                              const Context& context)
    : factored_(factored),
      context_(context),
      transposed_(operation != Operation::kPlain),
      rows_(*factored.matrix, transposed_, operation == Operation::kConjugateTranspose),
      in_{.position = factored.RowPositions(), .scale = factored.scales->rows.data()},
      out_{.position = factored.ColumnPositions(), .scale = factored.scales->Columns().data()} {
  if (transposed_) std::swap(in_, out_);
  // Where op(A) is the conjugate of what the factor solves with, both sides are conjugated.
  in_.conjugate = out_.conjugate = (operation == Operation::kConjugateTranspose) !=
                                   (transposed_ && factored.numeric.directory.conjugate);
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Check(const T* b, const T* x, T* residual,
                                              double* sizes) const {
  return BackwardError(rows_, b, x, context_, residual, sizes);
}

template <class T>
absl::StatusOr<Buffer> LinearSystem<T>::AllocateWork(size_t& count, bool alone) const {
  for (;; count = WidthFor<T>(count / 2, alone)) {
    absl::StatusOr<Buffer> buffer =
        memory().Allocate(Offset{sizeof(T)} * factored_.WorkRows() * WidthFor<T>(count, alone));
    if (!absl::IsResourceExhausted(buffer.status()) || count <= 64 / sizeof(T)) return buffer;
  }
}

template <class T>
absl::Status LinearSystem<T>::CheckAndRefine(Columns<const T> b, const WorkMap<T>& in,
                                             const WorkMap<T>& out, Checked& checked) const {
  FACTORD_ASSIGN_OR_RETURN(std::vector<double> errors, BackwardErrors(rows_, b, out, {}, context_));
  if (std::ranges::max(errors) <= kTolerance<T>) {
    checked.errors.insert(checked.errors.end(), errors.begin(), errors.end());
    return absl::OkStatus();
  }
  checked.refined = true;
  size_t together = b.size();
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer, AllocateWork(together, false));
  for (size_t first = 0; first < b.size(); first += together) {
    const Columns<const T> part = b.subspan(first, std::min(together, b.size() - first));
    const WorkVector<T> step = {buffer.As<T>(), WidthFor<T>(part.size(), false)};
    const WorkMap<T> x = out.With({out.work.data + first, out.work.width}, out.weights + first);
    const WorkMap<T> residuals = in.With(step, in.weights + first);
    FACTORD_ASSIGN_OR_RETURN(errors, BackwardErrors(rows_, part, x, residuals, context_));
    FACTORD_RETURN_IF_ERROR(ApplyInverse(factored_, transposed_, step, context_));
    FACTORD_RETURN_IF_ERROR(AddFailed(x.work, step, errors, size(), context_));
    FACTORD_ASSIGN_OR_RETURN(errors, BackwardErrors(rows_, part, x, {}, context_));
    // That pass stops at a failure, and now each column's own error is needed.
    if (std::ranges::max(errors) > kTolerance<T>) {
      FACTORD_ASSIGN_OR_RETURN(errors, BackwardErrors(rows_, part, x, residuals, context_));
    }
    checked.errors.insert(checked.errors.end(), errors.begin(), errors.end());
  }
  return absl::OkStatus();
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Pass(Columns<const T> b, Columns<T> x, WorkVector<T> work,
                                             Checked* checked) const {
  std::vector<double> weights(work.width, 1);
  const WorkMap<T> in = in_.With(work, weights.data());
  FACTORD_ASSIGN_OR_RETURN(std::vector<double> loaded, LoadWork(b, size(), in, context_));
  // Sweeps flush subnormals, so a column that is far from one in size is scaled to one. Its size
  // may have overflowed or vanished on the way, so it is found again in the caller's column.
  const double far = std::pow(std::numeric_limits<Real<T>>::max(), 0.125);
  bool again = false;
  for (size_t k = 0; k < b.size(); ++k) {
    if (loaded[k] < far && loaded[k] > 1 / far) continue;
    long double largest = 0;
    for (Index i = 0; i < size(); ++i) {
      largest = std::max(largest, static_cast<long double>(Magnitude(b[k][i])) * EquationScale(i));
    }
    if (largest == 0) continue;
    weights[k] = std::ldexp(1.0, -std::clamp(std::ilogb(largest), -1000, 1000));
    again = true;
  }
  if (again) {
    FACTORD_ASSIGN_OR_RETURN(loaded, LoadWork(b, size(), in, context_));
  }
  FACTORD_RETURN_IF_ERROR(ApplyInverse(factored_, transposed_, work, context_));

  std::vector<double> inverses = weights;
  for (double& weight : inverses) weight = 1 / weight;
  const WorkMap<T> out = out_.With(work, inverses.data());
  if (checked != nullptr) FACTORD_RETURN_IF_ERROR(CheckAndRefine(b, in, out, *checked));
  FACTORD_ASSIGN_OR_RETURN(const std::vector<double> solved, StoreWork(x, size(), out, context_));
  double growth = 0;
  for (size_t k = 0; k < b.size(); ++k) {
    if (loaded[k] > 0) growth = std::max(growth, solved[k] / loaded[k]);
  }
  return growth * factored_.largest_entry;
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Substitute(Columns<const T> b, Columns<T> x,
                                                   Checked* checked) const {
  const bool alone = b.size() == 1;
  // A factor on disk is read once for all the columns that memory has room for.
  size_t together = factored_.numeric.store->resident() ? kPassBytes / sizeof(T) : b.size();
  together = std::min(together, b.size());
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer, AllocateWork(together, alone));

  double growth = 0;
  for (size_t first = 0; first < b.size(); first += together) {
    const size_t count = std::min(together, b.size() - first);
    const WorkVector<T> work = {buffer.As<T>(), WidthFor<T>(count, alone)};
    FACTORD_ASSIGN_OR_RETURN(const double pass_growth,
                             Pass(b.subspan(first, count), x.subspan(first, count), work, checked));
    growth = std::max(growth, pass_growth);
    if (context_.progress && together < b.size()) {
      context_.progress(Phase::kSolve, static_cast<double>(first + count) / b.size());
    }
  }
  return growth;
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

}  // namespace factord::engine
