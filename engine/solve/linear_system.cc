#include "engine/solve/linear_system.h"

#include <algorithm>
#include <cmath>
#include <utility>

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
absl::StatusOr<double> LinearSystem<T>::Pass(Columns<const T> b, Columns<T> x, WorkVector<T> work,
                                             std::vector<double>* errors) const {
  std::vector<double> weights(work.width, 1);
  const WorkMap<T> in = in_.With(work, weights);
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

  for (double& weight : weights) weight = 1 / weight;
  const WorkMap<T> out = out_.With(work, weights);
  FACTORD_ASSIGN_OR_RETURN(const std::vector<double> solved, StoreWork(x, size(), out, context_));
  if (errors != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(const std::vector<double> own,
                             BackwardErrors(rows_, b, out, context_));
    errors->insert(errors->end(), own.begin(), own.end());
  }
  double growth = 0;
  for (size_t k = 0; k < b.size(); ++k) {
    if (loaded[k] > 0) growth = std::max(growth, solved[k] / loaded[k]);
  }
  return growth * factored_.largest_entry;
}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Substitute(Columns<const T> b, Columns<T> x,
                                                   std::vector<double>* errors) const {
  const bool alone = b.size() == 1;
  const Offset column_bytes = Offset{sizeof(T)} * factored_.WorkRows();
  // A factor on disk is read once for all the columns that memory has room for.
  size_t together = factored_.numeric.store->resident() ? kPassBytes / sizeof(T) : b.size();
  together = std::min(together, b.size());
  absl::StatusOr<Buffer> buffer = memory().Allocate(column_bytes * WidthFor<T>(together, alone));
  while (absl::IsResourceExhausted(buffer.status()) && together > 64 / sizeof(T)) {
    together = WidthFor<T>(together / 2, alone);
    buffer = memory().Allocate(column_bytes * together);
  }
  FACTORD_RETURN_IF_ERROR(buffer.status());

  double growth = 0;
  for (size_t first = 0; first < b.size(); first += together) {
    const size_t count = std::min(together, b.size() - first);
    const WorkVector<T> work = {buffer->As<T>(), WidthFor<T>(count, alone)};
    FACTORD_ASSIGN_OR_RETURN(const double pass_growth,
                             Pass(b.subspan(first, count), x.subspan(first, count), work, errors));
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
  return StoreWork(x, size(), out_.With(work, weights), context_).status();
}

#define FACTORD_INSTANTIATE(T) template class LinearSystem<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)

}  // namespace factord::engine
