// Factors the head of a block column in one thread block. It takes the columns in turn and gives up
// at the first that has no acceptable pivot; the host's wider search then decides.
#pragma once

#include <cmath>
#include <limits>

#include "engine/cuda/team.h"

namespace factord::engine::gpu {

template <class T, class Team>
class HeadFactorizer {
 public:
  FACTORD_ON_DEVICE HeadFactorizer(const HeadItem& item, Team& team)
      : item_(item),
        team_(team),
        width_(item.source[0].columns),
        layout_{width_, item.method == HeadMethod::kLu ? 2 : 1, sizeof(T)},
        a_(ViewOf<T>(team, layout_.Triangle(item.result, 0))),
        order_(Array<Index>(team, item.result + HeadLayout::kOrder, 2 * Offset{width_})),
        vectors_(Array<T>(team, item.result + layout_.vector(HeadLayout::kDiagonal),
                          HeadLayout::kEnd * Offset{width_})) {}

  FACTORD_ON_DEVICE void Run() {
    Index* const verdicts = Array<Index>(team_, item_.result + HeadLayout::kFailed, 2);
    const bool given = item_.method == HeadMethod::kCheckCholesky;
    if (!given) Load();
    Index done = 0;
    for (Index taken = !given || verdicts[1] == 0; taken > 0 && done < width_; done += taken) {
      taken = item_.method == HeadMethod::kLdl  ? LdlStep(done)
              : item_.method == HeadMethod::kLu ? LuStep(done)
                                                : CholeskyStep(done, given);
    }
    if (item_.method == HeadMethod::kLu) {
      const View<T> upper = ViewOf<T>(team_, layout_.Triangle(item_.result, 1));
      Spread(team_, width_, width_, [&](Index i, Index j) { upper(i, j) = a_(j, i); });
    }
    team_.Each(1, [&](Offset) { verdicts[0] = done < width_ ? 1 : 0; });
  }

 private:
  using R = decltype(RealPart(T{}));
  static constexpr Index kLanes = 32;
  static constexpr double kInfinity = std::numeric_limits<double>::infinity();
  // A diagonal pivot with no more growth than this is taken without looking at others.
  static constexpr double kHarmless = 4;

  struct Largest {
    double size = 0;
    Index at = kNone;
  };
  // The inverse of a 1x1 or 2x2 pivot.
  struct Inverse {
    T first = {};
    T below = {};
    T second = {};
    double growth = kInfinity;
  };

  FACTORD_ON_DEVICE T& Element(HeadLayout::Vector vector, Index k) const {
    return vectors_[vector * width_ + k];
  }
  FACTORD_ON_DEVICE T Diagonal(Index k) const {
    return item_.conjugate ? T{RealPart(a_(k, k))} : a_(k, k);
  }
  // Of the symmetric matrix whose lower triangle is held.
  FACTORD_ON_DEVICE T Get(Index i, Index j) const {
    return i >= j ? a_(i, j) : Mirror(item_.conjugate, a_(j, i));
  }
  FACTORD_ON_DEVICE void Set(Index i, Index j, T value) const {
    (i >= j ? a_(i, j) : a_(j, i)) = Mirror(item_.conjugate && i < j, value);
  }
  template <class Value>
  static FACTORD_ON_DEVICE void Swap(Value& a, Value& b) {
    const Value kept = a;
    a = b;
    b = kept;
  }
  static FACTORD_ON_DEVICE double Larger(double a, double b) { return a < b ? b : a; }

  FACTORD_ON_DEVICE void Load() const {
    const View<T> lower = ViewOf<T>(team_, item_.source[0]);
    const View<T> upper = ViewOf<T>(team_, item_.source[1]);
    Spread(team_, width_, width_, [&](Index i, Index j) {
      a_(i, j) = i >= j ? lower(i, j) : item_.method == HeadMethod::kLu ? upper(j, i) : T{};
      if (j > 0) return;
      order_[i] = order_[width_ + i] = i;
      for (Index vector = 0; vector < HeadLayout::kEnd; ++vector)
        vectors_[vector * width_ + i] = {};
    });
  }

