#include "engine/device/task_runner.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace factord::engine {

TaskRunner::TaskRunner(HostSide& host, DeviceQueue& queue, std::span<const char> stays)
    : host_(host), analysis_(host.analysis), queue_(queue), stays_(stays) {
  queue_.Begin(host_.scalar);
}

// What an error has left in the queue must not run once the buffers are gone.
TaskRunner::~TaskRunner() { queue_.Begin(host_.scalar); }

absl::Status TaskRunner::Run(std::span<const Index> tasks) {
  std::vector<std::vector<std::unique_ptr<HostFront>>> hosts(tasks.size());
  // By their height within their tasks.
  std::vector<std::vector<Index>> levels;
  std::vector<std::vector<std::unique_ptr<HostFront>*>> places;
  for (size_t k = 0; k < tasks.size(); ++k) {
    const Task& task = analysis_.tasks.tasks[tasks[k]];
    hosts[k].resize(task.end_front - task.first_front);
    std::vector<size_t> heights(hosts[k].size(), 0);
    for (Index front = task.first_front; front < task.end_front; ++front) {
      const size_t height = heights[front - task.first_front];
      levels.resize(std::max(levels.size(), height + 1));
      places.resize(levels.size());
      levels[height].push_back(front);
      places[height].push_back(&hosts[k][front - task.first_front]);
      const Index parent = analysis_.tree.parent[front];
      if (parent == kNone || parent >= task.end_front) continue;
      heights[parent - task.first_front] = std::max(heights[parent - task.first_front], height + 1);
    }
  }
  for (size_t level = 0; level < levels.size(); ++level) {
    FACTORD_RETURN_IF_ERROR(RunLevel(levels[level], places[level]));
  }
  for (const Index task : tasks) {
    for (const Index child : analysis_.tasks.children[task]) host_.handovers.Consume(child);
    if (!stays_[task] || host_.handovers.held[task]) FACTORD_RETURN_IF_ERROR(HandOver(task));
  }
  FACTORD_RETURN_IF_ERROR(queue_.Await());
  for (size_t k = 0; k < tasks.size(); ++k) {
    FACTORD_RETURN_IF_ERROR(HostFront::CommitRun(host_, tasks[k], hosts[k]));
    hosts[k].clear();
    host_.Advance(analysis_.tasks.tasks[tasks[k]].work);
  }
  return absl::OkStatus();
}

// A wave takes at most half of the memory, which leaves the rest to contributions.
absl::Status TaskRunner::RunLevel(std::span<const Index> numbers,
                                  std::span<std::unique_ptr<HostFront>*> hosts) {
  std::vector<DeviceFront*> wave;
  Offset bytes = 0;
  for (size_t k = 0; k < numbers.size(); ++k) {
    const Index number = numbers[k];
    const FrontLayout layout(analysis_.TilingOf(number), host_.rules.method, host_.scalar);
    if (!wave.empty() && bytes + layout.WholeBytes() > queue_.usable() / 2) {
      FACTORD_RETURN_IF_ERROR(RunWave(wave, std::exchange(bytes, 0)));
      wave.clear();
    }
    FACTORD_ASSIGN_OR_RETURN(*hosts[k], host_.NewFront(number));
    const bool tiled = analysis_.tasks.tasks[analysis_.tasks.task_of_front[number]].tiled;
    DeviceFront& front =
        fronts_.emplace(number, DeviceFront{number, tiled, layout, hosts[k]->get()}).first->second;
    front.columns.resize(layout.tiling().count());
    wave.push_back(&front);
    bytes += layout.WholeBytes();
  }
  return RunWave(wave, bytes);
}

absl::Status TaskRunner::RunWave(std::span<DeviceFront* const> fronts, Offset bytes) {
  // In postorder the oldest contribution is needed last.
  for (auto next = fronts_.begin(); next != fronts_.end() && queue_.room() < bytes; ++next) {
    FACTORD_RETURN_IF_ERROR(Spill(next->second));
  }
  if (std::exchange(spilling_, false)) FACTORD_RETURN_IF_ERROR(queue_.Await());
  const bool whole = bytes <= queue_.room();
  Index count = 0;
  for (DeviceFront* const front : fronts) {
    front->workspace = queue_.Allocate(front->layout.WorkspaceBytes());
    count = std::max(count, front->tiling().count());
  }
  for (Wave wave = {host_, queue_, fronts}; wave.end < count; wave.begin = wave.end) {
    if (wave.begin > 0) {
      FACTORD_RETURN_IF_ERROR(Spill(*fronts[0]));
      FACTORD_RETURN_IF_ERROR(queue_.Await());
    }
    wave.end = whole ? count : SlabEnd(*fronts[0], wave.begin);
    FACTORD_RETURN_IF_ERROR(AssembleWave(wave, fronts_));
    for (const DeviceFront* const front : fronts) {
      if (wave.end < count) break;
      for (const Index child : analysis_.maps.children[front->number]) Forget(child);
    }
    FACTORD_RETURN_IF_ERROR(EliminateWave(wave));
  }
  for (DeviceFront* const front : fronts) {
    front->host->PassDelays();
    front->workspace = DeviceBuffer();
    if (analysis_.tree.parent[front->number] == kNone) Forget(front->number);
  }
  return absl::OkStatus();
}

