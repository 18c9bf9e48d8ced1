#include "client/api/requests.h"

#include <functional>
#include <utility>

namespace factord::client {
namespace {

absl::Status ToMultilevel(const factord_multilevel_options* options,
                          v1::MultilevelOptions& request) {
  factord_multilevel_options given;
  FACTORD_TRY(ReadStruct("the multilevel options", options, given));
  if (given.most_iterations != nullptr) request.set_most_iterations(*given.most_iterations);
  if (given.tolerance != nullptr) request.set_tolerance(*given.tolerance);
  if (given.coarse_size != nullptr) request.set_coarse_size(*given.coarse_size);
  if (given.most_levels != nullptr) request.set_most_levels(*given.most_levels);
  if (given.drop != nullptr) request.set_drop(*given.drop);
  if (given.schur_drop != nullptr) request.set_schur_drop(*given.schur_drop);
  if (given.fill != nullptr) request.set_fill(*given.fill);
  if (given.inverse_bound != nullptr) request.set_inverse_bound(*given.inverse_bound);
  if (given.most_stagnant_steps != nullptr)
    request.set_most_stagnant_steps(*given.most_stagnant_steps);
  return absl::OkStatus();
}

absl::Status ToGpuOptions(const factord_factor_options& given, v1::GpuOptions& request) {
  if (given.gpu != FACTORD_GPU_AUTO && given.gpu != FACTORD_GPU_OFF) {
    return absl::UnimplementedError(
        absl::StrCat("gpu is ", given.gpu, ", which this library does not know"));
  }
  request.set_off(given.gpu == FACTORD_GPU_OFF);
  request.set_most_devices(given.most_devices);
  request.set_presolve(given.presolve != 0);
  request.set_least_flops(given.gpu_least_flops);
  request.set_relative_speed(given.gpu_relative_speed);
  return absl::OkStatus();
}

factord_gpu_report GpuReportOf(const v1::GpuReport& report) {
  factord_gpu_report gpu = {
      report.devices(), report.share(), report.cuda_error(), report.cublas_error(), {}};
  CopyText(report.fallback(), gpu.fallback);
  return gpu;
}

// How many columns of `length` elements, `stride` apart, lie within `count` elements.
std::int64_t ColumnsWithin(std::int64_t count, std::int64_t length, std::int64_t stride) {
  return count < length ? 0 : (count - length) / stride + 1;
}

// Works out nrhs if it is 0, and checks that b and x hold as many columns.
absl::Status CountColumns(std::int64_t b_count, std::int64_t b_length, std::int64_t x_count,
                          std::int64_t x_length, factord_solve_options& options) {
  const std::int64_t in_b = ColumnsWithin(b_count, b_length, options.ldb);
  const char* const unit = options.rows.count > 0 ? "" : "n = ";
  if (options.nrhs == 0) {
    if (b_count > in_b * options.ldb) {
      return Invalid("b has ", b_count, " values, which are no whole columns of ", unit, b_length);
    }
    options.nrhs = in_b;
  }
  if (in_b >= options.nrhs && ColumnsWithin(x_count, x_length, options.ldx) >= options.nrhs) {
    return absl::OkStatus();
  }
  return Invalid("b has ", b_count, " values and x has ", x_count, ": too few for ", options.nrhs,
                 " columns of ", unit, b_length,
                 x_length == b_length ? "" : absl::StrCat(" and of ", x_length));
}

bool Overlap(Columns b, MutableColumns x) {
  const auto end = [](auto columns) -> const std::byte* {
    return columns.data + (columns.count - 1) * columns.stride + columns.length;
  };
  return b.size() > 0 && std::less()(b.data, end(x)) &&
         std::less<const std::byte*>()(x.data, end(b));
}

absl::Status CheckBoundsArray(const char* what, const factord_output& array, std::int64_t nrhs) {
  Columns unused;
  FACTORD_TRY(ToDoubles(what, AsInput(array), unused));
  if (array.count == 0 || array.count >= nrhs) return absl::OkStatus();
  return Invalid(what, " has room for ", array.count, " values; nrhs is ", nrhs);
}

}  // namespace

absl::Status ToFactorRequest(const factord_factor_options* options, v1::FactorRequest& request,
                             std::span<Columns, FactorInput::kCount> inputs) {
  factord_factor_options given;
  FACTORD_TRY(ReadStruct("the factor options", options, given));
  request.set_mnum(given.mnum);
  request.set_pivoting(static_cast<v1::Pivoting>(given.pivoting));
  if (given.threshold != nullptr) request.set_threshold(*given.threshold);
  if (given.small != nullptr) request.set_small(*given.small);
  request.set_perturbation(given.perturbation);
  request.set_scaling(static_cast<v1::Scaling>(given.scaling));
  request.set_tile_kernels(static_cast<v1::TileKernels>(given.tile_kernels));
  request.set_require_in_core(given.require_in_core != 0);
  request.set_out_of_core(given.out_of_core != 0);
  request.set_small_pivot_limit(given.small_pivot_limit);
  request.set_small_pivot_action(static_cast<v1::SmallPivotAction>(given.small_pivot_action));
  request.set_small_pivot_replacement(given.small_pivot_replacement);
  request.set_mixed_precision(given.mixed_precision != 0);
  request.set_most_ranks(given.most_ranks);
  FACTORD_TRY(ToGpuOptions(given, *request.mutable_gpu()));
  // An older daemon refuses a field that it does not know, even an empty one.
  if (request.gpu().ByteSizeLong() == 0) request.clear_gpu();
  if (given.multilevel != nullptr) {
    FACTORD_TRY(ToMultilevel(given.multilevel, *request.mutable_multilevel()));
  }
  FACTORD_TRY(ToDoubles("row_scales", given.row_scales, inputs[FactorInput::kRowScales]));
  return ToDoubles("column_scales", given.column_scales, inputs[FactorInput::kColumnScales]);
}

factord_factor_report FactorReportOf(const v1::FactorReport& report) {
  return {.size = 0,
          .reused = report.reused(),
          .reanalyzed = report.reanalyzed(),
          .rank = report.rank(),
          .singular_row = report.has_singular_row() ? report.singular_row() : -1,
          .has_inertia = report.has_inertia(),
          .positive_eigenvalues = report.inertia().positive(),
          .negative_eigenvalues = report.inertia().negative(),
          .zero_eigenvalues = report.inertia().zero(),
          .delayed_pivots = report.delayed_pivots(),
          .two_by_two_pivots = report.two_by_two_pivots(),
          .perturbed_pivots = report.perturbed_pivots(),
          .factor_entries = report.factor_entries(),
          .flops = report.flops(),
          .factor_bytes = report.factor_bytes(),
          .spilled_bytes = report.spilled_bytes(),
          .seconds = report.seconds(),
          .pivots_reused = report.pivots_reused(),
          .largest_front = report.largest_front(),
          .small_pivots = report.small_pivots(),
          .small_pivot_column = report.has_small_pivot_column() ? report.small_pivot_column() : -1,
          .small_pivot_real = report.small_pivot_real(),
          .small_pivot_imaginary = report.small_pivot_imaginary(),
          .update = report.update(),
          .changed_entries = report.has_changed_entries() ? report.changed_entries() : -1,
          .refactored_share = report.refactored_share(),
          .correction_rank = report.correction_rank(),
          .single_precision = report.single_precision(),
          .levels = report.levels(),
          .altered = report.altered(),
          .ranks = report.ranks(),
          .gpu = GpuReportOf(report.gpu())};
}

absl::Status SolveArguments::Shape(const factord_handle& handle, const factord_input& b,
                                   const factord_output& x, Columns& sides) {
  const std::int64_t n = std::max<std::int64_t>(handle.n, 0);
  const bool sparse = options_.rows.count > 0 || options_.components.count > 0;
  const std::int64_t b_length = options_.rows.count > 0 ? options_.rows.count : n;
  const std::int64_t x_length = options_.components.count > 0 ? options_.components.count : n;
  std::int64_t& ldb = options_.ldb;
  std::int64_t& ldx = options_.ldx;
  if (ldb == 0) ldb = b_length;
  if (ldx == 0) ldx = b.data == x.data && !sparse ? ldb : x_length;
  const char* const unit = sparse ? "" : "n = ";
  if (ldb < b_length) return Invalid("ldb is ", ldb, ", less than ", unit, b_length);
  if (ldx < x_length) return Invalid("ldx is ", ldx, ", less than ", unit, x_length);
  if (options_.nrhs < 0) return Invalid("nrhs is ", options_.nrhs);
  if (n > 0) {
    FACTORD_TRY(CountColumns(b.count, b_length, x.count, x_length, options_));
  } else if (sparse) {
    options_.nrhs = 0;
  }
  // With one column the strides mean nothing, and could overflow.
  if (options_.nrhs <= 1 || n == 0) std::tie(ldb, ldx) = std::pair(b_length, x_length);

  const size_t scalar = ElementBytes(ScalarType(handle));
  const auto count = static_cast<size_t>(options_.nrhs);
  sides = {static_cast<const std::byte*>(b.data), b_length * scalar, ldb * scalar, count};
  x_ = {static_cast<std::byte*>(x.data), x_length * scalar, ldx * scalar, count};
  if (!Overlap(sides, x_)) return absl::OkStatus();
  if (sparse) return Invalid("b and x overlap, but rows or components are selected");
  if (b.data != x.data || ldb != ldx) return Invalid("b and x overlap, but are not the same");
  return absl::OkStatus();
}

absl::Status SolveArguments::Read(const factord_handle& handle, const factord_input& b,
                                  const factord_output& x, const factord_solve_options* options,
                                  v1::SolveRequest& request,
                                  std::span<Columns, SolveInput::kCount> inputs) {
  FACTORD_TRY(ReadStruct("the solve options", options, options_));
  Bytes bytes;
  FACTORD_TRY(ToValues("x", AsInput(x), handle, bytes));
  FACTORD_TRY(ToValues("b", b, handle, bytes));
  v1::IndexType type{};
  FACTORD_TRY(ToIndices("the list of rows", options_.rows, bytes, type));
  inputs[SolveInput::kRows] = Columns::Of(bytes);
  request.set_rows_type(type);
  FACTORD_TRY(ToIndices("the list of components", options_.components, bytes, type));
  inputs[SolveInput::kComponents] = Columns::Of(bytes);
  request.set_components_type(type);
  FACTORD_TRY(Shape(handle, b, x, inputs[SolveInput::kSides]));
  if (options_.initial_guess != 0) {
    inputs[SolveInput::kGuess] = {x_.data, x_.length, x_.stride, x_.count};
  }
  FACTORD_TRY(CheckBoundsArray("backward_errors", options_.backward_errors, options_.nrhs));
  FACTORD_TRY(CheckBoundsArray("forward_errors", options_.forward_errors, options_.nrhs));

  request.set_mnum(options_.mnum);
  request.set_operation(static_cast<v1::Operation>(options_.operation));
  request.set_skip_check(options_.skip_check != 0);
  request.set_nrhs(options_.nrhs);
  request.set_part(static_cast<v1::SolvePart>(options_.part));
  request.set_schur_step(static_cast<v1::SchurStep>(options_.schur_step));
  if (options_.step_limit != nullptr) request.set_step_limit(*options_.step_limit);
  request.set_no_escalation(options_.no_escalation != 0);
  request.set_tolerance(options_.tolerance);
  request.set_extended_residual(options_.extended_residual != 0);
  request.set_batch(options_.batch != 0);
  request.set_bounds(options_.backward_errors.count > 0 || options_.forward_errors.count > 0);
  return absl::OkStatus();
}

void SolveArguments::Deliver(const v1::SolveReport& reply, factord_solve_report* report) const {
  const auto copy = [](const auto& errors, const factord_output& array) {
    std::copy_n(errors.begin(), std::min<std::int64_t>(errors.size(), array.count),
                static_cast<double*>(array.data));
  };
  copy(reply.backward_errors(), options_.backward_errors);
  copy(reply.forward_errors(), options_.forward_errors);
  WriteReport({.size = 0,
               .verdict = reply.verdict(),
               .consistent = reply.consistent(),
               .backward_error = reply.backward_error(),
               .rank = reply.rank(),
               .refinement_steps = reply.refinement_steps(),
               .krylov_steps = reply.krylov_steps(),
               .refactored = reply.refactored(),
               .seconds = reply.seconds(),
               .nrhs = options_.nrhs,
               .iterations = reply.iterations(),
               .failure = reply.failure(),
               .relative_residual = reply.relative_residual(),
               .pruned = reply.pruned(),
               .batch_size = reply.batch_size(),
               .gpu = GpuReportOf(reply.gpu())},
              report);
}

}  // namespace factord::client
