#include "engine/order/cut.h"

#include <algorithm>
#include <bit>
#include <limits>

namespace factord::engine {
namespace {

// The share of the weight below which a side counts as small.
constexpr double kSmallSide = 0.25;
// A pass gives up after this many moves without gain for each vertex of the separator, within
// bounds.
constexpr Index kPatience = 3;
constexpr Index kLeastPatience = 20;
constexpr Index kMostPatience = 600;
// It also gives up once the cost has risen by this factor.
constexpr double kWorstExcursion = 1.3;
constexpr Index kMostPasses = 8;
// Queue buckets to a vertex of average weight.
constexpr Index kBucketsPerVertex = 4;

Side Opposite(Side side) { return side == kLeft ? kRight : kLeft; }

}  // namespace

double CutCost(const SideWeights& weight) {
  const auto left = static_cast<double>(weight[kLeft]);
  const auto right = static_cast<double>(weight[kRight]);
  const double smaller = std::min(left, right);
  if (smaller == 0) return std::numeric_limits<double>::infinity();
  // The half lets balance decide between empty separators.
  const double separator = static_cast<double>(weight[kSeparator]) + 0.5;
  const double bound = kSmallSide * (left + right);
  if (smaller >= bound) return separator / (left * right);
  return separator * bound * bound / (left * right * smaller * smaller);
}

inline void CutRefiner::Push(Index vertex) {
  constexpr float kZeroBucket = kBuckets - 16 + 0.5F;
  const auto bucket = static_cast<int>(std::clamp(
      kZeroBucket + static_cast<float>(gain_[vertex]) * buckets_per_gain_, 0.0F, kBuckets - 1.0F));
  const auto entry = static_cast<Index>(entries_.size());
  const bool empty = (occupied_ >> bucket & 1) == 0;
  entries_.push_back({vertex, empty ? kNone : head_[bucket]});
  head_[bucket] = entry;
  occupied_ |= std::uint64_t{1} << bucket;
}

inline Index CutRefiner::Pop(const Cut& cut) {
  while (occupied_ != 0) {
    const int bucket = kBuckets - 1 - std::countl_zero(occupied_);
    const Entry entry = entries_[head_[bucket]];
    head_[bucket] = entry.next;
    if (entry.next == kNone) occupied_ ^= std::uint64_t{1} << bucket;
    if (cut.side[entry.vertex] == kSeparator) return entry.vertex;
  }
  return kNone;
}

// Pulls a vertex into the separator.
inline void CutRefiner::Enter(const Graph& graph, Index vertex, Side from, Cut& cut) {
  const Index weight = graph.weight[vertex];
  Side* const side = cut.side.data();
  Index gain = weight;
  for (const Index neighbour : graph.Neighbours(vertex)) {
    gain -= graph.weight[neighbour] & -static_cast<Index>(side[neighbour] == from);
    if (side[neighbour] != kSeparator) continue;
    gain_[neighbour] += weight;
    Push(neighbour);
  }
  side[vertex] = kSeparator;
  cut.weight[from] -= weight;
  cut.weight[kSeparator] += weight;
  changes_.push_back({vertex, from});
  gain_[vertex] = gain;
  Push(vertex);
}

inline void CutRefiner::Move(const Graph& graph, Index vertex, Side to, Cut& cut) {
  cut.side[vertex] = to;
  cut.weight[to] += graph.weight[vertex];
  cut.weight[kSeparator] -= graph.weight[vertex];
  changes_.push_back({vertex, kSeparator});
  if (gain_[vertex] == graph.weight[vertex]) return;
  const Side from = Opposite(to);
  for (const Index neighbour : graph.Neighbours(vertex)) {
    if (cut.side[neighbour] == from) Enter(graph, neighbour, from, cut);
  }
}

// Takes back all but the first `kept` changes of side, and updates the list of the separator.
void CutRefiner::Undo(size_t kept, Cut& cut) {
  for (; changes_.size() > kept; changes_.pop_back()) {
    cut.side[changes_.back().vertex] = changes_.back().from;
  }
  if (kept == 0) return;
  for (const auto& [vertex, from] : changes_) {
    if (from != kSeparator) cut.separator.push_back(vertex);
  }
  std::erase_if(cut.separator, [&](Index vertex) { return cut.side[vertex] != kSeparator; });
}

// Returns whether the cost fell.
bool CutRefiner::Pass(const Graph& graph, Side to, bool growing, Cut& cut) {
  const Side from = Opposite(to);
  const Offset total = cut.weight[kLeft] + cut.weight[kRight] + cut.weight[kSeparator];
  gain_.resize(std::max<size_t>(gain_.size(), graph.size()));
  buckets_per_gain_ =
      static_cast<float>(kBucketsPerVertex * graph.size() / static_cast<double>(total));
  entries_.clear();
  changes_.clear();
  occupied_ = 0;
  for (const Index vertex : cut.separator) {
    Index gain = graph.weight[vertex];
    for (const Index neighbour : graph.Neighbours(vertex)) {
      gain -= graph.weight[neighbour] & -static_cast<Index>(cut.side[neighbour] == from);
    }
    gain_[vertex] = gain;
    Push(vertex);
  }
  const Offset patience = growing ? graph.size()
                                  : std::clamp<Offset>(kPatience * std::ssize(cut.separator),
                                                       kLeastPatience, kMostPatience);
  SideWeights best = cut.weight;
  double best_cost = cut.Cost();
  size_t best_changes = 0;
  Index unreached = 0;
  for (Index futile = 0; futile < patience; ++futile) {
    Index vertex = Pop(cut);
    if (vertex == kNone) {
      if (!growing || cut.weight[from] == 0) break;
      while (cut.side[unreached] != from) ++unreached;
      Enter(graph, unreached, from, cut);
      continue;
    }
    Move(graph, vertex, to, cut);
    if (const double cost = cut.Cost(); cost < best_cost) {
      best = cut.weight;
      best_cost = cost;
      best_changes = changes_.size();
      futile = 0;
    } else if (cut.weight[from] < kSmallSide * cut.weight[to] ||
               (!growing && cost > kWorstExcursion * best_cost)) {
      break;
    }
  }
  Undo(best_changes, cut);
  cut.weight = best;
  return best_changes > 0;
}

Cut CutRefiner::Grow(const Graph& graph, Index seed) {
  Cut cut = {std::vector<Side>(graph.size(), kRight),
             {seed},
             {0, graph.TotalWeight() - graph.weight[seed], graph.weight[seed]}};
  cut.side[seed] = kSeparator;
  Pass(graph, kLeft, /*growing=*/true, cut);
  return cut;
}

void CutRefiner::Refine(const Graph& graph, Cut& cut) {
  Side to = cut.weight[kLeft] < cut.weight[kRight] ? kLeft : kRight;
  for (int pass = 0; pass < kMostPasses; ++pass, to = Opposite(to)) {
    if (!Pass(graph, to, /*growing=*/false, cut) && pass > 0) break;
  }
}

}  // namespace factord::engine
