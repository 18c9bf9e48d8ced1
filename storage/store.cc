#include "storage/store.h"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <new>
#include <type_traits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "storage/disk_panel_store.h"
#include "storage/entry_data.h"
#include "storage/entry_index.h"

namespace factord::storage {
namespace {

constexpr std::string_view kFormatPrefix = "factord store format ";
constexpr Offset kLongestFormatFile = 64;

absl::Status Refusal(const std::string& message) {
  return MarkIo(IoStep::kOpen, absl::FailedPreconditionError(message));
}

absl::Status CheckFormat(FileSystem& file_system, const std::string& path, Offset size) {
  std::string text(std::min(size, kLongestFormatFile), '\0');
  FACTORD_ASSIGN_OR_RETURN(const auto file,
                           file_system.Open(path, OpenMode::kRead, Caching::kCached));
  FACTORD_RETURN_IF_ERROR(file->ReadBytes(0, std::as_writable_bytes(std::span(text))));
  int version = 0;
  if (text.starts_with(kFormatPrefix)) {
    std::from_chars(text.data() + kFormatPrefix.size(), text.data() + text.size(), version);
  }
  if (version < 1) return absl::DataLossError(absl::StrCat(path, " names no store format"));
  if (version <= kFormatVersion) return absl::OkStatus();
  return Refusal(absl::StrCat(path, " names store format ", version, ", newer than the format ",
                              kFormatVersion, " of this release"));
}

// Checks the format before anything is written, or makes a new store.
absl::Status EnsureFormat(FileSystem& file_system, const std::string& directory) {
  const std::string path = directory + "/FORMAT";
  FACTORD_ASSIGN_OR_RETURN(const auto listings, file_system.List(directory));
  for (const auto& [name, size] : listings) {
    if (name == "FORMAT") return CheckFormat(file_system, path, size);
  }
  for (const auto& [name, size] : listings) {
    if (name == "catalog" || name == "extents" || name == "COMMITS") {
      return Refusal(absl::StrCat(directory, " is no store: it has ", name, " but no FORMAT"));
    }
  }
  const std::string text = absl::StrCat(std::string(kFormatPrefix), kFormatVersion, "\n");
  FACTORD_ASSIGN_OR_RETURN(const auto file,
                           file_system.Open(path + ".new", OpenMode::kCreate, Caching::kCached));
  FACTORD_RETURN_IF_ERROR(file->WriteBytes(0, AsBytes(text)));
  FACTORD_RETURN_IF_ERROR(file->Sync());
  return file_system.Rename(path + ".new", path);
}

// /tmp is often held in memory, where spilling would gain nothing.
std::string FilesPath(const StoreOptions& options) {
  if (!options.directory.empty()) return options.directory + "/extents";
  if (!options.scratch_directory.empty()) return options.scratch_directory;
  const char* variable = std::getenv("TMPDIR");
  return variable != nullptr && *variable != '\0' ? variable : "/var/tmp";
}

class DiskStore final : public Store {
 public:
  DiskStore(StoreOptions options, engine::MemoryPool* memory)
      : options_(std::move(options)),
        memory_(*memory),
        files_(options_.file_system, FilesPath(options_), options_.disk_limit),
        cache_(memory, &files_, kPanelReclaimRank, options_.log),
        data_(memory, &files_, &cache_) {}

  absl::Status OpenCatalog();

  absl::StatusOr<engine::PanelStores> NewStores(const engine::MemoryForecast& forecast) override;
  bool persistent() const override { return files_.persistent(); }
  StoreUsage usage() const override;
  StoreUsage usage(const std::string& tenant) const override {
    return persistent() ? index_->usage(tenant) : StoreUsage();
  }

  absl::Status Save(const EntryId& id, const Contents& contents, std::string_view name) override;

  absl::Status Name(const EntryId& id, std::string_view name) override {
    if (name.empty()) return absl::InvalidArgumentError("the name is empty");
    return WithIndex([&] { return index_->Name(id, name); });
  }

