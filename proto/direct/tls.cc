#include "proto/direct/tls.h"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <sys/socket.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <new>

#include "absl/strings/ascii.h"
#include "proto/outcome.h"

namespace factord {
namespace {

constexpr size_t kLargestSmallFile = size_t{8} << 20;
constexpr size_t kLongestToken = 4096;
constexpr std::string_view kHttp2 = "h2";

// The first cause in this thread's queue of errors, which is emptied.
std::string TakeTlsError() {
  const unsigned long error = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(error)) return std::strerror(ERR_GET_REASON(error));
  const char* const reason = ERR_reason_error_string(error);
  return reason != nullptr ? reason : "unknown error";
}

int SocketOf(BIO* bio) { return static_cast<const Descriptor*>(BIO_get_data(bio))->get(); }

int SendOnBio(BIO* bio, const char* bytes, int size) {
  BIO_clear_retry_flags(bio);
  const ssize_t sent = send(SocketOf(bio), bytes, size, MSG_DONTWAIT | MSG_NOSIGNAL);
  if (sent < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_retry_write(bio);
  return static_cast<int>(sent);
}

int ReceiveOnBio(BIO* bio, char* bytes, int size) {
  BIO_clear_retry_flags(bio);
  const ssize_t got = recv(SocketOf(bio), bytes, size, MSG_DONTWAIT);
  if (got < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_retry_read(bio);
  return static_cast<int>(got);
}

// OpenSSL's own way to a socket raises SIGPIPE, which is not a library's to ignore.
const BIO_METHOD* QuietSocketMethod() {
  static const BIO_METHOD* const method = [] {
    BIO_METHOD* const made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "factord");
    if (made == nullptr) throw std::bad_alloc();
    BIO_meth_set_write(made, SendOnBio);
    BIO_meth_set_read(made, ReceiveOnBio);
    BIO_meth_set_ctrl(
        made, [](BIO*, int command, long, void*) -> long { return command == BIO_CTRL_FLUSH; });
    return made;
  }();
  return method;
}

int ChooseHttp2(SSL* /*state*/, const unsigned char** chosen, unsigned char* chosen_size,
                const unsigned char* offered, unsigned size, void* /*argument*/) {
  // Each name follows its length.
  for (unsigned at = 0; at < size && at + offered[at] < size; at += offered[at] + 1) {
    if (std::string_view(reinterpret_cast<const char*>(offered + at + 1), offered[at]) != kHttp2) {
      continue;
    }
    *chosen = offered + at + 1;
    *chosen_size = offered[at];
    return SSL_TLSEXT_ERR_OK;
  }
  return SSL_TLSEXT_ERR_NOACK;
}

absl::StatusOr<TlsContext> NewContext(const TlsFiles& files) {
  // A global client may close its handles after the exit handlers have run.
  OPENSSL_init_ssl(OPENSSL_INIT_NO_ATEXIT, nullptr);
  ERR_clear_error();
  if (files.certificate.empty() != files.key.empty()) {
    return Invalid("a TLS certificate and its key must be given together");
  }
  TlsContext context(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  SSL_CTX* const raw = context.get();
  if (raw == nullptr) return absl::InternalError("cannot start TLS: " + TakeTlsError());
  if (SSL_CTX_get_min_proto_version(raw) < TLS1_2_VERSION) {
    SSL_CTX_set_min_proto_version(raw, TLS1_2_VERSION);
  }
  SSL_CTX_set_cipher_list(raw, "ECDHE+AESGCM:ECDHE+CHACHA20");
  // No session is resumed, so each connection's certificate is checked afresh.
  SSL_CTX_set_options(raw, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_num_tickets(raw, 0);
  SSL_CTX_set_session_cache_mode(raw, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_mode(raw, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  // Nobody is there to type a passphrase.
  SSL_CTX_set_default_passwd_cb(raw, [](char*, int, int, void*) { return 0; });
  if (!files.certificate.empty()) {
    if (SSL_CTX_use_certificate_chain_file(raw, files.certificate.c_str()) != 1) {
      return Invalid("cannot use the TLS certificate ", files.certificate, ": ", TakeTlsError());
    }
    if (SSL_CTX_use_PrivateKey_file(raw, files.key.c_str(), SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(raw) != 1) {
      return Invalid("cannot use the TLS key ", files.key, ": ", TakeTlsError());
    }
  }
  if (!files.authority.empty() && SSL_CTX_load_verify_file(raw, files.authority.c_str()) != 1) {
    return Invalid("cannot use the TLS authority ", files.authority, ": ", TakeTlsError());
  }
  return context;
}

void AddName(const ASN1_STRING* name, std::vector<std::string>& names) {
  unsigned char* text = nullptr;
  const int size = ASN1_STRING_to_UTF8(&text, name);
  if (size > 0) names.emplace_back(reinterpret_cast<const char*>(text), size);
  OPENSSL_free(text);
}

}  // namespace

absl::StatusOr<std::string> ReadSmallFile(std::string_view what, const std::string& path) {
  const auto failure = [&](const char* cause) {
    return Invalid("cannot read the ", std::string(what), " ", path, ": ", cause);
  };
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.valid()) return failure(std::strerror(errno));
  std::string text;
  for (char piece[4096]; text.size() <= kLargestSmallFile;) {
    const ssize_t got = read(file.get(), piece, sizeof(piece));
    if (got == 0) return text;
    if (got > 0) text.append(piece, got);
    if (got < 0 && errno != EINTR) return failure(std::strerror(errno));
  }
  return failure("it is too large");
}

bool IsTokenText(std::string_view text) {
  return !text.empty() && text.size() <= kLongestToken &&
         std::ranges::all_of(text, absl::ascii_isgraph);
}

absl::StatusOr<TlsContext> NewClientContext(const TlsFiles& files) {
  absl::StatusOr<TlsContext> context = NewContext(files);
  if (!context.ok()) return context;
  if (files.authority.empty()) SSL_CTX_set_default_verify_paths(context->get());
  SSL_CTX_set_verify(context->get(), SSL_VERIFY_PEER, nullptr);
  return context;
}

absl::StatusOr<TlsContext> NewServerContext(const TlsFiles& files) {
  absl::StatusOr<TlsContext> context = NewContext(files);
  if (!context.ok()) return context;
  SSL_CTX_set_alpn_select_cb(context->get(), ChooseHttp2, nullptr);
  if (!files.authority.empty()) {
    // The verdict is kept, for client_certificate().
    SSL_CTX_set_verify(context->get(), SSL_VERIFY_PEER, [](int, X509_STORE_CTX*) { return 1; });
  }
  return context;
}

TlsSocket::TlsSocket(const TlsContext& context, const Descriptor& socket)
    : state_(SSL_new(context.get())), socket_(socket) {
  BIO* const bio = state_ != nullptr ? BIO_new(QuietSocketMethod()) : nullptr;
  if (bio == nullptr) {
    SSL_free(state_);
    throw std::bad_alloc();
  }
  BIO_set_data(bio, const_cast<Descriptor*>(&socket));
  BIO_set_init(bio, 1);
  SSL_set_bio(state_, bio, bio);
}

TlsSocket::~TlsSocket() { SSL_free(state_); }

absl::Status TlsSocket::Connect(const std::string& name, const Patience& patience) {
  SSL_set_connect_state(state_);
  X509_VERIFY_PARAM* const checks = SSL_get0_param(state_);
  X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (X509_VERIFY_PARAM_set1_ip_asc(checks, name.c_str()) != 1 &&
      (name.empty() || X509_VERIFY_PARAM_set1_host(checks, name.data(), name.size()) != 1 ||
       SSL_set_tlsext_host_name(state_, name.c_str()) != 1)) {
    return absl::PermissionDeniedError(absl::StrCat("no certificate can be for '", name, "'"));
  }
  absl::Status shaken = Handshake(patience);
  const long verdict = SSL_get_verify_result(state_);
  if (verdict == X509_V_OK) return shaken;
  const bool misnamed =
      verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH;
  return absl::PermissionDeniedError(
      misnamed
          ? absl::StrCat("its certificate is not for '", name, "' (see FACTORD_TLS_NAME)")
          : absl::StrCat("its certificate is not trusted: ", X509_verify_cert_error_string(verdict),
                         " (see FACTORD_TLS_CA)"));
}

absl::Status TlsSocket::Accept() {
  SSL_set_accept_state(state_);
  return Handshake({});
}

absl::Status TlsSocket::Handshake(const Patience& patience) {
  ERR_clear_error();
  while (Translate(SSL_do_handshake(state_)) <= 0) {
    if (errno == EAGAIN && AwaitEvents(socket_.get(), awaited_, patience)) continue;
    return absl::UnavailableError(absl::StrCat(
        "the TLS handshake failed: ", errno == EPROTO ? TakeTlsError() : std::strerror(errno)));
  }
  return absl::OkStatus();
}

ClientCertificate TlsSocket::client_certificate() const {
  const X509* const shown = SSL_get0_peer_certificate(state_);
  ClientCertificate certificate;
  certificate.present = shown != nullptr;
  if (shown == nullptr) return certificate;
  if (const long verdict = SSL_get_verify_result(state_); verdict != X509_V_OK) {
    certificate.fault = X509_verify_cert_error_string(verdict);
    return certificate;
  }
  const X509_NAME* const subject = X509_get_subject_name(shown);
  if (const int at = X509_NAME_get_index_by_NID(subject, NID_commonName, -1); at >= 0) {
    AddName(X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, at)), certificate.names);
  }
  const std::unique_ptr<GENERAL_NAMES, void (*)(GENERAL_NAMES*)> others(
      static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(shown, NID_subject_alt_name, nullptr, nullptr)),
      GENERAL_NAMES_free);
  for (int index = 0; index < sk_GENERAL_NAME_num(others.get()); ++index) {
    const GENERAL_NAME& name = *sk_GENERAL_NAME_value(others.get(), index);
    if (name.type == GEN_DNS || name.type == GEN_EMAIL || name.type == GEN_URI) {
      AddName(name.d.ia5, certificate.names);
    }
  }
  return certificate;
}

bool TlsSocket::speaks_http2() const {
  const unsigned char* name = nullptr;
  unsigned size = 0;
  SSL_get0_alpn_selected(state_, &name, &size);
  return size > 0;
}

ssize_t TlsSocket::Send(const void* bytes, size_t size) {
  const std::lock_guard lock(mutex_);
  ERR_clear_error();
  return Translate(SSL_write(state_, bytes, static_cast<int>(std::min(size, kChunkBytes))));
}

ssize_t TlsSocket::Receive(void* bytes, size_t size) {
  const std::lock_guard lock(mutex_);
  ERR_clear_error();
  return Translate(SSL_read(state_, bytes, static_cast<int>(std::min(size, kChunkBytes))));
}

bool TlsSocket::Buffered() const {
  const std::lock_guard lock(mutex_);
  return SSL_pending(state_) > 0;
}

ssize_t TlsSocket::Translate(int result) {
  if (result > 0) return result;
  const int error = SSL_get_error(state_, result);
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
    awaited_ = error == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;
    errno = EAGAIN;
  } else {
    errno = error == SSL_ERROR_SSL ? EPROTO : ECONNRESET;
  }
  return -1;
}

}  // namespace factord
