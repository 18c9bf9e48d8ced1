// The solve's kernels for one right-hand side. They are bound by memory, so each reads the factor
// in the order in which it is stored.
#pragma once

#include "engine/dense/simd/product.h"

namespace factord::engine::simd {

// The hardware's own prefetch stops at each small page and does not fill the memory pipeline.
template <int kVectors, class Vector>
FACTORD_INLINE void StreamAhead(const void* position) {
  constexpr Offset kDistance = 3072;
  FACTORD_UNROLL
  for (Offset byte = 0; byte < kVectors * Offset{sizeof(Vector)}; byte += 64) {
    __builtin_prefetch(static_cast<const char*>(position) + kDistance + byte, 0, 2);
  }
}

template <class Isa, class T>
struct SubtractProduct {
  using S = Simd<Isa, T>;
  using P = Product<Isa, T>;
  using Vector = typename S::Vector;

  template <int kVectors>
  static FACTORD_INLINE void Run(Index row, MatrixView<const T> a, int last, T* y, const T* x) {
    Vector even[S::kParts][kVectors] = {};
    Vector odd[S::kParts][kVectors] = {};
    Index k = 0;
    for (; k + 1 < a.columns; k += 2) {
      StreamAhead<kVectors, Vector>(a.Column(k));
      StreamAhead<kVectors, Vector>(a.Column(k + 1));
      P::AddTerm(a.Column(k), x + k, even);
      P::AddTerm(a.Column(k + 1), x + k + 1, odd);
    }
    if (k < a.columns) {
      StreamAhead<kVectors, Vector>(a.Column(k));
      P::AddTerm(a.Column(k), x + k, even);
    }
    FACTORD_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      Vector sum = even[0][v] + odd[0][v];
      if constexpr (kIsComplex<T>) sum += S::TimesI(even[1][v] + odd[1][v]);
      const Vector old = S::template LoadOfRun<kVectors>(y + row, v, last);
      S::template StoreOfRun<kVectors>(y + row, v, old - sum, last);
    }
  }

  static void Apply(T* y, Strips<const T> a, const T* x) {
    ForEachRun<SubtractProduct, S::kLanes>(a, 0, y, x);
  }
};

template <class Isa, class T>
struct SubtractTransposedProduct {
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  // Lanewise sums for this many columns wait in the level-1 cache while the strips pass.
  static constexpr Index kColumnsAtOnce = 256;
  using Sums = Vector[kColumnsAtOnce][S::kParts];

  template <int kVectors>
  static FACTORD_INLINE void Run(Index row, MatrixView<const T> a, int last, Index first,
                                 Index count, const T* y, bool conjugate, Sums& sums) {
    Vector multipliers[kVectors][S::kParts];
    FACTORD_UNROLL
    for (int v = 0; v < kVectors; ++v) {
      S::DotMultipliers(S::template LoadOfRun<kVectors>(y + row, v, last), conjugate,
                        multipliers[v]);
    }
    for (Index k = 0; k < count; ++k) {
      const T* const column = a.Column(first + k);
      StreamAhead<kVectors, Vector>(column);
      FACTORD_UNROLL
      for (int part = 0; part < S::kParts; ++part) {
        Vector sum = row == 0 ? Vector{} : sums[k][part];
        FACTORD_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          sum += S::template LoadOfRun<kVectors>(column, v, last) * multipliers[v][part];
        }
        sums[k][part] = sum;
      }
    }
  }

  static void Apply(T* x, Strips<const T> a, const T* y, bool conjugate) {
    if (a.rows == 0) return;
    Sums sums;
    for (Index first = 0; first < a.columns; first += kColumnsAtOnce) {
      const Index count = std::min(kColumnsAtOnce, a.columns - first);
      ForEachRun<SubtractTransposedProduct, S::kLanes>(a, 0, first, count, y, conjugate, sums);
      for (Index k = 0; k < count; ++k) x[first + k] -= S::DotResult(sums[k]);
    }
  }
};

