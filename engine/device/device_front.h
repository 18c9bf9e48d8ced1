// A front on a device.
//
// It is held as block columns, one for each column of its Tiling, each from its diagonal down and
// with the sides of LU next to each other. A small front has at most two.
#pragma once

#include <algorithm>
#include <map>
#include <span>
#include <vector>

#include "engine/device/host_side.h"

namespace factord::engine {

// Where a front's parts lie, and the memory that they take.
class FrontLayout {
 public:
  FrontLayout(const Tiling& tiling, Method method, ScalarType scalar)
      : tiling_(tiling),
        sides_(SidesOf(method)),
        operands_(method == Method::kCholesky ? 1 : 2),
        scalar_bytes_(ScalarBytes(scalar)) {}

  const Tiling& tiling() const { return tiling_; }
  gpu::HeadLayout Head(Index column) const { return {tiling_.Size(column), sides_, scalar_bytes_}; }

  // All sides of a block column at `start`, as one matrix.
  DeviceMatrix Column(Address start, Index column) const {
    return Matrix(start, tiling_.rows() - tiling_.Start(column), sides_ * tiling_.Size(column));
  }
  // The workspace at `start` holds a factored head, then the rows of one panel that updates
  // multiply: L and the transpose of U, L and L D, or L alone. This is from tile `row` down.
  DeviceMatrix Operand(Address start, int number, Index row, Index columns) const {
    const DeviceMatrix all = Operands(start + DeviceQueue::Footprint(Head(0).bytes()));
    return all.Block(tiling_.Start(row) - tiling_.Start(1),
                     std::min(number, operands_ - 1) * operand_columns(),
                     tiling_.rows() - tiling_.Start(row), columns);
  }
  // Room for a 2x2 pivot, which delays can bring to any front.
  Index operand_columns() const { return std::max(tiling_.Size(0), 2); }

  Offset ColumnBytes(Index column) const { return Bytes(Column(0, column)); }
  Offset WorkspaceBytes() const {
    return DeviceQueue::Footprint(Head(0).bytes()) + Bytes(Operands(0));
  }
  Offset WholeBytes() const {
    Offset bytes = WorkspaceBytes();
    for (Index column = 0; column < tiling_.count(); ++column) bytes += ColumnBytes(column);
    return bytes;
  }
  // With one block column at a time.
  Offset LeastBytes() const {
    return WorkspaceBytes() +
           std::max(ColumnBytes(0), ColumnBytes(std::min(tiling_.panels(), tiling_.count() - 1)));
  }

 private:
  DeviceMatrix Matrix(Address start, Index rows, Index columns) const {
    return {start, RoundUp<Offset>(rows, 4), rows, columns, scalar_bytes_};
  }
  DeviceMatrix Operands(Address start) const {
    return Matrix(start, tiling_.rows() - tiling_.Start(1), operands_ * operand_columns());
  }
  Offset Bytes(const DeviceMatrix& matrix) const {
    return DeviceQueue::Footprint(matrix.stride * matrix.columns * scalar_bytes_);
  }

  Tiling tiling_;
  int sides_;
  int operands_;
  Offset scalar_bytes_;
};

struct DeviceFront {
  Index number = 0;
  bool tiled = false;
  FrontLayout layout;
  HostFront* host = nullptr;
  DeviceBuffer workspace;
  // Those that are on the device just now.
  std::vector<DeviceBuffer> columns;
  // The tiles of contribution columns that have left it, column after column.
  std::vector<ContributionTile> spilled;

  const Tiling& tiling() const { return layout.tiling(); }
  DeviceMatrix Column(Index column, int side) const {
    const DeviceMatrix all = layout.Column(columns[column].address(), column);
    return all.Block(0, side * tiling().Size(column), all.rows, tiling().Size(column));
  }
  DeviceMatrix Operand(int which, Index row, Index count) const {
    return layout.Operand(workspace.address(), which, row, count);
  }
};

// Fronts that go through each step together, so that a launch serves them all. None is another's
// ancestor. Their block columns [begin, end), as far as they have them, are on the device.
struct Wave {
  HostSide& host;
  DeviceQueue& queue;
  std::span<DeviceFront* const> fronts;
  Index begin = 0;
  Index end = 0;
};

// By number. A front stays until its parent has been assembled, or Handovers has its contribution.
using DeviceFronts = std::map<Index, DeviceFront>;

// Allocates the wave's columns and sums into them the matrix, then the children in order. The
// spilled tiles of `children` must have arrived.
absl::Status AssembleWave(const Wave& wave, const DeviceFronts& children);

// Applies the panels before the wave's columns to them, then makes panels of those that hold pivots
// and frees these. Panels may still be on their way to the host.
absl::Status EliminateWave(const Wave& wave);

}  // namespace factord::engine
