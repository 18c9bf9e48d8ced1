// A daemon that mpirun or srun has started several times over.
#pragma once

#include <functional>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/config.h"

namespace factord::server {

using StartRanks = decltype(Config::start_ranks);

// Alone, it calls `serve` with these options and no StartRanks, and loads nothing of MPI.
//
// As one of several ranks it is the process's whole life, and no other thread may have started.
// Rank 0 calls `serve` on another thread, with its share of the host, and raises SIGTERM if a rank
// is lost. The others ignore SIGTERM and SIGINT, and return when rank 0's service has ended.
absl::Status RunOnRanks(const ConnectOptions& options,
                        const std::function<void(std::string_view)>& log,
                        absl::FunctionRef<absl::Status(const ConnectOptions&, StartRanks)> serve);

}  // namespace factord::server
