// What the MPI module offers. Nothing else in the product includes or links MPI.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "engine/cluster/communicator.h"

namespace factord::server {

struct NetworkOptions {
  // Whose ranks: those of the whole job, for which the module starts and ends MPI, or those of a
  // communicator of a program that has started MPI itself.
  enum class Ranks { kJob, kCommunicator, kFortranCommunicator };
  Ranks ranks = Ranks::kJob;
  // An MPI_Comm, or the address of Fortran's integer for one.
  void* communicator = nullptr;
  // A rank that is silent for so long is lost. With 0, only one that has ended on this host is.
  std::chrono::seconds patience{0};
};

// This rank's host.
struct Neighbourhood {
  // The ranks on it, and those among them that may run on one of this rank's CPUs, itself included.
  int ranks = 1;
  int sharing_cpus = 1;
};

struct Traffic {
  std::int64_t bytes = 0;
  std::int64_t messages = 0;
};

// Only the thread that opened it calls MPI, and only within Pump and Close. So any thread level
// will do, and between those calls MPI is the program's. The other methods are thread-safe.
class Network : public engine::Communicator {
 public:
  virtual Neighbourhood neighbourhood() const = 0;
  // What has gone through Send.
  virtual Traffic sent() const = 0;
  virtual absl::Status health() const = 0;

  // Moves messages until `done`, which is asked again after each Wake, signal and failure.
  virtual void Pump(absl::FunctionRef<bool()> done) = 0;
  virtual void Wake() = 0;

  // From rank 0 to all others, which take signals in the order of their sending.
  virtual void Signal(int value) = 0;
  virtual std::optional<int> TakeSignal() = 0;

  // Makes all ranks fail with this reason.
  virtual void Abandon(absl::Status reason) = 0;
  // The last call, with no receiver. It waits for all ranks to call it, unless one is lost.
  virtual void Close() = 0;
};

inline constexpr char kOpenNetworkSymbol[] = "FactordOpenNetwork";

// The one function that the module exports. All the ranks call it together.
extern "C" __attribute__((visibility("default"))) void FactordOpenNetwork(
    const NetworkOptions& options, absl::StatusOr<std::unique_ptr<Network>>& network);

}  // namespace factord::server
