#include "engine/update/path_columns.h"

#include <algorithm>

#include "engine/base/status_macros.h"
#include "engine/solve/pruned_tree.h"
#include "engine/solve/staging.h"

namespace factord::engine {
namespace {

constexpr size_t kColumnsAtOnce = 32;

// Separate sums, so that the loop vectorizes with no reordering.
template <class T>
FACTORD_EVERY_WIDTH T DotOf(const T* a, const T* b, Index count) {
  constexpr Index kLanes = 128 / sizeof(T);
  T sums[kLanes] = {};
  Index k = 0;
  for (; k + kLanes <= count; k += kLanes) {
#pragma omp simd
    for (Index lane = 0; lane < kLanes; ++lane) sums[lane] += a[k + lane] * b[k + lane];
  }
  T sum{};
  for (; k < count; ++k) sum += a[k] * b[k];
  for (Index lane = 0; count >= kLanes && lane < kLanes; ++lane) sum += sums[lane];
  return sum;
}

template <class T>
FACTORD_EVERY_WIDTH void AddMultiple(T* to, const T* from, T factor, Offset count) {
#pragma omp simd
  for (Offset k = 0; k < count; ++k) to[k] += factor * from[k];
}

template <class T>
using Shared = std::vector<std::shared_ptr<const PathColumn<T>>>;

template <class T>
absl::Status AppendColumns(WorkVector<T> work, const PrunedTree& tree, size_t count, bool conjugate,
                           MemoryPool& memory, Shared<T>& out) {
  std::vector<PathColumn<T>> columns(count);
  for (Index row = 0; row < tree.rows(); ++row) {
    const Index position = tree.positions()[row];
    for (size_t k = 0; k < count; ++k) {
      const T value = work.Row(row)[k];
      if (value == T{}) continue;
      PathColumn<T>& column = columns[k];
      if (column.runs.empty() || column.runs.back().end != position) {
        column.runs.push_back({position, position});
      }
      ++column.runs.back().end;
      column.values.push_back(ConjugateIf(conjugate, value));
    }
  }
  for (PathColumn<T>& column : columns) {
    column.values.shrink_to_fit();
    FACTORD_ASSIGN_OR_RETURN(column.charge, memory.Reserve(sizeof(T) * column.values.size() +
                                                           8 * column.runs.capacity()));
    out.push_back(std::make_shared<const PathColumn<T>>(std::move(column)));
  }
  return absl::OkStatus();
}

// G is the transposed forward sweep of LU, and otherwise the adjoint of F without its D.
template <class T>
absl::Status SweepBatch(const FactoredMatrix& factored, std::span<const Index> positions,
                        bool transposed, const Context& context, PathColumns<T>& out) {
  MemoryPool& memory = *context.memory;
  const size_t count = positions.size();
  FACTORD_ASSIGN_OR_RETURN(const PrunedTree tree, PrunedTree::Create(factored, positions, memory));
  const Offset width = count == 1 ? 1 : BlockWidth<T>(count);
  FACTORD_ASSIGN_OR_RETURN(const Buffer buffer,
                           memory.Allocate(Offset{sizeof(T)} * width * tree.WorkRows()));
  const WorkVector<T> work = {buffer.As<T>(), width};
  std::fill(work.data, work.Row(tree.rows()), T{});
  for (size_t k = 0; k < count; ++k) work.Row(tree.RowOf(positions[k]))[k] = 1;
  FACTORD_RETURN_IF_ERROR(Sweep(factored, Direction::kLower, transposed, work, context, &tree));

  const PanelDirectory& directory = factored.numeric.directory;
  if (directory.method == Method::kLu) {
    return AppendColumns(work, tree, count, false, memory,
                         transposed ? out.of_backward : out.of_forward);
  }
  FACTORD_RETURN_IF_ERROR(
      AppendColumns(work, tree, count, directory.conjugate, memory, out.of_backward));
  if (directory.method == Method::kCholesky && !kIsComplex<T>) {
    out.of_forward = out.of_backward;
    return absl::OkStatus();
  }
  FACTORD_RETURN_IF_ERROR(Sweep(factored, Direction::kDiagonal, false, work, context, &tree));
  return AppendColumns(work, tree, count, false, memory, out.of_forward);
}

}  // namespace

template <class T>
T PathColumn<T>::Dot(const PathColumn& other) const {
  T sum{};
  const T* own = values.data();
  const T* theirs = other.values.data();
  for (auto a = runs.begin(), b = other.runs.begin(); a != runs.end() && b != other.runs.end();) {
    const Index first = std::max(a->first, b->first);
    const Index end = std::min(a->end, b->end);
    if (first < end)
      sum += DotOf(own + (first - a->first), theirs + (first - b->first), end - first);
    if (a->end == end) {
      own += a->end - a->first;
      ++a;
    } else {
      theirs += b->end - b->first;
      ++b;
    }
  }
  return sum;
}

template <class T>
void PathColumn<T>::Project(WorkVector<T> work, T* row) const {
  std::fill_n(row, work.width, T{});
  const T* value = values.data();
  for (const auto [first, end] : runs) {
    if (work.width == 1) {
      *row += DotOf(value, work.Row(first), end - first);
    } else {
      for (Index k = first; k < end; ++k)
        AddMultiple(row, work.Row(k), value[k - first], work.width);
    }
    value += end - first;
  }
}

template <class T>
void PathColumn<T>::SubtractFrom(WorkVector<T> work, const T* row) const {
  const T* value = values.data();
  for (const auto [first, end] : runs) {
    if (work.width == 1) {
      AddMultiple(work.Row(first), value, -*row, end - first);
    } else {
      for (Index k = first; k < end; ++k)
        AddMultiple(work.Row(k), row, -value[k - first], work.width);
    }
    value += end - first;
  }
}

template <class T>
absl::StatusOr<PathColumns<T>> SweepUnitVectors(const FactoredMatrix& factored,
                                                std::span<const Index> forward,
                                                std::span<const Index> backward,
                                                const Context& context) {
  PathColumns<T> columns;
  for (int side = 0; side < SidesOf(factored.numeric.directory.method); ++side) {
    const std::span<const Index> all = side == 0 ? forward : backward;
    for (size_t first = 0; first < all.size(); first += kColumnsAtOnce) {
      const auto batch = all.subspan(first, std::min(kColumnsAtOnce, all.size() - first));
      FACTORD_RETURN_IF_ERROR(SweepBatch(factored, batch, side == 1, context, columns));
    }
  }
  return columns;
}

template <class T>
using Swept = absl::StatusOr<PathColumns<T>>;

#define FACTORD_INSTANTIATE(T)                                                         \
  template struct PathColumn<T>;                                                       \
  template Swept<T> SweepUnitVectors<T>(const FactoredMatrix&, std::span<const Index>, \
                                        std::span<const Index>, const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
