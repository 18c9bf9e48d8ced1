// The kernels that solve with a factor on the device.
#pragma once

#include "engine/cuda/team.h"

namespace factord::engine::gpu {

// A product with an inverse is about as accurate as substitution only while the inverse of the unit
// triangle is small. Beyond this sum of a row, a panel keeps to substitution.
inline constexpr float kLargestInverse = 64;

template <class T, class Team>
FACTORD_ON_DEVICE View<T> SideOf(Team& team, const SweepPanel& panel, int side) {
  return ViewOf<T>(team, {panel.sides[side], panel.rows, panel.rows, panel.pivots});
}

// A thread for each column of the inverse.
template <class T, class Team>
FACTORD_ON_DEVICE void Run(const InvertItem& item, Team& team) {
  SweepPanel& panel = *Array<SweepPanel>(team, item.panel, 1);
  const View<T> m = SideOf<T>(team, panel, item.side);
  const Index pivots = panel.pivots;
  Spread(team, pivots, 1, [&](Index j, Index) {
    if (j == 0) panel.inverted[item.side] = 1;
    for (Index i = j + 1; i < pivots; ++i) {
      T sum = {};
      for (Index k = j; k < i; ++k) sum = sum - m(i, k) * m(j, k);
      m(j, i) = sum * m(i, i);
    }
  });
  Spread(team, pivots, 1, [&](Index i, Index) {
    auto sum = Size(T{});
    for (Index j = 0; j < i; ++j) sum += Size(m(j, i));
    if (!(sum <= kLargestInverse * Size(m(i, i)))) panel.inverted[item.side] = 0;
  });
}

template <class T, class Team>
class SweepWorker {
 public:
  FACTORD_ON_DEVICE SweepWorker(const SweepItem& item, Team& team)
      : item_(item),
        team_(team),
        width_(item.width),
        conjugate_(item.conjugate && !item.forward),
        work_(ViewOf<T>(team, {item.work, width_, width_, item.length})),
        spare_(ViewOf<T>(team, {item.spare, width_, width_, item.size})) {}

  FACTORD_ON_DEVICE void Run() const {
    const SweepAction action = item_.action;
    if (action == SweepAction::kSumSlots || action == SweepAction::kFillSlots) return MoveSlots();
    const SweepPanel* const panels = Array<SweepPanel>(team_, item_.list, item_.end);
    for (Index k = item_.begin; k < item_.end; ++k) {
      const SweepPanel& panel = panels[item_.forward ? k : item_.begin + item_.end - 1 - k];
      const Index* const names = Array<Index>(team_, panel.names, panel.rows);
      if (action == SweepAction::kDivide) {
        Divide(panel, names);
        continue;
      }
      const View<T> m = SideOf<T>(team_, panel, item_.side);
      if (action != SweepAction::kHead && !item_.forward) Pull(panel, m, names);
      if (action != SweepAction::kRest) SolveHead(panel, m, names);
      if (action != SweepAction::kHead && item_.forward) Push(panel, m, names);
    }
  }

 private:
  FACTORD_ON_DEVICE void MoveSlots() const {
    const Index* const targets = Array<Index>(team_, item_.targets, item_.length - item_.size);
    const bool sum = item_.action == SweepAction::kSumSlots;
    const Index* const ranges = Array<Index>(team_, item_.list, sum ? 2 * Offset{item_.end} : 0);
    for (Offset k = item_.begin; k < (sum ? item_.end : item_.begin + 1); ++k) {
      const Index first = sum ? ranges[2 * k] : item_.begin;
      Spread(team_, width_, (sum ? ranges[2 * k + 1] : item_.end) - first, [&](Index c, Index i) {
        T& slot = work_(c, first + i);
        T& target = work_(c, targets[first + i - item_.size]);
        if (sum) {
          target = target + slot;
        } else {
          slot = target;
        }
      });
    }
  }

