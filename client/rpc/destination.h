// Which daemon a client talks to, and how each proves itself to the other.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "proto/address.h"
#include "proto/direct/tls.h"
#include "proto/module.h"

namespace factord::client {

struct Destination {
  // Checks the options, and reads the token's file.
  static absl::StatusOr<Destination> From(const ConnectOptions& options);

  Address address;
  std::string token;
  // Always so if a token leaves this host, and never on a Unix socket.
  bool encrypted = false;
  TlsFiles tls;
  // What the daemon's certificate must be for.
  std::string server_name;
  // How long a call waits for a daemon that has gone away.
  double reconnect_seconds = 0;
};

}  // namespace factord::client
