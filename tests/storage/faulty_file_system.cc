#include "tests/storage/faulty_file_system.h"

#include <rocksdb/env.h>
#include <sys/stat.h>

#include <utility>

#include "engine/base/status_macros.h"

namespace factord::storage {
namespace {

rocksdb::Status ToRocks(const absl::Status& status) {
  if (status.ok()) return rocksdb::Status::OK();
  const std::string message(status.message());
  return absl::IsResourceExhausted(status) ? rocksdb::Status::NoSpace(message)
                                           : rocksdb::Status::IOError(message);
}

// Holds what one of RocksDB's wrappers forwards to.
template <class Wrapper, class Target>
class Owning : public Wrapper {
 public:
  Owning(std::unique_ptr<Target> target, FaultyFileSystem* system, std::string path)
      : Wrapper(target.get()),
        system_(*system),
        path_(std::move(path)),
        owned_(std::move(target)) {}

 protected:
  FaultyFileSystem& system_;
  const std::string path_;
  const std::unique_ptr<Target> owned_;
};

}  // namespace

class FaultyFileSystem::FaultyFile final : public File {
 public:
  FaultyFile(std::unique_ptr<File> real, FaultyFileSystem* system)
      : real_(std::move(real)), system_(*system) {}

  absl::Status Read(Offset offset, std::span<const iovec> pieces) override {
    FACTORD_RETURN_IF_ERROR(system_.Attempt(Operation::kRead, path()));
    return real_->Read(offset, pieces);
  }

  // A failed write is torn.
  absl::Status Write(Offset offset, std::span<const iovec> pieces) override {
    absl::Status status = system_.Attempt(Operation::kWrite, path());
    status.Update(real_->Write(offset, status.ok() ? pieces : pieces.first(pieces.size() / 2)));
    return status;
  }

  absl::Status Sync() override { return system_.SyncFile(path()); }
  const std::string& path() const override { return real_->path(); }

 private:
  const std::unique_ptr<File> real_;
  FaultyFileSystem& system_;
};

class FaultyFileSystem::FaultyEnv final : public rocksdb::EnvWrapper {
 public:
  using Status = rocksdb::Status;
  using Slice = rocksdb::Slice;

  explicit FaultyEnv(FaultyFileSystem* system) : EnvWrapper(Env::Default()), system_(system) {}

  Status NewSequentialFile(const std::string& path, std::unique_ptr<rocksdb::SequentialFile>* file,
                           const rocksdb::EnvOptions& options) override {
    return Wrap<Sequential>(target()->NewSequentialFile(path, file, options), file, path);
  }

  Status NewRandomAccessFile(const std::string& path,
                             std::unique_ptr<rocksdb::RandomAccessFile>* file,
                             const rocksdb::EnvOptions& options) override {
    return Wrap<Random>(target()->NewRandomAccessFile(path, file, options), file, path);
  }

  Status NewWritableFile(const std::string& path, std::unique_ptr<rocksdb::WritableFile>* file,
                         const rocksdb::EnvOptions& options) override {
    if (const absl::Status made = system_->Create(path); !made.ok()) return ToRocks(made);
    return Wrap<Writable>(target()->NewWritableFile(path, file, options), file, path);
  }

  Status NewDirectory(const std::string& path, std::unique_ptr<rocksdb::Directory>* made) override {
    return Wrap<Directory>(target()->NewDirectory(path, made), made, path);
  }

  Status RenameFile(const std::string& from, const std::string& to) override {
    return ToRocks(system_->Rename(from, to));
  }

  Status DeleteFile(const std::string& path) override { return ToRocks(system_->Remove(path)); }

 private:
  struct Sequential final : Owning<rocksdb::SequentialFileWrapper, rocksdb::SequentialFile> {
    using Owning::Owning;
    Status Read(size_t size, Slice* result, char* scratch) override {
      const Status status = ToRocks(system_.Attempt(Operation::kRead, path_));
      return status.ok() ? owned_->Read(size, result, scratch) : status;
    }
  };

  struct Random final : Owning<rocksdb::RandomAccessFileWrapper, rocksdb::RandomAccessFile> {
    using Owning::Owning;
    Status Read(uint64_t offset, size_t size, Slice* result, char* scratch) const override {
      const Status status = ToRocks(system_.Attempt(Operation::kRead, path_));
      return status.ok() ? owned_->Read(offset, size, result, scratch) : status;
    }
  };

  struct Writable final : Owning<rocksdb::WritableFileWrapper, rocksdb::WritableFile> {
    using Owning::Owning;
    Status Append(const Slice& data) override {
      const Status status = ToRocks(system_.Attempt(Operation::kWrite, path_));
      const Status written = owned_->Append({data.data(), data.size() / (status.ok() ? 1 : 2)});
      return status.ok() ? written : status;
    }
    Status Append(const Slice& data, const rocksdb::DataVerificationInfo&) override {
      return Append(data);
    }
    Status Sync() override { return ToRocks(system_.SyncFile(path_)); }
    Status Fsync() override { return Sync(); }
  };

  struct Directory final : Owning<rocksdb::DirectoryWrapper, rocksdb::Directory> {
    using Owning::Owning;
    Status Fsync() override { return ToRocks(system_.SyncDirectory(path_)); }
  };

