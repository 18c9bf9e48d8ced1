// A rank other than 0.
#pragma once

#include "absl/status/status.h"
#include "server/cluster/rank.h"

namespace factord::server {

// Serves rank 0 within the budgets of `options` until it ends, while another thread pumps. The
// rank's store is the folder rank-N in that of `options`. A failure here is made every rank's.
absl::Status Follow(Network& network, const ConnectOptions& options, const LogFunction& log);

}  // namespace factord::server
