// How a program that runs under mpirun lends its ranks to the embedded service. The embedded module
// exports the one function; the header needs no library.
#pragma once

#include <functional>
#include <memory>
#include <string>

namespace factord {

// Each method returns why it has failed, or nothing. One thread at a time calls them, and MPI is
// used only by that thread, during the call.
class ProgramRanks {
 public:
  virtual ~ProgramRanks() = default;

  virtual int rank() const = 0;
  virtual int ranks() const = 0;

  // On rank 0. Runs `call` on a thread whose embedded clients reach the service of these ranks.
  virtual std::string Lead(const std::function<int()>& call) = 0;
  // On the others, once for each Lead: works until that call ends, and gives its result.
  virtual std::string Follow(int& result) = 0;
  // On all, and last. Rank 0 has closed its clients.
  virtual std::string Leave() = 0;
};

inline constexpr char kJoinRanksSymbol[] = "FactordJoinRanks";

// All ranks of the communicator call it together. That is an MPI_Comm, or with `fortran` the
// address of Fortran's integer for one.
extern "C" __attribute__((visibility("default"))) void FactordJoinRanks(
    void* communicator, bool fortran, std::unique_ptr<ProgramRanks>& ranks, std::string& failure);

}  // namespace factord
