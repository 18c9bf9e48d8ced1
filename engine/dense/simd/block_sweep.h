// The solve's kernels for many right-hand sides. Vectors run across the right-hand sides and the
// factor's entries are broadcast, so rows are used where they lie, with no gather or scatter.
#pragma once

#include "engine/dense/simd/vector.h"

namespace factord::engine::simd {

// Target row j loses the sum over t of M(j, t) times source row t. M is a block of the factor, or
// with kTransposed its transpose.
template <class Isa, class T, bool kTransposed>
struct Combine {
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  static constexpr int kMostVectors = Isa::kRegisters / 8;
  static constexpr int kMostTargets = kIsComplex<T> ? 4 : 6;

  // Column k of the block starts at data + k stride - shrink k (k + 1) / 2.
  struct Work {
    const T* data;
    Offset stride;
    Offset shrink;
    IndexedRows<T> targets;
    IndexedRows<T> sources;
    bool conjugate;
    // The sources that count are [begin, end).
    Index begin;
    Index end;
    // Afterwards the targets are solved with the triangle on the block's diagonal.
    bool substitute;

    FACTORD_INLINE const T* Column(Index k) const {
      return data + k * stride - shrink * (Offset{k} * (k + 1) / 2);
    }
    FACTORD_INLINE T At(Index target, Index source) const {
      return kTransposed ? ConjugateIf(conjugate, Column(target)[source]) : Column(source)[target];
    }
  };

  template <int kTargets, int kVectors>
  static FACTORD_INLINE void SolveTriangle(const Work& work, Index first,
                                           Vector (&rows)[kTargets][kVectors]) {
    FACTORD_UNROLL
    for (int step = 0; step < kTargets; ++step) {
      const int j = kTransposed ? kTargets - 1 - step : step;
      FACTORD_UNROLL
      for (int earlier = 0; earlier < step; ++earlier) {
        const int k = kTransposed ? kTargets - 1 - earlier : earlier;
        const T factor = work.At(first + j, first + k);
        FACTORD_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          rows[j][v] = S::SubtractTimes(rows[j][v], rows[k][v], factor);
        }
      }
      const T reciprocal = work.At(first + j, first + j);
      FACTORD_UNROLL
      for (int v = 0; v < kVectors; ++v) rows[j][v] = S::Times(rows[j][v], reciprocal);
    }
  }

  template <int kTargets, int kVectors>
  static FACTORD_NOINLINE void Block(const Work& work, Index first, Offset offset) {
    Vector rows[kTargets][kVectors];
    const T* columns[kTargets];
    FACTORD_UNROLL
    for (int j = 0; j < kTargets; ++j) {
      columns[j] = work.Column(kTransposed ? first + j : work.begin);
      FACTORD_UNROLL
      for (Offset v = 0; v < kVectors; ++v) {
        rows[j][v] = S::Load(work.targets.Row(first + j) + offset + v * S::kLanes);
      }
    }
    const T* column = columns[0] + first;
    Offset step = work.stride - work.shrink * (work.begin + 1);
    for (Index t = work.begin; t < work.end; ++t, column += step, step -= work.shrink) {
      const T* const from = work.sources.Row(t) + offset;
      __builtin_prefetch((kTransposed ? columns[0] + Offset{t} * kTargets : column) +
                             (kTransposed ? 4096 / sizeof(T) : work.end * work.stride),
                         0, 2);
      Vector source[kVectors];
      FACTORD_UNROLL
      for (Offset v = 0; v < kVectors; ++v) source[v] = S::Load(from + v * S::kLanes);
      FACTORD_UNROLL
      for (int j = 0; j < kTargets; ++j) {
        const T factor = kTransposed ? ConjugateIf(work.conjugate, columns[j][t]) : column[j];
        FACTORD_UNROLL
        for (int v = 0; v < kVectors; ++v) {
          rows[j][v] = S::SubtractTimes(rows[j][v], source[v], factor);
        }
      }
    }
    if (work.substitute) SolveTriangle(work, first, rows);
    FACTORD_UNROLL
    for (int j = 0; j < kTargets; ++j) {
      T* const to = work.targets.Row(first + j) + offset;
      FACTORD_UNROLL
      for (Offset v = 0; v < kVectors; ++v) S::Store(to + v * S::kLanes, rows[j][v]);
    }
  }

