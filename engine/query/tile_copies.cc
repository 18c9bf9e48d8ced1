#include "engine/query/tile_copies.h"

#include <algorithm>
#include <utility>

namespace factord::engine {
namespace {

// Two by two, which for doubles is two loads, two shuffles and two stores on any CPU.
template <class T>
void TransposeBlock(MatrixView<T> out, MatrixView<const T> in) {
  Index j = 0;
  if constexpr (sizeof(T) == sizeof(double)) {
    using Pair = double __attribute__((vector_size(16), aligned(4), may_alias));
    const auto pair = [](const T* at) { return *reinterpret_cast<const Pair*>(at); };
    for (; j + 1 < out.columns && out.rows % 2 == 0; j += 2) {
      const T* from = in.data + j;
      auto* const even = reinterpret_cast<Pair*>(out.Column(j));
      auto* const odd = reinterpret_cast<Pair*>(out.Column(j + 1));
#pragma GCC unroll 4
      for (Index i = 0; i < out.rows / 2; ++i, from += 2 * in.stride) {
        const Pair first = pair(from);
        const Pair second = pair(from + in.stride);
        even[i] = __builtin_shufflevector(first, second, 0, 2);
        odd[i] = __builtin_shufflevector(first, second, 1, 3);
      }
    }
  }
  for (; j < out.columns; ++j) {
    for (Index i = 0; i < out.rows; ++i) out(i, j) = in(j, i);
  }
}

// A stretch of slots that lie in one group of the parent.
struct Stretch {
  Index begin = 0;
  Index end = 0;
  Index group = 0;
};

Stretch StretchAt(const InverseFront& parent, const Index* slots, Index begin, Index count) {
  if (begin == count) return {begin, begin};
  const Index group = parent.GroupOf(slots[begin]);
  const Index* const end = std::lower_bound(slots + begin, slots + count, parent.Start(group + 1));
  return {begin, static_cast<Index>(end - slots), group};
}

// out(i, j) = in(rows[i] - first_row, columns[j] - first_column), within the stretches.
template <class T>
void Gather(Strips<T> out, const Stretch& down, const Stretch& across, Strips<const T> in,
            const Index* rows, Index first_row, const Index* columns, Index first_column) {
  const T* source[kStripRows<T>];
  Offset stride[kStripRows<T>];
  for (Index row = down.begin, count = 0; row < down.end; row += count) {
    const MatrixView<T> strip = out.From(row);
    count = std::min(strip.rows, down.end - row);
    for (Index i = 0; i < count; ++i) {
      const MatrixView<const T> from = in.From(rows[row + i] - first_row);
      source[i] = from.data;
      stride[i] = from.stride;
    }
    // Only the last strip of a tile has a stride of its own.
    const bool uniform = stride[0] == stride[count - 1];
    for (Index j = across.begin; j < across.end; ++j) {
      const Offset column = columns[j] - first_column;
      T* const to = strip.Column(j);
      if (uniform) {
        const Offset shift = column * stride[0];
#pragma GCC unroll 4
        for (Index i = 0; i < count; ++i) to[i] = source[i][shift];
      } else {
        for (Index i = 0; i < count; ++i) to[i] = source[i][column * stride[i]];
      }
    }
  }
}

// Copies a block above the diagonal of a diagonal tile from its mirror image.
template <class T>
void MirrorBlock(Strips<T> tile, const Stretch& down, const Stretch& across, bool conjugate) {
  for (Index j = across.begin; j < across.end; ++j) {
    const MatrixView<T> from = tile.From(j);
    for (Index row = down.begin, count = 0; row < down.end; row += count) {
      const MatrixView<T> to = tile.From(row);
      count = std::min(to.rows, down.end - row);
      for (Index i = 0; i < count; ++i) to(i, j) = ConjugateIf(conjugate, from(0, row + i));
    }
  }
}

template <class T>
absl::Status FillTile(const InverseFront& parent, const Index* rows, const Index* columns,
                      Strips<T> tile) {
  // In this order, the mirror image of a block above the diagonal is made before the block.
  for (Stretch across = StretchAt(parent, columns, 0, tile.columns); across.begin < across.end;
       across = StretchAt(parent, columns, across.end, tile.columns)) {
    for (Stretch down = StretchAt(parent, rows, 0, tile.rows); down.begin < down.end;
         down = StretchAt(parent, rows, down.end, tile.rows)) {
      if (parent.symmetric() && down.group < across.group) {
        MirrorBlock(tile, down, across, parent.conjugate());
        continue;
      }
      FACTORD_ASSIGN_OR_RETURN(const PinnedTile<T> source,
                               parent.Read<T>(down.group, across.group));
      Gather(tile, down, across, source.strips, rows, parent.Start(down.group), columns,
             parent.Start(across.group));
    }
  }
  return absl::OkStatus();
}

}  // namespace

template <class T>
void Transpose(Strips<T> out, Strips<const T> in, bool conjugate) {
  for (Index row = 0; row < in.rows; row += kStripRows<T>) {
    const MatrixView<const T> from = in.From(row);
    const Index count = std::min(from.rows, kStripRows<T>);
    for (Index column = 0; column < in.columns; column += kStripRows<T>) {
      const MatrixView<T> to = out.From(column);
      TransposeBlock(to.Block(0, row, to.rows, count), from.Block(0, column, count, to.rows));
    }
  }
  if (!kIsComplex<T> || !conjugate) return;
  for (Offset k = 0; k < out.size(); ++k) out.data[k] = Conjugate(out.data[k]);
}

template <class T>
void MirrorLower(MatrixView<T> square, bool conjugate) {
  for (Index j = 0; j < square.columns; ++j) {
    for (Index i = 0; i < j; ++i) square(i, j) = ConjugateIf(conjugate, square(j, i));
    if (conjugate) square(j, j) = std::real(square(j, j));
  }
}

SlotsInParent::SlotsInParent(const FrontSlots& child, const FrontSlots& parent, int sides)
    : pivots_(child.pivots()), second_side_((sides - 1) * std::ssize(child.Outer(0))) {
  slots_.reserve(sides * child.Outer(0).size());
  for (int side = 0; side < sides; ++side) {
    Index slot = 0;
    for (const Index step : child.Outer(side)) {
      slots_.push_back(slot = parent.Slot(side, step, slot + 1));
    }
  }
}

template <class T>
absl::Status CopyFromParent(const InverseFront& parent, const SlotsInParent& map, Index column,
                            InverseFront& child) {
  for (Index row = child.symmetric() ? column : child.pivot_groups(); row < child.groups(); ++row) {
    FACTORD_ASSIGN_OR_RETURN(NewTile<T> tile,
                             child.Make<T>(row, column, child.Size(row), child.Size(column)));
    FACTORD_RETURN_IF_ERROR(FillTile(parent, map.From(1, child.Start(row)),
                                     map.From(0, child.Start(column)), tile.strips));
    FACTORD_RETURN_IF_ERROR(child.Keep(row, column, std::move(tile.buffer)));
  }
  return absl::OkStatus();
}

#define FACTORD_INSTANTIATE(T)                                                              \
  template void Transpose(Strips<T>, Strips<const T>, bool);                                \
  template void MirrorLower(MatrixView<T>, bool);                                           \
  template absl::Status CopyFromParent<T>(const InverseFront&, const SlotsInParent&, Index, \
                                          InverseFront&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
