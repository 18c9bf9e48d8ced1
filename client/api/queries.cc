// The C API: what an analysis or a factor tells besides solutions.
#include <array>

#include "client/api/boundary.h"
#include "client/api/outputs.h"
#include "client/api/requests.h"

namespace factord::client {
namespace {

// One task that is a v1::Query.
struct Question {
  Question(const factord_handle& handle, v1::Query* (v1::Task::*kind)(), std::int32_t mnum)
      : query(*(task.*kind)()) {
    query.set_handle(handle.opened.handle());
    query.set_mnum(mnum);
  }

  absl::Status Ask(Solver& solver, const Call& call, Outputs& outputs,
                   std::span<const Columns> inputs = {}) {
    return solver.Perform(call, task, inputs, outputs, reply);
  }
  absl::Status Ask(Solver& solver, const Call& call, std::span<const Columns> inputs = {}) {
    GivenOutputs none;
    return Ask(solver, call, none, inputs);
  }

  v1::Task task;
  v1::Query& query;
  v1::TaskReport reply;
};

// Clears a result that will own arrays, so that none of them can be lost.
template <class Struct>
absl::Status ClearResult(const char* what, Struct* result) {
  if (result == nullptr) return Invalid("there is no place for ", what);
  if (result->size < sizeof(Struct)) {
    return Invalid("`size` is ", result->size, " in ", what, ": set it to the struct's sizeof");
  }
  return ClearReport(result);
}

absl::Status ClearMatrix(const char* what, const factord_handle& handle,
                         factord_sparse_matrix* matrix) {
  const std::int32_t wanted =
      matrix != nullptr && matrix->size >= sizeof(*matrix) ? matrix->type : 0;
  FACTORD_TRY(ClearResult(what, matrix));
  if (wanted == 0) return absl::OkStatus();
  Bytes unused;
  return ToValues(what, {wanted, matrix, 1}, handle, unused);
}

// Hands over the three arrays from `first` on.
void Deliver(AllocatedOutputs& outputs, int first, const factord_handle& handle,
             std::int32_t layout, std::int32_t base, factord_sparse_matrix& matrix) {
  matrix.type = ScalarType(handle);
  matrix.layout = layout;
  matrix.base = base;
  matrix.n = std::max<std::int64_t>(outputs.Count<std::int64_t>(first) - 1, 0);
  matrix.entries = outputs.Count<std::int64_t>(first + 1);
  matrix.starts = outputs.Release<std::int64_t>(first);
  matrix.indices = outputs.Release<std::int64_t>(first + 1);
  matrix.values = outputs.Release<void>(first + 2);
}

// Runs either form of a selected inversion, and gives the base of its indices.
absl::Status Invert(Solver& solver, const Call& call, const factord_handle& handle,
                    const factord_inverse_options* options, bool sparse, Outputs& outputs,
                    factord_inverse_report* report, std::int32_t& base) {
  factord_inverse_options given;
  FACTORD_TRY(ReadStruct("the inverse options", options, given));
  Question question(handle, &v1::Task::mutable_inverse, given.mnum);
  question.query.set_entries(static_cast<v1::InverseEntries>(given.entries));
  question.query.set_sparse(sparse);
  absl::Status status = question.Ask(solver, call, outputs);
  if (!Delivers(status)) return status;
  const v1::InverseReport& reply = question.reply.inverse();
  WriteReport({0, reply.verdict(), reply.refactored(), reply.residual(), reply.seconds()}, report);
  base = question.reply.base();
  return status;
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API factord_code factord_read_tree(factord_handle* handle,
                                           const factord_allocator* allocator, factord_tree* tree) {
  return Enter(handle, nullptr, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearResult("the tree", tree));
    AllocatedOutputs outputs;
    FACTORD_TRY(outputs.Use(allocator));
    FACTORD_TRY(Question(*handle, &v1::Task::mutable_read_tree, 0).Ask(solver, call, outputs));
    tree->fronts = outputs.Count<std::int64_t>(0);
    tree->parents = outputs.Release<std::int64_t>(0);
    tree->first_pivots = outputs.Release<std::int64_t>(1);
    tree->border_starts = outputs.Release<std::int64_t>(2);
    tree->borders = outputs.Release<std::int64_t>(3);
    tree->flops = outputs.Release<double>(4);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_compute_determinant(factord_handle* handle, int32_t mnum,
                                                     const factord_call_options* call_options,
                                                     factord_determinant* determinant) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(determinant));
    Question question(*handle, &v1::Task::mutable_determinant, mnum);
    FACTORD_TRY(question.Ask(solver, call));
    const v1::DeterminantReport& reply = question.reply.determinant();
    WriteReport({0, reply.phase_real(), reply.phase_imaginary(), reply.log_magnitude()},
                determinant);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_estimate_condition(factord_handle* handle,
                                                    const factord_condition_options* options,
                                                    const factord_call_options* call_options,
                                                    factord_condition_estimate* estimate) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(estimate));
    factord_condition_options given;
    FACTORD_TRY(ReadStruct("the condition options", options, given));
    Question question(*handle, &v1::Task::mutable_condition, given.mnum);
    question.query.set_operation(static_cast<v1::Operation>(given.operation));
    FACTORD_TRY(question.Ask(solver, call));
    const v1::ConditionReport& reply = question.reply.condition();
    WriteReport({0, reply.norm(), reply.inverse_norm(), reply.reciprocal()}, estimate);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_read_schur(factord_handle* handle, factord_output s,
                                            const factord_schur_options* options,
                                            const factord_call_options* call_options) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    factord_schur_options given;
    FACTORD_TRY(ReadStruct("the Schur options", options, given));
    GivenOutputs outputs;
    FACTORD_TRY(outputs.Add("s", s, *handle, given.lds));
    return Question(*handle, &v1::Task::mutable_schur, Narrow(given.mnum))
        .Ask(solver, call, outputs);
  });
}

