#include "engine/numeric/eliminator.h"

#include <algorithm>
#include <atomic>

#include "engine/dense/cholesky.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {
namespace {

// With no more rows than this below the head, testing each pivot costs no more than solving tiles.
constexpr Index kFewRows = 8;
constexpr Offset kKeptWorkspaceBytes = Offset{4} << 20;

template <class T>
void CopyLower(MatrixView<T> to, MatrixView<T> from) {
  for (Index j = 0; j < from.columns; ++j) {
    std::copy(from.Column(j) + j, from.Column(j) + from.rows, to.Column(j) + j);
  }
}

}  // namespace

template <class T>
absl::Status Eliminator<T>::Prepare(Index rows, Index width) {
  FACTORD_RETURN_IF_ERROR(workspace_.Ensure(memory_, EliminatorBytes<T>(sides_, rows, width)));
  block_.lower = BlockAt<T>(workspace_.data(), 1, rows, width)[0];
  block_.upper = BlockAt<T>(workspace_.data() + BlockBytes<T>(1, rows, width), 1,
                            sides_ == 2 ? rows : width, width)[0];
  block_.conjugate = rules_.conjugate;
  block_.scratch = block_.upper.Column(width);
  block_.diagonal = block_.scratch + PivotScratch<T>(rows);
  block_.below = block_.diagonal + width;
  block_.inverse = block_.below + width;
  block_.inverse_below = block_.inverse + width;
  block_.order = reinterpret_cast<Index*>(block_.inverse_below + width);
  block_.row_order = block_.order + width;
  columns_ = block_.row_order + width;
  rows_ = columns_ + width;
  if (sides_ == 1) block_.row_order = block_.order;
  return absl::OkStatus();
}

template <class T>
void Eliminator<T>::Trim() {
  if (workspace_.size() > kKeptWorkspaceBytes) workspace_.Release();
}

template <class T>
void Eliminator<T>::CopyHead(const Block<T>& head) {
  CopyLower(block_.lower, head[0]);
  if (sides_ == 2) CopyLower(block_.upper, head[1]);
}

// The carried columns come after the block column's own, so their entries in its head rows are
// mirrored.
template <class T>
void Eliminator<T>::CopyCarry(const Carry<T>& carry, Index own_width) {
  const Index count = carry.size();
  for (int side = 0; side < sides_; ++side) {
    const MatrixView<T> to = side == 0 ? block_.lower : block_.upper;
    const MatrixView<T> same = carry.block[side];
    const MatrixView<T> other = carry.block[1 - side];
    for (Index k = 0; k < count; ++k) {
      for (Index j = 0; j < own_width; ++j) {
        to(own_width + k, j) = ConjugateIf(rules_.conjugate, other(count + j, k));
      }
      T* const column = to.Column(own_width + k) + own_width;
      std::copy(same.Column(k) + k, same.Column(k) + count, column + k);
      std::copy(same.Column(k) + count + own_width, same.Column(k) + same.rows, column + count);
    }
  }
}

template <class T>
void Eliminator<T>::StartWatch(Index first_position, Index own_width, const Carry<T>& carry) {
  if (rules_.watch == nullptr) return;
  const WatchRules& rules = *rules_.watch;
  watch_ = {.limit = rules.limit,
            .replacement = rules.replacement,
            .definite = rules_.method == Method::kCholesky};
  for (Index k = 0; k < own_width + carry.size(); ++k) {
    const Index position = k < own_width ? first_position + k : carry.positions[k - own_width];
    watch_.row_scales.push_back(rules.row_scales[position]);
    watch_.column_scales.push_back(rules.column_scales[position]);
  }
  block_.watch = &watch_;
}

template <class T>
void Eliminator<T>::FactorBlock(bool whole_columns) {
  PivotRules rules = rules_.pivots;
  if (whole_columns) rules.choice = PivotChoice::kThreshold;
  rules.whole_columns = whole_columns;
  rules.must_finish |= whole_columns && block_.lower.rows == block_.lower.columns;
  const PivotCounts counts =
      sides_ == 2 ? FactorLu(kernels_, block_, rules) : FactorLdl(kernels_, block_, rules);
  shape_ = {counts.pivots, block_.lower.columns - counts.pivots};
  perturbed_ = counts.perturbed;
}

template <class T>
void Eliminator<T>::NameHead(Index first_position, Index own_width, const Carry<T>& carry) {
  const auto position = [&](Index k) {
    return k < own_width ? first_position + k : carry.positions[k - own_width];
  };
  shape_.permuted = carry.size() > 0;
  for (Index k = 0; k < shape_.head(); ++k) {
    columns_[k] = position(block_.order[k]);
    rows_[k] = position(block_.row_order[k]);
    shape_.permuted |= block_.order[k] != k || block_.row_order[k] != k;
  }
}

