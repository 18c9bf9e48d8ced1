// What every rank does, whatever its number and whoever started it.
#pragma once

#include <functional>
#include <memory>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "engine/memory/memory_pool.h"
#include "proto/solver.h"
#include "server/cluster/network.h"
#include "server/config.h"
#include "storage/store.h"

namespace factord::server {

using LogFunction = std::function<void(std::string_view)>;

// Loads the MPI module, which stays loaded. All the ranks call it together.
absl::StatusOr<std::unique_ptr<Network>> OpenNetwork(const NetworkOptions& options);

// Runs `work` on a thread of its own while this one moves messages. `watch` is called here, at
// least every second. Exceptions become errors.
absl::Status RunBeside(Network& network, absl::FunctionRef<absl::Status()> work,
                       absl::FunctionRef<void()> watch);

// Where the options leave memory or threads to the machine, gives them this rank's share of it. If
// mpirun, unasked, has bound the rank to fewer CPUs than it has threads, the calling thread and
// those that it starts are set free.
absl::StatusOr<ConnectOptions> ShareHost(ConnectOptions options, const Neighbourhood& host);

v1::RankStatus DescribeRank(const Network& network, int threads, const engine::MemoryPool& memory,
                            const storage::Store& store);

}  // namespace factord::server
