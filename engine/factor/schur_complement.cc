// S is the Schur front as it would be assembled: its entries of A, and its children's
// contributions.

#include <algorithm>
#include <cstring>
#include <vector>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/scalars.h"
#include "engine/factor/partial_factor.h"
#include "engine/factor/schur.h"
#include "engine/matrix/submatrix.h"
#include "engine/numeric/handovers.h"

namespace factord::engine {
namespace {

// The row of S that each row of the Schur front is.
std::vector<Index> RowsOfFront(const Analysis& analysis) {
  const std::vector<Index>& set = analysis.options.schur;
  const Index first = analysis.tree.first_pivot[analysis.schur_front];
  std::vector<Index> rows(set.size());
  for (Index k = 0; k < std::ssize(set); ++k) {
    rows[analysis.maps.column_position[set[k]] - first] = k;
  }
  return rows;
}

// Calls `visit(rows)` with each column of S's pattern in turn; the rows are in no order.
template <class Visit>
absl::Status ForEachColumn(const Analysis& analysis, const Context& context, const Visit& visit) {
  const Pattern& pattern = *analysis.pattern;
  const std::vector<Index>& set = analysis.options.schur;
  const std::vector<Index> row_of = RowsOfFront(analysis);
  const Index first = analysis.tree.first_pivot[analysis.schur_front];
  // Each child joins all the rows of its border.
  std::vector<std::vector<Index>> children_with(set.size());
  for (const Index child : analysis.maps.children[analysis.schur_front]) {
    for (const Index position : analysis.tree.Border(child)) {
      children_with[row_of[position - first]].push_back(child);
    }
  }
  std::vector<Index> seen_by(set.size(), kNone);
  std::vector<Index> rows;
  for (Index j = 0; j < std::ssize(set); ++j) {
    rows.clear();
    const auto add = [&](Index position) {
      if (position < first || position - first >= std::ssize(set)) return;
      const Index i = row_of[position - first];
      if ((i >= j || !pattern.symmetric) && std::exchange(seen_by[i], j) != j) rows.push_back(i);
    };
    const std::vector<Index>& position = analysis.maps.column_position;
    const Index own = set[j];
    add(position[own]);
    for (Offset k = pattern.column_start[own]; k < pattern.column_start[own + 1]; ++k) {
      add(position[pattern.row[k]]);
    }
    for (Offset k = pattern.row_start[own]; pattern.symmetric && k < pattern.row_start[own + 1];
         ++k) {
      add(position[pattern.column[k]]);
    }
    for (const Index child : children_with[j])
      std::ranges::for_each(analysis.tree.Border(child), add);
    visit(rows);
    FACTORD_RETURN_IF_ERROR(context.Poll());
  }
  return absl::OkStatus();
}

// Calls `add(i, j, value)` with each term of S, in the caller's scale. Of a symmetric matrix each
// pair of entries comes once, in either triangle.
template <class T, class Add>
absl::Status ForEachTerm(const FactoredMatrix& factored, const Context& context, const Add& add) {
  const Analysis& analysis = *factored.analysis;
  const std::vector<Index> row_of = RowsOfFront(analysis);
  const bool hermitian = factored.matrix->symmetry == Symmetry::kHermitian;
  const auto add_term = [&](Index i, Index j, T value) {
    add(row_of[i], row_of[j], hermitian && i == j ? T(std::real(value)) : value);
  };
  for (const FrontEntry& entry : analysis.maps.Entries(analysis.schur_front)) {
    const T value = factored.matrix->Values<T>()[entry.source];
    const auto column = static_cast<Index>(entry.column);
    entry.mirrored ? add_term(column, entry.row, value) : add_term(entry.row, column, value);
  }
  const Index first = analysis.tree.first_pivot[analysis.schur_front];
  const double* const row_scales = factored.scales->rows.data() + first;
  const double* const column_scales = factored.scales->Columns().data() + first;
  const auto add_scaled = [&](Index i, Index j, T value) {
    add_term(i, j, T(Widened<T>(value) / row_scales[i] / column_scales[j]));
  };
  const int sides = SidesOf(factored.numeric.directory.method);
  for (const Index child : analysis.maps.children[analysis.schur_front]) {
    const Index* const rows = analysis.RowsInParent(child);
    FACTORD_RETURN_IF_ERROR(factored.numeric.kept->ForEachTile(
        analysis, child, [&](const ContributionTile& tile, const Buffer& buffer) {
          const Block<T> block = tile.View<T>(buffer, sides);
          for (Index l = 0; l < tile.columns; ++l) {
            const Index j = rows[tile.first_column + l];
            for (Index k = tile.first_row == tile.first_column ? l : 0; k < tile.rows; ++k) {
              const Index i = rows[tile.first_row + k];
              add_scaled(i, j, block[0](k, l));
              if (sides == 2 && i != j) add_scaled(j, i, block[1](k, l));
            }
          }
        }));
    FACTORD_RETURN_IF_ERROR(context.Poll());
  }
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<const Pattern>> SchurPattern(const Analysis& analysis,
                                                            const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(const Offset entries, SchurEntries(analysis, context));
  FACTORD_ASSIGN_OR_RETURN(const Charge charge, context.memory->Reserve(8 * entries));
  std::vector<Offset> start = {0};
  std::vector<Offset> all;
  all.reserve(entries);
  FACTORD_RETURN_IF_ERROR(ForEachColumn(analysis, context, [&](std::vector<Index>& rows) {
    std::ranges::sort(rows);
    all.insert(all.end(), rows.begin(), rows.end());
    start.push_back(std::ssize(all));
  }));
  FACTORD_ASSIGN_OR_RETURN(const InputMap map,
                           MapColumns(analysis.pattern->symmetric, start, all, context));
  return map.pattern();
}

// `values` are some of S, in its column j.
template <class T>
absl::Status RequireFinite(const FactoredMatrix& factored, Index j, std::span<const T> values) {
  if (std::ranges::all_of(values, IsFinite)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      absl::StrCat("the Schur complement overflows in the column of unknown ",
                   factored.analysis->options.schur[j] + factored.matrix->pattern->base));
}

template <class T>
absl::Status FillDense(const FactoredMatrix& factored, MatrixView<T> s, const Context& context) {
  const Symmetry symmetry = factored.matrix->symmetry;
  for (Index j = 0; j < s.columns; ++j) std::fill_n(s.Column(j), s.rows, T{});
  FACTORD_RETURN_IF_ERROR(ForEachTerm<T>(factored, context, [&](Index i, Index j, T value) {
    s(i, j) += value;
    if (symmetry != Symmetry::kGeneral && i != j) {
      s(j, i) += ConjugateIf(symmetry == Symmetry::kHermitian, value);
    }
  }));
  for (Index j = 0; j < s.columns; ++j) {
    FACTORD_RETURN_IF_ERROR(RequireFinite<T>(factored, j, {s.Column(j), s.Column(j) + s.rows}));
  }
  return absl::OkStatus();
}

template <class T>
absl::Status FillSparse(const FactoredMatrix& factored, Matrix& s, const Context& context) {
  const Pattern& pattern = *s.pattern;
  T* const values = s.values.As<T>();
  std::fill_n(values, pattern.entries(), T{});
  FACTORD_RETURN_IF_ERROR(ForEachTerm<T>(factored, context, [&](Index i, Index j, T value) {
    const bool mirrored = pattern.symmetric && i < j;
    if (mirrored) std::swap(i, j);
    const Index* const rows = pattern.row.data();
    const Index* const found =
        std::lower_bound(rows + pattern.column_start[j], rows + pattern.column_start[j + 1], i);
    values[found - rows] += ConjugateIf(mirrored && s.symmetry == Symmetry::kHermitian, value);
  }));
  for (Index j = 0; j < pattern.n; ++j) {
    FACTORD_RETURN_IF_ERROR(RequireFinite<T>(
        factored, j, {values + pattern.column_start[j], values + pattern.column_start[j + 1]}));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Offset> SchurEntries(const Analysis& analysis, const Context& context) {
  if (analysis.schur_front == kNone) return 0;
  return Guarded([&]() -> absl::StatusOr<Offset> {
    Offset entries = 0;
    FACTORD_RETURN_IF_ERROR(ForEachColumn(
        analysis, context, [&](const std::vector<Index>& rows) { entries += std::ssize(rows); }));
    return entries;
  });
}

absl::Status DenseSchur(const Factor& factor, void* out, Offset stride, const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(const FactoredMatrix* const factored, RequireRegularPartial(factor));
  const auto size = static_cast<Index>(factored->analysis->options.schur.size());
  const FloatMode mode(false);
  return Guarded([&] {
    return VisitScalar(factored->matrix->scalar, [&]<class T>(T) {
      return FillDense<T>(*factored, {static_cast<T*>(out), size, size, stride}, context);
    });
  });
}

absl::StatusOr<std::shared_ptr<const Matrix>> SparseSchur(const Factor& factor,
                                                          const Context& context) {
  FACTORD_ASSIGN_OR_RETURN(const FactoredMatrix* const factored, RequireRegularPartial(factor));
  const Matrix& matrix = *factored->matrix;
  const FloatMode mode(false);
  return Guarded([&]() -> absl::StatusOr<std::shared_ptr<const Matrix>> {
    FACTORD_ASSIGN_OR_RETURN(auto pattern, SchurPattern(*factored->analysis, context));
    FACTORD_ASSIGN_OR_RETURN(
        const auto s, NewMatrix(std::move(pattern), matrix.scalar, matrix.symmetry, context));
    FACTORD_RETURN_IF_ERROR(VisitScalar(
        matrix.scalar, [&]<class T>(T) { return FillSparse<T>(*factored, *s, context); }));
    return s;
  });
}

}  // namespace factord::engine
