// One of the daemon's listening sockets.
#pragma once

#include <functional>
#include <memory>
#include <thread>

#include "absl/status/statusor.h"
#include "proto/address.h"
#include "proto/direct/descriptor.h"
#include "server/daemon/connection.h"

namespace factord::server {

// Accepts connections on a thread of its own. Destruction removes a Unix socket.
class Listener {
 public:
  // Takes each new socket, on the listener's thread.
  using Receiver = std::function<void(Descriptor, Peer)>;

  // The settings and the connections outlive the listener.
  static absl::StatusOr<std::unique_ptr<Listener>> Start(Address address, const Settings& settings,
                                                         Receiver receiver);
  ~Listener();

  // With the port that was chosen for port 0.
  const Address& address() const { return address_; }

 private:
  Listener(Address address, const Settings& settings, Receiver receiver);
  absl::Status ListenOnPath();
  absl::Status ListenOnPort();
  absl::Status CannotListen() const;
  void Run();
  void Accept();

  Address address_;
  // By the address as it was given, which is what Access has checked.
  const bool exposed_;
  const Settings& settings_;
  const Receiver receiver_;
  Descriptor socket_;
  // Becomes readable when the thread is to end.
  Descriptor stop_;
  std::thread thread_;
};

}  // namespace factord::server
