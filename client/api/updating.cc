// The C API: updates, and steps of a time loop.
#include <array>
#include <optional>

#include "client/api/boundary.h"
#include "client/api/outputs.h"
#include "client/api/requests.h"

namespace factord::client {
namespace {

using Inputs = std::array<Columns, UpdateInput::kCount>;

// Puts each array of a change in its place, if the change's kind has a use for it.
class ChangeReader {
 public:
  ChangeReader(const factord_handle& handle, Inputs& inputs) : handle_(handle), inputs_(inputs) {}

  absl::Status Values(const char* what, const factord_input& array, bool used, int input) {
    return used ? ToValues(what, array, handle_, inputs_[input]) : Unused(what, array);
  }

  absl::Status Indices(const char* what, const factord_input& array, bool used, int input) {
    if (!used || array.count == 0) return Unused(what, array);
    Bytes bytes;
    v1::IndexType type{};
    FACTORD_TRY(ToIndices(what, array, bytes, type));
    if (type_.value_or(type) != type) {
      return Invalid("the change's arrays hold integers of different widths");
    }
    type_ = type;
    inputs_[input] = Columns::Of(bytes);
    return absl::OkStatus();
  }

  v1::IndexType type() const { return type_.value_or(v1::INDEX_TYPE_INT32); }

 private:
  static absl::Status Unused(const char* what, const factord_input& array) {
    if (array.count == 0) return absl::OkStatus();
    return Invalid(what, " is given, but this kind of change has no use for it");
  }

  const factord_handle& handle_;
  Inputs& inputs_;
  std::optional<v1::IndexType> type_;
};

absl::Status ReadChange(const factord_handle& handle, const factord_change* change,
                        v1::UpdateRequest& request, Inputs& inputs) {
  if (change == nullptr) return Invalid("the change is null");
  factord_change given;
  FACTORD_TRY(ReadStruct("the change", change, given));
  if (!v1::ChangeKind_IsValid(given.kind)) return Invalid("the change's kind is ", given.kind);
  const bool entries = given.kind == FACTORD_CHANGE_ENTRIES;
  const bool positions = given.kind == FACTORD_CHANGE_POSITIONS;
  const bool term = given.kind == FACTORD_CHANGE_LOW_RANK;
  ChangeReader read(handle, inputs);
  FACTORD_TRY(read.Values("the array of values", given.values, !term, UpdateInput::kValues));
  FACTORD_TRY(read.Indices("the array of rows", given.rows, entries, UpdateInput::kRows));
  FACTORD_TRY(read.Indices("the array of columns", given.columns, entries, UpdateInput::kColumns));
  FACTORD_TRY(
      read.Indices("the array of positions", given.positions, positions, UpdateInput::kRows));
  FACTORD_TRY(read.Values("u.values", given.u.values, term, UpdateInput::kValues));
  FACTORD_TRY(read.Indices("u.rows", given.u.rows, term, UpdateInput::kRows));
  FACTORD_TRY(read.Indices("u.starts", given.u.starts, term, UpdateInput::kColumns));
  FACTORD_TRY(read.Values("v.values", given.v.values, term, UpdateInput::kVValues));
  FACTORD_TRY(read.Indices("v.rows", given.v.rows, term, UpdateInput::kVRows));
  FACTORD_TRY(read.Indices("v.starts", given.v.starts, term, UpdateInput::kVStarts));
  request.set_kind(static_cast<v1::ChangeKind>(given.kind));
  request.set_add(given.add != 0);
  request.set_index_type(read.type());
  request.set_rank(given.rank);
  request.set_conjugate(given.conjugate != 0);
  return absl::OkStatus();
}

absl::Status ReadUpdate(const factord_handle& handle, const factord_change* change,
                        const factord_update_options* options, v1::UpdateRequest& request,
                        Inputs& inputs) {
  FACTORD_TRY(ReadChange(handle, change, request, inputs));
  factord_update_options given;
  FACTORD_TRY(ReadStruct("the update options", options, given));
  request.set_handle(handle.opened.handle());
  request.set_mnum(given.mnum);
  request.set_source(given.source);
  request.set_method(static_cast<v1::UpdateMethod>(given.method));
  request.set_exact(given.exact != 0);
  request.set_iteration(static_cast<v1::Iteration>(given.iteration));
  request.set_iteration_limit(given.iteration_limit);
  request.set_iteration_tolerance(given.iteration_tolerance);
  if (given.name != nullptr && given.name[0] != '\0') request.set_name(given.name);
  if (given.factor == nullptr) return absl::OkStatus();
  return ToFactorRequest(given.factor, *request.mutable_factor(),
                         std::span(inputs).first<FactorInput::kCount>());
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API factord_code factord_update(factord_handle* handle, const factord_change* change,
                                        const factord_update_options* options,
                                        const factord_call_options* call_options,
                                        factord_factor_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    v1::Task task;
    Inputs inputs;
    FACTORD_TRY(ReadUpdate(*handle, change, options, *task.mutable_update(), inputs));
    GivenOutputs none;
    v1::TaskReport reply;
    absl::Status status = solver.Perform(call, task, inputs, none, reply);
    WriteReport(FactorReportOf(reply.factor()), report);
    return status;
  });
}

FACTORD_API factord_code factord_step(factord_handle* handle, const factord_change* change,
                                      factord_input b, factord_output x,
                                      const factord_update_options* update_options,
                                      const factord_solve_options* solve_options,
                                      const factord_call_options* call_options,
                                      factord_factor_report* factor_report,
                                      factord_solve_report* solve_report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(factor_report));
    FACTORD_TRY(ClearReport(solve_report));
    v1::Task task;
    v1::UpdateRequest& request = *task.mutable_update();
    Inputs inputs;
    FACTORD_TRY(ReadUpdate(*handle, change, update_options, request, inputs));
    SolveArguments arguments;
    FACTORD_TRY(arguments.Read(*handle, b, x, solve_options, *request.mutable_solve(),
                               std::span(inputs).last<SolveInput::kCount>()));
    GivenOutputs outputs;
    outputs.Add(arguments.x());
    v1::TaskReport reply;
    absl::Status status = solver.Perform(call, task, inputs, outputs, reply);
    WriteReport(FactorReportOf(reply.factor()), factor_report);
    if (Delivers(status)) arguments.Deliver(reply.solve(), solve_report);
    return status;
  });
}

}  // extern "C"
}  // namespace factord::client
