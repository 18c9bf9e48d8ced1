#include "client/factorctl/connection.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <utility>

#include "client/factorctl/commands.h"

namespace factord::cli {

bool UsesDaemon(const ClientOptions& options) {
  const char* address = std::getenv("FACTORD_ADDRESS");
  return options.address || (address != nullptr && *address != '\0');
}

Result<Connection> Connect(ClientOptions options, StoreUse use) {
  const bool uses_daemon = UsesDaemon(options);
  const int threads = uses_daemon ? std::exchange(options.threads, 0) : 0;
  if (use == StoreUse::kReads && !uses_daemon && options.store &&
      access(options.store->c_str(), F_OK) != 0 && errno == ENOENT) {
    return BadInput(*options.store + ": there is no such store");
  }
  Result<Client> client = Client::Connect(options);
  if (!client.ok()) return client.status();
  if (use != StoreUse::kOptional) {
    const Result<ServiceStatus> status = client->GetStatus();
    if (!status.ok()) return status.status();
    if (!status->has_store) {
      return BadInput(uses_daemon ? "the daemon has no store; start it with --store DIR"
                                  : "this needs a store; give --store DIR or --server ADDRESS");
    }
  }
  return Connection{*std::move(client), threads};
}

}  // namespace factord::cli
