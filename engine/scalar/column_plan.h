// The scalar path, for unsymmetric matrices with so little fill that fronts would be mostly
// overhead and zeros: circuits, power grids, chemical plants.
//
// The matrix is permuted to upper block triangular form and only the diagonal blocks are factored,
// column by column. A plan fixes the pivots and so the pattern of L and U. It serves later values
// for as long as each of their pivots passes the threshold test.
#pragma once

#include <memory>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/numeric/scaling.h"

namespace factord::engine {

// Immutable and shared. Positions are its own, not the assembly tree's.
struct ColumnPlan {
  // Its stretches of `sources` and of the factor's entries. Counts here are below 2^31.
  struct Column {
    Index source_end = 0;
    Index lower_begin = 0;
    Index lower_end = 0;
    // U's entries, in an order that eliminates; from `coupling_begin` on, those above the block.
    Index upper_begin = 0;
    Index coupling_begin = 0;
    Index upper_end = 0;
  };
  struct Source {
    Index entry = 0;
    Index row = 0;
  };

  // The positions of A's rows and columns.
  std::vector<Index> row_position;
  std::vector<Index> column_position;
  std::shared_ptr<const Scales> scales;

  std::vector<Column> columns;
  // A's entries, column after column.
  std::vector<Source> sources;
  // The factor's entries off the diagonal, each divided by the pivot of its column. They are in an
  // order in which `x[row] -= value * x[column]` and then a division by the pivots is a whole
  // solve.
  std::vector<Index> entry_row;
  std::vector<Index> entry_column;
  // The columns in the order of factoring. Each part but the last needs no column outside itself,
  // so those parts run side by side.
  std::vector<Index> schedule;
  std::vector<Index> part_end;
  double multiply_adds = 0;
  Charge charge;

  Index size() const { return static_cast<Index>(row_position.size()); }
  Offset entries() const { return static_cast<Offset>(entry_row.size()); }
  Offset Bytes() const { return 8 * (entries() + std::ssize(sources)) + 36 * Offset{size()}; }
};

// Whether the pattern and the options of an analysis leave room for the scalar path.
bool MayTakeScalarPath(const Analysis& analysis);

struct Planned {
  // Null if a column has no pivot, or if fronts would be faster.
  std::shared_ptr<const ColumnPlan> plan;
  bool fronts_are_faster = false;
};

// Chooses pivots for these values by Gilbert and Peierls's elimination.
absl::StatusOr<Planned> PlanColumns(const Analysis& analysis, const Matrix& matrix,
                                    const FactorOptions& options, const Context& context);

}  // namespace factord::engine
