// Takes a caller's scaling of rows and columns out of the costs of a matching.
//
// A matching's duals are not unique, and those that shortest paths find stay as close to the given
// scaling as they can. On a wildly scaled matrix they slope steadily from its extreme rows, which
// leaves every entry below one and yet makes the scaled matrix exponentially ill-conditioned.
#pragma once

#include <cstdint>
#include <vector>

#include "engine/order/assignment.h"

namespace factord::engine {

// What was subtracted from the costs. Empty if nothing was.
struct CostShifts {
  std::vector<std::int64_t> rows;
  std::vector<std::int64_t> columns;
};

// Finds the shifts that leave the least sum of squared costs, after Curtis and Reid, and applies
// them if they explain most of the costs' spread. `unit` is the cost of a factor of two.
absl::StatusOr<CostShifts> RemoveScaling(CostMatrix& costs, double unit, const Context& context);

}  // namespace factord::engine
