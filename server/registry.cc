#include "server/registry.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "server/keys.h"

namespace factord::server {
namespace {

// Goes round from `start`, and leaves that where the first difference is.
bool Equal(const FactorEntry& entry, const engine::Matrix& matrix,
           const engine::FactorOptions& options, size_t& start) {
  constexpr size_t kBlock = 4096;
  if (entry.options != options || entry.matrix->scalar != matrix.scalar ||
      entry.matrix->symmetry != matrix.symmetry) {
    return false;
  }
  const auto bytes = ValueBytes(matrix);
  const size_t padded = engine::RoundUp(bytes.size(), kBlock);
  for (size_t done = 0; done < padded; done += kBlock) {
    const size_t first = (start + done) % padded;
    if (std::memcmp(bytes.data() + first, entry.matrix->values.data() + first,
                    std::min(kBlock, bytes.size() - first)) != 0) {
      start = first;
      return false;
    }
  }
  return true;
}

void ForgetExpired(AnalysisEntry& parent) {
  std::erase_if(parent.factors, [](const auto& sibling) { return sibling.expired(); });
}

// Roughly what the entry keeps alive.
Offset BytesOf(const EntryRef& entry) {
  const engine::Pattern& pattern = *entry.analysis->pattern;
  const Offset analysis = 32 * pattern.entries() + 96 * Offset{pattern.n};
  if (!entry.factor) return analysis;
  return analysis + entry.factor->matrix->values.size() +
         entry.factor->factor.get()->info().factor_bytes;
}

}  // namespace

void Registry::Sweep() {
  if (analyses_.size() + inputs_.size() < sweep_at_) return;
  const auto gone = [](const auto& item) { return item.second.expired(); };
  std::erase_if(analyses_, gone);
  std::erase_if(inputs_, gone);
  sweep_at_ = 2 * (analyses_.size() + inputs_.size()) + 16;
}

std::shared_ptr<const InputEntry> Registry::FindInput(const std::string& key) const {
  const std::lock_guard lock(mutex_);
  const auto found = inputs_.find(key);
  return found != inputs_.end() ? found->second.lock() : nullptr;
}

std::shared_ptr<const InputEntry> Registry::InternInput(
    const std::string& key, const std::shared_ptr<const InputEntry>& entry) {
  const std::lock_guard lock(mutex_);
  std::weak_ptr<const InputEntry>& known = inputs_[key];
  if (auto equal = known.lock()) return equal;
  known = entry;
  return entry;
}

std::shared_ptr<AnalysisEntry> Registry::InternAnalysis(
    const std::string& key, std::shared_ptr<const engine::Pattern> pattern,
    const engine::AnalysisOptions& options) {
  const std::lock_guard lock(mutex_);
  Sweep();
  std::weak_ptr<AnalysisEntry>& known = analyses_[key];
  std::shared_ptr<AnalysisEntry> entry = known.lock();
  if (!entry)
    known = entry = std::make_shared<AnalysisEntry>(account_, key, std::move(pattern), options);
  return entry;
}

std::shared_ptr<FactorEntry> Registry::InternFactor(const std::shared_ptr<AnalysisEntry>& parent,
                                                    std::shared_ptr<const engine::Matrix> matrix,
                                                    const engine::FactorOptions& options) {
  const std::lock_guard lock(parent->mutex);
  ForgetExpired(*parent);
  for (const auto& sibling : parent->factors) {
    auto entry = sibling.lock();
    if (entry && Equal(*entry, *matrix, options, parent->last_difference)) return entry;
  }
  auto entry = std::make_shared<FactorEntry>(parent, std::move(matrix), options);
  parent->factors.push_back(entry);
  return entry;
}

void Registry::Publish(const std::shared_ptr<FactorEntry>& entry) {
  const std::lock_guard lock(entry->parent->mutex);
  ForgetExpired(*entry->parent);
  entry->parent->factors.push_back(entry);
}

std::shared_ptr<FactorEntry> Registry::FindFactor(const std::string& analysis_key,
                                                  const std::string& key) {
  std::shared_ptr<AnalysisEntry> parent;
  {
    const std::lock_guard lock(mutex_);
    if (const auto found = analyses_.find(analysis_key); found != analyses_.end()) {
      parent = found->second.lock();
    }
  }
  if (!parent) return nullptr;
  const std::lock_guard lock(parent->mutex);
  for (const auto& sibling : parent->factors) {
    if (auto entry = sibling.lock(); entry && entry->key == key) return entry;
  }
  return nullptr;
}

void Registry::MoveOut(Cache::iterator cached, Cache& removed) {
  cache_bytes_ -= cached->bytes;
  removed.splice(removed.end(), cache_, cached);
}

std::vector<EntryRef> Registry::Keep(const EntryRef& entry) {
  const Offset bytes = BytesOf(entry);
  if (bytes > cache_limit_) return {entry};
  const auto same = [&](const Cached& cached) {
    return cached.entry.analysis == entry.analysis && cached.entry.factor == entry.factor;
  };
  const auto sibling = [&](const Cached& cached) {
    return cached.entry.analysis == entry.analysis && cached.entry.factor;
  };
  Cache removed;
  std::vector<EntryRef> pushed_out;
  const std::lock_guard lock(mutex_);
  if (const auto old = std::ranges::find_if(cache_, same); old != cache_.end()) {
    MoveOut(old, removed);
  }
  cache_.push_back({entry, bytes});
  cache_bytes_ += bytes;
  if (std::cmp_greater(std::ranges::count_if(cache_, sibling), kMostCachedSiblings)) {
    MoveOut(std::ranges::find_if(cache_, sibling), removed);
  }
  if (cache_.size() > kMostCached) MoveOut(cache_.begin(), removed);
  while (cache_bytes_ > cache_limit_) {
    pushed_out.push_back(cache_.front().entry);
    MoveOut(cache_.begin(), removed);
  }
  return pushed_out;
}

bool Registry::DropIdle() {
  Cache removed;
  const std::lock_guard lock(mutex_);
  const auto idle = std::ranges::find_if(cache_, [](const Cached& cached) {
    const EntryRef& entry = cached.entry;
    return (entry.factor ? entry.factor.use_count() : entry.analysis.use_count()) == 1;
  });
  if (idle == cache_.end()) return false;
  MoveOut(idle, removed);
  return true;
}

EntryRef Registry::NextUnstored() const {
  const std::lock_guard lock(mutex_);
  for (auto cached = cache_.rbegin(); cached != cache_.rend(); ++cached) {
    const auto& [analysis, factor] = cached->entry;
    if (factor ? !factor->stored && !factor->offered : !analysis->stored) return cached->entry;
  }
  return {};
}

Registry::Counts Registry::Count() const {
  std::vector<std::shared_ptr<AnalysisEntry>> live;
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [key, known] : analyses_) {
      if (auto entry = known.lock()) live.push_back(std::move(entry));
    }
  }
  Counts counts{.analyses = static_cast<Offset>(live.size())};
  for (const auto& entry : live) {
    const std::lock_guard lock(entry->mutex);
    for (const auto& factor : entry->factors) counts.factors += factor.expired() ? 0 : 1;
  }
  return counts;
}

}  // namespace factord::server
