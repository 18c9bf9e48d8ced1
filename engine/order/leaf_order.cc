#include "engine/order/leaf_order.h"

#include <algorithm>
#include <bit>
#include <cstdint>
#include <limits>
#include <vector>

namespace factord::engine {
namespace {

using Word = std::uint64_t;
constexpr Index kWordBits = 64;
constexpr Index kMostSurrounding = 4096;
// A vertex gets a bit for each multiple of the least weight, up to this many.
constexpr Index kMostBitsPerVertex = 6;
// A key holds a score above a vertex, so that the least key names the best vertex.
constexpr int kVertexBits = std::bit_width(unsigned{kLargestGreedyLeaf - 1});
constexpr std::uint32_t kEliminated = std::numeric_limits<std::uint32_t>::max();

#if defined(__x86_64__) && !defined(__clang__) && !defined(__SANITIZE_THREAD__)
#define FACTORD_WITH_POPCOUNT [[gnu::target_clones("avx2", "default"), gnu::flatten]]
#else
#define FACTORD_WITH_POPCOUNT
#endif

// The elimination graph as a matrix of bits: a row for each vertex of the region, and columns for
// these and then for the vertices around it. A row includes the vertex itself.
class BitGraph {
 public:
  bool Build(const Region& region) {
    const Graph& graph = *region.graph;
    size_ = region.size();
    Index unit = std::numeric_limits<Index>::max();
    Offset arcs = 0;
    for (Index k = 0; k < size_; ++k) {
      region.local[region.vertices[k]] = k;
      unit = std::min(unit, graph.weight[region.vertices[k]]);
      arcs += graph.Degree(region.vertices[k]);
    }
    const auto add_column = [&](Index vertex) {
      const Index weight = graph.weight[vertex];
      first_bit_.push_back(
          first_bit_.back() +
          (weight <= unit ? 1 : std::min((weight + unit / 2) / unit, kMostBitsPerVertex)));
      return static_cast<Index>(first_bit_.size()) - 2;
    };
    for (const Index vertex : region.vertices) add_column(vertex);

    // An open hash table from the surrounding vertices to their columns.
    const size_t mask =
        std::bit_ceil<size_t>(std::min<Offset>(arcs + 1, Offset{2} * kMostSurrounding)) - 1;
    std::vector<std::pair<Index, Index>> table(mask + 1, {kNone, kNone});
    std::vector<Index> columns;
    columns.reserve(arcs);
    for (const Index vertex : region.vertices) {
      for (const Index neighbour : graph.Neighbours(vertex)) {
        Index column = region.local[neighbour];
        if (column == kNone) {
          size_t slot = (static_cast<std::uint32_t>(neighbour) * 0x9e3779b1U >> 16) & mask;
          while (table[slot].first != kNone && table[slot].first != neighbour)
            slot = (slot + 1) & mask;
          if (table[slot].first == kNone) table[slot] = {neighbour, add_column(neighbour)};
          column = table[slot].second;
          if (column >= size_ + kMostSurrounding) return false;
        }
        columns.push_back(column);
      }
    }
    FillRows(region, columns);
    return true;
  }

  FACTORD_WITH_POPCOUNT std::vector<Index> Eliminate() {
    std::vector<Index> order;
    order.reserve(size_);
    std::vector<std::uint32_t> key(size_);
    for (Index vertex = 0; vertex < size_; ++vertex)
      key[vertex] = Key(vertex, Count(Row(vertex)), Bits(vertex));
    std::vector<Index> neighbours(size_);
    std::vector<Index> length(size_);
    while (std::ssize(order) < size_) {
      std::uint32_t least = kEliminated;
      for (const std::uint32_t candidate : key) least = std::min(least, candidate);
      const auto pivot = static_cast<Index>(least & (kLargestGreedyLeaf - 1));
      Word* const clique = Row(pivot);
      const Index clique_bits = Count(clique);
      const Index count = ListInside(clique, neighbours.data());
      // Vertices with no neighbour outside the clique go with the pivot.
      const size_t first_gone = order.size();
      order.push_back(pivot);
      Index gone_bits = Bits(pivot);
      Index kept = 0;
      for (Index k = 0; k < count; ++k) {
        const Index vertex = neighbours[k];
        if (vertex == pivot) continue;
        length[kept] = Merge(clique, Row(vertex));
        if (length[kept] > clique_bits) {
          neighbours[kept++] = vertex;
        } else {
          order.push_back(vertex);
          gone_bits += Bits(vertex);
        }
      }
      for (size_t k = first_gone; k < order.size(); ++k) {
        key[order[k]] = kEliminated;
        for (Index bit = first_bit_[order[k]]; bit < first_bit_[order[k] + 1]; ++bit) {
          alive_[bit / kWordBits] &= ~(Word{1} << bit % kWordBits);
        }
      }
      for (Index k = 0; k < kept; ++k) {
        key[neighbours[k]] = Key(neighbours[k], length[k] - gone_bits, clique_bits - gone_bits);
      }
    }
    return order;
  }

