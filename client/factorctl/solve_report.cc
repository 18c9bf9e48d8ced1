#include "client/factorctl/solve_report.h"

#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/factorctl/problem.h"

namespace factord::cli {
namespace {

const char* NameOf(Verdict verdict) {
  if (verdict == Verdict::kSolved) return "solved";
  if (verdict == Verdict::kSingular) return "singular";
  return verdict == Verdict::kUnchecked ? "unchecked" : "inaccurate";
}

const char* NameOf(Reused reused) {
  if (reused == Reused::kNone) return "none";
  return reused == Reused::kAnalysis ? "analysis" : "factor";
}

const char* NameOf(Ordering ordering) {
  if (ordering == Ordering::kAmd) return "amd";
  if (ordering == Ordering::kMetis) return "metis";
  if (ordering == Ordering::kDissection) return "dissection";
  return ordering == Ordering::kGiven ? "given" : "auto";
}

void SetFields(const SolveOutcome& outcome, Report& report) {
  const FactorReport& factor = outcome.factor;
  const SolveReport& solve = outcome.solve;
  report.Set("n", outcome.handle.n);
  report.Set("mtype", static_cast<int>(outcome.handle.mtype));
  report.Set("verdict", NameOf(solve.verdict));
  report.Set("backward_error", solve.backward_error);
  report.Set("rank", solve.rank);
  report.Set("inertia", {});
  if (const auto& inertia = factor.inertia) {
    report.Set("inertia", std::vector{inertia->positive, inertia->negative, inertia->zero});
  }
  if (solve.verdict == Verdict::kSingular) {
    report.Set("consistent", solve.consistent);
    if (factor.singular_row) report.Set("singular_row", *factor.singular_row);
  }
  report.Set("reused", NameOf(factor.reused));
  report.Set("factor_bytes", factor.factor_bytes);
  report.Set("spilled_bytes", factor.spilled_bytes);
  report.Set("seconds/read", outcome.read_seconds);
  report.Set("seconds/analyze", outcome.analysis ? outcome.analysis->seconds : 0.0);
  report.Set("seconds/factor", factor.seconds);
  report.Set("seconds/solve", solve.seconds);
  report.Set("precision", cli::NameOf(outcome.handle.precision));
  report.Set("nrhs", outcome.nrhs);
  if (!outcome.name.empty()) report.Set("name", outcome.name);
  if (const auto& analysis = outcome.analysis) {
    report.Set("matrix_entries", analysis->matrix_entries);
    report.Set("ordering", NameOf(analysis->ordering));
    report.Set("matched", analysis->matched);
    report.Set("fronts", analysis->fronts);
    report.Set("largest_front", analysis->largest_front);
  }
  report.Set("reanalyzed", factor.reanalyzed);
  report.Set("pivots_reused", factor.pivots_reused);
  report.Set("factor_entries", factor.factor_entries);
  report.Set("flops", factor.flops);
  report.Set("delayed_pivots", factor.delayed_pivots);
  report.Set("two_by_two_pivots", factor.two_by_two_pivots);
  report.Set("perturbed_pivots", factor.perturbed_pivots);
  report.Set("refinement_steps", solve.refinement_steps);
  report.Set("krylov_steps", solve.krylov_steps);
  report.Set("refactored", solve.refactored);
}

// ", 3 things", or nothing for none.
std::string Also(std::int64_t count, const char* one, const char* many) {
  return count == 0 ? "" : ", " + FormatCount(count, one, many);
}

void AddRows(const SolveOutcome& outcome, Report& report) {
  const AnalyzeReport analysis = outcome.analysis.value_or(AnalyzeReport());
  const FactorReport& factor = outcome.factor;
  const SolveReport& solve = outcome.solve;
  report.AddRow({"matrix", absl::StrCat("order ", FormatCount(outcome.handle.n),
                                        Also(analysis.matrix_entries, "entry", "entries"))});
  report.AddRow(
      {"type", absl::StrFormat("%s (mtype %d), %s precision", Describe(outcome.handle.mtype),
                               static_cast<int>(outcome.handle.mtype),
                               cli::NameOf(outcome.handle.precision))});
  if (outcome.analysis) {
    report.AddRow(
        {"analysis", absl::StrCat(FormatSeconds(analysis.seconds), ", ", NameOf(analysis.ordering),
                                  " order", analysis.matched ? " after matching" : "",
                                  Also(analysis.fronts, "front", "fronts"))});
  }
  report.AddRow(
      {"factor",
       absl::StrCat(
           FormatSeconds(factor.seconds), Also(factor.factor_entries, "entry", "entries"), ", ",
           FormatBytes(factor.factor_bytes),
           factor.spilled_bytes > 0 ? ", spilled " + FormatBytes(factor.spilled_bytes) : "",
           Also(factor.two_by_two_pivots, "2x2 pivot", "2x2 pivots"),
           Also(factor.delayed_pivots, "delay", "delays"),
           Also(factor.perturbed_pivots, "perturbed pivot", "perturbed pivots"))});
  report.AddRow({"solve", absl::StrCat(FormatSeconds(solve.seconds),
                                       Also(outcome.nrhs, "right-hand side", "right-hand sides"),
                                       Also(solve.refinement_steps, "refinement", "refinements"),
                                       Also(solve.krylov_steps, "Krylov step", "Krylov steps"),
                                       solve.refactored ? ", with a more careful factor" : "")});
  report.AddRow({"reused", NameOf(factor.reused)});
  if (const auto& inertia = factor.inertia) {
    report.AddRow({"inertia", absl::StrCat(FormatCount(inertia->positive), " positive, ",
                                           FormatCount(inertia->negative), " negative, ",
                                           FormatCount(inertia->zero), " zero")});
  }
  if (!std::isnan(solve.backward_error)) {
    report.AddRow({"backward error", absl::StrFormat("%.1e", solve.backward_error)});
  }
  report.AddRow({"verdict", NameOf(solve.verdict)});
  if (!outcome.name.empty()) report.AddRow({"stored as", outcome.name});
  if (!outcome.out_path.empty()) report.AddRow({"solution", outcome.out_path});
}

}  // namespace

void Describe(const SolveOutcome& outcome, Report& report) {
  SetFields(outcome, report);
  AddRows(outcome, report);
}

std::string ExplainVerdict(const SolveOutcome& outcome) {
  const SolveReport& solve = outcome.solve;
  if (solve.verdict != Verdict::kSingular) {
    return absl::StrFormat("the solution is inaccurate: its backward error is %.1e",
                           solve.backward_error);
  }
  std::string text =
      absl::StrCat("the matrix is singular: its rank is ", solve.rank, " of ", outcome.handle.n);
  if (const auto& row = outcome.factor.singular_row) {
    absl::StrAppend(&text, ", and row ", *row, " depends on the others");
  }
  if (std::isnan(solve.backward_error)) return text;
  return text + (solve.consistent ? "; the system has many solutions"
                                  : "; no solution was found for this right-hand side");
}

}  // namespace factord::cli
