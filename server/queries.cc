#include "server/queries.h"

#include <array>
#include <cstring>
#include <utility>

#include "absl/strings/str_format.h"
#include "engine/factor/condition.h"
#include "engine/factor/schur.h"
#include "engine/query/pivots.h"
#include "engine/query/selected_inverse.h"
#include "engine/query/triangles.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "server/translate.h"

namespace factord::server {
namespace {

using engine::Context;
using engine::Factor;
using engine::Index;

// In the order of the contract's numbers.
constexpr std::array kSelections = {engine::Selection::kDiagonal, engine::Selection::kMatrixPattern,
                                    engine::Selection::kTransposedPattern,
                                    engine::Selection::kFactorPattern};

Demand PanelDemand(const HeldFactor& held) {
  return server::PanelDemand(held.factor(), held.binding()->forecast);
}

engine::DiagonalForm FormOf(const v1::Query& query) {
  return query.inverse_diagonal() ? engine::DiagonalForm::kInverse : engine::DiagonalForm::kPlain;
}

absl::Status EmitSparse(Outputs& outputs, const engine::SparseColumns& matrix,
                        const HeldFactor& held) {
  if (matrix.n == 0) {
    FACTORD_RETURN_IF_ERROR(Emit<std::int64_t>(outputs, 1, [&](Offset) { return held.base(); }));
  } else {
    const std::span starts(matrix.column_start.As<const Offset>(), matrix.n + 1);
    FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, starts, held.base()));
  }
  const std::span rows(matrix.row.As<const Index>(), matrix.entries);
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, rows, held.base()));
  return EmitBytes(outputs, matrix.values.data(), matrix.entries * held.scalar_bytes());
}

// The rows of the upper triangle are the columns of the lower one.
absl::Status EmitByRows(Outputs& outputs, const engine::Matrix& matrix, int base) {
  const engine::Pattern& pattern = *matrix.pattern;
  const bool mirrored = pattern.symmetric;
  FACTORD_RETURN_IF_ERROR(
      EmitIndices(outputs, mirrored ? pattern.column_start : pattern.row_start, base));
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, mirrored ? pattern.row : pattern.column, base));
  return engine::VisitScalar(matrix.scalar, [&]<class T>(T) {
    const std::span<const T> values = matrix.Values<T>();
    return Emit<T>(outputs, pattern.entries(), [&](Offset k) {
      return engine::ConjugateIf(matrix.symmetry == engine::Symmetry::kHermitian,
                                 values[mirrored ? k : pattern.entry[k]]);
    });
  });
}

absl::Status EmitSparseInverse(Outputs& outputs, engine::Selection selection,
                               const engine::SparseColumns& selected, const HeldFactor& held) {
  if (selection == engine::Selection::kFactorPattern) return EmitSparse(outputs, selected, held);
  const engine::Pattern& pattern = *held.factor().matrix()->pattern;
  Offset entries = pattern.entries();
  if (selection == engine::Selection::kDiagonal) {
    entries = pattern.n;
    const auto itself = [&](Offset k) { return k + held.base(); };
    FACTORD_RETURN_IF_ERROR(Emit<std::int64_t>(outputs, entries + 1, itself));
    FACTORD_RETURN_IF_ERROR(Emit<std::int64_t>(outputs, entries, itself));
  } else {
    FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, pattern.column_start, held.base()));
    FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, pattern.row, held.base()));
  }
  return EmitBytes(outputs, selected.values.data(), entries * held.scalar_bytes());
}

absl::StatusOr<engine::SelectedInverse> InvertSparse(HeldFactor& held, engine::Selection selection,
                                                     Outputs& outputs) {
  FACTORD_ASSIGN_OR_RETURN(engine::SelectedInverse inverse,
                           held.Run(InverseDemand(held.binding()->forecast),
                                    [&](const Factor& factor, const Context& context) {
                                      return engine::SelectInverse(factor, selection, context);
                                    }));
  FACTORD_RETURN_IF_ERROR(EmitSparseInverse(outputs, selection, inverse.selected, held));
  return inverse;
}

