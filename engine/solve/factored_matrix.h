// All that a solve reads.
#pragma once

#include <memory>
#include <vector>

#include "engine/numeric/multifrontal.h"

namespace factord::engine {

struct FactoredMatrix {
  std::shared_ptr<const Analysis> analysis;
  std::shared_ptr<const Matrix> matrix;
  Scales scales;
  NumericFactor numeric;
  // The positions of pivots that are only rounding error. A solve takes them for zero.
  std::vector<Index> null_pivots;

  Index size() const { return matrix->pattern->n; }
};

}  // namespace factord::engine
