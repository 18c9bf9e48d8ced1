#include "server/tasks.h"

#include "proto/outcome.h"

namespace factord::server {
namespace {

absl::Status PerformOn(Handle& handle, const TaskCall& with, const v1::AnalyzeRequest& request) {
  const Inputs& inputs = with.inputs;
  FACTORD_RETURN_IF_ERROR(inputs.RequireEmpty(AnalyzeInput::kCount));
  const AnalyzeArrays arrays = {
      inputs.bytes(AnalyzeInput::kOuter),  inputs.bytes(AnalyzeInput::kInner),
      inputs.bytes(AnalyzeInput::kValues), inputs.bytes(AnalyzeInput::kOrder),
      inputs.bytes(AnalyzeInput::kSchur),  inputs.bytes(AnalyzeInput::kChanging)};
  return handle.Analyze(with.job, request, arrays, *with.report.mutable_analyze());
}

absl::Status PerformOn(Handle& handle, const TaskCall& with, const v1::SolveRequest& request) {
  return handle.Solve(with.job, request, with.inputs, with.outputs, *with.report.mutable_solve());
}

absl::Status PerformOn(Handle& handle, const TaskCall& with, const v1::UpdateRequest& request) {
  return handle.Update(with.job, request, with.inputs, with.outputs, with.report);
}

absl::Status PerformOn(Handle& handle, const TaskCall& with, const v1::ThreadsRequest& request) {
  FACTORD_RETURN_IF_ERROR(with.inputs.RequireEmpty(0));
  FACTORD_RETURN_IF_ERROR(CheckCount("threads", request.threads()));
  handle.SetThreads(request.threads());
  return absl::OkStatus();
}

absl::Status PerformOn(Handle& handle, const TaskCall& with, const v1::Query& query,
                       Answer& answer) {
  FACTORD_RETURN_IF_ERROR(with.inputs.RequireEmpty(0));
  return handle.Ask(with.job, query, answer, with.outputs, with.report);
}

}  // namespace

absl::Status Perform(const TaskCall& with, const v1::Task& task, HandleFinder find) {
  const auto perform = [&](const auto& request, auto&... more) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(const auto handle, find(request.handle()));
    return PerformOn(*handle, with, request, more...);
  };
  switch (task.task_case()) {
    case v1::Task::kAnalyze:
      return perform(task.analyze());
    case v1::Task::kSolve:
      return perform(task.solve());
    case v1::Task::kUpdate:
      return perform(task.update());
    case v1::Task::kSetThreads:
      return perform(task.set_threads());
    case v1::Task::kDeterminant:
      return perform(task.determinant(), ComputeDeterminant);
    case v1::Task::kCondition:
      return perform(task.condition(), EstimateCondition);
    case v1::Task::kSchur:
      return perform(task.schur(), ReadSchur);
    case v1::Task::kInverse:
      return perform(task.inverse(), Invert);
    case v1::Task::kReadPivots:
      return perform(task.read_pivots(), ReadPivots);
    case v1::Task::kReadDiagonal:
      return perform(task.read_diagonal(), ReadDiagonal);
    case v1::Task::kReadTriangles:
      return perform(task.read_triangles(), ReadTriangles);
    case v1::Task::kAlterDiagonal: {
      FACTORD_ASSIGN_OR_RETURN(const auto handle, find(task.alter_diagonal().handle()));
      return handle->AlterDiagonal(with.job, task.alter_diagonal(), with.inputs,
                                   *with.report.mutable_factor());
    }
    case v1::Task::kReadTree: {
      FACTORD_RETURN_IF_ERROR(with.inputs.RequireEmpty(0));
      FACTORD_ASSIGN_OR_RETURN(const auto handle, find(task.read_tree().handle()));
      return handle->ReadTree(with.outputs);
    }
    case v1::Task::kFactor:
    case v1::Task::kShareName:
    case v1::Task::kCancelJob:
    case v1::Task::TASK_NOT_SET:
      break;
  }
  return Invalid("the request names no task");
}

}  // namespace factord::server
