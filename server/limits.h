// The limits on what one request may bring, judged by the request and the sizes of its arrays.
#pragma once

#include <string>

#include "absl/status/status.h"
#include "factord/v1/rpc.pb.h"
#include "server/config.h"

namespace factord::server {

// Both give ResourceExhausted, which names the limit. What is malformed is left to other checks.
absl::Status CheckMatrixLimits(const Limits& limits, Offset n, double entries);
absl::Status CheckLimits(const Limits& limits, const v1::Request& request);

absl::Status OverLimit(const std::string& what, const std::string& limit, const char* flag);

}  // namespace factord::server
