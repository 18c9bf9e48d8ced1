#include "client/rpc/channel.h"

#include <grpc/grpc.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <atomic>
#include <limits>
#include <mutex>
#include <numeric>
#include <random>
#include <utility>
#include <vector>

#include "factord/v1/rpc.grpc.pb.h"
#include "proto/columns.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

using Stub = v1::SolverService::Stub;

// Each open stream holds a thread in the daemon.
constexpr size_t kMostIdleStreams = 8;
// A daemon that takes longer to acknowledge a cancellation is given up on.
constexpr std::chrono::seconds kPatience{3};

// A gRPC stream with blocking operations, during which the call is watched. A stream is never torn
// down to end a call, because the session's handles go with its last stream.
class Stream {
 public:
  Stream(Stub& stub, const std::string& session) : stub_(stub), session_(session) {
    context_.AddMetadata(kSessionKey, session);
    // The metadata leaves with the first write, so starting is no operation to wait for.
    context_.set_initial_metadata_corked(true);
    stream_ = stub.PrepareAsyncExchange(&context_, &queue_);
    stream_->StartCall(nullptr);
  }

  ~Stream() {
    context_.TryCancel();
    Finish();
    queue_.Shutdown();
    void* tag = nullptr;
    for (bool ok = false; queue_.Next(&tag, &ok);) {
    }
  }

  void Begin(const Call& call, std::uint64_t id) {
    call_ = &call;
    id_ = id;
    stopped_ = absl::OkStatus();
    next_look_ = Clock::now() + kPollInterval;
  }

  // Why the call in progress should end, or OK.
  const absl::Status& stopped() const { return stopped_; }
  void Stop(const absl::Status& reason) { stopped_.Update(reason); }

  // Both give false once the stream has ended.
  bool Write(const v1::Request& request) {
    stream_->Write(request, this);
    return Await();
  }
  bool Read(v1::Response& response) {
    stream_->Read(&response, this);
    return Await();
  }

  // Why the stream has ended.
  const grpc::Status& Finish() {
    if (!std::exchange(finished_, true)) {
      stream_->Finish(&end_, this);
      void* tag = nullptr;
      bool ok = false;
      queue_.Next(&tag, &ok);
    }
    return end_;
  }

 private:
  bool Await() {
    void* tag = nullptr;
    bool ok = false;
    if (!call_->interruptible() && stopped_.ok()) return queue_.Next(&tag, &ok) && ok;
    while (true) {
      const auto until = std::chrono::system_clock::now() + kPollInterval;
      const bool done = queue_.AsyncNext(&tag, &ok, until) != grpc::CompletionQueue::TIMEOUT;
      if (Clock::now() >= next_look_) Watch();
      if (done) return ok;
    }
  }

  // The cancellation is repeated, since it may overtake the call that it is meant for.
  void Watch() {
    if (stopped_.ok()) stopped_ = call_->Poll();
    if (!stopped_.ok()) {
      grpc::ClientContext context;
      context.set_deadline(std::chrono::system_clock::now() + kPatience);
      v1::CancelRequest request;
      request.set_session(session_);
      request.set_id(id_);
      v1::CancelResponse response;
      if (!stub_.Cancel(&context, request, &response).ok()) context_.TryCancel();
    }
    next_look_ = Clock::now() + (stopped_.ok() ? 1 : 10) * kPollInterval;
  }

  Stub& stub_;
  const std::string& session_;
  grpc::CompletionQueue queue_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientAsyncReaderWriter<v1::Request, v1::Response>> stream_;
  bool finished_ = false;
  grpc::Status end_;

  const Call* call_ = nullptr;
  std::uint64_t id_ = 0;
  absl::Status stopped_;
  Clock::time_point next_look_;
};

bool Send(Stream& stream, v1::Request& request, const Payload& payload) {
  const auto& sizes = request.array_bytes();
  std::uint64_t left = std::accumulate(sizes.begin(), sizes.end(), std::uint64_t{0});
  const auto fill = [&] {
    if (stream.stopped().ok()) stream.Stop(payload.next_chunk(*request.mutable_data()));
    if (!stream.stopped().ok()) request.clear_data();
    left -= request.data().size();
  };
  if (left > 0 && left <= kInlineBytes) fill();
  if (!stream.Write(request)) return false;
  while (left > 0 && !request.abort()) {
    request.Clear();
    fill();
    request.set_abort(!stream.stopped().ok());
    if (!stream.Write(request)) return false;
  }
  return true;
}

