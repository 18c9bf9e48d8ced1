#include "engine/device/placement.h"

#include <algorithm>
#include <cmath>
#include <queue>
#include <utility>

#include "engine/device/device_front.h"
#include "engine/numeric/forecast.h"

namespace factord::engine {
namespace {

// Task::work is in cycles, each good for this many flops.
constexpr double kFlopsPerCycle = 24;
// Our batched kernels against cuBLAS.
constexpr double kBatchedSlowdown = 16;
// Subtrees are split until each is at most this share of what one worker has to do.
constexpr double kLargestPiece = 0.25;

constexpr int kCpu = TreePlacement::kCpu;

// Three passes: which tasks are cheaper on a device, counting the bus; which of those add up to
// enough work; and who takes which subtree, so that all finish at about the same time.
class Placer {
 public:
  Placer(const Analysis& analysis, std::span<const Candidate> candidates,
         const PlacementRules& rules)
      : analysis_(analysis),
        tasks_(analysis.tasks.tasks),
        count_(static_cast<Index>(tasks_.size())),
        candidates_(candidates),
        rules_(rules),
        single_(Epsilon(rules.scalar) > Epsilon(ScalarType::kDouble)),
        costs_(count_) {
    for (const Candidate& candidate : candidates) {
      const double own = Rate(candidate.properties);
      speeds_.push_back(rules.relative_speed > 0 ? rules.relative_speed * CpuRate() : own);
      usable_ = std::min(usable_, candidate.usable);
    }
    fastest_ = static_cast<int>(std::ranges::max_element(speeds_) - speeds_.begin());
    for (Index task = 0; task < count_; ++task) costs_[task] = CostOf(task);
  }

  TreePlacement Place() {
    const std::vector<char> roomy = Choose(/*heed_memory=*/false);
    const std::vector<char> chosen = Choose(/*heed_memory=*/true);
    TreePlacement placement = {Share(chosen)};
    for (Index task = 0; task < count_; ++task) {
      placement.short_of_memory |= roomy[task] && !costs_[task].fits;
    }
    return placement;
  }

 private:
  // In seconds, on the CPU and on the fastest device; `edge` is for moving its contribution.
  struct Cost {
    double flops = 0;
    double cpu = 0;
    double device = 0;
    double edge = 0;
    bool fits = true;
  };

  double CpuRate() const { return rules_.cpu_flops * (single_ ? 2 : 1); }
  double Rate(const gpu::Properties& properties) const {
    return single_ ? properties.single_flops : properties.double_flops;
  }

  Cost CostOf(Index number) const {
    const Task& task = tasks_[number];
    const gpu::Properties& device = candidates_[fastest_].properties;
    const double entry_seconds = static_cast<double>(SidesOf(rules_.method)) *
                                 static_cast<double>(ScalarBytes(rules_.scalar)) / device.bus_bytes;
    Cost cost = {.cpu = Flops(task.work * kFlopsPerCycle / 2, rules_.method, rules_.scalar) /
                        CpuRate()};
    for (Index front = task.first_front; front < task.end_front; ++front) {
      const Tiling tiling = analysis_.TilingOf(front);
      const double pivots = tiling.pivots();
      const double border = tiling.rows() - pivots;
      cost.flops += Flops(MultiplyAdds(pivots, tiling.rows()), rules_.method, rules_.scalar);
      cost.device += (task.tiled ? tiling.panels() * device.panel_seconds : device.front_seconds) +
                     pivots * (border + pivots / 2) * entry_seconds;
      if (analysis_.tree.parent[front] >= task.end_front) {
        cost.edge += border * border / (task.tiled ? 2 : 1) * entry_seconds;
      }
      cost.fits &= FrontLayout(tiling, rules_.method, rules_.scalar).LeastBytes() <= usable_;
    }
    cost.device += cost.flops * (task.tiled ? 1 : kBatchedSlowdown) / Rate(device);
    // A caller's own speed stands for the whole of the device, its bus and latency too.
    cost.device *= Rate(device) / speeds_[fastest_];
    cost.edge *= Rate(device) / speeds_[fastest_];
    return cost;
  }

