// A cluster in one process: ranks are threads, and the network is a queue for each.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "engine/cluster/cluster.h"

namespace factord::engine::test {

struct TwinOptions {
  int ranks = 2;
  int threads = 1;
  // If not 0, seeds the order in which messages overtake each other, and their delays.
  int seed = 0;
  // Of each rank. With a limit, each has a store on disk too.
  Offset budget = MemoryPool::kUnlimited;
  ClusterOptions cluster = {.work_per_rank = 0};
};

class Twin {
 public:
  explicit Twin(const TwinOptions& options);
  ~Twin();

  // Rank 0's.
  const Context& context() const { return context_; }
  Coordinator& coordinator() { return *coordinator_; }
  MemoryPool& memory(int rank);
  // Whether the other ranks come to hold no memory.
  bool OthersBecomeEmpty();

  // Of all ranks so far, with their bodies.
  Offset messages() const;
  Offset bytes() const;
  // The network fails in place of sending the message with this number.
  void FailAt(Offset message);
  void LoseParts(int rank);

 private:
  class Network;
  class Rank;

  std::unique_ptr<Network> network_;
  std::vector<std::unique_ptr<Rank>> ranks_;
  std::unique_ptr<Coordinator> coordinator_;
  Context context_;
};

}  // namespace factord::engine::test
