// Vectors of real or interleaved complex scalars, on the compiler's vector extension.
#pragma once

#include "engine/dense/simd/prelude.h"

namespace factord::engine::simd {

template <class Isa, bool kLargest, class Value>
FACTORD_INLINE Value Join(Value a, Value b) {
  if constexpr (kLargest) {
    return a > b ? a : b;
  } else {
    return a + b;
  }
}

// The sum of a vector's lanes, or with kLargest the largest of them, by halving. `Isa` keeps the
// instances of different targets apart.
template <class Isa, bool kLargest, class Vector>
FACTORD_INLINE auto Reduce(Vector v) {
  constexpr size_t kCount = sizeof(v) / sizeof(v[0]);
  if constexpr (kCount == 16) {
    return Reduce<Isa, kLargest>(
        Join<Isa, kLargest>(__builtin_shufflevector(v, v, 0, 1, 2, 3, 4, 5, 6, 7),
                            __builtin_shufflevector(v, v, 8, 9, 10, 11, 12, 13, 14, 15)));
  } else if constexpr (kCount == 8) {
    return Reduce<Isa, kLargest>(Join<Isa, kLargest>(__builtin_shufflevector(v, v, 0, 1, 2, 3),
                                                     __builtin_shufflevector(v, v, 4, 5, 6, 7)));
  } else if constexpr (kCount == 4) {
    return Reduce<Isa, kLargest>(Join<Isa, kLargest>(__builtin_shufflevector(v, v, 0, 1),
                                                     __builtin_shufflevector(v, v, 2, 3)));
  } else {
    return Join<Isa, kLargest>(v[0], v[1]);
  }
}

// An instruction set gives kRegisters and kCanExpand, and for float and double LoadFirst,
// StoreFirst and SwapPairs.
template <class Isa, class T>
struct Simd {
  using R = Real<T>;
  using Vector = decltype(Isa::LoadFirst(static_cast<const R*>(nullptr), 0));

  static constexpr int kParts = kIsComplex<T> ? 2 : 1;
  static constexpr int kLanes = sizeof(Vector) / sizeof(T);

  static FACTORD_INLINE const R* Parts(const T* from) { return reinterpret_cast<const R*>(from); }

  static FACTORD_INLINE Vector Load(const T* from) {
    Vector value;
    std::memcpy(&value, Parts(from), sizeof(value));
    return value;
  }
  static FACTORD_INLINE void Store(T* to, Vector value) {
    std::memcpy(reinterpret_cast<R*>(to), &value, sizeof(value));
  }

  // The first `count` lanes, from 0 to kLanes, touching no other memory. The rest load as zero.
  static FACTORD_INLINE Vector LoadFirst(const T* from, int count) {
    return Isa::LoadFirst(Parts(from), count * kParts);
  }
  static FACTORD_INLINE void StoreFirst(T* to, Vector value, int count) {
    Isa::StoreFirst(reinterpret_cast<R*>(to), value, count * kParts);
  }

  // Vector `v` of a run of kVectors, the last of which has `last` lanes.
  template <int kVectors>
  static FACTORD_INLINE Vector LoadOfRun(const T* run, Offset v, int last) {
    return v + 1 < kVectors ? Load(run + v * kLanes) : LoadFirst(run + v * kLanes, last);
  }
  template <int kVectors>
  static FACTORD_INLINE void StoreOfRun(T* run, Offset v, Vector value, int last) {
    if (v + 1 < kVectors) {
      Store(run + v * kLanes, value);
    } else {
      StoreFirst(run + v * kLanes, value, last);
    }
  }

  // 1, -1, 1, -1, ...
  static FACTORD_INLINE Vector Alternating() {
    Vector signs = {};
    FACTORD_UNROLL
    for (int lane = 0; lane < kLanes * kParts; ++lane) signs[lane] = lane % 2 == 0 ? 1 : -1;
    return signs;
  }
  static FACTORD_INLINE Vector TimesI(Vector value) {
    return Isa::SwapPairs(value) * -Alternating();
  }

  static FACTORD_INLINE Vector Times(Vector value, T factor) {
    if constexpr (kIsComplex<T>) {
      return value * factor.real() + TimesI(value) * factor.imag();
    } else {
      return value * factor;
    }
  }
  // sum + value * factor
  static FACTORD_INLINE Vector AddTimes(Vector sum, Vector value, T factor) {
    if constexpr (kIsComplex<T>) {
      return (sum + value * factor.real()) + TimesI(value) * factor.imag();
    } else {
      return sum + value * factor;
    }
  }
  // sum - value * factor
  static FACTORD_INLINE Vector SubtractTimes(Vector sum, Vector value, T factor) {
    if constexpr (kIsComplex<T>) {
      return (sum - value * factor.real()) - TimesI(value) * factor.imag();
    } else {
      return sum - value * factor;
    }
  }

  // The multipliers whose lanewise products with a vector `a` sum to the parts of a' y.
  static FACTORD_INLINE void DotMultipliers(Vector y, bool conjugate, Vector (&out)[kParts]) {
    if constexpr (kIsComplex<T>) {
      out[0] = conjugate ? y : y * Alternating();
      out[1] = conjugate ? Isa::SwapPairs(y) * Alternating() : Isa::SwapPairs(y);
    } else {
      out[0] = y;
    }
  }
  static FACTORD_INLINE T DotResult(const Vector (&sums)[kParts]) {
    if constexpr (kIsComplex<T>) {
      return {Reduce<Isa, false>(sums[0]), Reduce<Isa, false>(sums[1])};
    } else {
      return Reduce<Isa, false>(sums[0]);
    }
  }
};

// Cuts rows [first, block.rows) into runs of at most three vectors that stay within a strip, and
// calls `Step::Run<vectors>(row, rest_of_strip, lanes_in_last_vector, arguments...)` on each.
template <class Step, int kLanes, class T, class... Arguments>
FACTORD_INLINE void ForEachRun(const Strips<T>& block, Index first, Arguments&&... arguments) {
  for (Index row = first; row < block.rows;) {
    const MatrixView<T> strip = block.From(row);
    const Index count = std::min(strip.rows, 3 * kLanes);
    if (count > 2 * kLanes) {
      Step::template Run<3>(row, strip, count - 2 * kLanes, arguments...);
    } else if (count > kLanes) {
      Step::template Run<2>(row, strip, count - kLanes, arguments...);
    } else {
      Step::template Run<1>(row, strip, count, arguments...);
    }
    row += count;
  }
}

}  // namespace factord::engine::simd
