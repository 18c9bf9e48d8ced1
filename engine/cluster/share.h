// What a rank other than 0 is given of an analysis and a matrix.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "engine/symbolic/rank_map.h"

namespace factord::engine {

// Fronts, tasks and positions keep their numbers. Only the rank's own tasks, their parents and
// their children have borders and slots, and only its own tiles have entries. The pattern has an
// order and nothing else.
struct Share {
  RankMap map;
  Analysis analysis;
};

// The image of the Share of `rank`, and of one that is at hand.
std::string CutShare(const Analysis& whole, const RankMap& map, int rank);
std::string EncodeShare(const Share& share);
absl::StatusOr<std::shared_ptr<const Share>> DecodeShare(std::string_view image,
                                                         MemoryPool& memory);

// The values of that Share's entries.
absl::StatusOr<Buffer> CutValues(const Analysis& whole, const RankMap& map, int rank,
                                 const Matrix& matrix, MemoryPool& memory);

}  // namespace factord::engine
