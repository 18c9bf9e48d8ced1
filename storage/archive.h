// A factor as one self-contained stream under checksums, for export and import.
#pragma once

#include <cstddef>
#include <functional>
#include <span>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "storage/entry.h"

namespace factord::storage {

// Takes the next piece of a stream: from a few bytes to 1 MiB.
using ByteSink = std::function<absl::Status(std::span<const std::byte>)>;
// Fills some of the span and says how much. 0 is the end of the stream.
using ByteSource = std::function<absl::StatusOr<size_t>(std::span<std::byte>)>;

// Holds few panels in memory at a time. `contents` has a matrix; it may lack images.
absl::Status WriteArchive(const Contents& contents, const ByteSink& sink);

// Checksums show accidents, not forgery, and the engine indexes memory by what its images say.
enum class Trust {
  // Any bytes are safe. The recipe is validated; the images are checked and left out, so the
  // caller factorizes the recipe. The annotation is as untrusted as the stream.
  kRecipeOnly,
  // For a stream that the owner of this process vouches for.
  kEverything,
};

// InvalidArgument for a stream that is no archive, is of a newer format or holds an invalid recipe;
// DataLoss for a damaged or truncated one. For kEverything, `context.stores` is a Store.
absl::StatusOr<Contents> ReadArchive(const ByteSource& source, Trust trust,
                                     const engine::Context& context);

}  // namespace factord::storage
