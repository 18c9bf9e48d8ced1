// The channel of the module "grpc", for a peer that does not speak the direct framing.
#include <grpc/grpc.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <utility>

#include "absl/strings/match.h"
#include "client/rpc/channel.h"
#include "factord/v1/rpc.grpc.pb.h"
#include "proto/direct/calls.h"

namespace factord::client {
namespace {

using Stub = v1::SolverService::Stub;

// Such pings tell that a host has vanished. A gRPC server takes one in five minutes at most.
constexpr int kPingMilliseconds = 310'000;

void Authorize(grpc::ClientContext& context, const std::string& token) {
  if (!token.empty()) context.AddMetadata(kAuthorizationKey, kBearer + token);
}

class GrpcStream final : public Stream {
 public:
  GrpcStream(Stub& stub, const std::string& session, const std::string& token,
             std::uint64_t after) {
    Authorize(context_, token);
    if (after > 0) context_.AddMetadata(kAfterKey, std::to_string(after));
    context_.AddMetadata(kSessionKey, session);
    // The metadata leaves with the first write, so starting is no operation to wait for.
    context_.set_initial_metadata_corked(true);
    stream_ = stub.PrepareAsyncExchange(&context_, &queue_);
    stream_->StartCall(nullptr);
  }

  ~GrpcStream() override {
    Finish();
    queue_.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_.Next(&tag, &ok);) {
    }
  }

  bool Write(v1::Request& request, const Patience& patience) override {
    stream_->Write(request, this);
    return Await(patience);
  }

  bool Read(v1::Response& response, const Patience& patience) override {
    stream_->Read(&response, this);
    return Await(patience);
  }

  absl::Status End() override {
    Finish();
    const std::string message = end_.error_message();
    if (end_.error_code() == grpc::RESOURCE_EXHAUSTED) return absl::ResourceExhaustedError(message);
    // Only its text tells that gRPC has not believed the daemon's certificate.
    const bool denied = end_.error_code() == grpc::UNAUTHENTICATED ||
                        end_.error_code() == grpc::PERMISSION_DENIED ||
                        absl::StrContains(message, "certificate");
    return denied ? absl::PermissionDeniedError(message) : absl::UnavailableError(message);
  }

 private:
  bool Await(const Patience& patience) {
    void* tag = nullptr;
    bool ok = false;
    if (!patience) queue_.Next(&tag, &ok);
    while (patience &&
           queue_.AsyncNext(&tag, &ok, std::chrono::system_clock::now() + kPollInterval) ==
               grpc::CompletionQueue::TIMEOUT) {
      if (!patience()) context_.TryCancel();
    }
    ended_ = !ok;
    return ok;
  }

  void Finish() {
    if (std::exchange(finished_, true)) return;
    if (!ended_) context_.TryCancel();
    stream_->Finish(&end_, this);
    Await({});
  }

  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::Request, v1::Response>> stream_;
  bool ended_ = false;
  bool finished_ = false;
  grpc::Status end_;
};

absl::StatusOr<std::shared_ptr<grpc::ChannelCredentials>> CredentialsFor(
    const Destination& destination) {
  if (!destination.encrypted) return grpc::InsecureChannelCredentials();
  // gRPC does not say which file it cannot use.
  if (const auto usable = NewClientContext(destination.tls); !usable.ok()) return usable.status();
  grpc::SslCredentialsOptions texts;
  for (const auto& [path, text] : {std::pair(&destination.tls.authority, &texts.pem_root_certs),
                                   std::pair(&destination.tls.certificate, &texts.pem_cert_chain),
                                   std::pair(&destination.tls.key, &texts.pem_private_key)}) {
    if (path->empty()) continue;
    absl::StatusOr<std::string> read = ReadSmallFile("TLS file", *path);
    if (!read.ok()) return read.status();
    *text = *std::move(read);
  }
  return grpc::SslCredentials(texts);
}

absl::StatusOr<std::shared_ptr<grpc::Channel>> NewConnection(const Destination& destination) {
  // gRPC stays up for the life of the process: stopping and starting it costs milliseconds.
  static const bool started = (grpc_init(), true);
  static_cast<void>(started);
  const auto credentials = CredentialsFor(destination);
  if (!credentials.ok()) return credentials.status();
  const Address& address = destination.address;
  grpc::ChannelArguments arguments;
  if (destination.encrypted && destination.server_name != address.host) {
    arguments.SetSslTargetNameOverride(destination.server_name);
  }
  if (!address.is_unix()) arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kPingMilliseconds);
  arguments.SetMaxReceiveMessageSize(-1);
  // A shared connection would hand a new client the back-off of an old one.
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 100);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 1000);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, 4 * kChunkBytes);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_FRAME_SIZE, kChunkBytes);
  arguments.SetInt(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  const std::string target = address.is_unix() ? address.ToUri() : "dns:///" + address.ToUri();
  return grpc::CreateCustomChannel(target, *credentials, arguments);
}

class GrpcChannel final : public Channel {
 public:
  GrpcChannel(const Destination& destination, const std::shared_ptr<grpc::Channel>& connection)
      : Channel(destination),
        connection_(connection),
        stub_(v1::SolverService::NewStub(connection)) {}
  ~GrpcChannel() override { DropIdleStreams(); }

 private:
  std::unique_ptr<Stream> NewStream() override {
    // Unless a thread waits on it, gRPC attends to a failed connection only every five seconds.
    if (connection_->GetState(true) == GRPC_CHANNEL_TRANSIENT_FAILURE) {
      connection_->WaitForConnected(std::chrono::system_clock::now() + 5 * kPollInterval);
    }
    return std::make_unique<GrpcStream>(*stub_, session(), destination().token, after());
  }

  bool Cancel(std::uint64_t id) override {
    grpc::ClientContext context;
    context.set_deadline(std::chrono::system_clock::now() + kAnswerTime);
    Authorize(context, destination().token);
    v1::CancelRequest request;
    request.set_session(session());
    request.set_id(id);
    v1::CancelResponse response;
    return stub_->Cancel(&context, request, &response).ok();
  }

  const std::shared_ptr<grpc::Channel> connection_;
  const std::unique_ptr<Stub> stub_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Channel>> Channel::Create(const Destination& destination) {
  // A child shares gRPC's polling set with its parent and has none of its threads, so any use of
  // it would hang the one or crash the other.
  static const pid_t first_user = getpid();
  if (getpid() != first_user) {
    return absl::UnavailableError(
        "gRPC cannot run in a process forked after its first use: fork first, then connect");
  }
  const auto connection = NewConnection(destination);
  if (!connection.ok()) return connection.status();
  return std::make_unique<GrpcChannel>(destination, *connection);
}

}  // namespace factord::client