// `delivery` says whether all of the result was taken.
bool Receive(Stream& stream, const Call& call, const Payload& payload, v1::Response& reply,
             absl::Status& delivery) {
  do {
    if (!stream.Read(reply)) return false;
    if (reply.has_progress() && call.progress) {
      call.progress(reply.progress().phase(), reply.progress().fraction());
    }
    if (!reply.data().empty() && delivery.ok()) {
      delivery = payload.take_chunk ? payload.take_chunk(reply.data())
                                    : absl::InternalError("the daemon sent data unasked");
      stream.Stop(delivery);
    }
  } while (!reply.has_outcome());
  return true;
}

std::string NewSessionToken() {
  std::random_device random;
  std::string token;
  for (int word = 0; word < 4; ++word)
    absl::StrAppend(&token, absl::Hex(random(), absl::kZeroPad8));
  return token;
}

std::unique_ptr<Stub> NewStub(const Address& address) {
  // gRPC stays up for the life of the process: stopping and starting it costs milliseconds.
  static const bool started = (grpc_init(), true);
  static_cast<void>(started);
  grpc::ChannelArguments arguments;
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
  return v1::SolverService::NewStub(
      grpc::CreateCustomChannel(target, grpc::InsecureChannelCredentials(), arguments));
}

class GrpcChannel final : public Channel {
 public:
  explicit GrpcChannel(const Address& address)
      : address_(address.ToString()), stub_(NewStub(address)) {}

  absl::Status Exchange(const Call& call, v1::Request& request, const Payload& payload,
                        v1::Response& reply) override {
    request.set_id(++last_id_);
    request.set_want_progress(static_cast<bool>(call.progress));
    const absl::Status at_start = call.Poll();
    if (call.deadline != Call::kNever || !at_start.ok()) {
      // A call that is over before it begins is still sent, so that it has the effect on its slot
      // that any other failure has.
      const double seconds = at_start.ok() ? -SecondsSince(call.deadline) : 0;
      request.set_timeout_seconds(std::max(seconds, std::numeric_limits<double>::min()));
    }
    std::unique_ptr<Stream> stream = Borrow();
    stream->Begin(call, request.id());
    stream->Stop(at_start);
    absl::Status delivery;
    if (!Send(*stream, request, payload) || !Receive(*stream, call, payload, reply, delivery)) {
      return Lost(*stream);
    }
    absl::Status outcome = MakeStatus(reply.outcome().code(), reply.outcome().message());
    if ((absl::IsCancelled(outcome) || absl::IsDeadlineExceeded(outcome)) &&
        !stream->stopped().ok()) {
      outcome = stream->stopped();
    }
    GiveBack(std::move(stream));
    return delivery.ok() ? outcome : delivery;
  }

 private:
  std::unique_ptr<Stream> Borrow() {
    const std::lock_guard lock(mutex_);
    if (idle_.empty()) return std::make_unique<Stream>(*stub_, session_);
    std::unique_ptr<Stream> stream = std::move(idle_.back());
    idle_.pop_back();
    return stream;
  }

  void GiveBack(std::unique_ptr<Stream> stream) {
    const std::lock_guard lock(mutex_);
    if (idle_.size() < kMostIdleStreams) idle_.push_back(std::move(stream));
  }

  absl::Status Lost(Stream& stream) {
    const grpc::Status& end = stream.Finish();
    if (end.error_code() == grpc::RESOURCE_EXHAUSTED) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the daemon at ", address_, " refuses: ", end.error_message()));
    }
    // The daemon has gone or hangs, so the other streams are of no use either.
    std::vector<std::unique_ptr<Stream>> dead;
    {
      const std::lock_guard lock(mutex_);
      dead.swap(idle_);
    }
    if (!stream.stopped().ok()) {
      return {stream.stopped().code(), absl::StrCat(stream.stopped().message(), "; the daemon at ",
                                                    address_, " does not answer")};
    }
    return absl::UnavailableError(
        absl::StrCat("cannot reach the daemon at ", address_, ": ", end.error_message()));
  }

  const std::string address_;
  const std::string session_ = NewSessionToken();
  const std::unique_ptr<Stub> stub_;
  std::atomic<std::uint64_t> last_id_ = 0;
  std::mutex mutex_;  // Guards `idle_`.
  std::vector<std::unique_ptr<Stream>> idle_;
};

}  // namespace

std::unique_ptr<Channel> Channel::Create(const Address& address) {
  return std::make_unique<GrpcChannel>(address);
}

}  // namespace factord::client
