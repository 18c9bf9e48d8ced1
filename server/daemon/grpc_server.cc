#include "server/daemon/grpc_server.h"

#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <atomic>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "factord/v1/rpc.grpc.pb.h"
#include "server/daemon/exchange.h"
#include "server/daemon/listening.h"

namespace factord::server {
namespace {

using Stream = grpc::ServerReaderWriter<v1::Response, v1::Request>;

// How much a client may send on a stream that the daemon is not reading.
constexpr int kWindowBytes = 256 << 10;
// A stream's thread and buffers. The first few are part of the process's overhead; the rest count
// against the budget.
constexpr Offset kStreamBytes = 768 << 10;
constexpr int kUnchargedStreams = 8;

class GrpcWire final : public Wire {
 public:
  GrpcWire(grpc::ServerContext& context, Stream& stream) : context_(context), stream_(stream) {}
  bool Read(v1::Request& request) override { return stream_.Read(&request); }
  bool Write(const v1::Response& response) override { return stream_.Write(response); }
  bool Ended() override { return context_.IsCancelled(); }

 private:
  grpc::ServerContext& context_;
  Stream& stream_;
};

grpc::Status ToGrpc(const absl::Status& status) {
  return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
}

class Adapter final : public v1::SolverService::Service {
 public:
  Adapter(server::Service& service, Peer peer) : service_(service), peer_(peer) {}

  grpc::Status Exchange(grpc::ServerContext* context, Stream* stream) override {
    const absl::Cleanup count_down = [this] { --streams_; };
    absl::StatusOr<engine::Charge> charge = engine::Charge();
    if (++streams_ > kUnchargedStreams)
      charge = service_.resources().memory().Reserve(kStreamBytes);
    if (!charge.ok()) return ToGrpc(charge.status());

    std::string token;
    const auto& metadata = context->client_metadata();
    if (const auto found = metadata.find(kSessionKey); found != metadata.end()) {
      token.assign(found->second.data(), found->second.size());
    }
    GrpcWire wire(*context, *stream);
    return ToGrpc(Join(token)->Serve(wire));
  }

  grpc::Status Cancel(grpc::ServerContext* /*context*/, const v1::CancelRequest* request,
                      v1::CancelResponse* /*response*/) override {
    std::shared_ptr<server::Exchange> session;
    {
      const std::lock_guard lock(mutex_);
      if (const auto found = sessions_.find(request->session()); found != sessions_.end()) {
        session = found->second.lock();
      }
    }
    if (session) session->Cancel(request->id());
    return grpc::Status::OK;
  }

 private:
  // A stream without a token is a session of its own.
  std::shared_ptr<server::Exchange> Join(const std::string& token) {
    const std::lock_guard lock(mutex_);
    std::erase_if(sessions_, [](const auto& item) { return item.second.expired(); });
    std::shared_ptr<server::Exchange> session = sessions_[token].lock();
    if (!session) {
      session =
          std::make_shared<server::Exchange>(service_.NewSession(peer_), service_.resources());
      if (!token.empty()) sessions_[token] = session;
    }
    return session;
  }

  server::Service& service_;
  const Peer peer_;
  std::atomic<int> streams_ = 0;
  std::mutex mutex_;  // Guards `sessions_`.
  std::map<std::string, std::weak_ptr<server::Exchange>> sessions_;
};

class RunningServer final : public GrpcServer {
 public:
  RunningServer(Service& service, Address address)
      : address_(std::move(address)),
        adapter_(service, address_.is_unix() ? Peer::kOwner : Peer::kUnknown) {}

  ~RunningServer() override {
    if (server_) server_->Shutdown(std::chrono::system_clock::now());
  }

  absl::Status Listen() {
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(address_.ToUri(), grpc::InsecureServerCredentials(), &port);
    builder.RegisterService(&adapter_);
    builder.SetMaxReceiveMessageSize(kChunkBytes + (64 << 10));
    builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
    // gRPC would otherwise widen the window, and buffer what the budget has not admitted.
    builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, kWindowBytes);
    builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_FRAME_SIZE, static_cast<int>(kChunkBytes));
    server_ = builder.BuildAndStart();
    if (!server_) {
      return absl::UnavailableError(absl::StrCat("cannot listen on ", address_.ToString()));
    }
    if (!address_.is_unix()) address_.port = port;
    return absl::OkStatus();
  }

  const Address& address() const override { return address_; }

 private:
  Address address_;
  Adapter adapter_;
  std::unique_ptr<grpc::Server> server_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<GrpcServer>> GrpcServer::Start(Service& service, Address address) {
  std::unique_ptr<SocketClaim> claim;
  if (address.is_unix()) {
    FACTORD_ASSIGN_OR_RETURN(claim, SocketClaim::Create(address.path));
  } else {
    FACTORD_ASSIGN_OR_RETURN(address, ResolveLoopback(address));
  }
  auto server = std::make_unique<RunningServer>(service, std::move(address));
  FACTORD_RETURN_IF_ERROR(server->Listen());
  return server;
}

}  // namespace factord::server
