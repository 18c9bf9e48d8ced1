// What the flags and the configuration file say.
#pragma once

#include <sys/types.h>

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/address.h"
#include "proto/direct/tls.h"
#include "proto/module.h"
#include "server/config.h"
#include "server/telemetry/log.h"

namespace factord::server {

struct TenantSettings {
  // Each of these proves that a client is the tenant.
  std::vector<std::string> token_files;
  std::vector<std::string> certificate_names;
  std::vector<uid_t> users;
  bool administrator = false;
  Quota quota;
};

struct Settings {
  enum class Action { kServe, kCheck, kHelp, kVersion };

  // Reads the flags, and the file that --config names. An error names the flag, or the file and
  // the line.
  static absl::StatusOr<Settings> Parse(std::span<const std::string> arguments);
  static std::string Help();

  // Whether clients can be of more than the default tenant.
  bool HasTenants() const { return socket_group || !tokens.empty() || !tenants.empty(); }

  Action action = Action::kServe;
  // Those for an embedded service.
  ConnectOptions service;
  std::vector<Address> listen;
  std::optional<gid_t> socket_group;

  TlsFiles tls;
  std::string tokens;
  std::map<std::string, TenantSettings> tenants;
  // For each tenant, but where its section says otherwise.
  Quota quota;
  bool insecure = false;

  Limits limits = {.connections = 1024, .request_bytes = Offset{1} << 40};
  double stall_seconds = 30;
  double drain_seconds = 20;
  std::optional<double> linger_seconds;

  std::optional<Address> metrics;
  bool metrics_tenants = false;
  LogLevel log_level = LogLevel::kWarning;
  LogFormat log_format = LogFormat::kText;

  // The keys and values that only a restart can change, as they were written.
  std::string fixed;
};

}  // namespace factord::server
