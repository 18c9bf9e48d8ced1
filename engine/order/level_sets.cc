#include "engine/order/level_sets.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>
#include <numeric>

namespace factord::engine {
namespace {

constexpr std::uint16_t kUnreached = std::numeric_limits<std::uint16_t>::max();
constexpr Index kLargestLatticeDegree = 6;
constexpr double kLeastRegularShare = 0.7;
constexpr double kLargestFlatShare = 0.03;
// In cross sections of a cube with as many vertices.
constexpr double kWidestMesh = 3;
constexpr Offset kMostBoxTips = 8;
constexpr size_t kMostCorners = 64;
// A corner this near to a landmark, or to its opposite, would repeat that landmark's levels.
constexpr double kNearShare = 0.125;

// The vertices of least degree, or an even sample of them.
std::vector<Index> FindLeastConnected(const Graph& graph) {
  std::vector<Index> least;
  Index least_degree = graph.size();
  for (Index vertex = 0; vertex < graph.size(); ++vertex) {
    const Index degree = graph.Degree(vertex);
    if (degree == 0 || degree > least_degree) continue;
    if (degree < least_degree) least.clear();
    least_degree = degree;
    least.push_back(vertex);
  }
  std::vector<Index> sample;
  const size_t stride = CeilDiv(least.size(), kMostCorners);
  for (size_t k = 0; k < least.size(); k += stride) sample.push_back(least[k]);
  return sample;
}

}  // namespace

// Breadth first. Distances too long for their type stop growing, which leaves the cuts valid.
struct LevelSets::Search {
  Search(const Graph& graph, Index source)
      : distance(graph.size(), kUnreached), queue(graph.size() + 1) {
    queue[0] = source;
    distance[source] = 0;
    Index end = 1;
    Offset flat = 0;
    for (Index next = 0; next < end; ++next) {
      // Successive vertices of a level lie far apart in memory.
      if (next + 16 < end) __builtin_prefetch(&graph.start[queue[next + 16]]);
      if (next + 8 < end) __builtin_prefetch(graph.Neighbours(queue[next + 8]).data());
      const Distance here = distance[queue[next]];
      const auto further = static_cast<Distance>(std::min(here + 1, kUnreached - 1));
      Distance highest = 0;
      for (const Index neighbour : graph.Neighbours(queue[next])) {
        const Distance known = distance[neighbour];
        queue[end] = neighbour;
        end += known == kUnreached ? 1 : 0;
        flat += known == here ? 1 : 0;
        distance[neighbour] = std::min(known, further);
        highest = std::max(highest, known);
      }
      if (highest <= here) tips.push_back(queue[next]);
    }
    queue.resize(end);
    flat_arcs = flat;
  }

