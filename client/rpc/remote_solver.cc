// The module that implements Solver by calls to a daemon.
#include <unistd.h>

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "client/rpc/channel.h"
#include "proto/address.h"
#include "proto/module.h"
#include "proto/outcome.h"
#include "proto/solver.h"

namespace factord {
namespace client {
namespace {

constexpr double kConnectSeconds = 5;

class RemoteSolver final : public Solver {
 public:
  explicit RemoteSolver(const Address& address) : channel_(Channel::Create(address)) {}

  absl::Status GetStatus(const Call& call, v1::StatusReport& report) override {
    Trip trip(*channel_, call);
    trip.request.mutable_status();
    return trip.Run(report, &v1::Response::status);
  }

  absl::Status Open(const Call& call, const v1::OpenRequest& request,
                    v1::OpenReport& report) override {
    return Begin(call, &v1::Request::mutable_open, request).Run(report, &v1::Response::open);
  }

  absl::Status Close(const Call& call, const v1::CloseRequest& request) override {
    return Begin(call, &v1::Request::mutable_close, request).Run();
  }

  absl::Status Release(const Call& call, const v1::ReleaseRequest& request) override {
    return Begin(call, &v1::Request::mutable_release, request).Run();
  }

  absl::Status Analyze(const Call& call, const v1::AnalyzeRequest& request,
                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report) override {
    const std::array inputs = {Columns::Of(arrays.outer), Columns::Of(arrays.inner),
                               Columns::Of(arrays.values), Columns::Of(arrays.order)};
    return Begin(call, &v1::Request::mutable_analyze, request)
        .Sending(inputs)
        .Run(report, &v1::Response::analyze);
  }

  absl::Status ReadOrder(const Call& call, const v1::ReadOrderRequest& request,
                         std::span<std::int64_t> order) override {
    return Begin(call, &v1::Request::mutable_read_order, request)
        .Receiving(MutableColumns::Of(std::as_writable_bytes(order)))
        .Run();
  }

  absl::Status Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                      v1::FactorReport& report) override {
    const std::array inputs = {Columns::Of(values)};
    return Begin(call, &v1::Request::mutable_factor, request)
        .Sending(inputs)
        .Run(report, &v1::Response::factor);
  }

  absl::Status Solve(const Call& call, const v1::SolveRequest& request, Columns b, MutableColumns x,
                     v1::SolveReport& report) override {
    return Begin(call, &v1::Request::mutable_solve, request)
        .Sending({&b, 1})
        .Receiving(x)
        .Run(report, &v1::Response::solve);
  }

  absl::Status Describe(const Call& call, const v1::DescribeRequest& request,
                        v1::FactorReport& report) override {
    return Begin(call, &v1::Request::mutable_describe, request).Run(report, &v1::Response::factor);
  }

  absl::Status Save(const Call& call, const v1::SaveRequest& request) override {
    return Begin(call, &v1::Request::mutable_save, request).Run();
  }

  absl::Status Load(const Call& call, const v1::LoadRequest& request,
                    v1::OpenReport& report) override {
    return Begin(call, &v1::Request::mutable_load, request).Run(report, &v1::Response::open);
  }

  absl::Status Remove(const Call& call, const v1::RemoveRequest& request) override {
    return Begin(call, &v1::Request::mutable_remove, request).Run();
  }

  absl::Status List(const Call& call, const v1::ListRequest& request,
                    v1::ListReport& report) override {
    return Begin(call, &v1::Request::mutable_list, request).Run(report, &v1::Response::list);
  }

  absl::Status Export(const Call& call, const v1::ExportRequest& request,
                      const ByteSink& sink) override {
    Trip trip = Begin(call, &v1::Request::mutable_export_factor, request);
    trip.payload.take_chunk = [&](std::string_view chunk) {
      return sink(std::as_bytes(std::span(chunk)));
    };
    return trip.Run();
  }

  absl::Status Import(const Call& call, const v1::ImportRequest& request, size_t size,
                      const ByteSource& source, v1::OpenReport& report) override {
    Trip trip = Begin(call, &v1::Request::mutable_import_factor, request);
    trip.request.add_array_bytes(size);
    trip.payload.next_chunk = [&](std::string& chunk) {
      chunk.resize(std::min(size, kChunkBytes));
      const absl::StatusOr<size_t> read = source(std::as_writable_bytes(std::span(chunk)));
      if (!read.ok()) return read.status();
      if (*read == 0) return absl::DataLossError("the archive shrank while it was read");
      chunk.resize(*read);
      size -= *read;
      return absl::OkStatus();
    };
    return trip.Run(report, &v1::Response::open);
  }

 private:
  // One call being put together. The arrays that it is given outlive it.
  struct Trip {
    Trip(Channel& channel, const Call& call) : channel(channel), call(call) {}

    Trip& Sending(std::span<const Columns> arrays) {
      for (const Columns& array : arrays) request.add_array_bytes(array.size());
      payload.next_chunk = [cursor = ArrayCursor(arrays)](std::string& chunk) mutable {
        cursor.ReadChunk(chunk);
        return absl::OkStatus();
      };
      return *this;
    }

    Trip& Receiving(const MutableColumns& array) {
      result = ArrayCursor(std::span(&array, 1));
      payload.take_chunk = [this](std::string_view chunk) {
        return result.WriteChunk(chunk) ? absl::OkStatus()
                                        : absl::InternalError("the daemon sent too long a result");
      };
      return *this;
    }

    absl::Status Run() {
      absl::Status outcome = channel.Exchange(call, request, payload, reply);
      if (Delivers(outcome) && result.remaining() > 0) {
        return absl::InternalError("the daemon sent too short a result");
      }
      return outcome;
    }

    template <class Report>
    absl::Status Run(Report& report, const Report& (v1::Response::*field)() const) {
      absl::Status outcome = Run();
      report = (reply.*field)();
      return outcome;
    }

    Channel& channel;
    const Call& call;
    v1::Request request;
    Payload payload;
    ArrayCursor<std::byte> result{{}};
    v1::Response reply;
  };

  template <class Request>
  Trip Begin(const Call& call, Request* (v1::Request::*field)(), const Request& request) {
    Trip trip(*channel_, call);
    *(trip.request.*field)() = request;
    return trip;
  }

  const std::unique_ptr<Channel> channel_;
};

absl::Status Connect(const std::string& text, std::unique_ptr<Solver>& solver) {
  const absl::StatusOr<Address> address = Address::Parse(text);
  if (!address.ok()) return address.status();
  // A child shares gRPC's polling set with its parent and has none of its threads, so any use of
  // it would hang the one or crash the other.
  static const pid_t first_user = getpid();
  if (getpid() != first_user) {
    return absl::UnavailableError(
        "gRPC cannot run in a process forked after its first use: fork first, then connect");
  }
  auto remote = std::make_unique<RemoteSolver>(*address);
  Call call;
  call.SetTimeout(kConnectSeconds).IgnoreError();
  v1::StatusReport report;
  absl::Status greeted = remote->GetStatus(call, report);
  if (absl::IsDeadlineExceeded(greeted)) {
    return absl::UnavailableError(absl::StrCat("the daemon at ", text, " does not answer"));
  }
  if (greeted.ok()) solver = std::move(remote);
  return greeted;
}

}  // namespace
}  // namespace client

void FactordModuleConnect(const ConnectOptions& options, std::unique_ptr<Solver>& solver,
                          absl::Status& status) {
  status = client::Connect(options.address, solver);
}

}  // namespace factord
