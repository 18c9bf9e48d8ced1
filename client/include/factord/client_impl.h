// The bodies of the functions in factord/client.h, which includes this file.
#pragma once

#include <algorithm>
#include <limits>

#include "factord/client.h"

namespace factord {
namespace internal {

template <class Struct>
Struct Sized() {
  Struct value{};
  value.size = sizeof(Struct);
  return value;
}

inline Status Ended(factord_code code) {
  if (code == FACTORD_OK) return {};
  return {static_cast<StatusCode>(code), factord_last_error()};
}

template <class Enum>
std::int32_t Number(Enum value) {
  return static_cast<std::int32_t>(value);
}

inline const char* OrNull(const std::optional<std::string>& text) {
  return text ? text->c_str() : nullptr;
}

inline std::optional<std::int64_t> IfCounted(std::int64_t value) {
  return value >= 0 ? std::optional(value) : std::nullopt;
}

// C would cut a name at a null character. A tab makes the library refuse it instead.
inline std::string ToCName(std::string name) {
  std::replace(name.begin(), name.end(), '\0', '\t');
  return name;
}

// The result points into `call`.
inline factord_call_options ToC(const CallOptions& call) {
  auto raw = Sized<factord_call_options>();
  raw.user = const_cast<CallOptions*>(&call);
  if (call.timeout) {
    // A timeout that has run out must not turn into C's "no limit".
    raw.timeout_seconds = std::max(call.timeout->count(), std::numeric_limits<double>::min());
  }
  if (call.stop.stop_possible()) {
    raw.cancelled = [](void* user) noexcept -> int {
      return static_cast<const CallOptions*>(user)->stop.stop_requested();
    };
  }
  if (call.progress) {
    raw.progress = [](void* user, std::int32_t phase, double fraction) {
      static_cast<const CallOptions*>(user)->progress(static_cast<Phase>(phase), fraction);
    };
  }
  return raw;
}

inline factord_pattern ToC(const Pattern& pattern) {
  auto raw = Sized<factord_pattern>();
  raw.n = pattern.n;
  raw.layout = Number(pattern.layout);
  raw.base = pattern.base;
  raw.outer = pattern.outer.raw();
  raw.inner = pattern.inner.raw();
  return raw;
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
          .disk_read_bytes = raw.disk_read_bytes};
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
          .last_used = raw.last_used};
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
          .seconds = raw.seconds};
}

inline FactorReport FromC(const factord_factor_report& raw) {
  const Inertia inertia{raw.positive_eigenvalues, raw.negative_eigenvalues, raw.zero_eigenvalues};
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
          .pivots_reused = raw.pivots_reused != 0};
}

inline SolveReport FromC(const factord_solve_report& raw) {
  return {.verdict = static_cast<Verdict>(raw.verdict),
          .consistent = raw.consistent != 0,
          .backward_error = raw.backward_error,
          .rank = raw.rank,
          .refinement_steps = raw.refinement_steps,
          .krylov_steps = raw.krylov_steps,
          .refactored = raw.refactored != 0,
          .seconds = raw.seconds};
}

// Runs `function(call, report)` of the C API and converts what it reports.
template <class RawReport, class Function>
auto Invoke(const CallOptions& call, Function function) -> Result<decltype(FromC(RawReport{}))> {
  const factord_call_options raw_call = ToC(call);
  auto report = Sized<RawReport>();
  const factord_code code = function(&raw_call, &report);
  if (code != FACTORD_OK && code != FACTORD_SINGULAR && code != FACTORD_INACCURATE &&
      code != FACTORD_NOT_POSITIVE_DEFINITE) {
    return Ended(code);
  }
  return {Ended(code), FromC(report)};
}

}  // namespace internal

inline Result<AnalyzeReport> Handle::Analyze(const Pattern& pattern, Values values,
                                             const AnalyzeOptions& options,
                                             const CallOptions& call) {
  const factord_pattern raw_pattern = internal::ToC(pattern);
  auto raw = internal::Sized<factord_analyze_options>();
  raw.ordering = internal::Number(options.ordering);
  raw.matching = internal::Number(options.matching);
  raw.order = options.order.raw();
  raw.nemin = options.nemin;
  raw.tile_size = options.tile_size;
  return internal::Invoke<factord_analyze_report>(call, [&](auto* raw_call, auto* report) {
    return factord_analyze(handle_.get(), &raw_pattern, values.raw(), &raw, raw_call, report);
  });
}

inline Result<FactorReport> Handle::Factor(Values values, const FactorOptions& options,
                                           const CallOptions& call) {
  auto raw = internal::Sized<factord_factor_options>();
  raw.mnum = options.mnum;
  raw.pivoting = internal::Number(options.pivoting);
  if (options.threshold) raw.threshold = &*options.threshold;
  if (options.small) raw.small = &*options.small;
  raw.perturbation = options.perturbation;
  raw.scaling = internal::Number(options.scaling);
  raw.tile_kernels = internal::Number(options.tile_kernels);
  raw.require_in_core = options.require_in_core;
  return internal::Invoke<factord_factor_report>(call, [&](auto* raw_call, auto* report) {
    return factord_factor(handle_.get(), values.raw(), &raw, raw_call, report);
  });
}

inline Result<SolveReport> Handle::Solve(Values b, MutableValues x, const SolveOptions& options,
                                         const CallOptions& call) const {
  auto raw = internal::Sized<factord_solve_options>();
  raw.mnum = options.mnum;
  raw.operation = internal::Number(options.operation);
  raw.nrhs = options.nrhs;
  raw.ldb = options.ldb;
  raw.ldx = options.ldx;
  raw.skip_check = options.check ? 0 : 1;
  return internal::Invoke<factord_solve_report>(call, [&](auto* raw_call, auto* report) {
    return factord_solve(handle_.get(), b.raw(), x.raw(), &raw, raw_call, report);
  });
}

