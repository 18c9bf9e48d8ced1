#include "server/cluster/follower.h"

#include <malloc.h>

#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/cluster/parts.h"

namespace factord::server {
namespace {

// A time loop's next step will want its buffers again, and comes sooner than this.
constexpr std::chrono::seconds kLongIdle{30};

void TrimWhenIdle(const std::stop_token& stop, const Network& network, engine::MemoryPool& memory) {
  std::mutex mutex;
  std::condition_variable_any never;
  std::unique_lock lock(mutex);
  std::int64_t messages = 0;
  while (!never.wait_for(lock, stop, kLongIdle, [&] { return stop.stop_requested(); })) {
    if (std::exchange(messages, network.sent().messages) != messages) continue;
    memory.Trim(0);
    malloc_trim(0);
  }
}

absl::StatusOr<std::unique_ptr<storage::Store>> OpenRankStore(const Config& config, int rank,
                                                              engine::MemoryPool& memory) {
  storage::StoreOptions options;
  if (!config.store.empty()) options.directory = absl::StrCat(config.store, "/rank-", rank);
  options.scratch_directory = config.scratch;
  options.disk_limit = config.disk;
  options.log = config.log;
  return storage::Store::Open(std::move(options), &memory);
}

absl::Status ServeLeader(Network& network, const ConnectOptions& options, const LogFunction& log) {
  FACTORD_ASSIGN_OR_RETURN(const ConnectOptions share, ShareHost(options, network.neighbourhood()));
  FACTORD_ASSIGN_OR_RETURN(Config config, MakeConfig(share, Host::kDaemon));
  config.log = [&](std::string_view line) {
    log(absl::StrCat("rank ", network.rank(), ": ", std::string(line)));
  };
  engine::MemoryPool memory(config.memory);
  FACTORD_ASSIGN_OR_RETURN(const auto store, OpenRankStore(config, network.rank(), memory));
  StoredParts parts(*store);
  const auto answer = [&](std::string_view question) -> absl::StatusOr<std::string> {
    const char kind = question.front();
    question.remove_prefix(1);
    if (kind == kAskStatus) {
      return DescribeRank(network, config.threads, memory, *store).SerializeAsString();
    }
    FACTORD_RETURN_IF_ERROR(kind == kAskVerify ? parts.Verify(std::string(question))
                                               : parts.Keep(question, kind == kAskKeepOnly));
    return "";
  };
  engine::Context context;
  context.threads = config.threads;
  context.memory = &memory;
  context.stores = store.get();
  const std::jthread trimmer(TrimWhenIdle, std::cref(network), std::ref(memory));
  return engine::ServeRank(network, context, {&parts, answer});
}

}  // namespace

absl::Status Follow(Network& network, const ConnectOptions& options, const LogFunction& log) {
  absl::Status status = CatchAll([&] { return ServeLeader(network, options, log); });
  if (status.ok() || !network.health().ok()) return status;
  network.Abandon(absl::UnavailableError(
      absl::StrCat("rank ", network.rank(), " has failed: ", status.message())));
  return status;
}

}  // namespace factord::server
