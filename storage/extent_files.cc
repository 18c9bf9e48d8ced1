#include "storage/extent_files.h"

#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cstring>
#include <new>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "storage/encoding.h"

namespace factord::storage {
namespace {

// Unnamed entries give way before the file system is full, so that the catalog can still write.
constexpr Offset kSpareBytes = Offset{8} << 20;

std::string NameOf(Serial serial, FileRole role) {
  return absl::StrCat(absl::Hex(serial, absl::kZeroPad16),
                      role == FileRole::kPanels ? ".panels" : ".parts");
}

// Written by one thread, and afterwards only read.
class StringFile final : public File {
 public:
  StringFile(std::string* bytes, std::string path) : bytes_(*bytes), path_(std::move(path)) {}

  absl::Status Read(Offset offset, std::span<const iovec> pieces) override {
    for (const iovec& piece : pieces) {
      if (offset + piece.iov_len > bytes_.size()) {
        return absl::DataLossError(absl::StrCat(path_, " is cut short"));
      }
      offset += bytes_.copy(static_cast<char*>(piece.iov_base), piece.iov_len, offset);
    }
    return absl::OkStatus();
  }

  absl::Status Write(Offset offset, std::span<const iovec> pieces) override {
    for (const iovec& piece : pieces) {
      bytes_.resize(std::max(bytes_.size(), offset + piece.iov_len));
      std::copy_n(static_cast<const char*>(piece.iov_base), piece.iov_len, bytes_.data() + offset);
      offset += piece.iov_len;
    }
    return absl::OkStatus();
  }

  absl::Status Sync() override { return absl::OkStatus(); }
  const std::string& path() const override { return path_; }

 private:
  std::string& bytes_;
  const std::string path_;
};

}  // namespace

absl::Status CheckExtent(const File& file, const Extent& extent, std::span<const std::byte> bytes) {
  if (Checksum(bytes) == extent.checksum) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat(file.path(), " is damaged: bad checksum for the ",
                                          bytes.size(), " bytes at ", extent.offset));
}

std::shared_ptr<ExtentFile> ExtentFile::Inline(std::string bytes, std::string description) {
  std::shared_ptr<ExtentFile> file(new ExtentFile);
  file->end_ = std::ssize(bytes);
  file->inline_bytes_ = std::move(bytes);
  file->file_ = std::make_unique<StringFile>(&file->inline_bytes_, std::move(description));
  file->creator_ = getpid();
  return file;
}

ExtentFile::~ExtentFile() {
  file_.reset();
  if (directory_ == nullptr) return;
  directory_->Update(serial_, [](ExtentDirectory::Slot& slot) { --slot.users; });
}

Offset ExtentFile::size() const {
  std::lock_guard lock(mutex_);
  return end_;
}

Offset ExtentFile::TakeFree(Offset size) {
  const auto fit = free_by_size_.lower_bound({size, 0});
  if (fit == free_by_size_.end() || size == 0) return -1;
  const auto [length, offset] = *fit;
  auto by_size = free_by_size_.extract(fit);
  auto by_offset = free_by_offset_.extract(offset);
  if (length > size) {
    by_offset.key() = offset + size;
    by_offset.mapped() = length - size;
    by_size.value() = {length - size, offset + size};
    free_by_offset_.insert(std::move(by_offset));
    free_by_size_.insert(std::move(by_size));
  }
  return offset;
}

absl::StatusOr<std::vector<Offset>> ExtentFile::Allocate(std::span<const Offset> sizes) {
  if (getpid() != creator_) {
    return MarkIo(IoStep::kWrite, absl::ResourceExhaustedError(absl::StrCat(
                                      "cannot write ", file_->path(), ": it is the parent's")));
  }
  std::vector<Offset> offsets(sizes.size());
  Offset growth = 0;
  std::unique_lock lock(mutex_);
  for (size_t i = 0; i < sizes.size(); ++i) {
    offsets[i] = TakeFree(sizes[i]);
    if (offsets[i] < 0) growth += sizes[i];
  }
  lock.unlock();
  if (directory_ != nullptr && growth > 0) {
    if (absl::Status grown = directory_->Grow(serial_, growth); !grown.ok()) {
      for (size_t i = 0; i < sizes.size(); ++i) {
        if (offsets[i] >= 0) Free(offsets[i], sizes[i]);
      }
      return grown;
    }
  }
  lock.lock();
  for (size_t i = 0; i < sizes.size(); ++i) {
    if (offsets[i] < 0) offsets[i] = std::exchange(end_, end_ + sizes[i]);
  }
  return offsets;
}

