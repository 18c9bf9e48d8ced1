// One engine on several ranks. Rank 0 calls the engine as ever, with Context::cluster set, and the
// others serve it. A factor that is spread has a part on each of its ranks, which goes with it.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/cluster/communicator.h"
#include "engine/memory/panel_store.h"
#include "engine/numeric/panel.h"

namespace factord::engine {

struct Analysis;
class Factor;

struct ClusterOptions {
  // A factorization takes one rank for so many cycles of work, so small ones stay on rank 0. With
  // 0, each takes all the ranks that it may.
  double work_per_rank = 1e8;
};

// One rank's share of a factorization. What sets it up and sums it up is left out.
struct RankCounts {
  double flops = 0;
  Offset factor_bytes = 0;
  Offset bytes_sent = 0;
  Offset messages_sent = 0;
};

// Rank 0's end. Thread-safe. Its destruction, when no request runs, makes ServeRank return on the
// other ranks. Factors and analyses may outlive it, but a factor that is spread is then of no use.
class Coordinator {
 public:
  // Messages are received into `memory`. Both arguments outlive the result.
  static std::unique_ptr<Coordinator> Start(Communicator& communicator, MemoryPool& memory,
                                            const ClusterOptions& options = {});
  virtual ~Coordinator() = default;

  // For Context::cluster.
  virtual Cluster* cluster() = 0;
  // What the Communicator has reported, if anything.
  virtual absl::Status health() const = 0;
  // Waits for RankServices::answer on a rank other than 0.
  virtual absl::StatusOr<std::string> Ask(int rank, std::string_view question) = 0;
};

// Where a rank other than 0 keeps its parts of stored factors. Thread-safe.
class PartStore {
 public:
  struct Part {
    std::string image;
    // To Save, one that the rank's Context::stores has made.
    std::shared_ptr<PanelStore> panels;
  };

  virtual ~PartStore() = default;
  // A token may be saved again, always with the same contents.
  virtual absl::Status Save(const std::string& token, const Part& part) = 0;
  virtual absl::StatusOr<Part> Load(const std::string& token) = 0;
};

struct RankServices {
  // With none, parts can be neither saved nor loaded.
  PartStore* parts = nullptr;
  // Called on several threads at once.
  std::function<absl::StatusOr<std::string>(std::string_view question)> answer;
};

// The whole life of a rank other than 0. It returns when the Coordinator ends, or with the
// Communicator's failure, and by then holds nothing of the context's memory or stores.
absl::Status ServeRank(Communicator& communicator, const Context& context,
                       const RankServices& services = {});

// The name of a factor's parts, 32 hexadecimal digits; empty unless it has an image and is spread.
// Factor::panels() is rank 0's part. The image holds the token, and LoadFactor has each rank load
// its part; it gives DataLoss if one cannot, or if the context has too few ranks.
std::string PartsToken(const Factor& factor);
// Has each other rank save its part, if there is a token.
absl::Status SaveParts(const Factor& factor);

// What each rank did for a factor. Empty unless it is spread and was computed, not loaded.
std::vector<RankCounts> CountsOf(const Factor& factor);
// The same from the analysis alone, for a full factorization in which no pivot is delayed.
std::vector<RankCounts> PredictCounts(const Analysis& analysis, ScalarType scalar, Method method,
                                      int ranks);

// ForecastFactor's `memory`, for rank 0's share with this context's cluster, ranks and threads.
MemoryForecast ForecastShare(const Analysis& analysis, ScalarType scalar, const Context& context);

}  // namespace factord::engine
