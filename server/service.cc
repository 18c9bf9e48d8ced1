#include "server/service.h"

#include <sys/random.h>

#include <algorithm>
#include <limits>
#include <map>
#include <mutex>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/module.h"
#include "proto/outcome.h"
#include "server/handle.h"
#include "server/tasks.h"
#include "server/translate.h"

namespace factord::server {
namespace {

constexpr int kMostInt = std::numeric_limits<int>::max();

// So that a handle from before a restart names nothing after it.
std::uint64_t FirstHandleNumber() {
  auto number = static_cast<std::uint64_t>(Clock::now().time_since_epoch().count());
  std::uint64_t noise = 0;
  if (getrandom(&noise, sizeof(noise), GRND_NONBLOCK) > 0) number ^= noise;
  return number >> 1;
}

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

}  // namespace

class Service::Session final : public Solver {
 public:
  Session(std::shared_ptr<Service> service, Peer peer) : service_(std::move(service)), peer_(peer) {
    ++service_->sessions_;
  }

  Session(const Session& other) : Session(other.service_, other.peer_) {
    const std::lock_guard lock(other.mutex_);
    last_number_ = other.last_number_;
    for (const auto& [number, handle] : other.handles_) {
      handles_.emplace(number, std::make_shared<Handle>(*handle));
      ++service_->handles_;
    }
  }

  ~Session() override {
    const auto count = static_cast<Offset>(handles_.size());
    handles_.clear();
    service_->handles_ -= count;
    --service_->sessions_;
  }

  absl::Status GetStatus(const Call& /*call*/, v1::StatusReport& report) override {
    service_->Report(report);
    return absl::OkStatus();
  }

  absl::Status Open(const Call& /*call*/, const v1::OpenRequest& request,
                    v1::OpenReport& report) override {
    FACTORD_ASSIGN_OR_RETURN(const MatrixKind kind,
                             MatrixKind::Parse(request.mtype(), request.precision()));
    FACTORD_RETURN_IF_ERROR(CheckRange("maxfct", request.maxfct(), 0, kMostInt));
    FACTORD_RETURN_IF_ERROR(CheckRange("threads", request.threads(), 0, kMostInt));
    const Handle::Options options{kind, std::max(1, request.maxfct()), request.threads()};
    Add(std::make_shared<Handle>(service_->resources_, repository(), options), report);
    return absl::OkStatus();
  }

  absl::Status Close(const Call& /*call*/, const v1::CloseRequest& request) override {
    absl::Status status = On(request.handle(), [&](Handle& /*handle*/) {
      const std::lock_guard lock(mutex_);
      service_->handles_ -= static_cast<Offset>(handles_.erase(request.handle()));
      return absl::OkStatus();
    });
    Trim();
    return status;
  }

  absl::Status Release(const Call& /*call*/, const v1::ReleaseRequest& request) override {
    absl::Status status =
        On(request.handle(), [&](Handle& handle) { return handle.Release(request.mnum()); });
    Trim();
    return status;
  }

  absl::Status Analyze(const Call& call, const v1::AnalyzeRequest& request,
                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report) override {
    return On(request.handle(),
              [&](Handle& handle) { return handle.Analyze(call, request, arrays, report); });
  }

  absl::Status ReadOrder(const Call& /*call*/, const v1::ReadOrderRequest& request,
                         std::span<std::int64_t> order) override {
    return On(request.handle(), [&](Handle& handle) { return handle.ReadOrder(order); });
  }

  absl::Status Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                      v1::FactorReport& report) override {
    const Columns input = Columns::Of(values);
    return On(request.handle(), [&](Handle& handle) {
      return handle.Factor(call, request, Inputs({&input, 1}), report);
    });
  }

  absl::Status Solve(const Call& call, const v1::SolveRequest& request, Columns b, MutableColumns x,
                     v1::SolveReport& report) override {
    OneOutput output(x);
    return On(request.handle(), [&](Handle& handle) {
      return handle.Solve(call, request, Inputs({&b, 1}), output, report);
    });
  }

