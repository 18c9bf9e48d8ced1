// Greedy minimum fill for the small regions that dissection leaves.
#pragma once

#include "engine/order/dissection.h"

namespace factord::engine {

inline constexpr Index kLargestGreedyLeaf = 1024;

// Orders a region, counting the fill that it causes in the separators around it. Returns false,
// with the order unchanged, if the region or its surroundings are too large for that.
bool OrderByMinimumFill(const Region& region);

}  // namespace factord::engine