  template <class Faulty, class Target>
  Status Wrap(Status opened, std::unique_ptr<Target>* file, const std::string& path) {
    if (opened.ok()) *file = std::make_unique<Faulty>(std::move(*file), system_, path);
    return opened;
  }

  FaultyFileSystem* system_;
};

FaultyFileSystem::FaultyFileSystem(std::string root)
    : root_(std::move(root)), env_(std::make_unique<FaultyEnv>(this)) {
  for (const auto& [path, bytes] : ReadTree(root_)) {
    present_[root_ + path] = std::make_shared<std::string>(bytes);
  }
  durable_ = present_;
}

FaultyFileSystem::~FaultyFileSystem() = default;

void FaultyFileSystem::FailAfter(Operation operation, int count, int error, bool lasting) {
  std::lock_guard lock(mutex_);
  failing_ = operation;
  passes_ = count;
  error_ = error;
  lasting_ = lasting;
  fired_ = false;
}

void FaultyFileSystem::Heal() {
  std::lock_guard lock(mutex_);
  error_ = 0;
}

bool FaultyFileSystem::fired() {
  std::lock_guard lock(mutex_);
  return fired_;
}

absl::Status FaultyFileSystem::Attempt(Operation operation, const std::string& path) {
  if (operation != Operation::kRead && before_change) before_change();
  std::lock_guard lock(mutex_);
  if (error_ == 0 || operation != failing_ || passes_-- > 0) return absl::OkStatus();
  fired_ = true;
  return IoError(operation == Operation::kRead ? IoStep::kRead : IoStep::kWrite, path,
                 lasting_ ? error_ : std::exchange(error_, 0));
}

FileTree FaultyFileSystem::AfterPowerLoss(bool directories_ahead) {
  std::lock_guard lock(mutex_);
  FileTree tree;
  for (const auto& [path, bytes] : directories_ahead ? present_ : durable_) {
    tree[path.substr(root_.size())] = *bytes;
  }
  return tree;
}

absl::Status FaultyFileSystem::Create(const std::string& path) {
  FACTORD_RETURN_IF_ERROR(Attempt(Operation::kWrite, path));
  std::lock_guard lock(mutex_);
  present_[path] = std::make_shared<std::string>();
  return absl::OkStatus();
}

absl::Status FaultyFileSystem::SyncFile(const std::string& path) {
  FACTORD_RETURN_IF_ERROR(Attempt(Operation::kSync, path));
  std::lock_guard lock(mutex_);
  if (present_.contains(path)) *present_[path] = ReadWholeFile(path);
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<File>> FaultyFileSystem::Open(const std::string& path, OpenMode mode,
                                                             Caching caching) {
  FACTORD_RETURN_IF_ERROR(mode == OpenMode::kCreate ? Create(path)
                          : mode == OpenMode::kRead ? Attempt(Operation::kRead, path)
                                                    : Attempt(Operation::kWrite, path));
  FACTORD_ASSIGN_OR_RETURN(auto file, Real().Open(path, mode, caching));
  return std::make_unique<FaultyFile>(std::move(file), this);
}

absl::Status FaultyFileSystem::Rename(const std::string& from, const std::string& to) {
  FACTORD_RETURN_IF_ERROR(Attempt(Operation::kWrite, to));
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Real().Rename(from, to));
  present_[to] = present_.extract(from).mapped();
  return absl::OkStatus();
}

// A full disk still deletes.
absl::Status FaultyFileSystem::Remove(const std::string& path) {
  absl::Status status = Attempt(Operation::kWrite, path);
  if (absl::IsUnavailable(status)) return status;
  std::lock_guard lock(mutex_);
  present_.erase(path);
  return Real().Remove(path);
}

absl::Status FaultyFileSystem::SyncDirectory(const std::string& path) {
  FACTORD_RETURN_IF_ERROR(Attempt(Operation::kSync, path));
  const auto inside = [&](const Names::value_type& file) {
    return file.first.substr(0, file.first.rfind('/')) == path;
  };
  std::lock_guard lock(mutex_);
  std::erase_if(durable_, inside);
  std::ranges::copy_if(present_, std::inserter(durable_, durable_.end()), inside);
  return absl::OkStatus();
}

absl::Status FaultyFileSystem::MakeDirectory(const std::string& path) {
  mkdir(path.c_str(), 0700);
  return Real().MakeDirectory(path);
}

absl::StatusOr<std::vector<FileSystem::Listing>> FaultyFileSystem::List(
    const std::string& directory) {
  FACTORD_RETURN_IF_ERROR(Attempt(Operation::kRead, directory));
  return Real().List(directory);
}

absl::StatusOr<Offset> FaultyFileSystem::FreeSpace(const std::string& directory) {
  return Real().FreeSpace(directory);
}

absl::StatusOr<std::unique_ptr<DirectoryLock>> FaultyFileSystem::Lock(
    const std::string& directory) {
  return Real().Lock(directory);
}

rocksdb::Env* FaultyFileSystem::catalog_env() { return env_.get(); }

}  // namespace factord::storage
