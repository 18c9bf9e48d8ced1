// Serves sessions over gRPC, with its health and reflection services.
#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/daemon/connection.h"
#include "server/daemon/sessions.h"

namespace factord::server {

// Destruction cancels the calls in progress, waits for them and ends all streams.
class GrpcServer {
 public:
  // The sessions outlive the server.
  static absl::StatusOr<std::unique_ptr<GrpcServer>> Start(Sessions& sessions);
  virtual ~GrpcServer() = default;

  // See Connections::GrpcAdopter.
  virtual void Adopt(const std::shared_ptr<Connection>& connection, Descriptor plain) = 0;
  // Has the health service answer NOT_SERVING from now on.
  virtual void ReportDraining() = 0;
};

}  // namespace factord::server
