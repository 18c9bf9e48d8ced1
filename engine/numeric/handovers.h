// What tasks hand to their parents. It outlives a factorization where an update or a Schur
// complement will need it.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "engine/numeric/blocks.h"
#include "engine/numeric/tally.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

// One tile of a finished front's contribution block. Rows and columns count within its border.
struct ContributionTile {
  PanelId id = kNoPanel;
  Offset offset = 0;
  Index first_row = 0;
  Index first_column = 0;
  Index rows = 0;
  Index columns = 0;

  template <class T>
  Block<T> View(const Buffer& buffer, int sides) const {
    return BlockAt<T>(buffer.data() + offset, sides, rows, columns);
  }
};

struct Handovers {
  std::shared_ptr<PanelStore> store;

  // For each task. A tiled one lists its contribution tiles by Tiling::Number; a run of small
  // fronts has one block for all that it passes on.
  std::vector<std::vector<PanelId>> contributions;
  std::vector<PivotTally> tallies;
  // Its parent leaves what it hands over in place.
  std::vector<char> held;

  // For each small front: where its contribution block is, in that block or on the task's stack.
  std::vector<Offset> contribution_offset;
  // For each front: the Carry of what it delayed, or null.
  std::vector<std::shared_ptr<const void>> delayed;

  // For the fronts whose contributions come in pieces, from several ranks or to several: those that
  // this rank sums. Each `id` is a place in the task's `contributions`.
  std::map<Index, std::vector<ContributionTile>> imported;

  // Those of one front, with their true ids; empty if its contribution comes whole.
  std::optional<std::vector<ContributionTile>> Imported(const Analysis& analysis,
                                                        Index front) const {
    const auto found = imported.find(front);
    if (found == imported.end()) return std::nullopt;
    std::vector<ContributionTile> tiles = found->second;
    const std::vector<PanelId>& ids = contributions[analysis.tasks.task_of_front[front]];
    for (ContributionTile& tile : tiles) tile.id = ids[tile.id];
    return tiles;
  }

  // Tile (row, column) of the contribution block of a front that its task passes on.
  ContributionTile Contribution(const Analysis& analysis, Index front, const Tiling& tiling,
                                Index row, Index column) const {
    const Index task = analysis.tasks.task_of_front[front];
    const bool tiled = analysis.tasks.tasks[task].tiled;
    return {.id = contributions[task][tiled ? tiling.Number(row, column) : 0],
            .offset = tiled ? 0 : contribution_offset[front],
            .first_row = tiling.Start(row) - tiling.pivots(),
            .first_column = tiling.Start(column) - tiling.pivots(),
            .rows = tiling.Size(row),
            .columns = tiling.Size(column)};
  }

  // Calls `visit(tile, buffer)` on each tile of that block.
  template <class Visit>
  absl::Status ForEachTile(const Analysis& analysis, Index front, const Visit& visit) const {
    const auto read = [&](const ContributionTile& tile) {
      const absl::StatusOr<PanelPin> pin = store->Read(tile.id);
      if (pin.ok()) visit(tile, **pin);
      return pin.status();
    };
    if (const auto pieces = Imported(analysis, front)) {
      for (const ContributionTile& piece : *pieces) FACTORD_RETURN_IF_ERROR(read(piece));
      return absl::OkStatus();
    }
    const Tiling tiling = analysis.TilingOf(front);
    for (Index column = tiling.panels(); column < tiling.count(); ++column) {
      for (Index row = column; row < tiling.count(); ++row) {
        FACTORD_RETURN_IF_ERROR(read(Contribution(analysis, front, tiling, row, column)));
      }
    }
    return absl::OkStatus();
  }

  // Once its parent has read them.
  void Consume(Index task) {
    if (!held[task]) DropBlocks(task);
  }
  void DropBlocks(Index task) {
    for (const PanelId id : std::exchange(contributions[task], {})) {
      if (id != kNoPanel) store->Drop(id);
    }
  }
};

}  // namespace factord::engine
