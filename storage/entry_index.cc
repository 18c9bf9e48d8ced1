#include "storage/entry_index.h"

#include <algorithm>
#include <chrono>
#include <set>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"

namespace factord::storage {

EntryIndex::EntryIndex(const StoreOptions& options, ExtentDirectory* files,
                       std::function<void(Serial)> let_go)
    : log_(options.log),
      files_(*files),
      let_go_(std::move(let_go)),
      catalog_(options.file_system, options.directory, [this] { Close(); }) {}

absl::Status EntryIndex::Open() {
  std::lock_guard lock(mutex_);
  return Prepare(Access::kRead);
}

void EntryIndex::Close() {
  std::lock_guard lock(mutex_);
  catalog_.Close();
}

absl::Status EntryIndex::Prepare(Access access) {
  const auto ready = [&] {
    return access == Access::kWrite ? catalog_.writable() : catalog_.readable();
  };
  if (!ready()) {
    counted_ = false;
    absl::Status opened = catalog_.Open();
    if (!ready()) return opened;
    if (!opened.ok()) log_(absl::StrCat("the store is read-only for now: ", opened.message()));
  }
  return counted_ ? absl::OkStatus() : Recount();
}

absl::Status EntryIndex::Recount() {
  usage_ = {.evictions = usage_.evictions};
  tenants_.clear();
  catalog_bytes_ = 0;
  std::set<Serial> wanted;
  absl::Status scanned = ScanRecords(KeyPrefix(KeyClass::kRecord), [&](const Record& record) {
    Count(record, 1);
    wanted.insert({record.parts, record.panels});
    last_time_ = std::max(last_time_, record.info.last_used);
  });
  if (absl::IsDataLoss(scanned)) {
    // The entries that can be read stay usable, and no file is taken for a leftover.
    log_(std::string(scanned.message()));
  } else if (!scanned.ok()) {
    return scanned;
  } else if (catalog_.writable()) {
    files_.KeepOnly(wanted);
  }
  counted_ = true;
  return absl::OkStatus();
}

void EntryIndex::Count(const Record& record, int sign) {
  for (StoreUsage* usage : {&usage_, &tenants_[record.info.id.tenant]}) {
    usage->entries += sign;
    usage->disk_bytes += sign * record.info.disk_bytes;
    if (!record.info.names.empty()) usage->named_bytes += sign * record.info.disk_bytes;
  }
  catalog_bytes_ += sign * record.catalog_bytes;
  files_.set_catalog_bytes(catalog_bytes_);
}

// Strictly increasing, whatever the clock does.
std::int64_t EntryIndex::Now() {
  const auto now = std::chrono::system_clock::now().time_since_epoch();
  last_time_ = std::max<std::int64_t>(last_time_ + 1, now / std::chrono::microseconds(1));
  return last_time_;
}

absl::StatusOr<Record> EntryIndex::Get(std::string_view key) {
  FACTORD_ASSIGN_OR_RETURN(const std::string bytes, catalog_.Get(key));
  return DecodeRecord(bytes);
}

absl::StatusOr<Record> EntryIndex::GetById(const EntryId& id) {
  absl::StatusOr<Record> record = Get(EntryKey(KeyClass::kRecord, id));
  if (!absl::IsNotFound(record.status())) return record;
  EntryInfo info;
  info.id = id;
  return absl::NotFoundError(absl::StrCat("the store has no ", Describe(info)));
}

absl::StatusOr<Record> EntryIndex::GetByName(std::string_view tenant, std::string_view name) {
  const absl::StatusOr<std::string> key = catalog_.Get(NameKey(tenant, name));
  if (key.ok()) return Get(*key);
  if (!absl::IsNotFound(key.status())) return key.status();
  return absl::NotFoundError(
      absl::StrCat("the store has nothing named \"", absl::CEscape(std::string(name)), "\""));
}

absl::Status EntryIndex::ScanRecords(std::string_view prefix,
                                     const std::function<void(Record)>& visit) {
  return catalog_.Scan(prefix,
                       [&](std::string_view, std::string_view value) -> absl::StatusOr<bool> {
                         FACTORD_ASSIGN_OR_RETURN(Record record, DecodeRecord(value));
                         visit(std::move(record));
                         return true;
                       });
}

Catalog::Batch EntryIndex::BatchOf(Change& change) {
  Catalog::Batch batch = std::move(change.extra);
  const auto add = [&batch](const Record& record, bool present) {
    const auto put = [&](std::string key, std::string value) {
      batch.emplace_back(std::move(key), std::nullopt);
      if (present) batch.back().second = std::move(value);
    };
    const EntryInfo& info = record.info;
    const std::string key = EntryKey(KeyClass::kRecord, info.id);
    put(key, EncodeRecord(record));
    for (const std::string& name : info.names) put(NameKey(info.id.tenant, name), key);
    if (info.names.empty()) put(AgeKey(info), key);
  };
  for (const Record& record : change.before) add(record, false);
  for (const Record& record : change.after) add(record, true);
  return batch;
}

absl::Status EntryIndex::Commit(Change change) {
  absl::Status committed = catalog_.Commit(BatchOf(change));
  // After a failure the files of both states stay, until reopening shows which one holds.
  std::set<Serial> wanted;
  for (const Record& record : change.after) wanted.insert({record.parts, record.panels});
  for (const Serial serial : wanted) files_.SetKept(serial, true);
  if (!committed.ok()) {
    Prepare(Access::kWrite).IgnoreError();
    return committed;
  }
  for (const Record& record : change.before) {
    Count(record, -1);
    for (const Serial serial : {record.parts, record.panels}) {
      if (!wanted.contains(serial)) files_.SetKept(serial, false);
    }
  }
  for (const Record& record : change.after) Count(record, 1);
  return absl::OkStatus();
}

absl::Status EntryIndex::MoveName(Change& change, std::string_view name) {
  EntryInfo& info = change.after[0].info;
  if (name.empty() || std::ranges::count(info.names, name) > 0) return absl::OkStatus();
  info.names.emplace_back(name);
  absl::StatusOr<Record> holder = GetByName(info.id.tenant, name);
  if (!holder.ok()) return absl::IsNotFound(holder.status()) ? absl::OkStatus() : holder.status();
  change.before.push_back(*holder);
  std::erase(holder->info.names, name);
  change.after.push_back(*std::move(holder));
  return absl::OkStatus();
}

absl::Status EntryIndex::Insert(OpenEntry entry, std::string_view name) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kWrite));
  Record& record = entry.record;
  record.info.created = record.info.last_used = Now();
  Change change;
  absl::StatusOr<Record> old = GetById(record.info.id);
  if (old.ok()) {
    record.info.names = old->info.names;
    change.before.push_back(*old);
  } else if (!absl::IsNotFound(old.status())) {
    return old.status();
  }
  if (files_.kept(record.panels) && !(old.ok() && old->panels == record.panels)) {
    return absl::AbortedError("another entry has these panels");
  }
  for (const auto& [key_class, file] : {std::pair(KeyClass::kInlineParts, entry.parts->get()),
                                        std::pair(KeyClass::kInlinePanels, entry.panels->get())}) {
    change.extra.emplace_back(EntryKey(key_class, record.info.id), std::nullopt);
    if (file->serial() == kInline) change.extra.back().second = file->inline_bytes();
  }
  change.after.push_back(std::move(record));
  FACTORD_RETURN_IF_ERROR(MoveName(change, name));
  return Commit(std::move(change));
}

