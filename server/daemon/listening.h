// Where the daemon may listen.
#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "proto/address.h"

namespace factord::server {

// Replaces a host name by its number. That of localhost is always 127.0.0.1.
absl::StatusOr<Address> Resolve(Address address);

// The right to create a Unix socket. While it is held, new files are private to their owner, and no
// other daemon can claim a path in the same folder.
class SocketClaim {
 public:
  // Removes a socket that nobody listens on. Refuses a live one, and any other kind of file.
  static absl::StatusOr<std::unique_ptr<SocketClaim>> Create(const std::string& path);
  ~SocketClaim();

 private:
  explicit SocketClaim(int folder);

  const int folder_;
  const unsigned old_mask_;
};

}  // namespace factord::server
