// The channel of the module "remote": the direct framing, which a forked child can go on using.
#include <pthread.h>

#include <cstdlib>
#include <mutex>
#include <set>
#include <string>
#include <utility>

#include "client/rpc/channel.h"
#include "client/rpc/direct_stream.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

class DirectChannel;

// Guards the set, and is held from before a fork until after it.
constinit std::mutex channels_mutex;
std::set<DirectChannel*>& Channels() {
  static auto& channels = *new std::set<DirectChannel*>;
  return channels;
}

// Before a fork it has the daemon copy the session, on a new stream that only the child keeps. So
// the child's handles are its own, as they were at that moment, and go when it exits or calls exec.
class DirectChannel final : public Channel {
 public:
  DirectChannel(const Destination& destination, TlsContext tls, bool may_share)
      : Channel(destination), tls_(std::move(tls)), may_share_(may_share) {
    const std::lock_guard lock(channels_mutex);
    Channels().insert(this);
  }

  ~DirectChannel() override {
    const std::lock_guard lock(channels_mutex);
    Channels().erase(this);
  }

  // Unimplemented if the peer may be a gRPC server.
  absl::Status OpenFirstStream() {
    std::unique_ptr<DirectStream> stream = StreamOf(HelloOf(session()));
    if (stream->Open(PatienceFor(kConnectTime))) {
      GiveBack(std::move(stream));
      return absl::OkStatus();
    }
    if (stream->misunderstood()) return absl::UnimplementedError("the peer speaks only gRPC");
    return Lost(*stream);
  }

  static void BeforeFork() {
    channels_mutex.lock();
    for (DirectChannel* const channel : Channels()) {
      CatchAll([&] { return channel->PrepareHeir(); }).IgnoreError();
    }
    DirectStream::BeforeFork();
  }

  static void AfterFork(bool child) {
    DirectStream::AfterFork(child);
    for (DirectChannel* const channel : Channels()) {
      std::unique_ptr<DirectStream> heir = std::move(channel->heir_);
      std::string session = std::exchange(channel->heir_session_, {});
      if (!child || session.empty()) continue;
      CatchAll([&] {
        channel->StartOver(std::move(session));
        if (heir) channel->GiveBack(std::move(heir));
        return absl::OkStatus();
      }).IgnoreError();
    }
    channels_mutex.unlock();
  }

 private:
  v1::Hello HelloOf(const std::string& session) const {
    v1::Hello hello;
    hello.set_token(destination().token);
    hello.set_session(session);
    return hello;
  }

  std::unique_ptr<DirectStream> StreamOf(v1::Hello hello) const {
    return std::make_unique<DirectStream>(destination(), tls_, std::move(hello), may_share_);
  }

  std::unique_ptr<Stream> NewStream() override {
    v1::Hello hello = HelloOf(session());
    hello.set_after(after());
    return StreamOf(std::move(hello));
  }

  bool Cancel(std::uint64_t id) override {
    v1::Hello hello = HelloOf(session());
    hello.set_cancel(id);
    return StreamOf(std::move(hello))->Open(PatienceFor(kAnswerTime));
  }

  // After a failure the child has a session with no handles.
  absl::Status PrepareHeir() {
    heir_session_ = NewSessionToken();
    if (!has_handles()) return absl::OkStatus();
    v1::Hello hello = HelloOf(heir_session_);
    hello.set_copy_of(session());
    std::unique_ptr<DirectStream> stream = StreamOf(std::move(hello));
    if (!stream->Open(PatienceFor(kAnswerTime))) return stream->End();
    stream->MarkForChild();
    heir_ = std::move(stream);
    return absl::OkStatus();
  }

  const TlsContext tls_;
  const bool may_share_;
  // Only during a fork.
  std::string heir_session_;
  std::unique_ptr<DirectStream> heir_;
};

// On loading, so that no fork can fall between a first use and the registration.
[[maybe_unused]] const int registered = pthread_atfork(
    DirectChannel::BeforeFork, [] { DirectChannel::AfterFork(/*child=*/false); },
    [] { DirectChannel::AfterFork(/*child=*/true); });

}  // namespace

absl::StatusOr<std::unique_ptr<Channel>> Channel::Create(const Destination& destination) {
  const char* const variable = std::getenv("FACTORD_TRANSPORT");
  const std::string transport = variable != nullptr && *variable != '\0' ? variable : "auto";
  if (transport == "grpc") return absl::UnimplementedError("gRPC is asked for");
  if (transport != "auto" && transport != "stream") {
    return Invalid("FACTORD_TRANSPORT is '", transport, "', and not auto, stream or grpc");
  }
  absl::StatusOr<TlsContext> tls = TlsContext();
  if (destination.encrypted) tls = NewClientContext(destination.tls);
  if (!tls.ok()) return tls.status();
  auto channel = std::make_unique<DirectChannel>(destination, *std::move(tls), transport == "auto");
  if (absl::Status opened = channel->OpenFirstStream(); !opened.ok()) return opened;
  return channel;
}

}  // namespace factord::client
