#include "client/compat/spral/factorization.h"

#include <cmath>
#include <cstddef>
#include <iterator>
#include <span>
#include <string>
#include <utility>

namespace factord::spral {
namespace {

struct Job {
  SolvePart part;
  // The powers of S that turn the solver's part of an LDL' factor into SSIDS's.
  int before;
  int after;
  bool suits_cholesky;
};

constexpr Job kJobs[] = {{SolvePart::kWhole, 0, 0, true},
                         {SolvePart::kForward, 0, 1, true},
                         {SolvePart::kDiagonal, -1, -1, false},
                         {SolvePart::kBackward, 1, 0, true},
                         {SolvePart::kDiagonalBackward, -1, 0, false}};

Outcome Singular(const Settings& settings, bool definite, const Status& status) {
  const Flag flag = definite          ? kNotPositiveDefinite
                    : settings.action ? kSingularWarning
                                      : kSingularError;
  return {flag, status.message()};
}

}  // namespace

Outcome Factorization::Compute(std::shared_ptr<const Analysis> analysis, const Settings& settings,
                               bool definite, const double* val, double* scale) {
  ready_ = false;
  inform_ = analysis->inform();
  if (analysis != analysis_ || definite != definite_) {
    Handle handle;
    if (analysis->entries().n() > 0) {
      FACTORD_RETURN_IF_ERROR_FLAG(analysis->OpenHandle(definite, handle));
    }
    handle_ = std::move(handle);
    analysis_ = std::move(analysis);
    definite_ = definite;
  }
  GpuReport gpu;
  Outcome outcome = n() > 0 ? Factor(settings, val, scale, gpu) : Outcome();
  outcome.gpu = std::move(gpu);
  ready_ = outcome.flag >= 0;
  return outcome;
}

Outcome Factorization::Factor(const Settings& settings, const double* val, double* scale,
                              GpuReport& gpu) {
  if (val == nullptr && analysis_->entries().size() > 0) return {kNoValues, "val is absent"};
  FactorOptions options = settings.factor;
  options.gpu.use &= analysis_->gpus() > 0;
  if (options.gpu.use && analysis_->gpus() != Resources::kAllGpus) {
    options.gpu.most_devices = analysis_->gpus();
  }
  options.gpu.presolve &= options.gpu.use;
  const bool computed = options.scaling != Scaling::kAuto && options.scaling != Scaling::kOff;
  const bool from_matching = options.scaling == Scaling::kMatching;
  if (from_matching && !analysis_->matched()) return {kNoMatching, "scaling 3 needs ordering 2"};
  if (from_matching && (definite_ || !analysis_->has_own_matching())) {
    options.scaling = Scaling::kHungarian;
  }
  scales_.clear();
  if (!computed && scale != nullptr) {
    scales_.assign(scale, scale + n());
    options.scaling = Scaling::kGiven;
    options.row_scales = scales_;
  }
  std::vector<double> room;
  const Result<FactorReport> report =
      handle_.Factor(analysis_->entries().ValuesOf(val, room), options);
  if (report.code() == StatusCode::kNotPositiveDefinite) {
    return {kNotPositiveDefinite, report.status().message()};
  }
  const bool singular = report.code() == StatusCode::kSingular;
  if (!singular) FACTORD_RETURN_IF_ERROR_FLAG(report.status());
  Describe(*report);
  gpu = report->gpu;
  if (computed) FACTORD_RETURN_IF_ERROR_FLAG(KeepScales(scale));
  if (singular) return Singular(settings, definite_, report.status());
  if (!analysis_->matched() || from_matching) return {};
  return {kMatchingUnused, "the scaling that came with ordering 2 is not used; scaling 3 would"};
}

void Factorization::Describe(const FactorReport& report) {
  inform_.matrix_rank = Saturated(report.rank);
  inform_.maxfront = Saturated(report.largest_front);
  inform_.num_delay = Saturated(report.delayed_pivots);
  inform_.num_factor = report.factor_entries;
  inform_.num_flops = static_cast<std::int64_t>(report.flops);
  inform_.num_neg = Saturated(report.inertia.value_or(Inertia()).negative);
  inform_.num_two = Saturated(report.two_by_two_pivots);
}

Outcome Factorization::KeepScales(double* scale) {
  const Result<Pivots> pivots = handle_.ReadPivots();
  FACTORD_RETURN_IF_ERROR_FLAG(pivots.status());
  scales_.resize(n());
  for (int step = 0; step < n(); ++step) {
    scales_[pivots->rows[step] - analysis_->entries().base()] = pivots->row_scales[step];
  }
  if (scale != nullptr) std::copy(scales_.begin(), scales_.end(), scale);
  return {};
}

void Factorization::Rescale(int power, int nrhs, double* x, int ldx) const {
  // A Cholesky factor holds no D, so S cancels.
  if (power == 0 || definite_ || scales_.empty()) return;
  for (std::ptrdiff_t j = 0; j < nrhs; ++j) {
    double* const column = x + j * ldx;
    for (int i = 0; i < n(); ++i) {
      column[i] = power > 0 ? column[i] * scales_[i] : column[i] / scales_[i];
    }
  }
}

Outcome Factorization::Solve(const Settings& settings, int job, int nrhs, double* x,
                             int ldx) const {
  if (n() == 0) return {};
  if (ldx < n() || nrhs < 1 || x == nullptr) {
    return {kBadSides, "x is absent, ldx is less than n, or nrhs is less than 1"};
  }
  if (job < 0 || job >= std::ssize(kJobs) || (definite_ && !kJobs[job].suits_cholesky)) {
    return {kBadJob, "this factor has no job " + std::to_string(job)};
  }
  const std::span sides(x, std::int64_t{nrhs - 1} * ldx + n());
  Rescale(kJobs[job].before, nrhs, x, ldx);
  const Result<SolveReport> report =
      handle_.Solve(sides, sides, {.nrhs = nrhs, .ldb = ldx, .part = kJobs[job].part});
  Rescale(kJobs[job].after, nrhs, x, ldx);
  Outcome outcome;
  if (report.code() == StatusCode::kSingular) {
    outcome = Singular(settings, definite_, report.status());
  } else if (report.code() == StatusCode::kInaccurate) {
    outcome = {kSingularError, report.status().message()};
  } else {
    FACTORD_RETURN_IF_ERROR_FLAG(report.status());
  }
  outcome.gpu = report->gpu;
  return outcome;
}

Outcome Factorization::ReadSteps(Steps& steps) const {
  Result<Pivots> pivots = handle_.ReadPivots();
  FACTORD_RETURN_IF_ERROR_FLAG(pivots.status());
  steps.kinds = std::move(pivots->kinds);
  for (const std::int64_t row : pivots->rows) {
    steps.unknowns.push_back(static_cast<int>(row) - analysis_->entries().base());
    steps.scales.push_back(scales_.empty() ? 1 : scales_[steps.unknowns.back()]);
  }
  steps.scales.push_back(1);
  return {};
}

Outcome Factorization::EnquireDefinite(double* d) const {
  if (!definite_) return {kNotCholesky, "the factor is an indefinite one"};
  if (n() == 0 || d == nullptr) return {};
  Steps steps;
  FACTORD_RETURN_IF_ERROR_FLAG(ReadSteps(steps));
  FACTORD_RETURN_IF_ERROR_FLAG(handle_.ReadDiagonal(std::span(d, n())));
  for (int step = 0; step < n(); ++step) d[step] = std::sqrt(d[step]) * steps.scales[step];
  return {};
}

Outcome Factorization::EnquireIndefinite(int base, int* piv_order, double* d) const {
  if (definite_) return {kNotIndefinite, "the factor is a positive definite one"};
  if (n() == 0) return {};
  Steps steps;
  FACTORD_RETURN_IF_ERROR_FLAG(ReadSteps(steps));
  for (int step = 0; piv_order != nullptr && step < n(); ++step) {
    // Zero has no sign, so positions from 0 do not mark pairs.
    const bool marked = base == 1 && steps.kinds[step] != PivotKind::kSingle;
    piv_order[steps.unknowns[step]] = marked ? -(step + base) : step + base;
  }
  if (d == nullptr) return {};
  std::vector<double> diagonal(n());
  std::vector<double> below(n());
  FACTORD_RETURN_IF_ERROR_FLAG(handle_.ReadDiagonal(diagonal, below, {.inverse = true}));
  for (std::size_t step = 0; step < diagonal.size(); ++step) {
    d[2 * step] = diagonal[step] / steps.scales[step] / steps.scales[step];
    d[2 * step + 1] = below[step] / steps.scales[step] / steps.scales[step + 1];
  }
  return {};
}

Outcome Factorization::Alter(const double* d) {
  if (definite_) return {kNotIndefinite, "the factor is a positive definite one"};
  if (n() == 0) return {};
  if (d == nullptr) return {kOtherError, "d is absent"};
  Steps steps;
  FACTORD_RETURN_IF_ERROR_FLAG(ReadSteps(steps));
  std::vector<double> diagonal(n());
  std::vector<double> below(n());
  for (std::size_t step = 0; step < diagonal.size(); ++step) {
    diagonal[step] = d[2 * step] * steps.scales[step] * steps.scales[step];
    if (step + 1 == diagonal.size()) break;
    below[step] = d[2 * step + 1] * steps.scales[step] * steps.scales[step + 1];
  }
  const Result<FactorReport> report = handle_.AlterDiagonal(diagonal, below, {.inverse = true});
  if (report.code() != StatusCode::kSingular) FACTORD_RETURN_IF_ERROR_FLAG(report.status());
  Describe(*report);
  return {};
}

}  // namespace factord::spral
