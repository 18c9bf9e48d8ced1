// How the client library reaches a Solver: through a module that it loads on first use, so that a
// program pays for the engine or for gRPC only if it needs them.
#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "absl/status/status.h"
#include "proto/solver.h"

namespace factord {

// The release.
const char* Version();
// Where the modules lie, with a slash at its end.
std::string ModuleFolder();

struct ConnectOptions {
  // For a daemon.
  std::string address;

  // For the embedded service. Empty or 0 is the default.
  std::string memory;
  std::string store;
  std::string scratch;
  std::string disk;
  int threads = 0;
  // Sessions of different generations share nothing. A forked child starts a new one if it cannot
  // trust what it inherited.
  std::uint64_t generation = 0;
  // "auto", "off" or device numbers, and the memory budget of each device.
  std::string gpu = {};
  std::string gpu_memory = {};

  // For a daemon again. Empty is none.
  std::string token = {};
  std::string token_file = {};
  std::string ca_file = {};
  std::string certificate_file = {};
  std::string key_file = {};
  // The name in the daemon's certificate, if it is not the host's.
  std::string server_name = {};
  // How long a call waits for a daemon that has gone away.
  double reconnect_seconds = 30;

  bool operator==(const ConnectOptions&) const = default;
};

inline constexpr char kConnectSymbol[] = "FactordModuleConnect";

// The one function that a module exports.
extern "C" __attribute__((visibility("default"))) void FactordModuleConnect(
    const ConnectOptions& options, std::unique_ptr<Solver>& solver, absl::Status& status);

}  // namespace factord
