#include "engine/order/dissection.h"

#include <algorithm>
#include <array>
#include <mutex>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

// Smaller regions are finished by the job that made them.
constexpr Index kSmallestJob = 2000;

// Sorts the vertices by side, keeping their order within each.
void Arrange(std::span<Index> vertices, std::vector<Side>&& sides, Index left, Index right) {
  const std::vector<Side> side = std::move(sides);
  RawVector<Index> others(vertices.size() - left + 1);
  Index next_left = 0;
  Index next_right = 0;
  Index next_separator = right + 1;
  for (size_t k = 0; k < vertices.size(); ++k) {
    const Index vertex = vertices[k];
    if (side[k] == kSeparator) {
      others[next_separator++] = vertex;
      continue;
    }
    vertices[next_left] = others[next_right] = vertex;
    next_left += kRight - side[k];
    next_right += side[k];
  }
  std::copy(others.begin(), others.begin() + right, vertices.begin() + left);
  std::copy(others.begin() + right + 1, others.end(), vertices.begin() + left + right);
}

class Dissection {
 public:
  Dissection(const Graph& graph, DissectionMethod& method, const Context& context,
             const ProgressReport& report)
      : graph_(graph),
        method_(method),
        report_(report),
        scheduler_(context, std::max(1, graph.size() / kSmallestJob)),
        order_(IdentityOrder(graph.size())),
        local_(graph.size(), 0) {}

  absl::StatusOr<std::vector<Index>> Run() && {
    Submit({.graph = &graph_, .vertices = order_, .local = local_});
    FACTORD_RETURN_IF_ERROR(scheduler_.Run());
    return std::move(order_);
  }

 private:
  // Large regions first while threads lack work; then from left to right, for the caches' sake.
  void Submit(const Region& region) {
    const bool early = region.size() > graph_.size() / (4 * scheduler_.threads());
    scheduler_.Submit(early ? -region.size() : region.vertices.data() - order_.data(),
                      [this, region]() -> absl::Status {
                        Index finished = 0;
                        FACTORD_RETURN_IF_ERROR(Process(region, finished));
                        const std::lock_guard lock(mutex_);
                        finished_ += finished;
                        // The end is for the caller to report, who may yet try another order.
                        if (finished_ < graph_.size())
                          report_(static_cast<double>(finished_) / graph_.size());
                        return absl::OkStatus();
                      });
  }

  absl::Status Process(Region region, Index& finished) {
    FACTORD_ASSIGN_OR_RETURN(std::vector<Side> side, method_.Split(region, scheduler_));
    const auto left = static_cast<Index>(std::ranges::count(side, kLeft));
    const auto right = static_cast<Index>(std::ranges::count(side, kRight));
    if (left == 0 || right == 0) {
      finished += region.size();
      return method_.OrderLeaf(region);
    }
    Arrange(region.vertices, std::move(side), left, right);
    Offset weight = 0;
    for (const Index vertex : region.vertices.subspan(left + right)) {
      local_[vertex] = kNone;
      weight += graph_.weight[vertex];
    }
    finished += region.size() - left - right;
    for (const auto& part : {region.vertices.first(left), region.vertices.subspan(left, right)}) {
      const Region child = {
          &graph_, part, local_, region.depth + 1, {weight, region.enclosing[0]}, region.note};
      if (child.size() >= kSmallestJob) {
        Submit(child);
      } else {
        FACTORD_RETURN_IF_ERROR(Process(child, finished));
      }
    }
    return absl::OkStatus();
  }

  const Graph& graph_;
  DissectionMethod& method_;
  const ProgressReport& report_;
  Scheduler scheduler_;
  std::vector<Index> order_;
  std::vector<Index> local_;
  std::mutex mutex_;  // Guards `finished_` and the calls of `report_`.
  Index finished_ = 0;
};

}  // namespace

Offset Region::Arcs() const {
  Offset arcs = 0;
  for (const Index vertex : vertices) arcs += graph->Degree(vertex);
  return arcs;
}

void Region::Permute(std::vector<Index> order) const {
  for (Index& vertex : order) vertex = vertices[vertex];
  std::ranges::copy(order, vertices.begin());
}

absl::StatusOr<std::vector<Index>> Dissect(const Graph& graph, DissectionMethod& method,
                                           const Context& context, const ProgressReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const Charge charge, context.memory->Reserve(13 * Offset{graph.size()}));
  return Dissection(graph, method, context, report).Run();
}

}  // namespace factord::engine
