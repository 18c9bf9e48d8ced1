// What the kernels are told to do. A launch takes an array of items of one kind, which must be
// independent of each other, and gives each its own thread blocks.
//
// B' is the transpose of B, or with `conjugate` its conjugate transpose.
#pragma once

#include <cstdint>

#include "engine/base/types.h"

namespace factord::engine::gpu {

// In a device's memory; 0 is nowhere. The host cannot follow it.
using Address = std::uint64_t;

// Column-major.
struct DeviceMatrix {
  Address data = 0;
  Offset stride = 0;
  Index rows = 0;
  Index columns = 0;
  Offset scalar_bytes = 0;

  constexpr DeviceMatrix Block(Index row, Index column, Index height, Index width) const {
    return {data + (row + column * stride) * scalar_bytes, stride, height, width, scalar_bytes};
  }
  constexpr Offset size() const { return Offset{rows} * columns; }
};

enum class Kernel : std::uint8_t {
  kCopy,
  kAddEntries,
  kExtendAdd,
  kFactorHead,
  kSolveRows,
  kScale,
  kTestPivots,
  kUpdate,
  kInvert,
  kSweep,
};

// Column j of `to` becomes column order[j] of `from`, or column j without an order, or zero
// without a `from`.
struct CopyItem {
  static constexpr Kernel kKernel = Kernel::kCopy;
  DeviceMatrix to;
  DeviceMatrix from = {};
  Address order = 0;
};

// to[places[k]] += values[k], for places that are distinct Offsets.
struct AddEntriesItem {
  static constexpr Kernel kKernel = Kernel::kAddEntries;
  DeviceMatrix to;
  Address places = 0;
  Address values = 0;
  Index count = 0;
};

// to(rows[i], columns[j]) += from(i, j) for i >= j + diagonal.
struct ExtendAddItem {
  static constexpr Kernel kKernel = Kernel::kExtendAdd;
  DeviceMatrix to;
  DeviceMatrix from;
  Address rows = 0;
  Address columns = 0;
  Index diagonal = 0;
};

// Where the parts of a factored head lie, in bytes from its start. They are those of a PivotBlock.
struct HeadLayout {
  Index width = 0;
  int sides = 1;
  Offset scalar_bytes = 0;

  // Two Indexes, each 0 if all is well: our own verdict, and cuSOLVER's.
  static constexpr Offset kFailed = 0;
  static constexpr Offset kInfo = 4;
  static constexpr Offset kOrder = 16;
  enum Vector { kDiagonal, kBelow, kInverse, kInverseBelow, kFirstScratch, kSecondScratch, kEnd };

  constexpr Offset row_order() const { return kOrder + (sides - 1) * Offset{4} * width; }
  constexpr Offset vector(Vector which) const {
    return RoundUp<Offset>(kOrder + Offset{8} * width, 16) + which * scalar_bytes * width;
  }
  constexpr Offset triangle(int side) const {
    return RoundUp<Offset>(vector(kEnd), 16) + side * scalar_bytes * width * width;
  }
  constexpr Offset bytes() const { return RoundUp<Offset>(triangle(sides), 16); }
  constexpr DeviceMatrix Triangle(Address start, int side) const {
    return {start + triangle(side), width, width, width, scalar_bytes};
  }
};

enum class HeadMethod : std::uint8_t { kCholesky, kLdl, kLu, kCheckCholesky };

// Factors the square head of a block column with pivots from within it, and leaves the source as it
// is. It fails unless every pivot exceeds `small` and no entry of L exceeds `limit`. kCheckCholesky
// only judges and completes what cuSOLVER has left in the result. One part only.
struct HeadItem {
  static constexpr Kernel kKernel = Kernel::kFactorHead;
  DeviceMatrix source[2];
  Address result = 0;
  double small = 0;
  double limit = 0;
  HeadMethod method = HeadMethod::kCholesky;
  bool conjugate = false;
};

// X = X inv(lower').
struct SolveRowsItem {
  static constexpr Kernel kKernel = Kernel::kSolveRows;
  DeviceMatrix x;
  DeviceMatrix lower;
  bool unit = false;
  bool conjugate = false;
};

// To = From D, for a BlockDiagonal D.
struct ScaleItem {
  static constexpr Kernel kKernel = Kernel::kScale;
  DeviceMatrix to;
  DeviceMatrix from;
  Address diagonal = 0;
  Address below = 0;
  bool conjugate = false;
};

// Sets the Index at `failed` to 1 unless all entries are at most `limit`.
struct TestItem {
  static constexpr Kernel kKernel = Kernel::kTestPivots;
  DeviceMatrix l;
  double limit = 0;
  Address failed = 0;
};

// C -= A B'. What lies above C's diagonal may change or not.
struct UpdateItem {
  static constexpr Kernel kKernel = Kernel::kUpdate;
  DeviceMatrix c;
  DeviceMatrix a;
  DeviceMatrix b;
  bool conjugate = false;
};

// A panel of a factor that stays on the device.
struct SweepPanel {
  // Each `rows` x `pivots` with no gaps. The diagonal holds reciprocals. If `inverted`, the
  // transpose of the top triangle's inverse lies above it.
  Address sides[2] = {};
  // For LDL': the diagonal of inv(D), then its entries below the diagonal.
  Address inverse = 0;
  // The work vector's row for each row; and for the head's rows as LU has exchanged them.
  Address names = 0;
  Address row_names = 0;
  Index pivots = 0;
  Index head = 0;
  Index rows = 0;
  Index inverted[2] = {};
};

// Inverts the top triangle of a SweepPanel, if that is safe. One part only.
struct InvertItem {
  static constexpr Kernel kKernel = Kernel::kInvert;
  Address panel = 0;
  int side = 0;
};

// Only kRest may have several parts.
enum class SweepAction : std::uint8_t {
  // For the pairs of Indexes [begin, end) of `list`: adds each range of slots to its targets.
  kSumSlots,
  // Copies the slots [begin, end) from their targets.
  kFillSlots,
  // For the SweepPanels [begin, end) of `list`: both of the next two, in the sweep's order.
  kPanels,
  kHead,
  kRest,
  kDivide,
};

// The vectors have rows of `width` values. `spare` is workspace, of `size` rows.
struct SweepItem {
  static constexpr Kernel kKernel = Kernel::kSweep;
  Address work = 0;
  Address spare = 0;
  Address targets = 0;
  Address list = 0;
  Index size = 0;
  Index length = 0;
  Index width = 1;
  Index begin = 0;
  Index end = 0;
  SweepAction action = SweepAction::kPanels;
  std::uint8_t side = 0;
  bool forward = true;
  bool transposed = false;
  bool conjugate = false;
};

inline constexpr Offset kLargestItemBytes = 112;

}  // namespace factord::engine::gpu
