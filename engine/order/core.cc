#include "engine/order/core.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "engine/order/compression.h"

namespace factord::engine {
namespace {

// Vertices of degree 2 are set aside if they are at least this share of all.
constexpr double kLeastShareOfLinks = 0.2;

// The degree above which a vertex is ordered last.
Index DenseDegree(const Graph& graph) {
  const double root = std::sqrt(static_cast<double>(graph.size()));
  const auto dense = static_cast<Index>(std::max(16.0, 10 * root));
  // Vertices far above the average count too, if they are so few that a full block of them is
  // cheap.
  const auto outlying = static_cast<Index>(100 + 40 * graph.arcs() / std::max(1, graph.size()));
  Index outliers = 0;
  for (Index vertex = 0; vertex < graph.size(); ++vertex) {
    outliers += graph.Degree(vertex) > outlying ? 1 : 0;
  }
  return outliers <= root / 4 ? std::min(dense, outlying) : dense;
}

}  // namespace

Core::Core(const Graph& whole) : whole_(whole) {
  RemoveTreesAndDenseVertices();
  RemoveLinks();
}

void Core::RemoveTreesAndDenseVertices() {
  // The degree of each vertex that remains, and kNone for the others.
  std::vector<Index> degree(whole_.size());
  for (Index vertex = 0; vertex < whole_.size(); ++vertex) {
    degree[vertex] = whole_.Degree(vertex);
    if (degree[vertex] <= 1) first_.push_back(vertex);
  }
  for (size_t next = 0; next < first_.size(); ++next) {
    degree[first_[next]] = kNone;
    for (const Index neighbour : whole_.Neighbours(first_[next])) {
      if (degree[neighbour] > 1 && --degree[neighbour] == 1) first_.push_back(neighbour);
    }
  }
  const Index dense = DenseDegree(whole_);
  for (Index vertex = 0; vertex < whole_.size(); ++vertex) {
    if (degree[vertex] <= dense) continue;
    last_.push_back(vertex);
    degree[vertex] = kNone;
  }
  if (first_.empty() && last_.empty()) return;
  std::ranges::stable_sort(last_, {}, [&](Index vertex) { return whole_.Degree(vertex); });
  for (Index vertex = 0; vertex < whole_.size(); ++vertex) {
    if (degree[vertex] != kNone) kept_.push_back(vertex);
  }
  part_ = InducedGraph(whole_, kept_, degree);
}

// Eliminating a vertex with two neighbours is the same as joining it to one of them.
void Core::RemoveLinks() {
  const Graph& before = graph();
  const auto branches = [&](Index vertex) { return before.Degree(vertex) > 2; };
  const auto link = [&](Index vertex) {
    return before.Degree(vertex) == 2 && std::ranges::all_of(before.Neighbours(vertex), branches);
  };
  Index links = 0;
  for (Index vertex = 0; vertex < before.size(); ++vertex) links += link(vertex) ? 1 : 0;
  if (links <= kLeastShareOfLinks * before.size()) return;
  Grouping groups;
  std::vector<Index> kept;
  std::vector<Index> weight;
  for (Index vertex = 0; vertex < before.size(); ++vertex) {
    (link(vertex) ? first_ : kept).push_back(part_ ? kept_[vertex] : vertex);
    if (link(vertex)) continue;
    weight.push_back(before.weight[vertex]);
    groups.member.push_back(vertex);
    for (const Index other : before.Neighbours(vertex)) {
      if (link(other) && before.Neighbours(other).front() == vertex) groups.member.push_back(other);
    }
    groups.start.push_back(static_cast<Index>(groups.member.size()));
  }
  part_ = QuotientGraph(before, groups, Members::kDifferent);
  part_->weight = std::move(weight);
  kept_ = std::move(kept);
}

std::vector<Index> Core::Complete(std::span<const Index> order) const {
  std::vector<Index> whole = first_;
  whole.reserve(whole_.size());
  for (const Index vertex : order) whole.push_back(part_ ? kept_[vertex] : vertex);
  whole.insert(whole.end(), last_.begin(), last_.end());
  return whole;
}

}  // namespace factord::engine
