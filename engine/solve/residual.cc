#include "engine/solve/residual.h"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>

#include "engine/solve/row_maximum.h"

namespace factord::engine {
namespace {

// The rounding of a longer sum in double precision could itself exceed the tolerance, so long rows
// are summed in stretches of this many terms, and those with compensation.
constexpr int kStretch = 64;

constexpr double kPolygonShortfall = 1.02;

FACTORD_ALWAYS_INLINE inline double Larger(double a, double b) { return a > b ? a : b; }

double ExactModulus(double real, double imaginary) {
  const double square = real * real + imaginary * imaginary;
  if (square > 1e-290 && square < 1e290) return std::sqrt(square);
  return real == 0 && imaginary == 0 ? 0 : std::hypot(real, imaginary);
}

// The norm whose unit ball is a polygon of 16 sides. It is below the modulus by at most the
// shortfall, and needs neither a root nor a branch. A NaN in either part is passed on.
FACTORD_ALWAYS_INLINE inline double PolygonModulus(double real, double imaginary) {
  const double a = std::abs(real);
  const double b = std::abs(imaginary);
  const double large = Larger(a, b);
  const double small = a > b ? b : a;
  return Larger(Larger(large, 0.9238 * large + 0.3826 * small), 0.7071 * a + 0.7071 * b);
}

// The share of an equation's size below which its residual is taken for rounding error.
template <class T>
double NoiseLevel(double tolerance) {
  return std::min(tolerance, kTolerance<T>) / 16;
}

// Ogita, Rump and Oishi's dot product, which is as good as one in twice the precision.
class ExtendedSum {
 public:
  explicit ExtendedSum(double first) : high_(first) {}

  void SubtractProduct(double a, double b) {
    // The product must be rounded before it is added, which a compiler need not do otherwise.
    const double term = std::fma(-a, b, 0.0);
    const double sum = high_ + term;
    const double part = sum - high_;
    low_ += (high_ - (sum - part)) + (term - part) + std::fma(-a, b, -term);
    high_ = sum;
  }
  double value() const { return high_ + low_; }

 private:
  double high_;
  double low_ = 0;
};

template <class T>
Widened<T> ExtendedResidual(const RowWalk<T>& a, Index i, T b, const T* x) {
  ExtendedSum real(std::real(b));
  ExtendedSum imaginary(std::imag(b));
  a.ForEach(i, [&](Index j, T value) {
    real.SubtractProduct(std::real(value), std::real(x[j]));
    if constexpr (kIsComplex<T>) {
      real.SubtractProduct(-value.imag(), x[j].imag());
      imaginary.SubtractProduct(value.real(), x[j].imag());
      imaginary.SubtractProduct(value.imag(), x[j].real());
    }
  });
  if constexpr (kIsComplex<T>) {
    return {real.value(), imaginary.value()};
  } else {
    return real.value();
  }
}

// One equation, for kCount right-hand sides. Real and imaginary parts are kept apart, so that the
// loops over the right-hand sides vectorize.
template <class T, int kCount>
struct Equation {
  static constexpr int kParts = kIsComplex<T> ? 2 : 1;
  static constexpr bool kByPolygon = kIsComplex<T> && kCount > 1;
  // Sums this small have lost digits to underflow, so they are measured against this size.
  static constexpr double kUnderflow =
      double{std::numeric_limits<Real<T>>::min()} / std::numeric_limits<Real<T>>::epsilon();

  static FACTORD_ALWAYS_INLINE double Modulus(double real, double imaginary) {
    if constexpr (!kIsComplex<T>) return std::abs(real);
    return kByPolygon ? PolygonModulus(real, imaginary) : ExactModulus(real, imaginary);
  }
  static FACTORD_ALWAYS_INLINE double Part(const T* values, int k, int part) {
    return reinterpret_cast<const Real<T>*>(values)[kParts * k + part];
  }

