// The bodies of the functions in factord/client.h, which includes this file.
#pragma once

#include "factord/client.h"
#include "factord/cpp/handle_impl.h"

namespace factord {

inline Result<Client> Client::Connect(const ClientOptions& options) {
  auto raw = internal::Sized<factord_client_options>();
  raw.address = internal::OrNull(options.address);
  raw.memory = internal::OrNull(options.memory);
  raw.threads = options.threads;
  raw.store = internal::OrNull(options.store);
  raw.disk = internal::OrNull(options.disk);
  raw.scratch = internal::OrNull(options.scratch);
  raw.gpu = internal::OrNull(options.gpu);
  raw.gpu_memory = internal::OrNull(options.gpu_memory);
  raw.token = internal::OrNull(options.credentials.token);
  raw.token_file = internal::OrNull(options.credentials.token_file);
  raw.ca_file = internal::OrNull(options.credentials.ca_file);
  raw.certificate_file = internal::OrNull(options.credentials.certificate_file);
  raw.key_file = internal::OrNull(options.credentials.key_file);
  raw.server_name = internal::OrNull(options.credentials.server_name);
  const double seconds = options.reconnect ? options.reconnect->count() : 0;
  if (options.reconnect) raw.reconnect_seconds = &seconds;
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
  const std::string owner = internal::ToCName(options.owner);
  auto raw = internal::Sized<factord_load_options>();
  raw.owner = owner.c_str();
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

inline Status Client::Share(const std::string& name, const std::vector<std::string>& tenants,
                            const CallOptions& call) const {
  std::vector<std::string> texts = tenants;
  std::vector<const char*> pointers(texts.size());
  for (std::size_t k = 0; k < texts.size(); ++k) {
    texts[k] = internal::ToCName(texts[k]);
    pointers[k] = texts[k].c_str();
  }
  const factord_call_options raw_call = internal::ToC(call);
  return internal::Ended(factord_share(client_.get(), internal::ToCName(name).c_str(),
                                       pointers.data(), std::ssize(pointers), &raw_call));
}

inline Result<std::vector<Entry>> Client::List(const ListOptions& options,
                                               const CallOptions& call) const {
  const std::string name = internal::ToCName(options.name);
  auto raw = internal::Sized<factord_list_options>();
  raw.name = name.c_str();
  raw.verify = options.verify;
  raw.shared = options.shared;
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
  ServiceStatus lists;
  const factord_status_visitor visitor = {sizeof(visitor),
                                          &lists,
                                          internal::AppendTo<&ServiceStatus::jobs>,
                                          internal::AppendTo<&ServiceStatus::tenants>,
                                          internal::AppendTo<&ServiceStatus::ranks>,
                                          internal::AppendTo<&ServiceStatus::devices>};
  auto result = internal::Invoke<factord_service_status>(call, [&](auto* raw_call, auto* status) {
    return factord_visit_status(client_.get(), raw_call, &visitor, status);
  });
  result->jobs = std::move(lists.jobs);
  result->tenants = std::move(lists.tenants);
  result->ranks = std::move(lists.ranks);
  result->devices = std::move(lists.devices);
  return result;
}

inline Status Client::Cancel(std::int64_t job, const CallOptions& call) const {
  const factord_call_options raw_call = internal::ToC(call);
  return internal::Ended(factord_cancel(client_.get(), job, &raw_call));
}

namespace internal {

// factord_solve_once takes no options, and so no blocks.
inline Result<SolveReport> SolveByBlocks(MatrixType mtype, const Pattern& pattern, Values values,
                                         Values b, MutableValues x) {
  const Result<Client> client = Client::Connect();
  if (!client.ok()) return client.status();
  const std::int32_t type = values.raw().type;
  const bool single = type == FACTORD_FLOAT || type == FACTORD_COMPLEX_FLOAT;
  Result<Handle> handle = client->Open({mtype, single ? Precision::kSingle : Precision::kDouble});
  if (!handle.ok()) return handle.status();
  const Result<AnalyzeReport> analyzed = handle->Analyze(pattern, values);
  if (!analyzed.ok()) return analyzed.status();
  const Result<StepReport> step = handle->Step(Change::AllValues(values), b, x);
  return {step.status(), step->solve};
}

}  // namespace internal

inline Result<SolveReport> Solve(MatrixType mtype, const Pattern& pattern, Values values, Values b,
                                 MutableValues x) {
  if (pattern.block_size != 1) return internal::SolveByBlocks(mtype, pattern, values, b, x);
  const factord_pattern raw_pattern = internal::ToC(pattern);
  return internal::Invoke<factord_solve_report>({}, [&](auto* /*call*/, auto* report) {
    return factord_solve_once(internal::Number(mtype), &raw_pattern, values.raw(), b.raw(), x.raw(),
                              report);
  });
}

}  // namespace factord
