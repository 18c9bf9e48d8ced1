#include "storage/catalog.h"

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/env.h>
#include <rocksdb/table.h>

#include <deque>
#include <mutex>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "storage/encoding.h"
#include "storage/io_threads.h"

namespace factord::storage {
namespace {

constexpr char kCommitsKey[] = "#commits";
constexpr size_t kMemtableBytes = 256 << 10;

class SilentLogger final : public rocksdb::Logger {
 public:
  SilentLogger() : Logger(rocksdb::InfoLogLevel::HEADER_LEVEL) {}
  using Logger::Logv;
  void Logv(const char*, va_list) override {}
};

// Runs RocksDB's background jobs on threads of ours. Its own are joined when the process exits,
// which aborts a forked child.
class OwnThreadsEnv final : public rocksdb::EnvWrapper {
 public:
  OwnThreadsEnv(Env* base, std::function<void()> before_fork)
      : EnvWrapper(base != nullptr ? base : Env::Default()),
        threads_(
            &mutex_, kThreads, [this](auto& lock) { return Step(lock); }, std::move(before_fork)) {}

  void Schedule(void (*function)(void*), void* argument, Priority, void*,
                void (*)(void*)) override {
    std::lock_guard lock(mutex_);
    jobs_.emplace_back(function, argument);
    threads_.Wake();
  }
  int UnSchedule(void*, Priority) override { return 0; }
  void SetBackgroundThreads(int, Priority) override {}
  void IncBackgroundThreadsIfNeeded(int, Priority) override {}
  int GetBackgroundThreads(Priority pool) override { return pool == LOW || pool == HIGH; }

 private:
  static constexpr int kThreads = 2;  // One for a flush and one for a compaction.

  bool Step(std::unique_lock<std::mutex>& lock) {
    if (jobs_.empty()) return false;
    const auto [function, argument] = jobs_.front();
    jobs_.pop_front();
    lock.unlock();
    function(argument);
    lock.lock();
    return true;
  }

