#include "proto/address.h"

#include <arpa/inet.h>
#include <sys/un.h>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "proto/outcome.h"

namespace factord {

absl::StatusOr<Address> Address::Parse(const std::string& text) {
  constexpr size_t kLongestPath = sizeof(sockaddr_un::sun_path) - 1;
  const auto malformed = [&] {
    return Invalid("the address '", text, "' is neither unix:PATH nor HOST:PORT");
  };
  Address address;
  absl::string_view rest = text;
  if (absl::ConsumePrefix(&rest, "unix:")) {
    while (absl::StartsWith(rest, "//")) rest.remove_prefix(1);
    if (rest.empty()) return malformed();
    if (rest.size() > kLongestPath) {
      return Invalid("the socket path ", rest, " is longer than ", kLongestPath, " bytes");
    }
    address.path = std::string(rest);
    return address;
  }
  const size_t colon = rest.rfind(':');
  if (colon == absl::string_view::npos ||
      !absl::SimpleAtoi(rest.substr(colon + 1), &address.port) || address.port < 0 ||
      address.port > 65535) {
    return malformed();
  }
  absl::string_view host = rest.substr(0, colon);
  const bool bracketed = absl::ConsumePrefix(&host, "[") && absl::ConsumeSuffix(&host, "]");
  if (host.empty() || host.find_first_of(bracketed ? "/" : "/:") != absl::string_view::npos) {
    return malformed();
  }
  address.host = std::string(host);
  return address;
}

bool Address::IsLoopback() const {
  in_addr version4{};
  in6_addr version6{};
  return absl::EqualsIgnoreCase(host, "localhost") ||
         (inet_pton(AF_INET, host.c_str(), &version4) == 1 &&
          ntohl(version4.s_addr) >> 24 == 127) ||
         (inet_pton(AF_INET6, host.c_str(), &version6) == 1 && IN6_IS_ADDR_LOOPBACK(&version6));
}

std::string Address::ToString() const {
  if (is_unix()) return "unix:" + path;
  return absl::StrContains(host, ':') ? absl::StrCat("[", host, "]:", port)
                                      : absl::StrCat(host, ":", port);
}

std::string Address::ToUri() const {
  if (!is_unix()) return ToString();
  std::string uri = "unix:";
  for (const unsigned char letter : path) {
    if (absl::ascii_isalnum(letter) || absl::StrContains("/._-", static_cast<char>(letter))) {
      uri += static_cast<char>(letter);
    } else {
      absl::StrAppend(&uri, "%", absl::Hex(letter, absl::kZeroPad2));
    }
  }
  return uri;
}

}  // namespace factord
