// The parts of stored factors on a rank other than 0.
#pragma once

#include <string>
#include <string_view>

#include "engine/cluster/cluster.h"
#include "server/cluster/questions.h"
#include "storage/store.h"

namespace factord::server {

// Each part is an entry with no recipe, under its token. It is saved with that as its name, so that
// nothing evicts it before rank 0 has committed. Thread-safe.
class StoredParts final : public engine::PartStore {
 public:
  explicit StoredParts(storage::Store& store) : store_(store) {}

  absl::Status Save(const std::string& token, const Part& part) override;
  absl::StatusOr<Part> Load(const std::string& token) override;
  absl::Status Verify(const std::string& token);
  // Carries out the words of kAskKeep. A part that is missing is no error.
  absl::Status Keep(std::string_view words, bool remove_others);

 private:
  absl::Status Keep(const std::string& token, Keeping keeping);

  storage::Store& store_;
};

}  // namespace factord::server
