// factorctl, the command line of factord. docs/command-line.md is its manual.
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <exception>
#include <new>

#include "client/factorctl/commands.h"

namespace factord::cli {
namespace {

constexpr int kBadInput = 2;
constexpr int kNotSolved = 3;
constexpr int kNotServed = 4;

int ExitStatus(StatusCode code) {
  switch (code) {
    case StatusCode::kOk:
      return 0;
    case StatusCode::kInvalidArgument:
    case StatusCode::kNotPositiveDefinite:
    case StatusCode::kNotFound:
    case StatusCode::kWrongState:
      return kBadInput;
    case StatusCode::kSingular:
    case StatusCode::kInaccurate:
    case StatusCode::kSmallPivot:
      return kNotSolved;
    default:
      return kNotServed;
  }
}

// Where the input is not at fault, the kind of failure leads, unless the cause already names it.
std::string MessageOf(const Status& status) {
  const std::string kind = Status(status.code(), "").ToString();
  const bool needs_kind =
      ExitStatus(status.code()) == kNotServed && !status.message().starts_with(kind);
  return needs_kind ? status.ToString() : status.message();
}

Status Run(const Arguments& arguments, Report& report) try {
  Monitor monitor(arguments.timeout_seconds);
  switch (arguments.command) {
    case Command::kSolve:
      return RunSolve(arguments, monitor, report);
    case Command::kInspect:
      return RunInspect(arguments, monitor, report);
    case Command::kSchur:
    case Command::kInverse:
      return RunQuery(arguments, monitor, report);
    case Command::kStatus:
      return arguments.status.watch ? RunWatch(arguments, monitor)
                                    : RunStatus(arguments, monitor, report);
    case Command::kCancel:
      return RunCancel(arguments, report);
    case Command::kList:
    case Command::kVerify:
      return RunList(arguments, monitor, report);
    case Command::kRemove:
      return RunRemove(arguments, report);
    case Command::kShare:
      return RunShare(arguments, report);
    case Command::kExport:
      return RunExport(arguments, monitor, report);
    case Command::kImport:
      return RunImport(arguments, monitor, report);
  }
  return {StatusCode::kInternal, "unknown command"};
} catch (const std::bad_alloc&) {
  return {StatusCode::kResourceExhausted, "out of memory"};
} catch (const std::exception& error) {
  return {StatusCode::kInternal, error.what()};
}

int Main(int argc, const char* const* argv) {
  // Past a limit on file sizes, a write is to fail and be cleaned up, not to kill.
  std::signal(SIGXFSZ, SIG_IGN);
  Arguments arguments;
  const Result<bool> parsed = ParseArguments(argc, argv, arguments);
  if (parsed.ok() && !*parsed) return 0;
  Report report;
  const Status status = parsed.ok() ? Run(arguments, report) : parsed.status();
  const int exit_status = ExitStatus(status.code());
  const std::string message = MessageOf(status);
  if (!status.ok()) report.Set("error", message);

  const bool output_is_taken =
      arguments.solve.out_path == "-" || arguments.solve.save_order_path == "-";
  FILE* stream = output_is_taken && !arguments.json ? stderr : stdout;
  const std::string text = arguments.json && !report.empty() ? report.ToJson() : report.ToText();
  if (std::fputs(text.c_str(), stream) < 0 || std::fflush(stream) != 0) {
    PrintMessage(std::string("cannot print the report: ") + std::strerror(errno));
    if (status.ok()) return kNotServed;
  }
  if (!status.ok()) PrintMessage(message);
  return exit_status;
}

}  // namespace
}  // namespace factord::cli

int main(int argc, char** argv) { return factord::cli::Main(argc, argv); }
