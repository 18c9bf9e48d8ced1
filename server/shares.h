// Who may load another tenant's names. Each share is an entry of the store, beside the tenants'.
#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/store.h"

namespace factord::server {

struct Share {
  std::string owner;
  std::string name;
  // "*" is every tenant.
  std::vector<std::string> readers = {};

  bool Admits(const std::string& tenant) const;
};

// Durable on return. With no readers, it ends the share.
absl::Status WriteShare(storage::Store& store, const Share& share);
// It has no readers if the name is not shared.
absl::StatusOr<Share> ReadShare(storage::Store& store, const std::string& owner,
                                const std::string& name);
// Those of other tenants.
absl::StatusOr<std::vector<Share>> SharesFor(storage::Store& store, const std::string& reader);

}  // namespace factord::server