FACTORD_API factord_code factord_read_sparse_schur(factord_handle* handle,
                                                   const factord_schur_options* options,
                                                   const factord_call_options* call_options,
                                                   const factord_allocator* allocator,
                                                   factord_sparse_matrix* s) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearMatrix("s", *handle, s));
    factord_schur_options given;
    FACTORD_TRY(ReadStruct("the Schur options", options, given));
    if (given.lds != 0) return Invalid("lds is given, but s is sparse");
    AllocatedOutputs outputs;
    FACTORD_TRY(outputs.Use(allocator));
    Question question(*handle, &v1::Task::mutable_schur, Narrow(given.mnum));
    question.query.set_sparse(true);
    FACTORD_TRY(question.Ask(solver, call, outputs));
    Deliver(outputs, 0, *handle, FACTORD_CSR, question.reply.base(), *s);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_invert(factord_handle* handle, factord_output values,
                                        const factord_inverse_options* options,
                                        const factord_call_options* call_options,
                                        factord_inverse_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    GivenOutputs outputs;
    FACTORD_TRY(outputs.Add("the array of values", values, *handle));
    std::int32_t base = 0;
    return Invert(solver, call, *handle, options, false, outputs, report, base);
  });
}

FACTORD_API factord_code factord_invert_sparse(factord_handle* handle,
                                               const factord_inverse_options* options,
                                               const factord_call_options* call_options,
                                               const factord_allocator* allocator,
                                               factord_sparse_matrix* inverse,
                                               factord_inverse_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    FACTORD_TRY(ClearMatrix("the inverse", *handle, inverse));
    AllocatedOutputs outputs;
    FACTORD_TRY(outputs.Use(allocator));
    std::int32_t base = 0;
    absl::Status status = Invert(solver, call, *handle, options, true, outputs, report, base);
    if (Delivers(status)) Deliver(outputs, 0, *handle, FACTORD_CSC, base, *inverse);
    return status;
  });
}

FACTORD_API factord_code factord_read_pivots(factord_handle* handle, int32_t mnum,
                                             const factord_call_options* call_options,
                                             const factord_allocator* allocator,
                                             factord_pivots* pivots) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearResult("the pivots", pivots));
    AllocatedOutputs outputs;
    FACTORD_TRY(outputs.Use(allocator));
    FACTORD_TRY(Question(*handle, &v1::Task::mutable_read_pivots, mnum).Ask(solver, call, outputs));
    pivots->n = outputs.Count<std::int64_t>(0);
    pivots->rows = outputs.Release<std::int64_t>(0);
    pivots->columns = outputs.Release<std::int64_t>(1);
    pivots->kinds = outputs.Release<std::int32_t>(2);
    pivots->row_scales = outputs.Release<double>(3);
    pivots->column_scales = outputs.Release<double>(4);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_read_diagonal(factord_handle* handle, factord_output diagonal,
                                               factord_output below,
                                               const factord_diagonal_options* options,
                                               const factord_call_options* call_options) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    factord_diagonal_options given;
    FACTORD_TRY(ReadStruct("the diagonal options", options, given));
    GivenOutputs outputs;
    FACTORD_TRY(outputs.Add("the diagonal", diagonal, *handle));
    if (below.count == 0) {
      outputs.Skip();
    } else {
      FACTORD_TRY(outputs.Add("`below`", below, *handle));
    }
    Question question(*handle, &v1::Task::mutable_read_diagonal, given.mnum);
    question.query.set_inverse_diagonal(given.inverse != 0);
    return question.Ask(solver, call, outputs);
  });
}

FACTORD_API factord_code factord_alter_diagonal(factord_handle* handle, factord_input diagonal,
                                                factord_input below,
                                                const factord_diagonal_options* options,
                                                const factord_call_options* call_options,
                                                factord_factor_report* report) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(report));
    factord_diagonal_options given;
    FACTORD_TRY(ReadStruct("the diagonal options", options, given));
    std::array<Columns, DiagonalInput::kCount> inputs;
    FACTORD_TRY(ToValues("the diagonal", diagonal, *handle, inputs[DiagonalInput::kDiagonal]));
    FACTORD_TRY(ToValues("`below`", below, *handle, inputs[DiagonalInput::kBelow]));
    Question question(*handle, &v1::Task::mutable_alter_diagonal, given.mnum);
    question.query.set_inverse_diagonal(given.inverse != 0);
    absl::Status status = question.Ask(solver, call, inputs);
    WriteReport(FactorReportOf(question.reply.factor()), report);
    return status;
  });
}

FACTORD_API factord_code factord_read_triangles(factord_handle* handle, int32_t mnum,
                                                const factord_call_options* call_options,
                                                const factord_allocator* allocator,
                                                factord_sparse_matrix* lower,
                                                factord_sparse_matrix* upper) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearMatrix("L", *handle, lower));
    FACTORD_TRY(ClearMatrix("U", *handle, upper));
    if (lower == upper) return Invalid("L and U need a matrix each");
    AllocatedOutputs outputs;
    FACTORD_TRY(outputs.Use(allocator));
    Question question(*handle, &v1::Task::mutable_read_triangles, mnum);
    FACTORD_TRY(question.Ask(solver, call, outputs));
    Deliver(outputs, 0, *handle, FACTORD_CSC, question.reply.base(), *lower);
    Deliver(outputs, 3, *handle, FACTORD_CSR, question.reply.base(), *upper);
    return absl::OkStatus();
  });
}

}  // extern "C"
}  // namespace factord::client
