#include "server/daemon/access.h"

#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"

namespace factord::server {
namespace {

constexpr size_t kShortestToken = 16;

using TokenDigest = std::array<unsigned char, SHA256_DIGEST_LENGTH>;

TokenDigest DigestOfToken(absl::string_view token) {
  TokenDigest digest{};
  if (SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data()) ==
      nullptr) {
    throw std::bad_alloc();
  }
  return digest;
}

// A file that cannot be found is left to its reader.
absl::Status CheckPrivate(const std::string& path) {
  struct stat file {};
  if (stat(path.c_str(), &file) != 0 || (file.st_mode & (S_IROTH | S_IWOTH)) == 0)
    return absl::OkStatus();
  return Invalid(path, " holds a secret, but is open to every user: run chmod o-rw on it");
}

absl::Status Denied(absl::string_view why) { return absl::PermissionDeniedError(why); }

absl::Status WouldExpose(const Address& address, const char* lacking) {
  return Denied(absl::StrCat(
      "will not listen on ", address.ToString(), ", beyond loopback, without ", lacking,
      ". To set up TLS, make a certificate: openssl req -x509 -newkey rsa:3072 -nodes -days 365 "
      "-subj /CN=HOST -addext subjectAltName=DNS:HOST -keyout key.pem -out cert.pem; and a token: "
      "(umask 077; echo alice $(openssl rand -hex 32) > tokens); then add --tls-cert cert.pem "
      "--tls-key key.pem --tokens tokens. Clients set FACTORD_TLS_CA=cert.pem and FACTORD_TOKEN. "
      "docs/security.md also covers client certificates. On a network that you trust, --insecure "
      "does without"));
}

}  // namespace

// Each credential leads to a tenant's name.
struct Access::Rules {
  absl::Status AddToken(const std::string& tenant, absl::string_view token,
                        const std::string& place) {
    if (token.size() < kShortestToken || !IsTokenText({token.data(), token.size()})) {
      return Invalid(place, ": a token is one word of ", kShortestToken,
                     " to 4096 printable characters");
    }
    const auto [known, added] = tokens.emplace(DigestOfToken(token), tenant);
    return known->second == tenant ? absl::OkStatus()
                                   : Invalid(place, ": two tenants have this token");
  }

  absl::Status ReadTokens(const std::string& path) {
    FACTORD_RETURN_IF_ERROR(CheckPrivate(path));
    FACTORD_ASSIGN_OR_RETURN(const std::string text, ReadSmallFile("file of tokens", path));
    int number = 0;
    for (const absl::string_view line : absl::StrSplit(text, '\n')) {
      const std::string place = absl::StrCat(path, ":", ++number);
      const std::vector<std::string> words =
          absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
      if (words.empty() || words[0].front() == '#') continue;
      if (words.size() != 2 || !CheckTenantName(words[0]).ok())
        return Invalid(place, ": expected TENANT TOKEN");
      FACTORD_RETURN_IF_ERROR(AddToken(words[0], words[1], place));
    }
    return absl::OkStatus();
  }

  absl::Status AddTenant(const std::string& name, const TenantSettings& tenant) {
    if (tenant.administrator) administrators.insert(name);
    for (const std::string& path : tenant.token_files) {
      FACTORD_RETURN_IF_ERROR(CheckPrivate(path));
      FACTORD_ASSIGN_OR_RETURN(const std::string text, ReadSmallFile("token file", path));
      FACTORD_RETURN_IF_ERROR(AddToken(name, absl::StripAsciiWhitespace(text), path));
    }
    for (const std::string& certified : tenant.certificate_names) {
      if (certificates.emplace(certified, name).first->second == name) continue;
      return Invalid("two tenants have the certificate-name ", certified);
    }
    for (const uid_t user : tenant.users) {
      if (users.emplace(user, name).first->second != name)
        return Invalid("two tenants have the user ", user);
    }
    return absl::OkStatus();
  }

  // Takes as long whichever token matches, and however much of one.
  absl::StatusOr<std::string> TenantOfToken(const std::string& token) const {
    const TokenDigest digest = DigestOfToken(token);
    const std::string* found = nullptr;
    for (const auto& [known, tenant] : tokens) {
      if (CRYPTO_memcmp(known.data(), digest.data(), digest.size()) == 0) found = &tenant;
    }
    if (found == nullptr) return Denied("the token is not valid");
    return *found;
  }

