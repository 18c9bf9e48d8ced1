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

struct Checked {
  // One for each column.
  std::vector<double> errors;
  // Some took a step of refinement.
  bool refined = false;
};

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
  // With `checked`, which takes two columns or more, they are checked while they are side by side,
  // and those that fail get a step of refinement there. Without, a column of X may be that of B.
  absl::StatusOr<double> Substitute(Columns<const T> b, Columns<T> x,
                                    Checked* checked = nullptr) const;

  // Column k of X is the vector that the backward sweep makes of the unit vector at positions[k].
  // Not for the scalar path.
  absl::Status BackSubstituteUnits(std::span<const Index> positions, Columns<T> x) const;

  // See residual.h.
  absl::StatusOr<double> Check(const T* b, const T* x, T* residual = nullptr,
                               double* sizes = nullptr) const;

 private:
  absl::StatusOr<double> Pass(Columns<const T> b, Columns<T> x, WorkVector<T> work,
                              Checked* checked) const;
  absl::Status CheckAndRefine(Columns<const T> b, const WorkMap<T>& in, const WorkMap<T>& out,
                              Checked& checked) const;
  // Room for `count` columns, or for fewer if memory is short; `count` is then lowered.
  absl::StatusOr<Buffer> AllocateWork(size_t& count, bool alone) const;

  const FactoredMatrix& factored_;
  const Context& context_;
  const bool transposed_;
  const RowWalk<T> rows_;
  // Without a work vector or weights.
  WorkMap<T> in_;
  WorkMap<T> out_;
};

}  // namespace factord::engine