absl::Status EntryIndex::Name(const EntryId& id, std::string_view name) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kWrite));
  FACTORD_ASSIGN_OR_RETURN(const Record record, GetById(id));
  Change change = {{record}, {record}, {}};
  change.after[0].info.last_used = Now();
  FACTORD_RETURN_IF_ERROR(MoveName(change, name));
  return Commit(std::move(change));
}

void EntryIndex::Touch(const EntryId& id) {
  std::lock_guard lock(mutex_);
  if (!Prepare(Access::kRead).ok() || !catalog_.writable()) return;
  const absl::StatusOr<Record> record = GetById(id);
  if (!record.ok()) return;
  Change change = {{*record}, {*record}, {}};
  change.after[0].info.last_used = Now();
  catalog_.Note(BatchOf(change)).IgnoreError();
}

absl::Status EntryIndex::Erase(const Record& record) {
  const auto erase = [&] {
    FACTORD_RETURN_IF_ERROR(Prepare(Access::kWrite));
    if (absl::IsNotFound(GetById(record.info.id).status())) return absl::OkStatus();
    return Commit({{record},
                   {},
                   {{EntryKey(KeyClass::kInlineParts, record.info.id), std::nullopt},
                    {EntryKey(KeyClass::kInlinePanels, record.info.id), std::nullopt}}});
  };
  absl::Status erased = erase();
  if (!absl::IsResourceExhausted(erased) || record.panels == kInline) return erased;
  // On a full disk the panels go first. Should the entry outlast that, its recipe rebuilds them.
  let_go_(record.panels);
  files_.SetKept(record.panels, false);
  return erase();
}

