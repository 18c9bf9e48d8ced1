// Who may use the daemon, and as which tenant.
#pragma once

#include <sys/types.h>

#include <memory>
#include <mutex>
#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "proto/direct/tls.h"
#include "server/daemon/settings.h"
#include "server/service.h"

namespace factord::server {

// What a connection shows of its other end.
struct Peer {
  // For the log.
  std::string peer;
  // Known on a Unix socket, and only there.
  std::optional<uid_t> user;
  // Whether it came to an address beyond loopback.
  bool exposed = false;
  bool encrypted = false;
  ClientCertificate certificate;
};

// Thread-safe.
class Access {
 public:
  // Reads the tokens and certificates, and refuses settings that would expose the daemon. After an
  // error the rules are as they were; at first they admit nobody.
  absl::Status Load(const Settings& settings);

  // The tenant of a client with this token, which may be empty. Otherwise PermissionDenied, with a
  // message for the client and the log.
  absl::StatusOr<Identity> Admit(const Peer& origin, const std::string& token) const;

  // Null if there is no TLS.
  TlsContext tls() const;

 private:
  struct Rules;

  std::shared_ptr<const Rules> rules() const;

  mutable std::mutex mutex_;  // Guards the pointer.
  std::shared_ptr<const Rules> rules_;
};

}  // namespace factord::server
