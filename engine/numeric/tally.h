// What a factorization learns about its pivots.
#pragma once

#include <vector>

#include "engine/base/types.h"

namespace factord::engine {

// A pivot of the scaled matrix that is zero, or so small that it may be rounding error.
struct SmallPivot {
  // The positions of its column and row, and of the other column if it is half of a 2x2 pivot.
  Index column = kNone;
  Index row = kNone;
  Index partner = kNone;
  // Whether it counts among the negative eigenvalues. A zero one does not.
  bool negative = false;
  double size = 0;
};

struct PivotTally {
  Index negative = 0;
  Offset two_by_two = 0;
  Offset perturbed = 0;
  Offset delayed = 0;
  // Of one side, the diagonal included.
  Offset entries = 0;
  double multiply_adds = 0;
  Offset bytes = 0;
  std::vector<SmallPivot> small;

  void Add(const PivotTally& other) {
    negative += other.negative;
    two_by_two += other.two_by_two;
    perturbed += other.perturbed;
    delayed += other.delayed;
    entries += other.entries;
    multiply_adds += other.multiply_adds;
    bytes += other.bytes;
    small.insert(small.end(), other.small.begin(), other.small.end());
  }
};

}  // namespace factord::engine
