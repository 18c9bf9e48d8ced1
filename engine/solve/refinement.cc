#include "engine/solve/refinement.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <numeric>
#include <utility>

#include "engine/base/scheduler.h"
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

  absl::StatusOr<int> Run(std::span<const size_t> numbers, int limit) {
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
    for (; !active_.empty() && steps < limit; ++steps) FACTORD_RETURN_IF_ERROR(Step());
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
      FACTORD_RETURN_IF_ERROR(
          ParallelFor(system_.context(), size_, 1 << 15, [&](Offset begin, Offset end) {
            std::transform(from + begin, from + end, column.residual + begin,
                           column.iterate + begin, std::plus());
          }));
      FACTORD_ASSIGN_OR_RETURN(const double error, system_.Check(solutions_.b[column.number],
                                                                 column.iterate, column.residual));
      column.stalls = error < 0.5 * solutions_.errors[column.number] ? 0 : column.stalls + 1;
      solutions_.Offer(column.number, column.iterate, error, size_);
      if (column.stalls > 0) FACTORD_RETURN_IF_ERROR(TryWithoutNoise(column));
    }
    std::erase_if(active_, [&](const Column& column) {
      return solutions_.errors[column.number] <= system_.accuracy().tolerance ||
             column.stalls >= kMostStalls;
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
      if (solutions_.errors[column.number] <= system_.accuracy().tolerance) break;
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

// With residuals in extended precision, corrections keep shrinking after the backward error has
// stopped to. Returns the most steps that a column took.
template <class T>
absl::StatusOr<int> Polish(const LinearSystem<T>& system, Solutions<T>& solutions,
                           std::span<const size_t> numbers, int limit) {
  const Index size = system.size();
  const size_t count = numbers.size();
  FACTORD_ASSIGN_OR_RETURN(const auto room, OwnedColumns<T>::Create(system.memory(), size, count));
  std::vector<double> last(count, std::numeric_limits<double>::infinity());
  std::vector<size_t> active(count);
  std::iota(active.begin(), active.end(), 0);
  int steps = 0;
  for (; !active.empty() && steps < limit; ++steps) {
    for (size_t k = 0; k < active.size(); ++k) {
      const size_t number = numbers[active[k]];
      FACTORD_RETURN_IF_ERROR(
          system.Check(solutions.b[number], solutions.x[number], room[k]).status());
    }
    const Columns<T> corrections = room.all().first(active.size());
    FACTORD_RETURN_IF_ERROR(system.Substitute(corrections, corrections).status());
    std::vector<size_t> next;
    for (size_t k = 0; k < active.size(); ++k) {
      const size_t number = numbers[active[k]];
      double change = 0;
      double largest = 0;
      for (Index i = 0; i < size; ++i) {
        change = std::max<double>(change, Magnitude(room[k][i]));
        largest = std::max<double>(largest, Magnitude(room[k][i] += solutions.x[number][i]));
      }
      FACTORD_ASSIGN_OR_RETURN(const double error, system.Check(solutions.b[number], room[k]));
      const double before = std::exchange(last[active[k]], change);
      if (!(change < before && error <= std::max(solutions.errors[number], FailingError(system)))) {
        continue;
      }
      std::copy_n(room[k], size, solutions.x[number]);
      solutions.errors[number] = error;
      const bool settled = change <= std::numeric_limits<Real<T>>::epsilon() * largest;
      if (!settled && change <= 0.5 * before) next.push_back(active[k]);
    }
    active = std::move(next);
  }
  return steps;
}

// Returns the largest of `run(some numbers)`.
absl::StatusOr<int> InBatches(
    std::span<const size_t> numbers,
    const std::function<absl::StatusOr<int>(std::span<const size_t>)>& run) {
  int most = 0;
  for (size_t first = 0; first < numbers.size(); first += kColumnsAtOnce) {
    FACTORD_ASSIGN_OR_RETURN(
        const int steps,
        run(numbers.subspan(first, std::min(kColumnsAtOnce, numbers.size() - first))));
    most = std::max(most, steps);
  }
  return most;
}

}  // namespace

template <class T>
absl::StatusOr<double> Solutions<T>::Start(const LinearSystem<T>& system,
                                           const SolveOptions& options, const PrunedTree* support) {
  if (b.size() > 1 && !options.extended_residual) {
    Checked checked = {.step_limit = options.step_limit.value_or(kMostSteps)};
    absl::StatusOr<double> growth = system.Substitute(b, x, &checked, support);
    errors = std::move(checked.errors);
    first_steps = checked.steps;
    return growth;
  }
  FACTORD_ASSIGN_OR_RETURN(const double growth, system.Substitute(b, x, nullptr, support));
  if (b.size() == 1) {
    FACTORD_ASSIGN_OR_RETURN(residual, OwnedColumns<T>::Create(system.memory(), system.size(), 1));
  }
  errors.resize(b.size());
  for (size_t k = 0; k < b.size(); ++k) {
    FACTORD_ASSIGN_OR_RETURN(errors[k],
                             system.Check(b[k], x[k], b.size() == 1 ? residual[0] : nullptr));
  }
  return growth;
}

template <class T>
std::vector<size_t> Solutions<T>::Unsolved(double tolerance) const {
  std::vector<size_t> numbers;
  for (size_t k = 0; k < errors.size(); ++k) {
    if (errors[k] > tolerance) numbers.push_back(k);
  }
  return numbers;
}

template <class T>
double Solutions<T>::LargestError() const {
  return errors.empty() ? 0 : std::ranges::max(errors);
}

template <class T>
void Solutions<T>::Offer(size_t k, const T* candidate, double error, Index size) {
  if (!(error < errors[k])) return;
  std::copy_n(candidate, size, x[k]);
  errors[k] = error;
}

template <class T>
absl::Status Improve(const LinearSystem<T>& system, const SolveOptions& options, bool regular,
                     Solutions<T>& solutions, SolveInfo& info) {
  const int limit = options.step_limit.value_or(kMostSteps);
  const auto refine = [&](std::span<const size_t> numbers) {
    return Refinement<T>(system, solutions).Run(numbers, limit - solutions.first_steps);
  };
  FACTORD_ASSIGN_OR_RETURN(int steps,
                           InBatches(solutions.Unsolved(system.accuracy().tolerance), refine));
  steps += solutions.first_steps;
  if (regular && options.escalate && solutions.LargestError() > FailingError(system)) {
    FACTORD_ASSIGN_OR_RETURN(const int krylov_steps, RefineByKrylov(system, solutions));
    info.krylov_steps += krylov_steps;
  }
  if (regular && options.extended_residual) {
    const auto polish = [&](std::span<const size_t> numbers) {
      return Polish(system, solutions, numbers, limit - steps);
    };
    FACTORD_ASSIGN_OR_RETURN(const int more, InBatches(solutions.Unsolved(-1), polish));
    steps += more;
  }
  info.refinement_steps += steps;
  return absl::OkStatus();
}

#define FACTORD_INSTANTIATE(T)                                                                    \
  template struct Solutions<T>;                                                                   \
  template absl::Status Improve(const LinearSystem<T>&, const SolveOptions&, bool, Solutions<T>&, \
                                SolveInfo&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
