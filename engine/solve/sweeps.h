// The forward and the backward substitution, over the task tree.
#pragma once

#include "absl/status/status.h"
#include "engine/base/context.h"
#include "engine/solve/factored_matrix.h"

namespace factord::engine {

// TaskTree::solve_length rows of `width` values, scaled and in the order of positions. The width is
// 1, or a whole number of cache lines. Only the first n rows need be set.
template <class T>
struct WorkVector {
  T* data = nullptr;
  Offset width = 1;

  T* Row(Index row) const { return data + row * width; }
};

enum class Direction { kForward, kBackward };

// For B = L D U, forward applies inv(L D) and backward inv(U). With `transposed`, which only LU
// heeds, the same for the transpose of B. Each panel is read once.
template <class T>
absl::Status Sweep(const FactoredMatrix& factored, Direction direction, bool transposed,
                   WorkVector<T> work, const Context& context);

}  // namespace factord::engine
