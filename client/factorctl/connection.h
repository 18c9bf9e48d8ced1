// Reaches the solver that the command line names.
#pragma once

#include "factord/client.h"

namespace factord::cli {

enum class StoreUse {
  kOptional,
  kWrites,
  // A folder that does not exist is a mistake, not a new store.
  kReads,
};

struct Connection {
  Client client;
  // For the handles that the command opens: with a daemon, --threads caps them.
  int threads = 0;
};

bool UsesDaemon(const ClientOptions& options);

Result<Connection> Connect(ClientOptions options, StoreUse use);

}  // namespace factord::cli