  // Also moves the rows that LU has exchanged.
  FACTORD_ON_DEVICE void SolveHead(const SweepPanel& panel, View<T> m, const Index* names) const {
    const Index* const row_names = Array<Index>(team_, panel.row_names, panel.head);
    const bool forward = item_.forward;
    const Index* const from = forward && !item_.transposed ? row_names : names;
    const Index* const to = !forward && item_.transposed ? row_names : names;
    const Index pivots = panel.pivots;
    const bool inverted = panel.inverted[item_.side] != 0;
    Spread(team_, width_, panel.head,
           [&](Index c, Index k) { spare_(c, names[k]) = work_(c, from[k]); });
    for (Index step = 0; !inverted && step < pivots; ++step) {
      const Index k = forward ? step : pivots - 1 - step;
      Spread(team_, width_, 1, [&](Index c, Index) {
        spare_(c, names[k]) = spare_(c, names[k]) * Mirror(conjugate_, m(k, k));
      });
      Spread(team_, width_, pivots - 1 - step, [&](Index c, Index other) {
        const Index i = forward ? k + 1 + other : other;
        const T entry = forward ? m(i, k) : Mirror(conjugate_, m(k, i));
        spare_(c, names[i]) = spare_(c, names[i]) - entry * spare_(c, names[k]);
      });
    }
    Spread(team_, width_, panel.head, [&](Index c, Index k) {
      const bool multiply = inverted && k < pivots;
      T sum = multiply ? T{} : spare_(c, names[k]);
      for (Index j = forward ? 0 : k; multiply && j < (forward ? k + 1 : pivots); ++j) {
        sum = sum + (forward ? m(j, k) : Mirror(conjugate_, m(k, j))) * spare_(c, names[j]);
      }
      work_(c, to[k]) = sum;
    });
  }

  FACTORD_ON_DEVICE void Push(const SweepPanel& panel, View<T> m, const Index* names) const {
    const Index pivots = panel.pivots;
    Spread(team_, width_, panel.rows - pivots, [&](Index c, Index i) {
      T sum = {};
      for (Index k = 0; k < pivots; ++k) sum = sum + m(pivots + i, k) * work_(c, names[k]);
      work_(c, names[pivots + i]) = work_(c, names[pivots + i]) - sum;
    });
  }

  // With one right-hand side, 32 threads share each sum, and one adds their parts in order.
  FACTORD_ON_DEVICE void Pull(const SweepPanel& panel, View<T> m, const Index* names) const {
    const Index lanes = width_ == 1 && panel.rows - panel.pivots > 32 ? 32 : 1;
    const Offset group = kTeamSize / lanes;
    const Offset sums = Offset{panel.pivots} * width_;
    T* const parts = static_cast<T*>(team_.shared());
    for (Offset first = group * team_.part(); first < sums; first += group * team_.parts()) {
      const Offset count = sums - first < group ? sums - first : group;
      team_.Each(count * lanes, [&](Offset thread) {
        const auto c = static_cast<Index>((first + thread / lanes) % width_);
        const auto k = static_cast<Index>((first + thread / lanes) / width_);
        T sum = {};
        for (auto i = static_cast<Index>(panel.pivots + thread % lanes); i < panel.rows;
             i += lanes) {
          sum = sum + Mirror(conjugate_, m(i, k)) * work_(c, names[i]);
        }
        parts[thread] = sum;
      });
      team_.Each(count, [&](Offset k) {
        T sum = {};
        for (Index lane = 0; lane < lanes; ++lane) sum = sum + parts[k * lanes + lane];
        T& value = work_(static_cast<Index>((first + k) % width_), names[(first + k) / width_]);
        value = value - sum;
      });
    }
  }

  FACTORD_ON_DEVICE void Divide(const SweepPanel& panel, const Index* names) const {
    const T* const inverse = Array<T>(team_, panel.inverse, 2 * Offset{panel.pivots});
    const T* const below = inverse + panel.pivots;
    Spread(team_, width_, panel.pivots, [&](Index c, Index k) {
      if (k > 0 && Size(below[k - 1]) > 0) return;
      const T x = work_(c, names[k]);
      if (!(Size(below[k]) > 0)) {
        work_(c, names[k]) = inverse[k] * x;
        return;
      }
      const T y = work_(c, names[k + 1]);
      work_(c, names[k]) = inverse[k] * x + Mirror(item_.conjugate, below[k]) * y;
      work_(c, names[k + 1]) = below[k] * x + inverse[k + 1] * y;
    });
  }

  const SweepItem& item_;
  Team& team_;
  const Index width_;
  const bool conjugate_;
  // A column for each unknown.
  const View<T> work_;
  const View<T> spare_;
};

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const SweepItem& item, Team& team) {
  SweepWorker<T, Team>(item, team).Run();
}

}  // namespace factord::engine::gpu
