#include "engine/order/compression.h"

#include <algorithm>
#include <cstdint>

namespace factord::engine {
namespace {

std::uint32_t Scramble(Index vertex) {
  const std::uint32_t product = static_cast<std::uint32_t>(vertex + 1) * 0x9e3779b1U;
  return product ^ (product >> 15);
}

}  // namespace

std::vector<Index> Grouping::Expand(std::span<const Index> order) const {
  std::vector<Index> expanded;
  expanded.reserve(member.size());
  for (const Index group : order) {
    for (const Index vertex : Members(group)) expanded.push_back(vertex);
  }
  return expanded;
}

Grouping GroupPairs(std::span<const Index> partner) {
  Grouping groups;
  groups.member.reserve(partner.size());
  for (Index vertex = 0; vertex < std::ssize(partner); ++vertex) {
    if (partner[vertex] != kNone && partner[vertex] < vertex) continue;
    groups.member.push_back(vertex);
    if (partner[vertex] != kNone) groups.member.push_back(partner[vertex]);
    groups.start.push_back(static_cast<Index>(groups.member.size()));
  }
  return groups;
}

Grouping GroupIndistinguishable(const Graph& graph) {
  const Index size = graph.size();
  std::vector<std::uint32_t> hash(size);
  for (Index vertex = 0; vertex < size; ++vertex) {
    std::uint32_t sum = Scramble(vertex);
    for (const Index neighbour : graph.Neighbours(vertex)) sum += Scramble(neighbour);
    hash[vertex] = sum;
  }
  Grouping groups;
  groups.member.reserve(size);
  groups.start.reserve(size + 1);
  std::vector<char> grouped(size, 0);
  std::vector<Index> seen_by(size, kNone);
  for (Index vertex = 0; vertex < size; ++vertex) {
    if (grouped[vertex] != 0) continue;
    groups.member.push_back(vertex);
    for (const Index other : graph.Neighbours(vertex)) {
      if (hash[other] != hash[vertex] || other < vertex || grouped[other] != 0 ||
          graph.Degree(other) != graph.Degree(vertex)) {
        continue;
      }
      if (seen_by[vertex] != vertex) {
        seen_by[vertex] = vertex;
        for (const Index neighbour : graph.Neighbours(vertex)) seen_by[neighbour] = vertex;
      }
      const auto shared = [&](Index neighbour) { return seen_by[neighbour] == vertex; };
      if (!std::ranges::all_of(graph.Neighbours(other), shared)) continue;
      grouped[other] = 1;
      groups.member.push_back(other);
    }
    groups.start.push_back(static_cast<Index>(groups.member.size()));
  }
  return groups;
}

Graph QuotientGraph(const Graph& graph, const Grouping& groups, Members members) {
  Graph quotient;
  quotient.weight.assign(groups.size(), 0);
  quotient.start.resize(groups.size() + 1);
  std::vector<Index> group_of(graph.size());
  for (Index group = 0; group < groups.size(); ++group) {
    for (const Index vertex : groups.Members(group)) {
      group_of[vertex] = group;
      quotient.weight[group] += graph.weight[vertex];
    }
  }
  quotient.adjacent.reserve(graph.arcs());
  std::vector<Index> seen_by(groups.size(), kNone);
  for (Index group = 0; group < groups.size(); ++group) {
    seen_by[group] = group;
    for (const Index vertex : groups.Members(group)) {
      for (const Index neighbour : graph.Neighbours(vertex)) {
        const Index other = group_of[neighbour];
        if (seen_by[other] == group) continue;
        seen_by[other] = group;
        quotient.adjacent.push_back(other);
      }
      if (members == Members::kAlike) break;
    }
    quotient.start[group + 1] = std::ssize(quotient.adjacent);
  }
  return quotient;
}

}  // namespace factord::engine