absl::Status EntryIndex::RemoveName(std::string_view tenant, std::string_view name) {
  std::lock_guard lock(mutex_);
  const absl::Status writable = Prepare(Access::kWrite);  // Erase may do without.
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  FACTORD_ASSIGN_OR_RETURN(const Record record, GetByName(tenant, name));
  if (record.info.names.size() == 1) return Erase(record);
  FACTORD_RETURN_IF_ERROR(writable);
  Change change = {{record}, {record}, {}};
  std::erase(change.after[0].info.names, name);
  return Commit(std::move(change));
}

absl::Status EntryIndex::Remove(const EntryId& id) {
  std::lock_guard lock(mutex_);
  Prepare(Access::kWrite).IgnoreError();  // Erase may do without.
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  FACTORD_ASSIGN_OR_RETURN(const Record record, GetById(id));
  return Erase(record);
}

absl::StatusOr<bool> EntryIndex::EvictOne() {
  std::lock_guard lock(mutex_);
  Prepare(Access::kWrite).IgnoreError();  // Erase may do without.
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  std::optional<Record> victim;
  FACTORD_RETURN_IF_ERROR(
      catalog_.Scan(KeyPrefix(KeyClass::kAge),
                    [&](std::string_view, std::string_view key) -> absl::StatusOr<bool> {
                      FACTORD_ASSIGN_OR_RETURN(Record record, Get(key));
                      if (files_.in_use(record.panels)) let_go_(record.panels);
                      if (!files_.in_use(record.panels)) victim = std::move(record);
                      return !victim.has_value();
                    }));
  if (!victim.has_value()) return false;
  FACTORD_RETURN_IF_ERROR(Erase(*victim));
  ++usage_.evictions;
  log_(absl::StrCat("evicted ", Describe(victim->info), " from the store to free ",
                    victim->info.disk_bytes, " bytes"));
  return true;
}

absl::StatusOr<Record> EntryIndex::Find(const EntryId& id) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  return GetById(id);
}

absl::StatusOr<Record> EntryIndex::FindName(std::string_view tenant, std::string_view name) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  return GetByName(tenant, name);
}

absl::StatusOr<std::shared_ptr<ExtentFile>> EntryIndex::OpenFile(const Record& record,
                                                                 Serial serial,
                                                                 KeyClass inline_class) {
  if (serial != kInline) return files_.Open(serial);
  absl::StatusOr<std::string> bytes = catalog_.Get(EntryKey(inline_class, record.info.id));
  std::string place = absl::StrCat(Describe(record.info), " in ", catalog_.path());
  if (absl::IsNotFound(bytes.status())) return absl::DataLossError(place + " is incomplete");
  FACTORD_RETURN_IF_ERROR(bytes.status());
  return ExtentFile::Inline(*std::move(bytes), std::move(place));
}

absl::StatusOr<OpenEntry> EntryIndex::OpenFiles(const EntryId& id) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  FACTORD_ASSIGN_OR_RETURN(const Record record, GetById(id));
  return OpenEntry{record, OpenFile(record, record.parts, KeyClass::kInlineParts),
                   OpenFile(record, record.panels, KeyClass::kInlinePanels)};
}

absl::StatusOr<std::vector<EntryInfo>> EntryIndex::List(std::optional<std::string_view> tenant) {
  std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Prepare(Access::kRead));
  std::vector<EntryInfo> entries;
  FACTORD_RETURN_IF_ERROR(
      ScanRecords(tenant ? KeyPrefix(KeyClass::kRecord, *tenant) : KeyPrefix(KeyClass::kRecord),
                  [&](Record record) { entries.push_back(std::move(record.info)); }));
  return entries;
}

StoreUsage EntryIndex::usage() {
  std::lock_guard lock(mutex_);
  return usage_;
}

StoreUsage EntryIndex::usage(const std::string& tenant) {
  std::lock_guard lock(mutex_);
  const auto found = tenants_.find(tenant);
  return found != tenants_.end() ? found->second : StoreUsage();
}

}  // namespace factord::storage
