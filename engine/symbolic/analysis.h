// Everything about a factorization that the pattern decides.
#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/matrix/pattern.h"
#include "engine/memory/panel_store.h"
#include "engine/order/assembly_tree.h"
#include "engine/order/options.h"
#include "engine/symbolic/assembly_maps.h"
#include "engine/symbolic/task_tree.h"
#include "engine/symbolic/tiling.h"

namespace factord::engine {

struct ColumnPlan;

// What factorizations have learnt that serves the next one.
struct Experience {
  // The multiply-adds, with delays, that the values which the analysis was made for took; 0 until
  // that is known. Other values that take far more get an analysis of their own.
  double multiply_adds = 0;
  // The scalar path's latest pivots, or that it does not pay.
  std::shared_ptr<const ColumnPlan> plan;
  bool fronts_are_faster = false;
  // Some values have been searched for a null space and found regular.
  bool seen_regular = false;
  // The small pivots that the latest such search found sound: positions, ascending, and sizes.
  std::shared_ptr<const std::vector<std::pair<Index, double>>> sound_pivots;
  // The largest growth of a solution that a solve has examined and found regular.
  double sound_growth = 0;
  // The latest forecast, and the scalar, method and threads that it is for.
  MemoryForecast forecast;
  std::tuple<ScalarType, int, int> forecast_for = {ScalarType::kDouble, 0, 0};
  // What keeps the other ranks' shares of the analysis there. It belongs to the Cluster.
  std::shared_ptr<void> shares;
};

// Thread-safe.
class SharedExperience {
 public:
  Experience Get() const {
    const std::lock_guard lock(mutex_);
    return experience_;
  }
  template <class Change>
  void Update(const Change& change) {
    const std::lock_guard lock(mutex_);
    change(experience_);
  }

 private:
  mutable std::mutex mutex_;
  Experience experience_;
};

// Immutable but for its experience, shared and free of the scalar type. One analysis of a symmetric
// pattern serves Cholesky and LDL' alike.
struct Analysis {
  std::shared_ptr<const Pattern> pattern;
  AnalysisOptions options;
  AssemblyTree tree;
  // Of the values that the tree saw, if any.
  std::uint64_t values_fingerprint = 0;

  // All that follows is derived from the tree.
  Index tile_size = 0;
  // The root that holds the Schur set, or kNone. It is a task of its own, which has no panels.
  Index schur_front = kNone;
  AssemblyMaps maps;
  TaskTree tasks;
  // The multiply-adds of a Cholesky factorization, stored zeros included.
  double multiply_adds = 0;
  Charge charge;

  mutable SharedExperience experience;

  Index SchurTask() const {
    return schur_front == kNone ? kNone : tasks.task_of_front[schur_front];
  }
  Tiling TilingOf(Index front) const {
    return {tree.Pivots(front), static_cast<Index>(tree.Border(front).size()), tile_size};
  }
  const Index* RowsInParent(Index front) const {
    return maps.row_in_parent.data() + tree.border_start[front];
  }
  const Index* SolveRows(Index front) const {
    return tasks.solve_rows.data() + tree.first_pivot[front] + tree.border_start[front];
  }
};

// `values` has this pattern, or is null; it serves the matching. No exception leaves.
absl::StatusOr<std::shared_ptr<const Analysis>> Analyze(std::shared_ptr<const Pattern> pattern,
                                                        const Matrix* values,
                                                        const AnalysisOptions& options,
                                                        const Context& context);

// The analysis that has this tree, which must be one of this pattern.
absl::StatusOr<std::shared_ptr<Analysis>> AnalysisFromTree(std::shared_ptr<const Pattern> pattern,
                                                           const AnalysisOptions& options,
                                                           AssemblyTree tree,
                                                           const Context& context);

// Tells equal values from others, cheaply. It decides only whether an analysis is worth redoing.
std::uint64_t Fingerprint(const Matrix& matrix);

// Of eliminating `pivots` columns from one triangle of a front.
inline double MultiplyAdds(double pivots, double rows) {
  const double rest = rows - pivots;
  return (rows * (rows + 1) * (rows + 2) - rest * (rest + 1) * (rest + 2)) / 6;
}

}  // namespace factord::engine
