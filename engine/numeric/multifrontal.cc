#include "engine/numeric/multifrontal.h"

#include <atomic>
#include <cmath>
#include <utility>
#include <vector>

#include "engine/numeric/forecast.h"
#include "engine/numeric/front_state.h"
#include "engine/numeric/row_walk.h"

namespace factord::engine {
namespace {

// The cycles of work that pay for waking one more thread.
constexpr double kWorkPerThread = 4e5;

EliminationRules RulesFor(const NumericProblem& problem) {
  const FactorOptions& options = problem.options;
  const Matrix& matrix = *problem.matrix;
  // Above one half, a symmetric matrix may have no acceptable pivot at all.
  const double threshold =
      problem.method == Method::kLu ? options.threshold : std::min(options.threshold, 0.5);
  return {.method = problem.method,
          .conjugate = matrix.symmetry == Symmetry::kHermitian,
          .has_inertia = HasInertia(matrix),
          .pivots = {.growth_limit = GrowthLimit(threshold),
                     .small = options.small,
                     .must_finish = options.pivoting == Pivoting::kStatic,
                     .perturbation = Perturbation(options, matrix.scalar)},
          .suspicious = problem.suspicious};
}

// Our own product reads tiles as they are stored, where OpenBLAS packs them again for each call. It
// is tuned for AVX2 and AVX-512 only.
bool UseNativeTiles(TileKernels choice) {
  return choice == TileKernels::kAuto ? CurrentInstructionSet() != InstructionSet::kPortable
                                      : choice == TileKernels::kNative;
}

// Starts each task when its children have finished.
template <class T>
class TreeWalk {
 public:
  explicit TreeWalk(FrontState<T>& state)
      : state_(state), tree_(state.analysis.tasks), waiting_(tree_.tasks.size()) {}

  absl::Status Run() {
    for (size_t task = 0; task < tree_.tasks.size(); ++task) {
      waiting_[task] = tree_.children[task].size();
      if (waiting_[task] == 0) Submit(task);
    }
    return state_.scheduler.Run();
  }

 private:
  void Submit(Index task) {
    state_.scheduler.Submit(TaskPriority(task), [this, task] {
      if (tree_.tasks[task].tiled) {
        return StartTiledFront(state_, task, [this, task] { Finish(task); });
      }
      FACTORD_RETURN_IF_ERROR(FactorSmallFronts(state_, task));
      Finish(task);
      return absl::OkStatus();
    });
  }

  void Finish(Index task) {
    const Index parent = tree_.tasks[task].parent;
    if (parent != kNone && --waiting_[parent] == 0) Submit(parent);
  }

  FrontState<T>& state_;
  const TaskTree& tree_;
  std::vector<std::atomic<Index>> waiting_;
};

template <class T>
absl::StatusOr<NumericFactor> FactorAs(const NumericProblem& problem, const PanelStores& stores,
                                       const Context& context) {
  const double work = problem.analysis->tasks.work * SidesOf(problem.method);
  Scheduler scheduler(context, static_cast<int>(std::min(work / kWorkPerThread, 1e6)),
                      Scheduler::Subnormals::kFlush);
  const EliminationRules rules = RulesFor(problem);
  FrontState<T> state(problem, rules, stores, context, scheduler);
  state.directory.packed = UseNativeTiles(problem.options.tile_kernels);
  const absl::Status status = TreeWalk<T>(state).Run();

  NumericFactor factor;
  if (state.breakdown.column != kNone) {
    factor.outcome = NumericFactor::Outcome::kNotPositiveDefinite;
    factor.breakdown = state.breakdown;
  } else if (!state.Spend(0).ok()) {
    factor.outcome = NumericFactor::Outcome::kTooMuchWork;
  } else {
    FACTORD_RETURN_IF_ERROR(status);
    factor.directory = std::move(state.directory);
    factor.store = stores.factor;
    for (const PivotTally& tally : state.tallies) factor.tally.Add(tally);
    factor.spilled_bytes = stores.factor->spilled_bytes() + stores.scratch->spilled_bytes();
  }
  return factor;
}

}  // namespace

absl::StatusOr<PanelStores> NewStores(const MemoryForecast& forecast, const Context& context) {
  if (context.stores != nullptr) return context.stores->NewStores(forecast);
  return PanelStores{NewMemoryPanelStore(), NewMemoryPanelStore()};
}

double GrowthLimit(double threshold) {
  return std::min(1 / threshold, std::numeric_limits<double>::max());
}

double Perturbation(const FactorOptions& options, ScalarType scalar) {
  if (options.pivoting != Pivoting::kStatic) return 0;
  return options.perturbation > 0 ? options.perturbation : std::sqrt(Epsilon(scalar));
}

absl::StatusOr<NumericFactor> FactorNumerically(const NumericProblem& problem,
                                                const Context& context) {
  const ScalarType scalar = problem.matrix->scalar;
  FACTORD_ASSIGN_OR_RETURN(
      const PanelStores stores,
      NewStores(ForecastMemory(*problem.analysis, scalar, problem.method, context.threads),
                context));
  return VisitScalar(scalar, [&]<class T>(T) { return FactorAs<T>(problem, stores, context); });
}

}  // namespace factord::engine
