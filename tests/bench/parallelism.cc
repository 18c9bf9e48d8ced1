// Prints the work of a factorization's task graph over its critical path: the most that any number
// of threads can gain. usage: bench_parallelism MATRIX_FILE...
//
// Both are counted in the cycles of the engine's own cost model, for a factorization in which no
// block column has to be factored again. The serial passes before the graph are not in it.

#include <algorithm>
#include <cstdio>
#include <vector>

#include "client/files/read.h"
#include "engine/base/status_macros.h"
#include "engine/matrix/input.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {
namespace {

// As in Task::work; a diagonal tile is factored at a quarter of that rate.
constexpr double kMultiplyAddsPerCycle = 12;

// Each panel waits for one tile's update, the diagonal tile and one tile's solve. At worst the last
// contribution tile then takes all the panels in one job.
double TiledPath(const Tiling& tiling) {
  const double side = std::max(tiling.Size(0), tiling.Size(tiling.count() - 1));
  double cycles = 4 * side * side;
  for (Index panel = 0; panel < tiling.panels(); ++panel) {
    const double width = tiling.Size(panel);
    const double tile = side * width;
    cycles +=
        (tile * side + 4 * MultiplyAdds(width, width) + tile * width / 2) / kMultiplyAddsPerCycle;
  }
  const bool has_border = tiling.count() > tiling.panels();
  return cycles + (has_border ? side * side * tiling.pivots() / kMultiplyAddsPerCycle : 0);
}

absl::Status Report(const char* path) {
  FACTORD_ASSIGN_OR_RETURN(const files::MatrixFile file, files::ReadMatrix(path));
  const files::SparseMatrix& a = file.matrix;
  MemoryPool memory;
  Context context;
  context.memory = &memory;
  const std::vector<std::int64_t> rows(a.row_indices.begin(), a.row_indices.end());
  const bool symmetric = a.symmetry != files::Symmetry::kGeneral;
  FACTORD_ASSIGN_OR_RETURN(
      const InputMap input,
      InputMap::Create({a.rows, Layout::kCsc, 0, 8, symmetric,
                        std::as_bytes(std::span(a.column_starts)), std::as_bytes(std::span(rows))},
                       context));
  FACTORD_ASSIGN_OR_RETURN(
      const auto values,
      input.Gather(std::as_bytes(std::span(a.values.parts)),
                   a.values.is_complex ? ScalarType::kComplexDouble : ScalarType::kDouble,
                   symmetric ? Symmetry::kSymmetric : Symmetry::kGeneral, context));
  FACTORD_ASSIGN_OR_RETURN(const auto analysis,
                           Analyze(input.pattern(), values.get(), {}, context));

  const std::vector<Task>& tasks = analysis->tasks.tasks;
  std::vector<double> start(tasks.size());
  double longest = 0;
  for (size_t number = 0; number < tasks.size(); ++number) {
    const Task& task = tasks[number];
    const double own = task.tiled ? TiledPath(analysis->TilingOf(task.first_front)) : task.work;
    const double end = start[number] + std::min(own, task.work);
    longest = std::max(longest, end);
    if (task.parent != kNone) start[task.parent] = std::max(start[task.parent], end);
  }
  std::printf("%s: %zu tasks, work over critical path %.0f\n", path, tasks.size(),
              analysis->tasks.work / longest);
  return absl::OkStatus();
}

}  // namespace
}  // namespace factord::engine

int main(int argc, char** argv) {
  for (int k = 1; k < argc; ++k) {
    if (const absl::Status status = factord::engine::Report(argv[k]); !status.ok()) {
      std::fprintf(stderr, "%s\n", status.ToString().c_str());
      return 1;
    }
  }
  return 0;
}