// In the order of the caller's values, or of the diagonal.
absl::StatusOr<engine::SelectedInverse> InvertInOrder(HeldFactor& held, engine::Selection selection,
                                                      Outputs& outputs) {
  if (selection == engine::Selection::kFactorPattern) {
    return Invalid("the entries on the factor's pattern come only as a sparse matrix");
  }
  const engine::InputMap* input = nullptr;
  if (selection != engine::Selection::kDiagonal) {
    FACTORD_ASSIGN_OR_RETURN(input, held.binding()->RequireInput());
  }
  const Offset count = input != nullptr ? input->input_entries() : held.binding()->n();
  FACTORD_ASSIGN_OR_RETURN(const MutableColumns out,
                           NextOutput(outputs, held.scalar_bytes(), count));
  const auto invert = [&](const Factor& factor,
                          const Context& context) -> absl::StatusOr<engine::SelectedInverse> {
    FACTORD_ASSIGN_OR_RETURN(engine::SelectedInverse inverse,
                             engine::SelectInverse(factor, selection, context));
    const Bytes values(inverse.selected.values.data(), inverse.selected.values.size());
    if (input != nullptr) {
      FACTORD_RETURN_IF_ERROR(input->Scatter(values, factor.matrix()->scalar,
                                             factor.matrix()->symmetry, {out.data, out.length},
                                             context));
    } else if (count > 0) {
      std::memcpy(out.data, values.data(), out.length);
    }
    return inverse;
  };
  return held.Run(InverseDemand(held.binding()->forecast), invert);
}

}  // namespace

absl::Status ComputeDeterminant(HeldFactor& held, const v1::Query& /*query*/, Outputs& /*outputs*/,
                                v1::TaskReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const engine::Determinant determinant,
                           held.Run(PanelDemand(held), engine::ComputeDeterminant));
  report.mutable_determinant()->set_phase_real(determinant.phase.real());
  report.mutable_determinant()->set_phase_imaginary(determinant.phase.imag());
  report.mutable_determinant()->set_log_magnitude(determinant.log_magnitude);
  return absl::OkStatus();
}

absl::Status EstimateCondition(HeldFactor& held, const v1::Query& query, Outputs& /*outputs*/,
                               v1::TaskReport& report) {
  FACTORD_ASSIGN_OR_RETURN(const engine::Operation operation, ToOperation(query.operation()));
  FACTORD_ASSIGN_OR_RETURN(const engine::Condition condition,
                           held.Run(SolveDemand(held.factor(), 1, true),
                                    [&](const Factor& factor, const Context& context) {
                                      return engine::EstimateCondition(factor, operation, context);
                                    }));
  report.mutable_condition()->set_norm(condition.norm);
  report.mutable_condition()->set_inverse_norm(condition.inverse_norm);
  report.mutable_condition()->set_reciprocal(condition.reciprocal);
  return absl::OkStatus();
}

absl::Status ReadSchur(HeldFactor& held, const v1::Query& query, Outputs& outputs,
                       v1::TaskReport& /*report*/) {
  const Offset order = std::ssize(held.binding()->entry->options.schur);
  if (order == 0) return Invalid("the analysis has no Schur set");
  Demand demand = PassDemand(order * order);
  if (query.sparse()) {
    FACTORD_ASSIGN_OR_RETURN(const auto schur, held.Run(demand, engine::SparseSchur));
    return EmitByRows(outputs, *schur, held.base());
  }
  FACTORD_ASSIGN_OR_RETURN(const MutableColumns out,
                           NextOutput(outputs, held.scalar_bytes(), order, order));
  const Offset stride = static_cast<Offset>(out.stride) / held.scalar_bytes();
  return held.Run(demand, [&](const Factor& factor, const Context& context) {
    return engine::DenseSchur(factor, out.data, stride, context);
  });
}

absl::Status Invert(HeldFactor& held, const v1::Query& query, Outputs& outputs,
                    v1::TaskReport& report) {
  const Clock::time_point start = Clock::now();
  FACTORD_ASSIGN_OR_RETURN(const engine::Selection selection,
                           Choose("entries", query.entries(), kSelections));
  FACTORD_ASSIGN_OR_RETURN(
      const engine::SelectedInverse inverse,
      (query.sparse() ? InvertSparse : InvertInOrder)(held, selection, outputs));
  const bool solved = inverse.verdict == engine::Verdict::kSolved;
  v1::InverseReport& own = *report.mutable_inverse();
  own.set_verdict(solved ? v1::VERDICT_SOLVED : v1::VERDICT_INACCURATE);
  own.set_residual(inverse.residual);
  own.set_refactored(inverse.refactored);
  own.set_seconds(SecondsSince(start));
  if (solved) return absl::OkStatus();
  return MakeStatus(v1::CODE_INACCURATE,
                    absl::StrFormat("the inverse has a residual of %.1e", inverse.residual));
}

