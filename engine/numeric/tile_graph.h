// The jobs of a tiled front: which may run, on which rank, and in what order.
//
// A tile's job applies all the panels that are at hand when it starts, so timing decides how its
// sum is cut into jobs but never the order. Between jobs a tile is in the scratch store, and may
// leave memory.
//
// Where ranks share the front, each sums its own tiles. A column that is summed is gathered by the
// owner of its panel, who sends each row of the panel to the ranks whose tiles read it.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "engine/numeric/courier.h"

namespace factord::engine {

class TileGraph : public std::enable_shared_from_this<TileGraph> {
 public:
  virtual ~TileGraph() = default;

  // Once this rank has all that it sums of the children.
  absl::Status Start();
  // A message about this front, which may come before Start.
  absl::Status Receive(Parcel& parcel);

 protected:
  struct Panel {
    Index pivots = 0;
    // For LDL', the bytes of D's diagonal and then of its entries below that.
    std::string d;
  };

  // The last job of this rank calls `finished`. `courier` is null on a single rank.
  TileGraph(const Analysis& analysis, WalkPlan& plan, Relay& relay, Courier* courier, Index task,
            std::function<void()> finished);

  virtual absl::Status Prepare() = 0;
  // Applies these panels to a tile, which comes into being with the first, and stores it.
  virtual absl::Status UpdateTile(Index row, Index column, Index begin, Index end) = 0;
  // Turns a stored column into blocks and a Panel. No two run at once.
  virtual absl::Status EliminatePanel(Index column) = 0;

  bool shared() const { return team_.size > 1; }
  bool OwnsPanel(Index column) const { return !shared() || team_.PanelOwner(column) == rank_; }
  Index PanelsFor(Index column) const { return std::min(column, tiling_.panels()); }
  absl::StatusOr<PanelPin> ReadOperand(Index row, Index panel, int side) const;
  // Out of core: asks for these rows of these panels.
  void PrefetchOperands(std::initializer_list<Index> rows, Index begin, Index end) const;

  Relay& relay_;
  const Index number_;
  const Task& task_;
  const Tiling tiling_;
  const int sides_;
  PanelStore& scratch_;
  PanelStore& factor_;
  // By Tiling::Number; each element belongs to the job that works on its tile.
  std::vector<PanelId>& stored_;
  std::vector<Sides<PanelId>>& blocks_;
  std::vector<Panel> panels_;

 private:
  struct Tile {
    Index applied = 0;
    bool submitted = false;
  };

  bool OwnsTile(Index row, Index column) const {
    return !shared() || team_.TileOwner(row, column) == rank_;
  }
  bool Needs(int rank, Index row, Index panel) const {
    return last_uses_[Offset{rank - team_.first} * tiling_.count() + row] > panel;
  }
  void CountOperands();
  absl::Status RunTile(Index row, Index column);
  absl::Status PassOn(Index row, Index column);
  absl::Status RunPanel(Index column);
  absl::Status SendPanel(Index column);

  // Holding mutex_.
  void SubmitTile(Index row, Index column);
  void SubmitTilesFrom(Index first_column);
  void CountForColumn(Index column);
  void CountForPanel(Index panel);
  void DropCopies(Index panel);
  void CountFinished();

  Courier* const courier_;
  Channel* const channel_;
  const Team team_;
  const int rank_;
  const std::function<void()> finished_;
  std::vector<Index> last_uses_;
  // Of other ranks' panels, in the scratch store; like blocks_.
  std::vector<Sides<PanelId>> copies_;

  std::mutex mutex_;  // Guards all below.
  bool started_ = false;
  // These first panels are at hand, as far as this rank needs them.
  Index usable_panels_ = 0;
  std::vector<Tile> tiles_;
  // By panel: the tiles, and the turn, that its elimination still waits for; the messages, or that
  // elimination, that its use waits for; and the tiles here that have yet to take it.
  std::vector<Index> unready_;
  std::vector<Index> missing_;
  std::vector<Offset> takers_;
  // This rank's tiles and panels that are not done with, and Start.
  Offset open_ = 1;
};

}  // namespace factord::engine
