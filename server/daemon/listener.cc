#include "server/daemon/listener.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/call.h"
#include "proto/direct/frame_socket.h"
#include "proto/outcome.h"
#include "server/daemon/listening.h"

namespace factord::server {
namespace {

// Leaves the address as the system has completed it.
template <class SocketAddress>
Descriptor ListenOn(SocketAddress& address) {
  auto* const general = reinterpret_cast<sockaddr*>(&address);
  Descriptor socket(::socket(general->sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!socket.valid()) return {};
  const int on = 1;
  setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
  socklen_t size = sizeof(address);
  if (bind(socket.get(), general, size) != 0 || listen(socket.get(), SOMAXCONN) != 0 ||
      getsockname(socket.get(), general, &size) != 0) {
    return {};
  }
  return socket;
}

}  // namespace

Listener::Listener(Address address, const Settings& settings, Receiver receiver)
    : address_(std::move(address)),
      exposed_(!address_.IsLoopback()),
      settings_(settings),
      receiver_(std::move(receiver)),
      stop_(eventfd(0, EFD_CLOEXEC)) {}

absl::StatusOr<std::unique_ptr<Listener>> Listener::Start(Address address, const Settings& settings,
                                                          Receiver receiver) {
  std::unique_ptr<Listener> listener(
      new Listener(std::move(address), settings, std::move(receiver)));
  if (!listener->stop_.valid()) return listener->CannotListen();
  FACTORD_RETURN_IF_ERROR(listener->address_.is_unix() ? listener->ListenOnPath()
                                                       : listener->ListenOnPort());
  listener->thread_ = std::thread(&Listener::Run, listener.get());
  return listener;
}

Listener::~Listener() {
  // While the socket still listens, no other daemon can have taken its path over.
  if (socket_.valid() && address_.is_unix()) unlink(address_.path.c_str());
  if (!thread_.joinable()) return;
  eventfd_write(stop_.get(), 1);
  thread_.join();
}

absl::Status Listener::CannotListen() const {
  const char* const cause = std::strerror(errno);
  return absl::UnavailableError(
      absl::StrCat("cannot listen on ", address_.ToString(), ": ", cause));
}

absl::Status Listener::ListenOnPath() {
  FACTORD_ASSIGN_OR_RETURN(const auto claim, SocketClaim::Create(address_.path));
  sockaddr_un path = UnixAddress(address_.path);
  socket_ = ListenOn(path);
  if (!socket_.valid()) return CannotListen();
  if (const std::optional<gid_t> group = settings_.socket_group) {
    const char* const name = address_.path.c_str();
    if (lchown(name, static_cast<uid_t>(-1), *group) != 0 ||
        fchmodat(AT_FDCWD, name, 0660, AT_SYMLINK_NOFOLLOW) != 0) {
      return absl::UnavailableError(absl::StrCat("cannot open ", address_.ToString(),
                                                 " to the group ", *group, ": ",
                                                 std::strerror(errno)));
    }
  }
  return absl::OkStatus();
}

absl::Status Listener::ListenOnPort() {
  FACTORD_ASSIGN_OR_RETURN(address_, Resolve(address_));
  if (sockaddr_in host{}; inet_pton(AF_INET, address_.host.c_str(), &host.sin_addr) == 1) {
    host.sin_family = AF_INET;
    host.sin_port = htons(address_.port);
    socket_ = ListenOn(host);
    address_.port = ntohs(host.sin_port);
  } else if (sockaddr_in6 wide{};
             inet_pton(AF_INET6, address_.host.c_str(), &wide.sin6_addr) == 1) {
    wide.sin6_family = AF_INET6;
    wide.sin6_port = htons(address_.port);
    socket_ = ListenOn(wide);
    address_.port = ntohs(wide.sin6_port);
  }
  return socket_.valid() ? absl::OkStatus() : CannotListen();
}

void Listener::Accept() {
  sockaddr_storage peer{};
  socklen_t size = sizeof(peer);
  auto* const general = reinterpret_cast<sockaddr*>(&peer);
  Descriptor socket(accept4(socket_.get(), general, &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
  if (!socket.valid()) {
    // Out of descriptors, the socket stays readable, and the loop would spin.
    if (errno != EAGAIN) std::this_thread::sleep_for(kPollInterval);
    return;
  }
  Peer origin;
  if (address_.is_unix()) {
    ucred process{};
    size = sizeof(process);
    if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &process, &size) != 0) return;
    origin.user = process.uid;
    origin.peer = absl::StrCat("uid ", process.uid, " pid ", process.pid);
  } else {
    char host[NI_MAXHOST] = {};
    getnameinfo(general, size, host, sizeof(host), nullptr, 0, NI_NUMERICHOST);
    origin.peer = host;
    origin.exposed = exposed_;
    PrepareTcp(socket);
    // Probes do not find a vanished host while a reply to it is unacknowledged.
    const auto milliseconds = static_cast<unsigned>(1000 * std::max(60.0, settings_.stall_seconds));
    setsockopt(socket.get(), IPPROTO_TCP, TCP_USER_TIMEOUT, &milliseconds, sizeof(milliseconds));
  }
  receiver_(std::move(socket), std::move(origin));
}

void Listener::Run() {
  while (true) {
    pollfd watched[] = {{stop_.get(), POLLIN, 0}, {socket_.get(), POLLIN, 0}};
    poll(watched, 2, -1);
    if (watched[0].revents != 0) return;
    // A lack of memory or of threads costs one connection.
    const absl::Status accepted = CatchAll([&] {
      Accept();
      return absl::OkStatus();
    });
    if (!accepted.ok()) std::this_thread::sleep_for(kPollInterval);
  }
}

}  // namespace factord::server
