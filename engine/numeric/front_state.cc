#include "engine/numeric/front_state.h"

#include <cstring>
#include <optional>
#include <utility>

#include "engine/base/float_mode.h"

namespace factord::engine {

template <class T>
FrontState<T>::FrontState(const NumericProblem& problem, const EliminationRules& rules,
                          WalkPlan& plan, const Context& context, Scheduler& scheduler)
    : analysis(*problem.analysis),
      rules(rules),
      sides(SidesOf(rules.method)),
      stores{plan.panels, plan.handovers->store},
      memory(*context.memory),
      scheduler(scheduler),
      directory(plan.directory),
      handovers(*plan.handovers),
      problem_(problem),
      context_(context),
      work_(plan.work) {
  for (const PivotTally& tally : handovers.tallies)
    spent_ += static_cast<Offset>(tally.multiply_adds);
  directory.method = rules.method;
  directory.conjugate = rules.conjugate;
  threads_.resize(scheduler.threads());
  for (auto& thread : threads_) thread = std::make_unique<ThreadState<T>>(rules, memory);
}

template <class T>
void FrontState<T>::AddEntries(Index front, std::span<const FrontEntry> entries,
                               const Block<T>& block, Index first_row, Index first_column) const {
  using Wide = Widened<T>;
  constexpr size_t kAhead = 24;
  const Scales& scales = *problem_.scales;
  std::optional<FloatMode> keep_subnormals;
  if (scales.extreme) keep_subnormals.emplace(false);

  const T* const values = problem_.matrix->Values<T>().data();
  const FrontEntry* const last = analysis.maps.entries.data() + analysis.maps.entries.size();
  const Sides<const double*> scale = {scales.rows.data(), scales.Columns().data()};
  const Index first_pivot = analysis.tree.first_pivot[front];
  const Index pivots = analysis.tree.Pivots(front);
  const Index* const border = analysis.tree.Border(front).data();
  for (const FrontEntry& entry : entries) {
    if (static_cast<size_t>(last - &entry) > kAhead) {
      __builtin_prefetch(values + (&entry)[kAhead].source);
    }
    const Index column = entry.column;
    const Index position =
        entry.row < pivots ? first_pivot + entry.row : border[entry.row - pivots];
    const Wide value = Wide(values[entry.source]) * scale[entry.mirrored][position] *
                       scale[1 - entry.mirrored][first_pivot + column];
    block[entry.mirrored](entry.row - first_row, column - first_column) +=
        ConjugateIf(entry.mirrored && rules.conjugate, T(value));
  }
}

template <class T>
absl::Status FrontState<T>::CollectCarry(Index front, Carry<T>& carry) {
  const std::span<const Index> children = analysis.maps.children[front];
  const auto delayed = [&](Index child) {
    return static_cast<const Carry<T>*>(handovers.delayed[child].get());
  };
  for (const Index child : children) {
    if (delayed(child) == nullptr) continue;
    const std::vector<Index>& positions = delayed(child)->positions;
    carry.positions.insert(carry.positions.end(), positions.begin(), positions.end());
  }
  if (carry.size() == 0) return absl::OkStatus();
  FACTORD_RETURN_IF_ERROR(carry.Allocate(memory, sides, analysis.TilingOf(front).rows()));
  std::memset(carry.buffer.data(), 0, carry.buffer.size());

  Index first = 0;
  for (const Index child : children) {
    const Carry<T>* const own = delayed(child);
    if (own == nullptr) continue;
    const Index count = own->size();
    const Index* const rows = analysis.RowsInParent(child);
    for (int side = 0; side < sides; ++side) {
      const MatrixView<T> from = own->block[side];
      for (Index k = 0; k < count; ++k) {
        T* const to = carry.block[side].Column(first + k);
        std::copy(from.Column(k) + k, from.Column(k) + count, to + first + k);
        for (Index i = count; i < from.rows; ++i) to[carry.size() + rows[i - count]] = from(i, k);
      }
    }
    first += count;
    const Index task = analysis.tasks.task_of_front[child];
    if (!handovers.held[task] || task == analysis.tasks.task_of_front[front]) {
      handovers.delayed[child] = nullptr;
    }
  }
  return absl::OkStatus();
}

template <class T>
void FrontState<T>::PassCarry(Index front, Carry<T>& carry, PivotTally& tally) {
  tally.delayed += carry.size();
  handovers.delayed[front] =
      carry.size() == 0 ? nullptr : std::make_shared<Carry<T>>(std::exchange(carry, {}));
}

template <class T>
absl::StatusOr<PanelShape> FrontState<T>::Eliminate(Index front, PanelSite<T>& site,
                                                    Carry<T>& carry, PivotTally& tally) {
  ThisThread().rules.pivots.must_finish =
      rules.pivots.must_finish ||
      (analysis.schur_front != kNone && analysis.tree.parent[front] == analysis.schur_front &&
       site.rest == std::ssize(analysis.tree.Border(front)));
  Eliminator<T>& eliminator = ThisThread().eliminator;
  absl::StatusOr<PanelShape> shape = eliminator.Eliminate(site, carry, tally);
  if (!shape.ok() && eliminator.breakdown().column != kNone) {
    const std::lock_guard lock(mutex_);
    if (breakdown.column == kNone || eliminator.breakdown().column < breakdown.column) {
      breakdown = eliminator.breakdown();
    }
  }
  return shape;
}

template <class T>
absl::Status FrontState<T>::Spend(double multiply_adds) {
  if (static_cast<double>(spent_ += static_cast<Offset>(multiply_adds)) >
      problem_.most_multiply_adds) {
    return absl::OutOfRangeError("too many pivots were delayed");
  }
  return absl::OkStatus();
}

template <class T>
void FrontState<T>::Advance(double work) {
  if (!context_.progress) return;
  const std::lock_guard lock(mutex_);
  work_done_ += work;
  if (work_done_ - work_reported_ < 0.005 * work_) return;
  work_reported_ = work_done_;
  // Whether the sum reaches the whole depends on rounding, so the end is reported apart.
  context_.progress(Phase::kFactor, std::min(0.999, work_done_ / work_));
}

#define FACTORD_INSTANTIATE(T) template class FrontState<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
