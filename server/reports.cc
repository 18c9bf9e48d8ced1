#include "server/reports.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "engine/numeric/rules.h"
#include "proto/outcome.h"
#include "server/translate.h"

namespace factord::server {
namespace {

using engine::Index;

static_assert(static_cast<int>(engine::UpdateMethod::kFull) == v1::UPDATE_METHOD_FULL &&
              static_cast<int>(engine::IterationFailure::kFactoringIsCheaper) ==
                  v1::ITERATION_FAILURE_FACTORING_IS_CHEAPER);

Index Depth(const engine::AssemblyTree& tree) {
  std::vector<Index> depth(tree.fronts());
  Index deepest = 0;
  for (Index front = tree.fronts() - 1; front >= 0; --front) {
    const Index parent = tree.parent[front];
    depth[front] = parent == engine::kNone ? 1 : depth[parent] + 1;
    deepest = std::max(deepest, depth[front]);
  }
  return deepest;
}

// Of what FactorInfo is about.
Index FactoredOrder(const engine::Factor& factor) {
  return factor.matrix()->pattern->n - static_cast<Index>(factor.analysis()->options.schur.size());
}

std::string DescribeSingular(const engine::Factor& factor, Index rank, Index order, int base) {
  const bool whole = order == factor.matrix()->pattern->n;
  const bool factored = order == FactoredOrder(factor);
  std::string text = absl::StrCat(whole      ? "the matrix"
                                  : factored ? "the leading block"
                                             : "the Schur complement",
                                  " is singular, with rank ", rank, " of ", order);
  if (const Index row = factor.info().singular_row; factored && row != engine::kNone) {
    absl::StrAppend(&text, ": row ", row + base, " is empty or depends on the others");
  }
  return text;
}

std::string DescribeInaccurate(const engine::SolveInfo& info) {
  if (info.failure == engine::IterationFailure::kConverged) {
    return absl::StrFormat("the backward error stays at %.1e after refinement",
                           info.backward_error);
  }
  return absl::StrFormat("the iteration gave up after %d steps, at a backward error of %.1e",
                         info.iterations, info.backward_error);
}

// `value` is the pivot's two parts, with a space between.
absl::Status ReportSmallPivot(const std::string& value, Index column, v1::FactorReport& report) {
  const size_t space = value.find(' ');
  double real = 0;
  double imaginary = 0;
  if (!absl::SimpleAtod(value.substr(0, space), &real) ||
      !absl::SimpleAtod(value.substr(space + 1), &imaginary)) {
    return absl::InternalError(absl::StrCat("a pivot reads '", value, "'"));
  }
  report.set_small_pivots(1);
  report.set_small_pivot_column(column);
  report.set_small_pivot_real(real);
  report.set_small_pivot_imaginary(imaginary);
  const std::string shown =
      imaginary == 0 ? absl::StrCat(real) : absl::StrFormat("%g%+gi", real, imaginary);
  return MakeStatus(v1::CODE_SMALL_PIVOT, absl::StrCat("the pivot of column ", column, " is ",
                                                       shown, ", below the limit"));
}

}  // namespace

void Report(const engine::Analysis& analysis, const engine::Forecast& forecast,
            v1::AnalyzeReport& report) {
  report.set_n(analysis.pattern->n);
  report.set_matrix_entries(analysis.pattern->entries());
  report.set_ordering(FromOrdering(analysis.tree.ordering));
  report.set_matched(analysis.tree.matched);
  report.set_factor_entries(forecast.entries);
  report.set_flops(forecast.flops);
  report.set_fronts(forecast.fronts);
  report.set_largest_front(forecast.largest_front);
  report.set_factor_bytes(forecast.memory.factor_bytes);
  report.set_in_core_bytes(forecast.memory.in_core_bytes);
  report.set_least_bytes(forecast.memory.least_bytes);
  report.set_disk_bytes(forecast.memory.disk_bytes);
  report.set_tree_depth(Depth(analysis.tree));
  report.set_analysis_bytes(analysis.charge.size() + analysis.pattern->charge.size());
}

absl::Status Report(const engine::Factor& factor, int base, v1::FactorReport& report) {
  const engine::FactorInfo& info = factor.info();
  report.set_rank(info.rank);
  if (info.singular_row != engine::kNone) report.set_singular_row(info.singular_row + base);
  if (info.has_inertia) {
    v1::Inertia& inertia = *report.mutable_inertia();
    inertia.set_positive(info.inertia.positive);
    inertia.set_negative(info.inertia.negative);
    inertia.set_zero(info.inertia.zero);
  }
  report.set_delayed_pivots(info.delayed_pivots);
  report.set_two_by_two_pivots(info.two_by_two_pivots);
  report.set_perturbed_pivots(info.perturbed_pivots);
  report.set_factor_entries(info.entries);
  report.set_flops(info.flops);
  report.set_factor_bytes(info.factor_bytes);
  report.set_spilled_bytes(info.spilled_bytes);
  report.set_pivots_reused(info.pivots_reused);
  report.set_largest_front(info.largest_front);
  report.set_small_pivots(info.small_pivots);
  if (info.small_pivots > 0) {
    report.set_small_pivot_column(info.small_pivot_column + base);
    report.set_small_pivot_real(info.small_pivot_value.real());
    report.set_small_pivot_imaginary(info.small_pivot_value.imag());
  }
  report.set_correction_rank(info.correction_rank);
  report.set_single_precision(info.single_precision);
  report.set_levels(info.levels);
  report.set_altered(info.altered);
  report.set_ranks(info.ranks);
  const Index order = FactoredOrder(factor);
  if (info.rank >= order) return absl::OkStatus();
  return MakeStatus(v1::CODE_SINGULAR, DescribeSingular(factor, info.rank, order, base));
}

absl::Status Report(const engine::Factor& factor, const engine::SolveInfo& info, Index order,
                    int base, v1::SolveReport& report) {
  report.set_consistent(info.consistent);
  report.set_backward_error(info.backward_error);
  report.set_rank(info.rank);
  report.set_refinement_steps(info.refinement_steps);
  report.set_krylov_steps(info.krylov_steps);
  report.set_refactored(info.refactored);
  report.set_iterations(info.iterations);
  report.set_failure(static_cast<v1::IterationFailure>(info.failure));
  report.set_relative_residual(info.relative_residual);
  report.set_pruned(info.pruned);
  for (const engine::ErrorBounds& bounds : info.bounds) {
    report.add_backward_errors(bounds.backward);
    report.add_forward_errors(bounds.forward);
  }
  switch (info.verdict) {
    case engine::Verdict::kSolved:
      report.set_verdict(v1::VERDICT_SOLVED);
      return absl::OkStatus();
    case engine::Verdict::kUnchecked:
      report.set_verdict(v1::VERDICT_UNCHECKED);
      return absl::OkStatus();
    case engine::Verdict::kSingular:
      report.set_verdict(v1::VERDICT_SINGULAR);
      return MakeStatus(v1::CODE_SINGULAR,
                        absl::StrCat(DescribeSingular(factor, info.rank, order, base),
                                     info.consistent ? "" : "; the system has no solution"));
    case engine::Verdict::kInaccurate:
      break;
  }
  report.set_verdict(v1::VERDICT_INACCURATE);
  return MakeStatus(v1::CODE_INACCURATE, DescribeInaccurate(info));
}

absl::Status ReportFailure(absl::Status status, int base, v1::FactorReport& report) {
  const auto payload = status.GetPayload(engine::kColumnPayload);
  Index column = 0;
  if (!payload || !absl::SimpleAtoi(std::string(*payload), &column)) return status;
  if (const auto value = status.GetPayload(engine::kPivotPayload)) {
    return ReportSmallPivot(std::string(*value), column + base, report);
  }
  report.set_singular_row(column + base);
  return MakeStatus(v1::CODE_NOT_POSITIVE_DEFINITE,
                    absl::StrCat("the matrix is not positive definite: the pivot of row ",
                                 column + base, " is not positive"));
}

void ReportUpdate(const engine::Factor& factor, Origin origin, v1::FactorReport& report) {
  if (origin == Origin::kPreconditioner) {
    report.set_update(v1::UPDATE_METHOD_ITERATE);
    return;
  }
  const engine::FactorInfo& info = factor.info();
  report.set_update(static_cast<v1::UpdateMethod>(info.update));
  report.set_refactored_share(info.refactored_share);
  if (info.update != engine::UpdateMethod::kAuto && info.changed_entries != engine::kNone) {
    report.set_changed_entries(info.changed_entries);
  }
}

}  // namespace factord::server
