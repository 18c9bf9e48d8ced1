// The layout of a factor in its PanelStore.
//
// A panel is one elimination step. Its head is the columns that were tried: the pivots, then those
// that failed and go on to the next panel. Below the head come the front's remaining rows. A panel
// names its own head rows, so later pivoting never changes it and it is final once written.
//
// LU has two sides, L and the transpose of U, laid out alike and stored apart, because a sweep of
// the solve reads only one of them.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

#include "engine/dense/views.h"
#include "engine/memory/panel_store.h"

namespace factord::engine {

enum class Method : std::uint8_t { kCholesky, kLdl, kLu };

constexpr int SidesOf(Method method) { return method == Method::kLu ? 2 : 1; }

template <class Value>
using Sides = std::array<Value, 2>;

struct PanelShape {
  Index pivots = 0;
  Index failed = 0;
  // The head is not simply the front's next columns in order.
  bool permuted = false;

  Index head() const { return pivots + failed; }
};

// The bytes of one side of a panel, in this order:
//   if permuted: the position of each head column; for LU, then that of each head row
//   for LDL':    the diagonal of inv(D), and its entries below the diagonal
//   the head's rows, as a Trapezoid
//   in a small front: the remaining rows, as packed Strips
// In a tiled front, each tile of remaining rows is a block of its own.
//
// An LU head has the same positions in its rows as in its columns, in another order. The solve
// moves row k to the place of column k, so a delayed row and column always share one name.
template <class T>
class PanelRecord {
 public:
  // `bytes` has the alignment(). It may be null, to ask for that and for the size().
  PanelRecord(std::byte* bytes, Method method, const PanelShape& shape, Index inline_rows)
      : bytes_(bytes), shape_(shape), inline_rows_(inline_rows) {
    const Offset names = shape.permuted ? SidesOf(method) * shape.head() : 0;
    row_names_ = method == Method::kLu ? shape.head() : 0;
    inverse_ = RoundUp<Offset>(names * Offset{sizeof(Index)}, 16);
    head_ = inverse_ + (method == Method::kLdl ? 2 * kScalar * shape.pivots : 0);
    rest_ = head_ + kScalar * Trapezoid<T>{nullptr, shape.head(), shape.pivots}.size();
    if (Aligned()) rest_ = RoundUp<Offset>(rest_, 64);
  }

  // Records that have a full strip start on a cache line, and so do their strips.
  Offset alignment() const { return Aligned() ? 64 : 16; }
  Offset size() const { return rest_ + kScalar * inline_rows_ * shape_.pivots; }
  const PanelShape& shape() const { return shape_; }

  Index* column_positions() const { return reinterpret_cast<Index*>(bytes_); }
  Index* row_positions() const { return column_positions() + row_names_; }
  T* inverse() const { return reinterpret_cast<T*>(bytes_ + inverse_); }
  T* inverse_below() const { return inverse() + shape_.pivots; }
  Trapezoid<T> head() const {
    return {reinterpret_cast<T*>(bytes_ + head_), shape_.head(), shape_.pivots};
  }
  Strips<T> rest() const {
    return {reinterpret_cast<T*>(bytes_ + rest_), inline_rows_, shape_.pivots};
  }

 private:
  static constexpr Offset kScalar = sizeof(T);

  bool Aligned() const { return inline_rows_ >= kStripRows<T> && shape_.pivots >= 8; }

  std::byte* bytes_;
  PanelShape shape_;
  Index inline_rows_;
  Index row_names_;
  Offset inverse_;
  Offset head_;
  Offset rest_;
};

// Where a panel's record is.
struct PanelEntry {
  PanelShape shape;
  // Among its task's blocks. In a tiled front, the panel's tiles are the blocks that follow.
  Index block = 0;
  Offset offset = 0;
};

struct PanelDirectory {
  Method method = Method::kCholesky;
  // L is conjugated where it stands for U.
  bool conjugate = false;
  // Tiles are packed Strips; otherwise column-major with no gaps, as OpenBLAS reads them.
  bool packed = true;
  // By Task::first_panel.
  std::vector<PanelEntry> panels;
  // For each task, in the order of elimination.
  std::vector<std::vector<Sides<PanelId>>> blocks;

  template <class T>
  Strips<T> Tile(std::byte* bytes, Index rows, Index pivots) const {
    return {reinterpret_cast<T*>(bytes), rows, pivots, packed ? Strips<T>::kPacked : rows};
  }
};

}  // namespace factord::engine
