// Views of dense blocks. None owns its memory.
#pragma once

#include <algorithm>
#include <type_traits>

#include "engine/base/types.h"

namespace factord::engine {

// Kernels load whole vectors, so this many bytes after any block that they read must be readable.
// What lies there has no effect on a result.
inline constexpr Offset kSlackBytes = 64;

// Column-major.
template <class T>
struct MatrixView {
  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Offset stride = 0;

  T* Column(Index column) const { return data + column * stride; }
  T& operator()(Index row, Index column) const { return Column(column)[row]; }
  MatrixView Block(Index row, Index column, Index block_rows, Index block_columns) const {
    return {Column(column) + row, block_rows, block_columns, stride};
  }
  MatrixView Rows(Index first, Index count) const { return Block(first, 0, count, columns); }

  // NOLINTNEXTLINE(google-explicit-constructor): adds const, as a pointer does.
  operator MatrixView<const T>() const { return {data, rows, columns, stride}; }
};

// The stride of a working block: columns start on cache lines, and long ones do not all fall into
// the same few cache sets.
template <class T>
constexpr Offset PaddedStride(Index rows) {
  constexpr Offset kLine = 64 / sizeof(T);
  const Offset lines = CeilDiv<Offset>(rows, kLine);
  return (lines % 8 == 0 && lines > 0 ? lines + 1 : lines) * kLine;
}

// The rows of a full strip: three AVX-512 vectors, and a whole number of register blocks elsewhere.
template <class T>
inline constexpr Index kStripRows = 192 / sizeof(T);

// A block of a factor. Packed, it is a sequence of strips of kStripRows rows (the last may have
// fewer), each column-major with no gaps. That is the order in which products and solves read it,
// so a panel is never repacked. With a stride, it is plain column-major instead.
template <class T>
struct Strips {
  static constexpr Offset kPacked = 0;

  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Offset stride = kPacked;

  // The rows from `row` to the end of its strip.
  MatrixView<T> From(Index row) const {
    if (stride != kPacked) return {data + row, rows - row, columns, stride};
    const Index within = static_cast<Index>(static_cast<unsigned>(row) % kStripRows<T>);
    const Index height = std::min(kStripRows<T>, rows - (row - within));
    return {data + Offset{row - within} * columns + within, height - within, columns, height};
  }
  Offset size() const { return Offset{rows} * columns; }

  // NOLINTNEXTLINE(google-explicit-constructor): adds const, as a pointer does.
  operator Strips<const T>() const { return {data, rows, columns, stride}; }
};

template <class T>
Strips<T> AsStrips(MatrixView<T> view) {
  return {view.data, view.rows, view.columns, std::max<Offset>(view.stride, 1)};
}

// The top of a panel: the entries on and below the diagonal, column after column with no gaps. The
// diagonal holds the reciprocals of the triangle's diagonal.
template <class T>
struct Trapezoid {
  T* data = nullptr;
  Index rows = 0;
  Index columns = 0;

  // Indexed by row, from `column` on.
  T* Column(Index column) const {
    return data + Offset{column} * rows - Offset{column} * (column + 1) / 2;
  }
  Offset size() const { return Offset{columns} * rows - Offset{columns} * (columns - 1) / 2; }
};

// A symmetric or Hermitian matrix of 1x1 and 2x2 blocks. below[k] is entry (k + 1, k), and is not
// zero exactly where a 2x2 block starts.
template <class T>
struct BlockDiagonal {
  const T* diagonal = nullptr;
  const T* below = nullptr;
};

// A factor as single entries: x[rows[e]] -= values[e] * x[columns[e]] for each e in turn, and then
// x[k] *= reciprocals[k], solves with it.
template <class T>
struct EntryList {
  const Index* rows = nullptr;
  const Index* columns = nullptr;
  const T* values = nullptr;
  const T* reciprocals = nullptr;
  Offset entries = 0;
  Index size = 0;
};

// Right-hand sides, with the `width` values of one unknown side by side. Row k is unknown index[k].
template <class T>
struct IndexedRows {
  T* data = nullptr;
  const Index* index = nullptr;
  Offset width = 0;

  T* Row(Index k) const { return data + index[k] * width; }
  IndexedRows From(Index k) const { return {data, index + k, width}; }
};

}  // namespace factord::engine
