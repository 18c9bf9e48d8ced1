// The open connections, each with a thread that takes it through TLS and to its framing.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <thread>

#include "server/daemon/connection.h"
#include "server/daemon/direct_server.h"

namespace factord::server {

// Thread-safe. Destruction closes all connections, and waits for their threads.
class Connections {
 public:
  // Has gRPC serve a connection through a non-blocking socket with its plain bytes, and returns.
  using GrpcAdopter = std::function<void(const std::shared_ptr<Connection>&, Descriptor)>;

  // `sessions` outlives this.
  Connections(Sessions& sessions, GrpcAdopter grpc)
      : sessions_(sessions), direct_(sessions), grpc_(std::move(grpc)) {}
  ~Connections();

  // Takes a non-blocking socket from which nothing has been read, and returns at once.
  void Adopt(Descriptor socket, Peer origin);
  // Closes those that have not authenticated in time, and frees those that have ended.
  void Watch();

 private:
  struct Served {
    std::shared_ptr<Connection> connection = std::make_shared<Connection>();
    std::atomic<bool> ended = false;
    // Closed to make room.
    bool evicted = false;
    std::jthread thread;
  };

  void MakeRoom();
  absl::Status Serve(const std::shared_ptr<Connection>& connection);
  absl::Status ServeEncrypted(const std::shared_ptr<Connection>& connection);

  Sessions& sessions_;
  DirectServer direct_;
  const GrpcAdopter grpc_;
  std::mutex mutex_;  // Guards the list and `evicted`.
  // The oldest first.
  std::list<Served> served_;
};

}  // namespace factord::server
