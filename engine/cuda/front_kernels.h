// The kernels that assemble and update fronts. items.h says what each does.
#pragma once

#include "engine/cuda/team.h"

namespace factord::engine::gpu {

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const CopyItem& item, Team& team) {
  const View<T> to = ViewOf<T>(team, item.to);
  const View<T> from = ViewOf<T>(team, item.from);
  const Index* const order = Array<Index>(team, item.order, item.order == 0 ? 0 : item.to.columns);
  Spread(team, item.to.rows, item.to.columns, [&](Index i, Index j) {
    to(i, j) = item.from.data == 0 ? T{} : from(i, item.order == 0 ? j : order[j]);
  });
}

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const AddEntriesItem& item, Team& team) {
  T* const to = ViewOf<T>(team, item.to).data;
  const Offset* const places = Array<Offset>(team, item.places, item.count);
  const T* const values = Array<T>(team, item.values, item.count);
  Spread(team, item.count, 1, [&](Index k, Index) { to[places[k]] = to[places[k]] + values[k]; });
}

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const ExtendAddItem& item, Team& team) {
  const View<T> to = ViewOf<T>(team, item.to);
  const View<T> from = ViewOf<T>(team, item.from);
  const Index* const rows = Array<Index>(team, item.rows, item.from.rows);
  const Index* const columns = Array<Index>(team, item.columns, item.from.columns);
  Spread(team, item.from.rows, item.from.columns, [&](Index i, Index j) {
    if (i >= j + item.diagonal) to(rows[i], columns[j]) = to(rows[i], columns[j]) + from(i, j);
  });
}

// A thread for each row.
template <class T, class Team>
FACTORD_ON_DEVICE void Run(const SolveRowsItem& item, Team& team) {
  const View<T> x = ViewOf<T>(team, item.x);
  const View<T> lower = ViewOf<T>(team, item.lower);
  Spread(team, item.x.rows, 1, [&](Index i, Index) {
    for (Index j = 0; j < item.x.columns; ++j) {
      T sum = x(i, j);
      for (Index k = 0; k < j; ++k) sum = sum - x(i, k) * Mirror(item.conjugate, lower(j, k));
      x(i, j) = item.unit ? sum : sum * Reciprocal(Mirror(item.conjugate, lower(j, j)));
    }
  });
}

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const ScaleItem& item, Team& team) {
  const View<T> to = ViewOf<T>(team, item.to);
  const View<T> from = ViewOf<T>(team, item.from);
  const Index width = item.to.columns;
  const T* const diagonal = Array<T>(team, item.diagonal, width);
  const T* const below = Array<T>(team, item.below, width);
  Spread(team, item.to.rows, width, [&](Index i, Index j) {
    T sum = from(i, j) * diagonal[j];
    if (j + 1 < width && Size(below[j]) > 0) sum = sum + from(i, j + 1) * below[j];
    if (j > 0 && Size(below[j - 1]) > 0) {
      sum = sum + from(i, j - 1) * Mirror(item.conjugate, below[j - 1]);
    }
    to(i, j) = sum;
  });
}

// Threads that race here all store the same value.
template <class T, class Team>
FACTORD_ON_DEVICE void Run(const TestItem& item, Team& team) {
  const View<T> l = ViewOf<T>(team, item.l);
  Index* const failed = Array<Index>(team, item.failed, 1);
  Spread(team, item.l.rows, item.l.columns, [&](Index i, Index j) {
    if (!(Size(l(i, j)) <= item.limit)) *failed = 1;
  });
}

template <class T, class Team>
FACTORD_ON_DEVICE void Run(const UpdateItem& item, Team& team) {
  const View<T> c = ViewOf<T>(team, item.c);
  const View<T> a = ViewOf<T>(team, item.a);
  const View<T> b = ViewOf<T>(team, item.b);
  Spread(team, item.c.rows, item.c.columns, [&](Index i, Index j) {
    if (i < j) return;
    T sum = {};
    for (Index k = 0; k < item.a.columns; ++k)
      sum = sum + a(i, k) * Mirror(item.conjugate, b(j, k));
    c(i, j) = c(i, j) - sum;
  });
}

}  // namespace factord::engine::gpu