  std::vector<Distance> distance;
  RawVector<Index> queue;
  // The vertices with no neighbour beyond them, the nearest first.
  std::vector<Index> tips;
  // Those within a level.
  Offset flat_arcs = 0;
};

bool LevelSets::IsRegular(const Graph& graph) {
  std::array<Index, kLargestLatticeDegree + 2> count = {};
  for (Index vertex = 0; vertex < graph.size(); ++vertex) {
    ++count[std::min(graph.Degree(vertex), kLargestLatticeDegree + 1)];
  }
  return *std::max_element(count.begin() + 3, count.end() - 1) >= kLeastRegularShare * graph.size();
}

LevelSets::LevelSets(const Graph& graph)
    : graph_(graph), corners_(FindLeastConnected(graph)), distances_(graph.size()) {
  const Search search(graph, corners_.front());
  AddLandmark(search);
  const Distance median = search.distance[search.queue[search.queue.size() / 2]];
  const auto beyond = [&](int distance) {
    return std::partition_point(search.queue.begin(), search.queue.end(),
                                [&](Index vertex) { return search.distance[vertex] <= distance; });
  };
  const std::span<const Index> level(beyond(median - 1), beyond(median));
  for (const Index vertex : level) width_ += graph.weight[vertex];
  middle_ = level[std::ssize(level) / 2];
  narrow_ = width_ <= kWidestMesh * graph.TotalWeight() / std::cbrt(graph.size());
  lattice_ = narrow_ && std::ssize(search.queue) == graph.size() &&
             search.flat_arcs <= kLargestFlatShare * graph.arcs() && IsRegular(graph);
  boxlike_ = lattice_ && std::ssize(search.tips) <= kMostBoxTips;
}

void LevelSets::AddLandmark(const Search& search) {
  const int farthest = search.distance[search.queue.back()];
  for (Index vertex = 0; vertex < graph_.size(); ++vertex) {
    distances_[vertex][landmarks_] = std::min<int>(search.distance[vertex], farthest + 1);
  }
  ++landmarks_;
  std::erase_if(corners_, [&](Index corner) {
    const int distance = search.distance[corner];
    return std::abs(std::min(distance, farthest - distance)) <= kNearShare * farthest;
  });
}

void LevelSets::Complete() {
  if (!boxlike_ || corners_.empty()) {
    // Degrees do not give the corners away; but seen from the middle, they are the far ends.
    corners_ = Search(graph_, middle_).tips;
    std::ranges::reverse(corners_);
    landmarks_ = 0;
  }
  while (landmarks_ < kMostLandmarks && !corners_.empty()) {
    AddLandmark(Search(graph_, corners_.front()));
  }
}

LevelSets::Level LevelSets::FindLevel(const Region& region) const {
  // Signed, since those minima and maxima are single instructions on every target.
  using Lanes [[gnu::vector_size(sizeof(Distances))]] = std::int16_t;
  constexpr Distance kSign = 0x8000;
  const auto lanes = [&](Index vertex) {
    return std::bit_cast<Lanes>(distances_[vertex]) ^ static_cast<std::int16_t>(kSign);
  };
  Lanes low = lanes(region.vertices.front());
  Lanes high = low;
  for (const Index vertex : region.vertices) {
    const Lanes value = lanes(vertex);
    low = value < low ? value : low;
    high = value > high ? value : high;
  }
  Level best;
  double best_cost = std::numeric_limits<double>::infinity();
  std::vector<Index> histogram;
  for (int landmark = 0; landmark < landmarks_; ++landmark) {
    const int least = low[landmark] + kSign;
    histogram.assign(high[landmark] - low[landmark] + 1, 0);
    for (const Index vertex : region.vertices) {
      histogram[distances_[vertex][landmark] - least] += graph_.weight[vertex];
    }
    const Offset total = std::accumulate(histogram.begin(), histogram.end(), Offset{0});
    Offset nearer = 0;
    for (int bin = 0; bin < std::ssize(histogram); nearer += histogram[bin++]) {
      const double cost = CutCost({nearer, total - nearer - histogram[bin], histogram[bin]});
      if (cost >= best_cost) continue;
      best_cost = cost;
      best = {landmark, least + bin};
    }
  }
  return best;
}

Cut LevelSets::FindCut(const Region& region) const {
  Cut cut;
  const Level level = FindLevel(region);
  if (level.landmark == kNone) return cut;
  const Distances* const distances = distances_.data();
  const Index* const weight = graph_.weight.data();
  const auto beyond = [&](Index vertex) {
    return distances[vertex][level.landmark] > level.distance && region.local[vertex] != kNone;
  };
  cut.side.resize(region.size());
  Side* side = cut.side.data();
  Offset total = 0;
  Offset right = 0;
  for (const Index vertex : region.vertices) {
    const int excess = distances[vertex][level.landmark] - level.distance;
    total += weight[vertex];
    right += weight[vertex] & -static_cast<Index>(excess > 0);
    *side = excess > 0 ? kRight : kLeft;
    // A vertex of the level that has no neighbour beyond it separates nothing.
    if (excess == 0 && std::ranges::any_of(graph_.Neighbours(vertex), beyond)) {
      *side = kSeparator;
      cut.weight[kSeparator] += weight[vertex];
    }
    ++side;
  }
  cut.weight[kRight] = right;
  cut.weight[kLeft] = total - right - cut.weight[kSeparator];
  return cut;
}

}  // namespace factord::engine
