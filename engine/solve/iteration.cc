#include "engine/solve/iteration.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <limits>
#include <utility>

namespace factord::engine {
namespace {

// Each cycle starts from the true residual and solves for a correction, whose first preconditioned
// residual is brought to a norm near one. Norms are of the scaled unknowns.
template <class T>
class Iterator {
  using Wide = Widened<T>;
  using Clock = std::chrono::steady_clock;

 public:
  Iterator(const LinearSystem<T>& system, const IterationRules& rules, const T* b, T* x)
      : system_(system), rules_(rules), size_(system.size()), b_(b), x_(x) {}

  absl::StatusOr<Iterated> Run() {
    FACTORD_ASSIGN_OR_RETURN(
        room_, OwnedColumns<T>::Create(system_.memory(), size_, rules_.symmetric ? 4 : 6));
    if (rules_.initial_guess) {
      std::copy_n(b_, size_, residual());
      FACTORD_RETURN_IF_ERROR(Restart());
      reference_ = unit_;
    }
    FACTORD_ASSIGN_OR_RETURN(result_.backward_error, FirstResidual());
    while (result_.backward_error > system_.accuracy().tolerance && !Failed()) {
      const long double unit_before = unit_;
      FACTORD_RETURN_IF_ERROR(Restart());
      if (reference_ == 0) reference_ = unit_;
      if (rules_.tolerance > 0 && unit_ < rules_.tolerance * reference_) break;
      if (!(unit_ > 0 && std::isfinite(unit_))) {
        result_.failure = IterationFailure::kFluctuation;
      } else if (result_.iterations > 0 && unit_ > 0.5 * unit_before) {
        result_.failure = IterationFailure::kSlowConvergence;
      } else if (result_.iterations >= rules_.limit) {
        result_.failure = IterationFailure::kIterationLimit;
      } else {
        FACTORD_RETURN_IF_ERROR(Cycle());
      }
    }
    if (result_.backward_error <= system_.accuracy().tolerance) {
      result_.failure = IterationFailure::kConverged;
    }
    // A solution that has blown up has a small backward error even if the matrix is singular.
    if (reference_ > 0 && !(Norm(x_) <= kBlowUp * reference_)) {
      result_.failure = IterationFailure::kFluctuation;
    }
    return result_;
  }

 private:
  static constexpr double kEpsilon = std::numeric_limits<Real<T>>::epsilon();
  static constexpr double kBlowUp = sizeof(Real<T>) == sizeof(double) ? 1e6 : 1e3;

  bool Failed() const { return result_.failure != IterationFailure::kConverged; }
  T* residual() const { return room_[0]; }
  T* preconditioned() const { return room_[1]; }

  absl::Status Precondition(size_t from, size_t to) const {
    return system_.Substitute(room_.one(from), room_.one(to)).status();
  }
  absl::Status Times(const T* from, T* to) const {
    return Multiply(system_.rows(), from, to, system_.context());
  }

  // Safe from overflow and underflow.
  long double Norm(const T* values) const {
    const double norm = system_.ScaledNorm(values);
    if (norm > 1e-140 && norm < 1e140) return norm;
    long double squares = 0;
    for (Index i = 0; i < size_; ++i) {
      const long double scale = system_.UnknownScale(i);
      squares += std::norm(Widened<T, long double>(values[i]) / scale);
    }
    return std::sqrt(squares);
  }

  Wide Dot(const T* a, const T* b, bool conjugate) const {
    Wide sum = 0;
    for (Index i = 0; i < size_; ++i) sum += ConjugateIf(conjugate, Wide(a[i])) * Wide(b[i]);
    return sum;
  }

  // to = a + factor * b
  void Combine(T* to, const T* a, Wide factor, const T* b) const {
    for (Index i = 0; i < size_; ++i) to[i] = T(Wide(a[i]) + factor * Wide(b[i]));
  }

  // A guess that is worse than zero is dropped.
  absl::StatusOr<double> FirstResidual() {
    if (rules_.initial_guess && reference_ > 0 && Norm(x_) <= 100 * reference_) {
      return system_.Check(b_, x_, residual());
    }
    std::fill_n(x_, size_, T{});
    std::copy_n(b_, size_, residual());
    return std::all_of(b_, b_ + size_, [](T value) { return value == T{}; }) ? 0 : 1;
  }

  absl::Status Restart() {
    FACTORD_RETURN_IF_ERROR(Precondition(0, 1));
    unit_ = Norm(preconditioned());
    return absl::OkStatus();
  }

  absl::Status Cycle() {
    weight_ = WeightFor(unit_);
    for (T* const vector : {residual(), preconditioned()}) {
      for (Index i = 0; i < size_; ++i) vector[i] = T(Wide(vector[i]) * weight_);
    }
    const double needed =
        rules_.tolerance > 0
            ? static_cast<double>(rules_.tolerance * reference_ / unit_)
            : std::min(0.3 * system_.accuracy().tolerance / result_.backward_error, 0.1);
    goal_ = std::max(needed, kEpsilon);
    best_ = 1;
    cycle_start_ = Clock::now();
    earlier_iterations_ = result_.iterations;
    FACTORD_RETURN_IF_ERROR(rules_.symmetric ? ConjugateGradients() : ConjugateGradientsSquared());
    FACTORD_ASSIGN_OR_RETURN(result_.backward_error, system_.Check(b_, x_, residual()));
    return absl::OkStatus();
  }

