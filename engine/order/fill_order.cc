#include "engine/order/fill_order.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "engine/base/status_macros.h"
#include "engine/order/amd_order.h"
#include "engine/order/metis_order.h"

namespace factord::engine {
namespace {

// Dissection is tried if the minimum-degree order leaves more operations than this for each arc.
constexpr double kOperationsWorthDissecting = 1000;

// The degree above which a vertex is ordered last. Such vertices make minimum degree quadratic and
// hide the separators of the rest.
Index DenseDegree(const Graph& graph) {
  const double root = std::sqrt(static_cast<double>(graph.size()));
  const auto dense = static_cast<Index>(std::max(16.0, 10 * root));
  // Vertices far above the average count too, if they are so few that a full block of them is
  // cheap.
  const auto outlying = static_cast<Index>(100 + 40 * graph.arcs() / std::max(1, graph.size()));
  Index outliers = 0;
  for (Index vertex = 0; vertex < graph.size(); ++vertex) {
    outliers += graph.Degree(vertex) > outlying ? 1 : 0;
  }
  return outliers <= root / 4 ? std::min(dense, outlying) : dense;
}

// The graph without the vertices whose place needs no search: trees that hang from the rest go
// first and cause no fill, and dense vertices go last.
class Core {
 public:
  explicit Core(const Graph& graph) : whole_(graph) {
    // The degree of each vertex that remains, and kNone for the others.
    std::vector<Index> degree(graph.size());
    const Index dense = DenseDegree(graph);
    for (Index vertex = 0; vertex < graph.size(); ++vertex) {
      degree[vertex] = graph.Degree(vertex);
      if (degree[vertex] <= 1) first_.push_back(vertex);
    }
    for (size_t next = 0; next < first_.size(); ++next) {
      degree[first_[next]] = kNone;
      for (const Index neighbour : graph.Neighbours(first_[next])) {
        if (degree[neighbour] > 1 && --degree[neighbour] == 1) first_.push_back(neighbour);
      }
    }
    for (Index vertex = 0; vertex < graph.size(); ++vertex) {
      if (degree[vertex] <= dense) continue;
      last_.push_back(vertex);
      degree[vertex] = kNone;
    }
    if (first_.empty() && last_.empty()) return;
    std::ranges::stable_sort(last_, {}, [&](Index vertex) { return graph.Degree(vertex); });
    for (Index vertex = 0; vertex < graph.size(); ++vertex) {
      if (degree[vertex] != kNone) kept_.push_back(vertex);
    }
    part_ = InducedGraph(graph, kept_, degree);
  }

  const Graph& graph() const { return part_ ? *part_ : whole_; }
  Offset Bytes() const { return part_ ? part_->Bytes() + 4 * Offset{whole_.size()} : 0; }

  // From an order of the core to the tree of the whole graph.
  EliminationTree Complete(std::span<const Index> order) const {
    if (!part_) return BuildEliminationTree(whole_, order);
    std::vector<Index> whole = first_;
    whole.reserve(whole_.size());
    for (const Index vertex : order) whole.push_back(kept_[vertex]);
    whole.insert(whole.end(), last_.begin(), last_.end());
    return BuildEliminationTree(whole_, whole);
  }

 private:
  const Graph& whole_;
  std::vector<Index> first_;
  std::vector<Index> kept_;
  std::vector<Index> last_;
  std::optional<Graph> part_;
};

absl::StatusOr<FillOrder> OrderCore(const Core& core, OrderingMethod method, const Context& context,
                                    const ProgressReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Index> order,
                           method == OrderingMethod::kAmd
                               ? OrderByAmd(core.graph(), context)
                               : OrderByMetis(core.graph(), context, report));
  FACTORD_RETURN_IF_ERROR(context.Poll());
  return FillOrder{method, core.Complete(order)};
}

}  // namespace

absl::StatusOr<FillOrder> FindFillOrder(const Graph& graph, OrderingMethod method,
                                        const Context& context, const ProgressReport& report) {
  const Core core(graph);
  FACTORD_ASSIGN_OR_RETURN(const Charge charge, context.memory->Reserve(core.Bytes()));
  if (method != OrderingMethod::kAuto) return OrderCore(core, method, context, report);
  FACTORD_ASSIGN_OR_RETURN(FillOrder amd, OrderCore(core, OrderingMethod::kAmd, context, report));
  if (amd.tree.column_count_squares <= kOperationsWorthDissecting * graph.arcs()) return amd;
  FACTORD_ASSIGN_OR_RETURN(FillOrder nested,
                           OrderCore(core, OrderingMethod::kMetis, context, report));
  return std::move(nested.tree.column_count_squares < amd.tree.column_count_squares ? nested : amd);
}

}  // namespace factord::engine
