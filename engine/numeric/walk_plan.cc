#include "engine/numeric/walk_plan.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/base/scheduler.h"
#include "engine/numeric/forecast.h"
#include "engine/numeric/paths.h"

namespace factord::engine {
namespace {

std::vector<char> MustKeep(const NumericProblem& problem) {
  const Analysis& analysis = *problem.analysis;
  const std::vector<Task>& tasks = analysis.tasks.tasks;
  Paths named(analysis);
  named.AddUnknowns(analysis.options.changing);
  std::vector<char> keep(tasks.size(), false);
  for (size_t task = 0; task < tasks.size(); ++task) {
    const Index parent = tasks[task].parent;
    if (parent == kNone) continue;
    const auto on_the_edge = [&](std::span<const char> paths) {
      return !paths.empty() && paths[parent] && !paths[task];
    };
    keep[task] = parent == analysis.SchurTask() || on_the_edge(problem.changed) ||
                 on_the_edge(named.tasks());
  }
  return keep;
}

absl::StatusOr<PanelStores> FreshStores(const NumericProblem& problem, const WalkPlan& plan,
                                        const Context& context) {
  const Analysis& analysis = *problem.analysis;
  if (plan.map != nullptr) {
    return NewStores(ForecastRank(analysis, problem.matrix->scalar, problem.method, context.threads,
                                  *plan.map, plan.rank()),
                     context);
  }
  const std::tuple asked(problem.matrix->scalar, static_cast<int>(problem.method), context.threads);
  Experience known = analysis.experience.Get();
  if (known.forecast_for != asked) {
    known.forecast =
        ForecastMemory(analysis, problem.matrix->scalar, problem.method, context.threads);
    analysis.experience.Update([&](Experience& latest) {
      latest.forecast = known.forecast;
      latest.forecast_for = asked;
    });
  }
  return NewStores(known.forecast, context);
}

absl::Status StartAfresh(const NumericProblem& problem, const Context& context, WalkPlan& plan) {
  const Analysis& analysis = *problem.analysis;
  const size_t tasks = analysis.tasks.tasks.size();
  FACTORD_ASSIGN_OR_RETURN(PanelStores stores, FreshStores(problem, plan, context));
  plan.panels = std::move(stores.factor);
  plan.directory.panels.resize(analysis.tasks.panels);
  plan.directory.blocks.resize(tasks);
  plan.handovers = std::make_shared<Handovers>();
  Handovers& handovers = *plan.handovers;
  handovers.store = std::move(stores.scratch);
  handovers.contributions.resize(tasks);
  handovers.tallies.resize(tasks);
  handovers.held = plan.must_keep;
  handovers.contribution_offset.resize(analysis.tree.fronts());
  handovers.delayed.resize(analysis.tree.fronts());
  return absl::OkStatus();
}

// Gives each of `ids` the id of its copy.
absl::Status CopyPanels(PanelStore& from, PanelStore& to, const std::vector<PanelId*>& ids,
                        const Context& context) {
  std::vector<PanelId> order(ids.size());
  std::ranges::transform(ids, order.begin(), [](const PanelId* id) { return *id; });
  const std::unique_ptr<PanelSweep> sweep = from.BeginSweep(order);
  Scheduler scheduler(context, static_cast<int>(ids.size() / 16));
  scheduler.Submit(0, [&] {
    return scheduler.Share(0, static_cast<Index>(ids.size()), [&](Index k) -> absl::Status {
      FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, sweep->Read(order[k]));
      FACTORD_ASSIGN_OR_RETURN(Buffer copy, context.memory->Allocate(pin->size()));
      std::memcpy(copy.data(), pin->data(), pin->size());
      FACTORD_ASSIGN_OR_RETURN(*ids[k], to.Put(std::move(copy)));
      to.Retire({ids[k], 1});
      return context.Poll();
    });
  });
  return scheduler.Run();
}

// Both leave only what the tasks that do not run have made. With `fresh`, that is copied there.
absl::Status TakePanels(WalkPlan& plan, std::shared_ptr<PanelStore> fresh, const Context& context) {
  std::vector<PanelId*> staying;
  for (size_t task = 0; task < plan.runs.size(); ++task) {
    if (!plan.runs[task] && fresh == nullptr) continue;
    for (Sides<PanelId>& block : plan.directory.blocks[task]) {
      for (PanelId& id : block) {
        if (id == kNoPanel) continue;
        if (!plan.runs[task]) staying.push_back(&id);
        if (fresh == nullptr) plan.panels->Drop(id);
      }
    }
    if (plan.runs[task]) plan.directory.blocks[task].clear();
  }
  if (fresh == nullptr) return absl::OkStatus();
  const std::shared_ptr<PanelStore> old = std::exchange(plan.panels, std::move(fresh));
  return CopyPanels(*old, *plan.panels, staying, context);
}

absl::Status TakeHandovers(WalkPlan& plan, std::shared_ptr<PanelStore> fresh,
                           const Context& context) {
  if (fresh != nullptr) plan.handovers = std::make_shared<Handovers>(*plan.handovers);
  Handovers& handovers = *plan.handovers;
  std::vector<PanelId*> staying;
  for (size_t task = 0; task < plan.runs.size(); ++task) {
    if (plan.runs[task]) {
      fresh == nullptr ? handovers.DropBlocks(task) : handovers.contributions[task].clear();
      handovers.tallies[task] = {};
      handovers.held[task] = plan.must_keep[task];
    }
    for (PanelId& id : handovers.contributions[task]) {
      if (id != kNoPanel) staying.push_back(&id);
    }
  }
  if (fresh == nullptr) return absl::OkStatus();
  const std::shared_ptr<PanelStore> old = std::exchange(handovers.store, std::move(fresh));
  return CopyPanels(*old, *handovers.store, staying, context);
}

Offset HandedOverBytes(const NumericProblem& problem, const Task& task) {
  const AssemblyTree& tree = problem.analysis->tree;
  Offset entries = 0;
  for (Index front = task.first_front; front < task.end_front; ++front) {
    const Offset border = std::ssize(tree.Border(front));
    if (tree.parent[front] >= task.end_front) entries += border * border / (task.tiled ? 2 : 1);
  }
  return 1 + entries * SidesOf(problem.method) * ScalarBytes(problem.matrix->scalar);
}

}  // namespace

