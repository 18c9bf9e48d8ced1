// Rank 0, as the service sees the others.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "engine/cluster/cluster.h"
#include "server/cluster/questions.h"
#include "server/cluster/rank.h"
#include "server/ranks.h"

namespace factord::server {

class Leader final : public Ranks {
 public:
  struct Options {
    engine::ClusterOptions cluster;
    int threads = 1;
    LogFunction log;
  };

  // The network, the pool and the store outlive it. It waits for no other rank.
  Leader(Network& network, engine::MemoryPool& memory, storage::Store& store, Options options);

  // Waits until all ranks have opened their stores, and have removed the parts that a crash, or a
  // run without them, has left over.
  absl::Status Muster();

  engine::Cluster* cluster() override { return coordinator_->cluster(); }
  absl::Status Save(const engine::Factor& factor, v1::EntryNote& note,
                    absl::FunctionRef<absl::Status()> commit) override;
  absl::Status Sweep() override;
  absl::Status Verify(const v1::EntryNote& note) override;
  void Report(v1::StatusReport& report) override;

 private:
  using Keepings = std::map<std::string, Keeping>;

  // The answers of ranks 1 to `end` - 1, which are asked at once.
  std::vector<absl::StatusOr<std::string>> AskEach(int end, const std::string& question);
  absl::Status Tell(int end, const std::string& question);
  absl::StatusOr<Keepings> ReadCatalog();
  absl::Status Align(char question);
  void AlignOrLog(char question);

  Network& network_;
  const engine::MemoryPool& memory_;
  storage::Store& store_;
  const Options options_;
  const std::unique_ptr<engine::Coordinator> coordinator_;

  // Held from the saving of parts until their entry is committed, so that no sweep comes between.
  std::mutex mutex_;
  // What the other ranks hold.
  Keepings kept_;
};

}  // namespace factord::server
