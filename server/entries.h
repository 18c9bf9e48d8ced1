// Analyses and factors as the service shares them.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/factor/factor.h"
#include "engine/matrix/input.h"
#include "proto/call.h"

namespace factord::server {

// A result that one request at a time may compute or replace, and that any may read meanwhile. If
// a request fails or is cancelled, the next in turn finds no result and computes it.
template <class T>
class SharedResult {
 public:
  using Turn = std::unique_lock<std::timed_mutex>;

  absl::StatusOr<Turn> AwaitTurn(const Call& call) {
    Turn turn(turn_, std::try_to_lock);
    while (!turn && !turn.try_lock_for(kPollInterval)) {
      if (absl::Status ended = call.Poll(); !ended.ok()) return ended;
    }
    return turn;
  }

  // Null until it is set.
  std::shared_ptr<const T> get() const {
    const std::lock_guard lock(mutex_);
    return value_;
  }

  void set(std::shared_ptr<const T> value) {
    const std::lock_guard lock(mutex_);
    value_.swap(value);
  }

 private:
  std::timed_mutex turn_;
  mutable std::mutex mutex_;
  std::shared_ptr<const T> value_;
};

struct FactorEntry;

struct AnalysisEntry {
  AnalysisEntry(std::string key, std::shared_ptr<const engine::Pattern> pattern,
                engine::AnalysisOptions options)
      : key(std::move(key)), pattern(std::move(pattern)), options(std::move(options)) {}

  const std::string key;
  const std::shared_ptr<const engine::Pattern> pattern;
  const engine::AnalysisOptions options;
  // Replaced when some values call for a new one.
  SharedResult<engine::Analysis> analysis;
  // It came from the store, or has been offered to it.
  std::atomic<bool> stored = false;

  std::mutex mutex;  // Guards `factors`, and their keys.
  std::vector<std::weak_ptr<FactorEntry>> factors;
};

// One way of giving a pattern and its options. Handles that give the same arrays share it.
struct InputEntry {
  engine::InputMap map;
  std::shared_ptr<AnalysisEntry> analysis;
};

struct FactorEntry {
  FactorEntry(std::shared_ptr<AnalysisEntry> parent, std::shared_ptr<const engine::Matrix> matrix,
              const engine::FactorOptions& options)
      : parent(std::move(parent)), matrix(std::move(matrix)), options(options) {}

  const std::shared_ptr<AnalysisEntry> parent;
  const std::shared_ptr<const engine::Matrix> matrix;
  const engine::FactorOptions options;
  // Replaced only when it is found damaged.
  SharedResult<engine::Factor> factor;
  // It came from the store, or has been written there. It may have been evicted since.
  std::atomic<bool> stored = false;
  // It has been offered to the store as a cached entry, with or without success.
  std::atomic<bool> offered = false;
  // Empty until the store needs it, because hashing costs a pass over the values.
  std::string key;
};

}  // namespace factord::server
