#include "engine/scalar/block_order.h"

#include <btf.h>

#include <algorithm>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/order/amd_order.h"
#include "engine/order/graph.h"

namespace factord::engine {
namespace {

// If more of the graph's edges than this lie between blocks, they have misled the analysis's order.
constexpr double kLargestCouplingShare = 0.05;

// Returns the block of each column. Row row_of_column[j] goes with column j.
std::vector<Index> FindBlocks(const Pattern& pattern, const std::vector<Index>& row_of_column,
                              std::vector<Index>& block_start) {
  const std::vector<Index> column_of_row = InverseOrder(row_of_column);
  std::vector<int> start(pattern.column_start.begin(), pattern.column_start.end());
  RawVector<int> rows(pattern.row.size());
  std::ranges::transform(pattern.row, rows.begin(), [&](Index row) { return column_of_row[row]; });
  RawVector<int> order(pattern.n);
  RawVector<int> work(4 * order.size());
  block_start.resize(pattern.n + 1);
  const int blocks = btf_strongcomp(pattern.n, start.data(), rows.data(), nullptr, order.data(),
                                    block_start.data(), work.data());
  block_start.resize(blocks + 1);
  std::vector<Index> block_of(pattern.n);
  for (Index block = 0; block < blocks; ++block) {
    for (Index k = block_start[block]; k < block_start[block + 1]; ++k) block_of[order[k]] = block;
  }
  return block_of;
}

bool ManyEntriesCouple(const Pattern& pattern, const std::vector<Index>& row_of_column,
                       const std::vector<Index>& block_of) {
  std::vector<Index> block_of_row(pattern.n);
  for (Index j = 0; j < pattern.n; ++j) block_of_row[row_of_column[j]] = block_of[j];
  Offset coupling = 0;
  for (Index j = 0; j < pattern.n; ++j) {
    for (Offset k = pattern.column_start[j]; k < pattern.column_start[j + 1]; ++k) {
      coupling += block_of_row[pattern.row[k]] != block_of[j] ? 1 : 0;
    }
  }
  return coupling > kLargestCouplingShare * (pattern.entries() - pattern.n);
}

void DropEdgesBetweenBlocks(const std::vector<Index>& block_of, Graph& graph) {
  Offset kept = 0;
  Offset arc = 0;
  for (Index vertex = 0; vertex < graph.size(); ++vertex) {
    for (; arc < graph.start[vertex + 1]; ++arc) {
      if (block_of[graph.adjacent[arc]] == block_of[vertex]) {
        graph.adjacent[kept++] = graph.adjacent[arc];
      }
    }
    graph.start[vertex + 1] = kept;
  }
  graph.adjacent.resize(kept);
}

}  // namespace

absl::StatusOr<BlockOrder> OrderByBlocks(const Analysis& analysis, const Context& context) {
  const Pattern& pattern = *analysis.pattern;
  const AssemblyTree& tree = analysis.tree;
  FACTORD_ASSIGN_OR_RETURN(const Charge charge,
                           context.memory->Reserve(8 * pattern.entries() + 48 * Offset{pattern.n}));
  std::vector<Index> row_of_column(pattern.n);
  for (Index k = 0; k < pattern.n; ++k) row_of_column[tree.column_order[k]] = tree.row_order[k];
  BlockOrder order;
  const std::vector<Index> block_of = FindBlocks(pattern, row_of_column, order.block_start);

  std::vector<Index> fill_order = tree.column_order;
  if (order.block_start.size() > 2 && ManyEntriesCouple(pattern, row_of_column, block_of)) {
    Graph graph = BuildGraph(pattern, row_of_column);
    DropEdgesBetweenBlocks(block_of, graph);
    if (graph.arcs() > 0) {
      FACTORD_ASSIGN_OR_RETURN(fill_order, OrderByAmd(graph, context));
    }
  }
  order.columns.resize(pattern.n);
  order.rows.resize(pattern.n);
  std::vector<Index> next = order.block_start;
  for (const Index column : fill_order) {
    const Index position = next[block_of[column]]++;
    order.columns[position] = column;
    order.rows[position] = row_of_column[column];
  }
  return order;
}

}  // namespace factord::engine