void ExtentFile::Free(Offset offset, Offset size) {
  if (size == 0) return;
  std::lock_guard lock(mutex_);
  const auto absorb = [&](std::map<Offset, Offset>::iterator neighbour) {
    offset = std::min(offset, neighbour->first);
    size += neighbour->second;
    free_by_size_.erase({neighbour->second, neighbour->first});
    return free_by_offset_.erase(neighbour);
  };
  auto next = free_by_offset_.lower_bound(offset);
  if (next != free_by_offset_.end() && next->first == offset + size) next = absorb(next);
  if (next != free_by_offset_.begin()) {
    if (const auto before = std::prev(next); before->first + before->second == offset) {
      absorb(before);
    }
  }
  try {
    free_by_offset_.emplace(offset, size);
    free_by_size_.emplace(size, offset);
  } catch (const std::bad_alloc&) {
    free_by_offset_.erase(offset);  // The space is lost until the file goes.
  }
}

absl::Status ExtentFile::Sync() {
  absl::Status synced = file_->Sync();
  if (!synced.ok()) sync_failed_ = true;
  return synced;
}

ExtentDirectory::ExtentDirectory(FileSystem* file_system, std::string path, Offset limit)
    : file_system_(file_system), path_(std::move(path)), limit_(limit), owner_(getpid()) {}

absl::Status ExtentDirectory::Scan(Evictor evictor) {
  FACTORD_ASSIGN_OR_RETURN(const auto listings, file_system_->List(path_));
  std::lock_guard lock(mutex_);
  for (const auto& [name, size] : listings) {
    Serial serial = kInline;
    std::from_chars(name.data(), name.data() + name.size(), serial, 16);
    for (const FileRole role : {FileRole::kPanels, FileRole::kParts}) {
      if (serial == kInline || name != NameOf(serial, role)) continue;
      slots_[serial] = {.role = role, .size = size, .kept = true};
      file_bytes_ += size;
      last_serial_ = std::max(last_serial_, serial);
    }
  }
  evictor_ = std::move(evictor);
  return absl::OkStatus();
}

bool ExtentDirectory::persistent() const { return evictor_ != nullptr && getpid() == owner_; }

std::string ExtentDirectory::PathOf(Serial serial, FileRole role) const {
  return role == FileRole::kScratch ? path_ : absl::StrCat(path_, "/", NameOf(serial, role));
}

absl::StatusOr<std::shared_ptr<ExtentFile>> ExtentDirectory::OpenSlot(Serial serial,
                                                                      const Slot& slot,
                                                                      OpenMode mode) {
  std::shared_ptr<ExtentFile> file(new ExtentFile);
  file->directory_ = this;
  file->serial_ = serial;
  file->named_ = slot.role != FileRole::kScratch;
  file->creator_ = getpid();
  file->end_ = slot.size;
  const Caching caching = slot.role == FileRole::kParts ? Caching::kCached : Caching::kDirect;
  FACTORD_ASSIGN_OR_RETURN(file->file_,
                           file_system_->Open(PathOf(serial, slot.role), mode, caching));
  return file;
}

absl::StatusOr<std::shared_ptr<ExtentFile>> ExtentDirectory::Create(FileRole role) {
  const Slot slot = {.role = persistent() ? role : FileRole::kScratch, .users = 1};
  std::unique_lock lock(mutex_);
  const Serial serial = ++last_serial_;
  slots_[serial] = slot;
  lock.unlock();
  return OpenSlot(serial, slot,
                  slot.role == FileRole::kScratch ? OpenMode::kAnonymous : OpenMode::kCreate);
}

