// Elimination on the device, with a posteriori pivoting: the head of a block column is factored
// alone, the rows below are solved with it, and L is tested afterwards. None of that changes the
// block column, so one that fails, or that has delayed columns to take in, goes to the host's
// Eliminator as it was, and its panel comes back.
//
// A tiled front uses cuBLAS and cuSOLVER, and a small one our batched kernels, whatever else is in
// its wave. So its bits do not depend on that.

#include <algorithm>
#include <cstring>

#include "engine/device/device_front.h"

namespace factord::engine {
namespace {

using gpu::HeadLayout;
using gpu::HeadMethod;

// Our kernel follows only these rules.
bool DeviceMayPivot(const EliminationRules& rules) {
  return rules.watch == nullptr &&
         (rules.method == Method::kCholesky ||
          (rules.pivots.choice == PivotChoice::kThreshold && !rules.test_each_pivot));
}

class WaveElimination {
 public:
  explicit WaveElimination(const Wave& wave)
      : wave_(wave),
        host_(wave.host),
        queue_(wave.queue),
        rules_(host_.rules),
        method_(rules_.method),
        conjugate_(rules_.conjugate) {}

  absl::Status Run() {
    Index panels = 0;
    for (DeviceFront* const front : wave_.fronts) {
      panels = std::max(panels, front->tiling().panels());
      for (Index panel = 0; panel < std::min(wave_.begin, front->tiling().panels()); ++panel) {
        FACTORD_RETURN_IF_ERROR(ApplyStored(*front, panel, wave_.begin));
      }
    }
    for (column_ = wave_.begin; column_ < std::min(wave_.end, panels); ++column_) {
      FACTORD_RETURN_IF_ERROR(EliminateColumn());
    }
    return absl::OkStatus();
  }

 private:
  using Fronts = std::vector<DeviceFront*>;

  Index Width(const DeviceFront& front) const { return front.tiling().Size(column_); }
  DeviceMatrix Below(const DeviceFront& front, int operand) const {
    return front.Operand(operand, column_ + 1, Width(front));
  }
  DeviceMatrix Triangle(const DeviceFront& front, int side) const {
    return front.layout.Head(column_).Triangle(front.workspace.address(), side);
  }

  absl::Status EliminateColumn() {
    FACTORD_RETURN_IF_ERROR(host_.context.Poll());
    Fronts tried;
    Fronts failed;
    for (DeviceFront* const front : wave_.fronts) {
      (DeviceMayPivot(rules_) && !front->host->has_delays() ? tried : failed).push_back(front);
    }
    FactorHeads(tried);
    SolveBelow(tried);
    FACTORD_ASSIGN_OR_RETURN(const Fronts passed, AdoptHeads(tried, failed));
    ApplyAndFetch(passed);
    FACTORD_RETURN_IF_ERROR(EliminateOnHost(failed));
    for (DeviceFront* const front : wave_.fronts) front->columns[column_] = DeviceBuffer();
    return absl::OkStatus();
  }

  void FactorHeads(const Fronts& fronts) {
    for (const DeviceFront* const front : fronts) {
      const Index width = Width(*front);
      gpu::HeadItem item = {
          .source = {front->Column(column_, 0).Block(0, 0, width, width),
                     front->Column(column_, host_.sides - 1).Block(0, 0, width, width)},
          .result = front->workspace.address(),
          .small = rules_.pivots.small,
          .limit = rules_.pivots.growth_limit,
          .conjugate = conjugate_};
      if (method_ != Method::kCholesky) {
        item.method = method_ == Method::kLdl ? HeadMethod::kLdl : HeadMethod::kLu;
        item.small = std::max(item.small, rules_.pivots.perturbation);
      } else if (front->tiled) {
        queue_.Push(gpu::CopyItem{Triangle(*front, 0), item.source[0]}, item.source[0].size());
        queue_.Cholesky(Triangle(*front, 0), item.result + HeadLayout::kInfo);
        item.method = HeadMethod::kCheckCholesky;
      }
      queue_.Push(item, 1);
    }
  }

