#include "engine/numeric/multifrontal.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>
#include <vector>

#include "engine/numeric/devices.h"
#include "engine/numeric/front_state.h"
#include "engine/numeric/rules.h"

namespace factord::engine {
namespace {

// The cycles of work that pay for waking one more thread.
constexpr double kWorkPerThread = 4e5;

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
  TreeWalk(FrontState<T>& state, std::span<const char> runs, DeviceWalk* devices)
      : state_(state),
        tree_(state.analysis.tasks),
        runs_(runs),
        devices_(devices),
        waiting_(runs.size()) {}

  absl::Status Run() {
    for (size_t task = 0; task < runs_.size(); ++task) {
      if (!runs_[task]) continue;
      waiting_[task] =
          std::ranges::count_if(tree_.children[task], [&](Index child) { return runs_[child]; });
      if (waiting_[task] == 0) Submit(task);
    }
    return state_.scheduler.Run();
  }

 private:
  void Submit(Index task) {
    if (devices_ != nullptr && devices_->Take(task, [this, task] { Finish(task); })) return;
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
    if (parent != kNone && runs_[parent] && --waiting_[parent] == 0) Submit(parent);
  }

  FrontState<T>& state_;
  const TaskTree& tree_;
  const std::span<const char> runs_;
  DeviceWalk* const devices_;
  std::vector<std::atomic<Index>> waiting_;
};

template <class T>
absl::StatusOr<NumericFactor> FactorAs(const NumericProblem& problem, WalkPlan& plan,
                                       const Context& context) {
  const double work = plan.work * SidesOf(problem.method);
  Scheduler scheduler(context, static_cast<int>(std::min(work / kWorkPerThread, 1e6)),
                      Scheduler::Subnormals::kFlush);
  const EliminationRules rules = RulesFor(problem.options, *problem.matrix, *problem.scales,
                                          problem.method, problem.suspicious);
  FrontState<T> state(problem, rules, plan, context, scheduler);
  state.directory.packed = UseNativeTiles(problem.options.tile_kernels);
  const auto spilled = [&] {
    return state.stores.factor->spilled_bytes() + state.stores.scratch->spilled_bytes();
  };
  const Offset spilled_before = spilled();
  std::unique_ptr<DeviceWalk> devices;
  if (context.devices != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(devices, context.devices->BeginWalk(problem, &state, context));
  }
  const absl::Status status = TreeWalk<T>(state, plan.runs, devices.get()).Run();

  NumericFactor factor;
  if (devices != nullptr && devices->Conclude(status)) {
    factor.outcome = NumericFactor::Outcome::kDevicesFailed;
  } else if (state.breakdown.column != kNone) {
    factor.outcome = NumericFactor::Outcome::kNotPositiveDefinite;
    factor.breakdown = state.breakdown;
  } else if (!state.Spend(0).ok()) {
    factor.outcome = NumericFactor::Outcome::kTooMuchWork;
  } else {
    FACTORD_RETURN_IF_ERROR(status);
    if (context.progress) context.progress(Phase::kFactor, 1);
    factor.directory = std::move(state.directory);
    factor.store = plan.panels;
    for (const PivotTally& tally : state.handovers.tallies) factor.tally.Add(tally);
    factor.spilled_bytes = spilled() - spilled_before;
    factor.kept = KeepHandovers(problem, plan, /*spare_bytes=*/factor.tally.bytes);
    if (plan.work < problem.analysis->tasks.work * (1 - 1e-9)) {
      factor.computed_share = plan.work / problem.analysis->tasks.work;
    }
  }
  return factor;
}

absl::StatusOr<NumericFactor> PlanAndWalk(const NumericProblem& problem, const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(WalkPlan plan, PlanWalk(problem, context));
  return VisitScalar(problem.matrix->scalar,
                     [&]<class T>(T) { return FactorAs<T>(problem, plan, context); });
}

}  // namespace

absl::StatusOr<PanelStores> NewStores(const MemoryForecast& forecast, const Context& context) {
  if (context.stores != nullptr) return context.stores->NewStores(forecast);
  return PanelStores{NewMemoryPanelStore(), NewMemoryPanelStore()};
}

double GrowthLimit(double threshold) {
  return std::min(1 / threshold, std::numeric_limits<double>::max());
}

absl::StatusOr<NumericFactor> FactorNumerically(const NumericProblem& problem,
                                                const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(NumericFactor factor, PlanAndWalk(problem, context));
  if (factor.outcome != NumericFactor::Outcome::kDevicesFailed) return factor;
  // What lay on the device is lost, and so is an update's earlier factor: all tasks run.
  Context without_devices = context;
  without_devices.devices = nullptr;
  return PlanAndWalk(problem, without_devices);
}

}  // namespace factord::engine