// Substitution by groups of four columns: a scalar triangle, and vectors below it.
template <class Isa, class T>
struct Substitute {
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  template <int kCount>
  static FACTORD_INLINE void ForwardGroup(T* x, const Trapezoid<const T>& l, Index first) {
    const T* columns[kCount];
    T solved[kCount];
    FACTORD_UNROLL
    for (int j = 0; j < kCount; ++j) {
      columns[j] = l.Column(first + j);
      T value = x[first + j];
      FACTORD_UNROLL
      for (int k = 0; k < j; ++k) value -= columns[k][first + j] * solved[k];
      x[first + j] = solved[j] = value * columns[j][first + j];
    }
    for (Index row = first + kCount; row < l.rows; row += S::kLanes) {
      const int count = std::min(S::kLanes, l.rows - row);
      Vector sum = {};
      FACTORD_UNROLL
      for (int j = 0; j < kCount; ++j) {
        StreamAhead<1, Vector>(columns[j] + row);
        sum = S::AddTimes(sum, S::Load(columns[j] + row), solved[j]);
      }
      S::StoreFirst(x + row, S::LoadFirst(x + row, count) - sum, count);
    }
  }

  template <int kCount>
  static FACTORD_INLINE void BackwardGroup(T* x, const Trapezoid<const T>& l, Index first,
                                           bool conjugate) {
    const T* columns[kCount];
    T values[kCount];
    FACTORD_UNROLL
    for (int j = 0; j < kCount; ++j) {
      columns[j] = l.Column(first + j);
      values[j] = x[first + j];
    }
    if (first + kCount < l.rows) {
      Vector sums[kCount][S::kParts] = {};
      for (Index row = first + kCount; row < l.rows; row += S::kLanes) {
        const int count = std::min(S::kLanes, l.rows - row);
        Vector multipliers[S::kParts];
        S::DotMultipliers(S::LoadFirst(x + row, count), conjugate, multipliers);
        FACTORD_UNROLL
        for (int j = 0; j < kCount; ++j) {
          __builtin_prefetch(columns[j] + row - 8 * Offset{l.rows - first}, 0, 2);
          const Vector column = S::LoadFirst(columns[j] + row, count);
          FACTORD_UNROLL
          for (int part = 0; part < S::kParts; ++part) sums[j][part] += column * multipliers[part];
        }
      }
      FACTORD_UNROLL
      for (int j = 0; j < kCount; ++j) values[j] -= S::DotResult(sums[j]);
    }
    FACTORD_UNROLL
    for (int j = kCount - 1; j >= 0; --j) {
      FACTORD_UNROLL
      for (int k = kCount - 1; k > j; --k) {
        values[j] -= ConjugateIf(conjugate, columns[j][first + k]) * values[k];
      }
      x[first + j] = values[j] *= ConjugateIf(conjugate, columns[j][first + j]);
    }
  }

  // The odd columns come first, so that the last group of a square has nothing below it.
  static void Forward(T* x, Trapezoid<const T> l) {
    const Index odd = l.columns % 4;
    if (odd == 1) ForwardGroup<1>(x, l, 0);
    if (odd == 2) ForwardGroup<2>(x, l, 0);
    if (odd == 3) ForwardGroup<3>(x, l, 0);
    for (Index first = odd; first < l.columns; first += 4) ForwardGroup<4>(x, l, first);
  }

  static void Backward(T* x, Trapezoid<const T> l, bool conjugate) {
    const Index odd = l.columns % 4;
    for (Index first = l.columns - 4; first >= 0; first -= 4) {
      BackwardGroup<4>(x, l, first, conjugate);
    }
    if (odd == 1) BackwardGroup<1>(x, l, 0, conjugate);
    if (odd == 2) BackwardGroup<2>(x, l, 0, conjugate);
    if (odd == 3) BackwardGroup<3>(x, l, 0, conjugate);
  }
};

}  // namespace factord::engine::simd
