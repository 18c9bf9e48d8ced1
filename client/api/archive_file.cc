#include "client/api/archive_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "absl/cleanup/cleanup.h"
#include "proto/outcome.h"

namespace factord::client {
namespace {

struct FileCloser {
  void operator()(std::FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<std::FILE, FileCloser>;

absl::Status Failed(const char* verb, const std::string& path, v1::Code code = v1::CODE_IO_ERROR) {
  return MakeStatus(code, absl::StrCat("cannot ", verb, " ", path, ": ", std::strerror(errno)));
}

// Makes a rename in the folder of `path` durable, where the file system allows that.
void SyncFolder(const std::string& path) {
  const std::string parent = path.substr(0, path.rfind('/') + 1) + ".";
  if (const int folder = open(parent.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC); folder >= 0) {
    fsync(folder);
    close(folder);
  }
}

}  // namespace

absl::Status WriteWholeFile(const std::string& path,
                            absl::FunctionRef<absl::Status(const ByteSink&)> write) {
  if (struct stat old{}; stat(path.c_str(), &old) == 0 && !S_ISREG(old.st_mode)) {
    return Invalid(path, " is not a regular file");
  }
  const std::string draft = absl::StrCat(path, ".", absl::Hex(getpid()),
                                         absl::Hex(Clock::now().time_since_epoch().count()));
  const File file(std::fopen(draft.c_str(), "wxe"));
  if (!file) return Failed("create", path);
  absl::Cleanup discard = [&] { unlink(draft.c_str()); };
  absl::Status written = write([&](Bytes piece) {
    const bool whole = std::fwrite(piece.data(), 1, piece.size(), file.get()) == piece.size();
    return whole ? absl::OkStatus() : Failed("write", path);
  });
  if (!written.ok()) return written;
  if (std::fflush(file.get()) != 0 || fsync(fileno(file.get())) != 0 ||
      std::rename(draft.c_str(), path.c_str()) != 0) {
    return Failed("write", path);
  }
  std::move(discard).Cancel();
  SyncFolder(path);
  return absl::OkStatus();
}

absl::Status ReadWholeFile(const std::string& path,
                           absl::FunctionRef<absl::Status(size_t, const ByteSource&)> read) {
  struct stat found {};
  if (stat(path.c_str(), &found) != 0) {
    return Failed("open", path, errno == ENOENT ? v1::CODE_NOT_FOUND : v1::CODE_IO_ERROR);
  }
  if (!S_ISREG(found.st_mode)) return Invalid(path, " is not a regular file");
  const File file(std::fopen(path.c_str(), "re"));
  if (!file) return Failed("open", path);
  absl::Status status = read(found.st_size, [&](MutableBytes piece) -> absl::StatusOr<size_t> {
    const size_t size = std::fread(piece.data(), 1, piece.size(), file.get());
    if (std::ferror(file.get()) != 0) return Failed("read", path);
    return size;
  });
  if (!absl::IsDataLoss(status) && !absl::IsInvalidArgument(status)) return status;
  return {status.code(), absl::StrCat(path, ": ", status.message())};
}

}  // namespace factord::client
