// Kernels that touch each entry once: scaling by D, packing, the largest entry, extend-add.
#pragma once

#include "engine/dense/simd/vector.h"

namespace factord::engine::simd {

template <class Isa, class T>
struct TimesBlockDiagonal {
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  template <int kVectors>
  static FACTORD_INLINE void Run(Index row, MatrixView<T> out, int last, const Strips<const T>& all,
                                 BlockDiagonal<T> d, bool conjugate) {
    const MatrixView<const T> in = all.From(row);
    for (Index k = 0; k < out.columns; ++k) {
      const T first = d.diagonal[k];
      const T below = d.below[k];
      if (below == T{}) {
        FACTORD_UNROLL
        for (Offset v = 0; v < kVectors; ++v) {
          const Vector x = S::Load(in.Column(k) + v * S::kLanes);
          S::template StoreOfRun<kVectors>(out.Column(k), v, S::Times(x, first), last);
        }
        continue;
      }
      const T above = ConjugateIf(conjugate, below);
      const T second = d.diagonal[k + 1];
      FACTORD_UNROLL
      for (Offset v = 0; v < kVectors; ++v) {
        const Vector x = S::Load(in.Column(k) + v * S::kLanes);
        const Vector y = S::Load(in.Column(k + 1) + v * S::kLanes);
        S::template StoreOfRun<kVectors>(out.Column(k), v,
                                         S::AddTimes(S::Times(x, first), y, below), last);
        S::template StoreOfRun<kVectors>(out.Column(k + 1), v,
                                         S::AddTimes(S::Times(x, above), y, second), last);
      }
      ++k;
    }
  }

  static void Apply(Strips<T> out, Strips<const T> in, BlockDiagonal<T> d, bool conjugate) {
    ForEachRun<TimesBlockDiagonal, S::kLanes>(out, 0, in, d, conjugate);
  }
};

template <class Isa, class T>
struct Pack {
  using S = Simd<Isa, T>;

  template <int kVectors>
  static FACTORD_INLINE void Run(Index row, MatrixView<T> out, int last, MatrixView<const T> in) {
    for (Index k = 0; k < out.columns; ++k) {
      FACTORD_UNROLL
      for (Offset v = 0; v < kVectors; ++v) {
        S::template StoreOfRun<kVectors>(out.Column(k), v,
                                         S::Load(in.Column(k) + row + v * S::kLanes), last);
      }
    }
  }

  static void Apply(Strips<T> out, MatrixView<const T> in) {
    ForEachRun<Pack, S::kLanes>(out, 0, in);
  }
};

template <class Isa, class T>
struct Largest {
  using S = Simd<Isa, T>;
  using Vector = typename S::Vector;

  static FACTORD_INLINE Vector Raise(Vector most, Vector value) {
    const Vector negated = -value;
    const Vector size = value > negated ? value : negated;
    return size > most ? size : most;
  }

  static Real<T> Apply(const T* values, Offset count) {
    Vector even = {};
    Vector odd = {};
    for (; count >= 2 * S::kLanes; count -= 2 * S::kLanes, values += 2 * S::kLanes) {
      even = Raise(even, S::Load(values));
      odd = Raise(odd, S::Load(values + S::kLanes));
    }
    if (count >= S::kLanes) {
      odd = Raise(odd, S::Load(values));
      values += S::kLanes;
      count -= S::kLanes;
    }
    even = Raise(even, S::LoadFirst(values, static_cast<int>(count)));
    return Reduce<Isa, true>(odd > even ? odd : even);
  }
};

template <class Isa, class T>
struct ExtendAdd {
  using S = Simd<Isa, T>;

  // The source rows from `source` on that fall into one vector of a target column.
  struct Segment {
    Index source;
    Index target;
    unsigned lanes;
  };
  static constexpr Index kRowsAtOnce = 512;

  static FACTORD_INLINE void ByEntries(MatrixView<T> target, MatrixView<const T> source,
                                       const Placement& place) {
    for (Index j = 0; j < source.columns; ++j) {
      T* const to = target.Column(place.columns[j] - place.first_column) - place.first_row;
      const T* const from = source.Column(j);
      for (Index i = std::max(0, j + place.diagonal); i < source.rows; ++i) {
        to[place.rows[i]] += from[i];
      }
    }
  }

  // Target rows ascend, so consecutive source values spread into a target vector by one expand.
  static FACTORD_INLINE void ByVectors(MatrixView<T> target, MatrixView<const T> source,
                                       const Placement& place, Index begin, Index end) {
    Segment segments[kRowsAtOnce + 1];
    Index segment_of[kRowsAtOnce];
    Index count = 0;
    Segment open = {0, -1, 0};
    for (Index i = begin; i < end; ++i) {
      const auto row = static_cast<unsigned>(place.rows[i] - place.first_row);
      const auto base = static_cast<Index>(row - row % S::kLanes);
      const bool fresh = base != open.target;
      const unsigned lanes = (kIsComplex<T> ? 3U : 1U) << (row % S::kLanes * S::kParts);
      count += fresh ? 1 : 0;
      open = {fresh ? i : open.source, base, (fresh ? 0U : open.lanes) | lanes};
      segments[count] = open;
      segment_of[i - begin] = count;
    }
    const Index columns = std::min(source.columns, end - place.diagonal);
    for (Index j = 0; j < columns; ++j) {
      T* const to = target.Column(place.columns[j] - place.first_column);
      const T* const from = source.Column(j);
      for (Index s = segment_of[std::max(0, j + place.diagonal - begin)]; s <= count; ++s) {
        const Segment segment = segments[s];
        Isa::AddExpanded(reinterpret_cast<Real<T>*>(to + segment.target),
                         S::Load(from + segment.source), segment.lanes);
      }
    }
  }

  static void Apply(MatrixView<T> target, MatrixView<const T> source, const Placement& placement) {
    const Placement place = placement;
    if constexpr (Isa::kCanExpand) {
      if (source.columns > 2) {
        for (Index begin = 0; begin < source.rows; begin += kRowsAtOnce) {
          ByVectors(target, source, place, begin, std::min(source.rows, begin + kRowsAtOnce));
        }
        return;
      }
    }
    ByEntries(target, source, place);
  }
};

}  // namespace factord::engine::simd
