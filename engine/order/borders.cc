#include "engine/order/borders.h"

#include <algorithm>
#include <span>
#include <utility>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

// Shorter borders gain too little from runs to have a say in the order.
constexpr Index kShortestRefiningBorder = 32;
constexpr Offset kBytesPerVertex = 36;
constexpr Offset kBytesPerFront = 40;

// Calls `visit(front, step)` for each step, ascending, in each border of at least `shortest` rows.
// The fronts that have a step in their border are those on the paths up from its earlier
// neighbours.
template <class Visitor>
void ForEachBorderEntry(const Graph& graph, const FrontTree& fronts, Index shortest,
                        Visitor visit) {
  struct Link {
    Index above;
    Index seen_by;
  };
  // Both lead to the nearest front that is to be visited, or past the last front.
  RawVector<Link> links(fronts.size());
  RawVector<Index> front_of(graph.size());
  for (Index front = fronts.size() - 1; front >= 0; --front) {
    const Index parent = fronts.parent[front];
    links[front] = {parent == kNone ? fronts.size() : front_of[fronts.order[fronts.first[parent]]],
                    kNone};
    const Index nearest = fronts.below[front] >= shortest ? front : links[front].above;
    for (Index step = fronts.first[front]; step < fronts.first[front + 1]; ++step) {
      front_of[fronts.order[step]] = nearest;
    }
  }
  Index latest_visited = kNone;
  std::vector<Index> first_descendant = IdentityOrder(fronts.size());
  for (Index home = 0; home < fronts.size(); ++home) {
    const bool in_any_border = latest_visited >= first_descendant[home];
    if (fronts.below[home] >= shortest) latest_visited = home;
    if (const Index parent = fronts.parent[home]; parent != kNone) {
      first_descendant[parent] = std::min(first_descendant[parent], first_descendant[home]);
    }
    if (!in_any_border) continue;
    for (Index step = fronts.first[home]; step < fronts.first[home + 1]; ++step) {
      for (const Index neighbour : graph.Neighbours(fronts.order[step])) {
        for (Index front = front_of[neighbour]; front < home && links[front].seen_by != step;
             front = links[front].above) {
          links[front].seen_by = step;
          visit(front, step);
        }
      }
    }
  }
}

// An ordered partition of the steps, at first into fronts. Each refinement splits the cells that a
// set cuts, and turns the parts so that the set's members in neighbouring cells touch.
class Partition {
 public:
  explicit Partition(std::span<const Index> first)
      : step_at_(IdentityOrder(first.back())), place_(step_at_), cell_of_(first.back()) {
    cells_.reserve(first.back());
    for (Index cell = 0; cell + 1 < std::ssize(first); ++cell) {
      cells_.push_back({first[cell], first[cell + 1]});
      std::fill(cell_of_.begin() + first[cell], cell_of_.begin() + first[cell + 1], cell);
    }
  }

  void Refine(std::span<const Index> set) {
    touched_.clear();
    for (const Index step : set) {
      if (cells_[cell_of_[step]].members++ == 0) touched_.push_back(cell_of_[step]);
    }
    if (SplitTouchedCells()) {
      for (const Index step : set) {
        const Index target = cells_[cell_of_[step]].split_into;
        if (target == kNone) continue;
        const Index place = cells_[target].end++;
        const Index displaced = std::exchange(step_at_[place], step);
        place_[displaced] = std::exchange(place_[step], place);
        step_at_[place_[displaced]] = displaced;
        cell_of_[step] = target;
      }
    }
    for (const Index cell : touched_) {
      cells_[cell].members = 0;
      cells_[cell].split_into = kNone;
    }
  }

  const std::vector<Index>& steps() const { return step_at_; }

 private:
  struct Cell {
    Index begin;
    Index end;
    Index members = 0;
    Index split_into = kNone;
  };

