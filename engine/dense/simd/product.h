// The register-blocked product, and the two level-3 kernels that stand on it.
#pragma once

#include "engine/dense/simd/vector.h"

namespace factord::engine::simd {

// Memory to fetch into the level-2 cache while a product runs.
struct Lookahead {
  const char* a = nullptr;
  const char* b = nullptr;
};

template <class Isa, class T>
struct Product {
  using S = Simd<Isa, T>;
  using R = Real<T>;
  using Vector = typename S::Vector;

  // With three vectors of rows, this many columns fill the registers.
  static constexpr int kWidest = Isa::kRegisters / 4 / S::kParts;

  // One term of Multiply. Real and imaginary parts of B have sums of their own.
  template <int kVectors, int kSums>
  static FACTORD_INLINE void AddTerm(const T* a, const T* b, Vector (&sums)[kSums][kVectors]) {
    Vector column[kVectors];
    FACTORD_UNROLL
    for (Offset v = 0; v < kVectors; ++v) column[v] = S::Load(a + v * S::kLanes);
    FACTORD_UNROLL
    for (int j = 0; j < kSums; ++j) {
      const R factor = S::Parts(b)[j];
      FACTORD_UNROLL
      for (int v = 0; v < kVectors; ++v) sums[j][v] += column[v] * factor;
    }
  }

  // out = A B' for the first kVectors vectors of A's rows and the first kColumns rows of B.
  template <int kVectors, int kColumns, bool kLookahead = false>
  static FACTORD_INLINE void Multiply(const T* a, Offset a_stride, const T* b, Offset b_stride,
                                      Index depth, bool conjugate,
                                      Vector (&out)[kColumns][kVectors],
                                      Lookahead* ahead = nullptr) {
    Vector sums[kColumns * S::kParts][kVectors] = {};
    if constexpr (kLookahead) {
      const char* next_a = ahead->a;
      const char* next_b = ahead->b;
      for (; depth >= 8; depth -= 8, next_a += 64, next_b += 64) {
        __builtin_prefetch(next_a, 0, 2);
        __builtin_prefetch(next_b, 0, 2);
        FACTORD_UNROLL
        for (int k = 0; k < 8; ++k, a += kStripRows<T>, b += kStripRows<T>) {
          __builtin_prefetch(a + 4 * kStripRows<T>, 0, 3);
          AddTerm(a, b, sums);
        }
      }
      *ahead = {next_a, next_b};
    }
    for (; depth > 0; --depth, a += a_stride, b += b_stride) AddTerm(a, b, sums);

    [[maybe_unused]] const R sign = conjugate ? -1 : 1;
    FACTORD_UNROLL
    for (int j = 0; j < kColumns; ++j) {
      FACTORD_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        if constexpr (kIsComplex<T>) {
          out[j][v] = sums[2 * j][v] + S::TimesI(sums[2 * j + 1][v]) * sign;
        } else {
          out[j][v] = sums[j][v];
        }
      }
    }
  }
};

template <class Isa, class T>
struct Update : Product<Isa, T> {
  using P = Product<Isa, T>;
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  // A few columns of C, with the matching rows of B.
  struct Slice {
    MatrixView<T> c;
    MatrixView<const T> b;
    bool overwrite;
    bool conjugate;
    Lookahead ahead;
  };

  template <int kVectors, int kColumns, bool kLookahead>
  static FACTORD_NOINLINE void Block(T* c, const T* a, Offset a_stride, int last, Slice& slice) {
    const Offset stride = slice.c.stride;
    if constexpr (kLookahead) {
      FACTORD_UNROLL
      for (int j = 0; j < kColumns; ++j) {
        FACTORD_UNROLL
        for (Offset v = 0; v < kVectors; ++v) __builtin_prefetch(c + j * stride + v * S::kLanes, 1);
      }
    }
    Vector product[kColumns][kVectors];
    P::template Multiply<kVectors, kColumns, kLookahead>(a, a_stride, slice.b.data, slice.b.stride,
                                                         slice.b.columns, slice.conjugate, product,
                                                         &slice.ahead);
    const Index columns = slice.c.columns;
    const bool overwrite = slice.overwrite;
    FACTORD_UNROLL
    for (int j = 0; j < kColumns; ++j, c += stride) {
      if (j >= columns) break;
      FACTORD_UNROLL
      for (int v = 0; v < kVectors; ++v) {
        const Vector old = overwrite ? Vector{} : S::Load(c + Offset{v} * S::kLanes);
        S::template StoreOfRun<kVectors>(c, v, old - product[j][v], last);
      }
    }
  }

