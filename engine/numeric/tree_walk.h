// Starts each task when its children have finished, here or on other ranks.
#pragma once

#include <functional>
#include <memory>

#include "engine/numeric/devices.h"
#include "engine/numeric/tile_graph.h"

namespace factord::engine {

// What does the arithmetic.
struct TaskRunners {
  std::function<absl::Status(Index task)> small_fronts;
  std::function<std::shared_ptr<TileGraph>(Relay&, Courier*, Index task,
                                           std::function<void()> finished)>
      tiled_front;
  // May be null.
  DeviceWalk* devices = nullptr;
};

// Runs this rank's share of the plan's tasks.
absl::Status WalkTree(const NumericProblem& problem, const EliminationRules& rules, WalkPlan& plan,
                      const TaskRunners& runners, Scheduler& scheduler, MemoryPool& memory);

}  // namespace factord::engine
