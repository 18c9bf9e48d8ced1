// The index and scalar types of the engine.
#pragma once

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <type_traits>

namespace factord::engine {

// A row, a column or a front.
using Index = std::int32_t;
// A position among entries, a count of entries, or a product of two sizes.
using Offset = std::int64_t;

inline constexpr Index kNone = -1;

enum class ScalarType : std::uint8_t { kFloat, kDouble, kComplexFloat, kComplexDouble };

// What the upper triangle is. A real matrix is never kHermitian.
enum class Symmetry : std::uint8_t { kGeneral, kSymmetric, kHermitian };

template <class T>
inline constexpr bool kIsComplex = false;
template <class T>
inline constexpr bool kIsComplex<std::complex<T>> = true;

template <class T>
using Real = decltype(std::real(T{}));

// The scalar of T's kind, real or complex, with parts of type R.
template <class T, class R = double>
using Widened = std::conditional_t<kIsComplex<T>, std::complex<R>, R>;

template <class T>
constexpr T Conjugate(T value) {
  if constexpr (kIsComplex<T>) return std::conj(value);
  return value;
}

template <class T>
constexpr T ConjugateIf(bool conjugate, T value) {
  return conjugate ? Conjugate(value) : value;
}

// How large a scalar is, cheaply: within a factor of sqrt(2) of its modulus.
template <class T>
Real<T> Magnitude(T value) {
  if constexpr (kIsComplex<T>) {
    return std::max(std::abs(value.real()), std::abs(value.imag()));
  } else {
    return std::abs(value);
  }
}

// Calls `visitor(T{})` with the C++ type that `type` names.
template <class Visitor>
decltype(auto) VisitScalar(ScalarType type, Visitor&& visitor) {
  switch (type) {
    case ScalarType::kFloat:
      return visitor(float{});
    case ScalarType::kComplexFloat:
      return visitor(std::complex<float>{});
    case ScalarType::kComplexDouble:
      return visitor(std::complex<double>{});
    case ScalarType::kDouble:
      break;
  }
  return visitor(double{});
}

inline Offset ScalarBytes(ScalarType type) {
  return VisitScalar(type, [](auto zero) { return Offset{sizeof(zero)}; });
}

inline bool IsComplex(ScalarType type) {
  return VisitScalar(type, []<class T>(T) { return kIsComplex<T>; });
}

inline double Epsilon(ScalarType type) {
  return VisitScalar(type,
                     []<class T>(T) -> double { return std::numeric_limits<Real<T>>::epsilon(); });
}

template <class Integer>
constexpr Integer CeilDiv(Integer value, std::type_identity_t<Integer> step) {
  return (value + step - 1) / step;
}

template <class Integer>
constexpr Integer RoundUp(Integer value, std::type_identity_t<Integer> step) {
  return CeilDiv(value, step) * step;
}

}  // namespace factord::engine

// Expands `macro(T)` for each scalar type, to instantiate templates.
#define FACTORD_FOR_EACH_SCALAR(macro) \
  macro(float) macro(double) macro(std::complex<float>) macro(std::complex<double>)
