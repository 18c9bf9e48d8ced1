// A session's handles, by their numbers.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "server/handle.h"
#include "server/saved_sessions.h"

namespace factord::server {

// A handle from before a restart is read from the store when it is first used. Thread-safe.
class HandleTable {
 public:
  HandleTable(Resources& resources, Repository& repository, SavedSessions& saved);

  // Both are for an empty table. Copies share all that they hold, and then go their own way.
  absl::Status CopyFrom(const HandleTable& other);
  void Resume(const SavedSessions::Record& record);
  // No call runs.
  v1::StoredSession Store() const;

  // `count` is from Account::AddHandle.
  std::uint64_t Add(Holding count, std::shared_ptr<Handle> handle);
  absl::StatusOr<std::shared_ptr<Handle>> Find(Job& job, std::uint64_t number);
  // These two read nothing from the store.
  absl::Status Release(std::uint64_t number, int mnum);
  absl::Status Close(std::uint64_t number);

 private:
  struct Place {
    Holding count;
    // One of the two is null.
    std::shared_ptr<Handle> handle;
    std::shared_ptr<const v1::StoredHandle> stored = nullptr;
    SavedSessions::Record record = nullptr;
  };

  Resources& resources_;
  Repository& repository_;
  SavedSessions& saved_;
  Turns restoring_;
  mutable std::mutex mutex_;  // Guards all below.
  std::map<std::uint64_t, Place> places_;
  std::uint64_t last_number_;
};

}  // namespace factord::server
