#include "engine/solve/refinement.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "engine/solve/residual.h"

namespace factord::engine {
namespace {

constexpr int kMostSteps = 20;
// The error in tiny components can stand still for a step while the large ones converge.
constexpr int kMostStalls = 2;
// This bounds the workspace.
constexpr size_t kColumnsAtOnce = 32;

template <class T>
class Refinement {
 public:
  Refinement(const LinearSystem<T>& system, Solutions<T>& solutions)
      : system_(system), solutions_(solutions), size_(system.size()) {}

  absl::StatusOr<int> Run(std::span<const size_t> numbers) {
    MemoryPool& memory = system_.memory();
    FACTORD_ASSIGN_OR_RETURN(const auto iterates,
                             OwnedColumns<T>::Create(memory, size_, numbers.size()));
    OwnedColumns<T> residuals = std::exchange(solutions_.residual, {});
    const bool measured = !residuals.all().empty();
    if (!measured) {
      FACTORD_ASSIGN_OR_RETURN(residuals, OwnedColumns<T>::Create(memory, size_, numbers.size()));
    }
    for (size_t k = 0; k < numbers.size(); ++k) {
      const size_t number = numbers[k];
      active_.push_back({number, solutions_.x[number], iterates[k], residuals[k]});
      if (measured) continue;
      FACTORD_RETURN_IF_ERROR(
          system_.Check(solutions_.b[number], solutions_.x[number], residuals[k]).status());
    }
    int steps = 0;
    for (; !active_.empty() && steps < kMostSteps; ++steps) FACTORD_RETURN_IF_ERROR(Step());
    return steps;
  }

 private:
  struct Column {
    size_t number;
    // What the next correction is added to, and where the sum goes.
    const T* from;
    T* iterate;
    // Its residual, and then its correction.
    T* residual;
    int stalls = 0;
  };

  absl::Status Step() {
    std::vector<T*> residuals;
    residuals.reserve(active_.size());
    for (const Column& column : active_) residuals.push_back(column.residual);
    FACTORD_RETURN_IF_ERROR(system_.Substitute(Columns<T>(residuals), residuals).status());
    for (Column& column : active_) {
      const T* const from = std::exchange(column.from, column.iterate);
      for (Index i = 0; i < size_; ++i) column.iterate[i] = from[i] + column.residual[i];
      FACTORD_ASSIGN_OR_RETURN(const double error, system_.Check(solutions_.b[column.number],
                                                                 column.iterate, column.residual));
      column.stalls = error < 0.5 * solutions_.errors[column.number] ? 0 : column.stalls + 1;
      solutions_.Offer(column.number, column.iterate, error, size_);
      if (column.stalls > 0) FACTORD_RETURN_IF_ERROR(TryWithoutNoise(column));
    }
    std::erase_if(active_, [&](const Column& column) {
      return solutions_.errors[column.number] <= kTolerance<T> || column.stalls >= kMostStalls;
    });
    return absl::OkStatus();
  }

  // Where a sparse right-hand side has exact zeros in its solution, refinement only makes the
  // rounding noise there smaller, and an equation that holds nothing else keeps an error of one.
  absl::Status TryWithoutNoise(const Column& column) {
    FACTORD_ASSIGN_OR_RETURN(const auto cleaned,
                             OwnedColumns<T>::Create(system_.memory(), size_, 1));
    const auto scaled = [&](Index i) {
      return Magnitude(column.iterate[i]) / system_.UnknownScale(i);
    };
    double largest = 0;
    for (Index i = 0; i < size_; ++i) largest = std::max(largest, scaled(i));
    for (const double power : {1.5, 1.0, 0.75}) {
      if (solutions_.errors[column.number] <= kTolerance<T>) break;
      const double noise = largest * std::pow(std::numeric_limits<Real<T>>::epsilon(), power);
      for (Index i = 0; i < size_; ++i) cleaned[0][i] = scaled(i) > noise ? column.iterate[i] : T{};
      FACTORD_ASSIGN_OR_RETURN(const double error,
                               system_.Check(solutions_.b[column.number], cleaned[0]));
      solutions_.Offer(column.number, cleaned[0], error, size_);
    }
    return absl::OkStatus();
  }

  const LinearSystem<T>& system_;
  Solutions<T>& solutions_;
  const Index size_;
  std::vector<Column> active_;
};

}  // namespace

template <class T>
absl::StatusOr<double> Solutions<T>::Start(const LinearSystem<T>& system) {
  if (b.size() > 1) {
    Checked checked;
    absl::StatusOr<double> growth = system.Substitute(b, x, &checked);
    errors = std::move(checked.errors);
    first_steps = checked.refined ? 1 : 0;
    return growth;
  }
  FACTORD_ASSIGN_OR_RETURN(const double growth, system.Substitute(b, x));
  FACTORD_ASSIGN_OR_RETURN(residual, OwnedColumns<T>::Create(system.memory(), system.size(), 1));
  FACTORD_ASSIGN_OR_RETURN(const double error, system.Check(b[0], x[0], residual[0]));
  errors = {error};
  return growth;
}

template <class T>
std::vector<size_t> Solutions<T>::Unsolved() const {
  std::vector<size_t> numbers;
  for (size_t k = 0; k < errors.size(); ++k) {
    if (errors[k] > kTolerance<T>) numbers.push_back(k);
  }
  return numbers;
}

template <class T>
void Solutions<T>::Offer(size_t k, const T* candidate, double error, Index size) {
  if (!(error < errors[k])) return;
  std::copy_n(candidate, size, x[k]);
  errors[k] = error;
}

template <class T>
absl::StatusOr<int> Refine(const LinearSystem<T>& system, Solutions<T>& solutions) {
  const std::vector<size_t> unsolved = solutions.Unsolved();
  int most = 0;
  for (size_t first = 0; first < unsolved.size(); first += kColumnsAtOnce) {
    const size_t count = std::min(kColumnsAtOnce, unsolved.size() - first);
    FACTORD_ASSIGN_OR_RETURN(const int steps,
                             Refinement<T>(system, solutions).Run({&unsolved[first], count}));
    most = std::max(most, steps);
  }
  return most;
}

#define FACTORD_INSTANTIATE(T)  \
  template struct Solutions<T>; \
  template absl::StatusOr<int> Refine(const LinearSystem<T>&, Solutions<T>&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)

}  // namespace factord::engine