  // Leaves the operands of the updates. Below a head that has failed they are of no use.
  void SolveBelow(Fronts fronts) {
    std::erase_if(fronts, [&](const DeviceFront* front) { return Below(*front, 0).rows == 0; });
    const bool ldl = method_ == Method::kLdl;
    for (const DeviceFront* const front : fronts) {
      for (int side = 0; side < host_.sides; ++side) {
        const DeviceMatrix to = Below(*front, ldl ? 1 : side);
        const Offset order =
            side == 0 ? HeadLayout::kOrder : front->layout.Head(column_).row_order();
        queue_.Push(
            gpu::CopyItem{to,
                          front->Column(column_, side).Block(to.columns, 0, to.rows, to.columns),
                          method_ == Method::kCholesky ? 0 : front->workspace.address() + order},
            to.size());
      }
    }
    for (const DeviceFront* const front : fronts) {
      for (int side = 0; side < host_.sides; ++side) {
        const gpu::SolveRowsItem item = {Below(*front, ldl ? 1 : side),
                                         Triangle(*front, host_.sides - 1 - side),
                                         /*unit=*/ldl || side == 1, conjugate_};
        front->tiled ? queue_.SolveRows(item) : queue_.Push(item, item.x.rows);
      }
    }
    if (ldl) Scale(fronts, 0, HeadLayout::kInverse, HeadLayout::kInverseBelow);
    for (const DeviceFront* const front : fronts) {
      if (method_ == Method::kCholesky || rules_.pivots.must_finish) break;
      const gpu::TestItem item = {Below(*front, 0), rules_.pivots.growth_limit,
                                  front->workspace.address() + HeadLayout::kFailed};
      queue_.Push(item, item.l.size());
    }
    // L D is made again from L, so that a panel which is sent back later gives the same sums.
    if (ldl) Scale(fronts, 1, HeadLayout::kDiagonal, HeadLayout::kBelow);
  }

  void Scale(const Fronts& fronts, int to, HeadLayout::Vector diagonal, HeadLayout::Vector below) {
    for (const DeviceFront* const front : fronts) {
      const HeadLayout head = front->layout.Head(column_);
      const Address start = front->workspace.address();
      const gpu::ScaleItem item = {Below(*front, to), Below(*front, 1 - to),
                                   start + head.vector(diagonal), start + head.vector(below),
                                   conjugate_};
      queue_.Push(item, item.to.size());
    }
    queue_.Flush();
  }

  // Returns the fronts that have passed, and adds the others to `failed`.
  absl::StatusOr<Fronts> AdoptHeads(const Fronts& tried, Fronts& failed) {
    Fronts passed;
    if (tried.empty()) return passed;
    Offset bytes = 0;
    for (const DeviceFront* const front : tried) bytes += front->layout.Head(column_).bytes();
    FACTORD_ASSIGN_OR_RETURN(const Buffer heads, host_.context.memory->Allocate(bytes));
    std::byte* head = heads.data();
    for (const DeviceFront* const front : tried) {
      queue_.Fetch(front->workspace.address(), head, front->layout.Head(column_).bytes());
      head += front->layout.Head(column_).bytes();
    }
    FACTORD_RETURN_IF_ERROR(queue_.Await());
    head = heads.data();
    for (DeviceFront* const front : tried) {
      const bool sound = *reinterpret_cast<const Index*>(head + HeadLayout::kFailed) == 0;
      if (sound) FACTORD_RETURN_IF_ERROR(front->host->Adopt(column_, head));
      (sound ? passed : failed).push_back(front);
      head += front->layout.Head(column_).bytes();
    }
    return passed;
  }

  // Updates and the panel's tiles take turns, so that the one runs while the other travels.
  void ApplyAndFetch(const Fronts& fronts) {
    Index tiles = 0;
    for (const DeviceFront* const front : fronts) tiles = std::max(tiles, front->tiling().count());
    for (Index tile = column_ + 1; tile < tiles; ++tile) {
      for (const DeviceFront* const front : fronts) {
        for (int side = 0; side < host_.sides && tile < front->tiling().count(); ++side) {
          const HostBlock to = front->host->Rest(column_, side, tile);
          queue_.Fetch(front->Operand(side, tile, to.columns).Block(0, 0, to.rows, to.columns), to);
        }
      }
      for (const DeviceFront* const front : fronts) {
        if (tile < std::min(wave_.end, front->tiling().count()))
          Update(*front, tile, Width(*front));
      }
    }
    queue_.Flush();
    for (const DeviceFront* const front : fronts) {
      if (!front->tiled) continue;
      queue_.Then([host = front->host, column = column_] { return host->Commit(column); });
    }
  }

