// The edge between storage and the operating system. Every error names the path and the cause.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/types.h"

namespace rocksdb {
class Env;
}

namespace factord::storage {

using engine::Offset;

enum class IoStep : char { kOpen = 'o', kRead = 'r', kWrite = 'w' };

// Marks an error as one of the disk or of its limit, and reads that mark.
absl::Status MarkIo(IoStep step, absl::Status status);
std::optional<IoStep> FailedIo(const absl::Status& status);
// From an errno value: ResourceExhausted for a lack of space, otherwise Unavailable.
absl::Status IoError(IoStep step, std::string_view path, int error);

// Thread-safe. Reads and writes are complete or fail.
class File {
 public:
  virtual ~File() = default;
  // DataLoss if the file ends too soon.
  virtual absl::Status Read(Offset offset, std::span<const iovec> pieces) = 0;
  virtual absl::Status Write(Offset offset, std::span<const iovec> pieces) = 0;
  virtual absl::Status Sync() = 0;
  virtual const std::string& path() const = 0;

  absl::Status ReadBytes(Offset offset, std::span<std::byte> bytes);
  absl::Status WriteBytes(Offset offset, std::span<const std::byte> bytes);
};

enum class OpenMode {
  kRead,       // NotFound if absent.
  kCreate,     // Empties a file that exists.
  kAnonymous,  // The path is a directory; the file has no name and goes when it is closed.
};

enum class Caching {
  kCached,
  // Bypasses the page cache, or where that is refused drops what it has cached.
  kDirect,
};

// Held for as long as it exists.
class DirectoryLock {
 public:
  virtual ~DirectoryLock() = default;
};

// Thread-safe. New files and directories are private to their owner.
class FileSystem {
 public:
  struct Listing {
    std::string name;
    Offset size = 0;
  };

  static FileSystem& Real();
  virtual ~FileSystem() = default;

  virtual absl::StatusOr<std::unique_ptr<File>> Open(const std::string& path, OpenMode mode,
                                                     Caching caching) = 0;
  virtual absl::Status Rename(const std::string& from, const std::string& to) = 0;
  virtual absl::Status Remove(const std::string& path) = 0;

  // With any missing parents, durably.
  virtual absl::Status MakeDirectory(const std::string& path) = 0;
  virtual absl::Status SyncDirectory(const std::string& path) = 0;
  virtual absl::StatusOr<std::vector<Listing>> List(const std::string& directory) = 0;
  virtual absl::StatusOr<Offset> FreeSpace(const std::string& directory) = 0;
  // FailedPrecondition if it is held, by this process or another.
  virtual absl::StatusOr<std::unique_ptr<DirectoryLock>> Lock(const std::string& directory) = 0;

  // What the catalog does its I/O through. Null is RocksDB's own.
  virtual rocksdb::Env* catalog_env() { return nullptr; }
};

}  // namespace factord::storage
