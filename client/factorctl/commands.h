// The commands of factorctl. Each fills in its report with as much as it got done.
#pragma once

#include "absl/status/status.h"
#include "client/factorctl/arguments.h"
#include "client/factorctl/monitor.h"
#include "client/factorctl/report.h"
#include "factord/client.h"

namespace factord::cli {

Status RunSolve(const Arguments& arguments, Monitor& monitor, Report& report);
Status RunInspect(const Arguments& arguments, Monitor& monitor, Report& report);
// schur and inverse.
Status RunQuery(const Arguments& arguments, Monitor& monitor, Report& report);

Status RunStatus(const Arguments& arguments, Monitor& monitor, Report& report);
// status --watch. It prints its reports itself.
Status RunWatch(const Arguments& arguments, Monitor& monitor);
Status RunCancel(const Arguments& arguments, Report& report);
void Describe(const ServiceStatus& status, Report& report);

// Also verify.
Status RunList(const Arguments& arguments, Monitor& monitor, Report& report);
Status RunRemove(const Arguments& arguments, Report& report);
Status RunShare(const Arguments& arguments, Report& report);
Status RunExport(const Arguments& arguments, Monitor& monitor, Report& report);
Status RunImport(const Arguments& arguments, Monitor& monitor, Report& report);

// A failure of the file readers and writers, as the solver would report it.
inline Status FromFiles(const absl::Status& status) {
  if (status.ok()) return {};
  StatusCode code = StatusCode::kInvalidArgument;
  if (absl::IsResourceExhausted(status)) code = StatusCode::kResourceExhausted;
  if (absl::IsUnavailable(status)) code = StatusCode::kIoError;
  return {code, std::string(status.message())};
}

// The call did its work, whatever that showed about the matrix.
inline bool IsVerdict(StatusCode code) {
  return code == StatusCode::kOk || code == StatusCode::kSingular ||
         code == StatusCode::kInaccurate;
}

inline Status BadInput(std::string message) {
  return {StatusCode::kInvalidArgument, std::move(message)};
}

}  // namespace factord::cli