  template <int kVectors>
  static FACTORD_INLINE void Run(Index row, MatrixView<const T> a, int last, Slice& slice) {
    T* const c = slice.c.data + row;
    if (slice.c.columns <= P::kWidest / 2) {
      Block<kVectors, P::kWidest / 2, false>(c, a.data, a.stride, last, slice);
    } else if (kVectors == 3 && slice.ahead.a != nullptr && a.stride == kStripRows<T> &&
               slice.b.stride == kStripRows<T>) {
      Block<3, P::kWidest, true>(c, a.data, a.stride, last, slice);
    } else {
      Block<kVectors, P::kWidest, false>(c, a.data, a.stride, last, slice);
    }
  }

  static void Apply(MatrixView<T> c, Strips<const T> a, Strips<const T> b, const UpdateMode& mode) {
    Slice slice = {{},
                   {},
                   mode.overwrite,
                   mode.conjugate,
                   {static_cast<const char*>(mode.next_a), static_cast<const char*>(mode.next_b)}};
    for (Index column = 0; column < c.columns; column += P::kWidest) {
      slice.c = c.Block(0, column, c.rows, std::min(P::kWidest, c.columns - column));
      slice.b = b.From(column);
      const Index first = mode.lower ? column / S::kLanes * S::kLanes : 0;
      ForEachRun<Update, S::kLanes>(a, first, slice);
    }
  }
};

template <class Isa, class T>
struct SolveRows {
  using P = Product<Isa, T>;
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  // Left-looking: a product brings in all earlier columns, and the small triangle that is left is
  // solved in registers.
  template <int kVectors>
  static FACTORD_NOINLINE void Run(Index row, MatrixView<T> x, int last,
                                   const MatrixView<const T>& source, const Index* order,
                                   const Triangle<T>& triangle) {
    const MatrixView<const T> lower = triangle.lower;
    const T* const reciprocals = triangle.reciprocals;
    const bool conjugate = triangle.conjugate;
    for (Index first = 0; first < x.columns; first += P::kWidest) {
      Vector block[P::kWidest][kVectors];
      P::Multiply(x.data, x.stride, lower.data + first, lower.stride, first, conjugate, block);
      FACTORD_UNROLL
      for (int j = 0; j < P::kWidest; ++j) {
        const Index column = first + j;
        if (column >= x.columns) break;
        const T* const from = source.Column(order != nullptr ? order[column] : column) + row;
        FACTORD_UNROLL
        for (Offset v = 0; v < kVectors; ++v) {
          block[j][v] = S::Load(from + v * S::kLanes) - block[j][v];
        }
        FACTORD_UNROLL
        for (int k = 0; k < j; ++k) {
          const T factor = ConjugateIf(conjugate, lower(column, first + k));
          FACTORD_UNROLL
          for (int v = 0; v < kVectors; ++v) {
            block[j][v] = S::SubtractTimes(block[j][v], block[k][v], factor);
          }
        }
        FACTORD_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          if (reciprocals != nullptr) block[j][v] = S::Times(block[j][v], reciprocals[column]);
          S::template StoreOfRun<kVectors>(x.Column(column), v, block[j][v], last);
        }
      }
    }
  }

  static void Apply(Strips<T> x, MatrixView<const T> source, const Index* order,
                    const Triangle<T>& triangle) {
    ForEachRun<SolveRows, S::kLanes>(x, 0, source, order, triangle);
  }
};

}  // namespace factord::engine::simd