  // In a column, from row `begin` on and leaving out one row.
  FACTORD_ON_DEVICE Largest FindLargest(Index column, Index begin, Index skip) const {
    auto* const lanes = static_cast<Largest*>(team_.shared());
    team_.Each(kLanes, [&](Offset lane) {
      Largest best;
      for (auto i = static_cast<Index>(begin + lane); i < width_; i += kLanes) {
        const double size = Size(Get(i, column));
        if (i != skip && size > best.size) best = {size, i};
      }
      lanes[lane] = best;
    });
    Largest best;
    for (Index lane = 0; lane < kLanes; ++lane) {
      if (lanes[lane].size > best.size) best = lanes[lane];
    }
    return best;
  }

  FACTORD_ON_DEVICE double Growth(T pivot, double largest) const {
    return Size(pivot) > item_.small ? largest / Size(pivot) : kInfinity;
  }
  FACTORD_ON_DEVICE bool Harmless(double growth) const {
    return growth <= kHarmless && growth <= item_.limit;
  }

  // Each step returns the pivots that it took.
  FACTORD_ON_DEVICE Index CholeskyStep(Index k, bool given) const {
    const R entry = RealPart(a_(k, k));
    if (!((given ? entry * entry : entry) > static_cast<R>(item_.small))) return 0;
    const R root = given ? entry : std::sqrt(entry);
    team_.Each(given ? 1 : width_ - k, [&](Offset below) {
      T& value = a_(static_cast<Index>(k + below), k);
      value = below == 0 ? T{root} : value / root;
      if (below > 0) return;
      Element(HeadLayout::kInverse, k) = T{1 / root};
      order_[k] = k;
    });
    const Index next = k + 1;
    Spread(team_, width_ - next, given ? 0 : width_ - next, [&](Index i, Index j) {
      if (i < j) return;
      T& value = a_(next + i, next + j);
      value = value - a_(next + i, k) * Mirror(true, a_(next + j, k));
    });
    return 1;
  }

  FACTORD_ON_DEVICE Index LuStep(Index k) const {
    const Largest largest = FindLargest(k, k, kNone);
    const Index row = Harmless(Growth(a_(k, k), largest.size)) ? k : largest.at;
    if (row == kNone || !(Growth(a_(row, k), largest.size) <= item_.limit)) return 0;
    const T inverse = Reciprocal(a_(row, k));
    Spread(team_, width_, 1, [&](Index j, Index) {
      Swap(a_(k, j), a_(row, j));
      if (j > 0) return;
      Swap(order_[width_ + k], order_[width_ + row]);
      Element(HeadLayout::kInverse, k) = inverse;
    });
    const Index next = k + 1;
    Spread(team_, width_ - next, 1,
           [&](Index i, Index) { a_(next + i, k) = a_(next + i, k) * inverse; });
    Spread(team_, width_ - next, width_ - next, [&](Index i, Index j) {
      T& value = a_(next + i, next + j);
      value = value - a_(next + i, k) * a_(k, next + j);
    });
    return 1;
  }

  // The best of the column's diagonal, that of its strongest partner, and the two together.
  FACTORD_ON_DEVICE Index LdlStep(Index k) const {
    const Largest beside = FindLargest(k, k + 1, kNone);
    const Index partner = beside.at;
    double least = Growth(Diagonal(k), beside.size);
    Index count = 1;
    Index moved = k;
    Inverse inverse;
    if (!Harmless(least) && partner != kNone) {
      const double first_rest = FindLargest(k, k + 1, partner).size;
      const double second_rest = FindLargest(partner, k + 1, partner).size;
      const double alone = Growth(Diagonal(partner), Larger(second_rest, beside.size));
      if (alone < least) {
        least = alone;
        moved = partner;
      }
      inverse = InvertPair(k, partner, first_rest, second_rest);
      if (inverse.growth < least) {
        least = inverse.growth;
        moved = partner;
        count = 2;
      }
    }
    if (!(least <= item_.limit)) return 0;
    if (count == 1) inverse = {Reciprocal(Diagonal(moved))};
    Exchange(k + count - 1, moved);
    Eliminate(k, count, inverse);
    return count;
  }