  bool BreaksDown(Wide quotient) {
    if (!(std::abs(quotient) > 0 && std::isfinite(std::abs(quotient)))) {
      result_.failure = IterationFailure::kFluctuation;
    }
    return Failed();
  }

  // Counts an iteration, and tells whether the cycle is over.
  bool Ends() {
    const auto reduction =
        static_cast<double>(system_.ScaledNorm(preconditioned()) / (unit_ * weight_));
    ++result_.iterations;
    if (reduction <= goal_) return true;
    best_ = std::min(best_, reduction);
    const int taken = result_.iterations - earlier_iterations_;
    const double share = std::max(std::log(best_) / std::log(goal_), 1e-3);
    const auto since = [](Clock::time_point start) {
      return std::chrono::duration<double>(Clock::now() - start).count();
    };
    // The first iterations say little about the rate.
    const double forecast = since(start_) + (taken < 3 ? 0 : since(cycle_start_) * (1 / share - 1));
    if (!(reduction <= kBlowUp * best_)) {
      result_.failure = IterationFailure::kFluctuation;
    } else if (result_.iterations >= rules_.limit) {
      result_.failure = IterationFailure::kIterationLimit;
    } else if (taken == std::max(rules_.limit / 2, 20) && share < 0.25) {
      result_.failure = IterationFailure::kSlowConvergence;
    } else if (forecast > rules_.seconds) {
      result_.failure = IterationFailure::kFactoringIsCheaper;
    }
    return Failed();
  }

  absl::Status ConjugateGradients() {
    T* const direction = room_[2];
    T* const product = room_[3];
    std::copy_n(preconditioned(), size_, direction);
    Wide rho = Dot(residual(), preconditioned(), !rules_.bilinear);
    while (true) {
      FACTORD_RETURN_IF_ERROR(Times(direction, product));
      const Wide curvature = Dot(direction, product, !rules_.bilinear);
      const Wide alpha = rules_.definite && !(std::real(curvature) > 0) ? Wide{} : rho / curvature;
      if (BreaksDown(alpha)) return absl::OkStatus();
      Combine(x_, x_, alpha / weight_, direction);
      Combine(residual(), residual(), -alpha, product);
      FACTORD_RETURN_IF_ERROR(Precondition(0, 1));
      if (Ends()) return absl::OkStatus();
      const Wide before = std::exchange(rho, Dot(residual(), preconditioned(), !rules_.bilinear));
      Combine(direction, preconditioned(), rho / before, direction);
    }
  }

  // Sonneveld's method on inv(M) A x = inv(M) b.
  absl::Status ConjugateGradientsSquared() {
    T* const r = preconditioned();
    const auto [v, shadow, p, u, q] = std::array{room_[0], room_[2], room_[3], room_[4], room_[5]};
    const auto apply = [this](const T* from) {
      FACTORD_RETURN_IF_ERROR(Times(from, room_[0]));
      return Precondition(0, 0);
    };
    for (Index i = 0; i < size_; ++i) {
      shadow[i] = T(Wide(r[i]) / system_.UnknownScale(i) / system_.UnknownScale(i));
    }
    std::copy_n(r, size_, p);
    std::copy_n(r, size_, u);
    Wide rho = Dot(shadow, r, true);
    while (true) {
      FACTORD_RETURN_IF_ERROR(apply(p));
      const Wide alpha = rho / Dot(shadow, v, true);
      if (BreaksDown(alpha)) return absl::OkStatus();
      Combine(q, u, -alpha, v);
      Combine(u, u, 1, q);
      Combine(x_, x_, alpha / weight_, u);
      FACTORD_RETURN_IF_ERROR(apply(u));
      Combine(r, r, -alpha, v);
      if (Ends()) return absl::OkStatus();
      const Wide before = std::exchange(rho, Dot(shadow, r, true));
      Combine(u, r, rho / before, q);
      Combine(p, q, rho / before, p);
      Combine(p, u, rho / before, p);
    }
  }

  const LinearSystem<T>& system_;
  const IterationRules& rules_;
  const Index size_;
  const T* const b_;
  T* const x_;
  const Clock::time_point start_ = Clock::now();
  OwnedColumns<T> room_;
  Iterated result_;
  // The norms of inv(M) b and of inv(M) (b - A x) at the start of the cycle.
  long double reference_ = 0;
  long double unit_ = 0;

  // Of the cycle. `goal_` and `best_` are relative to its start.
  double weight_ = 1;
  double goal_ = 1;
  double best_ = 1;
  int earlier_iterations_ = 0;
  Clock::time_point cycle_start_;
};

}  // namespace

template <class T>
absl::StatusOr<Iterated> Iterate(const LinearSystem<T>& system, const IterationRules& rules,
                                 const T* b, T* x) {
  return Iterator<T>(system, rules, b, x).Run();
}

#define FACTORD_INSTANTIATE(T)                                                             \
  template absl::StatusOr<Iterated> Iterate(const LinearSystem<T>&, const IterationRules&, \
                                            const T*, std::add_pointer_t<T>);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
