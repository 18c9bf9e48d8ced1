#include "engine/dense/pivoting.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

namespace factord::engine {
namespace {

// A diagonal pivot with no more growth than this is taken without looking at others.
constexpr double kHarmlessGrowth = 4;
// (1 + sqrt(17)) / 8, which makes the bound on growth the same for both kinds of pivot.
constexpr double kBunchKaufmanAlpha = 0.6403882032022076;
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kAnyFinite = std::numeric_limits<double>::max();

// What trying a column came to. If nothing was eliminated, `growth` is the least that it offered.
struct Attempt {
  bool taken = false;
  double growth = kInfinity;
};

// What LDL' and LU share. Up to kPivotStep pivots are pending: a candidate column is brought up to
// date in workspace, so a rejected one leaves no trace, and the block is updated once for all.
template <class T>
class Elimination {
 protected:
  Elimination(const Kernels<T>& kernels, const PivotBlock<T>& block, const PivotRules& rules,
              bool symmetric)
      : kernels_(kernels),
        block_(block),
        rules_(rules),
        symmetric_(symmetric),
        rows_(block.lower.rows),
        width_(block.lower.columns),
        first_(block.scratch),
        second_(first_ + PaddedStride<T>(rows_)),
        multipliers_(second_ + PaddedStride<T>(rows_)) {
    std::iota(block.order, block.order + width_, 0);
  }

  // Goes round the columns until all are eliminated or a whole round has failed.
  template <class Try>
  PivotCounts Run(const Try& try_column) {
    Index failures = 0;
    Index best = kNone;
    double least_growth = kInfinity;
    for (Index column = 0; done_ < width_; ++column) {
      if (column >= width_ || column < done_) column = done_;
      const Attempt attempt = try_column(column, /*forced=*/false);
      if (!attempt.taken) {
        if (failures++ == 0 || attempt.growth < least_growth) {
          best = column;
          least_growth = attempt.growth;
        }
        if (failures < width_ - done_) continue;
        if (!rules_.must_finish) break;
        try_column(best, /*forced=*/true);
        // If even the best column is useless, so are the others.
        while (!(least_growth < kInfinity) && done_ < width_) {
          ApplyPendingIfFull();
          try_column(done_, /*forced=*/true);
        }
      }
      failures = 0;
      ApplyPendingIfFull();
    }
    ApplyPending();
    return {done_, perturbed_};
  }

  // Calls `step` until all columns are eliminated or it takes no pivot.
  template <class Step>
  PivotCounts RunInTurn(const Step& step) {
    while (done_ < width_ && step().taken) ApplyPendingIfFull();
    ApplyPending();
    return {done_, perturbed_};
  }

  // The next diagonal pivot of a choice that takes no others; it is left in first_. kNone if the
  // choice ends here.
  Index FetchDiagonalPivot() const {
    const Index column = rules_.choice == PivotChoice::kLargestDiagonal ? LargestDiagonal() : done_;
    Fetch(column, false, first_);
    const bool tested = rules_.choice == PivotChoice::kInOrderWhileStable;
    if (!tested) return column;
    const double growth = Growth(first_[column], LargestBut(first_, column, column));
    return growth <= rules_.growth_limit ? column : kNone;
  }

  // Sets out[i], for i from done_ on, to the current F(i, index), or to F(index, i) if `across`.
  void Fetch(Index index, bool across, T* out) const {
    const MatrixView<T> own = across ? block_.upper : block_.lower;
    const MatrixView<T> other = across ? block_.lower : block_.upper;
    const MatrixView<T> mirror = symmetric_ ? own : other;
    for (Index i = done_; i < index; ++i) out[i] = ConjugateIf(block_.conjugate, mirror(index, i));
    out[index] = block_.lower(index, index);
    std::copy(own.Column(index) + index + 1, own.Column(index) + rows_, out + index + 1);
    const Index pending = done_ - applied_;
    if (pending > 0) {
      for (Index k = 0; k < pending; ++k) {
        multipliers_[k] = ConjugateIf(block_.conjugate, other(index, applied_ + k));
      }
      kernels_.subtract_product(
          out + done_, AsStrips(own.Block(done_, applied_, rows_ - done_, pending)), multipliers_);
    }
    if (block_.conjugate) out[index] = std::real(out[index]);
  }

