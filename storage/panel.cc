#include "storage/panel.h"

#include <algorithm>
#include <vector>

#include "engine/base/status_macros.h"
#include "storage/encoding.h"

namespace factord::storage {
namespace {

absl::Status TransferRuns(File& file,
                          absl::Status (File::*transfer)(Offset, std::span<const iovec>),
                          std::span<Panel*> panels) {
  std::ranges::sort(panels, {}, [](const Panel* panel) { return panel->extent.offset; });
  std::vector<iovec> pieces;
  for (size_t next = 0; next < panels.size(); pieces.clear()) {
    const Offset begin = panels[next]->extent.offset;
    for (Offset end = begin; next < panels.size() && panels[next]->extent.offset == end; ++next) {
      const std::span<std::byte> bytes = PaddedBytes(*panels[next]->data);
      pieces.push_back({bytes.data(), bytes.size()});
      end += std::ssize(bytes);
    }
    FACTORD_RETURN_IF_ERROR((file.*transfer)(begin, pieces));
  }
  return absl::OkStatus();
}

}  // namespace

void PanelList::Leave(Panel& panel, PanelLink Panel::*link) {
  const auto [list, previous, next] = panel.*link;
  if (list == nullptr) return;
  (previous != nullptr ? (previous->*link).next : list->front_) = next;
  (next != nullptr ? (next->*link).previous : list->back_) = previous;
  list->bytes_ -= Padded(panel.extent.size);
  panel.*link = {};
}

void PanelList::MoveToBack(Panel& panel) {
  Leave(panel, link_);
  panel.*link_ = {.list = this, .previous = back_};
  (back_ != nullptr ? (back_->*link_).next : front_) = &panel;
  back_ = &panel;
  bytes_ += Padded(panel.extent.size);
}

absl::Status WritePanels(ExtentFile& file, std::span<Panel*> panels) {
  std::vector<Offset> sizes;
  for (const Panel* panel : panels) sizes.push_back(Padded(panel->extent.size));
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Offset> offsets, file.Allocate(sizes));
  for (size_t i = 0; i < panels.size(); ++i) {
    panels[i]->extent.offset = offsets[i];
    panels[i]->extent.checksum = Checksum(PaddedBytes(*panels[i]->data));
  }
  absl::Status written = TransferRuns(file.file(), &File::Write, panels);
  if (!written.ok()) {
    for (size_t i = 0; i < offsets.size(); ++i) file.Free(offsets[i], sizes[i]);
  }
  return written;
}

absl::Status ReadPanels(ExtentFile& file, std::span<Panel*> panels) {
  FACTORD_RETURN_IF_ERROR(TransferRuns(file.file(), &File::Read, panels));
  for (const Panel* panel : panels) {
    FACTORD_RETURN_IF_ERROR(CheckExtent(file.file(), panel->extent, PaddedBytes(*panel->data)));
  }
  return absl::OkStatus();
}

}  // namespace factord::storage
