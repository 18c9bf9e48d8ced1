#include "engine/solve/linear_system.h"

#include <algorithm>
#include <cmath>
#include <mutex>

#include "engine/base/scheduler.h"
#include "engine/scalar/column_factor.h"
#include "engine/solve/sweeps.h"

namespace factord::engine {
namespace {

// Rows of this size keep the rows of a front in the level-1 cache.
constexpr Offset kPassBytes = 256;
constexpr Offset kValuesPerJob = 1 << 15;
// Rows go between the two layouts in blocks, so that each column is read in whole cache lines.
constexpr Index kRowsPerBlock = 32;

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

// The columns that go through the factor together.
template <class T>
class LinearSystem<T>::Pass {
 public:
  Pass(const LinearSystem& system, WorkVector<T> work, size_t count)
      : system_(system), work_(work), weights_(count, 1), largest_(count) {}

  // Sweeps flush subnormals, so a column that is far from one in size is scaled to one.
  absl::Status Load(Columns<const T> b) {
    FACTORD_RETURN_IF_ERROR(Copy</*kIn=*/true>(b));
    const double far = std::pow(std::numeric_limits<Real<T>>::max(), 0.125);
    bool again = false;
    for (size_t k = 0; k < b.size(); ++k) {
      if (largest_[k] == 0 || (largest_[k] < far && largest_[k] > 1 / far)) continue;
      weights_[k] = std::ldexp(1.0, -std::clamp(std::ilogb(largest_[k]), -1000, 1000));
      again = true;
    }
    return again ? Copy</*kIn=*/true>(b) : absl::OkStatus();
  }

  // Returns the growth since Load.
  absl::StatusOr<double> Store(Columns<T> x) {
    const std::vector<double> loaded = largest_;
    for (double& weight : weights_) weight = 1 / weight;
    FACTORD_RETURN_IF_ERROR(Copy</*kIn=*/false>(x));
    double growth = 0;
    for (size_t k = 0; k < x.size(); ++k) {
      if (loaded[k] > 0) growth = std::max(growth, largest_[k] / loaded[k]);
    }
    return growth;
  }

 private:
  using Wide = Widened<T>;

  // Between the caller's columns and the work vector. Finds the largest value on the work's side.
  template <bool kIn, class Value>
  absl::Status Copy(Columns<Value> columns) {
    std::ranges::fill(largest_, 0);
    std::mutex mutex;
    const Offset grain = std::max<Offset>(kRowsPerBlock, kValuesPerJob / work_.width);
    return ParallelFor(system_.context_, system_.size(), grain, [&](Offset begin, Offset end) {
      std::vector<double> largest(columns.size());
      const Index step = work_.width == 1 ? grain : kRowsPerBlock;
      for (Offset first = begin; first < end; first += step) {
        CopyBlock<kIn>(columns, first, std::min(end, first + step), largest);
      }
      const std::lock_guard lock(mutex);
      for (size_t k = 0; k < columns.size(); ++k) largest_[k] = std::max(largest_[k], largest[k]);
    });
  }

  template <bool kIn, class Value>
  void CopyBlock(Columns<Value> columns, Index begin, Index end,
                 std::vector<double>& largest) const {
    const Index* const position = kIn ? system_.in_position_ : system_.out_position_;
    const double* const scale = kIn ? system_.in_scale_ : system_.out_scale_;
    const bool conjugate = system_.conjugate_sides_;
    const Offset width = work_.width;
    if (width > 1) {
      for (Index i = end; i < std::min(end + kRowsPerBlock, system_.size()); ++i) {
        for (Offset c = 0; c < width; c += 64 / sizeof(T)) {
          __builtin_prefetch(work_.Row(position[i]) + c, kIn ? 1 : 0);
        }
      }
    }
    for (size_t k = 0; k < columns.size(); ++k) {
      Value* const column = columns[k];
      T* const rows = work_.data + k;
      const double weight = weights_[k];
      double most = largest[k];
      for (Index i = begin; i < end; ++i) {
        T& held = rows[position[i] * width];
        if constexpr (kIn) {
          const Wide value = Wide(column[i]) * weight * scale[position[i]];
          held = ConjugateIf(conjugate, T(value));
          most = std::max(most, Magnitude(value));
        } else {
          column[i] = ConjugateIf(conjugate, T(Wide(held) * scale[position[i]] * weight));
          most = std::max<double>(most, Magnitude(held));
        }
      }
      largest[k] = most;
    }
    if (kIn && static_cast<Offset>(columns.size()) < width) {
      for (Index i = begin; i < end; ++i) {
        std::fill(work_.Row(position[i]) + columns.size(), work_.Row(position[i] + 1), T{});
      }
    }
  }

  const LinearSystem& system_;
  const WorkVector<T> work_;
  std::vector<double> weights_;
  std::vector<double> largest_;
};

template <class T>
LinearSystem<T>::LinearSystem(const FactoredMatrix& factored, Operation operation,
                              const Context& context)
    : factored_(factored),
      context_(context),
      transposed_(operation != Operation::kPlain),
      conjugate_(operation == Operation::kConjugateTranspose),
      conjugate_sides_(conjugate_ != (transposed_ && factored.numeric.directory.conjugate)),
      in_position_(transposed_ ? factored.ColumnPositions() : factored.RowPositions()),
      out_position_(transposed_ ? factored.RowPositions() : factored.ColumnPositions()),
      in_scale_((transposed_ ? factored.scales->Columns() : factored.scales->rows).data()),
      out_scale_((transposed_ ? factored.scales->rows : factored.scales->Columns()).data()) {}

template <class T>
absl::StatusOr<double> LinearSystem<T>::Substitute(Columns<const T> b, Columns<T> x) const {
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
    Pass pass(*this, work, count);
    FACTORD_RETURN_IF_ERROR(pass.Load(b.subspan(first, count)));
    FACTORD_RETURN_IF_ERROR(ApplyInverse(factored_, transposed_, work, context_));
    FACTORD_ASSIGN_OR_RETURN(const double pass_growth, pass.Store(x.subspan(first, count)));
    growth = std::max(growth, pass_growth);
    if (context_.progress && together < b.size()) {
      context_.progress(Phase::kSolve, static_cast<double>(first + count) / b.size());
    }
  }
  return growth * factored_.largest_entry;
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
  return Pass(*this, work, x.size()).Store(x).status();
}

#define FACTORD_INSTANTIATE(T) template class LinearSystem<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)

}  // namespace factord::engine