  // Refuses a block whose determinant suffers cancellation.
  FACTORD_ON_DEVICE Inverse InvertPair(Index k, Index partner, double first_rest,
                                       double second_rest) const {
    const R size = Size(a_(partner, k));
    const T a = Diagonal(k) / size;
    const T b = a_(partner, k) / size;
    const T c = Diagonal(partner) / size;
    const T along = a * c;
    const T across = b * Mirror(item_.conjugate, b);
    const T determinant = item_.conjugate ? T{RealPart(along - across)} : along - across;
    if (!(size > item_.small) || !(2 * Size(determinant) >= Larger(Size(along), Size(across)))) {
      return {};
    }
    const T scale = Reciprocal(determinant) / size;
    Inverse inverse = {c * scale, T{} - b * scale, a * scale};
    inverse.growth = Larger(Size(inverse.first) * first_rest + Size(inverse.below) * second_rest,
                            Size(inverse.below) * first_rest + Size(inverse.second) * second_rest);
    return inverse;
  }

  // Of two rows and columns, a <= b.
  FACTORD_ON_DEVICE void Exchange(Index a, Index b) const {
    Spread(team_, width_, a == b ? 0 : 1, [&](Index i, Index) {
      if (i == a) {
        Swap(a_(a, a), a_(b, b));
        Swap(order_[a], order_[b]);
      } else if (i == b) {
        a_(b, a) = Mirror(item_.conjugate, a_(b, a));
      } else {
        const T kept = Get(i, a);
        Set(i, a, Get(i, b));
        Set(i, b, kept);
      }
    });
  }

  FACTORD_ON_DEVICE void Eliminate(Index k, Index count, const Inverse& inverse) const {
    const Index next = k + count;
    const Index last = next - 1;
    const bool conjugate = item_.conjugate;
    team_.Each(1, [&](Offset) {
      Element(HeadLayout::kDiagonal, k) = Diagonal(k);
      Element(HeadLayout::kInverse, k) = inverse.first;
      if (count == 1) return;
      Element(HeadLayout::kDiagonal, last) = Diagonal(last);
      Element(HeadLayout::kInverse, last) = inverse.second;
      Element(HeadLayout::kBelow, k) = a_(last, k);
      Element(HeadLayout::kInverseBelow, k) = inverse.below;
      a_(last, k) = {};
    });
    // The columns as they were, which is L D.
    T* const first = &Element(HeadLayout::kFirstScratch, 0);
    T* const second = &Element(HeadLayout::kSecondScratch, 0);
    Spread(team_, width_ - next, 1, [&](Index i, Index) {
      first[i] = a_(next + i, k);
      second[i] = count == 2 ? a_(next + i, last) : T{};
      a_(next + i, last) = first[i] * Mirror(conjugate, inverse.below) + second[i] * inverse.second;
      a_(next + i, k) = first[i] * inverse.first + second[i] * inverse.below;
    });
    Spread(team_, width_ - next, width_ - next, [&](Index i, Index j) {
      if (i < j) return;
      T& value = a_(next + i, next + j);
      value = value - a_(next + i, k) * Mirror(conjugate, first[j]);
      if (count == 2) value = value - a_(next + i, last) * Mirror(conjugate, second[j]);
    });
  }

  const HeadItem& item_;
  Team& team_;
  const Index width_;
  const HeadLayout layout_;
  // The lower triangle, or for LU the whole square.
  const View<T> a_;
  // The columns' order, then the rows'.
  Index* const order_;
  T* const vectors_;
};

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const HeadItem& item, Team& team) {
  HeadFactorizer<T, Team>(item, team).Run();
}

}  // namespace factord::engine::gpu
