// One tenant's analyses and factors in memory, by content.
#pragma once

#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/entries.h"

namespace factord::server {

using engine::Offset;

// An analysis, or a factor together with its analysis.
struct EntryRef {
  std::shared_ptr<AnalysisEntry> analysis;
  std::shared_ptr<FactorEntry> factor;
};

// An entry lives while a handle, a request or the registry's cache holds it. Thread-safe; it
// allocates nothing from the pool, and destroys entries outside its lock.
class Registry {
 public:
  // The most entries in the cache: in all, and among the factors of one analysis.
  static constexpr size_t kMostCached = 1024;
  static constexpr size_t kMostCachedSiblings = 16;

  Registry(Account& account, Offset cache_bytes) : account_(account), cache_limit_(cache_bytes) {}

  // Both give the equal entry, or else a new one that has no result yet.
  std::shared_ptr<AnalysisEntry> InternAnalysis(const std::string& key,
                                                std::shared_ptr<const engine::Pattern> pattern,
                                                const engine::AnalysisOptions& options);
  // Compares values, which for unequal ones mostly ends at once.
  static std::shared_ptr<FactorEntry> InternFactor(const std::shared_ptr<AnalysisEntry>& parent,
                                                   std::shared_ptr<const engine::Matrix> matrix,
                                                   const engine::FactorOptions& options);
  // Lets others find an entry that has its factor, with no search for an equal one.
  static void Publish(const std::shared_ptr<FactorEntry>& entry);

  // Null if no handle holds such an input.
  std::shared_ptr<const InputEntry> FindInput(const std::string& key) const;
  // Gives the equal entry, or else this one.
  std::shared_ptr<const InputEntry> InternInput(const std::string& key,
                                                const std::shared_ptr<const InputEntry>& entry);

  // Null if absent, or if its key has not been computed.
  std::shared_ptr<FactorEntry> FindFactor(const std::string& analysis_key, const std::string& key);

  // Puts an entry that has its result at the recent end of the cache. Returns what the limit on
  // bytes pushed out, which may be that entry.
  std::vector<EntryRef> Keep(const EntryRef& entry);
  // Destroys the least recent entry that nobody else holds. False if there is none.
  bool DropIdle();
  // The most recent cached entry that has not been offered to the store, or an empty reference.
  EntryRef NextUnstored() const;

  struct Counts {
    Offset analyses = 0;
    Offset factors = 0;
  };
  Counts Count() const;

 private:
  struct Cached {
    EntryRef entry;
    Offset bytes = 0;
  };
  using Cache = std::list<Cached>;

  // Now and then, forgets the keys of entries that have gone.
  void Sweep();
  void MoveOut(Cache::iterator cached, Cache& removed);

  Account& account_;
  const Offset cache_limit_;
  mutable std::mutex mutex_;  // Guards all below.
  std::map<std::string, std::weak_ptr<AnalysisEntry>> analyses_;
  std::map<std::string, std::weak_ptr<const InputEntry>> inputs_;
  size_t sweep_at_ = 0;
  Cache cache_;  // The least recent first.
  Offset cache_bytes_ = 0;
};

}  // namespace factord::server
