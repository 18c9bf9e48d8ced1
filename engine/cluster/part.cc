#include "engine/cluster/part.h"

#include <algorithm>
#include <utility>

#include "absl/strings/cord.h"

namespace factord::engine {

struct StoredCrossing {
  Index task = 0;
  Index step = 0;
  Crossing crossing;
};

static void Fields(auto& archive, Is<StoredCrossing> auto& s) {
  archive(s.task, s.step, s.crossing.to, s.crossing.positions);
}

namespace {

constexpr char kOutcomePayload[] = "factord.outcome";
// Raise it when the fields of a Part's or a Share's image change.
constexpr std::uint32_t kPartLayout = 1;

RowRange PositionsOf(const Analysis& analysis, const Task& task) {
  return {analysis.tree.first_pivot[task.first_front], analysis.tree.first_pivot[task.end_front]};
}

// A column is eliminated where it starts, unless it crosses to another rank.
std::vector<RowRange> FindPivots(const Analysis& analysis, const WalkPlan& plan) {
  const int rank = plan.rank();
  std::vector<char> here(analysis.pattern->n, false);
  for (Index number = 0; number < std::ssize(plan.map->teams); ++number) {
    const Team& team = plan.map->teams[number];
    if (!team.Has(rank)) continue;
    const Task& task = analysis.tasks.tasks[number];
    const Tiling tiling = analysis.TilingOf(task.first_front);
    const RowRange all = PositionsOf(analysis, task);
    for (Index step = 0; step < plan.map->Steps(analysis, number); ++step) {
      if (team.PanelOwner(step) != rank) continue;
      std::fill(here.begin() + all.begin + tiling.Start(step),
                here.begin() + (team.size > 1 ? all.begin + tiling.Start(step + 1) : all.end),
                true);
    }
  }
  for (const auto& [step, crossing] : plan.crossings) {
    for (const Index position : crossing.positions) here[position] = crossing.to == rank;
  }
  std::vector<RowRange> pivots;
  for (Index position = 0; position < std::ssize(here); ++position) {
    if (here[position]) AppendRows({position, position + 1}, pivots);
  }
  return pivots;
}

}  // namespace

absl::StatusOr<Part> WalkPart(const NumericProblem& problem, WalkPlan& plan,
                              const Context& context) {
  const Analysis& analysis = *problem.analysis;
  plan.work = 0;
  for (size_t task = 0; task < plan.runs.size(); ++task) {
    const Team& team = plan.map->teams[task];
    if (plan.runs[task] && team.Has(plan.rank())) {
      plan.work += analysis.tasks.tasks[task].work / team.size;
    }
  }
  Part part = {.scalar = problem.matrix->scalar};
  FACTORD_ASSIGN_OR_RETURN(part.numeric, Walk(problem, plan, context));
  if (part.numeric.outcome != NumericFactor::Outcome::kFinished) {
    absl::Status status = absl::AbortedError("the elimination has stopped");
    status.SetPayload(kOutcomePayload,
                      absl::Cord(Encode(part.numeric.outcome, part.numeric.breakdown)));
    return status;
  }
  part.pivots = FindPivots(analysis, plan);
  part.crossings = std::move(plan.crossings);
  return part;
}

std::optional<NumericFactor> OutcomeIn(const absl::Status& status) {
  const auto payload = status.GetPayload(kOutcomePayload);
  NumericFactor factor;
  if (!payload || !Decode(std::string(*payload), factor.outcome, factor.breakdown).ok()) {
    return std::nullopt;
  }
  return factor;
}

PartReport Report(const Analysis& analysis, const WalkPlan& plan, const Part& part,
                  const Mailbox& mailbox) {
  const PanelDirectory& directory = part.numeric.directory;
  PartReport report = {.blocks = directory.blocks,
                       .pivots = part.pivots,
                       .spilled_bytes = part.numeric.spilled_bytes,
                       .resident = part.numeric.store->resident(),
                       .bytes_sent = mailbox.bytes_sent(),
                       .messages_sent = mailbox.messages_sent()};
  const RankMap& map = *plan.map;
  const int rank = plan.rank();
  for (Index task = 0; task < std::ssize(map.teams); ++task) {
    const Team& team = map.teams[task];
    if (team.Has(rank) && team.PanelOwner(map.Steps(analysis, task) - 1) == rank) {
      report.tallies.push_back(plan.handovers->tallies[task]);
    }
  }
  ForEachPanel(analysis.tasks, map, [&](Index panel, int owner) {
    if (owner == rank) report.panels.push_back(directory.panels[panel]);
  });
  return report;
}

// Below, a position's row is where its task begins. Between the sweeps it is with its pivot.
SweptRows RowsOfSweep(const Analysis& analysis, const RankMap& map, int rank,
                      const std::vector<RowRange>& pivots, Direction direction) {
  if (direction == Direction::kDiagonal) return {pivots, pivots};
  std::vector<RowRange> below;
  for (size_t task = 0; task < map.teams.size(); ++task) {
    if (map.teams[task].PanelOwner(0) != rank) continue;
    AppendRows(PositionsOf(analysis, analysis.tasks.tasks[task]), below);
  }
  return GoesForward(direction) ? SweptRows{below, pivots} : SweptRows{pivots, below};
}

std::string EncodePart(const Part& part) {
  std::vector<StoredCrossing> crossings;
  crossings.reserve(part.crossings.size());
  for (const auto& [step, crossing] : part.crossings) {
    crossings.push_back({step.first, step.second, crossing});
  }
  return Encode(kPartLayout, part.scalar, part.numeric.directory, part.numeric.tally.entries,
                crossings, part.pivots);
}

absl::Status DecodePart(std::string_view image, Part& part) {
  ImageReader reader(image);
  std::uint32_t layout = kPartLayout;
  reader(layout);
  if (layout != kPartLayout) {
    return absl::UnimplementedError("it was stored in another release's layout");
  }
  std::vector<StoredCrossing> crossings;
  reader(part.scalar, part.numeric.directory, part.numeric.tally.entries, crossings, part.pivots);
  for (StoredCrossing& stored : crossings) {
    part.crossings[{stored.task, stored.step}] = std::move(stored.crossing);
  }
  return reader.Finish(true);
}

}  // namespace factord::engine
