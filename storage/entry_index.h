// The entries of a store: their records, names and ages, and which files they keep alive.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "storage/catalog.h"
#include "storage/extent_files.h"
#include "storage/record.h"
#include "storage/store.h"

namespace factord::storage {

// A record with its files, which stay readable whatever becomes of the entry.
struct OpenEntry {
  Record record;
  absl::StatusOr<std::shared_ptr<ExtentFile>> parts;
  absl::StatusOr<std::shared_ptr<ExtentFile>> panels;
};

// Thread-safe. Each change is one catalog write, after which files are deleted. It draws nothing
// from the memory pool, so that making room in memory may call it. See Store for the contracts.
class EntryIndex {
 public:
  // `let_go` asks those who have a file open to close it if they can.
  EntryIndex(const StoreOptions& options, ExtentDirectory* files,
             std::function<void(Serial)> let_go);
  ~EntryIndex() { Close(); }

  // Opens the catalog and deletes the files that no entry refers to.
  absl::Status Open();
  // The next use opens it again.
  void Close();

  // Fills in the names and times. The files are synced. Aborted if another entry has the panels.
  absl::Status Insert(OpenEntry entry, std::string_view name);
  absl::Status Name(const EntryId& id, std::string_view name);
  void Touch(const EntryId& id);
  absl::Status RemoveName(std::string_view tenant, std::string_view name);
  absl::Status Remove(const EntryId& id);
  // Removes the least recently used entry that has no name and whose panels nobody needs.
  absl::StatusOr<bool> EvictOne();

  absl::StatusOr<Record> Find(const EntryId& id);
  absl::StatusOr<Record> FindName(std::string_view tenant, std::string_view name);
  absl::StatusOr<OpenEntry> OpenFiles(const EntryId& id);
  absl::StatusOr<std::vector<EntryInfo>> List(std::optional<std::string_view> tenant);
  // Fills in the fields that it knows.
  StoreUsage usage();
  StoreUsage usage(const std::string& tenant);

 private:
  // The records that go, and those that come; a changed one is in both.
  struct Change {
    std::vector<Record> before;
    std::vector<Record> after;
    Catalog::Batch extra;
  };
  enum class Access : std::uint8_t { kRead, kWrite };

  // Reopens the catalog if it has failed or is closed.
  absl::Status Prepare(Access access);
  absl::Status Recount();
  void Count(const Record& record, int sign);
  absl::StatusOr<Record> Get(std::string_view key);
  absl::StatusOr<Record> GetById(const EntryId& id);
  absl::StatusOr<Record> GetByName(std::string_view tenant, std::string_view name);
  absl::Status ScanRecords(std::string_view prefix, const std::function<void(Record)>& visit);
  absl::StatusOr<std::shared_ptr<ExtentFile>> OpenFile(const Record& record, Serial serial,
                                                       KeyClass inline_class);
  // Gives the name to change.after[0].
  absl::Status MoveName(Change& change, std::string_view name);
  absl::Status Erase(const Record& record);
  static Catalog::Batch BatchOf(Change& change);
  absl::Status Commit(Change change);
  std::int64_t Now();

  const std::function<void(std::string_view)> log_;
  ExtentDirectory& files_;
  const std::function<void(Serial)> let_go_;

  std::mutex mutex_;  // Guards all below.
  Catalog catalog_;
  bool counted_ = false;
  StoreUsage usage_;
  std::map<std::string, StoreUsage> tenants_;
  Offset catalog_bytes_ = 0;
  std::int64_t last_time_ = 0;
};

}  // namespace factord::storage