  absl::StatusOr<std::string> TenantOfCertificate(const ClientCertificate& certificate) const {
    if (!certificate.fault.empty()) {
      return Denied("the client certificate is not valid: " + certificate.fault);
    }
    for (const std::string& name : certificate.names) {
      if (const auto found = certificates.find(name); found != certificates.end())
        return found->second;
    }
    return Denied("the client certificate belongs to no tenant");
  }

  absl::StatusOr<std::string> TenantOf(const Peer& origin, const std::string& token) const {
    if (origin.exposed && !origin.encrypted && !insecure) {
      return Denied(
          "this address needs TLS and a credential: set FACTORD_TLS_CA, and "
          "FACTORD_TOKEN_FILE or FACTORD_TLS_CERT and FACTORD_TLS_KEY");
    }
    if (!token.empty() && origin.certificate.fault.empty()) return TenantOfToken(token);
    if (origin.certificate.present) return TenantOfCertificate(origin.certificate);
    if (origin.user) {
      if (const auto found = users.find(*origin.user); found != users.end()) return found->second;
      return IsOwner(origin) ? kDefaultTenant : absl::StrCat("uid-", *origin.user);
    }
    if (!needs_credential) return std::string(kDefaultTenant);
    return Denied(
        "a credential is needed: set FACTORD_TOKEN_FILE or FACTORD_TOKEN, or "
        "FACTORD_TLS_CERT and FACTORD_TLS_KEY");
  }

  // Root can read the store and the daemon's memory anyway.
  static bool IsOwner(const Peer& origin) { return origin.user == geteuid() || origin.user == 0U; }

  std::map<TokenDigest, std::string> tokens;
  std::map<std::string, std::string> certificates;
  std::map<uid_t, std::string> users;
  std::set<std::string> administrators;
  TlsContext tls;
  bool insecure = false;
  // On TCP. It stays so when the last token is taken away.
  bool needs_credential = false;
};

absl::Status Access::Load(const Settings& settings) {
  const std::shared_ptr<const Rules> old = rules();
  auto fresh = std::make_shared<Rules>();
  fresh->insecure = old ? old->insecure : settings.insecure;
  if (!settings.tokens.empty()) FACTORD_RETURN_IF_ERROR(fresh->ReadTokens(settings.tokens));
  for (const auto& [name, tenant] : settings.tenants) {
    FACTORD_RETURN_IF_ERROR(fresh->AddTenant(name, tenant));
  }
  const TlsFiles& files = settings.tls;
  if (!files.certificate.empty() || !files.key.empty()) {
    FACTORD_RETURN_IF_ERROR(CheckPrivate(files.key));
    FACTORD_ASSIGN_OR_RETURN(fresh->tls, NewServerContext(files));
  } else if (!files.authority.empty()) {
    return Invalid("tls-client-ca needs tls-cert and tls-key");
  }
  if (files.authority.empty() && !fresh->certificates.empty()) {
    return Invalid("a tenant has a certificate-name, which needs tls-client-ca");
  }
  if (!old && !files.authority.empty() && fresh->certificates.empty()) {
    return Invalid(
        "tls-client-ca is given, but no [tenant NAME] of the configuration file has a "
        "certificate-name");
  }
  fresh->needs_credential = (old && old->needs_credential) || !settings.tokens.empty() ||
                            !fresh->tokens.empty() || !files.authority.empty();
  for (const Address& address : settings.listen) {
    if (address.is_unix() || address.IsLoopback() || fresh->insecure) continue;
    if (!fresh->tls) return WouldExpose(address, "TLS");
    if (!fresh->needs_credential) return WouldExpose(address, "tokens or client certificates");
  }
  const std::lock_guard lock(mutex_);
  rules_ = std::move(fresh);
  return absl::OkStatus();
}

absl::StatusOr<Identity> Access::Admit(const Peer& origin, const std::string& token) const {
  const std::shared_ptr<const Rules> now = rules();
  if (!now) return Denied("the daemon admits nobody");
  Identity identity;
  FACTORD_ASSIGN_OR_RETURN(identity.tenant, now->TenantOf(origin, token));
  const bool owner = token.empty() && Rules::IsOwner(origin);
  identity.administrator = owner || now->administrators.contains(identity.tenant);
  return identity;
}

TlsContext Access::tls() const {
  const std::shared_ptr<const Rules> now = rules();
  return now ? now->tls : nullptr;
}

std::shared_ptr<const Access::Rules> Access::rules() const {
  const std::lock_guard lock(mutex_);
  return rules_;
}

}  // namespace factord::server
