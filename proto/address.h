// The address of a daemon.
#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace factord {

struct Address {
  // Takes "unix:PATH" or "HOST:PORT", with an IPv6 host in brackets.
  static absl::StatusOr<Address> Parse(const std::string& text);

  bool is_unix() const { return !path.empty(); }
  // Whether the host is localhost, 127.x.x.x or ::1. No name is looked up.
  bool IsLoopback() const;
  // In the form that Parse takes.
  std::string ToString() const;
  // The same, with the path escaped as gRPC wants it.
  std::string ToUri() const;

  std::string path;
  std::string host;  // Without brackets.
  int port = 0;
};

}  // namespace factord
