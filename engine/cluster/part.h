// One rank's part of a factor, and what all ranks do alike to make and to use theirs.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "engine/cluster/mailbox.h"
#include "engine/numeric/archive.h"
#include "engine/solve/sweep_walk.h"

namespace factord::engine {

struct Part {
  ScalarType scalar = ScalarType::kDouble;
  // Its directory names this rank's panels only.
  NumericFactor numeric;
  Crossings crossings;
  // The positions that it eliminated.
  std::vector<RowRange> pivots;
};

// What opens Service::kFactor, with the Scales. The values follow once all ranks are ready.
struct FactorOrder {
  // The requests that made the Share, and the Part to start from or 0. With `take`, that Part is of
  // no other use.
  std::uint64_t share = 0;
  std::uint64_t earlier = 0;
  bool take = false;
  int threads = 1;
  ScalarType scalar = ScalarType::kDouble;
  Symmetry symmetry = Symmetry::kGeneral;
  // Without what it points to.
  NumericProblem problem;
  std::vector<char> runs;
  std::vector<char> must_keep;
};

// What rank 0 learns of a Part. It answers with Handovers::held, or nothing if none are kept.
struct PartReport {
  // Of the tasks that end on this rank, and of its panels, both in order.
  std::vector<PivotTally> tallies;
  std::vector<PanelEntry> panels;
  std::vector<std::vector<Sides<PanelId>>> blocks;
  std::vector<RowRange> pivots;
  Offset spilled_bytes = 0;
  bool resident = true;
  Offset bytes_sent = 0;
  Offset messages_sent = 0;
};

// What opens Service::kSweep. The rows follow once all ranks are ready.
struct SweepOrder {
  std::uint64_t part = 0;
  Direction direction = Direction::kForward;
  bool transposed = false;
  Offset width = 1;
  int threads = 1;
};

// Walks the tree with the other ranks. An outcome other than kFinished must end the walk on all, so
// it travels as an error, in which OutcomeIn finds it.
absl::StatusOr<Part> WalkPart(const NumericProblem& problem, WalkPlan& plan,
                              const Context& context);
std::optional<NumericFactor> OutcomeIn(const absl::Status& status);

PartReport Report(const Analysis& analysis, const WalkPlan& plan, const Part& part,
                  const Mailbox& mailbox);

// Calls `visit(panel, rank)` on all panels in order, with their owners.
template <class Visit>
void ForEachPanel(const TaskTree& tree, const RankMap& map, const Visit& visit) {
  for (size_t task = 0; task < tree.tasks.size(); ++task) {
    const Index first = tree.tasks[task].first_panel;
    const Index end = task + 1 < tree.tasks.size() ? tree.tasks[task + 1].first_panel : tree.panels;
    for (Index panel = first; panel < end; ++panel) {
      visit(panel, map.teams[task].PanelOwner(panel - first));
    }
  }
}

// The rows of the work vector that a rank takes in for a sweep, and those that it gives out.
// `pivots` are its Part's.
struct SweptRows {
  std::vector<RowRange> in;
  std::vector<RowRange> out;
};
SweptRows RowsOfSweep(const Analysis& analysis, const RankMap& map, int rank,
                      const std::vector<RowRange>& pivots, Direction direction);

// Only what a sweep needs, and not the panels themselves.
std::string EncodePart(const Part& part);
absl::Status DecodePart(std::string_view image, Part& part);

void Fields(auto& archive, Is<Team> auto& t) { archive(t.first, t.size, t.rows, t.turn); }
void Fields(auto& archive, Is<RankMap> auto& m) { archive(m.ranks, m.teams); }
void Fields(auto& archive, Is<RowRange> auto& r) { archive(r.begin, r.end); }
void Fields(auto& archive, Is<FactorOrder> auto& f) {
  auto& p = f.problem;
  auto& o = p.options;
  archive(f.share, f.earlier, f.take, f.threads, f.scalar, f.symmetry, f.runs, f.must_keep,
          p.method, p.suspicious, p.most_multiply_adds, o.pivoting, o.threshold, o.small,
          o.perturbation, o.tile_kernels, o.small_pivots.limit, o.small_pivots.action,
          o.small_pivots.replacement);
}
void Fields(auto& archive, Is<PartReport> auto& r) {
  archive(r.tallies, r.panels, r.blocks, r.pivots, r.spilled_bytes, r.resident, r.bytes_sent,
          r.messages_sent);
}
void Fields(auto& archive, Is<SweepOrder> auto& s) {
  archive(s.part, s.direction, s.transposed, s.width, s.threads);
}

}  // namespace factord::engine
