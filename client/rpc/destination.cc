#include "client/rpc/destination.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

absl::StatusOr<std::string> TokenOf(const ConnectOptions& options) {
  if (options.token_file.empty()) {
    if (options.token.empty() || IsTokenText(options.token)) return options.token;
    return Invalid("the token is not one word of printable ASCII");
  }
  if (!options.token.empty()) return Invalid("both a token and a token file are given");
  absl::StatusOr<std::string> token = ReadSmallFile("token file", options.token_file);
  if (!token.ok()) return token;
  absl::StripAsciiWhitespace(&*token);
  if (IsTokenText(*token)) return token;
  return Invalid("the token file ", options.token_file, " must hold one word of printable ASCII");
}

}  // namespace

absl::StatusOr<Destination> Destination::From(const ConnectOptions& options) {
  absl::StatusOr<Address> address = Address::Parse(options.address);
  if (!address.ok()) return address.status();
  absl::StatusOr<std::string> token = TokenOf(options);
  if (!token.ok()) return token.status();
  if (!(options.reconnect_seconds >= 0)) {
    return Invalid("the time to reconnect is ", options.reconnect_seconds, " seconds");
  }
  if (options.certificate_file.empty() != options.key_file.empty()) {
    return Invalid("a TLS certificate and its key must be given together");
  }
  const bool asked =
      !options.ca_file.empty() || !options.certificate_file.empty() || !options.server_name.empty();
  const bool needed = !token->empty() && !address->IsLoopback();
  return Destination{
      .address = *address,
      .token = *std::move(token),
      .encrypted = !address->is_unix() && (asked || needed),
      .tls = {options.certificate_file, options.key_file, options.ca_file},
      .server_name = options.server_name.empty() ? address->host : options.server_name,
      .reconnect_seconds = options.reconnect_seconds};
}

}  // namespace factord::client
