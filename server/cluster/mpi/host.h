// What the ranks of one host know of each other without MPI, which can only be polled and does not
// tell of a death: a bell for each to sleep on, and a lock that each holds for as long as it lives.
#pragma once

#include <mpi.h>

#include <chrono>
#include <cstdint>
#include <vector>

#include "server/cluster/network.h"

namespace factord::server {

// Thread-safe. Where there is no shared memory, all other ranks count as far away.
class HostRanks {
 public:
  // Collective.
  explicit HostRanks(MPI_Comm ranks);
  ~HostRanks();
  HostRanks(const HostRanks&) = delete;
  HostRanks& operator=(const HostRanks&) = delete;

  Neighbourhood neighbourhood() const { return neighbourhood_; }
  // Whether every rank can ring this one.
  bool all_near() const { return all_near_; }
  // Both do nothing for a rank that is far away.
  bool HasEnded(int rank) const;
  void Ring(int rank);

  // How often this rank has been rung. Read it before looking for work, and wait with it after.
  std::uint32_t Rings() const;
  // For one thread. Returns at once if the bell has rung since `rings` was read.
  void Wait(std::uint32_t rings, std::chrono::nanoseconds longest);

 private:
  struct Bell;
  bool Share(MPI_Comm host, int place);

  int rank_ = 0;
  Neighbourhood neighbourhood_;
  bool all_near_ = false;
  // For each rank, the number of its bell and its lock, or -1.
  std::vector<int> places_;
  int file_ = -1;
  size_t bytes_ = 0;
  Bell* bells_ = nullptr;
};

}  // namespace factord::server
