#include "engine/order/multilevel.h"

#include <algorithm>
#include <bit>
#include <random>
#include <utility>

#include "engine/base/status_macros.h"

namespace factord::engine {
namespace {

// Coarsening ends at this many vertices, or once a step keeps more than this share of them.
constexpr Index kCoarsestSize = 60;
constexpr double kStalledShare = 0.9;
// Several cuts are grown on the coarsest graph, one for every so many vertices of the finest.
constexpr Index kVerticesPerCut = 200;
constexpr Index kFewestCuts = 3;
constexpr Index kMostCuts = 12;
// The best of them go on to a finer graph while their sizes add up to this share of the finest.
constexpr double kRivalShare = 0.25;
// The share by which chance may raise the appeal of a mate.
constexpr float kNoise = 0.3F;
constexpr std::uint32_t kScrambledBlock = 4096;
// No vertex grows beyond this many times the average weight in the coarsest graph.
constexpr double kHeaviest = 1.5;
constexpr Offset kFewestChargedArcs = 20000;
constexpr Index kSmallestPolled = 20000;

// A graph whose vertices are those of a finer one, alone or in pairs.
struct Level {
  Graph graph;
  // By arc: how many arcs of the finest graph it stands for.
  RawVector<float> arc_weight;
  // By vertex of the finer graph.
  std::vector<Index> coarse_of;
};

class Multilevel {
 public:
  Multilevel(std::uint32_t seed, const Context& context) : context_(context), random_(seed + 1) {}

  absl::StatusOr<Cut> Run(const Graph& graph) {
    finest_size_ = graph.size();
    heaviest_ = static_cast<Offset>(kHeaviest * graph.TotalWeight() / kCoarsestSize);
    FACTORD_RETURN_IF_ERROR(Bisect(graph, nullptr));
    return std::move(cuts_.front());
  }

 private:
  // Leaves cuts of `graph` in `cuts_`, the best first. `arc_weight` is null on the finest graph.
  absl::Status Bisect(const Graph& graph, const float* arc_weight) {
    if (graph.size() >= kSmallestPolled) FACTORD_RETURN_IF_ERROR(context_.Poll());
    if (graph.size() <= kCoarsestSize) {
      Grow(graph);
      return absl::OkStatus();
    }
    FACTORD_ASSIGN_OR_RETURN(Charge charge,
                             Reserve(graph, 28 * Offset{graph.size()} + 8 * graph.arcs()));
    const Level level = arc_weight == nullptr
                            ? Coarsen(graph, [](Offset) { return 1.0F; })
                            : Coarsen(graph, [=](Offset arc) { return arc_weight[arc]; });
    charge = Charge();
    FACTORD_ASSIGN_OR_RETURN(charge, Reserve(graph, level.graph.Bytes() + 4 * level.graph.arcs() +
                                                        10 * Offset{graph.size()}));
    if (level.graph.size() > kStalledShare * graph.size()) {
      Grow(level.graph);
    } else {
      FACTORD_RETURN_IF_ERROR(Bisect(level.graph, level.arc_weight.data()));
    }
    cuts_.resize(std::clamp<size_t>(kRivalShare * finest_size_ / graph.size(), 1, cuts_.size()));
    for (Cut& cut : cuts_) Project(level.coarse_of, cut);
    RefineAll(graph);
    return absl::OkStatus();
  }

  absl::StatusOr<Charge> Reserve(const Graph& graph, Offset bytes) const {
    if (graph.arcs() < kFewestChargedArcs) return Charge();
    return context_.memory->Reserve(bytes);
  }

  static void Project(std::span<const Index> coarse_of, Cut& cut) {
    const std::vector<Side> coarse = std::exchange(cut.side, std::vector<Side>(coarse_of.size()));
    cut.separator.clear();
    Side* const side = cut.side.data();
    for (Index vertex = 0; vertex < std::ssize(coarse_of); ++vertex) {
      side[vertex] = coarse[coarse_of[vertex]];
      if (side[vertex] == kSeparator) cut.separator.push_back(vertex);
    }
  }

  void Grow(const Graph& graph) {
    cuts_.resize(std::clamp<Index>(finest_size_ / kVerticesPerCut, kFewestCuts, kMostCuts));
    for (Cut& cut : cuts_) cut = refiner_.Grow(graph, static_cast<Index>(random_() % graph.size()));
    RefineAll(graph);
  }

  void RefineAll(const Graph& graph) {
    for (Cut& cut : cuts_) refiner_.Refine(graph, cut);
    if (cuts_.size() == 1) return;
    std::ranges::stable_sort(cuts_, {}, &Cut::Cost);
    // Cuts of equal cost are all but certainly the same.
    const auto same = [](const Cut& a, const Cut& b) { return a.Cost() == b.Cost(); };
    cuts_.erase(std::unique(cuts_.begin(), cuts_.end(), same), cuts_.end());
  }

