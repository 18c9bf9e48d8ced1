// TLS 1.2 and later on a socket, for both ends, and the files that credentials come from.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/direct/frame_socket.h"

struct ssl_ctx_st;
struct ssl_st;

namespace factord {

// The whole of a file of up to a few megabytes. `what` names it in an error.
absl::StatusOr<std::string> ReadSmallFile(std::string_view what, const std::string& path);
// Whether the text is all printable ASCII with no blank, and not too long for gRPC's metadata.
bool IsTokenText(std::string_view text);

// Paths of PEM files, which are empty where there is none.
struct TlsFiles {
  // This end's certificate with its chain, and its key.
  std::string certificate;
  std::string key;
  // Who signs for the other end. Without it a client trusts the system's authorities, and a server
  // asks for no certificate.
  std::string authority;
};

// Immutable, and shared by connections.
using TlsContext = std::shared_ptr<ssl_ctx_st>;
absl::StatusOr<TlsContext> NewClientContext(const TlsFiles& files);
absl::StatusOr<TlsContext> NewServerContext(const TlsFiles& files);

// What a client has shown of itself.
struct ClientCertificate {
  bool present = false;
  // Why it is not to be believed. Then it has no names.
  std::string fault;
  // Its common name, and its alternative DNS names, mail addresses and URIs.
  std::vector<std::string> names;
};

// Thread-safe. It raises no signal, and sends nothing on destruction, so a forked child can go on
// with a copy that its parent drops.
class TlsSocket {
 public:
  // `socket` is connected and outlives this.
  TlsSocket(const TlsContext& context, const Descriptor& socket);
  ~TlsSocket();

  // PermissionDenied if the server's certificate is not trusted or not for `name`; otherwise a
  // failure is Unavailable.
  absl::Status Connect(const std::string& name, const Patience& patience);
  // A bad client certificate does not fail this, so that its owner can be told what is wrong.
  absl::Status Accept();
  ClientCertificate client_certificate() const;
  // Whether the client has asked for HTTP/2.
  bool speaks_http2() const;

  // As send and recv on a socket that does not block. After EAGAIN, wait for awaited().
  ssize_t Send(const void* bytes, size_t size);
  ssize_t Receive(void* bytes, size_t size);
  short awaited() const { return awaited_; }
  // Whether Receive has bytes that no poll of the socket shows.
  bool Buffered() const;

 private:
  absl::Status Handshake(const Patience& patience);
  // Turns the result of an OpenSSL call into that of a system call.
  ssize_t Translate(int result);

  mutable std::mutex mutex_;  // Guards the state behind `state_` after the handshake.
  ssl_st* const state_;
  const Descriptor& socket_;
  std::atomic<short> awaited_ = 0;
};

}  // namespace factord
