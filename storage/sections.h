// The contents of an entry as byte strings, the same in a store and in an archive.
#pragma once

#include <cstdint>
#include <functional>
#include <span>

#include "absl/status/statusor.h"
#include "engine/memory/memory_pool.h"
#include "storage/entry.h"

namespace factord::storage {

// The values are stored.
enum class Section : std::uint8_t {
  kFields = 1,
  kGivenOrder = 2,
  kColumnStarts = 3,
  kRows = 4,
  kValues = 5,
  kAnalysisImage = 6,
  kFactorImage = 7,
  kPanelTable = 8,  // In a store only.
  kAnnotation = 9,  // This and the rest in an archive only.
  kPanel = 10,
  kEnd = 11,
};

inline bool IsOfRecipe(Section section) { return section <= Section::kValues; }

inline std::span<const std::byte> BytesOf(const engine::Buffer& buffer) {
  return {buffer.data(), static_cast<size_t>(buffer.size())};
}

using SectionSink = std::function<absl::Status(Section, std::span<const std::byte>)>;
using SectionSource = std::function<absl::StatusOr<engine::Buffer>(Section)>;

// Gives kFields to kFactorImage, each once and in order; some may be empty.
absl::Status WriteSections(const Contents& contents, const SectionSink& sink);

// Asks for kFields to kValues, each once and in order. Any bytes are safe: those that are no recipe
// give InvalidArgument.
absl::StatusOr<Recipe> ReadRecipe(const SectionSource& source, engine::MemoryPool* memory);
// Asks for the two images, in order.
absl::StatusOr<Images> ReadImages(const SectionSource& source);

}  // namespace factord::storage
