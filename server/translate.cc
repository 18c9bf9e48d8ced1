#include "server/translate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/cord.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "storage/file_system.h"

namespace factord::server {
namespace {

using engine::Index;
using engine::ScalarType;
using engine::Symmetry;

constexpr int kLargestTile = 4096;
constexpr size_t kLongestName = 255;

struct TypeRow {
  int mtype;
  bool complex;
  Symmetry symmetry;
  bool positive_definite;
};

// Structural symmetry needs no promise, so 1 and 3 are other names for 11 and 13.
constexpr auto kTypes = std::to_array<TypeRow>({
    {11, false, Symmetry::kGeneral, false},
    {13, true, Symmetry::kGeneral, false},
    {1, false, Symmetry::kGeneral, false},
    {3, true, Symmetry::kGeneral, false},
    {2, false, Symmetry::kSymmetric, true},
    {-2, false, Symmetry::kSymmetric, false},
    {4, true, Symmetry::kHermitian, true},
    {-4, true, Symmetry::kHermitian, false},
    {6, true, Symmetry::kSymmetric, false},
});

// Each lists the engine's values in the order of the contract's numbers.
constexpr std::array kLayouts = {engine::Layout::kCsr, engine::Layout::kCsc,
                                 engine::Layout::kTriplets};
constexpr std::array kIndexBytes = {4, 8};
constexpr std::array kOrderings = {engine::OrderingMethod::kAuto, engine::OrderingMethod::kAmd,
                                   engine::OrderingMethod::kMetis, engine::OrderingMethod::kGiven,
                                   engine::OrderingMethod::kDissection};
constexpr std::array kMatchings = {engine::MatchingMode::kAuto, engine::MatchingMode::kOn,
                                   engine::MatchingMode::kOff};
constexpr std::array kPivotings = {engine::Pivoting::kThreshold, engine::Pivoting::kStatic};
constexpr std::array kScalings = {engine::Scaling::kAuto, engine::Scaling::kOff};
constexpr std::array kKernels = {engine::TileKernels::kAuto, engine::TileKernels::kOpenBlas,
                                 engine::TileKernels::kNative};
constexpr std::array kOperations = {engine::Operation::kPlain, engine::Operation::kTranspose,
                                    engine::Operation::kConjugateTranspose};

template <class T, size_t kCount>
absl::StatusOr<T> Choose(const char* what, int number, const std::array<T, kCount>& choices) {
  FACTORD_RETURN_IF_ERROR(CheckRange(what, number, 0, kCount - 1));
  return choices[number];
}

absl::Status CheckSize(const char* what, double value) {
  if (value >= 0 && std::isfinite(value)) return absl::OkStatus();
  return Invalid(what, " is ", value, "; it must be finite and not negative");
}

absl::StatusOr<std::vector<Index>> ToPermutation(const v1::AnalyzeRequest& request, Bytes order) {
  FACTORD_ASSIGN_OR_RETURN(const int width,
                           Choose("order_type", request.order_type(), kIndexBytes));
  const std::int64_t n = request.n();
  const int base = request.base();
  if (std::cmp_not_equal(order.size(), n * width)) {
    return Invalid("the order has ", order.size() / width, " entries; n is ", n);
  }
  std::vector<Index> permutation(n);
  std::vector<bool> seen(n);
  for (std::int64_t k = 0; k < n; ++k) {
    const std::int64_t column = width == 4 ? reinterpret_cast<const std::int32_t*>(order.data())[k]
                                           : reinterpret_cast<const std::int64_t*>(order.data())[k];
    if (column < base || column >= n + base) {
      return Invalid("entry ", k + base, " of the order is ", column, ", outside ", base, " to ",
                     n - 1 + base);
    }
    if (seen[column - base]) {
      return Invalid("entry ", k + base, " of the order repeats column ", column);
    }
    seen[column - base] = true;
    permutation[k] = static_cast<Index>(column - base);
  }
  return permutation;
}

std::string DescribeSingular(const engine::Factor& factor, Index rank, int base) {
  std::string text =
      absl::StrCat("the matrix is singular, with rank ", rank, " of ", factor.matrix()->pattern->n);
  if (const Index row = factor.info().singular_row; row != engine::kNone) {
    absl::StrAppend(&text, ": row ", row + base, " is empty or depends on the others");
  }
  return text;
}

}  // namespace

absl::StatusOr<MatrixKind> MatrixKind::Parse(int mtype, v1::Precision precision) {
  FACTORD_RETURN_IF_ERROR(CheckRange("precision", precision, 0, v1::Precision_MAX));
  const auto row = mtype == 0 ? kTypes.begin() : std::ranges::find(kTypes, mtype, &TypeRow::mtype);
  if (row == kTypes.end()) {
    return Invalid("mtype is ", mtype, ", not one of 1, 2, -2, 3, 4, -4, 6, 11 and 13");
  }
  const bool single = precision == v1::PRECISION_SINGLE;
  const ScalarType real = single ? ScalarType::kFloat : ScalarType::kDouble;
  const ScalarType complex = single ? ScalarType::kComplexFloat : ScalarType::kComplexDouble;
  return MatrixKind{row->mtype, precision, row->complex ? complex : real, row->symmetry,
                    row->positive_definite};
}

MatrixKind MatrixKind::Of(const engine::Matrix& matrix, const engine::FactorOptions& options) {
  const ScalarType scalar = matrix.scalar;
  const bool complex = scalar == ScalarType::kComplexFloat || scalar == ScalarType::kComplexDouble;
  const bool single = scalar == ScalarType::kFloat || scalar == ScalarType::kComplexFloat;
  const auto row = std::ranges::find_if(kTypes, [&](const TypeRow& type) {
    return type.complex == complex && type.symmetry == matrix.symmetry &&
           type.positive_definite == options.positive_definite;
  });
  return {row == kTypes.end() ? 0 : row->mtype,
          single ? v1::PRECISION_SINGLE : v1::PRECISION_DOUBLE, scalar, matrix.symmetry,
          options.positive_definite};
}

absl::Status CheckRange(const char* what, std::int64_t value, std::int64_t least,
                        std::int64_t most) {
  if (value >= least && value <= most) return absl::OkStatus();
  return Invalid(what, " is ", value, ", outside ", least, " to ", most);
}

absl::Status CheckName(const std::string& name) {
  FACTORD_RETURN_IF_ERROR(
      CheckRange("the name's length", static_cast<std::int64_t>(name.size()), 1, kLongestName));
  if (std::ranges::any_of(name, absl::ascii_iscntrl)) {
    return Invalid("the name has a control character");
  }
  return absl::OkStatus();
}

absl::StatusOr<engine::InputPattern> ToInputPattern(const v1::AnalyzeRequest& request,
                                                    const AnalyzeArrays& arrays,
                                                    const MatrixKind& kind) {
  FACTORD_RETURN_IF_ERROR(CheckRange("n", request.n(), 0, std::numeric_limits<Index>::max() - 1));
  FACTORD_RETURN_IF_ERROR(CheckRange("base", request.base(), 0, 1));
  engine::InputPattern input;
  input.n = request.n();
  input.base = request.base();
  FACTORD_ASSIGN_OR_RETURN(input.layout, Choose("layout", request.layout(), kLayouts));
  FACTORD_ASSIGN_OR_RETURN(input.index_bytes,
                           Choose("index_type", request.index_type(), kIndexBytes));
  input.symmetric = kind.symmetry != Symmetry::kGeneral;
  input.outer = arrays.outer;
  input.inner = arrays.inner;
  return input;
}

absl::StatusOr<engine::AnalysisOptions> ToAnalysisOptions(const v1::AnalyzeRequest& request,
                                                          const AnalyzeArrays& arrays,
                                                          const MatrixKind& kind) {
  engine::AnalysisOptions options;
  FACTORD_ASSIGN_OR_RETURN(options.ordering, Choose("ordering", request.ordering(), kOrderings));
  FACTORD_ASSIGN_OR_RETURN(options.matching, Choose("matching", request.matching(), kMatchings));
  FACTORD_RETURN_IF_ERROR(
      CheckRange("nemin", request.nemin(), 0, std::numeric_limits<Index>::max()));
  FACTORD_RETURN_IF_ERROR(CheckRange("tile_size", request.tile_size(), 0, kLargestTile));
  options.nemin = request.nemin();
  options.tile_size = request.tile_size();
  if (kind.positive_definite && options.matching == engine::MatchingMode::kOn) {
    return Invalid("matching is on, but mtype ", kind.mtype, " never pivots");
  }
  if (options.matching == engine::MatchingMode::kOn && arrays.values.empty() &&
      !arrays.inner.empty()) {
    return Invalid("matching is on, but the analysis is given no values");
  }
  if (!arrays.order.empty() || options.ordering == engine::OrderingMethod::kGiven) {
    if (request.ordering() != v1::ORDERING_AUTO && request.ordering() != v1::ORDERING_GIVEN) {
      return Invalid("an order is given, but ordering asks for another");
    }
    options.ordering = engine::OrderingMethod::kGiven;
    FACTORD_ASSIGN_OR_RETURN(options.given_order, ToPermutation(request, arrays.order));
  }
  return options;
}

absl::StatusOr<engine::FactorOptions> ToFactorOptions(const v1::FactorRequest& request,
                                                      const MatrixKind& kind) {
  engine::FactorOptions options;
  options.positive_definite = kind.positive_definite;
  FACTORD_ASSIGN_OR_RETURN(options.pivoting, Choose("pivoting", request.pivoting(), kPivotings));
  FACTORD_ASSIGN_OR_RETURN(options.scaling, Choose("scaling", request.scaling(), kScalings));
  FACTORD_ASSIGN_OR_RETURN(options.tile_kernels,
                           Choose("tile_kernels", request.tile_kernels(), kKernels));
  if (request.has_threshold()) options.threshold = request.threshold();
  if (request.has_small()) options.small = request.small();
  options.perturbation = request.perturbation();
  if (!(options.threshold >= 0 && options.threshold <= 1)) {
    return Invalid("threshold is ", options.threshold, ", outside 0 to 1");
  }
  FACTORD_RETURN_IF_ERROR(CheckSize("small", options.small));
  FACTORD_RETURN_IF_ERROR(CheckSize("perturbation", options.perturbation));
  if (options.perturbation > 0 && options.pivoting != engine::Pivoting::kStatic) {
    return Invalid("a perturbation is given, but only static pivoting perturbs");
  }
  return options;
}

absl::StatusOr<engine::SolveOptions> ToSolveOptions(const v1::SolveRequest& request) {
  engine::SolveOptions options;
  FACTORD_ASSIGN_OR_RETURN(options.operation,
                           Choose("operation", request.operation(), kOperations));
  FACTORD_RETURN_IF_ERROR(CheckRange("nrhs", request.nrhs(), 0, std::numeric_limits<Index>::max()));
  options.check = !request.skip_check();
  return options;
}

void Report(const engine::Analysis& analysis, const engine::Forecast& forecast,
            v1::AnalyzeReport& report) {
  report.set_n(analysis.pattern->n);
  report.set_matrix_entries(analysis.pattern->entries());
  report.set_ordering(static_cast<v1::Ordering>(
      std::ranges::find(kOrderings, analysis.tree.ordering) - kOrderings.begin()));
  report.set_matched(analysis.tree.matched);
  report.set_factor_entries(forecast.entries);
  report.set_flops(forecast.flops);
  report.set_fronts(forecast.fronts);
  report.set_largest_front(forecast.largest_front);
  report.set_factor_bytes(forecast.memory.factor_bytes);
  report.set_in_core_bytes(forecast.memory.in_core_bytes);
  report.set_least_bytes(forecast.memory.least_bytes);
  report.set_disk_bytes(forecast.memory.disk_bytes);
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
  if (info.rank == factor.matrix()->pattern->n) return absl::OkStatus();
  return MakeStatus(v1::CODE_SINGULAR, DescribeSingular(factor, info.rank, base));
}

absl::Status Report(const engine::Factor& factor, const engine::SolveInfo& info, int base,
                    v1::SolveReport& report) {
  report.set_consistent(info.consistent);
  report.set_backward_error(info.backward_error);
  report.set_rank(info.rank);
  report.set_refinement_steps(info.refinement_steps);
  report.set_krylov_steps(info.krylov_steps);
  report.set_refactored(info.refactored);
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
                        absl::StrCat(DescribeSingular(factor, info.rank, base),
                                     info.consistent ? "" : "; the system has no solution"));
    case engine::Verdict::kInaccurate:
      break;
  }
  report.set_verdict(v1::VERDICT_INACCURATE);
  return MakeStatus(
      v1::CODE_INACCURATE,
      absl::StrFormat("the backward error stays at %.1e after refinement", info.backward_error));
}

absl::Status ReportFailure(absl::Status status, int base, v1::FactorReport& report) {
  const auto payload = status.GetPayload(engine::kColumnPayload);
  std::int64_t column = 0;
  if (!payload || !absl::SimpleAtoi(std::string(*payload), &column)) return status;
  report.set_singular_row(column + base);
  return MakeStatus(v1::CODE_NOT_POSITIVE_DEFINITE,
                    absl::StrCat("the matrix is not positive definite: the pivot of row ",
                                 column + base, " is not positive"));
}

absl::Status ToOutcome(absl::Status status) {
  if (status.GetPayload(engine::kColumnPayload)) {
    return MakeStatus(v1::CODE_NOT_POSITIVE_DEFINITE, status.message());
  }
  if (status.ok() || absl::IsDataLoss(status) || !storage::FailedIo(status)) return status;
  return MakeStatus(v1::CODE_IO_ERROR, status.message());
}

}  // namespace factord::server
