// What the service tells of itself, and to whom.
#include <algorithm>

#include "proto/module.h"
#include "server/service.h"

namespace factord::server {
namespace {

void ReportLimits(const Limits& limits, v1::Limits& report) {
  const auto shown = [](Offset limit) { return limit == kNoLimit ? 0 : limit; };
  report.set_order(shown(limits.order));
  report.set_entries(shown(limits.entries));
  report.set_right_hand_sides(shown(limits.right_hand_sides));
  report.set_queue(shown(limits.queue));
  report.set_connections(shown(limits.connections));
  report.set_request_bytes(shown(limits.request_bytes));
}

// Adds the tenant's rows, and its part to each sum.
void ReportTenant(Repository& tenant, const storage::Store& store, v1::StatusReport& sum) {
  Account& account = tenant.account();
  v1::TenantStatus& row = account.Report(sum);
  const storage::StoreUsage usage = store.usage(account.store_name());
  row.set_disk_used_bytes(usage.disk_bytes + account.spilled);
  const Registry::Counts counts = tenant.registry().Count();
  sum.set_analyses(sum.analyses() + counts.analyses);
  sum.set_factors(sum.factors() + counts.factors);
  sum.set_clients(sum.clients() + row.clients());
  sum.set_handles(sum.handles() + row.handles());
  sum.set_running_requests(sum.running_requests() + row.running_requests());
  sum.set_waiting_requests(sum.waiting_requests() + row.waiting_requests());
  sum.set_analysis_hits(sum.analysis_hits() + row.analysis_hits());
  sum.set_analysis_misses(sum.analysis_misses() + row.analysis_misses());
  sum.set_factor_hits(sum.factor_hits() + row.factor_hits());
  sum.set_factor_misses(sum.factor_misses() + row.factor_misses());
  sum.set_memory_used_bytes(sum.memory_used_bytes() + row.memory_used_bytes());
  sum.set_disk_used_bytes(sum.disk_used_bytes() + row.disk_used_bytes());
  sum.set_disk_named_bytes(sum.disk_named_bytes() + usage.named_bytes);
  sum.set_stored_entries(sum.stored_entries() + usage.entries);
}

void SumJobs(v1::StatusReport& sum) {
  auto& jobs = *sum.mutable_jobs();
  std::sort(jobs.pointer_begin(), jobs.pointer_end(),
            [](const v1::Job* a, const v1::Job* b) { return a->age_seconds() > b->age_seconds(); });
  for (const v1::Job& job : jobs) {
    sum.set_busy_threads(sum.busy_threads() + job.threads());
    if (job.state() == "memory") sum.set_waiting_for_memory(sum.waiting_for_memory() + 1);
    if (job.state() == "threads") sum.set_waiting_for_threads(sum.waiting_for_threads() + 1);
  }
}

void ReportHardware(Resources& resources, bool with_load, v1::StatusReport& report) {
  if (Ranks* const ranks = resources.ranks(); ranks != nullptr && with_load) ranks->Report(report);
  engine::Devices* const devices = resources.devices();
  if (devices == nullptr) return report.set_no_devices("GPUs are off");
  for (const engine::DeviceStatus& device : devices->List()) {
    v1::DeviceStatus& row = *report.add_devices();
    row.set_number(device.number);
    row.set_name(device.name);
    row.set_budget_bytes(device.budget);
    if (!with_load) continue;
    row.set_used_bytes(device.used);
    row.set_state(device.state);
  }
  if (report.devices().empty()) report.set_no_devices(devices->Absence());
}

}  // namespace

void Service::ReportTotals(v1::StatusReport& report) {
  report.set_memory_used_bytes(resources_.memory().used());
  report.set_memory_peak_bytes(resources_.memory().peak());
  report.set_busy_threads(resources_.threads().dealt());
  report.set_peak_busy_threads(resources_.threads().peak());
  const storage::StoreUsage usage = resources_.store().usage();
  report.set_disk_used_bytes(usage.disk_bytes);
  report.set_disk_named_bytes(usage.named_bytes);
  report.set_disk_written_bytes(usage.written_bytes);
  report.set_disk_read_bytes(usage.read_bytes);
  report.set_stored_entries(usage.entries);
}

void Service::Report(const Identity& identity, bool hardware, v1::StatusReport& report) {
  const Config& config = resources_.config();
  Repository& own = RepositoryOf(identity.tenant);
  report.set_version(Version());
  report.set_uptime_seconds(SecondsSince(start_));
  report.set_tenant(own.account().name());
  report.set_administrator(identity.administrator);
  report.set_memory_limit_bytes(config.memory);
  report.set_threads(config.request_threads);
  report.set_has_store(resources_.persistent());
  if (config.disk != engine::MemoryPool::kUnlimited) report.set_disk_limit_bytes(config.disk);
  ReportLimits(config.limits, *report.mutable_limits());

  const bool whole = identity.administrator || !config.has_tenants;
  for (Repository* const tenant : whole ? Repositories() : std::vector{&own}) {
    ReportTenant(*tenant, resources_.store(), report);
  }
  SumJobs(report);
  if (whole) ReportTotals(report);
  if (hardware) ReportHardware(resources_, whole, report);
}

}  // namespace factord::server
