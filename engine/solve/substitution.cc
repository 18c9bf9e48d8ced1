#include "engine/solve/substitution.h"

#include <cstring>
#include <vector>

#include "engine/base/status_macros.h"
#include "engine/scalar/column_factor.h"
#include "engine/solve/staging.h"

namespace factord::engine {
namespace {

template <class T>
absl::Status SweepSupport(const FactoredMatrix& factored, const Substitution& how,
                          WorkVector<T> work, const Context& context) {
  const PrunedTree& tree = *how.support;
  FACTORD_ASSIGN_OR_RETURN(
      const Buffer buffer,
      context.memory->Allocate(Offset{sizeof(T)} * work.width * tree.WorkRows()));
  const WorkVector<T> compact = {buffer.As<T>(), work.width};
  for (Index row = 0; row < tree.rows(); ++row) {
    std::copy_n(work.Row(tree.positions()[row]), work.width, compact.Row(row));
  }
  FACTORD_RETURN_IF_ERROR(
      Sweep(factored, Direction::kForward, how.transposed, compact, context, &tree));
  for (Index row = 0; row < tree.rows(); ++row) {
    std::copy_n(compact.Row(row), work.width, work.Row(tree.positions()[row]));
  }
  return absl::OkStatus();
}

// The narrow rows are no longer than the wide ones, so they take their place: from the first on
// going down, and from the last on coming back. Each column is brought near one on the way.
template <class T>
absl::Status ApplyInSingle(const FactoredMatrix& factored, const Substitution& how,
                           WorkVector<T> work, const Context& context) {
  using Single = Widened<T, float>;
  const Index size = factored.size();
  const Offset width = work.width;
  const WorkVector<Single> narrow = {reinterpret_cast<Single*>(work.data),
                                     width == 1 ? 1 : BlockWidth<Single>(width)};
  std::vector<double> weights(width);
  for (Index i = 0; i < size; ++i) {
    for (Offset c = 0; c < width; ++c) weights[c] = std::max(weights[c], Magnitude(work.Row(i)[c]));
  }
  for (double& weight : weights) weight = WeightFor(weight);

  constexpr Index kRows = 64;
  std::vector<Single> stage(kRows * narrow.width);
  for (Index first = 0; first < size; first += kRows) {
    const Index count = std::min(kRows, size - first);
    for (Index i = 0; i < count; ++i) {
      for (Offset c = 0; c < width; ++c) {
        stage[i * narrow.width + c] = Single(work.Row(first + i)[c] * weights[c]);
      }
    }
    std::memcpy(narrow.Row(first), stage.data(), sizeof(Single) * count * narrow.width);
  }
  FACTORD_RETURN_IF_ERROR(ApplyInverse(factored, how, narrow, context));
  for (double& weight : weights) weight = 1 / weight;
  for (Index end = size; end > 0; end -= kRows) {
    const Index first = std::max(end - kRows, 0);
    std::memcpy(stage.data(), narrow.Row(first), sizeof(Single) * (end - first) * narrow.width);
    for (Index i = 0; i < end - first; ++i) {
      for (Offset c = 0; c < width; ++c) {
        work.Row(first + i)[c] = T(stage[i * narrow.width + c]) * weights[c];
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace

template <class T>
absl::Status ApplyInverse(const FactoredMatrix& factored, const Substitution& how,
                          WorkVector<T> work, const Context& context) {
  if constexpr (std::is_same_v<Real<T>, double>) {
    if (ScalarBytes(factored.matrix->scalar) < Offset{sizeof(T)}) {
      return ApplyInSingle(factored, how, work, context);
    }
  }
  if (factored.plan != nullptr) {
    return SolveColumns(*factored.plan, factored.numeric, how.transposed, work.data, work.width,
                        context);
  }
  FACTORD_RETURN_IF_ERROR(
      how.support != nullptr ? SweepSupport(factored, how, work, context)
                             : Sweep(factored, Direction::kForward, how.transposed, work, context));
  ClearNullPivots(factored, work);
  if (how.correction != nullptr) {
    const bool transposed = how.transposed && factored.numeric.directory.method == Method::kLu;
    FACTORD_RETURN_IF_ERROR(how.correction->Apply(work.data, work.width, transposed, context));
  }
  return Sweep(factored, Direction::kBackward, how.transposed, work, context);
}

// The scales move as a forward sweep moves the rows.
absl::Status FindPivotScales(const FactoredMatrix& factored, double* scales) {
  const PanelDirectory& directory = factored.numeric.directory;
  std::ranges::copy(factored.scales->rows, scales);
  if (directory.method == Method::kCholesky) std::fill_n(scales, factored.size(), 1);
  if (directory.method != Method::kLu) return absl::OkStatus();
  const std::vector<Task>& tasks = factored.analysis->tasks.tasks;
  std::vector<double> moved;
  for (size_t task = 0; task < tasks.size(); ++task) {
    const size_t end =
        task + 1 < tasks.size() ? tasks[task + 1].first_panel : directory.panels.size();
    PanelPin pin;
    Index pinned = kNone;
    for (size_t panel = tasks[task].first_panel; panel < end; ++panel) {
      const PanelEntry& entry = directory.panels[panel];
      if (!entry.shape.permuted) continue;
      if (entry.block != pinned) {
        pinned = entry.block;
        FACTORD_ASSIGN_OR_RETURN(pin,
                                 factored.numeric.store->Read(directory.blocks[task][pinned][0]));
      }
      // The names come first, whatever the scalar type.
      const PanelRecord<float> record(pin->data() + entry.offset, Method::kLu, entry.shape, 0);
      moved.resize(entry.shape.head());
      for (size_t k = 0; k < moved.size(); ++k) moved[k] = scales[record.row_positions()[k]];
      for (size_t k = 0; k < moved.size(); ++k) scales[record.column_positions()[k]] = moved[k];
    }
  }
  return absl::OkStatus();
}

#define FACTORD_INSTANTIATE(T)                                                                  \
  template absl::Status ApplyInverse(const FactoredMatrix&, const Substitution&, WorkVector<T>, \
                                     const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
