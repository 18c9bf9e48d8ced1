// op(A) and the inverse of its factor, on vectors in the caller's order and scale.
#pragma once

#include <span>

#include "absl/status/statusor.h"
#include "engine/numeric/row_walk.h"
#include "engine/solve/columns.h"
#include "engine/solve/factored_matrix.h"
#include "engine/solve/options.h"

namespace factord::engine {

template <class T>
class LinearSystem {
 public:
  LinearSystem(const FactoredMatrix& factored, Operation operation, const Context& context);

  Index size() const { return factored_.size(); }
  MemoryPool& memory() const { return *context_.memory; }
  const Context& context() const { return context_; }
  RowWalk<T> rows() const { return {*factored_.matrix, transposed_, conjugate_}; }
  const Pattern& pattern() const { return *factored_.matrix->pattern; }

  // What the scaled matrix multiplies equation i by, and divides unknown i by.
  double EquationScale(Index i) const { return in_scale_[in_position_[i]]; }
  double UnknownScale(Index i) const { return out_scale_[out_position_[i]]; }

  // X = inv(op(A)) B through the factor. A column of X may be its column of B. Returns the largest
  // ratio of a scaled solution to its scaled right-hand side, in the infinity norm. The bits of a
  // column depend on whether it comes alone, and on nothing else about the others.
  absl::StatusOr<double> Substitute(Columns<const T> b, Columns<T> x) const;

  // Column k of X is the vector that the backward sweep makes of the unit vector at positions[k].
  // Not for the scalar path.
  absl::Status BackSubstituteUnits(std::span<const Index> positions, Columns<T> x) const;

 private:
  class Pass;

  const FactoredMatrix& factored_;
  const Context& context_;
  const bool transposed_;
  const bool conjugate_;
  // The factor is applied to the conjugate of the right-hand side, and gives that of the solution.
  const bool conjugate_sides_;
  const Index* const in_position_;
  const Index* const out_position_;
  const double* const in_scale_;
  const double* const out_scale_;
};

}  // namespace factord::engine
