#include "server/daemon/grpc_server.h"

#include <grpc/support/log.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/health_check_service_interface.h>
#include <grpcpp/resource_quota.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/server_posix.h>

#include <algorithm>
#include <cstring>
#include <map>
#include <mutex>
#include <string>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "engine/base/status_macros.h"
#include "factord/v1/rpc.grpc.pb.h"
#include "proto/direct/calls.h"
#include "proto/direct/frame_socket.h"
#include "proto/outcome.h"
#include "server/telemetry/log.h"

namespace factord::server {
namespace {

using Stream = grpc::ServerReaderWriter<v1::Response, v1::Request>;

// How much a client may send on a stream that the daemon is not reading.
constexpr int kWindowBytes = 256 << 10;
// Calls beside the seated streams: cancellations, refusals, health and reflection.
constexpr int kSpareCalls = 256;

class GrpcWire final : public Wire {
 public:
  GrpcWire(grpc::ServerContext& context, Stream& stream, const Connection& connection)
      : context_(context), stream_(stream), connection_(connection) {}
  bool Read(v1::Request& request) override { return stream_.Read(&request); }
  bool Write(v1::Response& response) override { return stream_.Write(response); }
  bool Ended() override { return context_.IsCancelled(); }
  // A write that the socket itself holds up outlasts the cancellation of its stream.
  void Abort() override {
    if (aborted_.exchange(true)) connection_.Close();
    context_.TryCancel();
  }

 private:
  grpc::ServerContext& context_;
  Stream& stream_;
  const Connection& connection_;
  std::atomic<bool> aborted_ = false;
};

grpc::Status ToGrpc(const absl::Status& status) {
  const auto code = static_cast<grpc::StatusCode>(status.code());
  return {code == grpc::PERMISSION_DENIED ? grpc::UNAUTHENTICATED : code,
          std::string(status.message())};
}

// The first value of a key, or nothing.
std::string MetadataOf(const grpc::ServerContext& context, const char* key) {
  const auto found = context.client_metadata().find(key);
  if (found == context.client_metadata().end()) return {};
  return {found->second.data(), found->second.size()};
}

class Adapter final : public v1::SolverService::Service {
 public:
  explicit Adapter(Sessions& sessions) : sessions_(sessions) {}

  // gRPC names a call's peer after the descriptor, which stays open for as long as the call can.
  void Introduce(const std::shared_ptr<Connection>& connection, const Descriptor& plain) {
    const std::lock_guard lock(mutex_);
    connections_[absl::StrCat("fd:", plain.get())] = connection;
  }

  grpc::Status Exchange(grpc::ServerContext* context, Stream* stream) override {
    return ToGrpc(CatchAll([&] {
      v1::Hello hello;
      hello.set_session(MetadataOf(*context, kSessionKey));
      const std::string after = MetadataOf(*context, kAfterKey);
      std::uint64_t id = 0;
      if (!after.empty() && !absl::SimpleAtoi(after, &id))
        return Invalid(kAfterKey, " is no number");
      hello.set_after(id);
      return Serve(*context, hello, stream);
    }));
  }

  grpc::Status Cancel(grpc::ServerContext* context, const v1::CancelRequest* request,
                      v1::CancelResponse* /*response*/) override {
    return ToGrpc(CatchAll([&] {
      v1::Hello hello;
      hello.set_session(request->session());
      hello.set_cancel(request->id());
      return Serve(*context, hello, nullptr);
    }));
  }

 private:
  std::shared_ptr<Connection> ConnectionOf(const grpc::ServerContext& context) {
    const std::string peer = context.peer();
    const std::lock_guard lock(mutex_);
    const auto found = connections_.find(peer);
    return found != connections_.end() ? found->second.lock() : nullptr;
  }

  absl::Status Serve(grpc::ServerContext& context, v1::Hello& hello, Stream* stream) {
    const std::shared_ptr<Connection> connection = ConnectionOf(context);
    if (!connection || context.IsCancelled())
      return absl::UnavailableError("the connection has ended");
    if (const std::string given = MetadataOf(context, kAuthorizationKey); !given.empty()) {
      if (!absl::StartsWithIgnoreCase(given, kBearer) || given.size() == std::strlen(kBearer)) {
        return sessions_.Refuse(connection->origin, absl::PermissionDeniedError(
                                                        "the authorization is not 'Bearer TOKEN'"));
      }
      hello.set_token(given.substr(std::strlen(kBearer)));
    }
    FACTORD_ASSIGN_OR_RETURN(const auto seat, sessions_.Join(*connection, hello));
    if (!seat) return absl::OkStatus();
    GrpcWire wire(context, *stream, *connection);
    return seat->Serve(wire);
  }

  Sessions& sessions_;
  std::mutex mutex_;  // Guards the map.
  std::map<std::string, std::weak_ptr<Connection>> connections_;
};

class RunningServer final : public GrpcServer {
 public:
  explicit RunningServer(Sessions& sessions) : adapter_(sessions) {
    // gRPC's own messages may quote a client's metadata, and so its token.
    gpr_set_log_function([](gpr_log_func_args* event) {
      Log(LogLevel::kDebug, "gRPC noted a fault",
          {{"file", event->file}, {"line", static_cast<double>(event->line)}});
    });
    grpc::EnableDefaultHealthCheckService(true);
    grpc::reflection::InitProtoReflectionServerBuilderPlugin();
    grpc::ServerBuilder builder;
    const int most_calls =
        static_cast<int>(std::min<std::int64_t>(sessions.settings().limits.connections, 1 << 20)) +
        kSpareCalls;
    builder.SetResourceQuota(grpc::ResourceQuota().SetMaxThreads(most_calls));
    builder.AddChannelArgument(GRPC_ARG_MAX_CONCURRENT_STREAMS, most_calls);
    builder.RegisterService(&adapter_);
    builder.SetMaxReceiveMessageSize(kChunkBytes + kRequestBytes);
    // gRPC would otherwise widen the window, and buffer what the budget has not admitted.
    builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kWindowBytes);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_FRAME_SIZE, static_cast<int>(kChunkBytes));
    server_ = builder.BuildAndStart();
    if (server_)
      server_->GetHealthCheckService()->SetServingStatus(v1::SolverService::service_full_name(),
                                                         true);
  }

  ~RunningServer() override {
    if (server_) server_->Shutdown(std::chrono::system_clock::now());
  }

  bool running() const { return server_ != nullptr; }

  void Adopt(const std::shared_ptr<Connection>& connection, Descriptor plain) override {
    adapter_.Introduce(connection, plain);
    grpc::AddInsecureChannelFromFd(server_.get(), plain.Release());
  }

  void ReportDraining() override { server_->GetHealthCheckService()->SetServingStatus(false); }

 private:
  Adapter adapter_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<GrpcServer>> GrpcServer::Start(Sessions& sessions) {
  auto server = std::make_unique<RunningServer>(sessions);
  if (!server->running()) return absl::UnavailableError("cannot start gRPC");
  return server;
}

}  // namespace factord::server