  template <int kTargets>
  static FACTORD_INLINE void AcrossWidth(const Work& work, Index first) {
    constexpr Offset kWide = Offset{kMostVectors} * S::kLanes;
    constexpr int kLineVectors = std::min<int>(kMostVectors, 64 / sizeof(Vector));
    Offset offset = 0;
    for (; offset + kWide <= work.targets.width; offset += kWide) {
      Block<kTargets, kMostVectors>(work, first, offset);
    }
    for (; offset < work.targets.width; offset += Offset{kLineVectors} * S::kLanes) {
      Block<kTargets, kLineVectors>(work, first, offset);
    }
  }

  // How many of `left` targets to take at once.
  static FACTORD_INLINE Index Take(Index left) {
    return left >= kMostTargets ? kMostTargets : left >= 4 ? 4 : std::min(left, 2);
  }

  static void Targets(const Work& work, Index first, Index count) {
    if (count == 1) {
      AcrossWidth<1>(work, first);
    } else if (count == 2) {
      AcrossWidth<2>(work, first);
    } else if (count == 4) {
      AcrossWidth<4>(work, first);
    } else {
      AcrossWidth<kMostTargets>(work, first);
    }
  }

  static FACTORD_INLINE void AllTargets(const Work& work, Index first, Index end) {
    for (Index count = 0; first < end; first += count) {
      count = Take(end - first);
      Targets(work, first, count);
    }
  }
};

template <class Isa, class T>
struct BlockSweep {
  using Down = Combine<Isa, T, false>;
  using Up = Combine<Isa, T, true>;

  static void SubtractProduct(IndexedRows<T> y, Strips<const T> a, IndexedRows<T> x) {
    for (Index row = 0; row < a.rows;) {
      const MatrixView<const T> strip = a.From(row);
      Down::AllTargets({strip.data, strip.stride, 0, y.From(row), x, false, 0, a.columns, false}, 0,
                       strip.rows);
      row += strip.rows;
    }
  }

  static void SubtractTransposedProduct(IndexedRows<T> x, Strips<const T> a, IndexedRows<T> y,
                                        bool conjugate) {
    for (Index row = 0; row < a.rows;) {
      const MatrixView<const T> strip = a.From(row);
      Up::AllTargets({strip.data, strip.stride, 0, x, y.From(row), conjugate, 0, strip.rows, false},
                     0, a.columns);
      row += strip.rows;
    }
  }

  static void Forward(IndexedRows<T> x, Trapezoid<const T> l) {
    for (Index first = 0, count = 0; first < l.columns; first += count) {
      count = Down::Take(l.columns - first);
      Down::Targets({l.data, l.rows, 1, x, x, false, 0, first, true}, first, count);
    }
    Down::AllTargets({l.data, l.rows, 1, x, x, false, 0, l.columns, false}, l.columns, l.rows);
  }

  static void Backward(IndexedRows<T> x, Trapezoid<const T> l, bool conjugate) {
    for (Index end = l.columns, count = 0; end > 0; end -= count) {
      count = Up::Take(end);
      Up::Targets({l.data, l.rows, 1, x, x, conjugate, end, l.rows, true}, end - count, count);
    }
  }
};

template <class Isa, class T>
struct SolveEntries {
  using S = Simd<Isa, T>;

  static FACTORD_INLINE void Divide(T* x, Offset stride, Offset width, const EntryList<T>& list) {
    for (Index k = 0; k < list.size; ++k, x += stride) {
      const T factor = list.reciprocals[k];
      for (Offset c = 0; c < width; c += S::kLanes)
        S::Store(x + c, S::Times(S::Load(x + c), factor));
    }
  }

  static void Apply(T* x, Offset stride, Offset width, const EntryList<T>& list, bool transposed) {
    if (transposed) Divide(x, stride, width, list);
    const Index* const targets = transposed ? list.columns : list.rows;
    const Index* const sources = transposed ? list.rows : list.columns;
    const T* const values = list.values;
    const Offset step = transposed ? -1 : 1;
    for (Offset left = list.entries, e = transposed ? left - 1 : 0; left > 0; --left, e += step) {
      T* const to = x + targets[e] * stride;
      const T* const from = x + sources[e] * stride;
      const T factor = values[e];
      for (Offset c = 0; c < width; c += S::kLanes) {
        S::Store(to + c, S::SubtractTimes(S::Load(to + c), S::Load(from + c), factor));
      }
    }
    if (!transposed) Divide(x, stride, width, list);
  }
};

}  // namespace factord::engine::simd