Index TaskRunner::SlabEnd(const DeviceFront& front, Index begin) const {
  Offset room = queue_.room() - front.layout.ColumnBytes(begin);
  Index end = begin + 1;
  while (end < front.tiling().count() && (room -= front.layout.ColumnBytes(end)) >= 0) ++end;
  return end;
}

void TaskRunner::Forget(Index front) {
  const auto found = fronts_.find(front);
  if (found == fronts_.end()) return;
  for (const ContributionTile& tile : found->second.spilled) host_.stores.scratch->Drop(tile.id);
  fronts_.erase(found);
}

// Sends the contribution columns that are on the device to the scratch store, as the CPU's tiles.
absl::Status TaskRunner::Spill(DeviceFront& front) {
  const Tiling& tiling = front.tiling();
  for (Index column = tiling.panels(); column < tiling.count(); ++column) {
    if (front.columns[column].size() == 0) continue;
    spilling_ = true;
    for (Index row = column; row < tiling.count(); ++row) {
      const Index rows = tiling.Size(row);
      const Index columns = tiling.Size(column);
      const auto buffer = std::make_shared<Buffer>();
      const Offset bytes = WorkingBytes(host_.scalar, host_.sides, rows, columns) + kSlackBytes;
      FACTORD_ASSIGN_OR_RETURN(*buffer, host_.context.memory->Allocate(bytes));
      const Index top = tiling.Start(row) - tiling.Start(column);
      for (int side = 0; side < host_.sides; ++side) {
        queue_.Fetch(front.Column(column, side).Block(top, 0, rows, columns),
                     WorkingBlock(host_.scalar, buffer->data(), side, rows, columns));
      }
      queue_.Then([this, &front, buffer, k = front.spilled.size()]() -> absl::Status {
        FACTORD_ASSIGN_OR_RETURN(front.spilled[k].id,
                                 host_.stores.scratch->Put(std::move(*buffer)));
        return absl::OkStatus();
      });
      front.spilled.push_back({.first_row = tiling.Start(row) - tiling.pivots(),
                               .first_column = tiling.Start(column) - tiling.pivots(),
                               .rows = rows,
                               .columns = columns});
    }
    front.columns[column] = DeviceBuffer();
  }
  return absl::OkStatus();
}

// Leaves what a task passes on where the CPU would.
absl::Status TaskRunner::HandOver(Index number) {
  const Task& task = analysis_.tasks.tasks[number];
  const auto begin = fronts_.lower_bound(task.first_front);
  const auto end = fronts_.lower_bound(task.end_front);
  if (begin == end) return absl::OkStatus();
  std::vector<DeviceFront*> passed_on;
  for (auto next = begin; next != end; ++next) {
    FACTORD_RETURN_IF_ERROR(Spill(*passed_on.emplace_back(&next->second)));
  }
  FACTORD_RETURN_IF_ERROR(queue_.Await());
  if (task.tiled) {
    const Tiling& tiling = passed_on[0]->tiling();
    std::vector<PanelId>& ids = host_.handovers.contributions[number];
    ids.assign(tiling.Number(tiling.panels(), tiling.panels()), kNoPanel);
    for (const ContributionTile& tile : passed_on[0]->spilled) ids.push_back(tile.id);
  } else {
    FACTORD_RETURN_IF_ERROR(JoinContributions(number, passed_on));
  }
  fronts_.erase(begin, end);
  return absl::OkStatus();
}

// A run of small fronts hands over one block.
absl::Status TaskRunner::JoinContributions(Index task, std::span<DeviceFront* const> fronts) {
  Offset bytes = 0;
  for (const DeviceFront* const front : fronts) {
    host_.handovers.contribution_offset[front->number] = bytes;
    bytes +=
        WorkingBytes(host_.scalar, host_.sides, front->spilled[0].rows, front->spilled[0].rows);
  }
  FACTORD_ASSIGN_OR_RETURN(Buffer block, host_.context.memory->Allocate(bytes + kSlackBytes));
  for (const DeviceFront* const front : fronts) {
    FACTORD_ASSIGN_OR_RETURN(const Buffer tile, host_.stores.scratch->Take(front->spilled[0].id));
    std::memcpy(block.data() + host_.handovers.contribution_offset[front->number], tile.data(),
                tile.size() - kSlackBytes);
  }
  FACTORD_ASSIGN_OR_RETURN(const PanelId id, host_.stores.scratch->Put(std::move(block)));
  host_.handovers.contributions[task] = {id};
  return absl::OkStatus();
}

}  // namespace factord::engine
