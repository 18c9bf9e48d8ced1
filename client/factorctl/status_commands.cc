// factorctl status and cancel.
#include <sys/ioctl.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <limits>
#include <mutex>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/factorctl/commands.h"
#include "client/factorctl/connection.h"
#include "client/files/numbers.h"

namespace factord::cli {
namespace {

using Seconds = std::chrono::duration<double>;

// A watch must not show an old status for long.
constexpr Seconds kWatchTimeout(10);

Status NeedDaemon(const Arguments& arguments, const std::string& what) {
  if (UsesDaemon(arguments.client)) return {};
  return BadInput(what + " needs a daemon; give --server ADDRESS or set FACTORD_ADDRESS");
}

// Overwrites the screen with as much of the text as fits. Nothing is cleared first, which would
// flicker.
std::string Redrawn(const std::string& text) {
  winsize size{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || size.ws_row < 3 || size.ws_col < 2) {
    size.ws_row = size.ws_col = std::numeric_limits<unsigned short>::max();
  }
  std::vector<std::string> lines = absl::StrSplit(text, '\n');
  lines.pop_back();
  if (lines.size() >= size.ws_row) {
    const std::size_t hidden = lines.size() - (size.ws_row - 2);
    lines.resize(size.ws_row - 2);
    lines.push_back(absl::StrCat("and ", hidden, " more lines"));
  }
  std::string screen = "\x1b[H";
  for (const std::string& line : lines) {
    screen.append(FirstLetters(line, size.ws_col - 1)).append("\x1b[K\n");
  }
  return screen + "\x1b[J";
}

bool PrintFrame(const Report& report, bool json) {
  const std::string text = json                     ? report.ToJson()
                           : CanDraw(STDOUT_FILENO) ? Redrawn(report.ToText())
                                                    : report.ToText() + "\n";
  return std::fputs(text.c_str(), stdout) >= 0 && std::fflush(stdout) == 0;
}

// False if it was stopped.
bool Pause(Seconds time, const std::stop_token& stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait_for(lock, stop, time, [] { return false; });
  return !stop.stop_requested();
}

// Connects if there is no client, and leaves none after a failure.
Result<ServiceStatus> Look(const ClientOptions& options, const CallOptions& call,
                           std::optional<Client>& client) {
  if (!client) {
    const Result<Connection> connection = Connect(options, StoreUse::kOptional);
    if (!connection.ok()) return connection.status();
    client = connection->client;
  }
  Result<ServiceStatus> status = client->GetStatus(call);
  if (!status.ok()) client.reset();
  return status;
}

}  // namespace

Status RunStatus(const Arguments& arguments, Monitor& monitor, Report& report) {
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kOptional);
  if (!connection.ok()) return connection.status();
  const Result<ServiceStatus> status = connection->client.GetStatus(monitor.Call("asking"));
  if (status.ok()) Describe(*status, report);
  return status.status();
}

// It outlasts a daemon that goes away, but ends if the first or the last look fails.
Status RunWatch(const Arguments& arguments, Monitor& monitor) {
  if (Status status = NeedDaemon(arguments, "--watch"); !status.ok()) return status;
  ClientOptions options = arguments.client;
  options.reconnect = options.reconnect.value_or(Seconds(0));
  const CallOptions call = {
      .timeout = Seconds(arguments.timeout_seconds.value_or(kWatchTimeout.count())),
      .stop = monitor.Call(nullptr).stop};
  std::optional<Client> client;
  for (std::int64_t frame = 1;; ++frame) {
    const auto start = std::chrono::steady_clock::now();
    const Result<ServiceStatus> status = Look(options, call, client);
    const bool last = frame == arguments.status.count;
    const bool away =
        status.code() == StatusCode::kUnavailable || status.code() == StatusCode::kDeadlineExceeded;
    Report report;
    if (status.ok()) {
      Describe(*status, report);
    } else if (away && frame > 1 && !last) {
      report.Set("error", status.status().ToString());
      report.AddRow({status.status().ToString()});
    } else {
      return status.status();
    }
    if (!PrintFrame(report, arguments.json))
      return {StatusCode::kIoError, "cannot print the status"};
    const Seconds spent = std::chrono::steady_clock::now() - start;
    if (last || !Pause(Seconds(arguments.status.interval_seconds) - spent, call.stop)) return {};
  }
}

// A job that is not there does not keep the others from being cancelled.
Status RunCancel(const Arguments& arguments, Report& report) {
  std::vector<std::int64_t> jobs;
  for (const std::string& word : arguments.status.jobs) {
    if (!absl::SimpleAtoi(word, &jobs.emplace_back()) || jobs.back() <= 0) {
      return BadInput(files::Quote(word) + " is not the number of a job (see factorctl status)");
    }
  }
  if (Status status = NeedDaemon(arguments, "cancel"); !status.ok()) return status;
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kOptional);
  if (!connection.ok()) return connection.status();
  std::vector<std::int64_t> cancelled;
  Status first_failure;
  for (const std::int64_t job : jobs) {
    if (Status status = connection->client.Cancel(job); status.ok()) {
      cancelled.push_back(job);
      report.AddRow({absl::StrCat("cancelled job ", job)});
    } else if (first_failure.ok()) {
      first_failure = std::move(status);
    }
  }
  report.Set("cancelled", cancelled);
  return first_failure;
}

}  // namespace factord::cli
