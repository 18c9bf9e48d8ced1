// One tenant's entries in the store: writing them, reading them back, and listing them.
#pragma once

#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/solver.h"
#include "server/entries.h"
#include "server/resources.h"

namespace factord::server {

// Thread-safe. It computes nothing and takes nothing from the thread budget.
class Shelf {
 public:
  Shelf(Resources& resources, Account& account) : resources_(resources), account_(account) {}

  bool persistent() const { return resources_.persistent(); }
  // WrongState, with advice, if there is no store.
  absl::Status RequireStore() const;

  // Hashes the entry's values on the first call.
  static std::string KeyOf(FactorEntry& entry);
  // For a factor whose key is known. The caller numbered its rows from `base`.
  static v1::EntryNote NoteOf(const FactorEntry& entry, int base);

  // Both give null if the store has no usable result, and log why if it has a damaged one.
  absl::StatusOr<std::shared_ptr<const engine::Analysis>> ReadAnalysis(
      const AnalysisEntry& entry, const engine::Context& context);
  absl::StatusOr<std::shared_ptr<const engine::Factor>> ReadFactor(FactorEntry& entry,
                                                                   const engine::Context& context);
  bool Has(const AnalysisEntry& entry);
  bool Has(FactorEntry& entry);

  // Space within the tenant's quota, for which its cached entries may go.
  absl::StatusOr<Holding> ReserveDisk(Offset bytes);

  // Durable on return. An empty name writes a cached entry. The caller has the entry's turn.
  absl::Status Write(FactorEntry& entry, const std::string& name, int base);
  // Likewise, and then removes the entry that had the name, if it has no other.
  absl::Status Replace(FactorEntry& entry, const std::string& name, int base);
  // Writes a cached entry unless that has been tried. A failure is only logged.
  void Offer(AnalysisEntry& entry);
  void Offer(FactorEntry& entry);

  struct Named {
    std::string key;
    v1::EntryNote note;
  };
  absl::StatusOr<Named> FindName(const std::string& name);
  absl::StatusOr<storage::Recipe> ReadRecipe(const std::string& key);
  absl::Status Remove(const std::string& name);
  absl::Status ShareName(const std::string& name, std::vector<std::string> readers);
  // Adds to the report, and sorts it. Only the owner is told with whom a name is shared.
  absl::Status List(Job& job, const v1::ListRequest& request, v1::ListReport& report);

  // Logs "EVENT: CAUSE".
  void Log(absl::string_view event, const absl::Status& cause) const;

 private:
  absl::StatusOr<storage::EntryInfo> Find(const std::string& name);
  storage::EntryId AnalysisId(const std::string& key) const;
  storage::EntryId FactorId(const std::string& key) const;
  // Makes the factor's parts on other ranks durable, which adds to the note, and then commits.
  absl::Status Commit(const FactorEntry& entry, v1::EntryNote& note,
                      absl::FunctionRef<absl::Status()> commit);
  // Removes the least recently used entries without a name, until so much is free.
  absl::Status Evict(Offset bytes);
  // After entries have gone.
  void SweepRanks();
  absl::Status Verify(Job& job, const storage::EntryInfo& info, v1::Entry& entry);
  // Turns damage and absence into a null result.
  template <class T>
  absl::StatusOr<T> Forgive(const char* what, const std::string& key, absl::StatusOr<T> result);

  Resources& resources_;
  Account& account_;
  std::mutex reserving_;
  // Keeps a share from outliving its name.
  std::mutex sharing_;
  // Shared by those who give names, so that an entry is not removed just as it gets one.
  std::shared_mutex naming_;
};

// The first digits of a key, for log lines.
std::string ShortKey(const std::string& key);

}  // namespace factord::server
