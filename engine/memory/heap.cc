#include "engine/memory/heap.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <functional>
#include <memory>
#include <new>

namespace factord::engine {
namespace {

using State = HeapBlock::State;

// Mappings start at this size and double, so that a few of them serve any load.
constexpr Offset kFirstMapping = Offset{1} << 30;

// A null block stands before all others of its size.
bool SmallerThenLower(const FreeBlocks::key_type& a, const FreeBlocks::key_type& b) {
  if (a.first != b.first) return a.first < b.first;
  if (a.second == nullptr || b.second == nullptr) return a.second == nullptr && b.second != nullptr;
  return std::less<>()(a.second->begin, b.second->begin);
}

std::byte* AlignDown(std::byte* address, Offset step) {
  return address - reinterpret_cast<std::uintptr_t>(address) % step;
}

std::byte* AlignUp(std::byte* address, Offset step) { return AlignDown(address + step - 1, step); }

// Advice on huge pages may be refused, which costs only speed.
void Advise(std::byte* begin, std::byte* end, int advice) {
  if (begin < end) madvise(begin, end - begin, advice);
}

void AbsorbRight(HeapBlock* block) {
  HeapBlock* right = block->right;
  block->size += right->size;
  block->right = right->right;
  if (block->right != nullptr) block->right->left = block;
  delete right;
}

}  // namespace

Offset Heap::PageSize() {
  static const Offset size = sysconf(_SC_PAGESIZE);
  return size;
}

Heap::Heap() : warm_(SmallerThenLower), cold_(SmallerThenLower) {}

Heap::~Heap() {
  for (const Mapping& mapping : mappings_) {
    for (HeapBlock* block = mapping.first; block != nullptr;) {
      if (block->state == State::kWarm) ASAN_UNPOISON_MEMORY_REGION(block->begin, block->size);
      delete std::exchange(block, block->right);
    }
    munmap(mapping.range.data(), mapping.range.size());
  }
}

HeapBlock* Heap::NewBlock() {
  try {
    auto block = std::make_unique<HeapBlock>();
    FreeBlocks single(SmallerThenLower);
    block->node = single.extract(single.emplace(0, block.get()).first);
    return block.release();
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

bool Heap::Map(Offset size) {
  std::unique_ptr<HeapBlock> block(NewBlock());
  if (block == nullptr) return false;
  try {
    mappings_.reserve(mappings_.size() + 1);
  } catch (const std::bad_alloc&) {
    return false;
  }
  const Offset least = RoundUp(size, kHugePage);
  // Smaller mappings are tried where the address space is limited.
  Offset length = std::max(least, kFirstMapping << std::min<size_t>(mappings_.size(), 5));
  for (;; length = std::max(least, RoundUp(length / 4, kHugePage))) {
    void* address = mmap(nullptr, length + kHugePage, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (address != MAP_FAILED) {
      auto* begin = static_cast<std::byte*>(address);
      Advise(begin, begin + length + kHugePage, MADV_NOHUGEPAGE);
      block->begin = AlignUp(begin, kHugePage);
      block->size = length;
      mappings_.push_back({{begin, static_cast<size_t>(length + kHugePage)}, block.get()});
      List(block.release(), State::kCold);
      return true;
    }
    if (length == least) return false;
  }
}

void Heap::Unlist(HeapBlock* block) {
  const bool warm = block->state == State::kWarm;
  block->node = (warm ? warm_ : cold_).extract(block->position);
  if (warm) warm_bytes_ -= block->size;
  block->state = State::kLive;
}

HeapBlock* Heap::List(HeapBlock* block, State state) {
  if (block->right != nullptr && block->right->state == state) {
    Unlist(block->right);
    AbsorbRight(block);
  }
  if (block->left != nullptr && block->left->state == state) {
    block = block->left;
    Unlist(block);
    AbsorbRight(block);
  }
  const bool warm = state == State::kWarm;
  if (warm) warm_bytes_ += block->size;
  block->state = state;
  block->node.value().first = block->size;
  block->position = (warm ? warm_ : cold_).insert(std::move(block->node)).position;
  return block;
}

HeapBlock* Heap::Split(HeapBlock* block, Offset size) {
  HeapBlock* tail = NewBlock();
  if (tail == nullptr) return nullptr;
  tail->begin = block->begin + size;
  tail->size = block->size - size;
  tail->left = block;
  tail->right = block->right;
  if (tail->right != nullptr) tail->right->left = tail;
  block->right = tail;
  block->size = size;
  return tail;
}

bool Heap::CutTail(HeapBlock* block, Offset size, State tail_state) {
  if (size == block->size) return true;
  HeapBlock* tail = Split(block, size);
  if (tail != nullptr) List(tail, tail_state);
  return tail != nullptr;
}

HeapBlock* Heap::Take(HeapBlock* warm, Offset size) {
  Unlist(warm);
  if (!CutTail(warm, size, State::kWarm)) {
    List(warm, State::kWarm);
    return nullptr;
  }
  live_ += size;
  ASAN_UNPOISON_MEMORY_REGION(warm->begin, size);
  return warm;
}

HeapBlock* Heap::TakeWarm(Offset size) {
  const auto fit = warm_.lower_bound({size, nullptr});
  return fit == warm_.end() ? nullptr : Take(fit->second, size);
}

HeapBlock* Heap::TakeCold(Offset size, Offset room) {
  if (cold_.lower_bound({size, nullptr}) == cold_.end() && !Map(size)) return nullptr;
  HeapBlock* cold = cold_.lower_bound({size, nullptr})->second;
  const bool warm_left = cold->left != nullptr && cold->left->state == State::kWarm;
  std::byte* const begin = cold->begin;
  std::byte* const needed_end =
      begin + std::max<Offset>(1, size - (warm_left ? cold->left->size : 0));
  std::byte* end = std::min(AlignUp(needed_end, kHugePage), begin + cold->size);
  if (end - begin > room) end = AlignUp(needed_end, PageSize());

  Unlist(cold);
  if (!CutTail(cold, end - begin, State::kCold)) {
    List(cold, State::kCold);
    return nullptr;
  }
  Advise(AlignUp(begin, kHugePage), AlignDown(end, kHugePage), MADV_HUGEPAGE);
  ASAN_POISON_MEMORY_REGION(begin, end - begin);
  return Take(List(cold, State::kWarm), size);
}

// AddressSanitizer is told which memory is warm, so that it sees a use after this.
void Heap::Free(HeapBlock* block) {
  ASAN_POISON_MEMORY_REGION(block->begin, block->size);
  live_ -= block->size;
  List(block, State::kWarm);
}

void Heap::Shrink(HeapBlock* block, Offset size) {
  live_ -= block->size;
  const Offset before = block->size;
  CutTail(block, size, State::kWarm);
  ASAN_POISON_MEMORY_REGION(block->begin + block->size, before - block->size);
  live_ += block->size;
}

void Heap::CoolRange(HeapBlock* warm, std::byte* begin, Offset size) {
  Unlist(warm);
  HeapBlock* middle = nullptr;
  if (CutTail(warm, begin + size - warm->begin, State::kWarm)) {
    middle = begin == warm->begin ? warm : Split(warm, begin - warm->begin);
  }
  if (middle != nullptr) {
    Advise(AlignDown(begin, kHugePage), AlignUp(begin + size, kHugePage), MADV_NOHUGEPAGE);
    Advise(begin, begin + size, MADV_DONTNEED);
    ASAN_UNPOISON_MEMORY_REGION(begin, size);
  }
  if (middle != warm) List(warm, State::kWarm);
  if (middle != nullptr) List(middle, State::kCold);
}

bool Heap::Cool(Offset target, Offset grain) {
  // Largest first. What remains of a cooled block is smaller, so the walk meets it again.
  for (auto next = warm_.end(); resident() > target && next != warm_.begin();) {
    HeapBlock* block = std::prev(next)->second;
    if (block->size < grain) break;
    std::byte* end = AlignDown(block->begin + block->size, grain);
    const Offset size = std::min(end - AlignUp(block->begin, grain),
                                 RoundUp(resident() - std::max<Offset>(target, 0), grain));
    if (size <= 0) {
      --next;
      continue;
    }
    const Offset before = resident();
    CoolRange(block, end - size, size);
    if (resident() == before) break;
  }
  return resident() <= target;
}

}  // namespace factord::engine