absl::StatusOr<std::shared_ptr<ExtentFile>> ExtentDirectory::Open(Serial serial) {
  std::unique_lock lock(mutex_);
  const auto found = slots_.find(serial);
  if (found == slots_.end()) {
    return absl::DataLossError(
        absl::StrCat(path_, "/", absl::Hex(serial, absl::kZeroPad16), ".* is missing"));
  }
  ++found->second.users;
  const Slot slot = found->second;
  lock.unlock();
  auto file = OpenSlot(serial, slot, OpenMode::kRead);
  if (absl::IsNotFound(file.status())) return absl::DataLossError(file.status().message());
  return file;
}

absl::Status ExtentDirectory::Sync() { return file_system_->SyncDirectory(path_); }

void ExtentDirectory::Update(Serial serial, const std::function<void(Slot&)>& change) {
  std::unique_lock lock(mutex_);
  const auto found = slots_.find(serial);
  if (found == slots_.end()) return;
  change(found->second);
  const Slot slot = found->second;
  if (slot.users > 0 || slot.kept) return;
  slots_.erase(found);
  lock.unlock();
  // What cannot be deleted now is a leftover for the next opening.
  if (slot.role != FileRole::kScratch && persistent()) {
    file_system_->Remove(PathOf(serial, slot.role)).IgnoreError();
  }
  lock.lock();
  file_bytes_ -= slot.size;
}

void ExtentDirectory::SetKept(Serial serial, bool kept) {
  Update(serial, [kept](Slot& slot) { slot.kept = kept; });
}

void ExtentDirectory::KeepOnly(const std::set<Serial>& serials) {
  std::vector<Serial> all;
  {
    std::lock_guard lock(mutex_);
    for (const auto& [serial, slot] : slots_) all.push_back(serial);
    // The number of a file that is wanted but missing must not go to a new one.
    if (!serials.empty()) last_serial_ = std::max(last_serial_, *serials.rbegin());
  }
  for (const Serial serial : all) SetKept(serial, serials.contains(serial));
}

bool ExtentDirectory::kept(Serial serial) const {
  std::lock_guard lock(mutex_);
  return slots_.contains(serial) && slots_.at(serial).kept;
}

bool ExtentDirectory::in_use(Serial serial) const {
  std::lock_guard lock(mutex_);
  return slots_.contains(serial) && slots_.at(serial).users > 0;
}

absl::Status ExtentDirectory::OverLimit(Offset bytes, Offset held) const {
  return MarkIo(IoStep::kWrite,
                absl::ResourceExhaustedError(absl::StrCat(
                    "out of disk in ", path_, ": ", bytes, " more bytes are needed, and ", held,
                    " of the limit of ", limit_, " are named or in use")));
}

absl::Status ExtentDirectory::MakeRoom(Offset bytes) {
  for (bool evicted = true;;) {
    FACTORD_ASSIGN_OR_RETURN(const Offset free, file_system_->FreeSpace(path_));
    const Offset held = used();
    const bool allowed = bytes <= limit_ - held;
    if (allowed && bytes <= free - (evicted ? kSpareBytes : 0)) return absl::OkStatus();
    if (!evicted) {
      if (!allowed) return OverLimit(bytes, held);
      return MarkIo(IoStep::kWrite, absl::ResourceExhaustedError(absl::StrCat(
                                        "cannot write ", path_, ": No space left on device (",
                                        bytes, " more bytes are needed, ", free, " are free)")));
    }
    evicted = false;
    if (persistent()) {
      FACTORD_ASSIGN_OR_RETURN(evicted, evictor_());
    }
  }
}

absl::Status ExtentDirectory::Grow(Serial serial, Offset bytes) {
  while (true) {
    FACTORD_RETURN_IF_ERROR(MakeRoom(bytes));
    std::lock_guard lock(mutex_);
    if (bytes > limit_ - file_bytes_ - catalog_bytes_) continue;  // Another thread was quicker.
    slots_[serial].size += bytes;
    file_bytes_ += bytes;
    return absl::OkStatus();
  }
}

void ExtentDirectory::set_catalog_bytes(Offset bytes) {
  std::lock_guard lock(mutex_);
  catalog_bytes_ = bytes;
}

Offset ExtentDirectory::used() const {
  std::lock_guard lock(mutex_);
  return file_bytes_ + catalog_bytes_;
}

}  // namespace factord::storage