  // The labels that make the sum of all costs least, but for small groups.
  std::vector<char> Choose(bool heed_memory) const {
    std::vector<double> on_cpu(count_, 0);
    std::vector<double> on_device(count_, 0);
    for (Index task = 0; task < count_; ++task) {
      const Cost& cost = costs_[task];
      const bool possible = task != analysis_.SchurTask() && (cost.fits || !heed_memory);
      on_cpu[task] += cost.cpu;
      on_device[task] += possible ? cost.device : HUGE_VAL;
      if (const Index parent = tasks_[task].parent; parent != kNone) {
        on_cpu[parent] += std::min(on_cpu[task], on_device[task] + cost.edge);
        on_device[parent] += std::min(on_device[task], on_cpu[task] + cost.edge);
      }
    }
    std::vector<char> chosen(count_, false);
    std::vector<Index> top(count_);
    std::vector<double> group_flops(count_, 0);
    for (Index task = count_ - 1; task >= 0; --task) {
      const Index parent = tasks_[task].parent;
      const bool joined = parent != kNone && chosen[parent];
      chosen[task] = on_device[task] + (joined ? -1 : 1) * costs_[task].edge < on_cpu[task];
      top[task] = joined && chosen[task] ? top[parent] : task;
      group_flops[top[task]] += costs_[task].flops;
    }
    for (Index task = 0; task < count_; ++task) {
      if (group_flops[top[task]] < rules_.least_flops) chosen[task] = false;
    }
    return chosen;
  }

  // Subtrees go, the largest first, to whoever would finish them first.
  std::vector<int> Share(const std::vector<char>& chosen) const {
    std::vector<Cost> subtrees(count_);
    std::priority_queue<std::pair<double, Index>> pieces;
    double total = 0;
    double cpu_load = 0;
    for (Index task = 0; task < count_; ++task) {
      (chosen[task] ? total : cpu_load) += chosen[task] ? costs_[task].device : costs_[task].cpu;
      if (!chosen[task]) continue;
      subtrees[task].cpu += costs_[task].cpu;
      subtrees[task].device += costs_[task].device;
      if (const Index parent = tasks_[task].parent; parent != kNone && chosen[parent]) {
        subtrees[parent].cpu += subtrees[task].cpu;
        subtrees[parent].device += subtrees[task].device;
      } else {
        pieces.emplace(subtrees[task].device, task);
      }
    }
    constexpr int kOpen = -2;
    constexpr int kAbove = -3;
    std::vector<int> places(count_, kOpen);
    std::vector<double> loads(speeds_.size(), 0);
    const double largest = kLargestPiece * total / static_cast<double>(speeds_.size() + 1);
    while (!pieces.empty()) {
      const double seconds = pieces.top().first;
      const Index task = pieces.top().second;
      pieces.pop();
      for (const Index child : analysis_.tasks.children[task]) {
        if (seconds <= largest || !chosen[child]) continue;
        pieces.emplace(subtrees[child].device, child);
        places[task] = kAbove;
      }
      if (places[task] == kAbove) continue;
      const auto end = [&](int k) { return loads[k] + seconds * speeds_[fastest_] / speeds_[k]; };
      int best = 0;
      for (int k = 1; k < std::ssize(loads); ++k) best = end(k) < end(best) ? k : best;
      const double cpu_end = cpu_load + subtrees[task].cpu + costs_[task].edge;
      places[task] = cpu_end < end(best) ? kCpu : best;
      (places[task] == kCpu ? cpu_load : loads[best]) = std::min(cpu_end, end(best));
    }
    // A task above the pieces joins its heaviest child that is on a device.
    for (Index task = 0; task < count_; ++task) {
      if (places[task] != kAbove) continue;
      places[task] = fastest_;
      double heaviest = 0;
      for (const Index child : analysis_.tasks.children[task]) {
        if (places[child] < 0 || subtrees[child].device <= heaviest) continue;
        heaviest = subtrees[child].device;
        places[task] = places[child];
      }
    }
    for (Index task = count_ - 1; task >= 0; --task) {
      if (places[task] == kOpen) places[task] = chosen[task] ? places[tasks_[task].parent] : kCpu;
    }
    return places;
  }

  const Analysis& analysis_;
  const std::vector<Task>& tasks_;
  const Index count_;
  const std::span<const Candidate> candidates_;
  const PlacementRules& rules_;
  const bool single_;
  std::vector<Cost> costs_;
  std::vector<double> speeds_;
  int fastest_ = 0;
  Offset usable_ = std::numeric_limits<Offset>::max();
};

}  // namespace

TreePlacement PlaceTasks(const Analysis& analysis, std::span<const Candidate> candidates,
                         const PlacementRules& rules) {
  return Placer(analysis, candidates, rules).Place();
}

}  // namespace factord::engine
