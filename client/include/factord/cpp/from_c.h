// The C API's results as those of the C++ API. Include factord/client.h.
#pragma once

#include <optional>

#include "factord/cpp/to_c.h"
#include "factord/options.h"
#include "factord/status.h"

namespace factord::internal {

inline Status Ended(factord_code code) {
  if (code == FACTORD_OK) return {};
  return {static_cast<StatusCode>(code), factord_last_error()};
}

inline std::optional<std::int64_t> IfCounted(std::int64_t value) {
  return value >= 0 ? std::optional(value) : std::nullopt;
}

inline Job FromC(const factord_job& raw) {
  return {.id = raw.id,
          .tenant = raw.tenant,
          .call = raw.call,
          .state = raw.state,
          .phase = static_cast<Phase>(raw.phase),
          .progress = raw.progress,
          .age_seconds = raw.age_seconds,
          .threads = raw.threads,
          .n = raw.n};
}

inline TenantStatus FromC(const factord_tenant_status& raw) {
  return {.name = raw.name,
          .clients = raw.clients,
          .handles = raw.handles,
          .handle_quota = IfCounted(raw.handle_quota),
          .memory_used_bytes = raw.memory_used_bytes,
          .memory_quota_bytes = IfCounted(raw.memory_quota_bytes),
          .disk_used_bytes = raw.disk_used_bytes,
          .disk_quota_bytes = IfCounted(raw.disk_quota_bytes),
          .running_requests = raw.running_requests,
          .waiting_requests = raw.waiting_requests,
          .analysis_hits = raw.analysis_hits,
          .analysis_misses = raw.analysis_misses,
          .factor_hits = raw.factor_hits,
          .factor_misses = raw.factor_misses,
          .requests = raw.requests,
          .failed_requests = raw.failed_requests,
          .cancelled_requests = raw.cancelled_requests,
          .refused_requests = raw.refused_requests,
          .batched_solves = raw.batched_solves,
          .batches = raw.batches,
          .thread_seconds = raw.thread_seconds};
}

inline RankStatus FromC(const factord_rank_status& raw) {
  return {.rank = raw.rank,
          .host = raw.host,
          .state = raw.state,
          .pid = raw.pid,
          .threads = raw.threads,
          .memory_limit_bytes = raw.memory_limit_bytes,
          .memory_used_bytes = raw.memory_used_bytes,
          .memory_peak_bytes = raw.memory_peak_bytes,
          .resident_peak_bytes = raw.resident_peak_bytes,
          .disk_used_bytes = raw.disk_used_bytes,
          .sent_bytes = raw.sent_bytes,
          .sent_messages = raw.sent_messages,
          .cpu_seconds = raw.cpu_seconds};
}

inline DeviceStatus FromC(const factord_device_status& raw) {
  return {.number = raw.number,
          .name = raw.name,
          .state = raw.state,
          .budget_bytes = raw.budget_bytes,
          .used_bytes = raw.used_bytes};
}

// A function of factord_status_visitor, for one of the lists of a ServiceStatus.
template <auto kList, class Raw>
void AppendTo(void* status, const Raw* raw) {
  (static_cast<ServiceStatus*>(status)->*kList).push_back(FromC(*raw));
}

inline ServiceStatus FromC(const factord_service_status& raw) {
  return {.version = raw.version,
          .embedded = raw.embedded != 0,
          .uptime_seconds = raw.uptime_seconds,
          .clients = raw.clients,
          .handles = raw.handles,
          .analyses = raw.analyses,
          .factors = raw.factors,
          .memory_limit_bytes = raw.memory_limit_bytes,
          .memory_used_bytes = raw.memory_used_bytes,
          .memory_peak_bytes = raw.memory_peak_bytes,
          .threads = raw.threads,
          .busy_threads = raw.busy_threads,
          .running_requests = raw.running_requests,
          .waiting_requests = raw.waiting_requests,
          .analysis_hits = raw.analysis_hits,
          .analysis_misses = raw.analysis_misses,
          .factor_hits = raw.factor_hits,
          .factor_misses = raw.factor_misses,
          .has_store = raw.has_store != 0,
          .disk_limit_bytes = IfCounted(raw.disk_limit_bytes),
          .disk_used_bytes = raw.disk_used_bytes,
          .disk_named_bytes = raw.disk_named_bytes,
          .stored_entries = raw.stored_entries,
          .disk_written_bytes = raw.disk_written_bytes,
          .disk_read_bytes = raw.disk_read_bytes,
          .tenant = raw.tenant,
          .administrator = raw.administrator != 0,
          .waiting_for_memory = raw.waiting_for_memory,
          .waiting_for_threads = raw.waiting_for_threads,
          .peak_busy_threads = raw.peak_busy_threads,
          .limits = {IfCounted(raw.order_limit), IfCounted(raw.entries_limit),
                     IfCounted(raw.right_hand_sides_limit), IfCounted(raw.queue_limit),
                     IfCounted(raw.connections_limit), IfCounted(raw.request_bytes_limit)},
          .no_devices = raw.no_devices};
}

inline Entry FromC(const factord_entry& raw) {
  return {.name = raw.name,
          .key = raw.key,
          .kind = static_cast<EntryKind>(raw.kind),
          .condition = static_cast<Condition>(raw.condition),
          .damage = raw.damage,
          .mtype = static_cast<MatrixType>(raw.mtype),
          .precision = static_cast<Precision>(raw.precision),
          .n = raw.n,
          .matrix_entries = raw.matrix_entries,
          .disk_bytes = raw.disk_bytes,
          .created = raw.created,
          .last_used = raw.last_used,
          .owner = raw.owner,
          .shared_with =
              std::vector<std::string>(raw.shared_with, raw.shared_with + raw.shared_with_count)};
}

inline AnalyzeReport FromC(const factord_analyze_report& raw) {
  return {.n = raw.n,
          .matrix_entries = raw.matrix_entries,
          .reused = raw.reused != 0,
          .ordering = static_cast<Ordering>(raw.ordering),
          .matched = raw.matched != 0,
          .factor_entries = raw.factor_entries,
          .flops = raw.flops,
          .fronts = raw.fronts,
          .largest_front = raw.largest_front,
          .factor_bytes = raw.factor_bytes,
          .in_core_bytes = raw.in_core_bytes,
          .least_bytes = raw.least_bytes,
          .disk_bytes = raw.disk_bytes,
          .seconds = raw.seconds,
          .tree_depth = raw.tree_depth,
          .analysis_bytes = raw.analysis_bytes,
          .schur_entries = raw.schur_entries};
}

inline GpuReport FromC(const factord_gpu_report& raw) {
  return {static_cast<int>(raw.devices), raw.share, raw.fallback, raw.cuda_error, raw.cublas_error};
}

inline FactorReport FromC(const factord_factor_report& raw) {
  const Inertia inertia{raw.positive_eigenvalues, raw.negative_eigenvalues, raw.zero_eigenvalues};
  const SmallPivot small{raw.small_pivot_column, {raw.small_pivot_real, raw.small_pivot_imaginary}};
  const auto update = static_cast<UpdateMethod>(raw.update);
  return {.reused = static_cast<Reused>(raw.reused),
          .reanalyzed = raw.reanalyzed != 0,
          .rank = raw.rank,
          .singular_row = IfCounted(raw.singular_row),
          .inertia = raw.has_inertia != 0 ? std::optional(inertia) : std::nullopt,
          .delayed_pivots = raw.delayed_pivots,
          .two_by_two_pivots = raw.two_by_two_pivots,
          .perturbed_pivots = raw.perturbed_pivots,
          .factor_entries = raw.factor_entries,
          .flops = raw.flops,
          .factor_bytes = raw.factor_bytes,
          .spilled_bytes = raw.spilled_bytes,
          .seconds = raw.seconds,
          .pivots_reused = raw.pivots_reused != 0,
          .largest_front = raw.largest_front,
          .small_pivots = raw.small_pivots,
          .first_small_pivot = raw.small_pivots > 0 ? std::optional(small) : std::nullopt,
          .update = update != UpdateMethod::kAuto ? std::optional(update) : std::nullopt,
          .changed_entries = IfCounted(raw.changed_entries),
          .refactored_share = raw.refactored_share,
          .correction_rank = raw.correction_rank,
          .single_precision = raw.single_precision != 0,
          .levels = raw.levels,
          .altered = raw.altered != 0,
          .ranks = static_cast<int>(raw.ranks),
          .gpu = FromC(raw.gpu)};
}

inline SolveReport FromC(const factord_solve_report& raw) {
  return {.verdict = static_cast<Verdict>(raw.verdict),
          .consistent = raw.consistent != 0,
          .backward_error = raw.backward_error,
          .rank = raw.rank,
          .refinement_steps = raw.refinement_steps,
          .krylov_steps = raw.krylov_steps,
          .refactored = raw.refactored != 0,
          .seconds = raw.seconds,
          .iterations = raw.iterations,
          .failure = static_cast<IterationFailure>(raw.failure),
          .relative_residual = raw.relative_residual,
          .pruned = raw.pruned != 0,
          .batch_size = static_cast<int>(raw.batch_size),
          .gpu = FromC(raw.gpu)};
}

inline Determinant FromC(const factord_determinant& raw) {
  return {{raw.phase_real, raw.phase_imaginary}, raw.log_magnitude};
}

inline ConditionEstimate FromC(const factord_condition_estimate& raw) {
  return {raw.norm, raw.inverse_norm, raw.reciprocal};
}

inline InverseReport FromC(const factord_inverse_report& raw) {
  return {static_cast<Verdict>(raw.verdict), raw.residual, raw.refactored != 0, raw.seconds};
}

// The arrays are in place already, unless the call failed.
template <class T>
void Complete(const factord_sparse_matrix& raw, SparseMatrix<T>& matrix) {
  if (raw.starts == nullptr) matrix = {};
  matrix.n = raw.n;
  matrix.layout = static_cast<Layout>(raw.layout);
  matrix.base = static_cast<int>(raw.base);
}

inline bool HasReport(factord_code code) {
  return code == FACTORD_OK || code == FACTORD_SINGULAR || code == FACTORD_INACCURATE ||
         code == FACTORD_NOT_POSITIVE_DEFINITE || code == FACTORD_SMALL_PIVOT;
}

// Runs `function(call, report)` of the C API and converts what it reports.
template <class RawReport, class Function>
auto Invoke(const CallOptions& call, Function function) -> Result<decltype(FromC(RawReport{}))> {
  const factord_call_options raw_call = ToC(call);
  auto report = Sized<RawReport>();
  const factord_code code = function(&raw_call, &report);
  if (!HasReport(code)) return Ended(code);
  return {Ended(code), FromC(report)};
}

}  // namespace factord::internal
