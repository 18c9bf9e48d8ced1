#include "storage/file_system.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <system_error>
#include <utility>

#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"

namespace factord::storage {
namespace {

constexpr char kIoMark[] = "factord/io";

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  ~Descriptor() {
    if (number_ >= 0) close(number_);
  }
  int get() const { return number_; }

 private:
  int number_;
};

absl::StatusOr<Descriptor> OpenDirectory(const std::string& path) {
  Descriptor directory(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (directory.get() < 0) return IoError(IoStep::kOpen, path, errno);
  return directory;
}

int OpenAnonymous(const std::string& directory) {
  const int number = open(directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
  if (number >= 0 || (errno != EOPNOTSUPP && errno != EISDIR)) return number;
  std::string path = directory + "/factord-XXXXXX";
  const int named = mkostemp(path.data(), O_CLOEXEC);
  if (named >= 0) unlink(path.c_str());
  return named;
}

class PosixFile final : public File {
 public:
  PosixFile(Descriptor descriptor, std::string path, Caching caching)
      : descriptor_(std::move(descriptor)), path_(std::move(path)), caching_(caching) {
    direct_ = caching == Caching::kDirect && fcntl(descriptor_.get(), F_SETFL, O_DIRECT) == 0;
  }

  absl::Status Read(Offset offset, std::span<const iovec> pieces) override {
    return Transfer(IoStep::kRead, offset, pieces);
  }

  absl::Status Write(Offset offset, std::span<const iovec> pieces) override {
    return Transfer(IoStep::kWrite, offset, pieces);
  }

  absl::Status Sync() override {
    if (fdatasync(descriptor_.get()) != 0) return IoError(IoStep::kWrite, path_, errno);
    return absl::OkStatus();
  }

  const std::string& path() const override { return path_; }

 private:
  absl::Status Transfer(IoStep step, Offset offset, std::span<const iovec> pieces);
  absl::Status DropCached(IoStep step, Offset begin, Offset end);

  const Descriptor descriptor_;
  const std::string path_;
  const Caching caching_;
  std::atomic<bool> direct_;
};

absl::Status PosixFile::Transfer(IoStep step, Offset offset, std::span<const iovec> pieces) {
  std::vector<iovec> copy(pieces.begin(), pieces.end());
  std::erase_if(copy, [](const iovec& piece) { return piece.iov_len == 0; });
  const Offset begin = offset;
  for (std::span<iovec> rest = copy; !rest.empty();) {
    const bool direct = direct_;
    const int count = std::min<size_t>(rest.size(), IOV_MAX);
    ssize_t done =
        (step == IoStep::kRead ? preadv : pwritev)(descriptor_.get(), rest.data(), count, offset);
    if (done < 0 && errno == EINTR) continue;
    if (done < 0 && errno == EINVAL && direct) {  // The device wants a coarser alignment.
      fcntl(descriptor_.get(), F_SETFL, 0);
      direct_ = false;
      continue;
    }
    if (done < 0) return IoError(step, path_, errno);
    if (done == 0 && step == IoStep::kWrite) return IoError(step, path_, ENOSPC);
    if (done == 0) return absl::DataLossError(absl::StrCat(path_, " is cut short at ", offset));
    offset += done;
    for (; !rest.empty() && static_cast<size_t>(done) >= rest[0].iov_len; rest = rest.subspan(1)) {
      done -= rest[0].iov_len;
    }
    if (done > 0) rest[0] = {static_cast<char*>(rest[0].iov_base) + done, rest[0].iov_len - done};
  }
  if (caching_ == Caching::kCached || direct_ || offset == begin) return absl::OkStatus();
  return DropCached(step, begin, offset);
}

// Dirty pages cannot be dropped, so they are written out first.
absl::Status PosixFile::DropCached(IoStep step, Offset begin, Offset end) {
  constexpr int kWriteAndWait =
      SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER;
  if (step == IoStep::kWrite &&
      sync_file_range(descriptor_.get(), begin, end - begin, kWriteAndWait) != 0 &&
      (errno == EIO || errno == ENOSPC || errno == EDQUOT)) {
    return IoError(step, path_, errno);
  }
  posix_fadvise(descriptor_.get(), begin, end - begin, POSIX_FADV_DONTNEED);
  return absl::OkStatus();
}

class PosixLock final : public DirectoryLock {
 public:
  explicit PosixLock(Descriptor directory) : directory_(std::move(directory)) {}
  // A forked child shares the lock: it must neither prolong nor end it.
  ~PosixLock() override {
    if (getpid() == owner_) flock(directory_.get(), LOCK_UN);
  }

 private:
  const Descriptor directory_;
  const pid_t owner_ = getpid();
};

class PosixFileSystem final : public FileSystem {
 public:
  absl::StatusOr<std::unique_ptr<File>> Open(const std::string& path, OpenMode mode,
                                             Caching caching) override {
    const int flags = mode == OpenMode::kRead ? O_RDONLY : O_RDWR | O_CREAT | O_TRUNC;
    const bool anonymous = mode == OpenMode::kAnonymous;
    Descriptor descriptor(anonymous ? OpenAnonymous(path)
                                    : open(path.c_str(), flags | O_CLOEXEC, 0600));
    if (descriptor.get() < 0) {
      if (errno == ENOENT && mode == OpenMode::kRead) {
        return absl::NotFoundError(absl::StrCat(path, " is missing"));
      }
      return IoError(IoStep::kOpen, path, errno);
    }
    return std::make_unique<PosixFile>(std::move(descriptor),
                                       anonymous ? "a scratch file in " + path : path, caching);
  }

  absl::Status Rename(const std::string& from, const std::string& to) override {
    if (rename(from.c_str(), to.c_str()) != 0) return IoError(IoStep::kWrite, to, errno);
    return absl::OkStatus();
  }

  absl::Status Remove(const std::string& path) override {
    if (unlink(path.c_str()) != 0 && errno != ENOENT) return IoError(IoStep::kWrite, path, errno);
    return absl::OkStatus();
  }

  absl::Status MakeDirectory(const std::string& path) override {
    if (OpenDirectory(path).ok()) return absl::OkStatus();
    const size_t slash = path.rfind('/', path.find_last_not_of('/'));
    const std::string parent = slash == std::string::npos ? "." : path.substr(0, slash + 1);
    if (errno == ENOENT && parent != path) FACTORD_RETURN_IF_ERROR(MakeDirectory(parent));
    if (mkdir(path.c_str(), 0700) != 0 && errno != EEXIST) {
      return IoError(IoStep::kOpen, path, errno);
    }
    FACTORD_RETURN_IF_ERROR(OpenDirectory(path).status());
    return SyncDirectory(parent);
  }

  absl::Status SyncDirectory(const std::string& path) override {
    FACTORD_ASSIGN_OR_RETURN(const Descriptor directory, OpenDirectory(path));
    if (fsync(directory.get()) != 0 && errno != EINVAL) return IoError(IoStep::kWrite, path, errno);
    return absl::OkStatus();
  }

  absl::StatusOr<std::vector<Listing>> List(const std::string& directory) override {
    const std::unique_ptr<DIR, int (*)(DIR*)> stream(opendir(directory.c_str()), closedir);
    if (stream == nullptr) return IoError(IoStep::kOpen, directory, errno);
    std::vector<Listing> listings;
    errno = 0;
    for (const dirent* entry; (entry = readdir(stream.get())) != nullptr; errno = 0) {
      struct stat facts;
      if (entry->d_name[0] != '.' && fstatat(dirfd(stream.get()), entry->d_name, &facts, 0) == 0) {
        listings.push_back({entry->d_name, facts.st_size});
      }
    }
    if (errno != 0) return IoError(IoStep::kRead, directory, errno);
    return listings;
  }

  absl::StatusOr<Offset> FreeSpace(const std::string& directory) override {
    struct statvfs facts;
    if (statvfs(directory.c_str(), &facts) != 0) return IoError(IoStep::kOpen, directory, errno);
    if (facts.f_blocks == 0) return Offset{1} << 60;  // The file system does not say.
    return static_cast<Offset>(facts.f_bavail * facts.f_frsize);
  }

  absl::StatusOr<std::unique_ptr<DirectoryLock>> Lock(const std::string& directory) override {
    FACTORD_ASSIGN_OR_RETURN(Descriptor descriptor, OpenDirectory(directory));
    if (flock(descriptor.get(), LOCK_EX | LOCK_NB) == 0) {
      return std::make_unique<PosixLock>(std::move(descriptor));
    }
    if (errno != EWOULDBLOCK) return IoError(IoStep::kOpen, directory, errno);
    return MarkIo(IoStep::kOpen, absl::FailedPreconditionError(absl::StrCat(
                                     "the store ", directory,
                                     " is in use by another process; to share it, run one daemon "
                                     "on it and connect to that")));
  }
};

}  // namespace

absl::Status MarkIo(IoStep step, absl::Status status) {
  status.SetPayload(kIoMark, absl::Cord(std::string(1, static_cast<char>(step))));
  return status;
}

std::optional<IoStep> FailedIo(const absl::Status& status) {
  const auto mark = status.GetPayload(kIoMark);
  if (!mark.has_value() || mark->empty()) return std::nullopt;
  return static_cast<IoStep>((*mark)[0]);
}

absl::Status IoError(IoStep step, std::string_view path, int error) {
  const bool full = error == ENOSPC || error == EDQUOT || error == EFBIG;
  const char* verb = step == IoStep::kOpen ? "open" : step == IoStep::kRead ? "read" : "write";
  return MarkIo(step, absl::Status(full ? absl::StatusCode::kResourceExhausted
                                        : absl::StatusCode::kUnavailable,
                                   absl::StrCat("cannot ", verb, " ", std::string(path), ": ",
                                                std::generic_category().message(error))));
}

absl::Status File::ReadBytes(Offset offset, std::span<std::byte> bytes) {
  const iovec piece = {bytes.data(), bytes.size()};
  return Read(offset, {&piece, 1});
}

absl::Status File::WriteBytes(Offset offset, std::span<const std::byte> bytes) {
  const iovec piece = {const_cast<std::byte*>(bytes.data()), bytes.size()};
  return Write(offset, {&piece, 1});
}

FileSystem& FileSystem::Real() {
  static auto* const real = new PosixFileSystem;  // Stores may outlive static destruction.
  return *real;
}

}  // namespace factord::storage
