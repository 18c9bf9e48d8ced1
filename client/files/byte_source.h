// The bytes of a file as UTF-8 text, however it was compressed or encoded.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"

namespace factord::files {

class ByteSource {
 public:
  virtual ~ByteSource() = default;
  // Fills the start of `out`, which is not empty, and returns how much: 0 only at the end.
  virtual absl::StatusOr<std::size_t> Read(std::span<char> out) = 0;
};

// Undoes gzip, xz or zstd, then UTF-16 or UTF-32, and drops a byte-order mark. "-" is standard
// input. Error messages give the cause alone, not the path.
absl::StatusOr<std::unique_ptr<ByteSource>> OpenText(const std::string& path);

}  // namespace factord::files
