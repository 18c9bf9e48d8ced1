#include "engine/numeric/forecast.h"

#include <algorithm>
#include <utility>
#include <vector>

#include "engine/numeric/eliminator.h"
#include "engine/numeric/small_front_sizes.h"
#include "engine/numeric/walk_plan.h"

namespace factord::engine {
namespace {

// In bytes.
struct TaskMemory {
  Offset factor = 0;
  Offset passed_on = 0;
  // What one thread holds while it works on the task, and cannot give up.
  Offset held = 0;
  // What a thread keeps afterwards.
  Offset kept = 0;
  // Tiles that are on their way to becoming panels.
  Offset open = 0;
};

Offset Stored(Offset bytes) { return RoundUp(bytes + kSlackBytes, Buffer::kAlignment); }

template <class T>
TaskMemory SmallMemory(const Analysis& analysis, const Task& task, Method method) {
  const SmallFrontSizes sizes = SizeSmallFronts<T>(analysis, task, method);
  TaskMemory memory = {.factor = SidesOf(method) * Stored(sizes.panels),
                       .passed_on = Stored(sizes.passed_on),
                       .kept = sizes.workspace() + 2 * sizes.column};
  // One block of a child is pinned at a time, and none is much larger than this task's own.
  memory.held = memory.factor + 2 * memory.passed_on;
  return memory;
}

template <class T>
TaskMemory TiledMemory(const Analysis& analysis, const Task& task, Method method, const Team& team,
                       int rank) {
  const Tiling tiling = analysis.TilingOf(task.first_front);
  const int sides = SidesOf(method);
  TaskMemory memory;
  for (Index column = 0; column < tiling.count(); ++column) {
    const Index width = tiling.Size(column);
    const Offset tiles = tiling.count() - column;
    const Offset rest = tiling.rows() - tiling.Start(column + 1);
    if (column < tiling.panels()) {
      if (team.PanelOwner(column) != rank) continue;
      const PanelRecord<T> record(nullptr, method, {width, 0, true}, 0);
      memory.factor +=
          sides * (record.size() + Offset{sizeof(T)} * rest * width + tiles * Stored(0));
    } else {
      memory.passed_on += BlockBytes<T>(sides, width + rest + 8 * tiles, width) + tiles * Stored(0);
    }
  }
  const Index width = tiling.Size(0);
  const Index side = std::max(width, tiling.Size(std::min(tiling.panels(), tiling.count() - 1)));
  // A tile, the operands of two panels, and a child's tile.
  memory.held = 6 * Stored(BlockBytes<T>(sides, side, side));
  if (method != Method::kCholesky) memory.held += EliminatorBytes<T>(sides, tiling.rows(), width);
  memory.kept = Stored(BlockBytes<T>(1, side, width));
  memory.open = BlockBytes<T>(sides, tiling.rows(), width);
  if (team.size > 1) {
    // All its tiles come into being at once, and its share of a few panels is copied here.
    const Index copied = std::min(tiling.panels(), kPanelsHeld + team.size / team.rows);
    memory.open += memory.open * copied / team.rows;
  }
  return memory;
}

// Follows one thread through the tasks. A front is counted in full beside all of its children,
// although they shrink as it grows; that leaves room for the fronts of other threads.
template <class T>
MemoryForecast ForecastAs(const Analysis& analysis, Method method, int threads, const RankMap* map,
                          int rank) {
  const auto team_of = [&](Index task) {
    return map != nullptr && task != kNone ? map->teams[task] : Team{.first = rank};
  };
  const std::vector<Task>& tasks = analysis.tasks.tasks;
  std::vector<Offset> passed_on(tasks.size());
  MemoryForecast forecast;
  Offset stack = 0;
  Offset held = 0;
  Offset kept = 0;
  for (size_t number = 0; number < tasks.size(); ++number) {
    if (std::cmp_equal(number, analysis.SchurTask())) continue;
    const Task& task = tasks[number];
    const Team team = team_of(number);
    const Team above = task.parent != kNone ? team_of(task.parent) : team;
    if (!team.Has(rank) && !above.Has(rank)) continue;
    TaskMemory memory = task.tiled ? TiledMemory<T>(analysis, task, method, team, rank)
                                   : SmallMemory<T>(analysis, task, method);
    stack += passed_on[number] = above.Has(rank) ? memory.passed_on / above.size : 0;
    if (!team.Has(rank)) continue;
    memory.open += std::max<Offset>(0, memory.passed_on / team.size - passed_on[number]);
    forecast.factor_bytes += memory.factor;
    forecast.disk_bytes = std::max(forecast.disk_bytes, stack + memory.open);
    forecast.in_core_bytes =
        std::max(forecast.in_core_bytes, forecast.factor_bytes + stack + memory.open);
    for (const Index child : analysis.tasks.children[number]) stack -= passed_on[child];
    held = std::max(held, memory.held);
    kept = std::max(kept, memory.kept);
  }
  forecast.disk_bytes += forecast.factor_bytes;
  // Scales, the directory, and the vectors of a solve with one right-hand side.
  const Offset bookkeeping = 4 * Offset{sizeof(double)} * analysis.pattern->n +
                             4 * Offset{sizeof(T)} * analysis.tasks.solve_length +
                             Offset{sizeof(PanelEntry) + 16} * analysis.tasks.panels;
  const Offset busy = std::clamp<Offset>(forecast.factor_bytes / std::max<Offset>(held, 1), 1,
                                         std::max(threads, 1));
  forecast.least_bytes = bookkeeping + busy * (held + kept);
  forecast.in_core_bytes += forecast.least_bytes;
  return forecast;
}

}  // namespace

MemoryForecast ForecastMemory(const Analysis& analysis, ScalarType scalar, Method method,
                              int threads) {
  return VisitScalar(
      scalar, [&]<class T>(T) { return ForecastAs<T>(analysis, method, threads, nullptr, 0); });
}

MemoryForecast ForecastRank(const Analysis& analysis, ScalarType scalar, Method method, int threads,
                            const RankMap& map, int rank) {
  return VisitScalar(
      scalar, [&]<class T>(T) { return ForecastAs<T>(analysis, method, threads, &map, rank); });
}

Forecast ForecastFactor(const Analysis& analysis, ScalarType scalar, int threads) {
  const AssemblyTree& tree = analysis.tree;
  const Method method = analysis.pattern->symmetric ? Method::kLdl : Method::kLu;
  const Offset pivots = analysis.pattern->n - std::ssize(analysis.options.schur);
  Forecast forecast = {.entries = tree.column_count_sum +
                                  (method == Method::kLu ? tree.column_count_sum - pivots : 0),
                       .flops = Flops(tree.column_count_squares / 2, method, scalar),
                       .fronts = tree.fronts(),
                       .memory = ForecastMemory(analysis, scalar, method, threads)};
  for (Index front = 0; front < tree.fronts(); ++front) {
    const auto rows = static_cast<Index>(tree.Pivots(front) + tree.Border(front).size());
    forecast.largest_front = std::max(forecast.largest_front, rows);
  }
  return forecast;
}

}  // namespace factord::engine