template <class T>
absl::Status Eliminator<T>::Cholesky(PanelSite<T>& site) {
  const MatrixView<T> head = site.head[0];
  FACTORD_RETURN_IF_ERROR(workspace_.Ensure(memory_, 2 * Offset{sizeof(T)} * head.columns));
  block_.lower = head;
  block_.inverse = reinterpret_cast<T*>(workspace_.data());
  const auto small = static_cast<Real<T>>(rules_.pivots.small);
  StartWatch(site.first_position, head.columns, {});
  const Index done = block_.watch == nullptr
                         ? FactorCholesky(kernels_, head, small, block_.inverse)
                         : FactorCholesky(kernels_, head, small, block_.inverse, watch_);
  perturbed_ = watch_.replacement != 0 ? watch_.count : 0;
  if (done < head.columns) {
    breakdown_ = {.column = site.first_position + done, .size = std::real(head(done, done))};
    return absl::FailedPreconditionError("not positive definite");
  }
  shape_ = {done, 0};
  const Triangle<T> triangle = {head, block_.inverse, true};
  return site.WriteTiles(shape_, true,
                         [&](Index, const Block<T>& source, const Sides<Strips<T>>& out) {
                           kernels_.solve_rows(out[0], source[0], nullptr, triangle);
                         });
}

template <class T>
bool Eliminator<T>::HeadGoesFirst(Index rest) const {
  if (rules_.pivots.choice != PivotChoice::kThreshold) return true;
  return !rules_.test_each_pivot && rest > kFewRows;
}

template <class T>
absl::StatusOr<bool> Eliminator<T>::TryHeadFirst(PanelSite<T>& site) {
  const Index width = site.head[0].columns;
  FACTORD_RETURN_IF_ERROR(Prepare(width, width));
  CopyHead(site.head);
  StartWatch(site.first_position, width, {});
  FactorBlock(/*whole_columns=*/false);
  if (shape_.failed > 0) return false;
  NameHead(site.first_position, width, {});

  std::atomic<bool> passed = true;
  const auto solve = [&](Index, const Block<T>& source, const Sides<Strips<T>>& out) {
    if (!passed.load(std::memory_order_relaxed)) return;
    if (sides_ == 2) {
      kernels_.solve_rows(out[0], source[0], block_.order, {block_.upper, block_.inverse});
      kernels_.solve_rows(out[1], source[1], block_.row_order, {block_.lower});
    } else {
      kernels_.solve_rows(out[0], source[0], block_.order,
                          {block_.lower, nullptr, rules_.conjugate});
      kernels_.times_block_diagonal(out[0], out[0], {block_.inverse, block_.inverse_below},
                                    rules_.conjugate);
    }
    if (!rules_.pivots.must_finish &&
        kernels_.largest(out[0].data, out[0].size()) > rules_.pivots.growth_limit) {
      passed.store(false, std::memory_order_relaxed);
    }
  };
  FACTORD_RETURN_IF_ERROR(site.WriteTiles(shape_, true, solve));
  return passed.load();
}

template <class T>
absl::Status Eliminator<T>::FactorWhole(PanelSite<T>& site, Carry<T>& carry) {
  const Index own_width = site.head[0].columns;
  const Index width = own_width + carry.size();
  FACTORD_RETURN_IF_ERROR(Prepare(width + site.rest, width));
  const Block<T> whole = {block_.lower, block_.upper};
  CopyHead(site.head);
  CopyCarry(carry, own_width);
  FACTORD_RETURN_IF_ERROR(site.ReadTiles([&](Index first_row, const Block<T>& source) {
    for (int side = 0; side < sides_; ++side) {
      const MatrixView<T> to = whole[side].Block(width + first_row, 0, source[0].rows, own_width);
      kernels_.pack(AsStrips(to), source[side]);
    }
  }));
  StartWatch(site.first_position, own_width, carry);
  FactorBlock(/*whole_columns=*/true);
  NameHead(site.first_position, own_width, carry);
  FACTORD_RETURN_IF_ERROR(KeepFailed(carry));
  return site.WriteTiles(shape_, false,
                         [&](Index first_row, const Block<T>&, const Sides<Strips<T>>& out) {
                           for (int side = 0; side < sides_; ++side) {
                             kernels_.pack(out[side], whole[side].Rows(width + first_row, 0));
                           }
                         });
}

template <class T>
absl::Status Eliminator<T>::KeepFailed(Carry<T>& carry) const {
  carry.buffer = Buffer();
  carry.positions.assign(columns_ + shape_.pivots, columns_ + shape_.head());
  if (shape_.failed == 0) return absl::OkStatus();
  // A delayed row goes on under the name of its column, so its scale must follow it.
  for (Index k = shape_.pivots; rules_.watch != nullptr && k < shape_.head(); ++k) {
    rules_.watch->row_scales[columns_[k]] = watch_.row_scales[block_.row_order[k]];
  }
  const Index rows = block_.lower.rows - shape_.pivots;
  FACTORD_RETURN_IF_ERROR(carry.Allocate(memory_, sides_, rows - shape_.failed));
  for (int side = 0; side < sides_; ++side) {
    const MatrixView<T> from = side == 0 ? block_.lower : block_.upper;
    CopyLower(carry.block[side], from.Block(shape_.pivots, shape_.pivots, rows, shape_.failed));
  }
  return absl::OkStatus();
}

