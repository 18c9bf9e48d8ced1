// Disk for the engine's panels, and a catalog of entries that outlive the process.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/memory/memory_pool.h"
#include "engine/memory/panel_store.h"
#include "storage/entry.h"
#include "storage/file_system.h"

namespace factord::storage {

// The newest format that this release reads, and the one it writes.
inline constexpr int kFormatVersion = 1;

// The rank at which a store gives memory back to its pool, by moving panels to disk.
inline constexpr int kPanelReclaimRank = 100;

struct StoreOptions {
  // Created if absent. Empty gives a store that only spills, and is opened without any I/O.
  std::string directory;
  // Where such a store puts its nameless files. Empty chooses $TMPDIR, or else /var/tmp.
  std::string scratch_directory;
  // Bounds entries and spilled panels together.
  Offset disk_limit = engine::MemoryPool::kUnlimited;
  // Told of damage, evictions and failed writes, from any thread. It must not call the store.
  std::function<void(std::string_view)> log;
  // A loaded factor holds on to its disk space. When NewStores or a named Save lacks space, it
  // calls this on its own thread to have an idle factor destroyed; false means there is none.
  std::function<bool()> release_idle_factor;
  // Null is the real one.
  FileSystem* file_system = nullptr;
};

// The outcome of reading all of an entry. Each part is OK or DataLoss.
struct Verification {
  absl::Status recipe;
  // If only these are damaged, the recipe rebuilds them.
  absl::Status images;
};

struct StoreUsage {
  // All that counts against the limit, and the part of it that cannot be evicted.
  Offset disk_bytes = 0;
  Offset named_bytes = 0;
  Offset entries = 0;
  // Panel traffic and evicted entries since the store was opened.
  Offset written_bytes = 0;
  Offset read_bytes = 0;
  Offset evictions = 0;
};

// Thread-safe. The pool outlives the store, and the store outlives the panels it hands out.
//
// Errors: NotFound; DataLoss for damage; ResourceExhausted for memory, the disk limit or a full
// disk; Unavailable for other I/O errors; FailedPrecondition for a store that is in use, is too
// new, or has no directory. FailedIo() tells the errors of the disk from those of memory.
//
// After fork() the child can solve with the factors it inherits and make new ones, which spill to
// files of its own. The catalog stays the parent's: in the child, persistent() is false.
class Store : public engine::PanelStoreFactory {
 public:
  static absl::StatusOr<std::unique_ptr<Store>> Open(StoreOptions options,
                                                     engine::MemoryPool* memory);

  // Whether there is a catalog. Without one, look-ups find nothing and Save fails.
  virtual bool persistent() const = 0;
  virtual StoreUsage usage() const = 0;
  // Of one tenant's entries. It has no traffic and no evictions.
  virtual StoreUsage usage(const std::string& tenant) const = 0;

  // NewStores refuses a factorization that cannot fit in memory and disk, with the size it needs.

  // Durable on return. Replaces an entry with this id and keeps its names. A `name` that is not
  // empty moves to this entry in the same step. Panels that are on disk are not written again.
  virtual absl::Status Save(const EntryId& id, const Contents& contents, std::string_view name) = 0;
  // Durable on return. An entry that had this name loses it.
  virtual absl::Status Name(const EntryId& id, std::string_view name) = 0;

  virtual absl::StatusOr<EntryInfo> Find(const EntryId& id) = 0;
  virtual absl::StatusOr<EntryInfo> FindName(std::string_view tenant, std::string_view name) = 0;
  // The entries of one tenant, or of all.
  virtual absl::StatusOr<std::vector<EntryInfo>> List(std::optional<std::string_view> tenant) = 0;

  // DataLoss here is final.
  virtual absl::StatusOr<Recipe> LoadRecipe(const EntryId& id) = 0;
  // Reads no panel yet, and counts as a use. After DataLoss here, or later from the panels,
  // factorize the recipe and Save again.
  virtual absl::StatusOr<Images> LoadImages(const EntryId& id) = 0;
  // Counts as a use, which puts off eviction. It writes to the catalog, but does not sync.
  virtual void Touch(const EntryId& id) = 0;

  // Removes a name, and with its last name the entry. Loaded factors go on working.
  virtual absl::Status RemoveName(std::string_view tenant, std::string_view name) = 0;
  // Removes an entry with all its names.
  virtual absl::Status Remove(const EntryId& id) = 0;

  // Checks every stored byte of an entry. Only `context.interrupt` is used.
  virtual absl::StatusOr<Verification> Verify(const EntryId& id,
                                              const engine::Context& context) = 0;
};

}  // namespace factord::storage
