#include "engine/device/resident_factor.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/device/host_side.h"

namespace factord::engine {
namespace {

using gpu::SweepAction;
using gpu::SweepPanel;

constexpr Offset kIndexBytes = sizeof(Index);

Offset Padded(Offset bytes) { return RoundUp<Offset>(bytes, 16); }

Index EndPanel(const Analysis& analysis, Index task) {
  const std::vector<Task>& tasks = analysis.tasks.tasks;
  if (task == analysis.SchurTask()) return tasks[task].first_panel;
  return task + 1 < std::ssize(tasks) ? tasks[task + 1].first_panel : analysis.tasks.panels;
}

struct PanelPlace {
  Index task;
  Index panel;
  Index front;
  // Among the front's panels.
  Index column;
};

template <class Visit>
absl::Status ForEachPanel(const Analysis& analysis, const Visit& visit) {
  for (Index number = 0; number < std::ssize(analysis.tasks.tasks); ++number) {
    const Task& task = analysis.tasks.tasks[number];
    for (Index k = 0; task.first_panel + k < EndPanel(analysis, number); ++k) {
      FACTORD_RETURN_IF_ERROR(
          visit(PanelPlace{number, task.first_panel + k, task.first_front + (task.tiled ? 0 : k),
                           task.tiled ? k : 0}));
    }
  }
  return absl::OkStatus();
}

}  // namespace

// Lays out each panel on the host, and sends that.
class ResidentFactor::Uploader {
 public:
  Uploader(const FactoredMatrix& factored, DeviceQueue& queue, const Context& context)
      : factored_(factored),
        analysis_(*factored.analysis),
        directory_(factored.numeric.directory),
        queue_(queue),
        context_(context),
        scalar_(queue.scalar_bytes()) {}

  absl::Status SendArray(Address to, const void* values, Offset bytes) {
    FACTORD_RETURN_IF_ERROR(image_.Ensure(*context_.memory, Padded(bytes)));
    std::fill(std::copy_n(static_cast<const std::byte*>(values), bytes, image_.data()),
              image_.data() + Padded(bytes), std::byte{});
    queue_.Send(to, image_.data(), Padded(bytes));
    return absl::OkStatus();
  }

  absl::Status SendPanel(const PanelPlace& place, const SweepPanel& panel) {
    const PanelEntry& entry = directory_.panels[place.panel];
    const Tiling tiling = analysis_.TilingOf(place.front);
    const bool tiled = analysis_.tasks.tasks[place.task].tiled;
    for (int side = 0; side < SidesOf(directory_.method); ++side) {
      const PanelId id = directory_.blocks[place.task][entry.block][side];
      if (id != pinned_[side]) {
        FACTORD_RETURN_IF_ERROR(context_.Poll());
        FACTORD_ASSIGN_OR_RETURN(pins_[side], factored_.numeric.store->Read(pinned_[side] = id));
      }
      const RecordParts record =
          PartsOfRecord(factored_.matrix->scalar, pins_[side]->data() + entry.offset,
                        directory_.method, entry.shape, tiled ? 0 : panel.rows - panel.head);
      const DeviceMatrix to = {panel.sides[side], panel.rows, panel.rows, panel.pivots, scalar_};
      if (side == 0) FACTORD_RETURN_IF_ERROR(SendNames(place, tiling, record, panel));
      FACTORD_RETURN_IF_ERROR(SendHead(record, to.Block(0, 0, panel.head, panel.pivots)));
      queue_.Send(to.Block(panel.head, 0, record.rest.rows, panel.pivots), record.rest);
      for (Index row = place.column + 1; tiled && row < tiling.count(); ++row) {
        const PanelId tile = directory_.blocks[place.task][entry.block + row - place.column][side];
        FACTORD_ASSIGN_OR_RETURN(const PanelPin pin, factored_.numeric.store->Read(tile));
        const Index rows = tiling.Size(row);
        const Index top = panel.head + tiling.Start(row) - tiling.Start(place.column + 1);
        queue_.Send(
            to.Block(top, 0, rows, panel.pivots),
            {pin->data(), rows, panel.pivots, directory_.packed ? HostBlock::kPacked : rows});
      }
    }
    return absl::OkStatus();
  }

 private:
  absl::Status SendNames(const PanelPlace& place, const Tiling& tiling, const RecordParts& record,
                         const SweepPanel& panel) {
    const Index* const rows = analysis_.SolveRows(place.front);
    const Index* const head = directory_.panels[place.panel].shape.permuted
                                  ? record.column_positions
                                  : rows + tiling.Start(place.column);
    names_.assign(head, head + panel.head);
    names_.insert(names_.end(), rows + tiling.Start(place.column + 1), rows + tiling.rows());
    FACTORD_RETURN_IF_ERROR(SendArray(panel.names, names_.data(), kIndexBytes * panel.rows));
    if (panel.row_names != panel.names) {
      FACTORD_RETURN_IF_ERROR(
          SendArray(panel.row_names, record.row_positions, kIndexBytes * panel.head));
    }
    if (directory_.method == Method::kLdl) {
      queue_.Send(panel.inverse, record.inverse, 2 * scalar_ * panel.pivots);
    }
    return absl::OkStatus();
  }

