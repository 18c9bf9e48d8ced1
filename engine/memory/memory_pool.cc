#include "engine/memory/memory_pool.h"

#include <algorithm>
#include <atomic>
#include <mutex>
#include <shared_mutex>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "engine/memory/heap.h"

namespace factord::engine {
namespace {

// Beyond any machine, and far from overflow.
constexpr Offset kLargestRequest = Offset{1} << 56;

// What empty buffers point to.
alignas(Buffer::kAlignment) std::byte no_bytes[1];

struct ReclaimEntry {
  int rank = 0;
  std::shared_mutex calls;  // Shared by calls, exclusive to clear `reclaimer`.
  Reclaimer reclaimer;
};

using ReclaimEntries = std::vector<std::shared_ptr<ReclaimEntry>>;

// A reclaimer that allocates is not asked to make room for itself.
thread_local bool reclaiming = false;

absl::StatusOr<bool> AskReclaimers(const ReclaimEntries& entries, Offset bytes) {
  if (reclaiming) return false;
  struct Scope {
    Scope() { reclaiming = true; }
    ~Scope() { reclaiming = false; }
  } scope;
  absl::Status failure;
  for (const auto& entry : entries) {
    std::shared_lock lock(entry->calls);
    if (!entry->reclaimer) continue;
    const absl::StatusOr<bool> freed = entry->reclaimer(bytes);
    if (freed.ok() && *freed) return true;
    failure.Update(freed.status());
  }
  FACTORD_RETURN_IF_ERROR(failure);
  return false;
}

}  // namespace

struct MemoryPool::State {
  class Hook;

  // Returns with `lock` held once `ready()`, or once `bytes` more may become resident.
  template <class Ready>
  absl::Status MakeRoom(std::unique_lock<std::mutex>& lock, Offset bytes, bool reclaim,
                        Ready ready);
  absl::Status Admit(Offset bytes);
  absl::Status Exhausted(Offset bytes) const;
  void Recount();

  Offset limit = 0;
  std::atomic<Offset> used = 0;
  std::atomic<Offset> peak = 0;

  std::mutex mutex;  // Guards all below.
  Heap heap;
  Offset charged = 0;
  std::int64_t passes_before_failure = -1;
  ReclaimEntries reclaimers;
};

class MemoryPool::State::Hook final : public ReclaimHook {
 public:
  Hook(State* state, std::shared_ptr<ReclaimEntry> entry)
      : state_(state), entry_(std::move(entry)) {}

  ~Hook() override {
    {
      std::lock_guard lock(state_->mutex);
      std::erase(state_->reclaimers, entry_);
    }
    std::unique_lock lock(entry_->calls);
    entry_->reclaimer = nullptr;
  }

