// Each rank's work and messages, from the shapes of the panels.

#include <vector>

#include "engine/cluster/spread_factor.h"
#include "engine/factor/checked_factor.h"
#include "engine/numeric/forecast.h"
#include "engine/numeric/pieces.h"

namespace factord::engine {
namespace {

class RankCounter {
 public:
  RankCounter(const Analysis& analysis, const RankMap& map, ScalarType scalar, Method method)
      : analysis_(analysis),
        map_(map),
        scalar_(scalar),
        method_(method),
        sides_(SidesOf(method)),
        counts_(map.ranks) {}

  // With no `panels`, no pivot is delayed.
  void CountWork(const PanelEntry* panels) {
    for (Index front = 0; front < analysis_.tree.fronts(); ++front) {
      const Team& team = map_.teams[analysis_.tasks.task_of_front[front]];
      const Tiling tiling = analysis_.TilingOf(front);
      double done = 0;
      for (Index column = 0; column < tiling.count(); ++column) {
        const double width = tiling.Size(column);
        for (Index row = column; row < tiling.count(); ++row) {
          const double entries = row == column ? width * (width + 1) / 2 : width * tiling.Size(row);
          counts_[team.TileOwner(row, column)].flops += Flops(entries * done, method_, scalar_);
        }
        if (column >= tiling.panels()) continue;
        const PanelShape shape =
            panels != nullptr ? panels++->shape : PanelShape{tiling.Size(column)};
        CountPanel(shape, tiling.rows() - tiling.Start(column + 1),
                   counts_[team.PanelOwner(column)]);
        done += shape.pivots;
      }
    }
  }

  void PredictMessages() {
    for (Index task = 0; task < std::ssize(map_.teams); ++task) {
      if (map_.teams[task].size > 1) PredictFront(task);
      if (map_.Exports(analysis_, task)) PredictContribution(task);
    }
  }

  std::vector<RankCounts>& counts() { return counts_; }

 private:
  void CountPanel(const PanelShape& shape, Offset rest, RankCounts& counts) const {
    const Offset pivots = shape.pivots;
    const Offset rows = shape.head() + rest;
    counts.flops +=
        Flops(MultiplyAdds(pivots, rows) - 0.5 * pivots * rest * (rest + 1), method_, scalar_);
    counts.factor_bytes +=
        sides_ * ScalarBytes(scalar_) * (pivots * rows - pivots * (pivots - 1) / 2);
  }

  void Send(int from, int to, Offset bytes) {
    if (from == to) return;
    counts_[from].bytes_sent += bytes;
    ++counts_[from].messages_sent;
  }

  void PredictFront(Index task) {
    const Team& team = map_.teams[task];
    const Tiling tiling = analysis_.TilingOf(analysis_.tasks.tasks[task].first_front);
    const std::vector<Index> last_uses = team.LastUses(tiling.count());
    for (Index column = 0; column < tiling.panels(); ++column) {
      const int owner = team.PanelOwner(column);
      const Index width = tiling.Size(column);
      for (Index row = column; row < tiling.count(); ++row) {
        Send(team.TileOwner(row, column), owner,
             BytesOfBlock(scalar_, sides_, tiling.Size(row), width) + kSlackBytes);
      }
      if (column + 1 < tiling.panels()) Send(owner, team.PanelOwner(column + 1), 0);
      for (int member = 0; member < team.size; ++member) {
        bool needed = false;
        for (Index row = column + 1; row < tiling.count(); ++row) {
          if (last_uses[Offset{member} * tiling.count() + row] <= column) continue;
          needed = true;
          const Offset bytes = ScalarBytes(scalar_) * tiling.Size(row) * width + kSlackBytes;
          for (int side = 0; side < sides_; ++side) Send(owner, team.first + member, bytes);
        }
        if (needed) Send(owner, team.first + member, 0);
      }
    }
  }

  void PredictContribution(Index task) {
    const Team& team = map_.teams[task];
    const Packing packing(analysis_, map_, task, scalar_, sides_);
    packing.ForEachTile([&](Index row, Index column) {
      const Packing::Parcels parcels = packing.Pack(row, column);
      for (const auto& [rank, bytes] : parcels.sizes)
        Send(team.TileOwner(row, column), rank, bytes);
    });
    Send(team.PanelOwner(map_.Steps(analysis_, task) - 1),
         map_.teams[analysis_.tasks.tasks[task].parent].PanelOwner(0), 0);
  }

  const Analysis& analysis_;
  const RankMap& map_;
  const ScalarType scalar_;
  const Method method_;
  const int sides_;
  std::vector<RankCounts> counts_;
};

}  // namespace

std::vector<RankCounts> CountsOf(const Factor& factor) {
  const SpreadFactor* const spread = SpreadFactor::Of(factor);
  if (spread == nullptr || spread->traffic().empty()) return {};
  const PanelDirectory& directory =
      static_cast<const CheckedFactor&>(factor).factored().numeric.directory;
  RankCounter counter(*factor.analysis(), spread->map(), factor.matrix()->scalar, directory.method);
  counter.counts() = spread->traffic();
  counter.CountWork(directory.panels.data());
  return counter.counts();
}

std::vector<RankCounts> PredictCounts(const Analysis& analysis, ScalarType scalar, Method method,
                                      int ranks) {
  const RankMap map = MapToRanks(analysis, std::max(ranks, 1));
  RankCounter counter(analysis, map, scalar, method);
  counter.CountWork(nullptr);
  counter.PredictMessages();
  return counter.counts();
}

}  // namespace factord::engine
