// Prometheus metrics.
#pragma once

#include <functional>
#include <string>

#include "factord/v1/solver.pb.h"
#include "server/telemetry/traffic.h"

namespace factord::server {

// Gives a function that writes the metrics in Prometheus's text format, and calls `report` each
// time. Sets `traffic.observe`, which stays safe to call. No text from a user becomes a label, and
// a tenant's name only with `by_tenant`.
std::function<std::string()> StartMetrics(std::function<void(v1::StatusReport&)> report,
                                          Traffic& traffic, bool by_tenant);

}  // namespace factord::server