  // From a Trapezoid.
  absl::Status SendHead(const RecordParts& record, const DeviceMatrix& to) {
    FACTORD_RETURN_IF_ERROR(image_.Ensure(*context_.memory, to.size() * scalar_));
    const std::byte* from = record.head;
    std::byte* next = image_.data();
    for (Index k = 0; k < to.columns; ++k) {
      next =
          std::copy_n(from, (to.rows - k) * scalar_, std::fill_n(next, k * scalar_, std::byte{}));
      from += (to.rows - k) * scalar_;
    }
    queue_.Send(to, {image_.data(), to.rows, to.columns, to.rows});
    return absl::OkStatus();
  }

  const FactoredMatrix& factored_;
  const Analysis& analysis_;
  const PanelDirectory& directory_;
  DeviceQueue& queue_;
  const Context& context_;
  const Offset scalar_;
  Workspace image_;
  std::vector<Index> names_;
  Sides<PanelId> pinned_ = {kNoPanel, kNoPanel};
  Sides<PanelPin> pins_;
};

Offset ResidentFactor::Reserve(Offset bytes) {
  return std::exchange(bytes_, bytes_ + Padded(bytes));
}

ResidentFactor::ResidentFactor(const FactoredMatrix& factored)
    : panels_(factored.analysis->tasks.panels) {
  const Analysis& analysis = *factored.analysis;
  const TaskTree& tree = analysis.tasks;
  const PanelDirectory& directory = factored.numeric.directory;
  const Offset scalar = ScalarBytes(factored.matrix->scalar);
  panel_list_ = Reserve(Offset{sizeof(SweepPanel)} * tree.panels);
  slot_targets_ = Reserve(kIndexBytes * std::ssize(tree.slot_target));
  slot_ranges_ = Reserve(2 * kIndexBytes * std::ssize(tree.tasks));
  ForEachPanel(analysis, [&](const PanelPlace& place) {
    const PanelShape& shape = directory.panels[place.panel].shape;
    const Tiling tiling = analysis.TilingOf(place.front);
    SweepPanel& panel = panels_[place.panel];
    panel = {.pivots = shape.pivots,
             .head = shape.head(),
             .rows = shape.head() + tiling.rows() - tiling.Start(place.column + 1)};
    for (int side = 0; side < SidesOf(directory.method); ++side) {
      panel.sides[side] = Reserve(scalar * panel.rows * panel.pivots);
    }
    panel.inverse = Reserve(directory.method == Method::kLdl ? 2 * scalar * panel.pivots : 0);
    panel.names = panel.row_names = Reserve(kIndexBytes * panel.rows);
    if (directory.method == Method::kLu && shape.permuted) {
      panel.row_names = Reserve(kIndexBytes * panel.head);
    }
    return absl::OkStatus();
  }).IgnoreError();

  std::vector<size_t> heights(tree.tasks.size(), 0);
  first_range_.push_back(0);
  for (Index task = 0; task < std::ssize(tree.tasks); ++task) {
    for (const Index child : tree.children[task]) {
      heights[task] = std::max(heights[task], heights[child] + 1);
    }
    levels_.resize(std::max(levels_.size(), heights[task] + 1));
    levels_[heights[task]].push_back(task);
    first_range_.push_back(first_range_.back() + static_cast<Index>(tree.children[task].size()));
  }
}

Offset ResidentFactor::SweepBytes(const FactoredMatrix& factored, Offset width) {
  return DeviceQueue::Footprint((Offset{factored.WorkRows()} + factored.size()) * width *
                                ScalarBytes(factored.matrix->scalar));
}

absl::Status ResidentFactor::Upload(const FactoredMatrix& factored, DeviceQueue& queue,
                                    const Context& context) {
  const TaskTree& tree = factored.analysis->tasks;
  buffer_ = queue.Allocate(bytes_);
  const Address start = buffer_.address();
  for (Address* const address : {&panel_list_, &slot_targets_, &slot_ranges_}) *address += start;
  for (SweepPanel& panel : panels_) {
    for (Address* const address :
         {&panel.sides[0], &panel.sides[1], &panel.inverse, &panel.names, &panel.row_names}) {
      *address += start;
    }
  }
  std::vector<Index> ranges;
  for (Index task = 0; task < std::ssize(tree.tasks); ++task) {
    for (const Index child : tree.children[task]) {
      ranges.insert(ranges.end(), {tree.tasks[child].first_slot, tree.tasks[child].end_slot});
    }
  }
  Uploader uploader(factored, queue, context);
  FACTORD_RETURN_IF_ERROR(
      uploader.SendArray(panel_list_, panels_.data(), Offset{sizeof(SweepPanel)} * tree.panels));
  FACTORD_RETURN_IF_ERROR(uploader.SendArray(slot_targets_, tree.slot_target.data(),
                                             kIndexBytes * std::ssize(tree.slot_target)));
  FACTORD_RETURN_IF_ERROR(
      uploader.SendArray(slot_ranges_, ranges.data(), kIndexBytes * std::ssize(ranges)));
  FACTORD_RETURN_IF_ERROR(ForEachPanel(*factored.analysis, [&](const PanelPlace& place) {
    return uploader.SendPanel(place, panels_[place.panel]);
  }));
  for (size_t panel = 0; panel < panels_.size(); ++panel) {
    for (int side = 0; side < SidesOf(factored.numeric.directory.method); ++side) {
      queue.Push(gpu::InvertItem{panel_list_ + panel * sizeof(SweepPanel), side}, 1);
    }
  }
  return queue.Finish();
}

void ResidentFactor::SweepLevel(const Analysis& analysis, DeviceQueue& queue,
                                const std::vector<Index>& tasks, gpu::SweepItem item) const {
  const auto push = [&](SweepAction action, Address list, Index begin, Index end, Offset threads) {
    item.action = action;
    item.list = list;
    item.begin = begin;
    item.end = end;
    if (begin < end) queue.Push(item, threads);
  };
  std::vector<Index> tiled;
  for (const Index task : tasks) {
    const Task& own = analysis.tasks.tasks[task];
    item.forward
        ? push(SweepAction::kSumSlots, slot_ranges_, first_range_[task], first_range_[task + 1], 1)
        : push(SweepAction::kFillSlots, 0, own.first_slot, own.end_slot, 1);
    if (own.tiled && own.first_panel < EndPanel(analysis, task)) tiled.push_back(task);
  }
  queue.Flush();
  for (const Index task : tasks) {
    const Task& own = analysis.tasks.tasks[task];
    if (own.tiled) continue;
    push(SweepAction::kPanels, panel_list_, own.first_panel, EndPanel(analysis, task), 1);
  }
  queue.Flush();
  // Each panel of a tiled front is two steps: its head, and the rows below on many thread blocks.
  for (Index step = 0; !tiled.empty(); ++step) {
    const bool head = (step % 2 == 0) == item.forward;
    for (const Index task : tiled) {
      const Index panel = item.forward ? analysis.tasks.tasks[task].first_panel + step / 2
                                       : EndPanel(analysis, task) - 1 - step / 2;
      const Offset threads =
          item.forward ? panels_[panel].rows : Offset{32} * panels_[panel].pivots;
      push(head ? SweepAction::kHead : SweepAction::kRest, panel_list_, panel, panel + 1,
           head ? 1 : threads * item.width);
    }
    queue.Flush();
    std::erase_if(tiled, [&](Index task) {
      return step + 1 == 2 * (EndPanel(analysis, task) - analysis.tasks.tasks[task].first_panel);
    });
  }
}

absl::Status ResidentFactor::Sweep(const FactoredMatrix& factored, DeviceQueue& queue,
                                   Direction direction, bool transposed, void* work, Offset width,
                                   const Context& context) const {
  const PanelDirectory& directory = factored.numeric.directory;
  const Offset row_bytes = width * queue.scalar_bytes();
  const Offset bytes = factored.size() * row_bytes;
  FACTORD_ASSIGN_OR_RETURN(const Buffer result, context.memory->Allocate(bytes));
  const DeviceBuffer vectors = queue.Allocate(SweepBytes(factored, width));
  gpu::SweepItem item = {.work = vectors.address(),
                         .spare = vectors.address() + factored.WorkRows() * row_bytes,
                         .targets = slot_targets_,
                         .size = factored.size(),
                         .length = factored.WorkRows(),
                         .width = static_cast<Index>(width),
                         .forward = direction != Direction::kBackward,
                         .transposed = transposed && directory.method == Method::kLu,
                         .conjugate = directory.conjugate};
  item.side = directory.method == Method::kLu && item.forward == item.transposed ? 1 : 0;
  const DeviceMatrix slots = {item.work + bytes, width, item.width, item.length - item.size,
                              queue.scalar_bytes()};
  queue.Send(item.work, work, bytes);
  if (item.forward) queue.Push(gpu::CopyItem{slots}, slots.size());
  for (size_t k = 0; k < levels_.size() && direction != Direction::kDiagonal; ++k) {
    FACTORD_RETURN_IF_ERROR(context.Poll());
    SweepLevel(*factored.analysis, queue, levels_[item.forward ? k : levels_.size() - 1 - k], item);
  }
  if (directory.method == Method::kLdl &&
      (direction == Direction::kForward || direction == Direction::kDiagonal)) {
    item.action = SweepAction::kDivide;
    item.list = panel_list_;
    for (Index task = 0; task < std::ssize(factored.analysis->tasks.tasks); ++task) {
      item.begin = factored.analysis->tasks.tasks[task].first_panel;
      item.end = EndPanel(*factored.analysis, task);
      queue.Push(item, 1);
    }
  }
  queue.Fetch(item.work, result.data(), bytes);
  FACTORD_RETURN_IF_ERROR(queue.Await());
  std::memcpy(work, result.data(), bytes);
  return absl::OkStatus();
}

}  // namespace factord::engine
