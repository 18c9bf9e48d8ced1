// Small matrices for the tests of the ordering.
#pragma once

#include <random>
#include <span>
#include <vector>

#include "engine/matrix/input.h"

namespace factord::engine {

inline Context TestContext(int threads = 1) {
  static MemoryPool pool;
  return {threads, &pool, nullptr, nullptr, nullptr};
}

// A matrix under construction. Of a symmetric one, give the lower triangle.
struct Triplets {
  explicit Triplets(Index order, bool is_symmetric = true) : n(order), symmetric(is_symmetric) {}

  void Add(Index row, Index column, double value = 1) {
    if (symmetric && row < column) std::swap(row, column);
    rows.push_back(row);
    columns.push_back(column);
    values.push_back(value);
  }

  std::shared_ptr<const Matrix> Build() const {
    const InputPattern input = {n,
                                Layout::kTriplets,
                                0,
                                4,
                                symmetric,
                                std::as_bytes(std::span(rows)),
                                std::as_bytes(std::span(columns))};
    return InputMap::Create(input, TestContext())
        .value()
        .Gather(std::as_bytes(std::span(values)), ScalarType::kDouble,
                symmetric ? Symmetry::kSymmetric : Symmetry::kGeneral, TestContext())
        .value();
  }

  Index n;
  bool symmetric;
  std::vector<Index> rows;
  std::vector<Index> columns;
  std::vector<double> values;
};

// The Laplacian of an x by y by z grid, less `shift` on the diagonal.
inline Triplets Grid(Index x, Index y, Index z = 1, double shift = 0) {
  Triplets grid(x * y * z);
  for (Index k = 0; k < grid.n; ++k) {
    grid.Add(k, k, (z > 1 ? 6 : 4) - shift);
    if (k % x > 0) grid.Add(k, k - 1, -1);
    if (k / x % y > 0) grid.Add(k, k - x, -1);
    if (k >= x * y) grid.Add(k, k - x * y, -1);
  }
  return grid;
}

// A square grid whose cells are each cut by a random diagonal.
inline Triplets Triangulation(Index side, std::mt19937& random) {
  Triplets mesh = Grid(side, side, 1, -4);
  for (Index k = side; k < mesh.n; ++k) {
    if (k % side == 0) continue;
    const Index flip = random() % 2 == 0 ? 1 : 0;
    mesh.Add(k - flip, k - side - 1 + flip, -1);
  }
  return mesh;
}

}  // namespace factord::engine
