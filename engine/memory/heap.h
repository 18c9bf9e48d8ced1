// The address space behind a MemoryPool: best fit with coalescing, and which pages are resident.
#pragma once

#include <cstddef>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "engine/base/types.h"

namespace factord::engine {

struct HeapBlock;

// Free blocks by size, then by address.
using FreeBlocks =
    std::set<std::pair<Offset, HeapBlock*>,
             bool (*)(const std::pair<Offset, HeapBlock*>&, const std::pair<Offset, HeapBlock*>&)>;

// A range of a mapping. A warm block is free and counts as resident; a cold one is free, made of
// whole pages, and holds no memory.
struct HeapBlock {
  enum class State : std::uint8_t { kLive, kWarm, kCold };

  std::byte* begin = nullptr;
  Offset size = 0;
  State state = State::kLive;
  HeapBlock* left = nullptr;
  HeapBlock* right = nullptr;
  // A block owns its node of the free set at all times, so that freeing allocates nothing.
  FreeBlocks::node_type node;
  FreeBlocks::iterator position;
};

// Not thread-safe. Sizes are positive multiples of the pool's alignment. Nothing throws.
//
// A range is advised to use huge pages only while none of it is cold, since the kernel would
// otherwise fill in pages that are not counted.
class Heap {
 public:
  static constexpr Offset kHugePage = Offset{2} << 20;
  static Offset PageSize();

  Heap();
  Heap(const Heap&) = delete;
  Heap& operator=(const Heap&) = delete;
  ~Heap();

  // The smallest warm block that fits, cut to size, or null.
  HeapBlock* TakeWarm(Offset size);
  // Makes at most `room` more bytes resident to get the block. Null if the system refuses. `room`
  // is at least `size` rounded up to pages.
  HeapBlock* TakeCold(Offset size, Offset room);
  void Free(HeapBlock* block);
  // Frees what lies beyond `size`, if it can.
  void Shrink(HeapBlock* block, Offset size);
  // Gives warm memory back in aligned pieces of `grain` until at most `target` bytes are resident.
  // Returns whether it got there.
  bool Cool(Offset target, Offset grain);

  Offset live() const { return live_; }
  Offset warm() const { return warm_bytes_; }
  Offset resident() const { return live_ + warm_bytes_; }

 private:
  struct Mapping {
    std::span<std::byte> range;
    HeapBlock* first;
  };

  HeapBlock* NewBlock();
  bool Map(Offset size);
  // Takes a block out of its free set, or puts it into one and merges it with its like.
  void Unlist(HeapBlock* block);
  HeapBlock* List(HeapBlock* block, HeapBlock::State state);
  // Cuts an unlisted block to `size` and lists the rest. False if that needs memory we lack.
  bool CutTail(HeapBlock* block, Offset size, HeapBlock::State tail_state);
  HeapBlock* Split(HeapBlock* block, Offset size);
  HeapBlock* Take(HeapBlock* warm, Offset size);
  void CoolRange(HeapBlock* warm, std::byte* begin, Offset size);

  std::vector<Mapping> mappings_;
  FreeBlocks warm_;
  FreeBlocks cold_;
  Offset live_ = 0;
  Offset warm_bytes_ = 0;
};

}  // namespace factord::engine
