// Block triangular form, with a fill-reducing order inside the blocks.
#pragma once

#include <vector>

#include "engine/symbolic/analysis.h"

namespace factord::engine {

struct BlockOrder {
  // A's columns in order, and the row that the analysis pairs with each.
  std::vector<Index> columns;
  std::vector<Index> rows;
  // Where each block starts, then n. No entry lies below the blocks.
  std::vector<Index> block_start;
};

// The pattern has fewer than 2^31 entries.
absl::StatusOr<BlockOrder> OrderByBlocks(const Analysis& analysis, const Context& context);

}  // namespace factord::engine