absl::Status ReadPivots(HeldFactor& held, const v1::Query& /*query*/, Outputs& outputs,
                        v1::TaskReport& /*report*/) {
  FACTORD_ASSIGN_OR_RETURN(const engine::PivotOrder order,
                           held.Run(PanelDemand(held), engine::ReadPivotOrder));
  const Offset n = std::ssize(order.rows);
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, order.rows, held.base()));
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, order.columns, held.base()));
  FACTORD_RETURN_IF_ERROR(Emit<std::int32_t>(outputs, n, [&](Offset k) { return order.kinds[k]; }));
  FACTORD_RETURN_IF_ERROR(EmitBytes(outputs, order.row_scales.data(), n * sizeof(double)));
  return EmitBytes(outputs, order.column_scales.data(), n * sizeof(double));
}

absl::Status ReadDiagonal(HeldFactor& held, const v1::Query& query, Outputs& outputs,
                          v1::TaskReport& /*report*/) {
  const Offset n = held.binding()->n();
  FACTORD_ASSIGN_OR_RETURN(const auto diagonal, NextOutput(outputs, held.scalar_bytes(), n));
  FACTORD_ASSIGN_OR_RETURN(const auto below, NextOutput(outputs, held.scalar_bytes(), n));
  return held.Run(PanelDemand(held), [&](const Factor& factor, const Context& context) {
    return engine::ReadDiagonal(factor, FormOf(query), diagonal.data, below.data, context).status();
  });
}

absl::Status ReadTriangles(HeldFactor& held, const v1::Query& /*query*/, Outputs& outputs,
                           v1::TaskReport& /*report*/) {
  Demand demand = PanelDemand(held);
  demand.bytes += 2 * held.factor().info().factor_bytes;
  FACTORD_ASSIGN_OR_RETURN(const engine::Triangles triangles,
                           held.Run(demand, engine::ReadTriangles));
  FACTORD_RETURN_IF_ERROR(EmitSparse(outputs, triangles.lower, held));
  return EmitSparse(outputs, triangles.upper, held);
}

absl::Status ReadTree(const engine::Analysis& analysis, engine::ScalarType scalar,
                      Outputs& outputs) {
  const engine::AssemblyTree& tree = analysis.tree;
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, tree.parent, 0));
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, tree.first_pivot, 0));
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, tree.border_start, 0));
  FACTORD_RETURN_IF_ERROR(EmitIndices(outputs, tree.border, 0));
  const auto method = analysis.pattern->symmetric ? engine::Method::kLdl : engine::Method::kLu;
  return Emit<double>(outputs, tree.fronts(), [&](Offset number) {
    const auto front = static_cast<Index>(number);
    const double pivots = front == analysis.schur_front ? 0 : tree.Pivots(front);
    const double rows = pivots + static_cast<double>(tree.Border(front).size());
    return engine::Flops(engine::MultiplyAdds(pivots, rows), method, scalar);
  });
}

absl::StatusOr<std::shared_ptr<FactorEntry>> AlterDiagonal(HeldFactor& held, const v1::Query& query,
                                                           const Inputs& inputs) {
  const Bytes diagonal = inputs.bytes(DiagonalInput::kDiagonal);
  const Bytes below = inputs.bytes(DiagonalInput::kBelow);
  const Offset n = held.binding()->n();
  for (const Bytes array : {diagonal, below.empty() ? diagonal : below}) {
    if (std::ssize(array) == n * held.scalar_bytes()) continue;
    return Invalid("an array of D has ", array.size() / held.scalar_bytes(), " values; n is ", n);
  }
  Demand demand = PanelDemand(held);
  demand.bytes += held.factor().info().factor_bytes;
  FACTORD_ASSIGN_OR_RETURN(
      auto altered, held.Run(demand, [&](const Factor& factor, const Context& context) {
        return engine::AlterDiagonal(factor, FormOf(query), diagonal.data(),
                                     below.empty() ? nullptr : below.data(), context);
      }));
  std::shared_ptr<FactorEntry> entry = held.entry()->WithoutFactor();
  entry->origin = Origin::kAltered;
  entry->stored = false;
  entry->SetFactor(std::move(altered), held.entry()->on_disk);
  return entry;
}

}  // namespace factord::server
