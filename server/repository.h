// Where analyses and factors come from: memory, else the store, else the engine.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "proto/solver.h"
#include "server/registry.h"
#include "server/resources.h"
#include "server/shelf.h"

namespace factord::server {

// A factor that does not come from a handle's own values.
struct OpenedFactor {
  std::shared_ptr<FactorEntry> entry;
  // What its maker counted rows from.
  int base = 0;
};

// How to get a factor that is not in memory.
struct FactorPlan {
  // Null takes the entry's.
  std::shared_ptr<const engine::Analysis> analysis;
  // Null computes it.
  const engine::Forecast* forecast = nullptr;
  // Whether the store is worth the hash of the values.
  bool try_store = true;
  bool require_in_core = false;
};

// Thread-safe. Identical requests that overlap compute their result once.
class Repository {
 public:
  explicit Repository(Resources& resources);

  Registry& registry() { return registry_; }
  Shelf& shelf() { return shelf_; }

  // Checks a caller's pattern, and finds the entry of its analysis, which may have no result yet.
  absl::StatusOr<std::shared_ptr<const InputEntry>> ReadInput(
      const Caller& caller, const engine::InputPattern& pattern,
      const engine::AnalysisOptions& options);

  // Both see to it that the entry has its result, and return whether it was found rather than
  // computed. `values` may be null.
  absl::StatusOr<bool> Provide(const Caller& caller, AnalysisEntry& entry,
                               const engine::Matrix* values);
  absl::StatusOr<bool> Provide(const Caller& caller, FactorEntry& entry, FactorPlan plan);

  // Replaces a factor whose panels were found damaged, in the store too.
  absl::Status Repair(const Caller& caller, FactorEntry& entry,
                      const std::shared_ptr<const engine::Factor>& damaged,
                      const absl::Status& cause);

  absl::Status Save(const Call& call, FactorEntry& entry, const std::string& name, int base);
  absl::StatusOr<OpenedFactor> Load(const Caller& caller, const std::string& name);
  absl::StatusOr<OpenedFactor> Import(const Caller& caller, const ByteSource& source, bool trusted);

  // Caches an entry that a handle has let go.
  void Retire(const EntryRef& entry);
  // Writes cached entries to the store, if there is one, while `go_on` holds.
  void StoreCached(absl::FunctionRef<bool()> go_on);

  void Report(v1::StatusReport& report) const;

 private:
  absl::Status Factorize(const Caller& caller, FactorEntry& entry, FactorPlan plan);
  // Takes a factor that was read rather than computed.
  static void Adopt(FactorEntry& entry, std::shared_ptr<const engine::Factor> factor);
  absl::StatusOr<std::shared_ptr<FactorEntry>> Intern(const Caller& caller,
                                                      const storage::Recipe& recipe,
                                                      std::string analysis_key);
  // Stores the cached entries if work of this size is about to push them out of memory.
  void MakeRoom(const Call& call, Offset bytes);
  void Offer(const EntryRef& entry);

  Resources& resources_;
  Shelf shelf_;
  Registry registry_;
  std::atomic<Offset> analysis_hits_ = 0;
  std::atomic<Offset> analysis_misses_ = 0;
  std::atomic<Offset> factor_hits_ = 0;
  std::atomic<Offset> factor_misses_ = 0;
  const std::unique_ptr<engine::ReclaimHook> reclaimer_;
};

}  // namespace factord::server