  // The largest entry of a fetched column, leaving out up to two rows.
  double LargestBut(T* column, Index row, Index other_row) const {
    const T kept = std::exchange(column[row], T{});
    const T other_kept = std::exchange(column[other_row], T{});
    const double largest = kernels_.largest(column + done_, rows_ - done_);
    column[other_row] = other_kept;
    column[row] = kept;
    return largest;
  }

  // The row of the block's own, other than `skip`, with the largest entry; kNone if all are zero.
  Index BestRow(const T* column, Index skip) const {
    Index best = kNone;
    Real<T> largest = 0;
    for (Index i = done_; i < width_; ++i) {
      if (i != skip && Magnitude(column[i]) > largest) {
        largest = Magnitude(column[i]);
        best = i;
      }
    }
    return best;
  }

  double Growth(T pivot, double largest) const {
    return Magnitude(pivot) > rules_.small ? largest / Magnitude(pivot) : kInfinity;
  }

  // The pivot to use in place of `pivot`: itself, a replacement, a perturbed one, or zero.
  T Settle(T pivot) {
    if (block_.watch != nullptr &&
        block_.watch->Replaces(done_, block_.row_order[done_], block_.order[done_], pivot)) {
      ++perturbed_;
      return pivot;
    }
    if (Magnitude(pivot) < rules_.perturbation) {
      ++perturbed_;
      const auto size = static_cast<Real<T>>(rules_.perturbation);
      return pivot == T{} ? T(size) : pivot / Magnitude(pivot) * size;
    }
    return Magnitude(pivot) > rules_.small ? pivot : T{};
  }

  // Sets L's column done_, below the diagonal, to `from` times `factor`.
  void StoreScaled(const T* from, T factor) const {
    T* const to = block_.lower.Column(done_);
    for (Index i = done_ + 1; i < rows_; ++i) to[i] = from[i] * factor;
  }

  static void SwapRows(MatrixView<T> view, Index a, Index b, Index begin, Index end) {
    for (Index j = begin; j < end; ++j) std::swap(view(a, j), view(b, j));
  }

  const Kernels<T>& kernels_;
  const PivotBlock<T>& block_;
  const PivotRules& rules_;
  const bool symmetric_;
  const Index rows_;
  const Index width_;
  T* const first_;
  T* const second_;
  T* const multipliers_;
  Index done_ = 0;
  Index applied_ = 0;
  Index perturbed_ = 0;

 private:
  Index LargestDiagonal() const {
    for (Index i = done_; i < width_; ++i) second_[i] = block_.lower(i, i);
    for (Index k = applied_; k < done_; ++k) {
      for (Index i = done_; i < width_; ++i) {
        second_[i] -= block_.lower(i, k) * ConjugateIf(block_.conjugate, block_.upper(i, k));
      }
    }
    return std::max(done_, BestRow(second_, kNone));
  }

  void ApplyPendingIfFull() {
    if (done_ - applied_ >= kPivotStep) ApplyPending();
  }

  void ApplyPending() {
    const Index pending = done_ - applied_;
    const Index left = width_ - done_;
    if (pending > 0 && left > 0) {
      const auto update = [&](MatrixView<T> own, MatrixView<T> other) {
        kernels_.update(own.Block(done_, done_, rows_ - done_, left),
                        AsStrips(own.Block(done_, applied_, rows_ - done_, pending)),
                        AsStrips(other.Block(done_, applied_, left, pending)),
                        {.conjugate = block_.conjugate, .lower = true});
      };
      update(block_.lower, block_.upper);
      if (!symmetric_) update(block_.upper, block_.lower);
    }
    applied_ = done_;
  }
};

// `upper` holds L D for the pending pivots.
template <class T>
class Ldl : Elimination<T> {
  using Base = Elimination<T>;
  using Base::block_, Base::rules_, Base::rows_, Base::width_, Base::first_, Base::second_,
      Base::done_, Base::applied_;

