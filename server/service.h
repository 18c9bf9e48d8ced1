// The solver as a service, with no transport in it: the daemon and the embedded module both host
// it.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "proto/solver.h"
#include "server/config.h"
#include "server/repository.h"
#include "server/resources.h"

namespace factord::server {

// Whether a client is the user that runs the service.
enum class Peer { kOwner, kUnknown };

// Who a session is for.
struct Identity {
  // Empty is kDefaultTenant.
  std::string tenant;
  // Sees the status and the jobs of all tenants, cancels any job, and may have an archive trusted.
  bool administrator = false;
};

// Thread-safe. It starts no thread of its own. Its sessions keep it alive.
class Service : public std::enable_shared_from_this<Service> {
 public:
  static absl::StatusOr<std::shared_ptr<Service>> Create(Config config);
  // Writes the cached entries to the store.
  ~Service();

  std::unique_ptr<Solver> NewSession(const Identity& identity);
  // Of the default tenant. The owner is an administrator.
  std::unique_ptr<Solver> NewSession(Peer peer);

  // For a forked client: a session with the handles of `session`, which is one of this service's,
  // under the same numbers. Nothing done to either changes the other. It waits for no call.
  std::unique_ptr<Solver> CopySession(const Solver& session);

  // Stores the handles of a session in which no call runs, and `note`, under its tenant and a
  // secret token. WrongState without a store. What cannot be stored says so when it is used again.
  absl::Status SaveSession(const Solver& session, std::string_view token, std::string_view note);
  struct Resumed {
    std::unique_ptr<Solver> session;
    std::string note;
  };
  // NotFound, quickly, if the tenant has no such session. The record is gone for good on return.
  absl::StatusOr<Resumed> ResumeSession(const Identity& identity, std::string_view token);

  // Refuses what is past a limit, given only the request and the sizes of its arrays.
  absl::Status CheckLimits(const v1::AnalyzeRequest& request,
                           std::span<const std::uint64_t> array_bytes) const;
  absl::Status CheckLimits(const v1::SolveRequest& request) const;
  absl::Status CheckLimits(const v1::Task& task, std::span<const std::uint64_t> array_bytes) const;

  // Memory for the arrays of one of the session's calls. It waits in its tenant's queue.
  absl::StatusOr<TransferBuffer> NewTransferBuffer(const Solver& session, const Call& call,
                                                   Offset bytes);

  // The status as an administrator sees it.
  void Report(v1::StatusReport& report);

  Resources& resources() { return resources_; }

  // If no request has run since the last call, writes cached entries to the store and gives free
  // memory back to the system. For one thread to call every few seconds.
  void Tidy();

 private:
  class Session;
  explicit Service(Config config);

  const Clock::time_point start_ = Clock::now();
  Resources resources_;
  Repository repository_;
  std::atomic<Offset> sessions_ = 0;
  std::atomic<Offset> handles_ = 0;
  std::atomic<Offset> requests_begun_ = 0;
  std::atomic<Offset> requests_ended_ = 0;
  Offset ended_at_tidy_ = 0;
};

}  // namespace factord::server
