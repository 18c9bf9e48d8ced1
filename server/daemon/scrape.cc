#include "server/daemon/scrape.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "proto/direct/frame_socket.h"

namespace factord::server {

void AnswerScrape(const Descriptor& socket, const std::function<std::string()>& page) {
  constexpr std::chrono::seconds kTime{2};
  constexpr size_t kLongestHead = 16 << 10;
  std::string head;
  for (const Patience patience = PatienceFor(kTime); head.find("\r\n\r\n") == head.npos;) {
    std::array<char, 2048> piece;
    if (head.size() > kLongestHead || !patience() || !AwaitEvents(socket.get(), POLLIN, patience)) {
      return;
    }
    const ssize_t got = recv(socket.get(), piece.data(), piece.size(), MSG_DONTWAIT);
    if (got <= 0) return;
    head.append(piece.data(), got);
  }
  const bool found = head.starts_with("GET /metrics ") || head.starts_with("GET /metrics?");
  const std::string body = found ? page() : "Only GET /metrics is served.\n";
  const std::string reply = absl::StrCat(
      "HTTP/1.1 ", found ? "200 OK" : "404 Not Found",
      "\r\nContent-Type: text/plain; version=0.0.4\r\nConnection: close\r\nContent-Length: ",
      body.size(), "\r\n\r\n", body);
  const Patience patience = PatienceFor(kTime);
  for (std::string_view rest = reply;
       !rest.empty() && patience() && AwaitEvents(socket.get(), POLLOUT, patience);) {
    const ssize_t sent = send(socket.get(), rest.data(), rest.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent <= 0) return;
    rest.remove_prefix(sent);
  }
}

}  // namespace factord::server
