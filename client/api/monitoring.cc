// The C API: the status, and jobs.
#include "client/api/boundary.h"
#include "client/api/outputs.h"

namespace factord::client {
namespace {

// These four point into their messages.
factord_job ToC(const v1::Job& job) {
  return {.size = sizeof(factord_job),
          .id = static_cast<std::int64_t>(job.id()),
          .tenant = job.tenant().c_str(),
          .call = job.call().c_str(),
          .state = job.state().c_str(),
          .phase = job.phase(),
          .progress = job.progress(),
          .age_seconds = job.age_seconds(),
          .threads = job.threads(),
          .n = job.n()};
}

factord_tenant_status ToC(const v1::TenantStatus& tenant) {
  return {.size = sizeof(factord_tenant_status),
          .name = tenant.name().c_str(),
          .clients = tenant.clients(),
          .handles = tenant.handles(),
          .handle_quota = tenant.has_handle_quota() ? tenant.handle_quota() : -1,
          .memory_used_bytes = tenant.memory_used_bytes(),
          .memory_quota_bytes = tenant.has_memory_quota_bytes() ? tenant.memory_quota_bytes() : -1,
          .disk_used_bytes = tenant.disk_used_bytes(),
          .disk_quota_bytes = tenant.has_disk_quota_bytes() ? tenant.disk_quota_bytes() : -1,
          .running_requests = tenant.running_requests(),
          .waiting_requests = tenant.waiting_requests(),
          .analysis_hits = tenant.analysis_hits(),
          .analysis_misses = tenant.analysis_misses(),
          .factor_hits = tenant.factor_hits(),
          .factor_misses = tenant.factor_misses(),
          .requests = tenant.requests(),
          .failed_requests = tenant.failed_requests(),
          .cancelled_requests = tenant.cancelled_requests(),
          .refused_requests = tenant.refused_requests(),
          .batched_solves = tenant.batched_solves(),
          .batches = tenant.batches(),
          .thread_seconds = tenant.thread_seconds()};
}

factord_rank_status ToC(const v1::RankStatus& rank) {
  return {.size = sizeof(factord_rank_status),
          .rank = rank.rank(),
          .host = rank.host().c_str(),
          .state = rank.state().c_str(),
          .pid = rank.pid(),
          .threads = rank.threads(),
          .memory_limit_bytes = rank.memory_limit_bytes(),
          .memory_used_bytes = rank.memory_used_bytes(),
          .memory_peak_bytes = rank.memory_peak_bytes(),
          .resident_peak_bytes = rank.resident_peak_bytes(),
          .disk_used_bytes = rank.disk_used_bytes(),
          .sent_bytes = rank.sent_bytes(),
          .sent_messages = rank.sent_messages(),
          .cpu_seconds = rank.cpu_seconds()};
}

factord_device_status ToC(const v1::DeviceStatus& device) {
  return {.size = sizeof(factord_device_status),
          .number = device.number(),
          .name = device.name().c_str(),
          .state = device.state().c_str(),
          .budget_bytes = device.budget_bytes(),
          .used_bytes = device.used_bytes()};
}

factord_service_status ToC(const v1::StatusReport& report, bool embedded) {
  factord_service_status status{};
  CopyText(report.version(), status.version);
  status.embedded = embedded;
  status.uptime_seconds = report.uptime_seconds();
  status.clients = report.clients();
  status.handles = report.handles();
  status.analyses = report.analyses();
  status.factors = report.factors();
  status.memory_limit_bytes = report.memory_limit_bytes();
  status.memory_used_bytes = report.memory_used_bytes();
  status.memory_peak_bytes = report.memory_peak_bytes();
  status.threads = report.threads();
  status.busy_threads = report.busy_threads();
  status.running_requests = report.running_requests();
  status.waiting_requests = report.waiting_requests();
  status.analysis_hits = report.analysis_hits();
  status.analysis_misses = report.analysis_misses();
  status.factor_hits = report.factor_hits();
  status.factor_misses = report.factor_misses();
  status.has_store = report.has_store();
  status.disk_limit_bytes = report.has_disk_limit_bytes() ? report.disk_limit_bytes() : -1;
  status.disk_used_bytes = report.disk_used_bytes();
  status.disk_named_bytes = report.disk_named_bytes();
  status.stored_entries = report.stored_entries();
  status.disk_written_bytes = report.disk_written_bytes();
  status.disk_read_bytes = report.disk_read_bytes();
  CopyText(report.tenant(), status.tenant);
  status.administrator = report.administrator();
  status.waiting_for_memory = report.waiting_for_memory();
  status.waiting_for_threads = report.waiting_for_threads();
  status.peak_busy_threads = report.peak_busy_threads();
  const auto limit = [](std::int64_t value) { return value > 0 ? value : -1; };
  status.order_limit = limit(report.limits().order());
  status.entries_limit = limit(report.limits().entries());
  status.right_hand_sides_limit = limit(report.limits().right_hand_sides());
  status.queue_limit = limit(report.limits().queue());
  status.connections_limit = limit(report.limits().connections());
  status.request_bytes_limit = limit(report.limits().request_bytes());
  CopyText(report.no_devices(), status.no_devices);
  return status;
}

template <class Messages, class Row>
void VisitRows(const Messages& messages, void (*visit)(void*, const Row*), void* user) {
  if (visit == nullptr) return;
  for (const auto& message : messages) {
    const Row row = ToC(message);
    visit(user, &row);
  }
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API factord_code factord_get_status(factord_client* client,
                                            const factord_call_options* call_options,
                                            factord_service_status* status) {
  return factord_visit_status(client, call_options, nullptr, status);
}

FACTORD_API factord_code factord_visit_status(factord_client* client,
                                              const factord_call_options* call_options,
                                              const factord_status_visitor* visitor,
                                              factord_service_status* status) {
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(ClearReport(status));
    factord_status_visitor given;
    FACTORD_TRY(ReadStruct("the visitor", visitor, given));
    v1::StatusReport report;
    FACTORD_TRY(solver.GetStatus(call, report));
    WriteReport(ToC(report, client->connection->embedded()), status);
    VisitRows(report.jobs(), given.job, given.user);
    VisitRows(report.tenants(), given.tenant, given.user);
    VisitRows(report.ranks(), given.rank, given.user);
    VisitRows(report.devices(), given.device, given.user);
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_cancel(factord_client* client, int64_t job,
                                        const factord_call_options* call_options) {
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    if (job <= 0) return Invalid("the job is ", job, ", but jobs count from 1");
    v1::Task task;
    task.mutable_cancel_job()->set_id(job);
    return PerformWithoutArrays(solver, call, task);
  });
}

}  // extern "C"
}  // namespace factord::client
