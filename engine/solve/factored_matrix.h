// All that a solve reads.
#pragma once

#include <memory>
#include <vector>

#include "engine/numeric/devices.h"
#include "engine/numeric/multifrontal.h"
#include "engine/scalar/column_plan.h"

namespace factord::engine {

struct FactoredMatrix {
  std::shared_ptr<const Analysis> analysis;
  std::shared_ptr<const Matrix> matrix;
  // Set if the factor is the scalar path's. Positions are then the plan's.
  std::shared_ptr<const ColumnPlan> plan;
  std::shared_ptr<const Scales> scales;
  // The largest entry of the scaled matrix, if the scales were made for other values.
  double largest_entry = 1;
  NumericFactor numeric;
  // The positions of pivots that are only rounding error. A solve takes them for zero.
  std::vector<Index> null_pivots;
  // For the scales and the plan of a factor that was loaded.
  Charge charge;
  DeviceTie on_device = {};

  Index size() const { return matrix->pattern->n; }
  const Index* RowPositions() const {
    return (plan ? plan->row_position : analysis->maps.row_position).data();
  }
  const Index* ColumnPositions() const {
    return (plan ? plan->column_position : analysis->maps.column_position).data();
  }
  // Of the solve's work vector.
  Index WorkRows() const { return plan ? size() : analysis->tasks.solve_length; }
};

}  // namespace factord::engine
