// The budgets of a service, and their defaults on this machine.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "engine/base/types.h"
#include "proto/module.h"

namespace factord::server {

using engine::Offset;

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

  // Called from any thread.
  std::function<void(std::string_view)> log = [](std::string_view /*line*/) {};
};

enum class Host {
  // All of the budget is the service's to fill.
  kDaemon,
  // The service is a guest, and gives back what no handle holds.
  kEmbedded,
};

// Checks the options and fills in the defaults.
absl::StatusOr<Config> MakeConfig(const ConnectOptions& options, Host host);

// Takes a number of bytes, or a number with K, M, G or T (powers of 1024) and maybe "B" or "iB".
absl::StatusOr<Offset> ParseSize(std::string_view what, std::string_view text);
// Such as "1.5 GiB".
std::string FormatSize(Offset bytes);

}  // namespace factord::server
