// The options that shape an analysis.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/base/types.h"

namespace factord::engine {

enum class OrderingMethod : std::uint8_t {
  kAuto,  // kAmd or kDissection, whichever predicts less time.
  kAmd,
  kMetis,
  kGiven,
  kDissection,  // factord's own nested dissection.
};

enum class MatchingMode : std::uint8_t {
  kAuto,  // Where the diagonal is weak.
  kOn,
  kOff,
};

struct AnalysisOptions {
  OrderingMethod ordering = OrderingMethod::kAuto;
  // For kGiven: given_order[k] is the 0-based column to eliminate k-th.
  std::vector<Index> given_order;
  MatchingMode matching = MatchingMode::kAuto;
  // A front is merged into its parent if both eliminate fewer columns than this. 0 leaves the
  // choice to a cost model; 1 merges only where no zero is stored for it.
  Index nemin = 0;
  // The rows and columns of a tile. 0 chooses.
  Index tile_size = 0;

  bool operator==(const AnalysisOptions&) const = default;
};

}  // namespace factord::engine
