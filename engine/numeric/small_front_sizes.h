// The memory that a run of small fronts takes.
#pragma once

#include <algorithm>

#include "engine/numeric/blocks.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

// In bytes.
struct SmallFrontSizes {
  // One side of the panels, if nothing is delayed.
  Offset panels = 0;
  // The contribution blocks that it passes on.
  Offset passed_on = 0;
  // Those that it sums itself. Their stack is two stacks that grow towards each other, and a front
  // uses the one that its children do not, so no block is ever moved.
  Offset stack = 0;
  // The largest block column, and its rows below the head.
  Offset column = 0;
  Offset rest = 0;

  Offset workspace() const { return stack + column + rest; }
};

template <class T>
SmallFrontSizes SizeSmallFronts(const Analysis& analysis, const Task& task, Method method) {
  const AssemblyTree& tree = analysis.tree;
  const int sides = SidesOf(method);
  const auto contribution = [&](Index front) {
    const auto border = static_cast<Index>(tree.Border(front).size());
    return BlockBytes<T>(sides, border, border);
  };
  SmallFrontSizes sizes;
  Offset stacked = 0;
  for (Index front = task.first_front; front < task.end_front; ++front) {
    const Index pivots = tree.Pivots(front);
    const auto border = static_cast<Index>(tree.Border(front).size());
    const PanelRecord<T> record(nullptr, method, {pivots, 0, method != Method::kCholesky}, border);
    sizes.panels = RoundUp(sizes.panels, record.alignment()) + record.size();
    sizes.column = std::max(sizes.column, BlockBytes<T>(sides, pivots + border, pivots));
    sizes.rest = std::max(sizes.rest, Offset{sizeof(T)} * pivots * border);
    (tree.parent[front] < task.end_front ? stacked : sizes.passed_on) += contribution(front);
    sizes.stack = std::max(sizes.stack, stacked);
    for (const Index child : analysis.maps.children[front]) {
      if (child >= task.first_front) stacked -= contribution(child);
    }
  }
  return sizes;
}

}  // namespace factord::engine
