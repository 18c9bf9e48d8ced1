// Making solutions better until their backward error is within the tolerance.
#pragma once

#include <vector>

#include "engine/solve/linear_system.h"

namespace factord::engine {

// Systems with the best solution so far and its backward error. Each function below leaves a
// solution as it is unless it finds a better one.
template <class T>
struct Solutions {
  std::vector<const T*> b;
  std::vector<T*> x;
  std::vector<double> errors;
  // The steps of refinement that Start took.
  int first_steps = 0;

  // The first one's residual, if it is the only one and is still as Substitute gave it.
  OwnedColumns<T> residual;

  // Substitutes and checks. Returns the growth.
  absl::StatusOr<double> Start(const LinearSystem<T>& system);
  // The numbers of those whose error is above the tolerance.
  std::vector<size_t> Unsolved() const;
  // Takes `candidate` for solution k if its error is smaller.
  void Offer(size_t k, const T* candidate, double error, Index size);
};

// Iterative refinement. Returns the most steps that a column took.
template <class T>
absl::StatusOr<int> Refine(const LinearSystem<T>& system, Solutions<T>& solutions);

// Flexible GMRES with the factor as its preconditioner, on equations weighted so that its norm
// follows the componentwise error. Returns the most steps that a column took.
template <class T>
absl::StatusOr<int> RefineByKrylov(const LinearSystem<T>& system, Solutions<T>& solutions);

}  // namespace factord::engine
