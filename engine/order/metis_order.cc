#include "engine/order/metis_order.h"

#include <metis.h>

#include <algorithm>
#include <array>
#include <limits>
#include <type_traits>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "engine/order/metis_guard.h"

namespace factord::engine {
namespace {

static_assert(std::is_same_v<idx_t, Index>, "METIS must be built with 32-bit indices");

// Regions up to this size go to METIS whole. It bounds the time between two polls.
constexpr Index kLargestLeaf = 12000;
// METIS adds up edge weights and sizes its workspace in its own index type.
constexpr Offset kMostArcs = std::numeric_limits<idx_t>::max() / 2;

// The arguments that METIS's entry points share.
struct MetisInput {
  explicit MetisInput(const Region& region)
      : graph(region.Extract()), size(graph.size()), start(graph.start.begin(), graph.start.end()) {
    METIS_SetDefaultOptions(options.data());
    options[METIS_OPTION_COMPRESS] = 0;
  }

  Graph graph;
  idx_t size;
  std::vector<idx_t> start;
  std::array<idx_t, METIS_NOPTIONS> options{};
};

class MetisMethod final : public DissectionMethod {
 public:
  explicit MetisMethod(MemoryPool& memory) : memory_(memory) {}

  absl::StatusOr<std::vector<Side>> Split(Region& region, Scheduler& /*scheduler*/) override {
    std::vector<Side> side;
    if (region.size() <= kLargestLeaf) return side;
    FACTORD_ASSIGN_OR_RETURN(const Charge charge, ReserveWorkspace(region));
    MetisInput input(region);
    if (input.graph.arcs() == 0) return side;
    std::vector<idx_t> part(input.size);
    idx_t separator_weight = 0;
    FACTORD_RETURN_IF_ERROR(CallMetis([&] {
      return METIS_ComputeVertexSeparator(&input.size, input.start.data(),
                                          input.graph.adjacent.data(), input.graph.weight.data(),
                                          input.options.data(), &separator_weight, part.data());
    }));
    side.resize(input.size);
    std::ranges::transform(part, side.begin(),
                           [](idx_t value) { return static_cast<Side>(value); });
    return side;
  }

  absl::Status OrderLeaf(const Region& region) override {
    FACTORD_ASSIGN_OR_RETURN(const Charge charge, ReserveWorkspace(region));
    MetisInput input(region);
    if (input.graph.arcs() == 0) return absl::OkStatus();
    std::vector<idx_t> order(input.size);
    std::vector<idx_t> inverse(input.size);
    FACTORD_RETURN_IF_ERROR(CallMetis([&] {
      return METIS_NodeND(&input.size, input.start.data(), input.graph.adjacent.data(),
                          input.graph.weight.data(), input.options.data(), order.data(),
                          inverse.data());
    }));
    region.Permute(std::move(order));
    return absl::OkStatus();
  }

 private:
  // Our copy, and METIS's chain of coarser graphs with their edge weights.
  absl::StatusOr<Charge> ReserveWorkspace(const Region& region) const {
    return memory_.Reserve(100 * Offset{region.size()} + 32 * region.Arcs());
  }

  MemoryPool& memory_;
};

}  // namespace

absl::StatusOr<std::vector<Index>> OrderByMetis(const Graph& graph, const Context& context,
                                                const ProgressReport& report) {
  if (graph.arcs() > kMostArcs || graph.TotalWeight() > kMostArcs) {
    return absl::InvalidArgumentError(
        absl::StrCat("a graph of ", graph.size(), " vertices and ", graph.arcs() / 2,
                     " edges is too large for METIS's 32-bit indices; choose another ordering"));
  }
  MetisMethod method(*context.memory);
  return Dissect(graph, method, context, report);
}

}  // namespace factord::engine
