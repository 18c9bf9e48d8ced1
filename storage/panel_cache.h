// Which panels of all factors and fronts are in memory, and the transfers that change that.
#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/container/node_hash_map.h"
#include "absl/status/statusor.h"
#include "engine/memory/memory_pool.h"
#include "engine/memory/panel_store.h"
#include "storage/extent_files.h"
#include "storage/io_threads.h"
#include "storage/panel.h"

namespace factord::storage {

using engine::PanelId;
using engine::PanelPin;

// When panels are written before any allocation has had to wait for that.
enum class Spilling : std::uint8_t {
  kOnPressure,  // Not until memory has run out once.
  kAhead,       // When memory is nearly full.
  kBehind,      // Also as soon as they are put.
};

// The panels of one PanelStore. Only the cache touches the fields, once the set is attached.
struct PanelSet {
  FileRole role = FileRole::kScratch;
  Spilling spilling = Spilling::kOnPressure;
  // Made at the first write.
  std::shared_ptr<ExtentFile> file;

  absl::node_hash_map<PanelId, Panel> panels;
  PanelId next_id = 0;
  Offset absent = 0;  // Panels that are not in memory.
  Offset spilled_bytes = 0;
  int flushes = 0;
  std::int64_t shortages_before = 0;
  std::int64_t write_failures = 0;
  absl::Status write_error;
  std::vector<engine::Charge> bookkeeping;
  size_t charged_panels = 0;
};

using PanelTable = std::vector<std::pair<PanelId, Extent>>;

// Where all the panels of a set lie.
struct PanelsOnDisk {
  std::shared_ptr<ExtentFile> file;
  PanelTable table;
};

// Panels in memory age in two lists: `settled` ones, which no factorization needs, and `working`
// ones. The oldest settled panels, then the oldest working ones, move on to `leaving`, are written
// if they are not on disk, and are dropped when the pool asks. Use brings a panel back. So cold
// factors leave before hot ones, and fronts last.
//
// Thread-safe. The methods that PanelStore has too behave as described there.
class PanelCache {
 public:
  PanelCache(engine::MemoryPool* memory, ExtentDirectory* directory, int reclaim_rank,
             std::function<void(std::string_view)> log);

  // `table` names panels that lie in the set's file.
  absl::Status Attach(PanelSet& set, const PanelTable& table);
  void Detach(PanelSet& set);

  // With kNoPanel, the next id is taken; any other is higher than all before it.
  absl::StatusOr<PanelId> Put(PanelSet& set, engine::Buffer buffer, PanelId id);
  absl::StatusOr<PanelPin> Read(PanelSet& set, PanelId id);
  absl::StatusOr<engine::Buffer> Take(PanelSet& set, PanelId id);
  void Drop(PanelSet& set, PanelId id);
  void Retire(PanelSet& set, std::span<const PanelId> ids);
  // Starts to read the first panels of `ids`, at most about `bytes`, into memory that is free or
  // holds panels that nobody works on. Returns how many of them are in memory or on their way.
  size_t Prefetch(PanelSet& set, std::span<const PanelId> ids, Offset bytes);
  // Those of the panels that are in memory count as working until they are used or retired, as far
  // as that leaves `room` bytes to read the others into. The last are preferred.
  void Favor(PanelSet& set, std::span<const PanelId> ids, Offset room);

  // Writes all that is not on disk, without syncing. The file is null for an empty set.
  absl::StatusOr<PanelsOnDisk> Flush(PanelSet& set);
  // Sets that have all of this file in memory close it.
  void LetGo(Serial serial);

  // The ids in ascending order, with at least their sizes, and the set's file if it has one.
  PanelsOnDisk Describe(PanelSet& set);
  // The running sum of the padded sizes, from 0.
  std::vector<Offset> Positions(PanelSet& set, std::span<const PanelId> ids);
  bool resident(const PanelSet& set);
  Offset spilled_bytes(const PanelSet& set);

  Spilling ChooseSpilling(Offset in_core_bytes);
  // How much is written ahead of need, or read ahead of use.
  Offset window() const { return window_; }
  Offset written_bytes();
  Offset read_bytes();

 private:
  using Lock = std::unique_lock<std::mutex>;

  absl::Status ChargeBookkeeping(Lock& lock, PanelSet& set, size_t panels);
  absl::StatusOr<Panel*> Load(Lock& lock, PanelSet& set, PanelId id);
  // Waits until the panel is not in flight. Null if there is no such panel.
  Panel* AtRest(Lock& lock, PanelSet& set, PanelId id);
  void Erase(PanelSet& set, PanelId id, Panel& panel);
  void Touch(Panel& panel);

  absl::StatusOr<bool> Reclaim(Offset bytes);
  absl::StatusOr<engine::Buffer> AllocateSpare(Offset bytes);
  // Moves the oldest panels of `list` that are not pinned on, until `bytes` are leaving.
  void Demote(PanelList& list, Offset bytes);
  bool DropLeaving(Offset bytes);
  void QueueWrite(Panel& panel, PanelList& queue);

  // The queue that a thread should serve now, or null.
  PanelList* DueQueue();
  bool Step(Lock& lock);
  absl::Status Transfer(Lock& lock, std::span<Panel*> batch);
  absl::Status TransferUnlocked(PanelSet& set, std::span<Panel*> batch, bool write);
  void Finish(Panel& panel, bool write, bool ok);
  // Returns after some transfer has ended. At least one is queued or in flight.
  void Wait(Lock& lock);

  engine::MemoryPool& memory_;
  ExtentDirectory& directory_;
  const std::function<void(std::string_view)> log_;
  const Offset window_;
  const Offset batch_bytes_;
  std::mutex creation_mutex_;  // Held to make a set's file; taken before `mutex_`.

  std::mutex mutex_;  // Guards all below, and the sets.
  std::condition_variable transfer_ended_;
  absl::flat_hash_set<PanelSet*> sets_;
  PanelList settled_{&Panel::age};
  PanelList working_{&Panel::age};
  PanelList leaving_{&Panel::age};
  PanelList unwritable_{&Panel::age};
  PanelList reads_{&Panel::queue};
  PanelList writes_{&Panel::queue};
  PanelList writes_behind_{&Panel::queue};  // Nobody waits for these.
  int transfers_ = 0;
  int writers_ = 0;
  int waiters_ = 0;
  std::int64_t shortages_ = 0;
  Offset written_bytes_ = 0;
  Offset read_bytes_ = 0;

  IoThreads threads_;
  std::unique_ptr<engine::ReclaimHook> hook_;
};

}  // namespace factord::storage
