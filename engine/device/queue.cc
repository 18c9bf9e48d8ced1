#include "engine/device/queue.h"

#include <algorithm>
#include <utility>

#include "engine/cuda/team.h"
#include "engine/dense/views.h"

namespace factord::engine {
namespace {

using gpu::Gpu;
using gpu::Stream;

constexpr Offset kLeastSlotBytes = 1024;
constexpr Offset kMostSlotBytes = Offset{2} << 20;
constexpr Offset kMostParts = 2048;
// cudaErrorMemoryAllocation.
constexpr gpu::Fault kOverBudget = {gpu::Fault::Library::kCuda, 2, "an allocation",
                                    "the device memory budget is used up"};

Offset Aligned(Offset bytes) { return RoundUp<Offset>(bytes, 16); }

// Calls `copy(in_block, offset_in_dense, bytes)` on each run of a window.
template <class Copy>
void ForEachRunOf(const BlockWindow& window, Offset stride, Offset scalar, const Copy& copy) {
  const HostBlock& block = window.block;
  const bool packed = block.stride == HostBlock::kPacked;
  const Offset strip = packed ? kStripRows<std::byte> / scalar : block.rows;
  const Offset end = window.row + window.rows;
  for (Offset row = window.row; row < end; row += strip - row % strip) {
    const Offset top = row - row % strip;
    const Offset height = std::min(strip, block.rows - top);
    const Offset step = packed ? height : block.stride;
    const Offset first = top * block.columns + window.column * step + row - top;
    const Offset count = std::min(end, top + height) - row;
    for (Offset j = 0; j < window.columns; ++j) {
      copy(block.data + (first + j * step) * scalar, (row - window.row + j * stride) * scalar,
           count * scalar);
    }
  }
}

}  // namespace

void BlockWindow::Read(std::byte* dense, Offset stride, Offset scalar_bytes) const {
  ForEachRunOf(*this, stride, scalar_bytes, [&](const std::byte* run, Offset at, Offset bytes) {
    std::memcpy(dense + at, run, bytes);
  });
}

void BlockWindow::Write(const std::byte* dense, Offset stride, Offset scalar_bytes) const {
  ForEachRunOf(*this, stride, scalar_bytes, [&](std::byte* run, Offset at, Offset bytes) {
    std::memcpy(run, dense + at, bytes);
  });
}

DeviceBuffer::DeviceBuffer(DeviceBuffer&& other) noexcept
    : queue_(std::exchange(other.queue_, nullptr)),
      address_(std::exchange(other.address_, 0)),
      size_(std::exchange(other.size_, 0)) {}

DeviceBuffer& DeviceBuffer::operator=(DeviceBuffer&& other) noexcept {
  DeviceBuffer taken(std::move(other));
  std::swap(queue_, taken.queue_);
  std::swap(address_, taken.address_);
  std::swap(size_, taken.size_);
  return *this;
}

DeviceBuffer::~DeviceBuffer() {
  if (queue_ != nullptr) queue_->Release(address_, size_);
}

DeviceQueue::DeviceQueue(std::unique_ptr<Gpu> gpu, Offset budget) : gpu_(std::move(gpu)) {
  Offset available = 0;
  Call(&Gpu::FreeMemory, &available);
  // The libraries take memory of their own, and so do the gaps in CUDA's pool.
  budget_ = budget > 0 ? std::min(budget, available / 10 * 9) : available / 5 * 4;
  slot_bytes_ = std::clamp(budget_ / 64 / 256 * 256, kLeastSlotBytes, kMostSlotBytes);
  usable_ = std::max<Offset>(0, budget_ - pinned_bytes());
  if (usable_ == 0) return;
  std::byte* pinned = nullptr;
  Address twins = 0;
  Call(&Gpu::AllocatePinned, pinned_bytes(), &pinned);
  Call(&Gpu::Allocate, pinned_bytes(), &twins);
  // The other streams may use the twins only once they exist.
  Call(&Gpu::Record, kComputed, Stream::kCompute);
  Call(&Gpu::Synchronize, kComputed);
  if (fault_.failed()) return;
  used_ = pinned_bytes();
  for (int k = 0; k < 2 * kSlots; ++k) {
    Slot& slot = k < kSlots ? inbound_[k] : outbound_[k - kSlots];
    slot.pinned = pinned + k * slot_bytes_;
    slot.twin = twins + k * slot_bytes_;
  }
}

void DeviceQueue::Begin(ScalarType scalar) {
  items_.clear();
  count_ = 0;
  threads_ = 0;
  for (Slot& slot : outbound_) slot.deliveries.clear();
  error_ = absl::OkStatus();
  FreeReleased();
  scalar_ = scalar;
  scalar_bytes_ = ScalarBytes(scalar);
}

DeviceBuffer DeviceQueue::Allocate(Offset bytes) {
  DeviceBuffer buffer;
  if (bytes == 0) return buffer;
  bytes = Footprint(bytes);
  if (used_ + bytes > budget_) Flush();
  if (bytes > room() && !fault_.failed()) fault_ = kOverBudget;
  Call(&Gpu::Allocate, bytes, &buffer.address_);
  buffer.queue_ = this;
  buffer.size_ = bytes;
  alive_ += bytes;
  used_ += bytes;
  return buffer;
}

void DeviceQueue::Release(Address address, Offset bytes) {
  alive_ -= bytes;
  released_.emplace_back(address, bytes);
  if (count_ == 0) FreeReleased();
}

void DeviceQueue::FreeReleased() {
  for (const auto& [address, bytes] : released_) {
    Call(&Gpu::Free, address);
    used_ -= bytes;
  }
  released_.clear();
}

// A slot is used again only after the kernels that read its twin have run.
void DeviceQueue::MakeInboundRoom(Offset bytes) {
  if (inbound_[in_].used + Aligned(std::ssize(items_) + bytes) <= slot_bytes_) return;
  Flush();
  Call(&Gpu::Record, in_, Stream::kCompute);
  inbound_[in_].in_flight = true;
  in_ = (in_ + 1) % kSlots;
  if (inbound_[in_].in_flight) Call(&Gpu::Synchronize, in_);
  inbound_[in_].used = uploaded_ = 0;
}

DeviceQueue::Staged DeviceQueue::Stage(Offset bytes) {
  // With this margin the item stays in the slot, even if those before it are launched first.
  MakeInboundRoom(Aligned(bytes) + Aligned(gpu::kLargestItemBytes));
  Slot& slot = inbound_[in_];
  const Offset offset = std::exchange(slot.used, slot.used + Aligned(bytes));
  return {slot.pinned + offset, slot.twin + offset};
}

std::byte* DeviceQueue::NextItem(gpu::Kernel kernel, Offset bytes, Offset threads, bool packing) {
  if (kernel != kernel_ || packing != packing_) Flush();
  MakeInboundRoom(bytes);
  kernel_ = kernel;
  packing_ = packing;
  ++count_;
  threads_ = std::max(threads_, threads);
  items_.resize(items_.size() + bytes);
  return items_.data() + items_.size() - bytes;
}

void DeviceQueue::Flush() {
  if (count_ == 0) return;
  Slot& slot = inbound_[in_];
  const Address items = slot.twin + slot.used;
  std::memcpy(slot.pinned + slot.used, items_.data(), items_.size());
  slot.used += Aligned(std::ssize(items_));
  Call(&Gpu::Upload, slot.twin + uploaded_, slot.pinned + uploaded_, slot.used - uploaded_);
  uploaded_ = slot.used;
  Call(&Gpu::Record, kUploaded, Stream::kUpload);
  Call(&Gpu::Wait, Stream::kCompute, kUploaded);
  const Offset parts = std::clamp<Offset>(CeilDiv<Offset>(threads_, gpu::kTeamSize), 1,
                                          std::max<Offset>(16, kMostParts / count_));
  Call(&Gpu::Launch, kernel_, scalar_, items, count_, static_cast<Index>(parts));
  items_.clear();
  count_ = 0;
  threads_ = 0;
  FreeReleased();
}

void DeviceQueue::Update(const gpu::UpdateItem& item) {
  Flush();
  Call(&Gpu::Update, scalar_, item);
}

void DeviceQueue::SolveRows(const gpu::SolveRowsItem& item) {
  Flush();
  Call(&Gpu::SolveRows, scalar_, item);
}

void DeviceQueue::Cholesky(const DeviceMatrix& lower, Address info) {
  Flush();
  Call(&Gpu::Cholesky, scalar_, lower, info);
}

// Calls `visit(row, column, piece)` on blocks of at most capacity() bytes.
template <class Visit>
void DeviceQueue::ForEachPiece(const DeviceMatrix& matrix, const Visit& visit) const {
  if (matrix.size() == 0) return;
  const auto most = static_cast<Index>(capacity() / scalar_bytes_);
  const Index height = std::min(matrix.rows, most);
  for (Index column = 0, width = 0; column < matrix.columns; column += width) {
    width = std::min(most / height, matrix.columns - column);
    for (Index row = 0, rows = 0; row < matrix.rows && !fault_.failed(); row += rows) {
      rows = std::min(height, matrix.rows - row);
      visit(row, column, matrix.Block(row, column, rows, width));
    }
  }
}

// Calls `visit(matrix, block)` on single columns that cover these bytes.
template <class Visit>
void DeviceQueue::ForEachRun(Address address, std::byte* host, Offset bytes,
                             const Visit& visit) const {
  for (Offset done = 0; done < bytes; done += capacity()) {
    const auto rows = static_cast<Index>(std::min(capacity(), bytes - done) / scalar_bytes_);
    visit(DeviceMatrix{address + done, rows, rows, 1, scalar_bytes_},
          HostBlock{host + done, rows, 1, rows});
  }
}

void DeviceQueue::Send(const DeviceMatrix& to, const HostBlock& from, Index first_column) {
  ForEachPiece(to, [&](Index row, Index column, const DeviceMatrix& piece) {
    const Staged staged = Stage(piece.size() * scalar_bytes_);
    BlockWindow{from, row, first_column + column, piece.rows, piece.columns}.Read(
        staged.host, piece.rows, scalar_bytes_);
    Push(
        gpu::CopyItem{piece, {staged.device, piece.rows, piece.rows, piece.columns, scalar_bytes_}},
        piece.size());
  });
}

void DeviceQueue::Send(Address to, const void* from, Offset bytes) {
  ForEachRun(to, static_cast<std::byte*>(const_cast<void*>(from)), bytes,
             [&](const DeviceMatrix& run, const HostBlock& block) { Send(run, block); });
}

void DeviceQueue::Fetch(const DeviceMatrix& from, const HostBlock& to) {
  ForEachPiece(from, [&](Index row, Index column, const DeviceMatrix& piece) {
    const Offset bytes = Aligned(piece.size() * scalar_bytes_);
    if (outbound_[out_].used + bytes > slot_bytes_) CloseOutbound();
    Slot& slot = outbound_[out_];
    const gpu::CopyItem item = {
        {slot.twin + slot.used, piece.rows, piece.rows, piece.columns, scalar_bytes_}, piece};
    std::memcpy(NextItem(item.kKernel, sizeof(item), piece.size(), true), &item, sizeof(item));
    slot.deliveries.push_back({slot.used, {to, row, column, piece.rows, piece.columns}});
    slot.used += bytes;
  });
}

void DeviceQueue::Fetch(Address from, std::byte* to, Offset bytes) {
  ForEachRun(from, to, bytes,
             [&](const DeviceMatrix& run, const HostBlock& block) { Fetch(run, block); });
}

void DeviceQueue::Then(std::function<absl::Status()> done) {
  outbound_[out_].deliveries.push_back({.done = std::move(done)});
}

// Starts the present slot on its way, and empties the oldest, which is the next.
void DeviceQueue::CloseOutbound() {
  Flush();
  if (Slot& slot = outbound_[out_]; slot.used > 0) {
    Call(&Gpu::Record, kComputed, Stream::kCompute);
    Call(&Gpu::Wait, Stream::kDownload, kComputed);
    Call(&Gpu::Download, slot.pinned, slot.twin, slot.used);
    Call(&Gpu::Record, kSlots + out_, Stream::kDownload);
    slot.in_flight = true;
  }
  out_ = (out_ + 1) % kSlots;
  Deliver(out_);
}

void DeviceQueue::Deliver(int number) {
  Slot& slot = outbound_[number];
  if (std::exchange(slot.in_flight, false)) Call(&Gpu::Synchronize, kSlots + number);
  slot.used = 0;
  for (const Delivery& delivery : std::exchange(slot.deliveries, {})) {
    if (fault_.failed() || !error_.ok()) break;
    if (delivery.done) {
      error_ = delivery.done();
    } else {
      delivery.window.Write(slot.pinned + delivery.offset, delivery.window.rows, scalar_bytes_);
    }
  }
}

absl::Status DeviceQueue::Await() {
  CloseOutbound();
  for (int k = 1; k < kSlots; ++k) Deliver((out_ + k) % kSlots);
  return fault_.failed() ? absl::AbortedError("a GPU failed") : error_;
}

absl::Status DeviceQueue::Finish() {
  Flush();
  Call(&Gpu::Record, kComputed, Stream::kCompute);
  Call(&Gpu::Synchronize, kComputed);
  return Await();
}

}  // namespace factord::engine
