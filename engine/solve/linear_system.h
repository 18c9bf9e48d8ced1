// op(A) and the inverse of its factor, on vectors in the caller's order and scale.
#pragma once

#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/numeric/row_walk.h"
#include "engine/solve/factored_matrix.h"
#include "engine/solve/options.h"
#include "engine/solve/staging.h"

namespace factord::engine {

template <class T>
class LinearSystem {
 public:
  LinearSystem(const FactoredMatrix& factored, Operation operation, const Context& context);

  Index size() const { return factored_.size(); }
  MemoryPool& memory() const { return *context_.memory; }
  const RowWalk<T>& rows() const { return rows_; }

  // What the scaled matrix multiplies equation i by, and divides unknown i by.
  double EquationScale(Index i) const { return in_.scale[in_.position[i]]; }
  double UnknownScale(Index i) const { return out_.scale[out_.position[i]]; }

  // X = inv(op(A)) B through the factor. Returns the largest ratio of a scaled solution to its
  // scaled right-hand side, in the infinity norm. The bits of a column depend on whether it comes
  // alone, and on nothing else about the others.
  //
  // Backward errors are appended to `errors`, which takes two columns or more. If that is null, a
  // column of X may be its column of B.
  absl::StatusOr<double> Substitute(Columns<const T> b, Columns<T> x,
                                    std::vector<double>* errors = nullptr) const;

  // Column k of X is the vector that the backward sweep makes of the unit vector at positions[k].
  // Not for the scalar path.
  absl::Status BackSubstituteUnits(std::span<const Index> positions, Columns<T> x) const;

  // See residual.h.
  absl::StatusOr<double> Check(const T* b, const T* x, T* residual = nullptr,
                               double* sizes = nullptr) const;

 private:
  absl::StatusOr<double> Pass(Columns<const T> b, Columns<T> x, WorkVector<T> work,
                              std::vector<double>* errors) const;

  const FactoredMatrix& factored_;
  const Context& context_;
  const bool transposed_;
  const RowWalk<T> rows_;
  // Without a work vector or weights.
  WorkMap<T> in_;
  WorkMap<T> out_;
};

}  // namespace factord::engine