  std::mutex mutex_;  // Guards `jobs_`.
  std::deque<std::pair<void (*)(void*), void*>> jobs_;
  IoThreads threads_;
};

rocksdb::Options SmallOptions(rocksdb::Env* env) {
  rocksdb::Options options;
  options.env = env;
  options.info_log = std::make_shared<SilentLogger>();
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  options.max_file_opening_threads = 1;
  options.max_open_files = 32;
  options.max_bgerror_resume_count = 0;
  options.allow_fallocate = false;
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kPointInTimeRecovery;
  options.compression = rocksdb::kNoCompression;
  options.write_buffer_size = kMemtableBytes;
  options.max_manifest_file_size = kMemtableBytes;
  options.level0_file_num_compaction_trigger = 2;
  options.target_file_size_base = 8 * kMemtableBytes;
  options.max_bytes_for_level_base = 16 * kMemtableBytes;
  options.level_compaction_dynamic_level_bytes = true;
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(2 * kMemtableBytes, /*num_shard_bits=*/0);
  table.cache_index_and_filter_blocks = true;
  table.format_version = 5;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

absl::Status Convert(const rocksdb::Status& status, IoStep step, const std::string& path) {
  if (status.ok()) return absl::OkStatus();
  const std::string message = absl::StrCat("the catalog ", path, ": ", status.ToString());
  if (status.IsCorruption()) return absl::DataLossError(message);
  return MarkIo(step, status.IsNoSpace() ? absl::ResourceExhaustedError(message)
                                         : absl::UnavailableError(message));
}

}  // namespace

struct Catalog::Database {
  Database(rocksdb::Env* base, std::function<void()> before_fork)
      : env(base, std::move(before_fork)) {}
  OwnThreadsEnv env;
  std::unique_ptr<rocksdb::DB> db;
};

Catalog::Catalog(FileSystem* file_system, const std::string& directory,
                 std::function<void()> before_fork)
    : file_system_(*file_system),
      path_(directory + "/catalog"),
      witness_path_(directory + "/COMMITS"),
      database_(std::make_unique<Database>(file_system->catalog_env(), std::move(before_fork))) {}

Catalog::~Catalog() = default;

// Flushing spares the next opening the log; if it fails, the log is still there.
void Catalog::Close() {
  if (std::exchange(writable_, false)) database_->db->Flush({}).PermitUncheckedError();
  if (database_ != nullptr) database_->db.reset();
}

bool Catalog::readable() const { return database_->db != nullptr; }

// RocksDB cannot tell a damaged log from one that a crash cut short, and silently goes back to an
// earlier state, in which a name may stand for an earlier factor. So the number of commits is
// also noted outside it. That note is not synced: it may lag or be torn, but is never ahead.
absl::StatusOr<std::uint64_t> Catalog::ReadWitness() {
  const auto file = file_system_.Open(witness_path_, OpenMode::kRead, Caching::kCached);
  if (absl::IsNotFound(file.status())) return 0;
  FACTORD_RETURN_IF_ERROR(file.status());
  std::uint64_t numbers[2] = {};
  const std::span<std::byte> bytes = std::as_writable_bytes(std::span(numbers));
  const absl::Status read = (*file)->ReadBytes(0, bytes);
  if (!read.ok() && !absl::IsDataLoss(read)) return read;
  return Checksum(bytes.first(sizeof(numbers[0]))) == numbers[1] ? numbers[0] : 0;
}

void Catalog::WriteWitness() {
  if (witness_ == nullptr) {
    auto file = file_system_.Open(witness_path_, OpenMode::kCreate, Caching::kCached);
    if (!file.ok()) return;
    witness_ = *std::move(file);
  }
  std::string bytes;
  PutNumber(bytes, commits_);
  PutNumber(bytes, Checksum(AsBytes(bytes)));
  witness_->WriteBytes(0, AsBytes(bytes)).IgnoreError();
}

absl::Status Catalog::CountCommits(std::uint64_t witnessed) {
  const absl::StatusOr<std::string> count = Get(kCommitsKey);
  if (!count.ok() && !absl::IsNotFound(count.status())) return count.status();
  commits_ = count.ok() ? Decoder(*count).Number() : 0;
  if (commits_ >= witnessed) return absl::OkStatus();
  return absl::DataLossError(absl::StrCat(
      "the catalog ", path_, " is damaged and has lost its last ", witnessed - commits_,
      " changes, so names may be missing or out of date; to accept that, delete ", witness_path_));
}

absl::Status Catalog::Open() {
  Close();
  FACTORD_ASSIGN_OR_RETURN(const std::uint64_t witnessed, ReadWitness());
  FACTORD_RETURN_IF_ERROR(file_system_.MakeDirectory(path_));
  rocksdb::Options options = SmallOptions(&database_->env);
  options.create_if_missing = witnessed == 0;
  rocksdb::DB* db = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(options, path_, &db);
  if (status.IsInvalidArgument() && witnessed > 0) return CountCommits(witnessed);
  absl::Status opened = Convert(status, IoStep::kOpen, path_);
  options.create_if_missing = false;
  if (status.IsIOError()) rocksdb::DB::OpenForReadOnly(options, path_, &db).PermitUncheckedError();
  if (db == nullptr) return opened;
  database_->db.reset(db);
  if (absl::Status counted = CountCommits(witnessed); !counted.ok()) {
    database_->db.reset();
    return counted;
  }
  writable_ = opened.ok();
  return opened;
}

absl::StatusOr<std::string> Catalog::Get(std::string_view key) {
  std::string value;
  const rocksdb::Status status =
      readable() ? database_->db->Get({}, key, &value) : rocksdb::Status::NotFound();
  if (status.IsNotFound()) return absl::NotFoundError("");
  FACTORD_RETURN_IF_ERROR(Convert(status, IoStep::kRead, path_));
  return value;
}

absl::Status Catalog::Scan(std::string_view prefix, const Visitor& visit) {
  const std::unique_ptr<rocksdb::Iterator> cursor(database_->db->NewIterator({}));
  for (cursor->Seek(prefix); cursor->Valid() && cursor->key().starts_with(prefix); cursor->Next()) {
    FACTORD_ASSIGN_OR_RETURN(const bool go_on,
                             visit(cursor->key().ToStringView(), cursor->value().ToStringView()));
    if (!go_on) break;
  }
  return Convert(cursor->status(), IoStep::kRead, path_);
}

absl::Status Catalog::Write(const Batch& batch, bool sync) {
  rocksdb::WriteBatch changes;
  for (const auto& [key, value] : batch) {
    FACTORD_RETURN_IF_ERROR(
        Convert(value ? changes.Put(key, *value) : changes.Delete(key), IoStep::kWrite, path_));
  }
  rocksdb::WriteOptions options;
  options.sync = sync;
  const rocksdb::Status written = database_->db->Write(options, &changes);
  writable_ = written.ok();
  return Convert(written, IoStep::kWrite, path_);
}

absl::Status Catalog::Commit(Batch batch) {
  std::string count;
  PutNumber(count, commits_ + 1);
  batch.emplace_back(kCommitsKey, std::move(count));
  FACTORD_RETURN_IF_ERROR(Write(batch, /*sync=*/true));
  ++commits_;
  WriteWitness();
  return absl::OkStatus();
}

absl::Status Catalog::Note(const Batch& batch) { return Write(batch, /*sync=*/false); }

}  // namespace factord::storage
