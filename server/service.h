// The solver as a service, with no transport in it: the daemon and the embedded module both host
// it.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/solver.h"
#include "server/config.h"
#include "server/repository.h"
#include "server/resources.h"
#include "server/saved_sessions.h"

namespace factord::server {

// Who a session is for.
struct Identity {
  // Empty is kDefaultTenant.
  std::string tenant = {};
  // Sees the status and the jobs of all tenants, cancels any job, and may have an archive trusted.
  bool administrator = false;
};

// Thread-safe. It starts no thread of its own. Its sessions keep it alive.
class Service : public std::enable_shared_from_this<Service> {
 public:
  static absl::StatusOr<std::shared_ptr<Service>> Create(Config config);
  // Writes the cached entries to the store.
  ~Service();

  // A `session` in the methods below is one of this service's.
  std::unique_ptr<Solver> NewSession(const Identity& identity);
  // For a forked client: a session with the handles of `session`, under the same numbers. Nothing
  // done to either changes the other. It waits for no call.
  absl::StatusOr<std::unique_ptr<Solver>> CopySession(const Solver& session);

  // Stores the handles of a session in which no call runs, and `note`, under its tenant and a
  // secret token. WrongState without a store. What cannot be stored says so when it is used again.
  // Not beside Tidy.
  absl::Status SaveSession(const Solver& session, std::string_view token, std::string_view note);
  struct Resumed {
    std::unique_ptr<Solver> session;
    std::string note;
  };
  // NotFound, quickly, if the tenant has no such session. The record is gone for good on return.
  absl::StatusOr<Resumed> ResumeSession(const Identity& identity, std::string_view token);

  // Memory for the arrays of one of the session's calls. It waits in its tenant's queue.
  absl::StatusOr<TransferBuffer> NewTransferBuffer(const Solver& session, const Call& call,
                                                   Offset bytes);

  // The status as the identity may see it. With `hardware` it asks the ranks and the GPUs.
  void Report(const Identity& identity, bool hardware, v1::StatusReport& report);

  Resources& resources() { return resources_; }

  // Sweeps the stored sessions. If no request has run since the last call, it also writes cached
  // entries to the store and gives free memory back to the system. For one thread to call every few
  // seconds.
  void Tidy();

 private:
  class Session;
  explicit Service(Config config);

  Repository& RepositoryOf(const std::string& tenant);
  std::vector<Repository*> Repositories();
  void StoreCached(absl::FunctionRef<bool()> go_on);
  void ReportTotals(v1::StatusReport& report);

  const Clock::time_point start_ = Clock::now();
  Resources resources_;
  SavedSessions saved_;
  std::mutex mutex_;  // Guards the map, from which nothing is ever removed.
  std::map<std::string, Repository> tenants_;
  std::atomic<Offset> requests_begun_ = 0;
  std::atomic<Offset> requests_ended_ = 0;
  Offset ended_at_tidy_ = 0;
};

}  // namespace factord::server
