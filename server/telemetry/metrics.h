// Prometheus metrics, over HTTP.
#pragma once

#include <functional>
#include <memory>

#include "absl/status/statusor.h"
#include "factord/v1/solver.pb.h"
#include "proto/address.h"
#include "server/telemetry/traffic.h"

namespace factord::server {

// Serves /metrics on threads of its own, until it is destroyed.
class Metrics {
 public:
  // Called from any thread, at each scrape.
  using Reporter = std::function<void(v1::StatusReport&)>;

  // The host is a number. Sets `traffic.observe`, which stays safe to call; `traffic` outlives
  // this. No text from a user becomes a label, and a tenant's name only with `by_tenant`.
  static absl::StatusOr<std::unique_ptr<Metrics>> Start(Address address, Reporter report,
                                                        Traffic& traffic, bool by_tenant);
  virtual ~Metrics() = default;

  // With the port that was chosen for port 0.
  virtual const Address& address() const = 0;
};

}  // namespace factord::server