  absl::Status Describe(const Call& call, const v1::DescribeRequest& request,
                        v1::FactorReport& report) override {
    return On(request.handle(),
              [&](Handle& handle) { return handle.Describe(call, request.mnum(), report); });
  }

  absl::Status Perform(const Call& call, const v1::Task& task, std::span<const Columns> inputs,
                       Outputs& outputs, v1::TaskReport& report) override {
    return Serve([&] {
      return server::Perform({call, Inputs(inputs), outputs, report}, task,
                             [this](std::uint64_t number) { return Find(number); });
    });
  }

  absl::Status Save(const Call& call, const v1::SaveRequest& request) override {
    return On(request.handle(), [&](Handle& handle) { return handle.Save(call, request); });
  }

  absl::Status Export(const Call& call, const v1::ExportRequest& request,
                      const ByteSink& sink) override {
    return On(request.handle(),
              [&](Handle& handle) { return handle.Export(call, request.mnum(), sink); });
  }

  absl::Status Load(const Call& call, const v1::LoadRequest& request,
                    v1::OpenReport& report) override {
    return OpenOn(request.threads(), report, [&] {
      return repository().Load({call, request.threads()}, request.name());
    });
  }

  absl::Status Import(const Call& call, const v1::ImportRequest& request, size_t /*size*/,
                      const ByteSource& source, v1::OpenReport& report) override {
    if (request.trusted() && peer_ != Peer::kOwner) {
      return absl::PermissionDeniedError(
          "the daemon trusts an archive only from its owner, on its Unix socket");
    }
    return OpenOn(request.threads(), report, [&] {
      return repository().Import({call, request.threads()}, source, request.trusted());
    });
  }

  absl::Status Remove(const Call& /*call*/, const v1::RemoveRequest& request) override {
    return Serve([&] { return repository().shelf().Remove(request.name()); });
  }

  absl::Status List(const Call& call, const v1::ListRequest& request,
                    v1::ListReport& report) override {
    return Serve([&] { return repository().shelf().List(call, request, report); });
  }

 private:
  Repository& repository() { return service_->repository_; }

  void Trim() {
    Resources& resources = service_->resources_;
    resources.memory().Trim(resources.config().spare);
  }

  template <class Work>
  absl::Status Serve(const Work& work) {
    ++service_->requests_begun_;
    absl::Status status = ToOutcome(CatchAll(work));
    ++service_->requests_ended_;
    if (!Delivers(status) && !IsRefusal(status)) Trim();
    return status;
  }

  template <class Work>
  absl::Status On(std::uint64_t number, const Work& work) {
    return Serve([&]() -> absl::Status {
      FACTORD_ASSIGN_OR_RETURN(const std::shared_ptr<Handle> handle, Find(number));
      return work(*handle);
    });
  }

  // Opens a handle on the factor that `open` gives.
  template <class Opener>
  absl::Status OpenOn(int threads, v1::OpenReport& report, const Opener& open) {
    return Serve([&]() -> absl::Status {
      FACTORD_RETURN_IF_ERROR(CheckRange("threads", threads, 0, kMostInt));
      FACTORD_ASSIGN_OR_RETURN(const OpenedFactor opened, open());
      Add(std::make_shared<Handle>(service_->resources_, repository(), opened, threads), report);
      return absl::OkStatus();
    });
  }

  absl::StatusOr<std::shared_ptr<Handle>> Find(std::uint64_t number) {
    const std::lock_guard lock(mutex_);
    if (const auto found = handles_.find(number); found != handles_.end()) return found->second;
    return absl::NotFoundError("the handle is closed, or was lost with its connection");
  }

  void Add(std::shared_ptr<Handle> handle, v1::OpenReport& report) {
    handle->Report(report);
    const std::lock_guard lock(mutex_);
    report.set_handle(++last_number_);
    handles_.emplace(last_number_, std::move(handle));
    ++service_->handles_;
  }

