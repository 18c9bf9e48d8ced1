// Assembly on the device. Each launch adds at most one child to any front, so no two threads add to
// one entry and the order of every sum is that of the tree.

#include <algorithm>

#include "engine/device/device_front.h"

namespace factord::engine {
namespace {

void AddMatrixEntries(const Wave& wave, const DeviceFront& front, Index column) {
  const Tiling& tiling = front.tiling();
  const std::span<const FrontEntry> all = wave.host.analysis.maps.Entries(front.number);
  const auto first_in = [&](Index tile) {
    return std::partition_point(all.begin(), all.end(), [&](const FrontEntry& entry) {
      return static_cast<Index>(entry.column) < tiling.Start(tile);
    });
  };
  const DeviceMatrix to = front.layout.Column(front.columns[column].address(), column);
  const Index origin = tiling.Start(column);
  const Offset mirror = Offset{wave.host.sides - 1} * tiling.Size(column);
  const Offset entry_bytes = wave.queue.scalar_bytes() + Offset{sizeof(Offset)};
  const size_t most = (wave.queue.capacity() - 16) / entry_bytes;
  for (std::span left(first_in(column), first_in(column + 1)); !left.empty();) {
    const std::span<const FrontEntry> some = left.first(std::min(most, left.size()));
    left = left.subspan(some.size());
    const auto count = static_cast<Index>(some.size());
    const auto values = RoundUp<Offset>(count * Offset{sizeof(Offset)}, 16);
    const auto staged = wave.queue.Stage(values + count * wave.queue.scalar_bytes());
    auto* place = reinterpret_cast<Offset*>(staged.host);
    for (const FrontEntry& entry : some) {
      const Offset across =
          static_cast<Index>(entry.column) - origin + (entry.mirrored ? mirror : 0);
      *place++ = entry.row - origin + across * to.stride;
    }
    wave.host.ScaleEntries(front.number, some, staged.host + values);
    wave.queue.Push(gpu::AddEntriesItem{to, staged.device, staged.device + values, count}, count);
  }
}

// Adds one child to one front.
class ChildAssembly {
 public:
  ChildAssembly(const Wave& wave, const DeviceFront& front, Index child)
      : wave_(wave),
        queue_(wave.queue),
        front_(front),
        child_(child),
        own_(wave.host.analysis.TilingOf(child)),
        rows_(wave.host.analysis.RowsInParent(child)),
        first_(FirstIn(wave.begin)),
        end_(FirstIn(std::min(wave.end, front.tiling().count()))) {}

  // `held` is null if Handovers has the child's contribution.
  absl::Status Add(const DeviceFront* held) {
    const HostSide& host = wave_.host;
    const Offset first_tile = own_.Number(own_.panels(), own_.panels());
    for (Index column = own_.panels(); column < own_.count(); ++column) {
      const Index start = own_.Start(column) - own_.pivots();
      if (start >= end_ || start + own_.Size(column) <= first_) continue;
      if (held != nullptr && held->columns[column].size() > 0) {
        for (int side = 0; side < host.sides; ++side) {
          AddBlock(side, start, start, held->Column(column, side), nullptr);
        }
        continue;
      }
      for (Index row = column; row < own_.count(); ++row) {
        FACTORD_RETURN_IF_ERROR(
            AddTile(held != nullptr
                        ? held->spilled[own_.Number(row, column) - first_tile]
                        : host.handovers.Contribution(host.analysis, child_, own_, row, column)));
      }
    }
    return absl::OkStatus();
  }

 private:
  // The first row of the child's border that goes to this tile of the front or a later one.
  Index FirstIn(Index tile) const {
    const Index* const end = rows_ + own_.rows() - own_.pivots();
    return static_cast<Index>(std::lower_bound(rows_, end, front_.tiling().Start(tile)) - rows_);
  }

