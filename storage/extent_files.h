// The files that hold panels and matrices, and the disk budget that they share.
#pragma once

#include <sys/types.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/file_system.h"

namespace factord::storage {

// Numbers the files of a directory, from 1.
using Serial = std::uint64_t;
// Stands for bytes that lie in the catalog itself.
inline constexpr Serial kInline = 0;

// Some bytes of a file.
struct Extent {
  Offset offset = 0;
  Offset size = 0;
  std::uint64_t checksum = 0;
};

// DataLoss, naming the place, unless `bytes` have the extent's checksum.
absl::Status CheckExtent(const File& file, const Extent& extent, std::span<const std::byte> bytes);

enum class FileRole : std::uint8_t {
  kPanels,   // The panels of a factor.
  kParts,    // The rest of an entry.
  kScratch,  // Has no name, and cannot become part of an entry.
};

class ExtentDirectory;

// An open file, and which of its space is free. Thread-safe.
class ExtentFile {
 public:
  // A small file in memory, of serial kInline, to go into the catalog or as it came from there.
  static std::shared_ptr<ExtentFile> Inline(std::string bytes, std::string description);
  ~ExtentFile();

  File& file() const { return *file_; }
  Serial serial() const { return serial_; }
  Offset size() const;
  const std::string& inline_bytes() const { return inline_bytes_; }

  // An offset for each size: in freed space if it fits there, otherwise side by side at the end.
  absl::StatusOr<std::vector<Offset>> Allocate(std::span<const Offset> sizes);
  void Free(Offset offset, Offset size);

  absl::Status Sync();
  // Whether an entry could refer to this file. A failed sync rules that out for good, because the
  // kernel may have forgotten what it failed to write.
  bool can_be_kept() const { return named_ && !sync_failed_; }

 private:
  friend class ExtentDirectory;
  ExtentFile() = default;
  Offset TakeFree(Offset size);

  ExtentDirectory* directory_ = nullptr;
  std::string inline_bytes_;
  std::unique_ptr<File> file_;
  Serial serial_ = kInline;
  bool named_ = false;
  pid_t creator_ = 0;
  std::atomic<bool> sync_failed_ = false;

  mutable std::mutex mutex_;  // Guards all below.
  Offset end_ = 0;
  std::map<Offset, Offset> free_by_offset_;
  std::set<std::pair<Offset, Offset>> free_by_size_;
};

// A file is deleted once it is neither open nor kept. Thread-safe; outlives its open files. In a
// forked child it deletes and evicts nothing, and makes only nameless files.
class ExtentDirectory {
 public:
  // Removes one entry that has no name; false if there is none. Called with no lock held.
  using Evictor = std::function<absl::StatusOr<bool>()>;

  ExtentDirectory(FileSystem* file_system, std::string path, Offset limit);

  // Takes in the files that are there, as kept. Without this call all files are nameless.
  absl::Status Scan(Evictor evictor);
  bool persistent() const;

  absl::StatusOr<std::shared_ptr<ExtentFile>> Create(FileRole role);
  // DataLoss if it is missing.
  absl::StatusOr<std::shared_ptr<ExtentFile>> Open(Serial serial);
  // Makes the names of new files durable.
  absl::Status Sync();

  void SetKept(Serial serial, bool kept);
  void KeepOnly(const std::set<Serial>& serials);
  bool kept(Serial serial) const;
  bool in_use(Serial serial) const;

  // Evicts until `bytes` more fit both under the limit and on the file system.
  absl::Status MakeRoom(Offset bytes);
  // The error for a lack of `bytes`, of which `held` cannot be evicted.
  absl::Status OverLimit(Offset bytes, Offset held) const;
  void set_catalog_bytes(Offset bytes);
  Offset used() const;
  Offset limit() const { return limit_; }

 private:
  friend class ExtentFile;
  struct Slot {
    FileRole role = FileRole::kScratch;
    Offset size = 0;
    int users = 0;
    bool kept = false;
  };

  std::string PathOf(Serial serial, FileRole role) const;
  absl::StatusOr<std::shared_ptr<ExtentFile>> OpenSlot(Serial serial, const Slot& slot,
                                                       OpenMode mode);
  absl::Status Grow(Serial serial, Offset bytes);
  // Applies `change` to a slot, if there is one, and deletes the file if that leaves it unwanted.
  void Update(Serial serial, const std::function<void(Slot&)>& change);

  FileSystem* const file_system_;
  const std::string path_;
  const Offset limit_;
  const pid_t owner_;
  Evictor evictor_;

  mutable std::mutex mutex_;  // Guards all below.
  std::map<Serial, Slot> slots_;
  Serial last_serial_ = 0;
  Offset file_bytes_ = 0;
  Offset catalog_bytes_ = 0;
};

}  // namespace factord::storage
