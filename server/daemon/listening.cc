#include "server/daemon/listening.h"

#include <fcntl.h>
#include <netdb.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <chrono>
#include <cstring>
#include <thread>

#include "absl/strings/ascii.h"
#include "proto/direct/frame_socket.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

absl::Status CannotListen(const std::string& path, absl::string_view cause) {
  return absl::UnavailableError(absl::StrCat("cannot listen on unix:", path, ": ", cause));
}

// 0 if the socket takes a connection, or else errno.
int TryToConnect(const std::string& path) {
  const sockaddr_un address = UnixAddress(path);
  const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (probe < 0) return errno;
  const int error =
      connect(probe, reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 ? 0 : errno;
  close(probe);
  return error;
}

// Anybody may lock a shared folder such as /tmp, so the wait is short and may fail.
void LockFolder(int folder) {
  for (int tries = 0; tries < 100; ++tries) {
    if (flock(folder, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK) return;
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

}  // namespace

absl::StatusOr<Address> Resolve(Address address) {
  if (absl::AsciiStrToLower(address.host) == "localhost") address.host = "127.0.0.1";
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  char number[NI_MAXHOST] = {};
  int error = getaddrinfo(address.host.c_str(), nullptr, &hints, &found);
  if (error == 0) {
    error = getnameinfo(found->ai_addr, found->ai_addrlen, number, sizeof(number), nullptr, 0,
                        NI_NUMERICHOST);
    freeaddrinfo(found);
  }
  if (error != 0) {
    return absl::UnavailableError(
        absl::StrCat("cannot listen on ", address.ToString(), ": ", gai_strerror(error)));
  }
  address.host = number;
  return address;
}

SocketClaim::SocketClaim(int folder) : folder_(folder), old_mask_(umask(S_IRWXG | S_IRWXO)) {}

SocketClaim::~SocketClaim() {
  umask(old_mask_);
  close(folder_);
}

absl::StatusOr<std::unique_ptr<SocketClaim>> SocketClaim::Create(const std::string& path) {
  const std::string parent = path.substr(0, path.rfind('/') + 1) + ".";
  const int folder = open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return CannotListen(path, std::strerror(errno));
  std::unique_ptr<SocketClaim> claim(new SocketClaim(folder));
  LockFolder(folder);

  struct stat found {};
  if (lstat(path.c_str(), &found) != 0) {
    if (errno != ENOENT || access(parent.c_str(), W_OK) != 0) {
      return CannotListen(path, std::strerror(errno));
    }
    return claim;
  }
  if (!S_ISSOCK(found.st_mode)) return CannotListen(path, "a file that is no socket is in the way");
  const int error = TryToConnect(path);
  if (error == 0 || error == EAGAIN) return CannotListen(path, "another process listens there");
  if (error != ECONNREFUSED) return CannotListen(path, std::strerror(error));
  if (unlink(path.c_str()) != 0) return CannotListen(path, std::strerror(errno));
  return claim;
}

}  // namespace factord::server
