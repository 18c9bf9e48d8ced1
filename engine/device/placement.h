// The cost model that shares the task tree between the CPU and the devices. It reads the analysis
// and what the hardware says of itself, never a clock or the number of threads, so runs repeat.
#pragma once

#include <span>
#include <vector>

#include "engine/cuda/gpu.h"
#include "engine/numeric/panel.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

struct Candidate {
  gpu::Properties properties;
  // The memory that fronts may take.
  Offset usable = 0;
};

struct PlacementRules {
  Method method = Method::kCholesky;
  ScalarType scalar = ScalarType::kDouble;
  // All the CPU's cores together, in double precision.
  double cpu_flops = 0;
  // As in DeviceOptions, where only `relative_speed` may still be 0.
  double least_flops = 0;
  double relative_speed = 0;
};

struct TreePlacement {
  static constexpr int kCpu = -1;

  // By task, its place among the candidates.
  std::vector<int> device;
  // Some task stays on the CPU only because even one block column of it would not fit.
  bool short_of_memory = false;
};

TreePlacement PlaceTasks(const Analysis& analysis, std::span<const Candidate> candidates,
                         const PlacementRules& rules);

}  // namespace factord::engine
