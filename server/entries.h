// Analyses and factors as the service shares them.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/factor/factor.h"
#include "engine/matrix/input.h"
#include "server/account.h"
#include "server/batcher.h"
#include "storage/entry.h"

namespace factord::server {

// A result that one request at a time may compute or replace, and that any may read meanwhile. If
// a request fails or is cancelled, the next in turn finds no result and computes it.
template <class T>
class SharedResult : public Turns {
 public:
  // Null until it is set.
  std::shared_ptr<const T> get() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }

  // `holding` stands for it in its tenant's account.
  void set(std::shared_ptr<const T> value, Holding holding) {
    const std::lock_guard lock(mutex_);
    value_.swap(value);
    holding_ = std::move(holding);
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const T> value_;
  Holding holding_;
};

struct FactorEntry;

struct AnalysisEntry {
  AnalysisEntry(Account& account, std::string key, std::shared_ptr<const engine::Pattern> pattern,
                engine::AnalysisOptions options)
      : account(account),
        key(std::move(key)),
        pattern(std::move(pattern)),
        options(std::move(options)) {}

  void SetAnalysis(std::shared_ptr<const engine::Analysis> made) {
    Holding bytes(account.kept, made->charge.size());
    analysis.set(std::move(made), std::move(bytes));
  }

  Account& account;
  const std::string key;
  const std::shared_ptr<const engine::Pattern> pattern;
  const engine::AnalysisOptions options;
  const Holding holding{account.kept, pattern->charge.size()};
  // Replaced when some values call for a new one.
  SharedResult<engine::Analysis> analysis;
  // It came from the store, or has been offered to it.
  std::atomic<bool> stored = false;

  std::mutex mutex;  // Guards all below, and the keys of the factors.
  std::vector<std::weak_ptr<FactorEntry>> factors;
  // The byte near which two sets of values last differed. In a time loop they do so again.
  size_t last_difference = 0;
};

// One way of giving a pattern and its options. Handles that give the same arrays share it.
struct InputEntry {
  engine::InputMap map;
  std::shared_ptr<AnalysisEntry> analysis;
  Holding holding{analysis->account.kept, map.bytes()};
};

// What a factor follows from. Only one of kValues is shared, cached or stored.
enum class Origin : std::uint8_t {
  kValues,
  kCorrection,      // An earlier factor, and a term of low rank.
  kPreconditioner,  // An earlier factor alone.
  kAltered,         // A D of the caller's.
};

// Where a factorization may put its panels.
enum class Placement : std::uint8_t { kAnywhere, kInCore, kOnDisk };

struct FactorEntry {
  FactorEntry(std::shared_ptr<AnalysisEntry> parent, std::shared_ptr<const engine::Matrix> matrix,
              const engine::FactorOptions& options)
      : parent(std::move(parent)), matrix(std::move(matrix)), options(options) {}

  // An entry like this one, which no other request can find.
  std::shared_ptr<FactorEntry> WithoutFactor() const {
    auto entry = std::make_shared<FactorEntry>(parent, matrix, options);
    entry->origin = origin;
    entry->stored = stored.load();
    entry->on_disk = on_disk.load();
    return entry;
  }

  storage::Recipe recipe() const { return {matrix, parent->options, options}; }

  // Panels that are on disk count as disk space, until the store has them.
  void SetFactor(std::shared_ptr<const engine::Factor> made, bool on_disk) {
    const Offset bytes = made->info().factor_bytes;
    Account& account = parent->account;
    factor.set(std::move(made), Holding(account.kept, on_disk ? 0 : bytes));
    const std::lock_guard lock(parent->mutex);
    spilled = Holding(account.spilled, on_disk && !stored ? bytes : 0);
    this->on_disk = on_disk;
  }

  const std::shared_ptr<AnalysisEntry> parent;
  const std::shared_ptr<const engine::Matrix> matrix;
  const engine::FactorOptions options;
  const Holding holding{parent->account.kept, matrix->values.size()};
  // Set before any other request sees the entry.
  Origin origin = Origin::kValues;
  // Replaced only when it is found damaged.
  SharedResult<engine::Factor> factor;
  // It came from the store, or has been written there. It may have been evicted since.
  std::atomic<bool> stored = false;
  // It has been offered to the store as a cached entry, with or without success.
  std::atomic<bool> offered = false;
  // Empty until the store needs it, because hashing costs a pass over the values.
  std::string key;
  // Guarded like the key.
  Holding spilled;
  std::atomic<bool> on_disk = false;
  Batcher batcher;
};

}  // namespace factord::server
