#include "engine/numeric/multifrontal.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "engine/numeric/devices.h"
#include "engine/numeric/front_state.h"
#include "engine/numeric/rules.h"
#include "engine/numeric/spread.h"
#include "engine/numeric/tree_walk.h"

namespace factord::engine {
namespace {

// The cycles of work that pay for waking one more thread.
constexpr double kWorkPerThread = 4e5;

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
  if (context.devices != nullptr && plan.map == nullptr) {
    FACTORD_ASSIGN_OR_RETURN(devices, context.devices->BeginWalk(problem, &state, context));
  }
  const TaskRunners runners = {
      [&](Index task) { return FactorSmallFronts(state, task); },
      [&](Relay& relay, Courier* courier, Index task, std::function<void()> finished) {
        return NewTiledFront(state, plan, relay, courier, task, std::move(finished));
      },
      devices.get()};
  const absl::Status status = WalkTree(problem, rules, plan, runners, scheduler, state.memory);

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
    factor.directory = std::move(state.directory);
    factor.store = plan.panels;
    for (const PivotTally& tally : state.handovers.tallies) factor.tally.Add(tally);
    factor.spilled_bytes = spilled() - spilled_before;
  }
  return factor;
}

absl::StatusOr<NumericFactor> PlanAndWalk(const NumericProblem& problem, const Context& context) {
  if (context.cluster != nullptr) {
    const int ranks = context.cluster->RanksFor(*problem.analysis, problem.matrix->scalar, context);
    if (ranks > 1) return context.cluster->Spread(problem, ranks, context);
  }
  WalkPlan plan = ChooseTasks(problem);
  FACTORD_RETURN_IF_ERROR(TakeOver(problem, context, plan));
  FACTORD_ASSIGN_OR_RETURN(NumericFactor factor, Walk(problem, plan, context));
  if (factor.outcome != NumericFactor::Outcome::kFinished) return factor;
  if (context.progress) context.progress(Phase::kFactor, 1);
  factor.kept = KeepHandovers(problem, plan, /*spare_bytes=*/factor.tally.bytes);
  factor.computed_share = ShareToCompute(*problem.analysis, plan);
  return factor;
}

}  // namespace

// Our own product reads tiles as they are stored, where OpenBLAS packs them again for each call. It
// is tuned for AVX2 and AVX-512 only.
bool UseNativeTiles(TileKernels choice) {
  return choice == TileKernels::kAuto ? CurrentInstructionSet() != InstructionSet::kPortable
                                      : choice == TileKernels::kNative;
}

absl::StatusOr<NumericFactor> Walk(const NumericProblem& problem, WalkPlan& plan,
                                   const Context& context) {
  return VisitScalar(problem.matrix->scalar,
                     [&]<class T>(T) { return FactorAs<T>(problem, plan, context); });
}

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
