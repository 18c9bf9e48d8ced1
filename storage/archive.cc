#include "storage/archive.h"

#include <algorithm>
#include <array>
#include <new>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "storage/disk_panel_store.h"
#include "storage/encoding.h"
#include "storage/sections.h"

namespace factord::storage {
namespace {

using engine::Buffer;

constexpr std::string_view kMagic = "factord archive\n";
constexpr std::uint64_t kArchiveVersion = 1;
constexpr size_t kLargestPiece = 1 << 20;

// Stands before its payload. `seal` is the checksum of the other numbers, seeded by the seal
// before it, so that a size is checked before it is used and no frame can be moved or left out.
struct Frame {
  std::uint64_t section = 0;
  std::uint64_t panel = 0;
  std::uint64_t size = 0;
  std::uint64_t checksum = 0;
  std::uint64_t seal = 0;

  std::span<std::byte> bytes() { return std::as_writable_bytes(std::span(this, 1)); }
  std::uint64_t Seal(std::uint64_t before) {
    return Checksum(bytes().first(offsetof(Frame, seal)), before);
  }
  bool is(Section kind) const { return section == static_cast<std::uint64_t>(kind); }
};

class FrameWriter {
 public:
  explicit FrameWriter(const ByteSink& sink) : sink_(sink) {}

  absl::Status Write(Section section, PanelId panel, std::span<const std::byte> payload) {
    Frame frame = {static_cast<std::uint64_t>(section), static_cast<std::uint64_t>(panel),
                   payload.size(), Checksum(payload)};
    seal_ = frame.seal = frame.Seal(seal_);
    FACTORD_RETURN_IF_ERROR(sink_(frame.bytes()));
    for (size_t at = 0; at < payload.size(); at += kLargestPiece) {
      FACTORD_RETURN_IF_ERROR(
          sink_(payload.subspan(at, std::min(kLargestPiece, payload.size() - at))));
    }
    return absl::OkStatus();
  }

 private:
  const ByteSink& sink_;
  std::uint64_t seal_ = kArchiveVersion;
};

class FrameReader {
 public:
  FrameReader(const ByteSource& source, const engine::Context& context)
      : source_(source), context_(context) {}

  absl::Status Begin() {
    std::array<std::byte, kMagic.size()> magic = {};
    absl::Status read = Fill(magic);
    if (!read.ok() && !absl::IsDataLoss(read)) return read;
    if (AsText(magic) != kMagic) return absl::InvalidArgumentError("this is no factord archive");
    std::uint64_t version = 0;
    FACTORD_RETURN_IF_ERROR(Fill(std::as_writable_bytes(std::span(&version, 1))));
    if (version == kArchiveVersion) return absl::OkStatus();
    return absl::InvalidArgumentError(
        absl::StrCat("the archive has format ", version, "; this release reads ", kArchiveVersion));
  }

  absl::StatusOr<Buffer> Next(Frame& frame) {
    FACTORD_RETURN_IF_ERROR(context_.Poll());
    FACTORD_RETURN_IF_ERROR(Fill(frame.bytes()));
    if (frame.seal != frame.Seal(seal_) || (frame.size | frame.panel) >> 60 != 0) return Damaged();
    seal_ = frame.seal;
    FACTORD_ASSIGN_OR_RETURN(Buffer payload, context_.memory->Allocate(frame.size));
    FACTORD_RETURN_IF_ERROR(Fill({payload.data(), frame.size}));
    if (Checksum(BytesOf(payload)) != frame.checksum) return Damaged();
    return payload;
  }

  absl::StatusOr<Buffer> Expect(Section section) {
    Frame frame;
    FACTORD_ASSIGN_OR_RETURN(Buffer payload, Next(frame));
    if (!frame.is(section)) return Damaged();
    return payload;
  }

  absl::Status End() {
    std::byte extra[1];
    FACTORD_ASSIGN_OR_RETURN(const size_t count, source_(extra));
    return count == 0 ? absl::OkStatus() : Damaged();
  }

  absl::Status Damaged() const {
    return absl::DataLossError(absl::StrCat("the archive is damaged near byte ", position_));
  }

