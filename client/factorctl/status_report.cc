// The report of factorctl status.
#include <cmath>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "client/factorctl/commands.h"

namespace factord::cli {
namespace {

using Fields = std::vector<std::pair<const char*, Report::Value>>;
using Cells = std::vector<std::string>;

Report::Value OrNull(std::optional<std::int64_t> value) { return value ? *value : Report::Value(); }

// NaN before the first request.
double HitRate(std::int64_t hits, std::int64_t misses) {
  return hits + misses > 0 ? static_cast<double>(hits) / static_cast<double>(hits + misses) : NAN;
}

std::string FormatShare(double share) {
  return std::isnan(share) ? "-" : absl::StrFormat("%.0f%%", 100 * share);
}

// "3 of 8", or "3" with no limit.
std::string FormatUse(std::string (*format)(std::int64_t), std::int64_t used,
                      std::optional<std::int64_t> limit) {
  return format(used) + (limit ? " of " + format(*limit) : "");
}

const char* NameOf(Phase phase) {
  if (phase == Phase::kAnalyze) return "analyze";
  return phase == Phase::kFactor ? "factor" : "solve";
}

Fields FieldsOf(const Job& job) {
  return {{"id", job.id},
          {"tenant", job.tenant},
          {"call", job.call},
          {"state", job.state},
          {"phase", NameOf(job.phase)},
          {"progress", job.progress},
          {"age_seconds", job.age_seconds},
          {"threads", job.threads},
          {"n", job.n}};
}

Fields FieldsOf(const TenantStatus& tenant) {
  return {{"name", tenant.name},
          {"clients", tenant.clients},
          {"handles", tenant.handles},
          {"handle_quota", OrNull(tenant.handle_quota)},
          {"memory_used_bytes", tenant.memory_used_bytes},
          {"memory_quota_bytes", OrNull(tenant.memory_quota_bytes)},
          {"disk_used_bytes", tenant.disk_used_bytes},
          {"disk_quota_bytes", OrNull(tenant.disk_quota_bytes)},
          {"running_requests", tenant.running_requests},
          {"waiting_requests", tenant.waiting_requests},
          {"analysis_hits", tenant.analysis_hits},
          {"analysis_misses", tenant.analysis_misses},
          {"factor_hits", tenant.factor_hits},
          {"factor_misses", tenant.factor_misses},
          {"requests", tenant.requests},
          {"failed_requests", tenant.failed_requests},
          {"cancelled_requests", tenant.cancelled_requests},
          {"refused_requests", tenant.refused_requests},
          {"batched_solves", tenant.batched_solves},
          {"batches", tenant.batches},
          {"thread_seconds", tenant.thread_seconds}};
}

Fields FieldsOf(const RankStatus& rank) {
  return {{"rank", rank.rank},
          {"host", rank.host},
          {"state", rank.state},
          {"pid", rank.pid},
          {"threads", rank.threads},
          {"memory_limit_bytes", rank.memory_limit_bytes},
          {"memory_used_bytes", rank.memory_used_bytes},
          {"memory_peak_bytes", rank.memory_peak_bytes},
          {"resident_peak_bytes", rank.resident_peak_bytes},
          {"disk_used_bytes", rank.disk_used_bytes},
          {"sent_bytes", rank.sent_bytes},
          {"sent_messages", rank.sent_messages},
          {"cpu_seconds", rank.cpu_seconds}};
}

Fields FieldsOf(const DeviceStatus& device) {
  return {{"number", device.number},
          {"name", device.name},
          {"state", device.state},
          {"budget_bytes", device.budget_bytes},
          {"used_bytes", device.used_bytes}};
}

Cells CellsOf(const Job& job) {
  const bool running = job.state == "running";
  return {std::to_string(job.id),
          job.tenant,
          job.call,
          job.n > 0 ? FormatCount(job.n) : "-",
          running ? job.state : "waits for " + job.state,
          job.progress > 0 ? absl::StrCat(NameOf(job.phase), " ", FormatShare(job.progress)) : "-",
          std::to_string(job.threads),
          FormatSeconds(job.age_seconds)};
}

Cells CellsOf(const TenantStatus& tenant) {
  return {tenant.name,
          FormatCount(tenant.clients),
          FormatUse(FormatCount, tenant.handles, tenant.handle_quota),
          FormatUse(FormatBytes, tenant.memory_used_bytes, tenant.memory_quota_bytes),
          FormatUse(FormatBytes, tenant.disk_used_bytes, tenant.disk_quota_bytes),
          FormatCount(tenant.waiting_requests),
          FormatCount(tenant.refused_requests),
          FormatShare(HitRate(tenant.factor_hits, tenant.factor_misses))};
}

Cells CellsOf(const RankStatus& rank) {
  return {std::to_string(rank.rank),
          rank.host,
          std::to_string(rank.threads),
          FormatUse(FormatBytes, rank.memory_used_bytes, rank.memory_limit_bytes),
          FormatBytes(rank.memory_peak_bytes),
          FormatBytes(rank.disk_used_bytes),
          FormatBytes(rank.sent_bytes),
          rank.state};
}

Cells CellsOf(const DeviceStatus& device) {
  return {std::to_string(device.number), device.name,
          FormatUse(FormatBytes, device.used_bytes, device.budget_bytes), device.state};
}

// An array of objects under `key`, and a table unless there are no items.
template <class Item>
void DescribeList(const std::string& key, const Cells& headings, const std::vector<Item>& items,
                  Report& report) {
  report.Set(key, std::vector<std::int64_t>());
  if (!items.empty()) report.AddTable(headings);
  for (std::size_t k = 0; k < items.size(); ++k) {
    for (const auto& [name, value] : FieldsOf(items[k]))
      report.Set(absl::StrCat(key, "/", k, "/", name), value);
    report.AddRow(CellsOf(items[k]));
  }
}

void SetFields(const ServiceStatus& status, Report& report) {
  report.Set("version", status.version);
  report.Set("embedded", status.embedded);
  report.Set("uptime_seconds", status.uptime_seconds);
  report.Set("clients", status.clients);
  report.Set("handles", status.handles);
  report.Set("analyses", status.analyses);
  report.Set("factors", status.factors);
  report.Set("memory_limit_bytes", status.memory_limit_bytes);
  report.Set("memory_used_bytes", status.memory_used_bytes);
  report.Set("memory_peak_bytes", status.memory_peak_bytes);
  report.Set("threads", status.threads);
  report.Set("busy_threads", status.busy_threads);
  report.Set("running_requests", status.running_requests);
  report.Set("waiting_requests", status.waiting_requests);
  report.Set("analysis_hits", status.analysis_hits);
  report.Set("analysis_misses", status.analysis_misses);
  report.Set("factor_hits", status.factor_hits);
  report.Set("factor_misses", status.factor_misses);
  report.Set("has_store", status.has_store);
  report.Set("stored_entries", status.stored_entries);
  report.Set("disk_limit_bytes", OrNull(status.disk_limit_bytes));
  report.Set("disk_used_bytes", status.disk_used_bytes);
  report.Set("disk_named_bytes", status.disk_named_bytes);
  report.Set("disk_written_bytes", status.disk_written_bytes);
  report.Set("disk_read_bytes", status.disk_read_bytes);
  report.Set("tenant", status.tenant);
  report.Set("administrator", status.administrator);
  report.Set("waiting_for_memory", status.waiting_for_memory);
  report.Set("waiting_for_threads", status.waiting_for_threads);
  report.Set("peak_busy_threads", status.peak_busy_threads);
  report.Set("analysis_hit_rate", HitRate(status.analysis_hits, status.analysis_misses));
  report.Set("factor_hit_rate", HitRate(status.factor_hits, status.factor_misses));
  report.Set("no_devices", status.no_devices.empty() ? Report::Value() : status.no_devices);
  report.Set("limits/order", OrNull(status.limits.order));
  report.Set("limits/entries", OrNull(status.limits.entries));
  report.Set("limits/right_hand_sides", OrNull(status.limits.right_hand_sides));
  report.Set("limits/queue", OrNull(status.limits.queue));
  report.Set("limits/connections", OrNull(status.limits.connections));
  report.Set("limits/request_bytes", OrNull(status.limits.request_bytes));
}

std::string DescribeCache(std::int64_t held, std::int64_t hits, std::int64_t misses) {
  return absl::StrCat(FormatCount(held), " in memory; ", FormatCount(hits), " reused, ",
                      FormatCount(misses), " computed",
                      hits > 0 ? " (" + FormatShare(HitRate(hits, misses)) + " hits)" : "");
}

void AddRows(const ServiceStatus& status, Report& report) {
  report.AddRow(
      {"factord",
       status.version + (status.embedded ? ", embedded (--server asks a daemon)"
                                         : ", up " + FormatSeconds(status.uptime_seconds))});
  if (!status.embedded && !status.tenant.empty()) {
    report.AddRow({"tenant", status.tenant + (status.administrator ? ", an administrator" : "")});
  }
  report.AddRow({"clients", absl::StrCat(FormatCount(status.clients), ", with ",
                                         FormatCount(status.handles, "handle", "handles"))});
  report.AddRow(
      {"requests",
       absl::StrCat(status.running_requests, " running, ", status.waiting_requests, " waiting",
                    Also(status.waiting_for_memory, "for memory", "for memory"),
                    Also(status.waiting_for_threads, "for threads", "for threads"))});
  report.AddRow({"threads", absl::StrCat(status.busy_threads, " of ", status.threads,
                                         " busy, peak ", status.peak_busy_threads)});
  report.AddRow({"memory", absl::StrCat(FormatBytes(status.memory_used_bytes), " of ",
                                        FormatBytes(status.memory_limit_bytes), ", peak ",
                                        FormatBytes(status.memory_peak_bytes))});
  report.AddRow(
      {"analyses", DescribeCache(status.analyses, status.analysis_hits, status.analysis_misses)});
  report.AddRow(
      {"factors", DescribeCache(status.factors, status.factor_hits, status.factor_misses)});
  report.AddRow({"store", status.has_store
                              ? absl::StrCat(FormatCount(status.stored_entries, "entry", "entries"),
                                             ", ", FormatBytes(status.disk_named_bytes), " named")
                              : "none"});
  report.AddRow(
      {"disk", absl::StrCat(FormatUse(FormatBytes, status.disk_used_bytes, status.disk_limit_bytes),
                            "; ", FormatBytes(status.disk_written_bytes), " written, ",
                            FormatBytes(status.disk_read_bytes), " read")});
  if (!status.no_devices.empty()) report.AddRow({"GPUs", "none: " + status.no_devices});
}

}  // namespace

void Describe(const ServiceStatus& status, Report& report) {
  SetFields(status, report);
  AddRows(status, report);
  DescribeList("ranks", {"RANK", "HOST", "THREADS", "MEMORY", "PEAK", "DISK", "SENT", "STATE"},
               status.ranks, report);
  DescribeList("devices", {"GPU", "NAME", "MEMORY", "STATE"}, status.devices, report);
  DescribeList("tenants",
               {"TENANT", "CLIENTS", "HANDLES", "MEMORY", "DISK", "WAITING", "REFUSED", "HITS"},
               status.tenants, report);
  DescribeList("jobs", {"JOB", "TENANT", "CALL", "ORDER", "STATE", "PROGRESS", "THREADS", "AGE"},
               status.jobs, report);
}

}  // namespace factord::cli
