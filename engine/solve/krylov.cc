#include <algorithm>
#include <cmath>
#include <vector>

#include "engine/solve/refinement.h"
#include "engine/solve/residual.h"

namespace factord::engine {
namespace {

constexpr int kRestart = 16;
constexpr int kMostCycles = 4;
// After this many columns that it could not finish, the factor is taken to be too poor.
constexpr int kMostFailures = 2;

// Minimizes the 2-norm of (b - A x) / (|A| |x| + |b|), with the denominators frozen in each cycle.
template <class T>
class Gmres {
  using Wide = Widened<T>;

 public:
  explicit Gmres(const LinearSystem<T>& system) : system_(system), size_(system.size()) {}

  absl::Status Allocate() {
    FACTORD_ASSIGN_OR_RETURN(basis_,
                             OwnedColumns<T>::Create(system_.memory(), size_, kRestart + 1));
    FACTORD_ASSIGN_OR_RETURN(search_, OwnedColumns<T>::Create(system_.memory(), size_, kRestart));
    FACTORD_ASSIGN_OR_RETURN(iterate_, OwnedColumns<T>::Create(system_.memory(), size_, 1));
    FACTORD_ASSIGN_OR_RETURN(sizes_, OwnedColumns<double>::Create(system_.memory(), size_, 1));
    return absl::OkStatus();
  }

  // Returns the steps taken.
  absl::StatusOr<int> Solve(Solutions<T>& solutions, size_t number) {
    std::copy_n(solutions.x[number], size_, iterate_[0]);
    int steps = 0;
    for (int cycle = 0;; ++cycle) {
      FACTORD_ASSIGN_OR_RETURN(const double error, system_.Check(solutions.b[number], iterate_[0],
                                                                 basis_[0], sizes_[0]));
      const bool stalled = cycle > 0 && !(error < 0.5 * solutions.errors[number]);
      solutions.Offer(number, iterate_[0], error, size_);
      if (error <= FailingError(system_) || std::isinf(error) || stalled || cycle == kMostCycles) {
        return steps;
      }
      FACTORD_ASSIGN_OR_RETURN(const int taken, Cycle());
      steps += taken;
    }
  }

 private:
  Wide Dot(const T* a, const T* b) const {
    Wide sum = 0;
    for (Index i = 0; i < size_; ++i) sum += Conjugate(Wide(a[i])) * Wide(b[i]);
    return sum;
  }

  void AddMultiple(T* to, Wide factor, const T* from) const {
    for (Index i = 0; i < size_; ++i) to[i] = T(Wide(to[i]) + factor * Wide(from[i]));
  }

  double Normalize(T* vector) const {
    const double norm = std::sqrt(std::real(Dot(vector, vector)));
    for (Index i = 0; norm > 0 && i < size_; ++i) vector[i] = T(Wide(vector[i]) / norm);
    return norm;
  }

  // Makes search vector k from basis vector k, and from that the next, not yet orthogonal, one.
  absl::Status Extend(int k) {
    for (Index i = 0; i < size_; ++i) search_[k][i] = T(Wide(basis_[k][i]) * sizes_[0][i]);
    FACTORD_RETURN_IF_ERROR(system_.Substitute(search_.one(k), search_.one(k)).status());
    const RowWalk<T>& walk = system_.rows();
    for (Index i = 0; i < size_; ++i) {
      Wide sum = 0;
      walk.ForEach(i, [&](Index j, T value) { sum += Wide(value) * Wide(search_[k][j]); });
      basis_[k + 1][i] = T(sum / sizes_[0][i]);
    }
    return absl::OkStatus();
  }

  // On entry the first basis vector is the residual. Givens rotations keep the Hessenberg matrix
  // triangular.
  absl::StatusOr<int> Cycle() {
    Wide triangle[kRestart][kRestart + 1] = {};
    Wide cosines[kRestart];
    double sines[kRestart];
    Wide target[kRestart + 1] = {};
    for (Index i = 0; i < size_; ++i) basis_[0][i] = T(Wide(basis_[0][i]) / sizes_[0][i]);
    target[0] = Normalize(basis_[0]);
    int steps = 0;
    for (; steps < kRestart && std::abs(target[steps]) > 0.01 * kTolerance<T>; ++steps) {
      FACTORD_RETURN_IF_ERROR(Extend(steps));
      Wide* const column = triangle[steps];
      for (int pass = 0; pass < 2; ++pass) {
        for (int k = 0; k <= steps; ++k) {
          const Wide along = Dot(basis_[k], basis_[steps + 1]);
          AddMultiple(basis_[steps + 1], -along, basis_[k]);
          column[k] += along;
        }
      }
      const double below = Normalize(basis_[steps + 1]);
      for (int k = 0; k < steps; ++k) {
        const Wide upper = Conjugate(cosines[k]) * column[k] + sines[k] * column[k + 1];
        column[k + 1] = cosines[k] * column[k + 1] - sines[k] * column[k];
        column[k] = upper;
      }
      const double length = std::hypot(std::abs(column[steps]), below);
      if (!(length > 0 && std::isfinite(length))) break;
      cosines[steps] = column[steps] / length;
      sines[steps] = below / length;
      column[steps] = length;
      target[steps + 1] = -sines[steps] * target[steps];
      target[steps] *= Conjugate(cosines[steps]);
    }
    for (int k = steps - 1; k >= 0; --k) {
      target[k] /= triangle[k][k];
      for (int i = 0; i < k; ++i) target[i] -= triangle[k][i] * target[k];
      AddMultiple(iterate_[0], target[k], search_[k]);
    }
    return steps;
  }

  const LinearSystem<T>& system_;
  const Index size_;
  OwnedColumns<T> basis_;
  OwnedColumns<T> search_;
  OwnedColumns<T> iterate_;
  OwnedColumns<double> sizes_;
};

}  // namespace

template <class T>
absl::StatusOr<int> RefineByKrylov(const LinearSystem<T>& system, Solutions<T>& solutions) {
  Gmres<T> gmres(system);
  FACTORD_RETURN_IF_ERROR(gmres.Allocate());
  int most = 0;
  int failures = 0;
  for (const size_t number : solutions.Unsolved(FailingError(system))) {
    FACTORD_ASSIGN_OR_RETURN(const int steps, gmres.Solve(solutions, number));
    most = std::max(most, steps);
    if (solutions.errors[number] > FailingError(system) && ++failures == kMostFailures) break;
  }
  return most;
}

#define FACTORD_INSTANTIATE(T) \
  template absl::StatusOr<int> RefineByKrylov(const LinearSystem<T>&, Solutions<T>&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
