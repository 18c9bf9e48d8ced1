// factorctl status.
#include "absl/strings/str_cat.h"
#include "client/factorctl/commands.h"
#include "client/factorctl/connection.h"

namespace factord::cli {
namespace {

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
  report.Set("disk_limit_bytes", {});
  if (status.disk_limit_bytes) report.Set("disk_limit_bytes", *status.disk_limit_bytes);
  report.Set("disk_used_bytes", status.disk_used_bytes);
  report.Set("disk_named_bytes", status.disk_named_bytes);
  report.Set("disk_written_bytes", status.disk_written_bytes);
  report.Set("disk_read_bytes", status.disk_read_bytes);
}

std::string DescribeCache(std::int64_t held, std::int64_t hits, std::int64_t misses) {
  return absl::StrCat(FormatCount(held), " in memory; ", FormatCount(hits), " reused, ",
                      FormatCount(misses), " computed");
}

void AddRows(const ServiceStatus& status, Report& report) {
  report.AddRow(
      {"factord",
       status.version + (status.embedded ? ", embedded (--server asks a daemon)"
                                         : ", up " + FormatSeconds(status.uptime_seconds))});
  report.AddRow({"clients", absl::StrCat(FormatCount(status.clients), ", with ",
                                         FormatCount(status.handles, "handle", "handles"))});
  report.AddRow({"requests", absl::StrCat(status.running_requests, " running, ",
                                          status.waiting_requests, " waiting")});
  report.AddRow({"threads", absl::StrCat(status.busy_threads, " of ", status.threads, " busy")});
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
  const auto& limit = status.disk_limit_bytes;
  report.AddRow({"disk", absl::StrCat(FormatBytes(status.disk_used_bytes),
                                      limit ? " of " + FormatBytes(*limit) : "", "; ",
                                      FormatBytes(status.disk_written_bytes), " written, ",
                                      FormatBytes(status.disk_read_bytes), " read")});
}

}  // namespace

Status RunStatus(const Arguments& arguments, Monitor& monitor, Report& report) {
  const Result<Connection> connection = Connect(arguments.client, StoreUse::kOptional);
  if (!connection.ok()) return connection.status();
  const Result<ServiceStatus> status = connection->client.GetStatus(monitor.Call("asking"));
  if (!status.ok()) return status.status();
  SetFields(*status, report);
  AddRows(*status, report);
  return {};
}

}  // namespace factord::cli
