// The C API: analysis, factorization and solve.
#include <functional>
#include <vector>

#include "client/api/boundary.h"

namespace factord::client {
namespace {

factord_analyze_report ToC(const v1::AnalyzeReport& report) {
  return {.size = 0,
          .n = report.n(),
          .matrix_entries = report.matrix_entries(),
          .reused = report.reused(),
          .ordering = report.ordering(),
          .matched = report.matched(),
          .factor_entries = report.factor_entries(),
          .flops = report.flops(),
          .fronts = report.fronts(),
          .largest_front = report.largest_front(),
          .factor_bytes = report.factor_bytes(),
          .in_core_bytes = report.in_core_bytes(),
          .least_bytes = report.least_bytes(),
          .disk_bytes = report.disk_bytes(),
          .seconds = report.seconds()};
}

factord_factor_report ToC(const v1::FactorReport& report) {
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
          .pivots_reused = report.pivots_reused()};
}

factord_solve_report ToC(const v1::SolveReport& report) {
  return {.size = 0,
          .verdict = report.verdict(),
          .consistent = report.consistent(),
          .backward_error = report.backward_error(),
          .rank = report.rank(),
          .refinement_steps = report.refinement_steps(),
          .krylov_steps = report.krylov_steps(),
          .refactored = report.refactored(),
          .seconds = report.seconds()};
}

factord_input AsInput(const factord_output& array) { return {array.type, array.data, array.count}; }

absl::Status ToRequest(const factord_pattern* pattern, v1::AnalyzeRequest& request,
                       AnalyzeArrays& arrays) {
  if (pattern == nullptr) return Invalid("the pattern is null");
  factord_pattern given;
  FACTORD_TRY(ReadStruct("the pattern", pattern, given));
  v1::IndexType outer_type{};
  v1::IndexType inner_type{};
  FACTORD_TRY(ToIndices("the pattern's outer array", given.outer, arrays.outer, outer_type));
  FACTORD_TRY(ToIndices("the pattern's inner array", given.inner, arrays.inner, inner_type));
  if (!arrays.outer.empty() && !arrays.inner.empty() && outer_type != inner_type) {
    return Invalid("the pattern's two arrays hold integers of different widths");
  }
  request.set_n(given.n);
  request.set_layout(static_cast<v1::Layout>(given.layout));
  request.set_base(given.base);
  request.set_index_type(outer_type);
  return absl::OkStatus();
}

absl::Status ToRequest(const factord_analyze_options* options, v1::AnalyzeRequest& request,
                       AnalyzeArrays& arrays) {
  factord_analyze_options given;
  FACTORD_TRY(ReadStruct("the analysis options", options, given));
  v1::IndexType order_type{};
  FACTORD_TRY(ToIndices("the order", given.order, arrays.order, order_type));
  request.set_order_type(order_type);
  request.set_ordering(static_cast<v1::Ordering>(given.ordering));
  request.set_matching(static_cast<v1::Matching>(given.matching));
  request.set_nemin(given.nemin);
  request.set_tile_size(given.tile_size);
  return absl::OkStatus();
}

absl::Status ToRequest(const factord_factor_options* options, v1::FactorRequest& request) {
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
  return absl::OkStatus();
}

absl::Status CheckOrderArray(const char* what, const factord_output& array, std::int64_t n) {
  Bytes bytes;
  v1::IndexType type{};
  FACTORD_TRY(ToIndices(what, AsInput(array), bytes, type));
  if (array.count == 0 || array.count >= n) return absl::OkStatus();
  return Invalid(what, " has room for ", array.count, " entries; n is ", n);
}

void CopyOrder(std::span<const std::int64_t> order, const factord_output& array) {
  if (array.count == 0) return;
  if (array.type == FACTORD_INT64) {
    std::ranges::copy(order, static_cast<std::int64_t*>(array.data));
  } else {
    std::ranges::transform(order, static_cast<std::int32_t*>(array.data), Narrow);
  }
}

// How many columns of n elements, `stride` apart, lie within `count` elements.
std::int64_t ColumnsWithin(std::int64_t count, std::int64_t n, std::int64_t stride) {
  return count < n ? 0 : (count - n) / stride + 1;
}

// Works out the defaults in `options`, and checks that b and x have the shape that they give.
absl::Status Shape(std::int64_t n, const factord_input& b, const factord_output& x,
                   factord_solve_options& options) {
  const bool in_place = b.data == x.data;
  if (options.ldb == 0) options.ldb = n;
  if (options.ldx == 0) options.ldx = in_place ? options.ldb : n;
  if (options.ldb < n) return Invalid("ldb is ", options.ldb, ", less than n = ", n);
  if (options.ldx < n) return Invalid("ldx is ", options.ldx, ", less than n = ", n);
  if (options.nrhs < 0) return Invalid("nrhs is ", options.nrhs);
  if (n == 0) return absl::OkStatus();
  const std::int64_t in_b = ColumnsWithin(b.count, n, options.ldb);
  if (options.nrhs == 0) {
    if (b.count > in_b * options.ldb) {
      return Invalid("b has ", b.count, " values, which are no whole columns of n = ", n);
    }
    options.nrhs = in_b;
  }
  if (in_b < options.nrhs || ColumnsWithin(x.count, n, options.ldx) < options.nrhs) {
    return Invalid("b has ", b.count, " values and x has ", x.count, ": too few for ", options.nrhs,
                   " columns of n = ", n);
  }
  // With one column the strides mean nothing, and could overflow.
  if (options.nrhs <= 1) options.ldb = options.ldx = n;
  return absl::OkStatus();
}

absl::Status CheckOverlap(Columns b, MutableColumns x) {
  if (b.size() == 0 || (b.data == x.data && b.stride == x.stride)) return absl::OkStatus();
  const auto end = [](auto columns) -> const std::byte* {
    return columns.data + (columns.count - 1) * columns.stride + columns.length;
  };
  if (std::less()(b.data, end(x)) && std::less<const std::byte*>()(x.data, end(b))) {
    return Invalid("b and x overlap, but are not the same");
  }
  return absl::OkStatus();
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API factord_code factord_analyze(factord_handle* handle, const factord_pattern* pattern,
                                         factord_input values,
                                         const factord_analyze_options* options,
                                         const factord_call_options* call_options,
                                         factord_analyze_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    v1::AnalyzeRequest request;
    request.set_handle(handle->opened.handle());
    AnalyzeArrays arrays;
    FACTORD_TRY(ToRequest(pattern, request, arrays));
    FACTORD_TRY(ToRequest(options, request, arrays));
    FACTORD_TRY(ToValues("the array of values", values, *handle, arrays.values));
    v1::AnalyzeReport reply;
    FACTORD_TRY(solver.Analyze(call, request, arrays, reply));
    handle->n = reply.n();
    WriteReport(ToC(reply), report);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_read_order(factord_handle* handle, factord_output columns,
                                            factord_output rows) {
  return Enter(handle, nullptr, [&](Solver& solver, const Call& call) {
    const std::int64_t n = std::max<std::int64_t>(handle->n, 0);
    FACTORD_TRY(CheckOrderArray("the array for the columns", columns, n));
    FACTORD_TRY(CheckOrderArray("the array for the rows", rows, n));
    v1::ReadOrderRequest request;
    request.set_handle(handle->opened.handle());
    request.set_n(n);
    std::vector<std::int64_t> order(2 * n);
    FACTORD_TRY(solver.ReadOrder(call, request, order));
    CopyOrder(std::span(order).first(n), columns);
    CopyOrder(std::span(order).last(n), rows);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_factor(factord_handle* handle, factord_input values,
                                        const factord_factor_options* options,
                                        const factord_call_options* call_options,
                                        factord_factor_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    v1::FactorRequest request;
    request.set_handle(handle->opened.handle());
    FACTORD_TRY(ToRequest(options, request));
    Bytes bytes;
    FACTORD_TRY(ToValues("the array of values", values, *handle, bytes));
    v1::FactorReport reply;
    absl::Status status = solver.Factor(call, request, bytes, reply);
    WriteReport(ToC(reply), report);
    return status;
  });
}

FACTORD_API factord_code factord_describe(factord_handle* handle, int32_t mnum,
                                          factord_factor_report* report) {
  return Enter(handle, nullptr, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    v1::DescribeRequest request;
    request.set_handle(handle->opened.handle());
    request.set_mnum(mnum);
    v1::FactorReport reply;
    absl::Status status = solver.Describe(call, request, reply);
    WriteReport(ToC(reply), report);
    return status;
  });
}

FACTORD_API factord_code factord_solve(factord_handle* handle, factord_input b, factord_output x,
                                       const factord_solve_options* options,
                                       const factord_call_options* call_options,
                                       factord_solve_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    factord_solve_options given;
    FACTORD_TRY(ReadStruct("the solve options", options, given));
    Bytes bytes;
    FACTORD_TRY(ToValues("x", AsInput(x), *handle, bytes));
    FACTORD_TRY(ToValues("b", b, *handle, bytes));
    const std::int64_t n = std::max<std::int64_t>(handle->n, 0);
    FACTORD_TRY(Shape(n, b, x, given));
    const size_t scalar = ElementBytes(ScalarType(*handle));
    const auto count = static_cast<size_t>(given.nrhs);
    const Columns sides{bytes.data(), n * scalar, given.ldb * scalar, count};
    const MutableColumns solution{static_cast<std::byte*>(x.data), n * scalar, given.ldx * scalar,
                                  count};
    FACTORD_TRY(CheckOverlap(sides, solution));

    v1::SolveRequest request;
    request.set_handle(handle->opened.handle());
    request.set_mnum(given.mnum);
    request.set_operation(static_cast<v1::Operation>(given.operation));
    request.set_skip_check(given.skip_check != 0);
    request.set_nrhs(given.nrhs);
    v1::SolveReport reply;
    absl::Status status = solver.Solve(call, request, sides, solution, reply);
    if (Delivers(status)) WriteReport(ToC(reply), report);
    return status;
  });
}

FACTORD_API factord_code factord_solve_once(int32_t mtype, const factord_pattern* pattern,
                                            factord_input values, factord_input b, factord_output x,
                                            factord_solve_report* report) {
  factord_handle_options options{};
  options.size = sizeof(options);
  options.mtype = mtype;
  if (values.type == FACTORD_FLOAT || values.type == FACTORD_COMPLEX_FLOAT) {
    options.precision = FACTORD_PRECISION_SINGLE;
  }
  factord_client* client = nullptr;
  factord_handle* handle = nullptr;
  factord_code code = Enter([&] { return ClearReport(report); });
  if (code == FACTORD_OK) code = factord_connect(nullptr, &client);
  if (code == FACTORD_OK) code = factord_open(client, &options, &handle);
  if (code == FACTORD_OK)
    code = factord_analyze(handle, pattern, values, nullptr, nullptr, nullptr);
  if (code == FACTORD_OK) code = factord_factor(handle, values, nullptr, nullptr, nullptr);
  if (code == FACTORD_OK || code == FACTORD_SINGULAR) {
    code = factord_solve(handle, b, x, nullptr, nullptr, report);
  }
  factord_close(handle);
  factord_disconnect(client);
  return code;
}

}  // extern "C"
}  // namespace factord::client
