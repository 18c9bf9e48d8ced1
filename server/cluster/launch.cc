#include "server/cluster/launch.h"

#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <memory>
#include <utility>

#include "absl/strings/numbers.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/cluster/follower.h"
#include "server/cluster/leader.h"

namespace factord::server {
namespace {

constexpr double kDefaultPatienceSeconds = 60;

absl::StatusOr<double> NumberFromEnvironment(const char* name, double absent, double most) {
  const char* const text = std::getenv(name);
  if (text == nullptr || *text == '\0') return absent;
  double number = 0;
  if (absl::SimpleAtod(text, &number) && number >= 0 && number <= most) return number;
  return Invalid(name, " is '", text, "', which is no number from 0 to ", most);
}

// Slurm's other counts are set in a batch script too, where a program runs once.
absl::StatusOr<int> LaunchedRanks() {
  const char* const variable = std::getenv("FACTORD_MPI");
  const std::string_view mode = variable != nullptr ? variable : "";
  if (mode == "off") return 1;
  if (!mode.empty() && mode != "auto") {
    return Invalid("FACTORD_MPI is '", variable, "', not auto or off");
  }
  for (const char* name : {"OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"}) {
    if (const char* const count = std::getenv(name)) return std::atoi(count);
  }
  return 1;
}

// The threads that MPI starts must not take these from whoever waits for them.
void BlockStopSignals() {
  sigset_t stop;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTERM);
  sigaddset(&stop, SIGINT);
  pthread_sigmask(SIG_BLOCK, &stop, nullptr);
}

absl::Status Lead(Network& network, const ConnectOptions& options, Leader::Options leading,
                  absl::FunctionRef<absl::Status(const ConnectOptions&, StartRanks)> serve) {
  bool started = false;
  const auto start = [&](engine::MemoryPool& memory,
                         storage::Store& store) -> absl::StatusOr<std::unique_ptr<Ranks>> {
    auto leader = std::make_unique<Leader>(network, memory, store, leading);
    started = true;
    FACTORD_RETURN_IF_ERROR(leader->Muster());
    leading.log(absl::StrCat("rank 0 of ", network.ranks(), " is process ", getpid()));
    return leader;
  };
  bool stopping = false;
  absl::Status status = RunBeside(
      network,
      [&]() -> absl::Status {
        FACTORD_ASSIGN_OR_RETURN(const auto share, ShareHost(options, network.neighbourhood()));
        leading.threads = share.threads;
        return serve(share, start);
      },
      [&] {
        if (!network.health().ok() && !std::exchange(stopping, true)) kill(getpid(), SIGTERM);
      });
  // Only a Leader's end lets the others go.
  if (!started) network.Abandon(absl::UnavailableError("rank 0 could not start"));
  return status;
}

}  // namespace

absl::Status RunOnRanks(const ConnectOptions& options, const LogFunction& log,
                        absl::FunctionRef<absl::Status(const ConnectOptions&, StartRanks)> serve) {
  FACTORD_ASSIGN_OR_RETURN(const int launched, LaunchedRanks());
  if (launched <= 1) return serve(options, nullptr);
  Leader::Options leading = {.cluster = {}, .log = log};
  FACTORD_ASSIGN_OR_RETURN(
      leading.cluster.work_per_rank,
      NumberFromEnvironment("FACTORD_RANK_WORK", leading.cluster.work_per_rank, 1e18));
  FACTORD_ASSIGN_OR_RETURN(
      const double patience,
      NumberFromEnvironment("FACTORD_RANK_TIMEOUT", kDefaultPatienceSeconds, 1e6));
  BlockStopSignals();
  FACTORD_ASSIGN_OR_RETURN(const std::unique_ptr<Network> network,
                           OpenNetwork({.patience = std::chrono::ceil<std::chrono::seconds>(
                                            std::chrono::duration<double>(patience))}));
  absl::Status status;
  if (network->ranks() != launched) {
    status = absl::UnavailableError(absl::StrCat(
        launched, " tasks were started, but MPI has joined ", network->ranks(),
        ": use mpirun or srun --mpi=pmix, or set FACTORD_MPI=off for separate daemons"));
  } else if (network->rank() == 0) {
    status = Lead(*network, options, leading, serve);
  } else {
    status = RunBeside(
        *network, [&] { return Follow(*network, options, log); }, [] {});
  }
  network->Close();
  return status.ok() ? network->health() : status;
}

}  // namespace factord::server
