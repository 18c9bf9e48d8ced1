#include "engine/order/own_dissection.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/order/amd_order.h"
#include "engine/order/leaf_order.h"
#include "engine/order/multilevel.h"

namespace factord::engine {
namespace {

constexpr Index kLeafSize = 400;
constexpr Index kLatticeLeafSize = 200;
// Region::note counts how often in a row the level sets have won, or if negative lost. From this
// many wins on they are trusted, and from as many losses dropped.
constexpr int kStreak = 2;
// A level may cost this much more than a multilevel cut and still win, as its parts are simpler.
constexpr double kLevelMargin = 1.05;
// In a mesh, separators shrink to this share or less in two steps. A level that does not is
// checked.
constexpr double kShrinkage = 0.85;
constexpr double kTinySeparator = 12;
// No more landmarks are sought if the first one's median level is this much heavier than a cut.
constexpr double kHopelessWidth = 1.4;
// Regions with at least this share of the graph hold most of the operations, and get more attempts.
constexpr double kImportantShare = 0.1;
constexpr Index kAttempts = 2;
// Memory is plentiful if it holds this many attempts on the whole graph.
constexpr Offset kPlentiful = 16;

class OwnMethod final : public DissectionMethod {
 public:
  OwnMethod(LevelSets& levels, const DissectionPlan& plan, const Context& context)
      : levels_(levels), plan_(plan), context_(context) {}

  bool abandoned() const { return abandoned_; }

  absl::StatusOr<std::vector<Side>> Split(Region& region, Scheduler& scheduler) override {
    if (region.size() <= (region.note >= kStreak ? kLatticeLeafSize : kLeafSize))
      return std::vector<Side>();
    std::optional<Cut> refined;
    // The root is alone at work, so it may still change the level sets.
    if (region.depth == 0 && levels_.boxlike()) {
      levels_.Complete();
      region.note = kStreak;
    } else if (region.depth == 0) {
      FACTORD_ASSIGN_OR_RETURN(refined, BestMultilevelCut(region, scheduler));
      abandoned_ = refined->weight[kSeparator] < plan_.least_top_separator;
      if (abandoned_) return std::vector<Side>();
      if (levels_.width() > kHopelessWidth * refined->weight[kSeparator]) {
        region.note = -kStreak;
      } else {
        levels_.Complete();
      }
    }
    Cut level = region.note > -kStreak ? levels_.FindCut(region) : Cut();
    const bool shrinks =
        region.depth < 2 || level.weight[kSeparator] <=
                                std::max<double>(kShrinkage * region.enclosing[1], kTinySeparator);
    if (region.note >= kStreak && shrinks && !level.side.empty()) return std::move(level.side);
    if (!refined) {
      FACTORD_ASSIGN_OR_RETURN(refined, BestMultilevelCut(region, scheduler));
    }
    const bool won = level.Cost() <= kLevelMargin * refined->Cost();
    region.note = won ? std::max(region.note, 0) + 1 : std::min(region.note, 0) - 1;
    return std::move(won ? level.side : refined->side);
  }

  absl::Status OrderLeaf(const Region& region) override {
    if (abandoned_ || OrderByMinimumFill(region)) return absl::OkStatus();
    FACTORD_ASSIGN_OR_RETURN(const Charge charge, ReserveCopy(region));
    FACTORD_ASSIGN_OR_RETURN(std::vector<Index> order, OrderByAmd(region.Extract(), context_));
    region.Permute(std::move(order));
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<Charge> ReserveCopy(const Region& region) const {
    return context_.memory->Reserve(16 * Offset{region.size()} + 4 * region.Arcs());
  }

  absl::StatusOr<Cut> BestMultilevelCut(const Region& region, Scheduler& scheduler) const {
    Charge copy_charge;
    Graph copy;
    if (region.depth > 0) {
      FACTORD_ASSIGN_OR_RETURN(copy_charge, ReserveCopy(region));
      copy = region.Extract();
    }
    const Graph& graph = region.depth > 0 ? copy : *region.graph;
    const bool important =
        plan_.thorough && region.size() >= kImportantShare * region.graph->size();
    std::vector<Cut> cuts(important ? kAttempts : 1);
    const auto attempt = [&](Index number) {
      const auto seed = static_cast<std::uint32_t>(region.vertices.front()) * 16 + number;
      FACTORD_ASSIGN_OR_RETURN(cuts[number], FindMultilevelCut(graph, seed, context_));
      return absl::OkStatus();
    };

    const auto count = static_cast<Index>(cuts.size());
    // Attempts run side by side only where memory is plentiful.
    if (MultilevelBytes(*region.graph) <= context_.memory->limit() / kPlentiful) {
      FACTORD_RETURN_IF_ERROR(scheduler.Share(-region.size(), count, attempt));
    } else {
      for (Index number = 0; number < count; ++number) FACTORD_RETURN_IF_ERROR(attempt(number));
    }
    return std::move(*std::ranges::min_element(cuts, {}, &Cut::Cost));
  }

  LevelSets& levels_;
  const DissectionPlan plan_;
  const Context& context_;
  bool abandoned_ = false;
};

}  // namespace

absl::StatusOr<std::vector<Index>> OrderByDissection(const Graph& graph, LevelSets& levels,
                                                     const DissectionPlan& plan,
                                                     const Context& context,
                                                     const ProgressReport& report) {
  OwnMethod method(levels, plan, context);
  FACTORD_ASSIGN_OR_RETURN(std::vector<Index> order, Dissect(graph, method, context, report));
  if (method.abandoned()) order.clear();
  return order;
}

}  // namespace factord::engine
