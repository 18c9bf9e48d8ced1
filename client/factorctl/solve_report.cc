#include "client/factorctl/solve_report.h"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/factorctl/problem.h"

namespace factord::cli {
namespace {

const char* WordFor(Verdict verdict) {
  if (verdict == Verdict::kSolved) return "solved";
  if (verdict == Verdict::kSingular) return "singular";
  return verdict == Verdict::kUnchecked ? "unchecked" : "inaccurate";
}

const char* WordFor(Reused reused) {
  if (reused == Reused::kNone) return "none";
  return reused == Reused::kAnalysis ? "analysis" : "factor";
}

void DescribeGpu(const GpuReport& gpu, const std::string& phase, Report& report) {
  const std::string path = "gpu/" + phase + "/";
  report.Set(path + "devices", gpu.devices);
  report.Set(path + "share", gpu.share);
  report.Set(path + "fallback", gpu.fallback.empty() ? Report::Value() : gpu.fallback);
  report.Set(path + "cuda_error", gpu.cuda_error);
  report.Set(path + "cublas_error", gpu.cublas_error);
  if (gpu.devices > 0) {
    report.AddRow({"", absl::StrFormat("%.0f%% of the work on %s", 100 * gpu.share,
                                       FormatCount(gpu.devices, "GPU", "GPUs"))});
  }
  if (!gpu.fallback.empty()) report.AddRow({"", "finished on the CPU: " + gpu.fallback});
}

void DescribeFactor(const SolveOutcome& outcome, Report& report) {
  const FactorReport& factor = outcome.factor;
  report.Set("reused", WordFor(factor.reused));
  report.Set("rank", outcome.solve ? outcome.solve->rank : factor.rank);
  report.Set("factor_bytes", factor.factor_bytes);
  report.Set("spilled_bytes", factor.spilled_bytes);
  report.Set("seconds/factor", factor.seconds);
  report.Set("reanalyzed", factor.reanalyzed);
  report.Set("pivots_reused", factor.pivots_reused);
  report.Set("factor_entries", factor.factor_entries);
  report.Set("flops", factor.flops);
  report.Set("delayed_pivots", factor.delayed_pivots);
  report.Set("two_by_two_pivots", factor.two_by_two_pivots);
  report.Set("perturbed_pivots", factor.perturbed_pivots);
  report.Set("small_pivots", factor.small_pivots);
  report.Set("mixed_precision", factor.single_precision);
  report.Set("levels", factor.levels);
  report.Set("ranks", factor.ranks);
  report.AddRow(
      {"factor",
       absl::StrCat(
           FormatSeconds(factor.seconds), Also(factor.factor_entries, "entry", "entries"), ", ",
           FormatBytes(factor.factor_bytes), factor.single_precision ? " in single precision" : "",
           factor.spilled_bytes > 0 ? ", spilled " + FormatBytes(factor.spilled_bytes) : "",
           factor.ranks > 1 ? absl::StrCat(", on ", factor.ranks, " ranks") : "",
           Also(factor.levels, "level", "levels"),
           Also(factor.two_by_two_pivots, "2x2 pivot", "2x2 pivots"),
           Also(factor.delayed_pivots, "delay", "delays"),
           Also(factor.perturbed_pivots, "perturbed pivot", "perturbed pivots"))});
  DescribeGpu(factor.gpu, "factor", report);
  if (const auto& first = factor.first_small_pivot) {
    report.Set("first_small_pivot/column", first->column);
    report.Set("first_small_pivot/magnitude", std::abs(first->value));
    report.AddRow({"small pivots", absl::StrFormat("%s, the first of magnitude %.2e in column %d",
                                                   FormatCount(factor.small_pivots),
                                                   std::abs(first->value), first->column)});
  }
}

void DescribeSolve(const SolveReport& solve, std::int64_t nrhs, Report& report) {
  report.Set("nrhs", nrhs);
  report.Set("seconds/solve", solve.seconds);
  report.Set("refinement_steps", solve.refinement_steps);
  report.Set("krylov_steps", solve.krylov_steps);
  report.Set("iterations", solve.iterations);
  report.Set("refactored", solve.refactored);
  report.Set("pruned", solve.pruned);
  report.Set("batch_size", solve.batch_size);
  report.AddRow(
      {"solve",
       absl::StrCat(FormatSeconds(solve.seconds), Also(nrhs, "right-hand side", "right-hand sides"),
                    Also(solve.iterations, "iteration", "iterations"),
                    Also(solve.refinement_steps, "refinement", "refinements"),
                    Also(solve.krylov_steps, "Krylov step", "Krylov steps"),
                    solve.batch_size > 1 ? absl::StrCat(", in a batch of ", solve.batch_size) : "",
                    solve.pruned ? ", with part of the factor" : "",
                    solve.refactored ? ", with a more careful factor" : "")});
  DescribeGpu(solve.gpu, "solve", report);
}

// In decimal, however far that lies outside the range of a double.
std::string FormatDeterminant(const Determinant& determinant) {
  if (determinant.phase == 0.0) return "0";
  const double decades = determinant.log_magnitude / std::numbers::ln10;
  // The offset keeps 9.9999999 from being printed as 10.
  const double exponent = std::floor(decades + 3e-7);
  const std::complex<double> lead = determinant.phase * std::pow(10.0, decades - exponent);
  return lead.imag() == 0
             ? absl::StrFormat("%.5fe%+03.0f", lead.real(), exponent)
             : absl::StrFormat("(%.5f%+.5fi)e%+03.0f", lead.real(), lead.imag(), exponent);
}

void DescribeSpectrum(const SolveOutcome& outcome, Report& report) {
  report.Set("inertia", {});
  if (const auto& inertia = outcome.factor.inertia) {
    report.Set("inertia", std::vector{inertia->positive, inertia->negative, inertia->zero});
    report.AddRow({"inertia", absl::StrCat(FormatCount(inertia->positive), " positive, ",
                                           FormatCount(inertia->negative), " negative, ",
                                           FormatCount(inertia->zero), " zero")});
  }
  if (const auto& determinant = outcome.determinant) {
    report.Set("determinant/phase/0", determinant->phase.real());
    report.Set("determinant/phase/1", determinant->phase.imag());
    report.Set("determinant/log_magnitude", determinant->log_magnitude);
    report.AddRow({"determinant", FormatDeterminant(*determinant)});
  }
  if (const auto& condition = outcome.condition) {
    report.Set("condition", 1 / condition->reciprocal);
    report.AddRow({"condition", absl::StrFormat("%.1e", 1 / condition->reciprocal)});
  }
}

void DescribeVerdict(const SolveReport& solve, const FactorReport& factor, Report& report) {
  report.Set("verdict", WordFor(solve.verdict));
  report.Set("backward_error", solve.backward_error);
  if (solve.verdict == Verdict::kSingular) {
    report.Set("consistent", solve.consistent);
    if (factor.singular_row) report.Set("singular_row", *factor.singular_row);
  }
  if (factor.levels > 0) {
    report.Set("relative_residual", solve.relative_residual);
    report.AddRow({"relative residual", absl::StrFormat("%.1e", solve.relative_residual)});
  }
  if (!std::isnan(solve.backward_error)) {
    report.AddRow({"backward error", absl::StrFormat("%.1e", solve.backward_error)});
  }
  double forward = 0;
  for (std::size_t k = 0; k < solve.bounds.size(); ++k) {
    report.Set(absl::StrCat("bounds/", k, "/backward"), solve.bounds[k].backward);
    report.Set(absl::StrCat("bounds/", k, "/forward"), solve.bounds[k].forward);
    forward = std::max(forward, solve.bounds[k].forward);
  }
  if (!solve.bounds.empty()) {
    report.AddRow({"forward error", absl::StrFormat("at most %.1e", forward)});
  }
  report.AddRow({"verdict", WordFor(solve.verdict)});
}

}  // namespace

const char* NameOf(Ordering ordering) {
  if (ordering == Ordering::kAmd) return "amd";
  if (ordering == Ordering::kMetis) return "metis";
  if (ordering == Ordering::kDissection) return "dissection";
  return ordering == Ordering::kGiven ? "given" : "auto";
}

void DescribeMatrix(const SolveOutcome& outcome, Report& report) {
  const HandleInfo& handle = outcome.handle;
  report.Set("n", handle.n);
  report.Set("mtype", static_cast<int>(handle.mtype));
  report.Set("precision", NameOf(handle.precision));
  report.Set("seconds/read", outcome.read_seconds);
  const std::int64_t entries = outcome.analysis ? outcome.analysis->matrix_entries : 0;
  report.AddRow(
      {"matrix", absl::StrCat("order ", FormatCount(handle.n), Also(entries, "entry", "entries"))});
  report.AddRow(
      {"type", absl::StrFormat("%s (mtype %d), %s precision", Describe(handle.mtype),
                               static_cast<int>(handle.mtype), NameOf(handle.precision))});
}

void DescribeAnalysis(const SolveOutcome& outcome, Report& report) {
  const auto& analysis = outcome.analysis;
  report.Set("seconds/analyze", analysis ? analysis->seconds : 0.0);
  if (!analysis) return;
  report.Set("matrix_entries", analysis->matrix_entries);
  report.Set("ordering", NameOf(analysis->ordering));
  report.Set("matched", analysis->matched);
  report.Set("fronts", analysis->fronts);
  report.Set("largest_front", analysis->largest_front);
  report.AddRow(
      {"analysis", absl::StrCat(FormatSeconds(analysis->seconds), ", ", NameOf(analysis->ordering),
                                " order", analysis->matched ? " after matching" : "",
                                Also(analysis->fronts, "front", "fronts"))});
}

void Describe(const SolveOutcome& outcome, Report& report) {
  DescribeMatrix(outcome, report);
  DescribeAnalysis(outcome, report);
  DescribeFactor(outcome, report);
  if (outcome.solve) DescribeSolve(*outcome.solve, outcome.nrhs, report);
  report.AddRow({"reused", WordFor(outcome.factor.reused)});
  DescribeSpectrum(outcome, report);
  if (outcome.solve) DescribeVerdict(*outcome.solve, outcome.factor, report);
  if (!outcome.name.empty()) {
    report.Set("name", outcome.name);
    report.AddRow({"stored as", outcome.name});
  }
  if (!outcome.out_path.empty()) report.AddRow({"solution", outcome.out_path});
}

std::string ExplainVerdict(const SolveOutcome& outcome) {
  const SolveReport solve = outcome.solve.value_or(SolveReport());
  if (solve.verdict != Verdict::kSingular && outcome.factor.levels > 0) {
    return absl::StrFormat("the iteration did not converge: its relative residual is %.1e",
                           solve.relative_residual);
  }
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