 private:
  absl::Status Fill(std::span<std::byte> bytes) {
    while (!bytes.empty()) {
      FACTORD_ASSIGN_OR_RETURN(const size_t count, source_(bytes));
      if (count == 0) {
        return absl::DataLossError(absl::StrCat("the archive is cut short at byte ", position_));
      }
      position_ += count;
      bytes = bytes.subspan(count);
    }
    return absl::OkStatus();
  }

  const ByteSource& source_;
  const engine::Context& context_;
  std::uint64_t seal_ = kArchiveVersion;
  std::uint64_t position_ = 0;
};

// Reads to the end. With no `panels`, they are only checked.
absl::Status ReadPanelFrames(FrameReader& reader, DiskPanelStore* panels) {
  for (std::uint64_t least = 0;;) {
    Frame frame;
    FACTORD_ASSIGN_OR_RETURN(Buffer payload, reader.Next(frame));
    if (frame.is(Section::kEnd)) return reader.End();
    if (!frame.is(Section::kPanel) || frame.panel < least) return reader.Damaged();
    least = frame.panel + 1;
    if (panels != nullptr)
      FACTORD_RETURN_IF_ERROR(panels->Restore(frame.panel, std::move(payload)));
  }
}

}  // namespace

absl::Status WriteArchive(const Contents& contents, const ByteSink& sink) try {
  if (contents.recipe.matrix == nullptr) return absl::InvalidArgumentError("there is no matrix");
  std::string header(kMagic);
  PutNumber(header, kArchiveVersion);
  FACTORD_RETURN_IF_ERROR(sink(AsBytes(header)));
  FrameWriter writer(sink);
  FACTORD_RETURN_IF_ERROR(
      WriteSections(contents, [&](Section section, std::span<const std::byte> bytes) {
        return writer.Write(section, 0, bytes);
      }));
  FACTORD_RETURN_IF_ERROR(writer.Write(Section::kAnnotation, 0, AsBytes(contents.annotation)));
  if (contents.images.panels != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(auto* panels, DiskPanelStore::From(contents.images.panels.get()));
    FACTORD_RETURN_IF_ERROR(panels->ForEach([&](PanelId id, const Buffer& panel) {
      return writer.Write(Section::kPanel, id, BytesOf(panel));
    }));
  }
  return writer.Write(Section::kEnd, 0, {});
} catch (const std::bad_alloc&) {
  return absl::ResourceExhaustedError("out of memory");
}

absl::StatusOr<Contents> ReadArchive(const ByteSource& source, Trust trust,
                                     const engine::Context& context) try {
  FrameReader reader(source, context);
  FACTORD_RETURN_IF_ERROR(reader.Begin());
  const SectionSource sections = [&](Section section) { return reader.Expect(section); };
  Contents contents;
  FACTORD_ASSIGN_OR_RETURN(contents.recipe, ReadRecipe(sections, context.memory));
  if (contents.recipe.matrix == nullptr) {
    return absl::InvalidArgumentError("the archive holds no matrix");
  }
  DiskPanelStore* panels = nullptr;
  if (trust == Trust::kEverything) {
    if (context.stores == nullptr) return absl::InvalidArgumentError("panels need a store");
    FACTORD_ASSIGN_OR_RETURN(contents.images, ReadImages(sections));
    FACTORD_ASSIGN_OR_RETURN(const engine::PanelStores stores, context.stores->NewStores({}));
    contents.images.panels = stores.factor;
    FACTORD_ASSIGN_OR_RETURN(panels, DiskPanelStore::From(stores.factor.get()));
  } else {
    FACTORD_RETURN_IF_ERROR(sections(Section::kAnalysisImage).status());
    FACTORD_RETURN_IF_ERROR(sections(Section::kFactorImage).status());
  }
  FACTORD_ASSIGN_OR_RETURN(const Buffer annotation, sections(Section::kAnnotation));
  contents.annotation = AsText(BytesOf(annotation));
  FACTORD_RETURN_IF_ERROR(ReadPanelFrames(reader, panels));
  return contents;
} catch (const std::bad_alloc&) {
  return absl::ResourceExhaustedError("out of memory");
}

}  // namespace factord::storage