  absl::StatusOr<EntryInfo> Find(const EntryId& id) override {
    return InfoOf(WithIndex([&] { return index_->Find(id); }));
  }

  absl::StatusOr<EntryInfo> FindName(std::string_view tenant, std::string_view name) override {
    return InfoOf(WithIndex([&] { return index_->FindName(tenant, name); }));
  }

  absl::StatusOr<std::vector<EntryInfo>> List(std::optional<std::string_view> tenant) override {
    if (!persistent()) return std::vector<EntryInfo>();
    return WithIndex([&] { return index_->List(tenant); });
  }

  absl::StatusOr<Recipe> LoadRecipe(const EntryId& id) override {
    return WithEntry(id, [&](const OpenEntry& entry) { return data_.LoadRecipe(entry); });
  }

  absl::StatusOr<Images> LoadImages(const EntryId& id) override {
    Touch(id);
    return WithEntry(id, [&](const OpenEntry& entry) { return data_.LoadImages(entry); });
  }

  void Touch(const EntryId& id) override {
    WithIndex([&] {
      index_->Touch(id);
      return absl::OkStatus();
    }).IgnoreError();
  }

  absl::Status RemoveName(std::string_view tenant, std::string_view name) override {
    return WithIndex([&] { return index_->RemoveName(tenant, name); });
  }

  absl::Status Remove(const EntryId& id) override {
    return WithIndex([&] { return index_->Remove(id); });
  }

  absl::StatusOr<Verification> Verify(const EntryId& id, const engine::Context& context) override {
    return WithEntry(id, [&](const OpenEntry& entry) { return data_.Verify(entry, context); });
  }

 private:
  static absl::StatusOr<EntryInfo> InfoOf(absl::StatusOr<Record> record) {
    if (!record.ok()) return record.status();
    return std::move(record->info);
  }

  template <class Call>
  std::invoke_result_t<Call> WithIndex(const Call& call) try {
    if (!persistent()) return absl::NotFoundError("nothing is stored without a store directory");
    return call();
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("out of memory");
  }

  template <class Call, class Result = std::invoke_result_t<Call, const OpenEntry&>>
  Result WithEntry(const EntryId& id, const Call& call) {
    return WithIndex([&]() -> Result {
      FACTORD_ASSIGN_OR_RETURN(const OpenEntry entry, index_->OpenFiles(id));
      return call(entry);
    });
  }

  // Evicts until `bytes` fit, but nothing if that cannot be enough.
  absl::Status Admit(Offset bytes, bool release_factors);

