// Implements Solver by calls to a daemon, in both of the modules that reach one.
#include <array>
#include <memory>
#include <utility>

#include "client/rpc/channel.h"
#include "proto/module.h"
#include "proto/outcome.h"
#include "proto/solver.h"

namespace factord {
namespace client {
namespace {

class RemoteSolver final : public Solver {
 public:
  explicit RemoteSolver(std::unique_ptr<Channel> channel) : channel_(std::move(channel)) {}

  ~RemoteSolver() override {
    if (channel_->inherited()) [[maybe_unused]]
      const Channel* const abandoned = channel_.release();
  }

  absl::Status GetStatus(const Call& call, v1::StatusReport& report) override {
    v1::StatusRequest request;
    request.set_hardware(true);
    absl::Status told = Run(call, &In::mutable_status, request, {}, &Out::mutable_status, report);
    return absl::IsUnimplemented(told) ? Greet(call, report) : told;
  }

  // The status that every release gives, and at once.
  absl::Status Greet(const Call& call, v1::StatusReport& report) {
    return Run(call, &In::mutable_status, {}, {}, &Out::mutable_status, report);
  }

  absl::Status Open(const Call& call, const v1::OpenRequest& request,
                    v1::OpenReport& report) override {
    return Run(call, &In::mutable_open, request, {}, &Out::mutable_open, report);
  }

  absl::Status Close(const Call& call, const v1::CloseRequest& request) override {
    return Run(call, &In::mutable_close, request);
  }

  absl::Status Release(const Call& call, const v1::ReleaseRequest& request) override {
    return Run(call, &In::mutable_release, request);
  }

  absl::Status Analyze(const Call& call, const v1::AnalyzeRequest& request,
                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report) override {
    const std::array inputs = {Columns::Of(arrays.outer), Columns::Of(arrays.inner),
                               Columns::Of(arrays.values), Columns::Of(arrays.order)};
    return Run(call, &In::mutable_analyze, request, {.inputs = inputs}, &Out::mutable_analyze,
               report);
  }

  absl::Status ReadOrder(const Call& call, const v1::ReadOrderRequest& request,
                         std::span<std::int64_t> order) override {
    return Run(call, &In::mutable_read_order, request,
               {.result = MutableColumns::Of(std::as_writable_bytes(order))});
  }

  absl::Status Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                      v1::FactorReport& report) override {
    const std::array inputs = {Columns::Of(values)};
    return Run(call, &In::mutable_factor, request, {.inputs = inputs}, &Out::mutable_factor,
               report);
  }

  absl::Status Solve(const Call& call, const v1::SolveRequest& request, Columns b, MutableColumns x,
                     v1::SolveReport& report) override {
    return Run(call, &In::mutable_solve, request, {.inputs = {&b, 1}, .result = x},
               &Out::mutable_solve, report);
  }

  absl::Status Perform(const Call& call, const v1::Task& task, std::span<const Columns> inputs,
                       Outputs& outputs, v1::TaskReport& report) override {
    return Run(call, &In::mutable_task, task, {.inputs = inputs, .outputs = &outputs},
               &Out::mutable_task, report);
  }

  absl::Status Describe(const Call& call, const v1::DescribeRequest& request,
                        v1::FactorReport& report) override {
    return Run(call, &In::mutable_describe, request, {}, &Out::mutable_factor, report);
  }

  absl::Status Save(const Call& call, const v1::SaveRequest& request) override {
    return Run(call, &In::mutable_save, request);
  }

  absl::Status Load(const Call& call, const v1::LoadRequest& request,
                    v1::OpenReport& report) override {
    return Run(call, &In::mutable_load, request, {}, &Out::mutable_open, report);
  }

  absl::Status Remove(const Call& call, const v1::RemoveRequest& request) override {
    return Run(call, &In::mutable_remove, request);
  }

  absl::Status List(const Call& call, const v1::ListRequest& request,
                    v1::ListReport& report) override {
    return Run(call, &In::mutable_list, request, {}, &Out::mutable_list, report);
  }

  absl::Status Export(const Call& call, const v1::ExportRequest& request,
                      const ByteSink& sink) override {
    return Run(call, &In::mutable_export_factor, request, {.sink = &sink});
  }

  absl::Status Import(const Call& call, const v1::ImportRequest& request, size_t size,
                      const ByteSource& source, v1::OpenReport& report) override {
    return Run(call, &In::mutable_import_factor, request, {.source = &source, .source_bytes = size},
               &Out::mutable_open, report);
  }

 private:
  using In = v1::Request;
  using Out = v1::Response;

  template <class Request, class Report>
  absl::Status Run(const Call& call, Request* (In::*request_field)(), const Request& request,
                   const Payload& payload, Report* (Out::*report_field)(), Report& report) {
    In message;
    *(message.*request_field)() = request;
    Out reply;
    absl::Status outcome = channel_->Exchange(call, message, payload, reply);
    report.Swap((reply.*report_field)());
    return outcome;
  }

  // For a call with no report.
  template <class Request>
  absl::Status Run(const Call& call, Request* (In::*field)(), const Request& request,
                   const Payload& payload = {}) {
    v1::Outcome unused;
    return Run(call, field, request, payload, &Out::mutable_outcome, unused);
  }

  std::unique_ptr<Channel> channel_;
};

absl::Status Connect(const ConnectOptions& options, std::unique_ptr<Solver>& solver) {
  const absl::StatusOr<Destination> destination = Destination::From(options);
  if (!destination.ok()) return destination.status();
  absl::StatusOr<std::unique_ptr<Channel>> channel = Channel::Create(*destination);
  if (!channel.ok()) return channel.status();
  auto remote = std::make_unique<RemoteSolver>(*std::move(channel));
  Call call;
  call.deadline = Clock::now() + kConnectTime;
  v1::StatusReport report;
  absl::Status greeted = remote->Greet(call, report);
  if (absl::IsDeadlineExceeded(greeted)) {
    return absl::UnavailableError(
        absl::StrCat("the daemon at ", options.address, " does not answer"));
  }
  if (greeted.ok()) solver = std::move(remote);
  return greeted;
}

}  // namespace
}  // namespace client

void FactordModuleConnect(const ConnectOptions& options, std::unique_ptr<Solver>& solver,
                          absl::Status& status) {
  status = client::Connect(options, solver);
}

}  // namespace factord
