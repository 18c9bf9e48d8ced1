// One panel on its way between memory and disk, and the lists that order such panels.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "absl/status/status.h"
#include "engine/memory/memory_pool.h"
#include "storage/extent_files.h"

namespace factord::storage {

struct Panel;
struct PanelSet;
class PanelList;

// What a panel takes in memory and on disk. The padding is zero, and under the checksum.
inline Offset Padded(Offset size) { return engine::RoundUp(size, engine::Buffer::kAlignment); }

inline std::span<std::byte> PaddedBytes(const engine::Buffer& buffer) {
  return {buffer.data(), static_cast<size_t>(Padded(buffer.size()))};
}

struct PanelLink {
  PanelList* list = nullptr;
  Panel* previous = nullptr;
  Panel* next = nullptr;
};

struct Panel {
  // Queued or in flight.
  enum class Transfer : std::uint8_t { kNone, kRead, kWrite };

  bool in_memory() const { return data != nullptr && transfer != Transfer::kRead; }
  bool in_flight() const { return transfer != Transfer::kNone && queue.list == nullptr; }

  PanelSet* set = nullptr;
  // Pins are copies of this.
  std::shared_ptr<engine::Buffer> data;
  // Only the size means anything unless `on_disk`. While in flight, the transfer owns the rest.
  Extent extent;
  bool on_disk = false;
  bool retired = false;
  Transfer transfer = Transfer::kNone;
  PanelLink age;
  PanelLink queue;
};

// A doubly linked list through one link of its panels, which allocates nothing.
class PanelList {
 public:
  explicit PanelList(PanelLink Panel::*link) : link_(link) {}
  PanelList(const PanelList&) = delete;

  Panel* front() const { return front_; }
  Offset bytes() const { return bytes_; }

  // Takes the panel from the list that it is in, if any.
  static void Leave(Panel& panel, PanelLink Panel::*link);
  void MoveToBack(Panel& panel);

 private:
  PanelLink Panel::*link_;
  Panel* front_ = nullptr;
  Panel* back_ = nullptr;
  Offset bytes_ = 0;
};

// Both take panels in flight, reorder them, and join neighbours on disk into one call.
// WritePanels gives them their extents, or on failure leaves no space allocated.
absl::Status WritePanels(ExtentFile& file, std::span<Panel*> panels);
absl::Status ReadPanels(ExtentFile& file, std::span<Panel*> panels);

}  // namespace factord::storage
