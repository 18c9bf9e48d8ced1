// The C API: named factors and archives.
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "client/api/archive_file.h"
#include "client/api/boundary.h"
#include "client/api/outputs.h"

namespace factord::client {
namespace {

// Protocol Buffers cannot carry text that is not UTF-8. The service checks the rest.
absl::Status CheckTenant(const std::string& tenant) {
  if (std::all_of(tenant.begin(), tenant.end(), absl::ascii_isascii)) return absl::OkStatus();
  return Invalid("'", absl::CHexEscape(tenant), "' is not the name of a tenant");
}

absl::Status CheckPath(const char* path) {
  return *OrEmpty(path) != '\0' ? absl::OkStatus() : Invalid("the path is empty");
}

// The result points into both arguments.
factord_entry ToC(const v1::Entry& entry, std::vector<const char*>& tenants) {
  for (const std::string& tenant : entry.shared_with()) tenants.push_back(tenant.c_str());
  return {.size = sizeof(factord_entry),
          .name = entry.name().c_str(),
          .key = entry.key().c_str(),
          .kind = entry.kind(),
          .condition = entry.condition(),
          .damage = entry.damage().c_str(),
          .mtype = entry.mtype(),
          .precision = entry.precision(),
          .n = entry.n(),
          .matrix_entries = entry.matrix_entries(),
          .disk_bytes = entry.disk_bytes(),
          .created = entry.created(),
          .last_used = entry.last_used(),
          .owner = entry.owner().c_str(),
          .shared_with = tenants.data(),
          .shared_with_count = std::ssize(tenants)};
}

}  // namespace

// C linkage makes these the functions that factord.h declares.
extern "C" {

FACTORD_API factord_code factord_save(factord_handle* handle, int32_t mnum, const char* name,
                                      const factord_call_options* call_options) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    v1::SaveRequest request;
    request.set_handle(handle->opened.handle());
    request.set_mnum(mnum);
    request.set_name(OrEmpty(name));
    return solver.Save(call, request);
  });
}

FACTORD_API factord_code factord_load(factord_client* client, const char* name,
                                      const factord_load_options* options,
                                      const factord_call_options* call_options,
                                      factord_handle** handle) {
  if (handle != nullptr) *handle = nullptr;
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    factord_load_options given;
    FACTORD_TRY(ReadStruct("the load options", options, given));
    v1::LoadRequest request;
    request.set_name(OrEmpty(name));
    request.set_threads(Narrow(given.threads));
    request.set_owner(OrEmpty(given.owner));
    FACTORD_TRY(CheckTenant(request.owner()));
    return NewHandle(*client, handle,
                     [&](v1::OpenReport& report) { return solver.Load(call, request, report); });
  });
}

FACTORD_API factord_code factord_remove(factord_client* client, const char* name) {
  return Enter(client, nullptr, [&](Solver& solver, const Call& call) {
    v1::RemoveRequest request;
    request.set_name(OrEmpty(name));
    return solver.Remove(call, request);
  });
}

FACTORD_API factord_code factord_share(factord_client* client, const char* name,
                                       const char* const* tenants, int64_t count,
                                       const factord_call_options* call_options) {
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    if (count < 0 || (count > 0 && tenants == nullptr)) {
      return Invalid("the list of tenants ", tenants == nullptr ? "is null, and " : "",
                     "has a count of ", count);
    }
    v1::Task task;
    v1::ShareNameRequest& request = *task.mutable_share_name();
    request.set_name(OrEmpty(name));
    for (const char* tenant : std::span(tenants, count)) {
      FACTORD_TRY(CheckTenant(OrEmpty(tenant)));
      request.add_tenants(OrEmpty(tenant));
    }
    return PerformWithoutArrays(solver, call, task);
  });
}

FACTORD_API factord_code factord_list(factord_client* client, const factord_list_options* options,
                                      const factord_call_options* call_options,
                                      void (*visit)(void* user, const factord_entry* entry),
                                      void* user) {
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    if (visit == nullptr) return Invalid("there is no function to visit the entries");
    factord_list_options given;
    FACTORD_TRY(ReadStruct("the list options", options, given));
    v1::ListRequest request;
    request.set_name(OrEmpty(given.name));
    request.set_verify(given.verify != 0);
    request.set_shared(given.shared != 0);
    v1::ListReport report;
    FACTORD_TRY(solver.List(call, request, report));
    for (const v1::Entry& entry : report.entries()) {
      std::vector<const char*> tenants;
      const factord_entry view = ToC(entry, tenants);
      visit(user, &view);
    }
    return absl::OkStatus();
  });
}

FACTORD_API factord_code factord_export(factord_handle* handle, int32_t mnum, const char* path,
                                        const factord_call_options* call_options) {
  return Enter(handle, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(CheckPath(path));
    v1::ExportRequest request;
    request.set_handle(handle->opened.handle());
    request.set_mnum(mnum);
    const auto write = [&](const ByteSink& sink) { return solver.Export(call, request, sink); };
    absl::Status status = WriteWholeFile(path, write);
    return absl::IsDataLoss(status) ? WriteWholeFile(path, write) : status;
  });
}

FACTORD_API factord_code factord_import(factord_client* client, const char* path,
                                        const factord_import_options* options,
                                        const factord_call_options* call_options,
                                        factord_handle** handle) {
  if (handle != nullptr) *handle = nullptr;
  return Enter(client, call_options, [&](Solver& solver, const Call& call) {
    FACTORD_TRY(CheckPath(path));
    factord_import_options given;
    FACTORD_TRY(ReadStruct("the import options", options, given));
    v1::ImportRequest request;
    request.set_trusted(given.trusted != 0);
    request.set_threads(given.threads);
    return NewHandle(*client, handle, [&](v1::OpenReport& report) {
      return ReadWholeFile(path, [&](size_t size, const ByteSource& source) {
        return solver.Import(call, request, size, source, report);
      });
    });
  });
}

}  // extern "C"
}  // namespace factord::client
