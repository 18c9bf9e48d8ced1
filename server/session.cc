#include "server/session.h"

#include <algorithm>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/limits.h"
#include "server/shares.h"
#include "server/tasks.h"

namespace factord::server {
namespace {

// The one array of a call that is no task.
class OneOutput final : public Outputs {
 public:
  explicit OneOutput(MutableColumns array) : array_(array) {}
  absl::StatusOr<MutableColumns> Next(size_t /*length*/, size_t /*count*/) override {
    return array_;
  }

 private:
  const MutableColumns array_;
};

// The embedded service has no other use for descriptors, which take long to build.
const char* NameOfTask(const v1::Task& task) {
  if (task.has_analyze()) return "analyze";
  if (task.has_solve()) return "solve";
  return task.has_update() ? "update" : "query";
}

}  // namespace

Service::Session::Session(std::shared_ptr<Service> service, Identity identity)
    : service_(std::move(service)),
      identity_(std::move(identity)),
      repository_(service_->RepositoryOf(identity_.tenant)),
      client_(repository_.account().clients, 1),
      handles_(service_->resources_, repository_, service_->saved_) {}

void Service::Session::Trim() {
  Resources& resources = service_->resources_;
  resources.memory().Trim(resources.config().spare);
}

absl::Status Service::Session::CheckQueue() const {
  const Offset most = service_->resources_.config().limits.queue;
  const Offset jobs = repository_.account().jobs();
  if (jobs <= most) return absl::OkStatus();
  return OverLimit(absl::StrCat("the tenant's queue would hold ", jobs, " calls"),
                   absl::StrCat(most), "--max-queue");
}

absl::Status Service::Session::Answer(absl::FunctionRef<absl::Status()> work) {
  ++service_->requests_begun_;
  absl::Status status = ToOutcome(CatchAll(work));
  ++service_->requests_ended_;
  repository_.account().Count(status);
  if (!Delivers(status) && !IsRefusal(status)) Trim();
  return status;
}

absl::Status Service::Session::Serve(const Call& call, const char* name,
                                     absl::FunctionRef<absl::Status(Job&)> work) {
  return Answer([&]() -> absl::Status {
    Job job(repository_.account(), call, name);
    FACTORD_RETURN_IF_ERROR(CheckQueue());
    return work(job);
  });
}

absl::Status Service::Session::On(const Call& call, const char* name, std::uint64_t handle,
                                  absl::FunctionRef<absl::Status(Job&, Handle&)> work) {
  return Serve(call, name, [&](Job& job) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(const std::shared_ptr<Handle> found, handles_.Find(job, handle));
    return work(job, *found);
  });
}

absl::Status Service::Session::GetStatus(const Call& /*call*/, v1::StatusReport& report) {
  service_->Report(identity_, /*hardware=*/true, report);
  return absl::OkStatus();
}

absl::Status Service::Session::Open(const Call& /*call*/, const v1::OpenRequest& request,
                                    v1::OpenReport& report) {
  return Answer([&]() -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(const Handle::Options options, Handle::Options::From(request));
    FACTORD_ASSIGN_OR_RETURN(Holding count, repository_.account().AddHandle());
    auto handle =
        std::make_shared<Handle>(service_->resources_, repository_, Handle::State{options});
    handle->Report(report);
    report.set_handle(handles_.Add(std::move(count), std::move(handle)));
    return absl::OkStatus();
  });
}

absl::Status Service::Session::Close(const Call& /*call*/, const v1::CloseRequest& request) {
  absl::Status status = Answer([&] { return handles_.Close(request.handle()); });
  Trim();
  return status;
}

absl::Status Service::Session::Release(const Call& /*call*/, const v1::ReleaseRequest& request) {
  absl::Status status = Answer([&] { return handles_.Release(request.handle(), request.mnum()); });
  Trim();
  return status;
}

