#include "storage/entry_data.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"

namespace factord::storage {
namespace {

using engine::Buffer;

// Up to this size, a file costs more in syncs than its bytes cost in the catalog.
constexpr Offset kLargestInline = 32 << 10;
// A record with its keys, roughly.
constexpr Offset kRecordBytes = 512;
constexpr Offset kTableRowBytes = 32;

absl::StatusOr<Extent> Append(ExtentFile& file, std::span<const std::byte> bytes) {
  const Offset size = std::ssize(bytes);
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Offset> offsets, file.Allocate({&size, 1}));
  FACTORD_RETURN_IF_ERROR(file.file().WriteBytes(offsets[0], bytes));
  return Extent{offsets[0], size, Checksum(bytes)};
}

// Damage is the finding; any other error ends the check.
absl::Status NoteDamage(absl::Status status, absl::Status& damage) {
  if (!absl::IsDataLoss(status)) return status;
  damage.Update(std::move(status));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::shared_ptr<ExtentFile>> EntryData::NewFile(FileRole role, Offset size) {
  if (size <= kLargestInline) return ExtentFile::Inline("", "");
  return files_.Create(role);
}

absl::StatusOr<PanelsOnDisk> EntryData::CopyPanels(DiskPanelStore& panels, Offset size) {
  PanelsOnDisk copy;
  FACTORD_ASSIGN_OR_RETURN(copy.file, NewFile(FileRole::kPanels, size));
  FACTORD_RETURN_IF_ERROR(panels.ForEach([&](PanelId id, const Buffer& panel) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(Extent extent, Append(*copy.file, PaddedBytes(panel)));
    extent.size = panel.size();
    copy.table.emplace_back(id, extent);
    return absl::OkStatus();
  }));
  return copy;
}

absl::Status EntryData::WriteParts(const Contents& contents, const PanelTable& table, Offset size,
                                   OpenEntry& entry) {
  FACTORD_ASSIGN_OR_RETURN(const auto file, NewFile(FileRole::kParts, size));
  entry.parts = file;
  const SectionSink sink = [&](Section section, std::span<const std::byte> bytes) -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(entry.record.sections[section], Append(*file, bytes));
    return absl::OkStatus();
  };
  FACTORD_RETURN_IF_ERROR(WriteSections(contents, sink));
  if (contents.images.panels == nullptr) return absl::OkStatus();
  std::string rows;
  for (const auto& [id, extent] : table) {
    PutNumber(rows, id);
    PutExtent(rows, extent);
  }
  return sink(Section::kPanelTable, AsBytes(rows));
}

absl::StatusOr<OpenEntry> EntryData::Write(const EntryId& id, const Contents& contents,
                                           Panels placement,
                                           const std::function<absl::Status(Offset)>& admit) {
  DiskPanelStore* panels = nullptr;
  PanelsOnDisk stored;
  if (contents.images.panels != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(panels, DiskPanelStore::From(contents.images.panels.get()));
    stored = panels->Describe();
  }
  Offset panel_bytes = 0;
  for (const auto& [panel, extent] : stored.table) panel_bytes += Padded(extent.size);
  Offset part_bytes = std::ssize(stored.table) * kTableRowBytes;
  FACTORD_RETURN_IF_ERROR(WriteSections(contents, [&](Section, std::span<const std::byte> bytes) {
    part_bytes += std::ssize(bytes);
    return absl::OkStatus();
  }));
  const bool in_place = placement == Panels::kInPlace && panel_bytes > kLargestInline &&
                        panels->belongs_to(cache_) &&
                        (stored.file == nullptr || stored.file->can_be_kept());
  const Offset written = in_place && stored.file != nullptr ? stored.file->size() : 0;
  const Offset record_bytes = kRecordBytes + std::ssize(contents.annotation);
  FACTORD_RETURN_IF_ERROR(
      admit(record_bytes + part_bytes + std::max<Offset>(panel_bytes - written, 0)));

  if (panels == nullptr) {
    stored.file = ExtentFile::Inline("", "");
  } else {
    FACTORD_ASSIGN_OR_RETURN(stored, in_place ? panels->Flush() : CopyPanels(*panels, panel_bytes));
  }
  OpenEntry entry;
  entry.panels = stored.file;
  FACTORD_RETURN_IF_ERROR(WriteParts(contents, stored.table, part_bytes, entry));

  Record& record = entry.record;
  record.info.id = id;
  record.info.annotation = contents.annotation;
  record.info.disk_bytes = record.catalog_bytes = record_bytes;
  record.parts = (*entry.parts)->serial();
  record.panels = stored.file->serial();
  for (ExtentFile* file : {stored.file.get(), entry.parts->get()}) {
    FACTORD_RETURN_IF_ERROR(file->Sync());
    record.info.disk_bytes += file->size();
    if (file->serial() == kInline) record.catalog_bytes += file->size();
  }
  if (record.parts != kInline || record.panels != kInline) FACTORD_RETURN_IF_ERROR(files_.Sync());
  return entry;
}