  absl::Status AddTile(const ContributionTile& tile) {
    FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, wave_.host.stores.scratch->Read(tile.id));
    for (int side = 0; side < wave_.host.sides; ++side) {
      const HostBlock block =
          WorkingBlock(wave_.host.scalar, pin->data() + tile.offset, side, tile.rows, tile.columns);
      AddBlock(side, tile.first_row, tile.first_column,
               {.rows = tile.rows, .columns = tile.columns}, &block);
    }
    return absl::OkStatus();
  }

  // A block that starts at this row and column of the child's border, and is on the device unless
  // it is `on_host`. It is cut into pieces that go to one block column and can be staged.
  void AddBlock(int side, Index top, Index left, const DeviceMatrix& block,
                const HostBlock* on_host) {
    const Offset capacity = queue_.capacity();
    const Offset scalar = queue_.scalar_bytes();
    const auto height = static_cast<Index>(std::min<Offset>(block.rows, capacity / (4 * scalar)));
    const auto width = static_cast<Index>(
        std::min(capacity / 32, on_host != nullptr ? capacity / (2 * scalar * height) : capacity));
    const Index last = std::min(end_, left + block.columns);
    for (Index j = std::max(first_, left), columns = 0; j < last; j += columns) {
      const Index target = front_.tiling().TileOf(rows_[j]);
      columns = std::min({width, last - j, FirstIn(target + 1) - j});
      for (Index i = std::max(top, j); i < top + block.rows; i += height) {
        const Index rows = std::min(height, top + block.rows - i);
        const auto maps = RoundUp<Offset>(Offset{sizeof(Index)} * (rows + columns), 16);
        const auto staged = queue_.Stage(maps + (on_host != nullptr ? scalar * rows * columns : 0));
        const auto within = [&](Index row) { return row - front_.tiling().Start(target); };
        std::transform(rows_ + j, rows_ + j + columns,
                       std::transform(rows_ + i, rows_ + i + rows,
                                      reinterpret_cast<Index*>(staged.host), within),
                       within);
        DeviceMatrix from = block.Block(i - top, j - left, rows, columns);
        if (on_host != nullptr) {
          BlockWindow{*on_host, i - top, j - left, rows, columns}.Read(staged.host + maps, rows,
                                                                       scalar);
          from = {staged.device + maps, rows, rows, columns, scalar};
        }
        queue_.Push(gpu::ExtendAddItem{front_.Column(target, side), from, staged.device,
                                       staged.device + sizeof(Index) * rows, j - i},
                    from.size());
      }
    }
  }

  const Wave& wave_;
  DeviceQueue& queue_;
  const DeviceFront& front_;
  const Index child_;
  const Tiling own_;
  const Index* const rows_;
  // The columns of the child's border that go to the wave's.
  const Index first_;
  const Index end_;
};

}  // namespace

absl::Status AssembleWave(const Wave& wave, const DeviceFronts& children) {
  for (DeviceFront* const front : wave.fronts) {
    for (Index column = wave.begin; column < std::min(wave.end, front->tiling().count());
         ++column) {
      front->columns[column] = wave.queue.Allocate(front->layout.ColumnBytes(column));
      const DeviceMatrix all = front->layout.Column(front->columns[column].address(), column);
      wave.queue.Push(gpu::CopyItem{all}, all.size());
    }
  }
  for (const DeviceFront* const front : wave.fronts) {
    for (Index column = wave.begin; column < std::min(wave.end, front->tiling().panels());
         ++column) {
      AddMatrixEntries(wave, *front, column);
    }
  }
  const Children& tree = wave.host.analysis.maps.children;
  std::vector<const DeviceFront*> left(wave.fronts.begin(), wave.fronts.end());
  for (size_t round = 0; !left.empty(); ++round) {
    std::erase_if(left,
                  [&](const DeviceFront* front) { return tree[front->number].size() <= round; });
    for (const DeviceFront* const front : left) {
      const Index child = tree[front->number][round];
      const auto held = children.find(child);
      FACTORD_RETURN_IF_ERROR(
          ChildAssembly(wave, *front, child).Add(held != children.end() ? &held->second : nullptr));
    }
    wave.queue.Flush();
  }
  return absl::OkStatus();
}

}  // namespace factord::engine
