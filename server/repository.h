// Where analyses and factors come from: memory, else the store, else the engine.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "engine/factor/preconditioned_factor.h"
#include "engine/update/update.h"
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

// What becomes of a stored factor that loses its last name to another.
enum class Superseded { kStaysCached, kRemoved };

// How to get a factor that is not in memory.
struct FactorPlan {
  // Null takes the entry's.
  std::shared_ptr<const engine::Analysis> analysis = nullptr;
  // Null computes it.
  const engine::Forecast* forecast = nullptr;
  // Whether the store is worth the hash of the values.
  bool try_store = true;
  Placement placement = Placement::kAnywhere;

  // A factor to start from, or null. It is moved away once the engine may use it up.
  std::shared_ptr<const engine::Factor> previous = nullptr;
  bool previous_on_disk = false;
  // The entries that differ from its matrix, if that is known.
  std::optional<std::vector<Offset>> changed = {};
  engine::UpdateOptions update = {.exact = true};
  // Set to precondition with it, where that pays.
  std::optional<engine::IterationOptions> iteration = {};
};

// One tenant's. Thread-safe. Identical requests that overlap compute their result once.
class Repository {
 public:
  Repository(Resources& resources, const std::string& tenant);

  Account& account() { return account_; }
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
  absl::StatusOr<bool> Provide(const Caller& caller, FactorEntry& entry, FactorPlan& plan);

  // Gives the entry the factor that a shelf has for it, if it lacks one. It computes nothing.
  absl::Status Recall(const Caller& caller, FactorEntry& entry, Shelf& shelf);

  struct Updated {
    std::shared_ptr<FactorEntry> entry;
    bool found = false;
  };
  // The factor of new values, by any method. With a factor to start from it looks for no equal one.
  absl::StatusOr<Updated> Update(const Caller& caller, const std::shared_ptr<AnalysisEntry>& parent,
                                 std::shared_ptr<const engine::Matrix> matrix,
                                 const engine::FactorOptions& options, FactorPlan& plan);

  // Replaces a factor whose panels were found damaged, in the store too.
  absl::Status Repair(const Caller& caller, FactorEntry& entry,
                      const std::shared_ptr<const engine::Factor>& damaged,
                      const absl::Status& cause);

  absl::Status Save(Job& job, FactorEntry& entry, const std::string& name, int base,
                    Superseded superseded);
  // The shelf is its own, or that of a tenant that shares the name.
  absl::StatusOr<OpenedFactor> Load(const Caller& caller, Shelf& shelf, const std::string& name);
  absl::StatusOr<OpenedFactor> Import(const Caller& caller, const ByteSource& source, bool trusted);

  // Caches an entry that a handle has let go, if it may be shared.
  void Retire(const EntryRef& entry);
  // Writes cached entries to the store, if there is one, while `go_on` holds.
  void StoreCached(absl::FunctionRef<bool()> go_on);

 private:
  absl::Status Factorize(const Caller& caller, FactorEntry& entry, FactorPlan& plan);
  // Says where the panels go, and refuses work that cannot be done there.
  absl::StatusOr<Demand> Place(const Caller& caller, const FactorEntry& entry,
                               const FactorPlan& plan, Placement& placement, Holding& disk);
  // Takes a factor that was read rather than computed.
  static void Adopt(FactorEntry& entry, std::shared_ptr<const engine::Factor> factor, bool on_disk);
  // The caller has the entry's turn. Returns whether the shelf has an entry for it.
  absl::StatusOr<bool> Fetch(const Caller& caller, FactorEntry& entry, Shelf& shelf);
  absl::StatusOr<std::shared_ptr<FactorEntry>> FindStored(const Caller& caller, Shelf& shelf,
                                                          const Shelf::Named& named);
  absl::StatusOr<std::shared_ptr<FactorEntry>> Intern(const Caller& caller,
                                                      const storage::Recipe& recipe,
                                                      std::string analysis_key);
  // Stores the cached entries if work of this size is about to push them out of memory.
  void MakeRoom(Job& job, Offset bytes);
  void Offer(const EntryRef& entry);

  Resources& resources_;
  Account account_;
  Shelf shelf_;
  Registry registry_;
  const std::unique_ptr<engine::ReclaimHook> reclaimer_;
};

}  // namespace factord::server
