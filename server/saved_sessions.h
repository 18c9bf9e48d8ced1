// Sessions in the store, from a daemon's stop until their clients come back.
#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "factord/v1/rpc.pb.h"
#include "server/handle.h"

namespace factord::server {

// Thread-safe.
class SavedSessions {
 public:
  // What its handles refer to stays in the store while it lives.
  using Record = std::shared_ptr<const v1::StoredSession>;

  explicit SavedSessions(Resources& resources) : resources_(resources) {}

  // Stores what the handle holds, or says why that is lost. Only a session's record keeps it, so
  // Put must follow before the next Sweep.
  v1::StoredHandle Store(Repository& repository, const Handle::State& state);
  absl::Status Put(const Account& account, std::string_view token,
                   const v1::StoredSession& session);
  // NotFound if there is none. The record has left the store for good on return.
  absl::StatusOr<Record> Take(const Account& account, std::string_view token);
  // NotFound, with the reason, if it cannot be had any more.
  absl::StatusOr<Handle::State> Restore(Job& job, Repository& repository,
                                        const v1::StoredHandle& stored);

  // Now and then removes the sessions that have waited too long, and what none refers to.
  void Sweep();

 private:
  absl::StatusOr<std::string> Keep(const std::string& key, const storage::Contents& contents);
  absl::StatusOr<std::string> StorePattern(const Binding& binding, const MatrixKind& kind);
  absl::Status StoreContents(Repository& repository, const Handle::State& state,
                             v1::StoredHandle& stored);
  absl::StatusOr<Binding> ReadPattern(Repository& repository, const std::string& key,
                                      const engine::Context& context);
  absl::Status RestoreContents(const Caller& caller, Repository& repository,
                               const v1::StoredHandle& stored, Handle::State& state);

  Resources& resources_;
  std::mutex mutex_;  // Guards all below, and the records in the store.
  std::vector<std::weak_ptr<const v1::StoredSession>> taken_;
  Clock::time_point next_sweep_;
};

}  // namespace factord::server
