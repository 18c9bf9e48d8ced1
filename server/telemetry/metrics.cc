#include "server/telemetry/metrics.h"

#include <prometheus/counter.h>
#include <prometheus/histogram.h>
#include <prometheus/registry.h>
#include <prometheus/text_serializer.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"

namespace factord::server {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;

// The samples of one scrape.
class Samples {
 public:
  using Labels = std::vector<ClientMetric::Label>;

  // A name that ends in _total is a counter's.
  void Add(const char* name, const char* help, double value, Labels labels = {}) {
    const std::string whole = absl::StrCat("factord_", name);
    auto family = std::ranges::find(families_, whole, &MetricFamily::name);
    if (family == families_.end()) {
      using enum prometheus::MetricType;
      family =
          families_.insert(family, {whole, help, whole.ends_with("_total") ? Counter : Gauge, {}});
    }
    ClientMetric& sample = family->metric.emplace_back();
    sample.label = std::move(labels);
    sample.counter.value = sample.gauge.value = value;
  }

  const std::vector<MetricFamily>& families() const { return families_; }

 private:
  std::vector<MetricFamily> families_;
};

void AddService(const v1::StatusReport& now, Samples& out) {
  out.Add("build_info", "Always 1.", 1, {{"version", now.version()}});
  out.Add("uptime_seconds", "Time since the start.", now.uptime_seconds());
  out.Add("sessions", "Open sessions.", now.clients());
  out.Add("handles", "Open handles.", now.handles());
  out.Add("analyses", "Analyses in memory.", now.analyses());
  out.Add("factors", "Factors in memory.", now.factors());
  out.Add("memory_limit_bytes", "The memory budget.", now.memory_limit_bytes());
  out.Add("memory_used_bytes", "Memory in use, of the budget.", now.memory_used_bytes());
  out.Add("memory_peak_bytes", "The most memory that was in use.", now.memory_peak_bytes());
  out.Add("threads", "The thread budget.", now.threads());
  out.Add("busy_threads", "Threads at work.", now.busy_threads());
  out.Add("running_requests", "Requests that have threads.", now.running_requests());
  out.Add("waiting_requests", "Requests that wait.", now.waiting_requests());
  const char* const hits = "Requests for what had been computed already.";
  out.Add("cache_hits_total", hits, now.analysis_hits(), {{"kind", "analysis"}});
  out.Add("cache_hits_total", hits, now.factor_hits(), {{"kind", "factor"}});
  const char* const misses = "Requests for what had to be computed.";
  out.Add("cache_misses_total", misses, now.analysis_misses(), {{"kind", "analysis"}});
  out.Add("cache_misses_total", misses, now.factor_misses(), {{"kind", "factor"}});
  if (now.has_disk_limit_bytes())
    out.Add("disk_limit_bytes", "The disk budget.", now.disk_limit_bytes());
  out.Add("disk_used_bytes", "Disk space in use.", now.disk_used_bytes());
  out.Add("disk_named_bytes", "Disk space of named factors.", now.disk_named_bytes());
  out.Add("stored_entries", "Analyses and factors in the store.", now.stored_entries());
  out.Add("disk_written_bytes_total", "Bytes written to disk.", now.disk_written_bytes());
  out.Add("disk_read_bytes_total", "Bytes read from disk.", now.disk_read_bytes());
}

void AddTenants(const v1::StatusReport& now, Samples& out) {
  for (const v1::TenantStatus& one : now.tenants()) {
    const auto add = [&](const char* name, const char* help, double value) {
      out.Add(name, help, value, {{"tenant", one.name()}});
    };
    add("tenant_handles", "A tenant's open handles.", one.handles());
    add("tenant_memory_bytes", "A tenant's memory.", one.memory_used_bytes());
    add("tenant_disk_bytes", "A tenant's disk space.", one.disk_used_bytes());
    if (one.has_handle_quota()) add("tenant_handle_quota", "Its quota.", one.handle_quota());
    if (one.has_memory_quota_bytes())
      add("tenant_memory_quota_bytes", "Its quota.", one.memory_quota_bytes());
    if (one.has_disk_quota_bytes())
      add("tenant_disk_quota_bytes", "Its quota.", one.disk_quota_bytes());
    add("tenant_waiting_requests", "A tenant's requests that wait.", one.waiting_requests());
    add("tenant_requests_total", "A tenant's requests.", one.requests());
    add("tenant_refused_requests_total", "Those that met a limit or a quota.",
        one.refused_requests());
    add("tenant_thread_seconds_total", "Time with threads, times their number.",
        one.thread_seconds());
  }
}

void AddHardware(const v1::StatusReport& now, Samples& out) {
  for (const v1::DeviceStatus& device : now.devices()) {
    const Samples::Labels labels = {{"gpu", absl::StrCat(device.number())}};
    out.Add("gpu_limit_bytes", "A GPU's memory budget.", device.budget_bytes(), labels);
    out.Add("gpu_used_bytes", "A GPU's memory in use.", device.used_bytes(), labels);
  }
  for (const v1::RankStatus& rank : now.ranks()) {
    const Samples::Labels labels = {{"rank", absl::StrCat(rank.rank())}};
    out.Add("rank_up", "1 if a rank answers.", rank.state() == "up" ? 1 : 0, labels);
    out.Add("rank_memory_used_bytes", "A rank's memory in use.", rank.memory_used_bytes(), labels);
  }
}

void AddTraffic(const Traffic& now, Samples& out) {
  out.Add("draining", "1 while the daemon is stopping.", now.draining ? 1 : 0);
  out.Add("connections", "Open connections or gRPC streams.", now.streams);
  out.Add("open_calls", "Calls that have arrived and are not yet answered.", now.calls);
  const char* const refused = "Connections or gRPC streams that were refused.";
  out.Add("refused_connections_total", refused, now.denied, {{"reason", "credentials"}});
  out.Add("refused_connections_total", refused, now.turned_away, {{"reason", "other"}});
  out.Add("stalled_connections_total", "Clients dropped for holding up a call.", now.stalled);
  out.Add("resumed_sessions_total", "Sessions taken from the store.", now.resumed);
  out.Add("repeated_calls_total", "Calls that came again, and were not applied again.",
          now.repeated);
}

void AddProcess(Samples& out) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen("/proc/self/statm", "re"),
                                                   std::fclose);
  if (double pages = 0; file && std::fscanf(file.get(), "%*f %lf", &pages) == 1) {
    out.Add("resident_bytes", "The process's resident memory.", pages * sysconf(_SC_PAGESIZE));
  }
}

}  // namespace

