// The budgets of a service, and their defaults on this machine.
#pragma once

#include <functional>
#include <limits>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "engine/base/types.h"
#include "proto/module.h"

namespace factord::engine {
class MemoryPool;
}  // namespace factord::engine

namespace factord::storage {
class Store;
}  // namespace factord::storage

namespace factord::server {

using engine::Offset;

class Ranks;

inline constexpr Offset kNoLimit = std::numeric_limits<Offset>::max();

// The tenant of clients that name none. It owns what was stored before there were tenants.
inline constexpr char kDefaultTenant[] = "default";

// What one tenant may hold.
struct Quota {
  Offset memory = kNoLimit;
  Offset disk = kNoLimit;
  Offset handles = kNoLimit;
};

// What one request may bring. MakeConfig lifts them for the embedded service.
struct Limits {
  Offset order = 500'000'000;
  Offset entries = 20'000'000'000;
  Offset right_hand_sides = 10'000'000;
  // The calls of one tenant that are being served or wait.
  Offset queue = 1024;
  // The transport enforces these two, and the service only reports them.
  Offset connections = kNoLimit;
  Offset request_bytes = kNoLimit;
};

// The value may be a user's text, and hold any bytes.
struct LogField {
  std::string_view key;
  std::string value;
};

struct Config {
  // The most threads that are busy in all, and for one request.
  int threads = 1;
  int request_threads = 1;
  Offset memory = 0;
  // The most memory in analyses and factors that no handle holds.
  Offset cache = 0;
  // Free memory that stays mapped when a handle is closed.
  Offset spare = 0;

  std::string store;
  std::string scratch;
  Offset disk = 0;

  // See engine::DeviceSettings.
  std::string gpu = "off";
  Offset gpu_memory = 0;
  // Optional. Called once the store is open.
  std::function<absl::StatusOr<std::unique_ptr<Ranks>>(engine::MemoryPool&, storage::Store&)>
      start_ranks;

  // Whether clients can be of several tenants. If not, each is told the status of the whole.
  bool has_tenants = false;
  // By tenant, and for those that are not listed.
  std::map<std::string, Quota> quotas;
  Quota default_quota;
  Limits limits;
  const Quota& QuotaOf(const std::string& tenant) const {
    const auto found = quotas.find(tenant);
    return found != quotas.end() ? found->second : default_quota;
  }
  // How long a saved session waits for its client.
  double session_seconds = 24 * 3600;

  // Both are called from any thread. Without `log_event`, events go to `log` as lines of text.
  std::function<void(std::string_view)> log = [](std::string_view /*line*/) {};
  std::function<void(std::string_view event, std::span<const LogField>)> log_event;
};

enum class Host {
  // All of the budget is the service's to fill.
  kDaemon,
  // The service is a guest, and gives back what no handle holds.
  kEmbedded,
};

// Checks the options and fills in the defaults.
absl::StatusOr<Config> MakeConfig(const ConnectOptions& options, Host host);

// 1 to 64 letters, digits and any of "._-@".
absl::Status CheckTenantName(std::string_view name);

// Takes a number of bytes, or a number with K, M, G or T (powers of 1024) and maybe "B" or "iB".
absl::StatusOr<Offset> ParseSize(std::string_view what, std::string_view text);
// Such as "1.5 GiB".
std::string FormatSize(Offset bytes);

}  // namespace factord::server