// Without `kept`, nothing is known of the earlier tasks' pivots, so all run.
WalkPlan ChooseTasks(const NumericProblem& problem) {
  const Handovers* const kept = problem.earlier != nullptr ? problem.earlier->kept.get() : nullptr;
  WalkPlan plan = {.must_keep = MustKeep(problem)};
  const std::vector<Task>& tasks = problem.analysis->tasks.tasks;
  plan.runs.assign(tasks.size(), true);
  for (auto task = static_cast<Index>(tasks.size()) - 1; kept != nullptr && task >= 0; --task) {
    const Index parent = tasks[task].parent;
    const bool needed = plan.must_keep[task] || (parent != kNone && plan.runs[parent]);
    plan.runs[task] = problem.changed[task] || (needed && !kept->held[task]);
  }
  if (const Index schur = problem.analysis->SchurTask(); schur != kNone) plan.runs[schur] = false;
  for (size_t task = 0; task < tasks.size(); ++task) {
    if (plan.runs[task]) plan.work += tasks[task].work;
  }
  return plan;
}

double ShareToCompute(const Analysis& analysis, const WalkPlan& plan) {
  return plan.work < analysis.tasks.work * (1 - 1e-9) ? plan.work / analysis.tasks.work : 1;
}

absl::Status TakeOver(const NumericProblem& problem, const Context& context, WalkPlan& plan) {
  NumericFactor earlier;
  if (problem.earlier != nullptr) earlier = std::exchange(*problem.earlier, {});
  if (earlier.kept == nullptr || std::ranges::count(plan.runs, false) == 0) {
    earlier = {};
    return StartAfresh(problem, context, plan);
  }
  plan.directory = std::move(earlier.directory);
  plan.panels = std::move(earlier.store);
  plan.handovers = std::move(earlier.kept);
  const bool own_panels = plan.panels.use_count() == 1 && plan.panels->changeable();
  const bool own_handovers = plan.handovers.use_count() == 1;
  PanelStores fresh;
  if (!own_panels || !own_handovers) {
    FACTORD_ASSIGN_OR_RETURN(fresh, FreshStores(problem, plan, context));
  }
  FACTORD_RETURN_IF_ERROR(TakePanels(plan, own_panels ? nullptr : fresh.factor, context));
  return TakeHandovers(plan, own_handovers ? nullptr : fresh.scratch, context);
}

std::shared_ptr<Handovers> KeepHandovers(const NumericProblem& problem, WalkPlan& plan,
                                         Offset spare_bytes) {
  Handovers& handovers = *plan.handovers;
  if (problem.changed.empty() && problem.analysis->options.changing.empty() &&
      problem.analysis->schur_front == kNone) {
    return nullptr;
  }
  const std::vector<Task>& tasks = problem.analysis->tasks.tasks;
  std::vector<double> subtree_work(tasks.size(), 0);
  std::vector<std::pair<double, Index>> spare;
  for (Index task = 0; task < std::ssize(tasks); ++task) {
    subtree_work[task] += tasks[task].work;
    if (tasks[task].parent != kNone) subtree_work[tasks[task].parent] += subtree_work[task];
    if (!handovers.held[task] || plan.must_keep[task]) continue;
    const auto bytes = static_cast<double>(HandedOverBytes(problem, tasks[task]));
    spare.emplace_back(-subtree_work[task] / bytes, task);
  }
  std::ranges::sort(spare);
  for (const auto& [worth, task] : spare) {
    spare_bytes -= HandedOverBytes(problem, tasks[task]);
    if (spare_bytes >= 0) continue;
    handovers.DropBlocks(task);
    handovers.held[task] = false;
  }
  return std::move(plan.handovers);
}

}  // namespace factord::engine