 private:
  Word* Row(Index vertex) { return rows_.data() + Offset{vertex} * words_; }
  Index Bits(Index column) const { return first_bit_[column + 1] - first_bit_[column]; }

  void FillRows(const Region& region, std::span<const Index> columns) {
    words_ = CeilDiv(first_bit_.back(), kWordBits);
    rows_.assign(Offset{size_} * words_, 0);
    alive_.assign(words_, ~Word{0});
    leading_.assign(CeilDiv(first_bit_[size_], kWordBits), 0);
    vertex_of_bit_.resize(first_bit_[size_]);
    const auto set = [](Word* row, unsigned bit) {
      row[bit / kWordBits] |= Word{1} << bit % kWordBits;
    };
    const auto set_column = [&](Word* row, Index column) {
      for (Index bit = first_bit_[column]; bit < first_bit_[column + 1]; ++bit) set(row, bit);
    };
    for (Index vertex = 0; vertex < size_; ++vertex) {
      set(leading_.data(), first_bit_[vertex]);
      vertex_of_bit_[first_bit_[vertex]] = vertex;
      set_column(Row(vertex), vertex);
      const Index degree = region.graph->Degree(region.vertices[vertex]);
      for (const Index column : columns.first(degree)) set_column(Row(vertex), column);
      columns = columns.subspan(degree);
    }
  }

  Index Count(const Word* row) const {
    Index bits = 0;
    for (Offset k = 0; k < words_; ++k) bits += std::popcount(row[k] & alive_[k]);
    return bits;
  }

  // Returns the new length of `row`.
  Index Merge(const Word* clique, Word* row) const {
    Index bits = 0;
    const Offset words = words_;
    for (Offset k = 0; k < words; ++k) bits += std::popcount((row[k] |= clique[k]) & alive_[k]);
    return bits;
  }

  Index ListInside(const Word* row, Index* vertices) const {
    Index count = 0;
    for (size_t k = 0; k < leading_.size(); ++k) {
      for (Word word = row[k] & alive_[k] & leading_[k]; word != 0; word &= word - 1) {
        vertices[count++] = vertex_of_bit_[k * kWordBits + std::countr_zero(word)];
      }
    }
    return count;
  }

  // The score bounds the fill of Rothberg and Eisenstat: all pairs of neighbours, but for those in
  // the latest clique. Both lengths include the vertex.
  std::uint32_t Key(Index vertex, Offset length, Offset clique) const {
    const Offset degree = length - Bits(vertex);
    const Offset joined = clique - Bits(vertex);
    const Offset score = (degree * (degree - 1) - joined * (joined - 1)) / 2;
    return std::min<Offset>(score, (kEliminated >> kVertexBits) - 1) << kVertexBits | vertex;
  }

  Index size_ = 0;
  Index words_ = 0;
  std::vector<Index> first_bit_ = {0};
  std::vector<Word> rows_;
  // The columns that are not eliminated, and the first bit of each vertex of the region.
  std::vector<Word> alive_;
  std::vector<Word> leading_;
  std::vector<Index> vertex_of_bit_;
};

}  // namespace

bool OrderByMinimumFill(const Region& region) {
  BitGraph graph;
  if (region.size() > kLargestGreedyLeaf || !graph.Build(region)) return false;
  region.Permute(graph.Eliminate());
  return true;
}

}  // namespace factord::engine