absl::Status Service::Session::Analyze(const Call& call, const v1::AnalyzeRequest& request,
                                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report) {
  return On(call, "analyze", request.handle(),
            [&](Job& job, Handle& handle) { return handle.Analyze(job, request, arrays, report); });
}

absl::Status Service::Session::ReadOrder(const Call& call, const v1::ReadOrderRequest& request,
                                         std::span<std::int64_t> order) {
  return On(call, "query", request.handle(),
            [&](Job& /*job*/, Handle& handle) { return handle.ReadOrder(order); });
}

absl::Status Service::Session::Fill(const Call& call, const v1::FactorRequest& request,
                                    const Inputs& inputs, v1::FactorReport& report) {
  bool reached = false;
  absl::Status status = On(call, "factor", request.handle(), [&](Job& job, Handle& handle) {
    reached = true;
    return handle.Factor(job, request, inputs, report);
  });
  // An old factor must not answer for values that were turned away.
  if (!reached) {
    CatchAll([&] {
      return handles_.Release(request.handle(), request.mnum() == 0 ? 1 : request.mnum());
    }).IgnoreError();
  }
  return status;
}

absl::Status Service::Session::Factor(const Call& call, const v1::FactorRequest& request,
                                      Bytes values, v1::FactorReport& report) {
  const Columns input = Columns::Of(values);
  return Fill(call, request, Inputs({&input, 1}), report);
}

absl::Status Service::Session::Solve(const Call& call, const v1::SolveRequest& request, Columns b,
                                     MutableColumns x, v1::SolveReport& report) {
  OneOutput output(x);
  return On(call, "solve", request.handle(), [&](Job& job, Handle& handle) {
    return handle.Solve(job, request, Inputs({&b, 1}), output, report);
  });
}

absl::Status Service::Session::Describe(const Call& call, const v1::DescribeRequest& request,
                                        v1::FactorReport& report) {
  return On(call, "query", request.handle(),
            [&](Job& job, Handle& handle) { return handle.Describe(job, request.mnum(), report); });
}

absl::Status Service::Session::CancelJob(std::uint64_t id) {
  for (Repository* const tenant : service_->Repositories()) {
    const bool may = identity_.administrator || tenant == &repository_;
    if (may && tenant->account().Cancel(id)) return absl::OkStatus();
  }
  return absl::NotFoundError(absl::StrCat("there is no job ", id));
}

absl::Status Service::Session::Perform(const Call& call, const v1::Task& task,
                                       std::span<const Columns> inputs, Outputs& outputs,
                                       v1::TaskReport& report) {
  const Inputs arrays(inputs);
  if (task.has_factor()) return Fill(call, task.factor(), arrays, *report.mutable_factor());
  if (task.has_cancel_job() || task.has_share_name()) {
    return Answer([&]() -> absl::Status {
      FACTORD_RETURN_IF_ERROR(arrays.RequireEmpty(0));
      if (task.has_cancel_job()) return CancelJob(task.cancel_job().id());
      const auto& readers = task.share_name().tenants();
      return repository_.shelf().ShareName(task.share_name().name(),
                                           {readers.begin(), readers.end()});
    });
  }
  return Serve(call, NameOfTask(task), [&](Job& job) {
    return server::Perform({job, arrays, outputs, report}, task,
                           [&](std::uint64_t number) { return handles_.Find(job, number); });
  });
}

absl::Status Service::Session::Save(const Call& call, const v1::SaveRequest& request) {
  return On(call, "save", request.handle(),
            [&](Job& job, Handle& handle) { return handle.Save(job, request); });
}

absl::Status Service::Session::Export(const Call& call, const v1::ExportRequest& request,
                                      const ByteSink& sink) {
  // The gaps in panels may hold what was in that memory before, perhaps another tenant's.
  const bool computed = identity_.administrator || !service_->resources_.config().has_tenants;
  return On(call, "export", request.handle(), [&](Job& job, Handle& handle) {
    return handle.Export(job, request.mnum(), sink, computed);
  });
}

