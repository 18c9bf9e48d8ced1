#include "engine/solve/residual.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <mutex>

#include "engine/base/scheduler.h"

namespace factord::engine {
namespace {

// The rounding of a longer sum in double precision could itself exceed the tolerance.
constexpr Offset kLongRow = 256;
constexpr int kColumnsAtOnce = 4;

template <class R>
R Modulus(R value) {
  return std::abs(value);
}

template <class R>
R Modulus(std::complex<R> value) {
  const R square = value.real() * value.real() + value.imag() * value.imag();
  if (square > R(1e-290) && square < R(1e290)) return std::sqrt(square);
  return value == R{} ? 0 : std::abs(value);
}

template <class T>
class Residuals {
 public:
  Residuals(const LinearSystem<T>& system, Columns<const T> b, Columns<const T> x,
            Columns<T> residuals, double* sizes)
      : walk_(system.rows()), b_(b), x_(x), residuals_(residuals), sizes_(sizes) {}

  void Rows(Index begin, Index end, double* errors) const {
    size_t first = 0;
    for (; first + kColumnsAtOnce <= b_.size(); first += kColumnsAtOnce) {
      Group<kColumnsAtOnce>(begin, end, first, errors);
    }
    for (; first < b_.size(); ++first) Group<1>(begin, end, first, errors);
  }

 private:
  // Sums this small have lost digits to underflow, so they are measured against this size.
  static constexpr double kUnderflow =
      double{std::numeric_limits<Real<T>>::min()} / std::numeric_limits<Real<T>>::epsilon();

  template <int kCount>
  void Group(Index begin, Index end, size_t first, double* errors) const {
    const T* x[kCount];
    double worst[kCount] = {};
    std::copy_n(x_.begin() + first, kCount, x);
    for (Index i = begin; i < end; ++i) {
      if (sizeof(Real<T>) == sizeof(double) && walk_.Length(i) > kLongRow) {
        Row<long double>(i, first, x, worst);
      } else {
        Row<double>(i, first, x, worst);
      }
    }
    for (int k = 0; k < kCount; ++k) errors[first + k] = std::max(errors[first + k], worst[k]);
  }

  template <class R, int kCount>
  __attribute__((always_inline)) void Row(Index i, size_t first, const T* (&x)[kCount],
                                          double (&worst)[kCount]) const {
    using Wide = Widened<T, R>;
    Wide residual[kCount];
    R size[kCount];
    for (int k = 0; k < kCount; ++k) size[k] = Modulus(residual[k] = Wide(b_[first + k][i]));
    walk_.ForEach(i, [&](Index j, T value) {
      for (int k = 0; k < kCount; ++k) {
        const Wide term = Wide(value) * Wide(x[k][j]);
        residual[k] -= term;
        size[k] += Modulus(term);
      }
    });
    for (int k = 0; k < kCount; ++k) {
      if (!residuals_.empty()) residuals_[first + k][i] = T(residual[k]);
      const auto error = static_cast<double>(Modulus(residual[k]));
      const double against = std::max(static_cast<double>(size[k]), kUnderflow);
      if (kCount == 1 && sizes_ != nullptr) sizes_[i] = against;
      // Nearly every row passes this test, which saves its division.
      if (error <= worst[k] * against && against <= std::numeric_limits<double>::max()) continue;
      const double ratio = error / against;
      worst[k] = std::isfinite(against) && !std::isnan(ratio)
                     ? std::max(worst[k], ratio)
                     : std::numeric_limits<double>::infinity();
    }
  }

  const RowWalk<T> walk_;
  const Columns<const T> b_;
  const Columns<const T> x_;
  const Columns<T> residuals_;
  double* const sizes_;
};

}  // namespace

template <class T>
absl::StatusOr<std::vector<double>> BackwardErrors(const LinearSystem<T>& system,
                                                   Columns<const T> b, Columns<const T> x,
                                                   Columns<T> residuals, double* sizes) {
  const Residuals<T> rows(system, b, x, residuals, sizes);
  std::vector<double> errors(b.size());
  std::mutex mutex;
  const Offset grain = CeilDiv<Offset>(RowGrain(system.pattern()), b.size() > 1 ? 4 : 2);
  FACTORD_RETURN_IF_ERROR(
      ParallelFor(system.context(), system.size(), grain, [&](Offset begin, Offset end) {
        std::vector<double> own(b.size());
        rows.Rows(begin, end, own.data());
        const std::lock_guard lock(mutex);
        for (size_t k = 0; k < own.size(); ++k) errors[k] = std::max(errors[k], own[k]);
      }));
  return errors;
}

#define FACTORD_INSTANTIATE(T)                                 \
  template absl::StatusOr<std::vector<double>> BackwardErrors( \
      const LinearSystem<T>&, Columns<const T>, Columns<const T>, Columns<T>, double*);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)

}  // namespace factord::engine
