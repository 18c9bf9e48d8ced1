#include "client/rpc/direct_stream.h"

#include <netdb.h>
#include <poll.h>

#include <cerrno>
#include <cstring>
#include <limits>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <utility>

#include "proto/outcome.h"

namespace factord::client {
namespace {

// Sizes that differ a little from call to call should not each need new memory.
constexpr size_t kShareStep = size_t{64} << 10;
constexpr std::chrono::seconds kRefusalTime{2};

// Guards the set and each member's descriptor. Streams may outlive the statics of the process.
constinit std::mutex sockets_mutex;
std::set<DirectStream*>& Streams() {
  static auto& streams = *new std::set<DirectStream*>;
  return streams;
}

}  // namespace

DirectStream::DirectStream(const Destination& destination, TlsContext tls, v1::Hello hello,
                           bool may_share)
    : destination_(destination),
      tls_context_(std::move(tls)),
      hello_(std::move(hello)),
      may_share_(may_share && destination.address.is_unix()),
      frames_(socket_, std::numeric_limits<int>::max()) {
  const std::lock_guard lock(sockets_mutex);
  Streams().insert(this);
}

DirectStream::~DirectStream() {
  const std::lock_guard lock(sockets_mutex);
  Streams().erase(this);
  socket_ = Descriptor();
}

void DirectStream::BeforeFork() { sockets_mutex.lock(); }

void DirectStream::AfterFork(bool child) {
  for (DirectStream* const stream : Streams()) {
    if (child && !std::exchange(stream->for_child_, false)) stream->socket_ = Descriptor();
  }
  sockets_mutex.unlock();
}

bool DirectStream::Fail() {
  end_ = absl::UnavailableError(std::strerror(errno));
  return false;
}

bool DirectStream::ConnectTo(const sockaddr& address, socklen_t size, const Patience& patience) {
  {
    const std::lock_guard lock(sockets_mutex);
    socket_ = Descriptor(socket(address.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  }
  if (!socket_.valid()) return Fail();
  while (connect(socket_.get(), &address, size) != 0 && errno != EISCONN) {
    if (errno == EINPROGRESS || errno == EALREADY) {
      if (!AwaitEvents(socket_.get(), POLLOUT, patience)) return Fail();
    } else if (errno == EAGAIN) {
      // A Unix socket's queue is full, and nothing tells when it has room.
      std::this_thread::sleep_for(kPollInterval);
      if (patience && !patience()) return Fail();
    } else {
      return Fail();
    }
  }
  return true;
}

bool DirectStream::Connect(const Patience& patience) {
  const Address& address = destination_.address;
  if (address.is_unix()) {
    const sockaddr_un path = UnixAddress(address.path);
    return ConnectTo(reinterpret_cast<const sockaddr&>(path), sizeof(path), patience);
  }
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error =
          getaddrinfo(address.host.c_str(), std::to_string(address.port).c_str(), &hints, &found)) {
    end_ = absl::UnavailableError(gai_strerror(error));
    return false;
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> list(found, freeaddrinfo);
  for (; found != nullptr; found = found->ai_next) {
    // The system would call on a host that is down for minutes.
    const auto briefly = [&, in_time = PatienceFor(kConnectTime)] {
      return in_time() && (!patience || patience());
    };
    if (!ConnectTo(*found->ai_addr, found->ai_addrlen, briefly)) continue;
    PrepareTcp(socket_);
    return true;
  }
  return false;
}

bool DirectStream::Open(const Patience& patience) {
  if (!Connect(patience)) return false;
  if (tls_context_) {
    tls_ = std::make_unique<TlsSocket>(tls_context_, socket_);
    end_ = tls_->Connect(destination_.server_name, patience);
    if (!end_.ok()) return false;
    frames_.Encrypt(tls_.get());
  }
  v1::Outcome welcome;
  if (!frames_.SendGreeting(hello_, patience) || !frames_.ReceiveGreeting(welcome, patience)) {
    misunderstood_ = errno != ETIMEDOUT;
    return Fail();
  }
  end_ = MakeStatus(welcome.code(), welcome.message());
  // An older daemon knows no token in a hello, and passes over one in gRPC's metadata.
  misunderstood_ = absl::IsUnimplemented(end_);
  opened_ = end_.ok();
  return opened_;
}

bool DirectStream::Write(v1::Request& request, const Patience& patience) {
  return (opened_ || Open(patience)) && (frames_.Send(request, patience) || Fail());
}

bool DirectStream::Read(v1::Response& response, const Patience& patience) {
  return frames_.Receive(response, patience) || Fail();
}

bool DirectStream::Share(size_t bytes, const Patience& patience) {
  if (!may_share_ || (bytes >= refused_bytes_ && Clock::now() < refused_until_)) return true;
  v1::Request request;
  request.mutable_share()->set_bytes((bytes / kShareStep + 1) * kShareStep);
  v1::Response reply;
  Descriptor file;
  if (!Write(request, patience)) return false;
  if (!frames_.Receive(reply, patience, &file)) return Fail();
  if (reply.outcome().code() == v1::CODE_OK) {
    // The daemon has let go of the old memory, even if the new cannot be mapped here.
    memory_ = SharedMemory::Map(file).value_or(nullptr);
    if (memory_) return true;
  }
  refused_bytes_ = bytes;
  refused_until_ = Clock::now() + kRefusalTime;
  return true;
}

}  // namespace factord::client