absl::StatusOr<Buffer> EntryData::ReadSection(const OpenEntry& entry, Section section) {
  FACTORD_RETURN_IF_ERROR(entry.parts.status());
  File& file = (*entry.parts)->file();
  const auto found = entry.record.sections.find(section);
  if (found == entry.record.sections.end()) {
    return absl::DataLossError(absl::StrCat(file.path(), " lacks section ", int(section)));
  }
  const Extent& extent = found->second;
  FACTORD_ASSIGN_OR_RETURN(Buffer bytes, memory_.Allocate(extent.size));
  FACTORD_RETURN_IF_ERROR(
      file.ReadBytes(extent.offset, {bytes.data(), static_cast<size_t>(extent.size)}));
  FACTORD_RETURN_IF_ERROR(CheckExtent(file, extent, BytesOf(bytes)));
  return bytes;
}

absl::StatusOr<Recipe> EntryData::LoadRecipe(const OpenEntry& entry) {
  return ReadRecipe([&](Section section) { return ReadSection(entry, section); }, &memory_);
}

absl::StatusOr<std::shared_ptr<DiskPanelStore>> EntryData::OpenPanels(const OpenEntry& entry) {
  if (!entry.record.sections.contains(Section::kPanelTable)) return nullptr;
  PanelsOnDisk stored;
  FACTORD_ASSIGN_OR_RETURN(stored.file, entry.panels);
  FACTORD_ASSIGN_OR_RETURN(const Buffer rows, ReadSection(entry, Section::kPanelTable));
  Decoder decoder(AsText(BytesOf(rows)));
  while (decoder.more()) {
    const PanelId id = decoder.Size();
    stored.table.emplace_back(id, GetExtent(decoder));
  }
  if (!decoder.ok()) return absl::DataLossError("a table of panels is malformed");
  return DiskPanelStore::Create(&cache_, FileRole::kPanels, Spilling::kOnPressure, stored);
}

absl::StatusOr<Images> EntryData::LoadImages(const OpenEntry& entry) {
  Offset bytes = 0;
  for (const auto& [section, extent] : entry.record.sections)
    bytes += IsOfRecipe(section) ? 0 : extent.size;
  FACTORD_ASSIGN_OR_RETURN(engine::Charge charge, memory_.Reserve(bytes));
  FACTORD_ASSIGN_OR_RETURN(
      Images images, ReadImages([&](Section section) { return ReadSection(entry, section); }));
  images.charge = std::make_shared<const engine::Charge>(std::move(charge));
  FACTORD_ASSIGN_OR_RETURN(images.panels, OpenPanels(entry));
  return images;
}

// Each panel is dropped once it is read, so that a check pushes no factor out of memory.
absl::Status EntryData::VerifyPanels(const OpenEntry& entry, const engine::Context& context) {
  FACTORD_ASSIGN_OR_RETURN(const auto panels, OpenPanels(entry));
  if (panels == nullptr) return absl::OkStatus();
  return panels->ForEach([&](PanelId id, const Buffer&) {
    panels->Drop(id);
    return context.Poll();
  });
}

absl::StatusOr<Verification> EntryData::Verify(const OpenEntry& entry,
                                               const engine::Context& context) {
  Verification found;
  for (const auto& [section, extent] : entry.record.sections) {
    FACTORD_RETURN_IF_ERROR(context.Poll());
    FACTORD_RETURN_IF_ERROR(NoteDamage(ReadSection(entry, section).status(),
                                       IsOfRecipe(section) ? found.recipe : found.images));
  }
  FACTORD_RETURN_IF_ERROR(NoteDamage(VerifyPanels(entry, context), found.images));
  return found;
}

}  // namespace factord::storage