 private:
  State* state_;
  std::shared_ptr<ReclaimEntry> entry_;
};

absl::Status MemoryPool::State::Exhausted(Offset bytes) const {
  return absl::ResourceExhaustedError(absl::StrCat("out of memory: ", bytes,
                                                   " more bytes are needed, and ", used.load(),
                                                   " of the budget of ", limit, " are in use"));
}

absl::Status MemoryPool::State::Admit(Offset bytes) {
  if (bytes < 0) return absl::InvalidArgumentError(absl::StrCat("negative size ", bytes));
  if (passes_before_failure >= 0 && passes_before_failure-- == 0) return Exhausted(bytes);
  return bytes > std::min(limit, kLargestRequest) ? Exhausted(bytes) : absl::OkStatus();
}

void MemoryPool::State::Recount() {
  const Offset now = heap.live() + charged;
  used.store(now, std::memory_order_relaxed);
  if (now > peak.load(std::memory_order_relaxed)) peak.store(now, std::memory_order_relaxed);
}

// Giving back single pages breaks up huge ones for good, so it comes after the reclaimers, unless
// so much lies in holes that they would have to free far more than is asked for.
template <class Ready>
absl::Status MemoryPool::State::MakeRoom(std::unique_lock<std::mutex>& lock, Offset bytes,
                                         bool reclaim, Ready ready) {
  for (absl::StatusOr<bool> freed = true;;) {
    if (ready()) return absl::OkStatus();
    const Offset target = limit - charged - bytes;
    const bool last_try = !freed.ok() || !*freed;
    if (heap.live() <= target) {
      if (heap.Cool(target, Heap::kHugePage)) return absl::OkStatus();
      const bool riddled = target - heap.live() > limit / 8;
      if ((last_try || riddled) && heap.Cool(target, Heap::PageSize())) return absl::OkStatus();
    }
    if (last_try || !reclaim) return freed.ok() ? Exhausted(bytes) : freed.status();
    const ReclaimEntries entries = reclaimers;
    const Offset missing = std::clamp(heap.resident() - target, Offset{1}, limit);
    lock.unlock();
    freed = AskReclaimers(entries, missing);
    lock.lock();
  }
}

MemoryPool::MemoryPool(Offset limit) : state_(std::make_unique<State>()) {
  state_->limit = std::max<Offset>(limit, 0);
}

MemoryPool::~MemoryPool() = default;

absl::StatusOr<Buffer> MemoryPool::Allocate(Offset bytes) { return NewBuffer(bytes, true); }

absl::StatusOr<Buffer> MemoryPool::AllocateIfFree(Offset bytes) { return NewBuffer(bytes, false); }

absl::StatusOr<Buffer> MemoryPool::NewBuffer(Offset bytes, bool reclaim) {
  State& state = *state_;
  Buffer buffer;
  std::unique_lock lock(state.mutex);
  FACTORD_RETURN_IF_ERROR(state.Admit(bytes));
  if (bytes == 0) {
    buffer.data_ = no_bytes;
    return buffer;
  }
  const Offset size = RoundUp(bytes, Buffer::kAlignment);
  HeapBlock* block = nullptr;
  FACTORD_RETURN_IF_ERROR(state.MakeRoom(lock, RoundUp(size, Heap::PageSize()), reclaim, [&] {
    block = state.heap.TakeWarm(size);
    return block != nullptr;
  }));
  if (block == nullptr) {
    block = state.heap.TakeCold(size, state.limit - state.charged - state.heap.resident());
  }
  if (block == nullptr) {
    return absl::ResourceExhaustedError(
        absl::StrCat("out of memory: the system refuses ", bytes, " more bytes"));
  }
  state.Recount();
  buffer.pool_ = this;
  buffer.block_ = block;
  buffer.data_ = block->begin;
  buffer.size_ = bytes;
  return buffer;
}

absl::StatusOr<Charge> MemoryPool::Reserve(Offset bytes) {
  State& state = *state_;
  std::unique_lock lock(state.mutex);
  FACTORD_RETURN_IF_ERROR(state.Admit(bytes));
  FACTORD_RETURN_IF_ERROR(state.MakeRoom(lock, bytes, true, [] { return false; }));
  state.charged += bytes;
  state.Recount();
  Charge charge;
  charge.pool_ = this;
  charge.size_ = bytes;
  return charge;
}

std::unique_ptr<ReclaimHook> MemoryPool::AddReclaimer(int rank, Reclaimer reclaimer) {
  auto entry = std::make_shared<ReclaimEntry>();
  entry->rank = rank;
  entry->reclaimer = std::move(reclaimer);
  auto hook = std::make_unique<State::Hook>(state_.get(), entry);
  std::lock_guard lock(state_->mutex);
  ReclaimEntries& entries = state_->reclaimers;
  entries.insert(std::ranges::upper_bound(entries, rank, {}, &ReclaimEntry::rank), entry);
  return hook;
}

void MemoryPool::Trim(Offset keep) {
  std::lock_guard lock(state_->mutex);
  Heap& heap = state_->heap;
  const Offset target = heap.live() + std::clamp<Offset>(keep, 0, heap.warm());
  if (!heap.Cool(target, Heap::kHugePage)) heap.Cool(target, Heap::PageSize());
}

Offset MemoryPool::limit() const { return state_->limit; }
Offset MemoryPool::used() const { return state_->used.load(std::memory_order_relaxed); }
Offset MemoryPool::peak() const { return state_->peak.load(std::memory_order_relaxed); }

Offset MemoryPool::resident() const {
  std::lock_guard lock(state_->mutex);
  return state_->heap.resident() + state_->charged;
}

void MemoryPool::FailAfter(std::int64_t count) {
  std::lock_guard lock(state_->mutex);
  state_->passes_before_failure = count;
}

bool MemoryPool::failure_pending() const {
  std::lock_guard lock(state_->mutex);
  return state_->passes_before_failure >= 0;
}

Buffer::Buffer(Buffer&& other) noexcept
    : pool_(std::exchange(other.pool_, nullptr)),
      block_(std::exchange(other.block_, nullptr)),
      data_(std::exchange(other.data_, nullptr)),
      size_(std::exchange(other.size_, 0)) {}

Buffer& Buffer::operator=(Buffer&& other) noexcept {
  Buffer old(std::move(other));
  std::swap(pool_, old.pool_);
  std::swap(block_, old.block_);
  std::swap(data_, old.data_);
  std::swap(size_, old.size_);
  return *this;
}

Buffer::~Buffer() {
  if (block_ == nullptr) return;
  MemoryPool::State& state = *pool_->state_;
  std::lock_guard lock(state.mutex);
  state.heap.Free(block_);
  state.Recount();
}

void Buffer::Shrink(Offset size) {
  if (size >= size_) return;
  if (size <= 0) {
    *this = Buffer();
    data_ = no_bytes;
    return;
  }
  size_ = size;
  MemoryPool::State& state = *pool_->state_;
  std::lock_guard lock(state.mutex);
  state.heap.Shrink(block_, RoundUp(size, kAlignment));
  state.Recount();
}

Charge::Charge(Charge&& other) noexcept
    : pool_(std::exchange(other.pool_, nullptr)), size_(std::exchange(other.size_, 0)) {}

Charge& Charge::operator=(Charge&& other) noexcept {
  Charge old(std::move(other));
  std::swap(pool_, old.pool_);
  std::swap(size_, old.size_);
  return *this;
}

Charge::~Charge() {
  if (pool_ == nullptr) return;
  MemoryPool::State& state = *pool_->state_;
  std::lock_guard lock(state.mutex);
  state.charged -= size_;
  state.Recount();
}

}  // namespace factord::engine
