#include "server/daemon/daemon.h"

#include <malloc.h>
#include <pthread.h>

#include <condition_variable>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <thread>
#include <utility>
#include <vector>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/daemon/connections.h"
#include "server/daemon/grpc_server.h"
#include "server/daemon/listener.h"
#include "server/daemon/scrape.h"
#include "server/telemetry/metrics.h"

namespace factord::server {
namespace {

constexpr timespec kTidyInterval = {.tv_sec = 2, .tv_nsec = 0};
constexpr std::chrono::milliseconds kWatchInterval{200};
// For the last replies to leave gRPC and the relays.
constexpr std::chrono::milliseconds kFlushTime{100};

// Tells systemd of a change of state, if it has asked for that.
void NotifyManager(std::string_view state) {
  const char* const variable = std::getenv("NOTIFY_SOCKET");
  const std::string path = variable != nullptr ? variable : "";
  if (path.empty() || path.size() >= sizeof(sockaddr_un::sun_path)) return;
  sockaddr_un address = UnixAddress(path);
  if (path.front() == '@') address.sun_path[0] = '\0';
  const Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL | MSG_DONTWAIT,
         reinterpret_cast<const sockaddr*>(&address),
         offsetof(sockaddr_un, sun_path) + path.size());
}

absl::Status Reload(const Settings& running, std::span<const std::string> arguments,
                    Access& access) {
  FACTORD_ASSIGN_OR_RETURN(Settings fresh, Settings::Parse(arguments));
  if (fresh.HasTenants() && !running.HasTenants()) {
    return Invalid("a daemon that was started without tenants needs a restart to have some");
  }
  // The credentials must be good enough for where the daemon does listen.
  fresh.listen = running.listen;
  FACTORD_RETURN_IF_ERROR(access.Load(fresh));
  Log(LogLevel::kInfo, "read the credentials again");
  if (fresh.fixed != running.fixed) {
    Log(LogLevel::kWarning, "settings other than credentials have changed, and need a restart");
  }
  return absl::OkStatus();
}

// All that lets clients in. Destruction cancels their calls, and waits for them.
class Doors {
 public:
  Doors(Sessions& sessions, std::unique_ptr<GrpcServer> grpc)
      : sessions_(sessions),
        grpc_(std::move(grpc)),
        connections_(sessions, std::bind_front(&GrpcServer::Adopt, grpc_.get())),
        watcher_(std::bind_front(&Doors::Watch, this)) {}

  // Returns the lines that tell where.
  absl::StatusOr<std::string> Listen() {
    std::string lines;
    for (const Address& address : sessions_.settings().listen) {
      FACTORD_ASSIGN_OR_RETURN(
          auto listener, Listener::Start(address, sessions_.settings(),
                                         std::bind_front(&Connections::Adopt, &connections_)));
      const std::string place = listener->address().ToString();
      listeners_.push_back(std::move(listener));
      absl::StrAppend(&lines, "listening on ", place, "\n");
      Log(LogLevel::kInfo, "listening", {{"address", place}, {"version", Version()}});
      if (sessions_.settings().insecure && !address.is_unix() && !address.IsLoopback()) {
        Log(LogLevel::kWarning, "--insecure opens this address to the network",
            {{"address", place}});
      }
    }
    return lines;
  }

  // Puts new calls off, and gives those in progress their time.
  void Drain() {
    Traffic& traffic = sessions_.traffic();
    traffic.draining = true;
    grpc_->ReportDraining();
    Log(LogLevel::kInfo, "draining", {{"calls", static_cast<double>(traffic.calls)}});
    const Clock::time_point end = SecondsFromNow(sessions_.settings().drain_seconds);
    while (traffic.calls > 0 && Clock::now() < end) std::this_thread::sleep_for(kPollInterval);
    if (Clock::now() >= end && traffic.calls > 0) {
      Log(LogLevel::kWarning, "cancelling the calls that outlast --drain-timeout",
          {{"calls", static_cast<double>(traffic.calls)}});
    }
    if (traffic.streams > 0) std::this_thread::sleep_for(kFlushTime);
  }

