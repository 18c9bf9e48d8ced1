// All traffic with one device: its memory budget, batches of kernel items, and transfers.
//
// Data crosses the bus through two rings of pinned slots, each with a twin on the device. Kernels
// read their items and operands from an inbound twin and pack results into an outbound one. So one
// copy serves many fronts and overlaps with the work on other slots, and all other device memory is
// touched by the compute stream alone.
#pragma once

#include <array>
#include <atomic>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#include "absl/status/status.h"
#include "engine/cuda/gpu.h"

namespace factord::engine {

using gpu::Address;
using gpu::DeviceMatrix;

// As Strips, for any scalar.
struct HostBlock {
  static constexpr Offset kPacked = 0;

  std::byte* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Offset stride = kPacked;
};

// Copies between `dense`, column-major with this stride, and a window of `block` of that size.
struct BlockWindow {
  HostBlock block;
  Index row = 0;
  Index column = 0;
  Index rows = 0;
  Index columns = 0;

  void Read(std::byte* dense, Offset stride, Offset scalar_bytes) const;
  void Write(const std::byte* dense, Offset stride, Offset scalar_bytes) const;
};

class DeviceQueue;

// Freed once the work that was queued before its destruction has run. It does not outlive its
// queue.
class DeviceBuffer {
 public:
  DeviceBuffer() = default;
  DeviceBuffer(DeviceBuffer&& other) noexcept;
  DeviceBuffer& operator=(DeviceBuffer&& other) noexcept;
  ~DeviceBuffer();

  Address address() const { return address_; }
  Offset size() const { return size_; }

 private:
  friend class DeviceQueue;
  DeviceQueue* queue_ = nullptr;
  Address address_ = 0;
  Offset size_ = 0;
};

// For one thread at a time. After the device's first fault every call does nothing, so callers need
// look only at what Await returns.
class DeviceQueue {
 public:
  // Room in an inbound slot, for the item that is pushed next.
  struct Staged {
    std::byte* host;
    Address device;
  };

  // What a buffer of this size takes of the budget.
  static Offset Footprint(Offset bytes) { return RoundUp<Offset>(bytes, 256); }

  // The queue is of no use if fault() has then failed. A budget of 0 is most of the free memory.
  DeviceQueue(std::unique_ptr<gpu::Gpu> gpu, Offset budget);

  const gpu::Fault& fault() const { return fault_; }
  Offset budget() const { return budget_; }
  // Thread-safe.
  Offset used() const { return used_; }
  // What the budget leaves beside the slots, and beside the buffers that are alive.
  Offset usable() const { return usable_; }
  Offset room() const { return usable_ - alive_; }
  Offset pinned_bytes() const { return slot_bytes_ * 2 * kSlots; }

  // Starts a request, and forgets what an earlier one left undone.
  void Begin(ScalarType scalar);
  Offset scalar_bytes() const { return scalar_bytes_; }

  // More than room() is a fault.
  DeviceBuffer Allocate(Offset bytes);

  // The most that may be staged for one item; at least 512.
  Offset capacity() const { return slot_bytes_ / 2; }
  Staged Stage(Offset bytes);
  // Items of one kind that follow each other are launched together, so call Flush between those
  // that depend on each other. `threads` is how many could work on this one.
  template <class Item>
  void Push(const Item& item, Offset threads) {
    static_assert(sizeof(Item) <= gpu::kLargestItemBytes);
    std::memcpy(NextItem(Item::kKernel, sizeof(Item), threads, false), &item, sizeof(Item));
  }
  void Flush();

  // By the vendor's libraries.
  void Update(const gpu::UpdateItem& item);
  void SolveRows(const gpu::SolveRowsItem& item);
  void Cholesky(const DeviceMatrix& lower, Address info);

  // Pushes copies of the columns of `from` from `first_column` on, and has then done with it.
  void Send(const DeviceMatrix& to, const HostBlock& from, Index first_column = 0);
  // `bytes` is a multiple of the scalar's size.
  void Send(Address to, const void* from, Offset bytes);
  // `to` is written during this or a later call, at the latest in Await.
  void Fetch(const DeviceMatrix& from, const HostBlock& to);
  void Fetch(Address from, std::byte* to, Offset bytes);
  // Calls `done`, which does not use the queue, once all that was fetched before has arrived.
  void Then(std::function<absl::Status()> done);
  // Waits for all that was fetched. Gives Aborted after a fault, or the first error of a `done`.
  absl::Status Await();
  // Likewise, and for all other work.
  absl::Status Finish();

 private:
  friend class DeviceBuffer;
  static constexpr int kSlots = 4;
  // Events below these belong to the inbound and then the outbound slots.
  static constexpr int kUploaded = 2 * kSlots;
  static constexpr int kComputed = kUploaded + 1;
  static_assert(kComputed < gpu::kEvents);

  struct Delivery {
    Offset offset = 0;
    BlockWindow window;
    std::function<absl::Status()> done;
  };
  struct Slot {
    std::byte* pinned = nullptr;
    Address twin = 0;
    Offset used = 0;
    bool in_flight = false;
    std::vector<Delivery> deliveries;
  };

  template <class... Parameters, class... Arguments>
  void Call(gpu::Fault (gpu::Gpu::*method)(Parameters...), const Arguments&... arguments) {
    if (!fault_.failed()) fault_ = (*gpu_.*method)(arguments...);
  }

  void Release(Address address, Offset bytes);
  void FreeReleased();
  std::byte* NextItem(gpu::Kernel kernel, Offset bytes, Offset threads, bool packing);
  void MakeInboundRoom(Offset bytes);
  void CloseOutbound();
  void Deliver(int slot);
  template <class Visit>
  void ForEachPiece(const DeviceMatrix& matrix, const Visit& visit) const;
  template <class Visit>
  void ForEachRun(Address address, std::byte* host, Offset bytes, const Visit& visit) const;

  std::unique_ptr<gpu::Gpu> gpu_;
  gpu::Fault fault_;
  absl::Status error_;
  ScalarType scalar_ = ScalarType::kDouble;
  Offset scalar_bytes_ = 0;

  Offset budget_;
  Offset slot_bytes_ = 0;
  Offset usable_ = 0;
  Offset alive_ = 0;
  std::atomic<Offset> used_ = 0;
  // Items that are still to be launched may use these.
  std::vector<std::pair<Address, Offset>> released_;

  std::array<Slot, kSlots> inbound_;
  std::array<Slot, kSlots> outbound_;
  int in_ = 0;
  int out_ = 0;
  Offset uploaded_ = 0;

  // The next launch.
  std::vector<std::byte> items_;
  gpu::Kernel kernel_ = gpu::Kernel::kCopy;
  bool packing_ = false;
  Index count_ = 0;
  Offset threads_ = 0;
};

}  // namespace factord::engine