  // Pairs each vertex with the free neighbour that it is most tied to for that one's weight, which
  // keeps the pieces round and even. A vertex that stays alone is its own mate.
  template <class ArcWeight>
  std::vector<Index> FindMates(const Graph& graph, ArcWeight arc_weight) {
    const Index size = graph.size();
    std::vector<Index> mate(size, kNone);
    // Zero once a vertex is taken. The noise breaks ties.
    std::vector<float> appeal(size);
    const auto salt = static_cast<std::uint32_t>(random_());
    const float amplitude = kNoise / 65536;
    for (Index vertex = 0; vertex < size; ++vertex) {
      std::uint32_t noise = (vertex + salt) * 0x9e3779b1U;
      noise = (noise ^ noise >> 15) * 0x85ebca6bU;
      appeal[vertex] = (1 + amplitude * static_cast<float>(static_cast<int>(noise >> 16))) /
                       static_cast<float>(graph.weight[vertex]);
    }
    // In plain order the pairs would all lie one way. Scrambling within blocks keeps the locality.
    const std::uint32_t block =
        std::min<std::uint32_t>(std::bit_ceil<std::uint32_t>(size), kScrambledBlock);
    for (std::uint32_t k = 0; k < RoundUp<std::uint32_t>(size, block); ++k) {
      std::uint32_t scrambled = (k * 0x9e3779b1U + salt) & (block - 1);
      scrambled ^= scrambled >> 3;
      const auto vertex = static_cast<Index>((k & -block) | scrambled);
      if (vertex >= size || mate[vertex] != kNone) continue;
      // The bits of a positive float order it, so one integer maximum finds the best without a
      // branch.
      std::uint64_t best = 0;
      for (Offset arc = graph.start[vertex]; arc < graph.start[vertex + 1]; ++arc) {
        const Index neighbour = graph.adjacent[arc];
        const std::uint64_t rating =
            std::bit_cast<std::uint32_t>(arc_weight(arc) * appeal[neighbour]);
        best = std::max(best, rating << 32 | static_cast<std::uint32_t>(neighbour));
      }
      Index chosen = best >> 32 == 0 ? vertex : static_cast<Index>(best);
      if (Offset{graph.weight[vertex]} + graph.weight[chosen] > heaviest_) chosen = vertex;
      mate[vertex] = chosen;
      mate[chosen] = vertex;
      appeal[vertex] = appeal[chosen] = 0;
    }
    return mate;
  }

  template <class ArcWeight>
  Level Coarsen(const Graph& graph, ArcWeight arc_weight) {
    const std::vector<Index> mate = FindMates(graph, arc_weight);
    Level level;
    level.coarse_of.resize(graph.size());
    std::vector<Index> first(graph.size() + 1);
    Index size = 0;
    for (Index vertex = 0; vertex < graph.size(); ++vertex) {
      const bool leads = mate[vertex] >= vertex;
      const Index mates_number = level.coarse_of[mate[vertex]];
      level.coarse_of[vertex] = leads ? size : mates_number;
      first[size] = vertex;
      size += leads ? 1 : 0;
    }
    Graph& coarse = level.graph;
    coarse.weight.resize(size);
    coarse.start.resize(size + 1);
    coarse.adjacent.resize(graph.arcs() + 1);
    level.arc_weight.resize(graph.arcs() + 1);
    // The weight of the arcs from the current vertex to each other, and zero between vertices.
    std::vector<float> tie(size, 0);
    Offset end = 0;
    for (Index number = 0; number < size; ++number) {
      const Offset begin = end;
      tie[number] = 1;
      const auto add = [&](Index vertex) {
        coarse.weight[number] += graph.weight[vertex];
        for (Offset arc = graph.start[vertex]; arc < graph.start[vertex + 1]; ++arc) {
          const Index other = level.coarse_of[graph.adjacent[arc]];
          coarse.adjacent[end] = other;
          end += std::bit_cast<std::uint32_t>(tie[other]) == 0 ? 1 : 0;
          tie[other] += arc_weight(arc);
        }
      };
      add(first[number]);
      if (mate[first[number]] != first[number]) add(mate[first[number]]);
      tie[number] = 0;
      for (Offset arc = begin; arc < end; ++arc) {
        level.arc_weight[arc] = std::exchange(tie[coarse.adjacent[arc]], 0);
      }
      coarse.start[number + 1] = end;
    }
    coarse.adjacent.resize(end);
    return level;
  }

  const Context& context_;
  std::minstd_rand random_;
  CutRefiner refiner_;
  std::vector<Cut> cuts_;
  Index finest_size_ = 0;
  Offset heaviest_ = 0;
};

}  // namespace

absl::StatusOr<Cut> FindMultilevelCut(const Graph& graph, std::uint32_t seed,
                                      const Context& context) {
  return Multilevel(seed, context).Run(graph);
}

}  // namespace factord::engine