  void Update(const DeviceFront& front, Index column, Index pivots) {
    for (int side = 0; side < host_.sides; ++side) {
      const DeviceMatrix across = front.Operand(1 - side, column, pivots);
      const gpu::UpdateItem item = {front.Column(column, side), front.Operand(side, column, pivots),
                                    across.Block(0, 0, front.tiling().Size(column), pivots),
                                    conjugate_};
      front.tiled ? queue_.Update(item) : queue_.Push(item, item.c.size());
    }
  }

  absl::Status EliminateOnHost(const Fronts& fronts) {
    if (fronts.empty()) return absl::OkStatus();
    std::vector<Buffer> blocks;
    for (const DeviceFront* const front : fronts) {
      const DeviceMatrix from = front->Column(column_, 0);
      const Offset bytes = WorkingBytes(host_.scalar, host_.sides, from.rows, from.columns);
      FACTORD_ASSIGN_OR_RETURN(blocks.emplace_back(),
                               host_.context.memory->Allocate(bytes + kSlackBytes));
      for (int side = 0; side < host_.sides; ++side) {
        queue_.Fetch(front->Column(column_, side), WorkingBlock(host_.scalar, blocks.back().data(),
                                                                side, from.rows, from.columns));
      }
    }
    FACTORD_RETURN_IF_ERROR(queue_.Await());
    for (size_t k = 0; k < fronts.size(); ++k) {
      FACTORD_RETURN_IF_ERROR(fronts[k]->host->Eliminate(column_, blocks[k].data()));
      blocks[k] = Buffer();
      FACTORD_RETURN_IF_ERROR(fronts[k]->host->Commit(column_));
      FACTORD_RETURN_IF_ERROR(ApplyStored(*fronts[k], column_, column_ + 1));
    }
    return absl::OkStatus();
  }

  // Sends a committed panel and applies it to the wave's columns from `begin` on. Delays may have
  // made it wider than the workspace; then it goes in parts that keep each 2x2 pivot whole.
  absl::Status ApplyStored(const DeviceFront& front, Index column, Index begin) {
    FACTORD_RETURN_IF_ERROR(host_.context.Poll());
    const Index end = std::min(wave_.end, front.tiling().count());
    const HostFront::Panel& panel = front.host->panel(column);
    const Index pivots = panel.shape.pivots;
    for (Index first = 0, count = 0; first < pivots && begin < end; first += count) {
      count = std::min(front.layout.operand_columns(), pivots - first);
      if (method_ == Method::kLdl && panel.pair[first + count - 1]) --count;
      for (Index row = begin; row < front.tiling().count(); ++row) {
        for (int side = 0; side < host_.sides; ++side) {
          PanelPin pin;
          FACTORD_ASSIGN_OR_RETURN(const HostBlock tile,
                                   front.host->ReadRest(column, side, row, pin));
          queue_.Send(front.Operand(side, row, count).Block(0, 0, tile.rows, count), tile, first);
        }
      }
      if (method_ == Method::kLdl) ScaleStored(front, panel, begin, first, count);
      for (Index later = begin; later < end; ++later) Update(front, later, count);
    }
    queue_.Flush();
    return absl::OkStatus();
  }

  void ScaleStored(const DeviceFront& front, const HostFront::Panel& panel, Index row, Index first,
                   Index count) {
    const Offset scalar = queue_.scalar_bytes();
    const DeviceMatrix to = front.Operand(1, row, count);
    const DeviceMatrix from = front.Operand(0, row, count);
    for (Index done = 0, width = 0; done < count; done += width) {
      width = static_cast<Index>(std::min<Offset>(queue_.capacity() / (2 * scalar), count - done));
      if (panel.pair[first + done + width - 1]) --width;
      const Offset bytes = width * scalar;
      const auto staged = queue_.Stage(2 * bytes);
      std::memcpy(staged.host, panel.diagonal.data() + (first + done) * scalar, bytes);
      std::memcpy(staged.host + bytes, panel.below.data() + (first + done) * scalar, bytes);
      queue_.Push(
          gpu::ScaleItem{to.Block(0, done, to.rows, width), from.Block(0, done, to.rows, width),
                         staged.device, staged.device + bytes, conjugate_},
          Offset{to.rows} * width);
    }
  }

  const Wave& wave_;
  HostSide& host_;
  DeviceQueue& queue_;
  const EliminationRules& rules_;
  const Method method_;
  const bool conjugate_;
  Index column_ = 0;
};

}  // namespace

absl::Status EliminateWave(const Wave& wave) { return WaveElimination(wave).Run(); }

}  // namespace factord::engine
