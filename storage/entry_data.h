// The two files of an entry: writing them, and reading them back under their checksums.
#pragma once

#include <functional>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "storage/disk_panel_store.h"
#include "storage/entry.h"
#include "storage/entry_index.h"
#include "storage/panel_cache.h"

namespace factord::storage {

// Thread-safe. It changes nothing in the catalog.
class EntryData {
 public:
  enum class Panels : std::uint8_t {
    kInPlace,  // The entry takes over the file to which they spill, if it can.
    kCopy,
  };

  EntryData(engine::MemoryPool* memory, ExtentDirectory* files, PanelCache* cache)
      : memory_(*memory), files_(*files), cache_(*cache) {}

  // Calls `admit` with the new bytes, then writes and syncs. The files go unless they are inserted.
  absl::StatusOr<OpenEntry> Write(const EntryId& id, const Contents& contents, Panels placement,
                                  const std::function<absl::Status(Offset)>& admit);

  absl::StatusOr<Recipe> LoadRecipe(const OpenEntry& entry);
  absl::StatusOr<Images> LoadImages(const OpenEntry& entry);
  absl::StatusOr<Verification> Verify(const OpenEntry& entry, const engine::Context& context);

 private:
  absl::StatusOr<std::shared_ptr<ExtentFile>> NewFile(FileRole role, Offset size);
  absl::StatusOr<PanelsOnDisk> CopyPanels(DiskPanelStore& panels, Offset size);
  absl::Status WriteParts(const Contents& contents, const PanelTable& table, Offset size,
                          OpenEntry& entry);
  absl::StatusOr<engine::Buffer> ReadSection(const OpenEntry& entry, Section section);
  absl::StatusOr<std::shared_ptr<DiskPanelStore>> OpenPanels(const OpenEntry& entry);
  absl::Status VerifyPanels(const OpenEntry& entry, const engine::Context& context);

  engine::MemoryPool& memory_;
  ExtentDirectory& files_;
  PanelCache& cache_;
};

}  // namespace factord::storage
