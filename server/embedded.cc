// The module that hosts the service in a client's process.
#include <memory>
#include <utility>
#include <vector>

#include "engine/base/status_macros.h"
#include "proto/module.h"
#include "server/cluster/guest.h"
#include "server/config.h"
#include "server/service.h"

namespace factord {
namespace {

using server::Service;

// Clients with the same options share one service, and so its budgets and its cache. It ends with
// the last of them. The client library connects and disconnects on one thread at a time.
absl::StatusOr<std::shared_ptr<Service>> SharedService(const ConnectOptions& options) {
  if (auto lent = server::ServiceOfProgramRanks()) return lent;
  // Never destroyed: clients may connect while the process exits.
  static auto& known = *new std::vector<std::pair<ConnectOptions, std::weak_ptr<Service>>>;
  std::erase_if(known, [](const auto& item) { return item.second.expired(); });
  for (const auto& [its_options, service] : known) {
    if (auto live = service.lock(); live && its_options == options) return live;
  }
  FACTORD_ASSIGN_OR_RETURN(server::Config config,
                           server::MakeConfig(options, server::Host::kEmbedded));
  FACTORD_ASSIGN_OR_RETURN(auto service, Service::Create(std::move(config)));
  known.emplace_back(options, service);
  return service;
}

}  // namespace

void FactordModuleConnect(const ConnectOptions& options, std::unique_ptr<Solver>& solver,
                          absl::Status& status) {
  const auto service = SharedService(options);
  status = service.status();
  if (service.ok()) solver = (*service)->NewSession({.administrator = true});
}

}  // namespace factord