std::function<std::string()> StartMetrics(std::function<void(v1::StatusReport&)> report,
                                          Traffic& traffic, bool by_tenant) {
  const auto registry = std::make_shared<prometheus::Registry>();
  auto& counts = prometheus::BuildCounter()
                     .Name("factord_calls_total")
                     .Help("Answered calls.")
                     .Register(*registry);
  auto& times = prometheus::BuildHistogram()
                    .Name("factord_call_seconds")
                    .Help("From a call's arrival to its outcome.")
                    .Register(*registry);
  // The copy of the registry keeps the families alive.
  traffic.observe = [registry, &counts, &times](const std::string& call, const std::string& code,
                                                double seconds) {
    static const std::vector<double> bounds = {.001, .003, .01, .03, .1,  .3,  1,
                                               3,    10,   30,  100, 300, 1000};
    counts.Add({{"call", call}, {"code", code}}).Increment();
    times.Add({{"call", call}}, bounds).Observe(seconds);
  };
  return [registry, report = std::move(report), &traffic, by_tenant] {
    v1::StatusReport now;
    report(now);
    Samples samples;
    AddService(now, samples);
    if (by_tenant) AddTenants(now, samples);
    AddHardware(now, samples);
    AddTraffic(traffic, samples);
    AddProcess(samples);
    const prometheus::TextSerializer text;
    return text.Serialize(samples.families()) + text.Serialize(registry->Collect());
  };
}

}  // namespace factord::server
