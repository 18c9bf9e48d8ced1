// factord: the daemon.
#include <google/protobuf/stubs/logging.h>
#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>

#include <csignal>
#include <cstdio>
#include <string>
#include <vector>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/cluster/launch.h"
#include "server/daemon/daemon.h"

namespace factord::server {
namespace {

constexpr int kBadUsage = 2;
constexpr int kRefused = 4;

void PrepareProcess() {
  const sigset_t signals = DaemonSignals();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  // A client's malformed message must not put a line of another form into the log.
  google::protobuf::SetLogHandler([](google::protobuf::LogLevel level, const char*, int,
                                     const std::string& message) {
    Log(level == google::protobuf::LOGLEVEL_FATAL ? LogLevel::kError : LogLevel::kDebug, message);
  });
  // The budget counts live memory, so malloc must not sit on what has been freed. Its thresholds
  // would otherwise grow to tens of megabytes, in each of many arenas.
  mallopt(M_ARENA_MAX, 2);
  mallopt(M_MMAP_THRESHOLD, 128 << 10);
  mallopt(M_TRIM_THRESHOLD, 2 << 20);
  // A closed pipe or a full disk fails one write, not the process.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  // Each client and each loaded factor takes a descriptor.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

absl::Status Main(const std::vector<std::string>& arguments) {
  FACTORD_ASSIGN_OR_RETURN(const Settings settings, Settings::Parse(arguments));
  using enum Settings::Action;
  if (settings.action == kHelp) std::fputs(Settings::Help().c_str(), stdout);
  if (settings.action == kVersion) std::printf("factord %s\n", Version());
  if (settings.action == kHelp || settings.action == kVersion) return absl::OkStatus();
  SetUpLog(settings.log_level, settings.log_format);
  PrepareProcess();
  Access access;
  FACTORD_RETURN_IF_ERROR(access.Load(settings));
  FACTORD_ASSIGN_OR_RETURN(const Config checked, ConfigOf(settings, settings.service));
  if (settings.action == kCheck) return absl::OkStatus();
  return RunOnRanks(settings.service, checked.log,
                    [&](const ConnectOptions& share, StartRanks start_ranks) -> absl::Status {
                      FACTORD_ASSIGN_OR_RETURN(Config config, ConfigOf(settings, share));
                      config.start_ranks = std::move(start_ranks);
                      return RunDaemon(settings, arguments, access, std::move(config));
                    });
}

}  // namespace
}  // namespace factord::server

int main(int argc, char** argv) {
  using factord::server::LogLevel;
  const absl::Status status = factord::CatchAll([&] {
    return factord::server::Main({argv + std::min(argc, 1), argv + argc});
  });
  if (status.ok()) return 0;
  factord::server::Log(LogLevel::kError, std::string(status.message()));
  return absl::IsInvalidArgument(status) ? factord::server::kBadUsage : factord::server::kRefused;
}
