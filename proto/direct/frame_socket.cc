#include "proto/direct/frame_socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cerrno>
#include <cstdint>
#include <cstring>

#include "proto/call.h"
#include "proto/direct/tls.h"

namespace factord {
namespace {

static_assert(std::endian::native == std::endian::little);

struct FrameHeader {
  std::uint32_t message_bytes = 0;
  std::uint32_t data_bytes = 0;
};

// Room for one descriptor beside a message.
struct Control {
  void AttachTo(msghdr& message) {
    message.msg_control = bytes;
    message.msg_controllen = CMSG_LEN(sizeof(int));
  }
  alignas(cmsghdr) char bytes[CMSG_SPACE(sizeof(int))] = {};
};

bool Fail(int error) {
  errno = error;
  return false;
}

iovec PieceOf(std::string_view bytes) { return {const_cast<char*>(bytes.data()), bytes.size()}; }

}  // namespace

Patience PatienceFor(std::chrono::seconds time) {
  return [end = Clock::now() + time] { return Clock::now() < end; };
}

bool AwaitEvents(int descriptor, short events, const Patience& patience) {
  pollfd watched{.fd = descriptor, .events = events, .revents = 0};
  while (true) {
    const int ready = poll(&watched, 1, patience ? static_cast<int>(kPollInterval.count()) : -1);
    if (ready > 0) return true;
    if (ready < 0 && errno != EINTR) return false;
    if (patience && !patience()) return Fail(ETIMEDOUT);
  }
}

short EventsOn(const Descriptor& descriptor, short events) {
  pollfd watched{.fd = descriptor.get(), .events = events, .revents = 0};
  return poll(&watched, 1, 0) > 0 ? watched.revents : short{0};
}

void PrepareTcp(const Descriptor& socket) {
  const auto set = [&](int level, int option, int value) {
    setsockopt(socket.get(), level, option, &value, sizeof(value));
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

sockaddr_un UnixAddress(const std::string& path) {
  sockaddr_un address{};
  address.sun_family = AF_UNIX;
  path.copy(address.sun_path, sizeof(address.sun_path) - 1);
  return address;
}

bool FrameSocket::WorthAnotherTry(short events, const Patience& patience) const {
  return errno == EINTR ||
         (errno == EAGAIN &&
          AwaitEvents(socket_.get(), tls_ != nullptr ? tls_->awaited() : events, patience));
}

bool FrameSocket::Readable() const {
  return (tls_ != nullptr && tls_->Buffered()) || EventsOn(socket_, POLLIN) != 0;
}

bool FrameSocket::Await() const {
  return (tls_ != nullptr && tls_->Buffered()) || AwaitEvents(socket_.get(), POLLIN, {});
}

bool FrameSocket::SendGreeting(const google::protobuf::MessageLite& message,
                               const Patience& patience) {
  return SendFrame(kPreface, message, {}, patience, {});
}

bool FrameSocket::ReceiveGreeting(google::protobuf::MessageLite& message,
                                  const Patience& patience) {
  std::string bytes(kPreface.size(), '\0');
  if (!ReceiveBytes(bytes.data(), bytes.size(), patience, nullptr)) return false;
  return bytes == kPreface ? ReceiveFrame(message, bytes, patience, nullptr) : Fail(EPROTO);
}

bool FrameSocket::SendFrame(std::string_view prefix, const google::protobuf::MessageLite& message,
                            std::string_view data, const Patience& patience,
                            const Descriptor& passed) {
  const FrameHeader header{static_cast<std::uint32_t>(message.ByteSizeLong()),
                           static_cast<std::uint32_t>(data.size())};
  std::string head(prefix);
  head.append(reinterpret_cast<const char*>(&header), sizeof(header));
  if (!message.AppendToString(&head)) return Fail(EMSGSIZE);

  std::array pieces = {PieceOf(head), PieceOf(data)};
  msghdr outgoing{};
  outgoing.msg_iov = pieces.data();
  outgoing.msg_iovlen = pieces.size();
  Control control;
  if (const int number = passed.get(); passed.valid()) {
    control.AttachTo(outgoing);
    cmsghdr* const rights = CMSG_FIRSTHDR(&outgoing);
    rights->cmsg_len = CMSG_LEN(sizeof(number));
    rights->cmsg_level = SOL_SOCKET;
    rights->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(rights), &number, sizeof(number));
  }
  while (pieces[0].iov_len + pieces[1].iov_len > 0) {
    const iovec& next = pieces[pieces[0].iov_len > 0 ? 0 : 1];
    ssize_t sent = tls_ != nullptr ? tls_->Send(next.iov_base, next.iov_len)
                                   : sendmsg(socket_.get(), &outgoing, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0) {
      if (WorthAnotherTry(POLLOUT, patience)) continue;
      return false;
    }
    outgoing.msg_control = nullptr;
    outgoing.msg_controllen = 0;
    for (iovec& piece : pieces) {
      const size_t gone = std::min<size_t>(sent, piece.iov_len);
      piece = {static_cast<char*>(piece.iov_base) + gone, piece.iov_len - gone};
      sent -= static_cast<ssize_t>(gone);
    }
  }
  return true;
}

bool FrameSocket::ReceiveFrame(google::protobuf::MessageLite& message, std::string& data,
                               const Patience& patience, Descriptor* passed) {
  FrameHeader header;
  if (!ReceiveBytes(&header, sizeof(header), patience, passed)) return false;
  if (header.message_bytes > most_bytes_ || header.data_bytes > kChunkBytes) return Fail(EMSGSIZE);
  std::string bytes(header.message_bytes, '\0');
  data.resize(header.data_bytes);
  if (!ReceiveBytes(bytes.data(), bytes.size(), patience, nullptr) ||
      !ReceiveBytes(data.data(), data.size(), patience, nullptr)) {
    return false;
  }
  return message.ParseFromString(bytes) || Fail(EBADMSG);
}

bool FrameSocket::ReceiveBytes(void* bytes, size_t size, const Patience& patience,
                               Descriptor* passed) {
  for (size_t done = 0; done < size;) {
    iovec rest{static_cast<char*>(bytes) + done, size - done};
    msghdr incoming{};
    incoming.msg_iov = &rest;
    incoming.msg_iovlen = 1;
    Control control;
    if (passed != nullptr) control.AttachTo(incoming);
    const ssize_t got = tls_ != nullptr
                            ? tls_->Receive(rest.iov_base, rest.iov_len)
                            : recvmsg(socket_.get(), &incoming, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
    if (got == 0) return Fail(ECONNRESET);
    if (got < 0) {
      if (WorthAnotherTry(POLLIN, patience)) continue;
      return false;
    }
    done += got;
    const cmsghdr* const rights = passed != nullptr ? CMSG_FIRSTHDR(&incoming) : nullptr;
    if (rights != nullptr && rights->cmsg_type == SCM_RIGHTS &&
        rights->cmsg_len == CMSG_LEN(sizeof(int))) {
      int number = -1;
      std::memcpy(&number, CMSG_DATA(rights), sizeof(number));
      *passed = Descriptor(number);
    }
  }
  return true;
}

}  // namespace factord
