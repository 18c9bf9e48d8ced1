// Serves a Service over gRPC.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "proto/address.h"
#include "server/service.h"

namespace factord::server {

// Destruction cancels the calls in progress, waits for them and ends all sessions.
class GrpcServer {
 public:
  // The service outlives the server.
  static absl::StatusOr<std::unique_ptr<GrpcServer>> Start(Service& service, Address address);
  virtual ~GrpcServer() = default;

  // With the port that was chosen for port 0.
  virtual const Address& address() const = 0;
};

}  // namespace factord::server