absl::Status Service::Session::OpenOn(
    const Call& call, const char* name, int threads, v1::OpenReport& report,
    absl::FunctionRef<absl::StatusOr<OpenedFactor>(const Caller&)> open) {
  return Serve(call, name, [&](Job& job) -> absl::Status {
    FACTORD_RETURN_IF_ERROR(CheckCount("threads", threads));
    FACTORD_ASSIGN_OR_RETURN(Holding count, repository_.account().AddHandle());
    FACTORD_ASSIGN_OR_RETURN(const OpenedFactor opened, open({job, threads}));
    auto handle = std::make_shared<Handle>(service_->resources_, repository_, opened, threads);
    handle->Report(report);
    report.set_handle(handles_.Add(std::move(count), std::move(handle)));
    return absl::OkStatus();
  });
}

absl::StatusOr<Shelf*> Service::Session::ShelfOf(const std::string& owner,
                                                 const std::string& name) {
  const std::string& reader = repository_.account().name();
  if (owner.empty() || owner == reader) return &repository_.shelf();
  FACTORD_RETURN_IF_ERROR(CheckTenantName(owner));
  FACTORD_RETURN_IF_ERROR(CheckName(name));
  FACTORD_RETURN_IF_ERROR(repository_.shelf().RequireStore());
  FACTORD_ASSIGN_OR_RETURN(const Share share, ReadShare(service_->resources_.store(), owner, name));
  if (share.Admits(reader)) return &service_->RepositoryOf(owner).shelf();
  return absl::NotFoundError(
      absl::StrCat("no factor named '", name, "' is shared with you by ", owner));
}

absl::Status Service::Session::Load(const Call& call, const v1::LoadRequest& request,
                                    v1::OpenReport& report) {
  return OpenOn(call, "load", request.threads(), report,
                [&](const Caller& caller) -> absl::StatusOr<OpenedFactor> {
                  FACTORD_ASSIGN_OR_RETURN(Shelf* const shelf,
                                           ShelfOf(request.owner(), request.name()));
                  return repository_.Load(caller, *shelf, request.name());
                });
}

absl::Status Service::Session::Import(const Call& call, const v1::ImportRequest& request,
                                      size_t /*size*/, const ByteSource& source,
                                      v1::OpenReport& report) {
  if (request.trusted() && !identity_.administrator) {
    return absl::PermissionDeniedError(
        "the daemon trusts an archive only from an administrator, such as its owner on its Unix "
        "socket");
  }
  return OpenOn(call, "import", request.threads(), report, [&](const Caller& caller) {
    return repository_.Import(caller, source, request.trusted());
  });
}

absl::Status Service::Session::Remove(const Call& /*call*/, const v1::RemoveRequest& request) {
  return Answer([&] { return repository_.shelf().Remove(request.name()); });
}

absl::Status Service::Session::ListShared(Job& job, v1::ListRequest request,
                                          v1::ListReport& report) {
  FACTORD_RETURN_IF_ERROR(repository_.shelf().RequireStore());
  FACTORD_ASSIGN_OR_RETURN(const auto shares,
                           SharesFor(service_->resources_.store(), repository_.account().name()));
  const std::string wanted = request.name();
  for (const Share& share : shares) {
    if (!wanted.empty() && share.name != wanted) continue;
    request.set_name(share.name);
    const absl::Status listed =
        service_->RepositoryOf(share.owner).shelf().List(job, request, report);
    if (!absl::IsNotFound(listed)) FACTORD_RETURN_IF_ERROR(listed);
  }
  if (wanted.empty() || !report.entries().empty()) return absl::OkStatus();
  return absl::NotFoundError(absl::StrCat("no factor named '", wanted, "' is shared with you"));
}

absl::Status Service::Session::List(const Call& call, const v1::ListRequest& request,
                                    v1::ListReport& report) {
  return Serve(call, "list", [&](Job& job) {
    return request.shared() ? ListShared(job, request, report)
                            : repository_.shelf().List(job, request, report);
  });
}

}  // namespace factord::server