 private:
  void Watch(const std::stop_token& stop) {
    std::mutex mutex;
    std::condition_variable_any never;
    std::unique_lock lock(mutex);
    while (!never.wait_for(lock, stop, kWatchInterval, [&] { return stop.stop_requested(); })) {
      CatchAll([&] {
        connections_.Watch();
        sessions_.Watch();
        return absl::OkStatus();
      }).IgnoreError();
    }
  }

  Sessions& sessions_;
  const std::unique_ptr<GrpcServer> grpc_;
  Connections connections_;
  std::jthread watcher_;
  std::vector<std::unique_ptr<Listener>> listeners_;
};

absl::StatusOr<std::unique_ptr<Listener>> ServeMetrics(const Settings& settings, Service& service,
                                                       Traffic& traffic) {
  if (!settings.metrics) return nullptr;
  const auto report = [&service](v1::StatusReport& now) {
    service.Report({.administrator = true}, /*hardware=*/true, now);
  };
  return Listener::Start(
      *settings.metrics, settings,
      [page = StartMetrics(report, traffic, settings.metrics_tenants)](
          const Descriptor& socket, const Peer&) { AnswerScrape(socket, page); });
}

}  // namespace

sigset_t DaemonSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP}) sigaddset(&signals, signal);
  return signals;
}

absl::StatusOr<Config> ConfigOf(const Settings& settings, const ConnectOptions& options) {
  FACTORD_ASSIGN_OR_RETURN(Config config, MakeConfig(options, Host::kDaemon));
  config.log = [](std::string_view line) { Log(LogLevel::kWarning, line); };
  config.log_event = [](std::string_view event, std::span<const LogField> fields) {
    std::vector<LogItem> items;
    for (const LogField& field : fields) items.emplace_back(field.key, field.value);
    Log(LogLevel::kWarning, event, items);
  };
  config.limits = settings.limits;
  config.has_tenants = settings.HasTenants();
  config.default_quota = settings.quota;
  for (const auto& [name, tenant] : settings.tenants) config.quotas[name] = tenant.quota;
  return config;
}

absl::Status RunDaemon(const Settings& settings, std::span<const std::string> arguments,
                       Access& access, Config config) {
  FACTORD_ASSIGN_OR_RETURN(const auto service, Service::Create(std::move(config)));
  Sessions sessions(*service, access, settings);
  FACTORD_ASSIGN_OR_RETURN(const auto metrics,
                           ServeMetrics(settings, *service, sessions.traffic()));
  FACTORD_ASSIGN_OR_RETURN(auto grpc, GrpcServer::Start(sessions));
  auto doors = std::make_unique<Doors>(sessions, std::move(grpc));
  FACTORD_ASSIGN_OR_RETURN(std::string lines, doors->Listen());
  if (metrics) absl::StrAppend(&lines, "metrics on ", metrics->address().ToString(), "\n");
  std::fputs(lines.c_str(), stdout);
  std::fflush(stdout);
  NotifyManager("READY=1");

  sigset_t signals = DaemonSignals();
  for (int signal = 0; signal != SIGTERM && signal != SIGINT;
       signal = sigtimedwait(&signals, nullptr, &kTidyInterval)) {
    if (signal < 0) {
      service->Tidy();
      malloc_trim(0);
    } else if (signal == SIGHUP) {
      const absl::Status loaded = CatchAll([&] { return Reload(settings, arguments, access); });
      if (!loaded.ok())
        Log(LogLevel::kError, "keeping the old credentials",
            {{"reason", std::string(loaded.message())}});
      sessions.Readmit();
    }
  }
  // What follows can take a while. A second signal cuts it short, which the store survives.
  sigdelset(&signals, SIGHUP);
  pthread_sigmask(SIG_UNBLOCK, &signals, nullptr);
  NotifyManager("STOPPING=1");
  doors->Drain();
  doors.reset();
  sessions.Save();
  return absl::OkStatus();
}

}  // namespace factord::server
