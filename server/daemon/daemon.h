// The daemon's life, from opening its store to storing its sessions.
#pragma once

#include <csignal>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "server/config.h"
#include "server/daemon/access.h"
#include "server/daemon/settings.h"

namespace factord::server {

// Those that RunDaemon answers. They must be blocked before any thread starts.
sigset_t DaemonSignals();

// `options` are those of the settings, or one rank's share of them.
absl::StatusOr<Config> ConfigOf(const Settings& settings, const ConnectOptions& options);

// Serves until SIGTERM or SIGINT. At SIGHUP it reads `arguments`, from which the settings came,
// again, and loads their credentials into `access`.
absl::Status RunDaemon(const Settings& settings, std::span<const std::string> arguments,
                       Access& access, Config config);

}  // namespace factord::server