  // `unknown(j)` gives a function from k and a part to that part of x(j, k).
  template <class Unknown>
  FACTORD_ALWAYS_INLINE Equation(const RowWalk<T>& a, Index i, const T* b, const Unknown& unknown) {
#pragma omp simd
    for (int k = 0; k < kCount; ++k) {
      residual[0][k] = Part(b, k, 0);
      if constexpr (kIsComplex<T>) residual[1][k] = Part(b, k, 1);
      size[k] = ResidualModulus(k);
    }
    if (a.Length(i) <= 4 * kStretch) {
      a.ForEach(i, [&](Index j, T value) FACTORD_ALWAYS_INLINE { Subtract(value, unknown(j)); });
    } else {
      double total[kParts][kCount] = {};
      unsigned terms = 0;
      a.ForEach(i, [&](Index j, T value) FACTORD_ALWAYS_INLINE {
        if (terms++ % kStretch == 0) MoveInto(total);
        Subtract(value, unknown(j));
      });
      for (int part = 0; part < kParts; ++part) {
        for (int k = 0; k < kCount; ++k) residual[part][k] += total[part][k];
      }
    }
#pragma omp simd
    for (int k = 0; k < kCount; ++k) size[k] = size[k] < kUnderflow ? kUnderflow : size[k];
  }

  template <class Parts>
  FACTORD_ALWAYS_INLINE void Subtract(T value, const Parts& x) {
    const double real = std::real(value);
    const double imaginary = std::imag(value);
#pragma omp simd
    for (int k = 0; k < kCount; ++k) {
      if constexpr (kIsComplex<T>) {
        const double term_real = real * x(k, 0) - imaginary * x(k, 1);
        const double term_imaginary = real * x(k, 1) + imaginary * x(k, 0);
        residual[0][k] -= term_real;
        residual[1][k] -= term_imaginary;
        size[k] += Modulus(term_real, term_imaginary);
      } else {
        const double term = real * x(k, 0);
        residual[0][k] -= term;
        size[k] += std::abs(term);
      }
    }
  }

  // Knuth's exact sum: `residual` keeps what `total` rounds away.
  FACTORD_ALWAYS_INLINE void MoveInto(double (&total)[kParts][kCount]) {
    for (int part = 0; part < kParts; ++part) {
      for (int k = 0; k < kCount; ++k) {
        const double sum = total[part][k] + residual[part][k];
        const double added = sum - total[part][k];
        residual[part][k] = (total[part][k] - (sum - added)) + (residual[part][k] - added);
        total[part][k] = sum;
      }
    }
  }

  FACTORD_ALWAYS_INLINE double ResidualModulus(int k) const {
    return Modulus(residual[0][k], residual[kParts - 1][k]);
  }

  // Writes each part as `convert(value, k, part)`.
  template <class Convert>
  FACTORD_ALWAYS_INLINE void WriteWithoutNoise(T* to, double noise, const Convert& convert) const {
    Real<T>* const parts = reinterpret_cast<Real<T>*>(to);
#pragma omp simd
    for (int k = 0; k < kCount; ++k) {
      const double larger = Larger(std::abs(residual[0][k]), std::abs(residual[kParts - 1][k]));
      const double kept = larger <= noise * size[k] ? 0.0 : 1.0;
      parts[Offset{kParts} * k] = convert(residual[0][k] * kept, k, 0);
      if constexpr (kIsComplex<T>) parts[2 * k + 1] = convert(residual[1][k] * kept, k, 1);
    }
  }

  FACTORD_ALWAYS_INLINE void RaiseErrors(double* __restrict errors) const {
    // Nearly every row passes this test, which saves its division.
    if (kCount == 1 && ResidualModulus(0) <= errors[0] * size[0] && std::isfinite(size[0])) return;
#pragma omp simd
    for (int k = 0; k < kCount; ++k) {
      // The product is zero unless the size is not finite.
      const double ratio =
          ResidualModulus(k) * (kByPolygon ? kPolygonShortfall : 1) / size[k] + 0 * size[k];
      errors[k] = Larger(ratio <= 2 ? ratio : std::numeric_limits<double>::infinity(), errors[k]);
    }
  }

