#include "engine/cluster/share.h"

#include <utility>
#include <vector>

#include "engine/base/status_macros.h"
#include "engine/cluster/part.h"

namespace factord::engine {

static void Fields(auto& archive, Is<Task> auto& t) {
  archive(t.first_front, t.end_front, t.tiled, t.parent, t.first_panel, t.first_slot, t.end_slot,
          t.work);
}
static void Fields(auto& archive, Is<Share> auto& share) {
  auto& a = share.analysis;
  auto& t = a.tasks;
  archive(share.map, a.tile_size, a.tree, a.maps.row_in_parent, a.maps.entry_start, a.maps.entries,
          t.tasks, t.task_of_front, t.panels, t.work, t.solve_length, t.solve_rows, t.slot_target);
}

namespace {

// Calls `visit(front, entry)` on the entries that a rank sums, in order.
template <class Visit>
void ForEachOwnEntry(const Analysis& whole, const RankMap& map, int rank, const Visit& visit) {
  for (size_t number = 0; number < map.teams.size(); ++number) {
    const Team& team = map.teams[number];
    if (!team.Has(rank)) continue;
    const Task& task = whole.tasks.tasks[number];
    const Tiling tiling = whole.TilingOf(task.first_front);
    for (Index front = task.first_front; front < task.end_front; ++front) {
      for (const FrontEntry& entry : whole.maps.Entries(front)) {
        if (team.size == 1 ||
            team.TileOwner(tiling.TileOf(entry.row), tiling.TileOf(entry.column)) == rank) {
          visit(front, entry);
        }
      }
    }
  }
}

Offset CountOwnEntries(const Analysis& whole, const RankMap& map, int rank) {
  Offset count = 0;
  ForEachOwnEntry(whole, map, rank, [&](Index, const FrontEntry&) { ++count; });
  return count;
}

void CutEntries(const Analysis& whole, const RankMap& map, int rank, AssemblyMaps& maps) {
  maps.entry_start.assign(whole.tree.fronts() + 1, 0);
  maps.entries.reserve(CountOwnEntries(whole, map, rank));
  ForEachOwnEntry(whole, map, rank, [&](Index front, FrontEntry entry) {
    entry.source = maps.entries.size();
    maps.entries.push_back(entry);
    ++maps.entry_start[front + 1];
  });
  std::partial_sum(maps.entry_start.begin(), maps.entry_start.end(), maps.entry_start.begin());
}

// By task, whether it is the rank's or next to one that is.
std::vector<char> NearTasks(const TaskTree& tree, const RankMap& map, int rank) {
  std::vector<char> near(tree.tasks.size(), false);
  for (size_t task = 0; task < near.size(); ++task) {
    if (!map.teams[task].Has(rank)) continue;
    near[task] = true;
    if (tree.tasks[task].parent != kNone) near[tree.tasks[task].parent] = true;
    for (const Index child : tree.children[task]) near[child] = true;
  }
  return near;
}

void CutFronts(const Analysis& whole, const std::vector<char>& near, Analysis& cut) {
  const Index n = whole.pattern->n;
  TaskTree& tasks = cut.tasks;
  tasks.solve_length = n;
  for (size_t number = 0; number < near.size(); ++number) {
    Task& task = tasks.tasks[number];
    const Index slots = near[number] ? task.end_slot - task.first_slot : 0;
    task.first_slot = tasks.solve_length;
    task.end_slot = tasks.solve_length += slots;
  }
  const auto renumbered = [&](Index task, Index row) {
    return row < n ? row : row - whole.tasks.tasks[task].first_slot + tasks.tasks[task].first_slot;
  };
  cut.tree.border_start = {0};
  for (Index number = 0; number < std::ssize(near); ++number) {
    const Task& task = whole.tasks.tasks[number];
    for (Index slot = task.first_slot; slot < task.end_slot && near[number]; ++slot) {
      tasks.slot_target.push_back(renumbered(task.parent, whole.tasks.slot_target[slot - n]));
    }
    for (Index front = task.first_front; front < task.end_front; ++front) {
      const auto border =
          whole.tree.Border(front).first(near[number] ? whole.tree.Border(front).size() : 0);
      cut.tree.border.insert(cut.tree.border.end(), border.begin(), border.end());
      cut.tree.border_start.push_back(std::ssize(cut.tree.border));
      const Index* const rows = whole.RowsInParent(front);
      cut.maps.row_in_parent.insert(cut.maps.row_in_parent.end(), rows, rows + border.size());
      for (const Index row :
           std::span(whole.SolveRows(front), whole.tree.Pivots(front) + border.size())) {
        tasks.solve_rows.push_back(renumbered(number, row));
      }
    }
  }
}

}  // namespace

std::string CutShare(const Analysis& whole, const RankMap& map, int rank) {
  Share share = {.map = map};
  Analysis& cut = share.analysis;
  cut.tile_size = whole.tile_size;
  cut.tree.first_pivot = whole.tree.first_pivot;
  cut.tree.parent = whole.tree.parent;
  cut.tasks = {.tasks = whole.tasks.tasks,
               .task_of_front = whole.tasks.task_of_front,
               .panels = whole.tasks.panels,
               .work = whole.tasks.work};
  CutFronts(whole, NearTasks(whole.tasks, map, rank), cut);
  CutEntries(whole, map, rank, cut.maps);
  return EncodeShare(share);
}

std::string EncodeShare(const Share& share) { return Encode(share); }

absl::StatusOr<std::shared_ptr<const Share>> DecodeShare(std::string_view image,
                                                         MemoryPool& memory) {
  const auto share = std::make_shared<Share>();
  Analysis& analysis = share->analysis;
  FACTORD_ASSIGN_OR_RETURN(analysis.charge, memory.Reserve(std::ssize(image)));
  FACTORD_RETURN_IF_ERROR(Decode(image, *share));
  const auto pattern = std::make_shared<Pattern>();
  pattern->n = analysis.tree.first_pivot.back();
  analysis.pattern = pattern;
  analysis.maps.children =
      Children(analysis.tree.fronts(), [&](Index front) { return analysis.tree.parent[front]; });
  const std::vector<Task>& tasks = analysis.tasks.tasks;
  analysis.tasks.children = Children(tasks.size(), [&](Index task) { return tasks[task].parent; });
  return share;
}

absl::StatusOr<Buffer> CutValues(const Analysis& whole, const RankMap& map, int rank,
                                 const Matrix& matrix, MemoryPool& memory) {
  const Offset count = CountOwnEntries(whole, map, rank);
  if (count == 0) return Buffer();
  FACTORD_ASSIGN_OR_RETURN(Buffer values, memory.Allocate(count * ScalarBytes(matrix.scalar)));
  VisitScalar(matrix.scalar, [&]<class T>(T) {
    T* next = values.As<T>();
    const T* const all = matrix.values.As<const T>();
    ForEachOwnEntry(whole, map, rank,
                    [&](Index, const FrontEntry& entry) { *next++ = all[entry.source]; });
  });
  return values;
}

}  // namespace factord::engine