  // Makes an empty cell at one end of each cell that the set cuts. Returns whether there is any.
  bool SplitTouchedCells() {
    cut_.clear();
    for (const Index cell : touched_) {
      if (cells_[cell].members < cells_[cell].end - cells_[cell].begin) cut_.push_back(cell);
    }
    std::ranges::sort(cut_, {}, [&](Index cell) { return cells_[cell].begin; });
    Index run_end = kNone;
    for (const Index number : cut_) {
      Cell& cell = cells_[number];
      bool joins_previous = cell.begin == run_end;
      if (!joins_previous && cell.begin > 0) {
        const Cell& previous = cells_[cell_of_[step_at_[cell.begin - 1]]];
        joins_previous = previous.members > 0 && previous.split_into == kNone;
      }
      Index begin = cell.begin;
      if (joins_previous) {
        cell.begin += cell.members;
      } else {
        run_end = cell.end;
        begin = cell.end -= cell.members;
      }
      cell.split_into = static_cast<Index>(cells_.size());
      cells_.push_back({begin, begin});
    }
    return !cut_.empty();
  }

  std::vector<Index> step_at_;
  std::vector<Index> place_;
  std::vector<Index> cell_of_;
  std::vector<Cell> cells_;
  std::vector<Index> touched_;
  std::vector<Index> cut_;
};

// Uses `tree.border` as scratch.
void ReorderInsideFronts(const Graph& graph, FrontTree& fronts, AssemblyTree& tree) {
  std::vector<Index> refining;
  for (Index front = 0; front < fronts.size(); ++front) {
    if (fronts.below[front] >= kShortestRefiningBorder) refining.push_back(front);
  }
  if (refining.empty()) return;
  std::ranges::stable_sort(refining, std::greater<>(), [&](Index f) { return fronts.below[f]; });
  std::vector<Offset> end = tree.border_start;
  ForEachBorderEntry(graph, fronts, kShortestRefiningBorder,
                     [&](Index front, Index step) { tree.border[end[front]++] = step; });
  Partition partition(fronts.first);
  for (const Index front : refining) {
    partition.Refine(
        {tree.border.data() + tree.border_start[front], tree.border.data() + end[front]});
  }
  std::vector<Index> order = partition.steps();
  for (Index& step : order) step = fronts.order[step];
  fronts.order = std::move(order);
}

}  // namespace

absl::Status BuildBorders(const Graph& graph, InsideFronts inside, const Context& context,
                          FrontTree& fronts, AssemblyTree& tree) {
  tree.parent = fronts.parent;
  tree.border_start.assign(fronts.size() + 1, 0);

  for (Index front = 0; front < fronts.size(); ++front) {
    tree.border_start[front + 1] = tree.border_start[front] + fronts.below[front];
  }
  FACTORD_ASSIGN_OR_RETURN(
      const Charge charge,
      context.memory->Reserve(4 * tree.border_start.back() + kBytesPerVertex * graph.size() +
                              kBytesPerFront * fronts.size()));
  tree.border.resize(tree.border_start.back());
  if (inside == InsideFronts::kReorder) ReorderInsideFronts(graph, fronts, tree);
  FACTORD_RETURN_IF_ERROR(context.Poll());

  std::vector<Index> position(graph.size() + 1, 0);
  for (Index step = 0; step < graph.size(); ++step) {
    position[step + 1] = position[step] + graph.weight[fronts.order[step]];
  }
  tree.first_pivot.resize(fronts.size() + 1);
  for (Index front = 0; front <= fronts.size(); ++front) {
    tree.first_pivot[front] = position[fronts.first[front]];
  }
  std::vector<Offset> end = tree.border_start;
  ForEachBorderEntry(graph, fronts, /*shortest=*/0, [&](Index front, Index step) {
    Index row = position[step];
    do {
      tree.border[end[front]++] = row;
    } while (++row < position[step + 1]);
  });
  return absl::OkStatus();
}

}  // namespace factord::engine