  const std::shared_ptr<Service> service_;
  const Peer peer_;
  mutable std::mutex mutex_;  // Guards all below.
  std::map<std::uint64_t, std::shared_ptr<Handle>> handles_;
  std::uint64_t last_number_ = FirstHandleNumber();
};

Service::Service(Config config) : resources_(std::move(config)), repository_(resources_) {}

absl::StatusOr<std::shared_ptr<Service>> Service::Create(Config config) {
  std::shared_ptr<Service> service(new Service(std::move(config)));
  Registry& registry = service->repository_.registry();
  const absl::Status opened =
      service->resources_.OpenStore([&registry] { return registry.DropIdle(); });
  if (absl::IsFailedPrecondition(opened)) return absl::UnavailableError(opened.message());
  FACTORD_RETURN_IF_ERROR(ToOutcome(opened));
  return service;
}

Service::~Service() {
  CatchAll([&] {
    repository_.StoreCached([] { return true; });
    return absl::OkStatus();
  }).IgnoreError();
}

std::unique_ptr<Solver> Service::NewSession(Peer peer) {
  return std::make_unique<Session>(shared_from_this(), peer);
}

std::unique_ptr<Solver> Service::NewSession(const Identity& identity) {
  return NewSession(identity.administrator ? Peer::kOwner : Peer::kUnknown);
}

absl::Status Service::SaveSession(const Solver&, std::string_view, std::string_view) {
  return absl::UnimplementedError("sessions are not stored");
}

absl::StatusOr<Service::Resumed> Service::ResumeSession(const Identity&, std::string_view) {
  return absl::NotFoundError("no such session is stored");
}

absl::Status Service::CheckLimits(const v1::AnalyzeRequest&, std::span<const std::uint64_t>) const {
  return absl::OkStatus();
}

absl::Status Service::CheckLimits(const v1::SolveRequest&) const { return absl::OkStatus(); }

absl::Status Service::CheckLimits(const v1::Task&, std::span<const std::uint64_t>) const {
  return absl::OkStatus();
}

absl::StatusOr<TransferBuffer> Service::NewTransferBuffer(const Solver&, const Call& call,
                                                          Offset bytes) {
  return resources_.NewTransferBuffer(call, bytes);
}

std::unique_ptr<Solver> Service::CopySession(const Solver& session) {
  return std::make_unique<Session>(static_cast<const Session&>(session));
}

void Service::Tidy() {
  const Offset ended = std::exchange(ended_at_tidy_, requests_ended_);
  const auto idle = [&] { return requests_begun_ == ended; };
  repository_.StoreCached(idle);
  // A handle's next step will want its buffers again.
  if (idle() && handles_ == 0) resources_.memory().Trim(0);
}

void Service::Report(v1::StatusReport& report) {
  const Config& config = resources_.config();
  report.set_version(Version());
  report.set_uptime_seconds(SecondsSince(start_));
  report.set_clients(sessions_);
  report.set_handles(handles_);
  repository_.Report(report);

  report.set_memory_limit_bytes(config.memory);
  report.set_memory_used_bytes(resources_.memory().used());
  report.set_memory_peak_bytes(resources_.memory().peak());

  const Gate::Load load = resources_.thread_load();
  report.set_threads(config.request_threads);
  report.set_busy_threads(load.granted);
  report.set_running_requests(load.tickets);
  const Offset begun = requests_begun_;
  report.set_waiting_requests(std::max<Offset>(0, begun - requests_ended_ - load.tickets));

  const storage::StoreUsage usage = resources_.store().usage();
  report.set_has_store(resources_.persistent());
  if (config.disk != engine::MemoryPool::kUnlimited) report.set_disk_limit_bytes(config.disk);
  report.set_disk_used_bytes(usage.disk_bytes);
  report.set_disk_named_bytes(usage.named_bytes);
  report.set_stored_entries(usage.entries);
  report.set_disk_written_bytes(usage.written_bytes);
  report.set_disk_read_bytes(usage.read_bytes);
}

}  // namespace factord::server
