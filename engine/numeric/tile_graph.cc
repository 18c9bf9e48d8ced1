#include "engine/numeric/tile_graph.h"

#include <algorithm>
#include <utility>

namespace factord::engine {
namespace {

constexpr Index kSlabColumns = 4;

}  // namespace

TileGraph::TileGraph(const Analysis& analysis, WalkPlan& plan, Relay& relay, Courier* courier,
                     Index task, std::function<void()> finished)
    : relay_(relay),
      number_(task),
      task_(analysis.tasks.tasks[task]),
      tiling_(analysis.TilingOf(task_.first_front)),
      sides_(SidesOf(plan.directory.method)),
      scratch_(*plan.handovers->store),
      factor_(*plan.panels),
      stored_(plan.handovers->contributions[task]),
      blocks_(plan.directory.blocks[task]),
      panels_(tiling_.panels()),
      courier_(courier),
      channel_(plan.channel),
      team_(plan.TeamOf(task)),
      rank_(plan.rank()),
      finished_(std::move(finished)),
      tiles_(tiling_.lower_tiles()),
      unready_(tiling_.panels()),
      missing_(tiling_.panels(), 1),
      takers_(tiling_.panels()) {
  stored_.assign(tiling_.lower_tiles(), kNoPanel);
  blocks_.assign(tiling_.Number(tiling_.panels(), tiling_.panels()), {kNoPanel, kNoPanel});
  Offset later_tiles = 0;
  for (Index column = tiling_.count() - 1; column >= 0; --column) {
    if (column < tiling_.panels()) {
      takers_[column] = later_tiles;
      // The first panel's turn comes with Start. On one rank, the others' come with their tiles.
      unready_[column] = tiling_.count() - column + (shared() || column == 0 ? 1 : 0);
      open_ += OwnsPanel(column) ? 1 : 0;
    }
    for (Index row = column; row < tiling_.count(); ++row) {
      later_tiles += OwnsTile(row, column) ? 1 : 0;
    }
  }
  open_ += later_tiles;
  if (shared()) CountOperands();
}

void TileGraph::CountOperands() {
  last_uses_ = team_.LastUses(tiling_.count());
  copies_ = blocks_;
  for (Index panel = 0; panel < tiling_.panels(); ++panel) {
    for (Index row = panel + 1; row < tiling_.count() && !OwnsPanel(panel); ++row) {
      if (Needs(rank_, row, panel)) missing_[panel] += sides_;
    }
  }
}

absl::Status TileGraph::Start() {
  FACTORD_RETURN_IF_ERROR(Prepare());
  const std::lock_guard lock(mutex_);
  started_ = true;
  for (Index row = 0; row < tiling_.count(); ++row) {
    if (OwnsTile(row, 0)) SubmitTile(row, 0);
  }
  if (usable_panels_ > 0) SubmitTilesFrom(1);
  if (OwnsPanel(0)) CountForColumn(0);
  CountFinished();
  return absl::OkStatus();
}

// On one rank, jobs are ranked by slabs of a few columns of tiles, and by rows within a slab. That
// makes the elimination left-looking: a tile comes into being late, takes many panels while it is
// in cache, and each finished tile of L is fetched once a slab. Threads with nothing to do run
// ahead.
//
// A rank that did so in a shared front would end with copies of all the panels. There a job is due
// when its column is, or when the first panel that it lacks has been held for long enough.
void TileGraph::SubmitTile(Index row, Index column) {
  Tile& tile = tiles_[tiling_.Number(row, column)];
  tile.submitted = true;
  const Offset slab = column / kSlabColumns;
  const Offset due = std::min(column, tile.applied + kPanelsHeld);
  const Offset rank = shared()
                          ? due * tiling_.count() + column
                          : (slab * tiling_.count() + row) * kSlabColumns + column % kSlabColumns;
  relay_.Submit(TaskPriority(number_) + 1 + rank,
                [self = shared_from_this(), row, column] { return self->RunTile(row, column); });
}

void TileGraph::SubmitTilesFrom(Index first_column) {
  for (Index column = first_column; column < tiling_.count(); ++column) {
    for (Index row = column; row < tiling_.count(); ++row) {
      if (!tiles_[tiling_.Number(row, column)].submitted && OwnsTile(row, column)) {
        SubmitTile(row, column);
      }
    }
  }
}

absl::Status TileGraph::RunTile(Index row, Index column) {
  const Offset number = tiling_.Number(row, column);
  std::unique_lock lock(mutex_);
  const Index begin = tiles_[number].applied;
  const Index end = std::min(usable_panels_, PanelsFor(column));
  lock.unlock();
  FACTORD_RETURN_IF_ERROR(UpdateTile(row, column, begin, end));
  const bool summed = end == PanelsFor(column);
  if (summed && courier_ != nullptr) FACTORD_RETURN_IF_ERROR(PassOn(row, column));

  lock.lock();
  tiles_[number] = {.applied = end};
  for (Index panel = begin; panel < end && shared(); ++panel) {
    if (--takers_[panel] == 0) DropCopies(panel);
  }
  if (summed) {
    if (column < tiling_.panels() && OwnsPanel(column)) CountForColumn(column);
    CountFinished();
  } else if (end < usable_panels_) {
    SubmitTile(row, column);
  }
  return absl::OkStatus();
}

absl::Status TileGraph::PassOn(Index row, Index column) {
  if (column >= tiling_.panels()) {
    return courier_->Exports(number_) ? courier_->SendPieces(number_, row, column)
                                      : absl::OkStatus();
  }
  if (OwnsPanel(column)) return absl::OkStatus();
  const PanelId id = std::exchange(stored_[tiling_.Number(row, column)], kNoPanel);
  return channel_->Post(team_.PanelOwner(column), {Label::Kind::kTile, number_, row, column}, {},
                        TakerOf(scratch_, id));
}

void TileGraph::CountForColumn(Index column) {
  if (--unready_[column] > 0) return;
  relay_.Submit(TaskPriority(number_),
                [self = shared_from_this(), column] { return self->RunPanel(column); });
}

absl::Status TileGraph::RunPanel(Index column) {
  FACTORD_RETURN_IF_ERROR(EliminatePanel(column));
  if (shared()) FACTORD_RETURN_IF_ERROR(SendPanel(column));
  const std::lock_guard lock(mutex_);
  CountForPanel(column);
  CountFinished();
  return absl::OkStatus();
}

// The ranks that sum the next columns come first, since all wait for them.
absl::Status TileGraph::SendPanel(Index column) {
  if (column + 1 < tiling_.panels()) FACTORD_RETURN_IF_ERROR(courier_->SendDelays(number_, column));
  for (int k = 0; k < team_.size; ++k) {
    const int rank = team_.TileOwner(k, column + 1 + k / team_.rows);
    if (rank == rank_) continue;
    bool needed = false;
    for (Index row = column + 1; row < tiling_.count(); ++row) {
      for (int side = 0; side < sides_ && Needs(rank, row, column); ++side) {
        needed = true;
        const PanelId id = blocks_[tiling_.Number(row, column)][side];
        FACTORD_RETURN_IF_ERROR(
            channel_->Post(rank, {Label::Kind::kOperand, number_, row, column, side}, {},
                           [&store = factor_, id] { return store.Read(id); }));
      }
    }
    if (!needed) continue;
    const Panel& panel = panels_[column];
    FACTORD_RETURN_IF_ERROR(channel_->Post(
        rank, {Label::Kind::kPanel, number_, 0, column, panel.pivots}, panel.d, nullptr));
  }
  return absl::OkStatus();
}

absl::Status TileGraph::Receive(Parcel& parcel) {
  const auto& [kind, task, row, column, value] = parcel.label;
  if (kind == Label::Kind::kTurn) {
    FACTORD_RETURN_IF_ERROR(courier_->ReceiveDelays(parcel));
  } else if (kind == Label::Kind::kPanel) {
    panels_[column] = {value, std::move(parcel.details)};
  } else {
    const Offset number = tiling_.Number(row, column);
    PanelId& id = kind == Label::Kind::kTile ? stored_[number] : copies_[number][value];
    FACTORD_ASSIGN_OR_RETURN(id, scratch_.Put(std::move(parcel.body)));
  }
  const std::lock_guard lock(mutex_);
  if (kind == Label::Kind::kTurn || kind == Label::Kind::kTile) {
    CountForColumn(kind == Label::Kind::kTurn ? column + 1 : column);
  } else {
    CountForPanel(column);
  }
  return absl::OkStatus();
}

// A rank that needs nothing of a panel never hears of it, and has no tile in a later column.
void TileGraph::CountForPanel(Index panel) {
  --missing_[panel];
  const Index before = usable_panels_;
  while (usable_panels_ < tiling_.panels() && missing_[usable_panels_] == 0) ++usable_panels_;
  if (started_ && usable_panels_ > before) SubmitTilesFrom(before + 1);
}

void TileGraph::DropCopies(Index panel) {
  for (Index row = panel + 1; row < tiling_.count(); ++row) {
    for (const PanelId id : copies_[tiling_.Number(row, panel)]) {
      if (id != kNoPanel) scratch_.Drop(id);
    }
  }
}

void TileGraph::CountFinished() {
  if (--open_ > 0) return;
  std::vector<PanelId> ids;
  for (Index column = 0; column < tiling_.panels(); ++column) {
    for (Index row = column + 1; row < tiling_.count() && OwnsPanel(column); ++row) {
      const Sides<PanelId>& block = blocks_[tiling_.Number(row, column)];
      ids.insert(ids.end(), block.begin(), block.begin() + sides_);
    }
  }
  factor_.Retire(ids);
  finished_();
}

absl::StatusOr<PanelPin> TileGraph::ReadOperand(Index row, Index panel, int side) const {
  const Offset number = tiling_.Number(row, panel);
  return OwnsPanel(panel) ? factor_.Read(blocks_[number][side])
                          : scratch_.Read(copies_[number][side]);
}

void TileGraph::PrefetchOperands(std::initializer_list<Index> rows, Index begin, Index end) const {
  for (const bool own : {true, false}) {
    PanelStore& store = own ? factor_ : scratch_;
    if ((!own && !shared()) || store.resident()) continue;
    std::vector<PanelId> ids;
    for (const Index row : rows) {
      for (Index panel = begin; panel < end; ++panel) {
        if (OwnsPanel(panel) != own) continue;
        const Sides<PanelId>& block = (own ? blocks_ : copies_)[tiling_.Number(row, panel)];
        if (block[0] != kNoPanel) ids.insert(ids.end(), block.begin(), block.begin() + sides_);
      }
    }
    store.Prefetch(ids);
  }
}

}  // namespace factord::engine
