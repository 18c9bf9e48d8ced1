// An ordered map of bytes on disk that changes atomically: RocksDB, kept small.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/file_system.h"

namespace factord::storage {

// Not thread-safe. Keys that begin with '#' are its own.
class Catalog {
 public:
  // Applied in order. A missing value erases the key.
  using Batch = std::vector<std::pair<std::string, std::optional<std::string>>>;
  // Returns whether to go on.
  using Visitor = std::function<absl::StatusOr<bool>(std::string_view key, std::string_view value)>;

  // What RocksDB may hold in memory.
  static constexpr Offset kMemoryBytes = Offset{2} << 20;

  // `directory` is the store's. `before_fork` is to call Close: while a database is open RocksDB
  // runs a timer thread, and a forked child would abort on trying to join that when it exits.
  Catalog(FileSystem* file_system, const std::string& directory, std::function<void()> before_fork);
  ~Catalog();

  // Opens, or closes and opens, which settles whether a failed write took effect. Where the disk
  // takes no writes, the catalog is left readable and the error is returned.
  absl::Status Open();
  void Close();
  bool readable() const;
  // False after any failed write.
  bool writable() const { return writable_; }
  const std::string& path() const { return path_; }

  absl::StatusOr<std::string> Get(std::string_view key);
  absl::Status Scan(std::string_view prefix, const Visitor& visit);
  // Durable on return. After an error it may or may not have taken effect.
  absl::Status Commit(Batch batch);
  // A crash may undo it.
  absl::Status Note(const Batch& batch);

 private:
  struct Database;

  absl::Status Write(const Batch& batch, bool sync);
  absl::StatusOr<std::uint64_t> ReadWitness();
  void WriteWitness();
  absl::Status CountCommits(std::uint64_t witnessed);

  FileSystem& file_system_;
  const std::string path_;
  const std::string witness_path_;
  std::unique_ptr<Database> database_;
  std::unique_ptr<File> witness_;
  std::uint64_t commits_ = 0;
  bool writable_ = false;
};

}  // namespace factord::storage