 public:
  Ldl(const Kernels<T>& kernels, const PivotBlock<T>& block, const PivotRules& rules)
      : Base(kernels, block, rules, /*symmetric=*/true) {}

  PivotCounts Factor() {
    if (rules_.choice != PivotChoice::kThreshold) return this->RunInTurn([this] { return Step(); });
    return this->Run([this](Index column, bool forced) { return Try(column, forced); });
  }

 private:
  struct Pair {
    T first, below, second;  // Of the inverse.
    double growth = kInfinity;
  };

  Attempt Step() {
    if (rules_.choice == PivotChoice::kBunchKaufman) return BunchKaufmanStep();
    const Index column = this->FetchDiagonalPivot();
    return column == kNone ? Attempt() : TakeOne(column, first_);
  }

  Attempt BunchKaufmanStep() {
    const Index column = done_;
    this->Fetch(column, false, first_);
    const Index partner = this->BestRow(first_, column);
    const double own = Magnitude(first_[column]);
    const double beside = partner == kNone ? 0 : Magnitude(first_[partner]);
    if (!(own < kBunchKaufmanAlpha * beside)) return TakeOne(column, first_);
    this->Fetch(partner, false, second_);
    const double largest = this->LargestBut(second_, partner, partner);
    if (own / beside * largest >= kBunchKaufmanAlpha * beside) return TakeOne(column, first_);
    if (Magnitude(second_[partner]) >= kBunchKaufmanAlpha * largest) {
      return TakeOne(partner, second_);
    }
    const Pair pair = Invert(column, partner, 0, 0);
    return pair.growth < kInfinity ? TakeTwo(column, partner, pair) : TakeOne(column, first_);
  }

  // Takes the best of: the column's diagonal, that of its strongest partner, and the two together.
  Attempt Try(Index column, bool forced) {
    const double limit = forced ? kAnyFinite : rules_.growth_limit;
    this->Fetch(column, false, first_);
    const double largest = this->LargestBut(first_, column, column);
    const double own = this->Growth(first_[column], largest);
    const bool zero = std::max<double>(largest, Magnitude(first_[column])) <= rules_.small;
    if (own <= std::min(limit, kHarmlessGrowth) || (zero && rules_.whole_columns)) {
      return TakeOne(column, first_);
    }
    double partners = kInfinity;
    Pair pair;
    const Index partner = this->BestRow(first_, column);
    if (partner != kNone) {
      this->Fetch(partner, false, second_);
      const double rest = this->LargestBut(second_, column, partner);
      partners = this->Growth(second_[partner], std::max<double>(rest, Magnitude(second_[column])));
      pair = Invert(column, partner, this->LargestBut(first_, column, partner), rest);
    }
    const double least = std::min({own, partners, pair.growth});
    if (!(least <= limit)) return forced ? TakeOne(column, first_) : Attempt{false, least};
    if (least == own) return TakeOne(column, first_);
    if (least == partners) return TakeOne(partner, second_);
    return TakeTwo(column, partner, pair);
  }

  // Inverts the block [a b'; b c] of the two fetched columns, which have the largest entries given
  // outside it. A block whose determinant suffers cancellation is refused: its inverse would hide a
  // tiny pivot. So is one that would have to be replaced.
  Pair Invert(Index column, Index partner, double largest_first, double largest_second) const {
    const T a = first_[column];
    const T b = first_[partner];
    const T c = second_[partner];
    const Real<T> size = Magnitude(b);
    if (!(size > std::max(rules_.small, rules_.perturbation))) return {};
    const T along = a / size * c;
    const T across = b / size * ConjugateIf(block_.conjugate, b);
    T determinant = along - across;
    if (block_.conjugate) determinant = std::real(determinant);
    if (!(2 * Magnitude(determinant) >= std::max(Magnitude(along), Magnitude(across)))) return {};
    const T scale = T(1) / determinant;
    Pair pair = {c / size * scale, -b / size * scale, a / size * scale};
    if (block_.watch != nullptr && block_.watch->replacement != 0 &&
        WatchedSize(column, partner, pair) < block_.watch->limit) {
      return {};
    }
    pair.growth =
        std::max(Magnitude(pair.first) * largest_first + Magnitude(pair.below) * largest_second,
                 Magnitude(pair.below) * largest_first + Magnitude(pair.second) * largest_second);
    return pair;
  }