  double residual[kParts][kCount];
  double size[kCount];
};

// WorkMap::Convert for each part of the row of the work vector that stands for row i.
template <class T>
FACTORD_ALWAYS_INLINE inline auto PartConverter(const WorkMap<T>& map, Index i, Offset first) {
  const double scale = map.scale[map.position[i]];
  const double imaginary_scale = map.conjugate ? -scale : scale;
  const double* const weights = map.weights + first;
  return [=](double value, int k, int part) FACTORD_ALWAYS_INLINE {
    return static_cast<Real<T>>(value * weights[k] * (part == 0 ? scale : imaginary_scale));
  };
}

template <bool kWrite, int kCount, class T>
FACTORD_ALWAYS_INLINE inline void FetchRow(const WorkMap<T>& map, Index i, Offset first) {
  __builtin_prefetch(map.scale + map.position[i]);
  const T* const row = map.work.Row(map.position[i]) + first;
#pragma GCC unroll 4
  for (int k = 0; k < kCount; k += Stage<T>::kLine) __builtin_prefetch(row + k, kWrite, 2);
}

template <class T, int kCount>
FACTORD_EVERY_WIDTH void CheckRows(const RowWalk<T>& a, const Stage<T>& b, Index begin, Index end,
                                   Index staged, Offset first, const WorkMap<T> x,
                                   const WorkMap<T> r, double noise, double* errors) {
  using Row = Equation<T, kCount>;
  const auto unknown = [&](Index j) FACTORD_ALWAYS_INLINE {
    return [held = x.work.Row(x.position[j]) + first, convert = PartConverter(x, j, first)](
               int k, int part)
               FACTORD_ALWAYS_INLINE { return convert(Row::Part(held, k, part), k, part); };
  };
  for (Index i = begin; i < end; ++i) {
    const Index later = std::min(i + 8, a.size() - 1);
    a.ForEach(later,
              [&](Index j, T) FACTORD_ALWAYS_INLINE { FetchRow<false, kCount>(x, j, first); });
    const Row row(a, i, b.rows[i - begin] + staged, unknown);
    row.RaiseErrors(errors + first);
    if (r.work.data == nullptr) continue;
    FetchRow<true, kCount>(r, later, first);
    row.WriteWithoutNoise(r.work.Row(r.position[i]) + first, noise, PartConverter(r, i, first));
  }
}

template <class T, bool kExtended>
double CheckColumn(const Matrix& matrix, Operation operation, const T* b, const T* x, Index begin,
                   Index end, double noise, T* residual, double* sizes) {
  using Row = Equation<T, 1>;
  // The values and unknowns of a row lie scattered, and rows end too unforeseeably for the CPU to
  // run ahead by itself. A symmetric matrix has half of its values in order, and needs no help.
  constexpr Offset kAhead = 48;
  constexpr Offset kEntriesInCache = 1 << 18;
  const Pattern& pattern = *matrix.pattern;
  const RowWalk<T> a = RowsOf<T>(matrix, operation);
  const T* const values = matrix.Values<T>().data();
  const bool fetch = operation == Operation::kPlain && !pattern.symmetric &&
                     pattern.entries() > kEntriesInCache &&
                     pattern.row_start[end] + kAhead <= pattern.entries();
  const Offset* entry = fetch ? &pattern.entry[pattern.row_start[begin] + kAhead - 1] : nullptr;
  const Index* column = fetch ? &pattern.column[pattern.row_start[begin] + kAhead - 1] : nullptr;
  const auto unknown = [&](Index j) FACTORD_ALWAYS_INLINE {
    if (fetch) {
      __builtin_prefetch(values + *++entry);
      __builtin_prefetch(x + *++column);
    }
    return [value = x + j](int, int part) { return Row::Part(value, 0, part); };
  };
  double worst = 0;
  for (Index i = begin; i < end; ++i) {
    Row row(a, i, b + i, unknown);
    if constexpr (kExtended) {
      const Widened<T> exact = ExtendedResidual(a, i, b[i], x);
      row.residual[Row::kParts - 1][0] = std::imag(exact);
      row.residual[0][0] = std::real(exact);
    }
    row.RaiseErrors(&worst);
    if (sizes != nullptr) sizes[i] = row.size[0];
    if (residual == nullptr) continue;
    row.WriteWithoutNoise(residual + i, noise,
                          [](double value, int, int) { return static_cast<Real<T>>(value); });
  }
  return worst;
}

}  // namespace

template <class T>
absl::StatusOr<double> BackwardError(const Matrix& matrix, Operation operation, const T* b,
                                     const T* x, const Context& context, T* residual, double* sizes,
                                     const Accuracy& accuracy) {
  const auto rows = [&](Index begin, Index end, double* error) {
    *error = accuracy.extended
                 ? CheckColumn<T, true>(matrix, operation, b, x, begin, end, 0, residual, sizes)
                 : CheckColumn<T, false>(matrix, operation, b, x, begin, end,
                                         NoiseLevel<T>(accuracy.tolerance), residual, sizes);
  };
  FACTORD_ASSIGN_OR_RETURN(
      const std::vector<double> error,
      MaximumOverRows(context, matrix.pattern->n, RowGrain(*matrix.pattern), 1, rows));
  return error[0];
}

template <class T>
absl::StatusOr<std::vector<double>> BackwardErrors(const RowWalk<T>& a, Columns<const T> b,
                                                   const WorkMap<T>& x, const WorkMap<T>& residuals,
                                                   const Context& context, double tolerance) {
  const double noise = NoiseLevel<T>(tolerance);
  std::atomic<bool> failed = false;
  const auto rows = [&](Index begin, Index end, double* errors) {
    if (failed && residuals.work.data == nullptr) return;
    Stage<T> stage;
    ForEachStage<T>(b, begin, end, [&](Columns<const T> part, Offset first, Index from, Index to) {
      stage.Read(part, from, to);
      if (part.size() > Stage<T>::kColumns - Stage<T>::kLine) {
        return CheckRows<T, Stage<T>::kColumns>(a, stage, from, to, 0, first, x, residuals, noise,
                                                errors);
      }
      for (Index k = 0; k < std::ssize(part); k += Stage<T>::kLine) {
        CheckRows<T, Stage<T>::kLine>(a, stage, from, to, k, first + k, x, residuals, noise,
                                      errors);
      }
    });
    if (*std::max_element(errors, errors + b.size()) > tolerance) failed = true;
  };
  FACTORD_ASSIGN_OR_RETURN(
      std::vector<double> errors,
      MaximumOverRows(context, a.size(), RoundUp<Offset>(a.grain() / 4 + 1, Stage<T>::kRows),
                      x.work.width, rows));
  errors.resize(b.size());
  return errors;
}

template <class T>
absl::Status Multiply(const RowWalk<T>& a, const T* x, T* y, const Context& context) {
  return ParallelFor(context, a.size(), a.grain(), [&](Offset begin, Offset end) {
    for (Offset i = begin; i < end; ++i) {
      Widened<T> sum = 0;
      a.ForEach(i, [&](Index j, T value) { sum += Widened<T>(value) * Widened<T>(x[j]); });
      y[i] = T(sum);
    }
  });
}

#define FACTORD_INSTANTIATE(T)                                                                   \
  template absl::StatusOr<double> BackwardError(const Matrix&, Operation, const T*, const T*,    \
                                                const Context&, std::add_pointer_t<T>, double*,  \
                                                const Accuracy&);                                \
  template absl::StatusOr<std::vector<double>> BackwardErrors(                                   \
      const RowWalk<T>&, Columns<const T>, const WorkMap<T>&, const WorkMap<T>&, const Context&, \
      double);                                                                                   \
  template absl::Status Multiply(const RowWalk<T>&, const T*, std::add_pointer_t<T>,             \
                                 const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
