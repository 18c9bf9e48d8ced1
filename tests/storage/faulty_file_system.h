// The real file system with chosen operations failing, RocksDB's included. It syncs nothing, but
// tracks what a power loss would leave.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "storage/file_system.h"
#include "tests/storage/support.h"

namespace factord::storage {

class FaultyFileSystem final : public FileSystem {
 public:
  // Making, renaming and deleting a file count as writes.
  enum class Operation { kRead, kWrite, kSync };

  // All files lie below `root`; those there already count as durable.
  explicit FaultyFileSystem(std::string root);
  ~FaultyFileSystem() override;

  // Lets `count` operations of this kind pass. The next fails, and if `lasting` all after it.
  void FailAfter(Operation operation, int count, int error, bool lasting);
  void Heal();
  bool fired();

  // What a power loss would leave now. Unsynced bytes are gone; changes to directories that were
  // not synced have all reached the disk, or none has.
  FileTree AfterPowerLoss(bool directories_ahead);
  // Called before each write and sync, from any thread.
  std::function<void()> before_change;

  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& path, OpenMode mode,
                                             Caching caching) override;
  absl::Status Rename(const std::string& from, const std::string& to) override;
  absl::Status Remove(const std::string& path) override;
  absl::Status SyncDirectory(const std::string& path) override;
  absl::Status MakeDirectory(const std::string& path) override;
  absl::StatusOr<std::vector<Listing>> List(const std::string& directory) override;
  absl::StatusOr<Offset> FreeSpace(const std::string& directory) override;
  absl::StatusOr<std::unique_ptr<DirectoryLock>> Lock(const std::string& directory) override;
  rocksdb::Env* catalog_env() override;

 private:
  class FaultyFile;
  class FaultyEnv;
  // The synced bytes of each file.
  using Names = std::map<std::string, std::shared_ptr<std::string>>;

  absl::Status Attempt(Operation operation, const std::string& path);
  absl::Status Create(const std::string& path);
  absl::Status SyncFile(const std::string& path);

  const std::string root_;
  const std::unique_ptr<FaultyEnv> env_;
  std::mutex mutex_;  // Guards all below.
  Names present_;
  Names durable_;
  Operation failing_ = Operation::kRead;
  int passes_ = 0;
  int error_ = 0;
  bool lasting_ = false;
  bool fired_ = false;
};

}  // namespace factord::storage