  const StoreOptions options_;
  engine::MemoryPool& memory_;
  std::unique_ptr<DirectoryLock> lock_;
  engine::Charge catalog_charge_;
  ExtentDirectory files_;
  std::unique_ptr<EntryIndex> index_;
  mutable PanelCache cache_;
  EntryData data_;
};

absl::Status DiskStore::OpenCatalog() {
  FileSystem& file_system = *options_.file_system;
  FACTORD_RETURN_IF_ERROR(file_system.MakeDirectory(options_.directory));
  FACTORD_ASSIGN_OR_RETURN(lock_, file_system.Lock(options_.directory));
  FACTORD_RETURN_IF_ERROR(EnsureFormat(file_system, options_.directory));
  FACTORD_RETURN_IF_ERROR(file_system.SyncDirectory(options_.directory));
  FACTORD_RETURN_IF_ERROR(file_system.MakeDirectory(FilesPath(options_)));
  // A tiny budget leaves part of the catalog to the process's fixed overhead.
  FACTORD_ASSIGN_OR_RETURN(catalog_charge_,
                           memory_.Reserve(std::min(Catalog::kMemoryBytes, memory_.limit() / 16)));
  FACTORD_RETURN_IF_ERROR(files_.Scan([this] { return index_->EvictOne(); }));
  index_ = std::make_unique<EntryIndex>(options_, &files_,
                                        [this](Serial serial) { cache_.LetGo(serial); });
  FACTORD_RETURN_IF_ERROR(index_->Open());
  // The limit may be lower than before. Named entries stay even so.
  if (const absl::Status fits = files_.MakeRoom(0); !fits.ok()) {
    options_.log(std::string(fits.message()));
  }
  return absl::OkStatus();
}

absl::Status DiskStore::Admit(Offset bytes, bool release_factors) {
  const Offset named = usage().named_bytes;
  if (bytes > files_.limit() - named) return files_.OverLimit(bytes, named);
  while (true) {
    absl::Status room = files_.MakeRoom(bytes);
    if (!absl::IsResourceExhausted(room) || !release_factors || !options_.release_idle_factor ||
        !options_.release_idle_factor()) {
      return room;
    }
  }
}

absl::StatusOr<engine::PanelStores> DiskStore::NewStores(
    const engine::MemoryForecast& forecast) try {
  if (forecast.least_bytes > memory_.limit()) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "out of memory: the factorization needs ", forecast.least_bytes, " bytes out of core, or ",
        forecast.in_core_bytes, " in core, and the budget is ", memory_.limit()));
  }
  // The forecast of disk is for the smallest budget; a larger one spills fewer fronts.
  if (const Offset excess = forecast.in_core_bytes - memory_.limit(); excess > 0) {
    FACTORD_RETURN_IF_ERROR(
        Admit(std::min(forecast.disk_bytes, std::max(forecast.factor_bytes, excess)), true));
  }
  const Spilling spilling = cache_.ChooseSpilling(forecast.in_core_bytes);
  engine::PanelStores stores;
  FACTORD_ASSIGN_OR_RETURN(stores.factor,
                           DiskPanelStore::Create(&cache_, FileRole::kPanels, spilling));
  FACTORD_ASSIGN_OR_RETURN(
      stores.scratch,
      DiskPanelStore::Create(&cache_, FileRole::kScratch, std::min(spilling, Spilling::kAhead)));
  return stores;
} catch (const std::bad_alloc&) {
  return absl::ResourceExhaustedError("out of memory");
}

StoreUsage DiskStore::usage() const {
  StoreUsage usage = persistent() ? index_->usage() : StoreUsage();
  usage.disk_bytes = files_.used();
  usage.written_bytes = cache_.written_bytes();
  usage.read_bytes = cache_.read_bytes();
  return usage;
}

absl::Status DiskStore::Save(const EntryId& id, const Contents& contents, std::string_view name) {
  if (!persistent()) {
    return absl::FailedPreconditionError(
        options_.directory.empty() ? "nothing can be stored without a store directory"
                                   : "the store belongs to the process that this was forked from");
  }
  const auto save = [&](EntryData::Panels placement) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(
        OpenEntry entry, data_.Write(id, contents, placement,
                                     [&](Offset bytes) { return Admit(bytes, !name.empty()); }));
    return index_->Insert(std::move(entry), name);
  };
  return WithIndex([&] {
    const absl::Status saved = save(EntryData::Panels::kInPlace);
    return absl::IsAborted(saved) ? save(EntryData::Panels::kCopy) : saved;
  });
}

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> Store::Open(StoreOptions options,
                                                   engine::MemoryPool* memory) try {
  if (options.disk_limit < 0) return absl::InvalidArgumentError("the disk limit is negative");
  if (options.file_system == nullptr) options.file_system = &FileSystem::Real();
  if (!options.log) options.log = [](std::string_view) {};
  // The host may change its working directory later.
  if (!options.directory.empty() && options.directory[0] != '/') {
    const std::unique_ptr<char, void (*)(void*)> here(realpath(".", nullptr), std::free);
    if (here != nullptr) options.directory = absl::StrCat(here.get(), "/", options.directory);
  }
  const bool has_catalog = !options.directory.empty();
  auto store = std::make_unique<DiskStore>(std::move(options), memory);
  if (has_catalog) FACTORD_RETURN_IF_ERROR(store->OpenCatalog());
  return store;
} catch (const std::bad_alloc&) {
  return absl::ResourceExhaustedError("out of memory");
}

}  // namespace factord::storage