template <class T>
void Eliminator<T>::WriteRecord(const PanelRecord<T>& record, int side) const {
  // Records go to disk and into archives, so their padding must not hold what was in memory before.
  const auto clear = [](void* from, void* to) {
    if (from != to)
      std::fill(static_cast<std::byte*>(from), static_cast<std::byte*>(to), std::byte{});
  };
  if (shape_.permuted) {
    std::copy_n(columns_, shape_.head(), record.column_positions());
    clear(std::copy_n(rows_, shape_.head(), record.row_positions()), record.inverse());
  }
  if (rules_.method == Method::kLdl) {
    std::copy_n(block_.inverse, shape_.pivots, record.inverse());
    std::copy_n(block_.inverse_below, shape_.pivots, record.inverse_below());
  }
  const bool unit = side == 0 && rules_.method != Method::kCholesky;
  const MatrixView<T> from = side == 0 ? block_.lower : block_.upper;
  T* to = record.head().data;
  for (Index k = 0; k < shape_.pivots; ++k) {
    *to++ = unit ? T(1) : block_.inverse[k];
    to = std::copy(from.Column(k) + k + 1, from.Column(k) + shape_.head(), to);
  }
  clear(to, record.rest().data);
}

template <class T>
void Eliminator<T>::Count(Index first_position, Index rest, PivotTally& tally) const {
  const auto name = [&](const Index* names, Index at) {
    return shape_.permuted ? names[at] : first_position + at;
  };
  if (watch_.count > 0) {
    tally.watched.Add({watch_.count, name(columns_, watch_.first), watch_.value, first_position});
  }
  tally.largest_front = std::max(tally.largest_front, shape_.head() + rest);
  tally.perturbed += perturbed_;
  tally.entries += Trapezoid<T>{nullptr, shape_.head() + rest, shape_.pivots}.size();
  tally.multiply_adds += MultiplyAdds(shape_.pivots, shape_.head() + rest);
  const auto note = [&](Index k, Index partner, double inverse, bool negative) {
    tally.negative += negative ? 1 : 0;
    if (inverse > 0 && inverse * rules_.suspicious < 1) return;
    tally.small.push_back({name(columns_, k), name(rows_, k),
                           partner == kNone ? kNone : name(columns_, partner), negative,
                           inverse > 0 ? 1 / inverse : 0});
  };
  for (Index k = 0; k < shape_.pivots; ++k) {
    const double inverse = Magnitude(block_.inverse[k]);
    const bool negative = rules_.has_inertia && std::real(block_.inverse[k]) < 0;
    if (rules_.method != Method::kLdl || block_.below[k] == T{}) {
      note(k, kNone, rules_.method == Method::kCholesky ? inverse * inverse : inverse, negative);
      continue;
    }
    ++tally.two_by_two;
    const double below = std::abs(block_.inverse_below[k]);
    const double second = std::real(block_.inverse[k + 1]);
    const bool definite = std::real(block_.inverse[k]) / below * second > below;
    const double largest = std::max({inverse, below, double{Magnitude(block_.inverse[k + 1])}});
    // An indefinite block is tested through its off-diagonal entry, a definite one as two pivots.
    note(k, definite ? kNone : k + 1, largest, definite ? negative : rules_.has_inertia);
    note(k + 1, definite ? kNone : k, largest, definite && negative);
    ++k;
  }
}

template <class T>
absl::StatusOr<PanelShape> Eliminator<T>::Eliminate(PanelSite<T>& site, Carry<T>& carry,
                                                    PivotTally& tally) {
  if (rules_.method == Method::kCholesky) {
    FACTORD_RETURN_IF_ERROR(Cholesky(site));
  } else {
    bool done = false;
    if (carry.size() == 0 && HeadGoesFirst(site.rest)) {
      FACTORD_ASSIGN_OR_RETURN(done, TryHeadFirst(site));
    }
    if (!done) FACTORD_RETURN_IF_ERROR(FactorWhole(site, carry));
  }
  return Record(site, tally);
}

template <class T>
absl::StatusOr<PanelShape> Eliminator<T>::Adopt(PanelSite<T>& site, const PivotBlock<T>& head,
                                                PivotTally& tally) {
  const Index width = head.lower.columns;
  FACTORD_RETURN_IF_ERROR(Prepare(width, width));
  block_ = head;
  shape_ = {width, 0};
  perturbed_ = 0;
  NameHead(site.first_position, width, {});
  return Record(site, tally);
}

template <class T>
absl::StatusOr<PanelShape> Eliminator<T>::Record(PanelSite<T>& site, PivotTally& tally) {
  FACTORD_ASSIGN_OR_RETURN(const Sides<PanelRecord<T>> records, site.Records(shape_));
  for (int side = 0; side < sides_; ++side) WriteRecord(records[side], side);
  Count(site.first_position, site.rest, tally);
  return shape_;
}

#define FACTORD_INSTANTIATE(T) template class Eliminator<T>;
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
