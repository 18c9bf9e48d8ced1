#include "server/daemon/connections.h"

#include <fcntl.h>
#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <utility>
#include <vector>

#include "proto/outcome.h"

namespace factord::server {
namespace {

// The first byte of a TLS handshake.
constexpr char kHandshakeRecord = 0x16;
// How many connections without a seat there may be at least: enough to tell a burst of clients
// why they are refused.
constexpr std::int64_t kLeastUnseated = 256;

// The bytes on their way in one direction of a relay.
class Passage {
 public:
  bool empty() const { return begin_ == end_; }

  // Both take a function like recv or send, and give false once its socket has ended.
  template <class Receive>
  bool Fill(const Receive& receive) {
    const ssize_t got = receive(bytes_.data(), bytes_.size());
    begin_ = 0;
    end_ = std::max<ssize_t>(got, 0);
    return GoesOn(got);
  }
  template <class Send>
  bool Drain(const Send& send) {
    const ssize_t sent = send(bytes_.data() + begin_, end_ - begin_);
    begin_ += std::max<ssize_t>(sent, 0);
    return GoesOn(sent);
  }
  // Whether the last of those moved nothing.
  bool blocked() const { return blocked_; }

 private:
  bool GoesOn(ssize_t result) {
    blocked_ = result < 0;
    return result > 0 || (result < 0 && (errno == EAGAIN || errno == EINTR));
  }

  std::vector<char> bytes_ = std::vector<char>(size_t{32} << 10);
  size_t begin_ = 0;
  size_t end_ = 0;
  bool blocked_ = false;
};

// Moves bytes between TLS on `outer` and the plain socket `inner`, until either ends.
void Relay(TlsSocket& tls, const Descriptor& outer, const Descriptor& inner) {
  const auto from_client = [&](char* bytes, size_t size) { return tls.Receive(bytes, size); };
  const auto to_client = [&](char* bytes, size_t size) { return tls.Send(bytes, size); };
  const auto from_grpc = [&](char* bytes, size_t size) {
    return recv(inner.get(), bytes, size, 0);
  };
  const auto to_grpc = [&](char* bytes, size_t size) {
    return send(inner.get(), bytes, size, MSG_NOSIGNAL);
  };
  Passage in;
  Passage out;
  while (true) {
    pollfd watched[] = {{outer.get(), 0, 0}, {inner.get(), 0, 0}};
    if (!(in.empty() ? in.Fill(from_client) : in.Drain(to_grpc))) return;
    watched[in.empty() ? 0 : 1].events |= in.empty() ? tls.awaited() : POLLOUT;
    if (!(out.empty() ? out.Fill(from_grpc) : out.Drain(to_client))) return;
    watched[out.empty() ? 1 : 0].events |= out.empty() ? POLLIN : tls.awaited();
    if (!in.blocked() || !out.blocked()) continue;
    if (poll(watched, 2, -1) < 0 && errno != EINTR) return;
    const auto ended = [](const pollfd& one) { return (one.revents & (POLLHUP | POLLERR)) != 0; };
    if (ended(watched[0]) || (ended(watched[1]) && !out.empty())) return;
  }
}

}  // namespace

Connections::~Connections() {
  for (const Served& served : served_) served.connection->Close();
  served_.clear();
}

void Connections::Adopt(Descriptor socket, Peer origin) {
  MakeRoom();
  std::list<Served> one(1);
  Served& added = one.front();
  added.connection->socket = std::move(socket);
  added.connection->origin = std::move(origin);
  added.thread = std::jthread([this, &added] {
    CatchAll([&] { return Serve(added.connection); }).IgnoreError();
    added.connection->Close();
    added.ended = true;
  });
  const std::lock_guard lock(mutex_);
  served_.splice(served_.end(), one);
}

// The oldest gives way, so that strangers who only connect cannot keep a newcomer out.
void Connections::MakeRoom() {
  const std::lock_guard lock(mutex_);
  served_.remove_if([](const Served& served) { return served.ended.load(); });
  const auto unseated = [](const Served& served) {
    return served.connection->seats == 0 && !served.evicted;
  };
  const std::int64_t most = std::max(kLeastUnseated, sessions_.settings().limits.connections);
  if (std::ranges::count_if(served_, unseated) < most) return;
  const auto oldest = std::ranges::find_if(served_, unseated);
  if (oldest == served_.end()) return;
  oldest->evicted = true;
  oldest->connection->Close();
}

void Connections::Watch() {
  const std::lock_guard lock(mutex_);
  served_.remove_if([](const Served& served) { return served.ended.load(); });
  for (const Served& served : served_) {
    const Connection& connection = *served.connection;
    if (!connection.admitted &&
        SecondsSince(connection.since) > sessions_.settings().stall_seconds) {
      connection.Close();
    }
  }
}

absl::Status Connections::Serve(const std::shared_ptr<Connection>& connection) {
  const int socket = connection->socket.get();
  char first = 0;
  if (!AwaitEvents(socket, POLLIN, {}) || recv(socket, &first, 1, MSG_PEEK) != 1)
    return absl::OkStatus();
  if (first == kPreface.front()) return direct_.Serve(*connection, nullptr);
  if (first == kHandshakeRecord) return ServeEncrypted(connection);
  Descriptor copy(fcntl(socket, F_DUPFD_CLOEXEC, 0));
  if (!copy.valid()) return absl::ResourceExhaustedError("no descriptor is left");
  grpc_(connection, std::move(copy));
  // gRPC shuts the socket down when it has done with it.
  AwaitEvents(socket, POLLRDHUP, {});
  return absl::OkStatus();
}

absl::Status Connections::ServeEncrypted(const std::shared_ptr<Connection>& connection) {
  Peer& origin = connection->origin;
  const TlsContext context = origin.user ? nullptr : sessions_.access().tls();
  if (!context)
    return sessions_.Refuse(origin, absl::PermissionDeniedError("TLS is not served here"));
  TlsSocket tls(context, connection->socket);
  if (const absl::Status shaken = tls.Accept(); !shaken.ok()) {
    return sessions_.Refuse(origin, absl::PermissionDeniedError(shaken.message()));
  }
  origin.encrypted = true;
  origin.certificate = tls.client_certificate();
  if (!tls.speaks_http2()) return direct_.Serve(*connection, &tls);
  int ends[2] = {-1, -1};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0, ends) != 0) {
    return absl::ResourceExhaustedError("no descriptor is left");
  }
  const Descriptor inner(ends[0]);
  grpc_(connection, Descriptor(ends[1]));
  Relay(tls, connection->socket, inner);
  return absl::OkStatus();
}

}  // namespace factord::server