  double WatchedSize(Index column, Index partner, const Pair& pair) const {
    return block_.watch->SizeOfPair(block_.order[column], block_.order[partner],
                                    std::abs(pair.first), std::abs(pair.below),
                                    std::abs(pair.second));
  }

  // Exchanges two rows and columns, a < b, where what comes to lie in column a is not needed.
  void Exchange(Index a, Index b) {
    if (a == b) return;
    const MatrixView<T> f = block_.lower;
    Base::SwapRows(f, a, b, 0, done_);
    Base::SwapRows(block_.upper, a, b, applied_, done_);
    f(b, b) = f(a, a);
    for (Index i = a + 1; i < b; ++i) f(b, i) = ConjugateIf(block_.conjugate, f(i, a));
    std::copy(f.Column(a) + b + 1, f.Column(a) + rows_, f.Column(b) + b + 1);
    std::swap(block_.order[a], block_.order[b]);
    std::swap(first_[a], first_[b]);
    std::swap(second_[a], second_[b]);
  }

  void KeepUnscaled(const T* column, Index k) {
    std::copy(column + done_, column + width_, block_.upper.Column(k) + done_);
  }

  Attempt TakeOne(Index index, T* column) {
    const Index k = done_;
    Exchange(k, index);
    const T pivot = this->Settle(column[k]);
    block_.diagonal[k] = pivot;
    block_.inverse[k] = pivot == T{} ? T{} : T(1) / pivot;
    block_.below[k] = block_.inverse_below[k] = T{};
    this->StoreScaled(column, block_.inverse[k]);
    KeepUnscaled(column, k);
    ++done_;
    return {true};
  }

  Attempt TakeTwo(Index column, Index partner, const Pair& pair) {
    const Index k = done_;
    if (block_.watch != nullptr) block_.watch->See(k, WatchedSize(column, partner, pair));
    Exchange(k, column);
    Exchange(k + 1, partner == k ? column : partner);
    block_.diagonal[k] = first_[k];
    block_.diagonal[k + 1] = second_[k + 1];
    block_.below[k] = first_[k + 1];
    block_.inverse[k] = pair.first;
    block_.inverse[k + 1] = pair.second;
    block_.inverse_below[k] = pair.below;
    block_.below[k + 1] = block_.inverse_below[k + 1] = T{};
    const T above = ConjugateIf(block_.conjugate, pair.below);
    T* const left = block_.lower.Column(k);
    T* const right = block_.lower.Column(k + 1);
    left[k + 1] = T{};
    for (Index i = k + 2; i < rows_; ++i) {
      left[i] = first_[i] * pair.first + second_[i] * pair.below;
      right[i] = first_[i] * above + second_[i] * pair.second;
    }
    KeepUnscaled(first_, k);
    KeepUnscaled(second_, k + 1);
    done_ += 2;
    return {true};
  }
};

template <class T>
class Lu : Elimination<T> {
  using Base = Elimination<T>;
  using Base::block_, Base::rules_, Base::rows_, Base::width_, Base::first_, Base::second_,
      Base::done_;

 public:
  Lu(const Kernels<T>& kernels, const PivotBlock<T>& block, const PivotRules& rules)
      : Base(kernels, block, rules, /*symmetric=*/false) {
    std::iota(block.row_order, block.row_order + width_, 0);
  }

  PivotCounts Factor() {
    if (rules_.choice != PivotChoice::kThreshold) return this->RunInTurn([this] { return Step(); });
    return this->Run([this](Index column, bool forced) { return Try(column, forced); });
  }

