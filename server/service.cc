#include "server/service.h"

#include <algorithm>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/session.h"
#include "server/translate.h"

namespace factord::server {

Service::Service(Config config) : resources_(std::move(config)), saved_(resources_) {}

absl::StatusOr<std::shared_ptr<Service>> Service::Create(Config config) {
  std::shared_ptr<Service> service(new Service(std::move(config)));
  const absl::Status opened = service->resources_.Open([self = service.get()] {
    return std::ranges::any_of(self->Repositories(),
                               [](Repository* tenant) { return tenant->registry().DropIdle(); });
  });
  if (absl::IsFailedPrecondition(opened)) return absl::UnavailableError(opened.message());
  FACTORD_RETURN_IF_ERROR(ToOutcome(opened));
  return service;
}

Service::~Service() {
  CatchAll([&] {
    StoreCached([] { return true; });
    return absl::OkStatus();
  }).IgnoreError();
}

Repository& Service::RepositoryOf(const std::string& tenant) {
  const std::string name = tenant.empty() ? kDefaultTenant : tenant;
  const std::lock_guard lock(mutex_);
  return tenants_.try_emplace(name, resources_, name).first->second;
}

std::vector<Repository*> Service::Repositories() {
  const std::lock_guard lock(mutex_);
  std::vector<Repository*> all;
  all.reserve(tenants_.size());
  for (auto& [name, repository] : tenants_) all.push_back(&repository);
  return all;
}

void Service::StoreCached(absl::FunctionRef<bool()> go_on) {
  for (Repository* const tenant : Repositories()) tenant->StoreCached(go_on);
}

std::unique_ptr<Solver> Service::NewSession(const Identity& identity) {
  return std::make_unique<Session>(shared_from_this(), identity);
}

absl::StatusOr<std::unique_ptr<Solver>> Service::CopySession(const Solver& session) {
  const auto& original = static_cast<const Session&>(session);
  auto copy = std::make_unique<Session>(shared_from_this(), original.identity());
  FACTORD_RETURN_IF_ERROR(copy->handles().CopyFrom(original.handles()));
  return copy;
}

absl::Status Service::SaveSession(const Solver& session, std::string_view token,
                                  std::string_view note) {
  const auto& own = static_cast<const Session&>(session);
  Repository& repository = own.repository();
  FACTORD_RETURN_IF_ERROR(repository.shelf().RequireStore());
  // Written later, the cache would evict the factors of the handles.
  StoreCached([] { return true; });
  v1::StoredSession record = own.handles().Store();
  record.set_note(std::string(note));
  return saved_.Put(repository.account(), token, record);
}

absl::StatusOr<Service::Resumed> Service::ResumeSession(const Identity& identity,
                                                        std::string_view token) {
  FACTORD_ASSIGN_OR_RETURN(const SavedSessions::Record record,
                           saved_.Take(RepositoryOf(identity.tenant).account(), token));
  auto session = std::make_unique<Session>(shared_from_this(), identity);
  session->handles().Resume(record);
  return Resumed{std::move(session), record->note()};
}

absl::StatusOr<TransferBuffer> Service::NewTransferBuffer(const Solver& session, const Call& call,
                                                          Offset bytes) {
  const auto& own = static_cast<const Session&>(session);
  Account& account = own.repository().account();
  Job job(account, call, "transfer");
  const absl::Status room = own.CheckQueue();
  auto buffer = room.ok() ? resources_.NewTransferBuffer(job, bytes) : room;
  if (!buffer.ok()) account.Count(buffer.status());
  return buffer;
}

void Service::Tidy() {
  saved_.Sweep();
  const Offset ended = std::exchange(ended_at_tidy_, requests_ended_);
  const auto idle = [&] { return requests_begun_ == ended; };
  StoreCached(idle);
  // A handle's next step will want its buffers again.
  const auto has_handles = [](Repository* tenant) { return tenant->account().handles > 0; };
  if (idle() && std::ranges::none_of(Repositories(), has_handles)) resources_.memory().Trim(0);
}

}  // namespace factord::server
