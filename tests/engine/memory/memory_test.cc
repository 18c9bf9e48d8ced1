#include <gtest/gtest.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <random>
#include <thread>
#include <vector>

#include "engine/memory/heap.h"
#include "engine/memory/memory_pool.h"
#include "engine/memory/panel_store.h"

namespace factord::engine {
namespace {

constexpr Offset kMiB = 1 << 20;

Buffer Filled(MemoryPool& pool, Offset size, int value) {
  Buffer buffer = pool.Allocate(size).value();
  std::memset(buffer.data(), value, size);
  return buffer;
}

bool Holds(const Buffer& buffer, int value) {
  for (Offset at = 0; at < buffer.size(); at += 256) {
    if (buffer.data()[at] != static_cast<std::byte>(value)) return false;
  }
  return true;
}

// What the kernel holds of the gigabyte at `begin`.
Offset KernelResident(std::byte* begin) {
  std::vector<unsigned char> pages(1024 * kMiB / Heap::PageSize());
  EXPECT_EQ(mincore(begin, 1024 * kMiB, pages.data()), 0);
  return std::ranges::count(pages, 1) * Heap::PageSize();
}

TEST(MemoryPool, AlignsCountsAndShrinks) {
  MemoryPool pool;
  Buffer empty = pool.Allocate(0).value();
  EXPECT_NE(empty.data(), nullptr);
  Buffer first = Filled(pool, 1, 1);
  Buffer second = Filled(pool, 5000, 2);
  EXPECT_EQ(reinterpret_cast<std::uintptr_t>(second.data()) % Buffer::kAlignment, 0);
  EXPECT_EQ(pool.used(), 512 + 5120);
  second.Shrink(600);
  EXPECT_EQ(pool.used(), 512 + 1024);
  EXPECT_TRUE(Holds(second, 2));
  second.Shrink(0);
  first = Buffer();
  EXPECT_EQ(pool.used(), 0);
  EXPECT_EQ(pool.peak(), 512 + 5120);
  EXPECT_TRUE(absl::IsInvalidArgument(pool.Allocate(-1).status()));
  EXPECT_TRUE(absl::IsResourceExhausted(pool.Allocate(MemoryPool::kUnlimited).status()));
  EXPECT_TRUE(absl::IsResourceExhausted(pool.Allocate(Offset{1} << 55).status()));
}

TEST(MemoryPool, TinyLimitIsUsableInFull) {
  MemoryPool pool(kMiB);
  EXPECT_TRUE(pool.Allocate(kMiB).ok());
  const Charge charge = pool.Reserve(kMiB / 2).value();
  const Buffer buffer = Filled(pool, kMiB / 2, 1);
  const absl::Status refused = pool.Allocate(1).status();
  EXPECT_TRUE(absl::IsResourceExhausted(refused));
  EXPECT_NE(refused.message().find("1048576"), std::string::npos) << refused;
}

TEST(MemoryPool, ScatteredBuffersDoNotHoldTheBudget) {
  MemoryPool pool(32 * kMiB);
  std::vector<Buffer> buffers;
  buffers.reserve(128);
  for (int i = 0; i < 128; ++i) buffers.push_back(Filled(pool, kMiB / 4, i));
  std::byte* const begin = buffers[0].data();
  for (Buffer& buffer : buffers) buffer.Shrink(100);
  const Buffer large = Filled(pool, 32 * kMiB - 129 * Heap::PageSize(), 7);
  EXPECT_LE(KernelResident(begin), 32 * kMiB);
  for (int i = 0; i < 128; ++i) EXPECT_TRUE(Holds(buffers[i], i));
}

TEST(MemoryPool, FreedMemoryIsReusedUntilTrimmed) {
  MemoryPool pool;
  std::byte* const begin = Filled(pool, 9 * kMiB, 1).data();
  const Offset resident = pool.resident();
  {
    std::vector<Buffer> tiles;
    tiles.reserve(30);
    for (int i = 0; i < 30; ++i) tiles.push_back(Filled(pool, 300'000, i));
  }
  EXPECT_EQ(Filled(pool, 9 * kMiB, 1).data(), begin);
  EXPECT_EQ(pool.resident(), resident);
  pool.Trim(4 * kMiB);
  EXPECT_EQ(pool.resident(), 4 * kMiB);
  pool.Trim(0);
  EXPECT_EQ(KernelResident(begin), 0);
}

TEST(MemoryPool, RandomLoadStaysUnderTheLimit) {
  for (const Offset limit : {kMiB, 5 * kMiB + 1234, 24 * kMiB}) {
    MemoryPool pool(limit);
    std::byte* const begin = pool.Allocate(1)->data();
    std::mt19937_64 random(limit);
    std::vector<Buffer> buffers(64);
    Charge charge;
    for (int step = 0; step < 3000; ++step) {
      const int slot = random() % buffers.size();
      const Offset size = random() % (limit >> (1 + random() % 10));
      ASSERT_TRUE(Holds(buffers[slot], slot)) << "seed " << limit;
      if (step % 50 == 0) {
        if (auto more = pool.Reserve(size); more.ok()) charge = *std::move(more);
      } else if (step % 7 == 0) {
        buffers[slot].Shrink(size);
      } else if (auto buffer = pool.Allocate(size); buffer.ok()) {
        std::memset(buffer->data(), slot, size);
        buffers[slot] = *std::move(buffer);
      } else {
        ASSERT_GT(pool.used() + size + 130 * Heap::PageSize(), limit) << "seed " << limit;
        buffers[slot] = Buffer();
      }
      ASSERT_LE(pool.resident(), limit) << "seed " << limit;
      if (step % 100 == 0) {
        ASSERT_LE(KernelResident(begin) + charge.size(), limit);
      }
    }
  }
}

TEST(MemoryPool, AsksReclaimersByRankAndReportsTheirError) {
  MemoryPool pool(4 * kMiB);
  Buffer cheap = Filled(pool, 2 * kMiB, 1);
  Buffer dear = Filled(pool, 2 * kMiB, 2);
  const auto giving = [](Buffer& buffer) {
    return [&buffer](Offset) { return std::exchange(buffer, Buffer()).size() > 0; };
  };
  const auto second = pool.AddReclaimer(2, giving(dear));
  const auto first = pool.AddReclaimer(1, giving(cheap));
  auto failing = pool.AddReclaimer(0, [](Offset) { return absl::DataLossError("broken"); });
  EXPECT_FALSE(pool.AllocateIfFree(kMiB).ok());
  const Buffer held = Filled(pool, 2 * kMiB, 3);
  EXPECT_EQ(cheap.size(), 0);
  EXPECT_EQ(dear.size(), 2 * kMiB);
  EXPECT_TRUE(absl::IsDataLoss(pool.Reserve(3 * kMiB).status()));
  failing.reset();
  EXPECT_TRUE(absl::IsResourceExhausted(pool.Reserve(3 * kMiB).status()));
}

TEST(MemoryPool, FailsTheChosenAllocationOnce) {
  MemoryPool pool;
  pool.FailAfter(1);
  EXPECT_TRUE(pool.Reserve(1).ok());
  EXPECT_TRUE(pool.failure_pending());
  EXPECT_TRUE(absl::IsResourceExhausted(pool.Allocate(1).status()));
  EXPECT_FALSE(pool.failure_pending());
  EXPECT_TRUE(pool.Allocate(1).ok());
}

TEST(MemoryPanelStore, KeepsPanelsApartAcrossThreads) {
  MemoryPool pool;
  const auto store = NewMemoryPanelStore();
  const auto work = [&](int value) {
    for (int step = 0; step < 2000; ++step) {
      PanelId id = store->Put(Filled(pool, step * 7 % 3000, value)).value();
      id = store->Put(store->Take(id).value()).value();
      const PanelPin pin = store->BeginSweep({&id, 1})->Read(id).value();
      store->Drop(id);
      EXPECT_TRUE(Holds(*pin, value));
      EXPECT_FALSE(store->Read(id).ok());
    }
  };
  { std::jthread a(work, 1), b(work, 2), c(work, 3); }
  EXPECT_EQ(pool.used(), 0);
}

}  // namespace
}  // namespace factord::engine