inline Result<Order> Handle::ReadOrder() const {
  const std::int64_t n = std::max<std::int64_t>(info().n, 0);
  Order order;
  order.columns.resize(static_cast<std::size_t>(n));
  order.rows.resize(order.columns.size());
  const factord_code code =
      factord_read_order(handle_.get(), {FACTORD_INT64, order.columns.data(), n},
                         {FACTORD_INT64, order.rows.data(), n});
  if (code != FACTORD_OK) return internal::Ended(code);
  return order;
}

inline Result<FactorReport> Handle::Describe(int mnum) const {
  return internal::Invoke<factord_factor_report>({}, [&](auto* /*call*/, auto* report) {
    return factord_describe(handle_.get(), mnum, report);
  });
}

inline Status Handle::Save(const std::string& name, int mnum, const CallOptions& call) const {
  const factord_call_options raw_call = internal::ToC(call);
  return internal::Ended(
      factord_save(handle_.get(), mnum, internal::ToCName(name).c_str(), &raw_call));
}

inline Status Handle::Export(const std::string& path, int mnum, const CallOptions& call) const {
  const factord_call_options raw_call = internal::ToC(call);
  return internal::Ended(factord_export(handle_.get(), mnum, path.c_str(), &raw_call));
}

inline Status Handle::Release(int mnum) {
  return internal::Ended(factord_release(handle_.get(), mnum));
}

inline HandleInfo Handle::info() const {
  auto raw = internal::Sized<factord_handle_info>();
  if (factord_get_info(handle_.get(), &raw) != FACTORD_OK) return {};
  return {.mtype = static_cast<MatrixType>(raw.mtype),
          .precision = static_cast<Precision>(raw.precision),
          .maxfct = static_cast<int>(raw.maxfct),
          .n = raw.n};
}

inline Result<Client> Client::Connect(const ClientOptions& options) {
  auto raw = internal::Sized<factord_client_options>();
  raw.address = internal::OrNull(options.address);
  raw.memory = internal::OrNull(options.memory);
  raw.threads = options.threads;
  raw.store = internal::OrNull(options.store);
  raw.disk = internal::OrNull(options.disk);
  raw.scratch = internal::OrNull(options.scratch);
  factord_client* client = nullptr;
  const factord_code code = factord_connect(&raw, &client);
  return {internal::Ended(code), Client(client)};
}

inline Result<Handle> Client::Open(const HandleOptions& options) const {
  auto raw = internal::Sized<factord_handle_options>();
  raw.mtype = internal::Number(options.mtype);
  raw.precision = internal::Number(options.precision);
  raw.maxfct = options.maxfct;
  raw.threads = options.threads;
  factord_handle* handle = nullptr;
  const factord_code code = factord_open(client_.get(), &raw, &handle);
  return {internal::Ended(code), Handle(handle)};
}

inline Result<Handle> Client::Load(const std::string& name, const LoadOptions& options,
                                   const CallOptions& call) const {
  auto raw = internal::Sized<factord_load_options>();
  raw.threads = options.threads;
  const factord_call_options raw_call = internal::ToC(call);
  factord_handle* handle = nullptr;
  const factord_code code =
      factord_load(client_.get(), internal::ToCName(name).c_str(), &raw, &raw_call, &handle);
  return {internal::Ended(code), Handle(handle)};
}

inline Result<Handle> Client::Import(const std::string& path, const ImportOptions& options,
                                     const CallOptions& call) const {
  auto raw = internal::Sized<factord_import_options>();
  raw.threads = options.threads;
  raw.trusted = options.trusted;
  const factord_call_options raw_call = internal::ToC(call);
  factord_handle* handle = nullptr;
  const factord_code code = factord_import(client_.get(), path.c_str(), &raw, &raw_call, &handle);
  return {internal::Ended(code), Handle(handle)};
}

inline Status Client::Remove(const std::string& name) const {
  return internal::Ended(factord_remove(client_.get(), internal::ToCName(name).c_str()));
}

inline Result<std::vector<Entry>> Client::List(const ListOptions& options,
                                               const CallOptions& call) const {
  const std::string name = internal::ToCName(options.name);
  auto raw = internal::Sized<factord_list_options>();
  raw.name = name.c_str();
  raw.verify = options.verify;
  const factord_call_options raw_call = internal::ToC(call);
  std::vector<Entry> entries;
  const auto append = [](void* user, const factord_entry* entry) {
    static_cast<std::vector<Entry>*>(user)->push_back(internal::FromC(*entry));
  };
  const factord_code code = factord_list(client_.get(), &raw, &raw_call, append, &entries);
  if (code != FACTORD_OK) return internal::Ended(code);
  return entries;
}

inline Result<ServiceStatus> Client::GetStatus(const CallOptions& call) const {
  return internal::Invoke<factord_service_status>(call, [&](auto* raw_call, auto* status) {
    return factord_get_status(client_.get(), raw_call, status);
  });
}

inline Result<SolveReport> Solve(MatrixType mtype, const Pattern& pattern, Values values, Values b,
                                 MutableValues x) {
  const factord_pattern raw_pattern = internal::ToC(pattern);
  return internal::Invoke<factord_solve_report>({}, [&](auto* /*call*/, auto* report) {
    return factord_solve_once(internal::Number(mtype), &raw_pattern, values.raw(), b.raw(), x.raw(),
                              report);
  });
}

}  // namespace factord
