// The C API: analysis, factorization and solve.
#include <array>
#include <vector>

#include "client/api/boundary.h"
#include "client/api/outputs.h"
#include "client/api/requests.h"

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
          .seconds = report.seconds(),
          .tree_depth = report.tree_depth(),
          .analysis_bytes = report.analysis_bytes(),
          .schur_entries = report.schur_entries()};
}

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

absl::Status ToRequest(const factord_metis_options* options, v1::MetisOptions& request) {
  factord_metis_options given;
  FACTORD_TRY(ReadStruct("the METIS options", options, given));
  request.set_coarsening(given.coarsening);
  request.set_first_cut(given.first_cut);
  request.set_refinement(given.refinement);
  request.set_sequential(given.sequential != 0);
  request.set_compress(given.compress != 0);
  request.set_components(given.components != 0);
  request.set_prune(given.prune);
  request.set_separators(given.separators);
  request.set_passes(given.passes);
  request.set_imbalance(given.imbalance);
  request.set_seed(Narrow(given.seed));
  return absl::OkStatus();
}

absl::Status ToRequest(const factord_analyze_options* options, v1::AnalyzeRequest& request,
                       AnalyzeArrays& arrays) {
  factord_analyze_options given;
  FACTORD_TRY(ReadStruct("the analysis options", options, given));
  v1::IndexType type{};
  FACTORD_TRY(ToIndices("the order", given.order, arrays.order, type));
  request.set_order_type(type);
  FACTORD_TRY(ToIndices("the Schur set", given.schur, arrays.schur, type));
  request.set_schur_type(type);
  FACTORD_TRY(ToIndices("the list of changing unknowns", given.changing, arrays.changing, type));
  request.set_changing_type(type);
  request.set_ordering(static_cast<v1::Ordering>(given.ordering));
  request.set_matching(static_cast<v1::Matching>(given.matching));
  request.set_nemin(given.nemin);
  request.set_tile_size(given.tile_size);
  request.set_block_size(given.block_size);
  request.set_blocks_by_columns(given.blocks_by_columns != 0);
  request.set_trailing_dense(given.trailing_dense);
  if (given.metis != nullptr) FACTORD_TRY(ToRequest(given.metis, *request.mutable_metis()));
  return absl::OkStatus();
}

absl::Status Analyze(Solver& solver, const Call& call, const v1::AnalyzeRequest& request,
                     const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  if (arrays.schur.empty() && arrays.changing.empty()) {
    return solver.Analyze(call, request, arrays, report);
  }
  v1::Task task;
  *task.mutable_analyze() = request;
  const std::array<Columns, AnalyzeInput::kCount> inputs = {
      Columns::Of(arrays.outer), Columns::Of(arrays.inner), Columns::Of(arrays.values),
      Columns::Of(arrays.order), Columns::Of(arrays.schur), Columns::Of(arrays.changing)};
  GivenOutputs none;
  v1::TaskReport reply;
  absl::Status status = solver.Perform(call, task, inputs, none, reply);
  report = reply.analyze();
  return status;
}

absl::Status Factor(Solver& solver, const Call& call, const v1::FactorRequest& request,
                    std::span<const Columns> inputs, v1::FactorReport& report) {
  if (AllEmpty(inputs.subspan(1))) {
    return solver.Factor(call, request, {inputs[0].data, inputs[0].size()}, report);
  }
  v1::Task task;
  *task.mutable_factor() = request;
  GivenOutputs none;
  v1::TaskReport reply;
  absl::Status status = solver.Perform(call, task, inputs, none, reply);
  report = reply.factor();
  return status;
}

absl::Status Solve(Solver& solver, const Call& call, const v1::SolveRequest& request,
                   std::span<const Columns> inputs, MutableColumns x, v1::SolveReport& report) {
  if (AllEmpty(inputs.subspan(1))) return solver.Solve(call, request, inputs[0], x, report);
  v1::Task task;
  *task.mutable_solve() = request;
  GivenOutputs outputs;
  outputs.Add(x);
  v1::TaskReport reply;
  absl::Status status = solver.Perform(call, task, inputs, outputs, reply);
  report = reply.solve();
  return status;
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
    FACTORD_TRY(Analyze(solver, call, request, arrays, reply));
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
    std::array<Columns, FactorInput::kCount> inputs;
    FACTORD_TRY(ToFactorRequest(options, request, inputs));
    FACTORD_TRY(ToValues("the array of values", values, *handle, inputs[FactorInput::kValues]));
    v1::FactorReport reply;
    absl::Status status = Factor(solver, call, request, inputs, reply);
    WriteReport(FactorReportOf(reply), report);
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
    WriteReport(FactorReportOf(reply), report);
    return status;
  });
}

FACTORD_API factord_code factord_solve(factord_handle* handle, factord_input b, factord_output x,
                                       const factord_solve_options* options,
                                       const factord_call_options* call_options,
                                       factord_solve_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    v1::SolveRequest request;
    request.set_handle(handle->opened.handle());
    std::array<Columns, SolveInput::kCount> inputs;
    SolveArguments arguments;
    FACTORD_TRY(arguments.Read(*handle, b, x, options, request, inputs));
    v1::SolveReport reply;
    absl::Status status = Solve(solver, call, request, inputs, arguments.x(), reply);
    if (Delivers(status)) arguments.Deliver(reply, report);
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
