// What a daemon, or the embedded solver, tells of itself. Include factord/client.h.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "factord/factord.h"

namespace factord {

enum class Phase {
  kAnalyze = FACTORD_PHASE_ANALYZE,
  kFactor = FACTORD_PHASE_FACTOR,
  kSolve = FACTORD_PHASE_SOLVE,
};

// A call that is being served, or that waits.
struct Job {
  std::int64_t id = 0;  // For cancelling it.
  std::string tenant;
  std::string call;   // Such as "factor", "solve" or "load".
  std::string state;  // "running", or what it waits for, such as "memory" or "threads".
  Phase phase = Phase::kAnalyze;
  double progress = 0;  // The finished share of the phase.
  double age_seconds = 0;
  std::int64_t threads = 0;
  std::int64_t n = 0;  // The order of its matrix, or 0.
};

// What a tenant holds, and its quotas. An unset quota is no limit.
struct TenantStatus {
  std::string name;
  std::int64_t clients = 0;
  std::int64_t handles = 0;
  std::optional<std::int64_t> handle_quota;
  std::int64_t memory_used_bytes = 0;
  std::optional<std::int64_t> memory_quota_bytes;
  std::int64_t disk_used_bytes = 0;
  std::optional<std::int64_t> disk_quota_bytes;
  std::int64_t running_requests = 0;
  std::int64_t waiting_requests = 0;
  std::int64_t analysis_hits = 0;
  std::int64_t analysis_misses = 0;
  std::int64_t factor_hits = 0;
  std::int64_t factor_misses = 0;
  std::int64_t requests = 0;  // All since the start.
  std::int64_t failed_requests = 0;
  std::int64_t cancelled_requests = 0;  // Of those that failed.
  std::int64_t refused_requests = 0;    // The same, at a limit, a quota or a budget.
  std::int64_t batched_solves = 0;      // Those that shared a pass with others.
  std::int64_t batches = 0;             // Those passes.
  double thread_seconds = 0;            // Time with threads, times their number.
};

// One process of a daemon on MPI.
struct RankStatus {
  std::int64_t rank = 0;
  std::string host;
  std::string state;  // "up", or why not.
  std::int64_t pid = 0;
  std::int64_t threads = 0;
  std::int64_t memory_limit_bytes = 0;
  std::int64_t memory_used_bytes = 0;
  std::int64_t memory_peak_bytes = 0;
  std::int64_t resident_peak_bytes = 0;  // Of the whole process.
  std::int64_t disk_used_bytes = 0;
  std::int64_t sent_bytes = 0;  // To other ranks, since the start.
  std::int64_t sent_messages = 0;
  double cpu_seconds = 0;
};

// A GPU.
struct DeviceStatus {
  std::int64_t number = 0;
  std::string name;
  std::string state;
  std::int64_t budget_bytes = 0;
  std::int64_t used_bytes = 0;
};

// A request beyond one of these is refused. Unset is no limit.
struct ServiceLimits {
  std::optional<std::int64_t> order;
  std::optional<std::int64_t> entries;
  std::optional<std::int64_t> right_hand_sides;
  std::optional<std::int64_t> queue;  // The calls of one tenant that are being served or wait.
  std::optional<std::int64_t> connections;
  std::optional<std::int64_t> request_bytes;
};

// The whole daemon, or the embedded solver. An administrator is told of all tenants; anyone else of
// the budgets, and of what its own tenant uses of them.
struct ServiceStatus {
  std::string version;
  bool embedded = false;
  double uptime_seconds = 0;
  std::int64_t clients = 0;
  std::int64_t handles = 0;
  // In memory, whether in use or cached.
  std::int64_t analyses = 0;
  std::int64_t factors = 0;
  std::int64_t memory_limit_bytes = 0;
  std::int64_t memory_used_bytes = 0;
  std::int64_t memory_peak_bytes = 0;
  std::int64_t threads = 0;
  std::int64_t busy_threads = 0;
  std::int64_t running_requests = 0;
  std::int64_t waiting_requests = 0;
  std::int64_t analysis_hits = 0;
  std::int64_t analysis_misses = 0;
  std::int64_t factor_hits = 0;
  std::int64_t factor_misses = 0;
  // Whether factors can be named.
  bool has_store = false;
  std::optional<std::int64_t> disk_limit_bytes;
  std::int64_t disk_used_bytes = 0;
  std::int64_t disk_named_bytes = 0;
  std::int64_t stored_entries = 0;
  // Panel traffic since the start.
  std::int64_t disk_written_bytes = 0;
  std::int64_t disk_read_bytes = 0;
  // The caller's.
  std::string tenant{};
  bool administrator = false;
  // The requests in each queue.
  std::int64_t waiting_for_memory = 0;
  std::int64_t waiting_for_threads = 0;
  std::int64_t peak_busy_threads = 0;
  ServiceLimits limits{};
  // Why there are no devices.
  std::string no_devices{};
  // The oldest first.
  std::vector<Job> jobs{};
  std::vector<TenantStatus> tenants{};
  // Empty without MPI.
  std::vector<RankStatus> ranks{};
  std::vector<DeviceStatus> devices{};
};

}  // namespace factord