 private:
  Attempt Step() {
    if (rules_.choice == PivotChoice::kBunchKaufman) return RookStep();
    const Index column = this->FetchDiagonalPivot();
    if (column == kNone) return {};
    this->Fetch(column, true, second_);
    Take(column, column);
    return {true};
  }

  // Takes an entry that is the largest of both its row and its column.
  Attempt RookStep() {
    Index row = done_;
    Index column = done_;
    Real<T> size = 0;
    const auto improves = [&](const T* line, Index& index) {
      const Index best = this->BestRow(line, kNone);
      if (best == kNone || !(Magnitude(line[best]) > size)) return false;
      size = Magnitude(line[best]);
      return std::exchange(index, best) != best;
    };
    do {
      this->Fetch(column, false, first_);
      improves(first_, row);
      this->Fetch(row, true, second_);
    } while (improves(second_, column));
    Take(row, column);
    return {true};
  }

  Attempt Try(Index column, bool forced) {
    this->Fetch(column, false, first_);
    const double largest = this->kernels_.largest(first_ + done_, rows_ - done_);
    Index row = column;
    if (!(this->Growth(first_[row], largest) <= std::min(rules_.growth_limit, kHarmlessGrowth))) {
      if (const Index best = this->BestRow(first_, kNone); best != kNone) row = best;
    }
    const double growth = this->Growth(first_[row], largest);
    // A zero column may go only with a zero row: any other row can still give a pivot.
    const bool zero = largest <= rules_.small && rules_.whole_columns;
    if (!(growth <= rules_.growth_limit) && !zero && !forced) return {false, growth};
    this->Fetch(row, true, second_);
    if (zero && !forced && this->kernels_.largest(second_ + done_, rows_ - done_) > rules_.small) {
      return {};
    }
    Take(row, column);
    return {true};
  }

  T& At(Index i, Index j) const { return i >= j ? block_.lower(i, j) : block_.upper(j, i); }

  void Take(Index row, Index column) {
    const Index k = done_;
    const MatrixView<T> lower = block_.lower;
    const MatrixView<T> upper = block_.upper;
    if (column != k) {
      for (Index i = k; i < width_; ++i) At(i, column) = lower(i, k);
      std::copy(lower.Column(k) + width_, lower.Column(k) + rows_, lower.Column(column) + width_);
      Base::SwapRows(upper, k, column, 0, k);
      std::swap(block_.order[k], block_.order[column]);
      std::swap(second_[k], second_[column]);
    }
    if (row != k) {
      for (Index j = k + 1; j < width_; ++j) At(row, j) = upper(j, k);
      std::copy(upper.Column(k) + width_, upper.Column(k) + rows_, upper.Column(row) + width_);
      Base::SwapRows(lower, k, row, 0, k);
      std::swap(block_.row_order[k], block_.row_order[row]);
      std::swap(first_[k], first_[row]);
    }
    const T pivot = this->Settle(first_[k]);
    block_.inverse[k] = pivot == T{} ? T{} : T(1) / pivot;
    this->StoreScaled(first_, block_.inverse[k]);
    std::copy(second_ + k + 1, second_ + rows_, upper.Column(k) + k + 1);
    ++done_;
  }
};

}  // namespace

template <class T>
PivotCounts FactorLdl(const Kernels<T>& kernels, const PivotBlock<T>& block,
                      const PivotRules& rules) {
  return Ldl<T>(kernels, block, rules).Factor();
}

template <class T>
PivotCounts FactorLu(const Kernels<T>& kernels, const PivotBlock<T>& block,
                     const PivotRules& rules) {
  return Lu<T>(kernels, block, rules).Factor();
}

#define FACTORD_INSTANTIATE(T)                                                                \
  template PivotCounts FactorLdl(const Kernels<T>&, const PivotBlock<T>&, const PivotRules&); \
  template PivotCounts FactorLu(const Kernels<T>&, const PivotBlock<T>&, const PivotRules&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
