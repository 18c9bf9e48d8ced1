// The direct framing of docs/protocol.md: the messages of rpc.proto on a socket.
#pragma once

#include <google/protobuf/message_lite.h>
#include <sys/un.h>

#include <chrono>
#include <cstddef>
#include <functional>
#include <string>
#include <string_view>

#include "proto/columns.h"
#include "proto/direct/descriptor.h"

namespace factord {

// The first bytes in each direction. Neither HTTP/2 nor TLS starts with this letter.
inline constexpr std::string_view kPreface = "FACTORD1";
// The most that a request may take beside its data.
inline constexpr size_t kRequestBytes = size_t{64} << 10;

// Asked about every kPollInterval during a wait, which ends if it says false. An empty one waits
// for ever.
using Patience = std::function<bool()>;
Patience PatienceFor(std::chrono::seconds time);

// Waits for the poll events, or for an error on the descriptor.
bool AwaitEvents(int descriptor, short events, const Patience& patience);

// Those of the events, and the errors, that the descriptor has now.
short EventsOn(const Descriptor& descriptor, short events);

// `path` has passed Address::Parse.
sockaddr_un UnixAddress(const std::string& path);

// Sets a TCP socket to send at once, and to notice within a minute of silence that its peer has
// vanished.
void PrepareTcp(const Descriptor& socket);

class TlsSocket;

// Frames on a connected socket, which it does not own. It raises no signal and starts no thread.
// After a method has returned false, errno says why, and the socket is of no further use.
class FrameSocket {
 public:
  // A message that is longer than `most_bytes` is not received.
  FrameSocket(const Descriptor& socket, size_t most_bytes)
      : socket_(socket), most_bytes_(most_bytes) {}

  // All further bytes go through `tls`, which runs on the same socket and outlives its use here.
  void Encrypt(TlsSocket* tls) { tls_ = tls; }

  // Whether the next frame has begun to arrive, or the socket has ended. Await waits for that.
  bool Readable() const;
  bool Await() const;

  // The preface and the first message.
  bool SendGreeting(const google::protobuf::MessageLite& message, const Patience& patience);
  bool ReceiveGreeting(google::protobuf::MessageLite& message, const Patience& patience);

  // These move a Request's or Response's `data` with no copy of their own. `passed` goes along on a
  // Unix socket. A descriptor that nobody asks for is dropped.
  template <class Message>
  bool Send(Message& message, const Patience& patience, const Descriptor& passed = {}) {
    std::string data;
    data.swap(*message.mutable_data());
    const bool sent = SendFrame({}, message, data, patience, passed);
    data.swap(*message.mutable_data());
    return sent;
  }
  template <class Message>
  bool Receive(Message& message, const Patience& patience, Descriptor* passed = nullptr) {
    std::string data;
    data.swap(*message.mutable_data());
    if (!ReceiveFrame(message, data, patience, passed)) return false;
    if (!data.empty()) data.swap(*message.mutable_data());
    return true;
  }

 private:
  bool SendFrame(std::string_view prefix, const google::protobuf::MessageLite& message,
                 std::string_view data, const Patience& patience, const Descriptor& passed);
  bool ReceiveFrame(google::protobuf::MessageLite& message, std::string& data,
                    const Patience& patience, Descriptor* passed);
  bool ReceiveBytes(void* bytes, size_t size, const Patience& patience, Descriptor* passed);
  // After a call on the socket has failed.
  bool WorthAnotherTry(short events, const Patience& patience) const;

  const Descriptor& socket_;
  const size_t most_bytes_;
  TlsSocket* tls_ = nullptr;
};

}  // namespace factord
