// Views of bulk arrays, and their passage through chunks of a stream.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

namespace factord {

using Bytes = std::span<const std::byte>;
using MutableBytes = std::span<std::byte>;

// `count` columns of `length` bytes, which start `stride` bytes apart.
template <class Byte>
struct BasicColumns {
  static BasicColumns Of(std::span<Byte> bytes) {
    return {bytes.data(), bytes.size(), bytes.size(), 1};
  }
  size_t size() const { return length * count; }

  Byte* data = nullptr;
  size_t length = 0;
  size_t stride = 0;
  size_t count = 0;
};
using Columns = BasicColumns<const std::byte>;
using MutableColumns = BasicColumns<std::byte>;

// The most data in one message.
inline constexpr size_t kChunkBytes = size_t{1} << 20;
// Arrays up to this size ride with their request. Larger ones start in the next message, so that
// the daemon can make room before it reads any of them.
inline constexpr size_t kInlineBytes = size_t{128} << 10;
// The metadata key that joins streams into a session.
inline constexpr char kSessionKey[] = "factord-session";

// Walks arrays as if they lay end to end, without their gaps.
template <class Byte>
class ArrayCursor {
 public:
  explicit ArrayCursor(std::span<const BasicColumns<Byte>> arrays) : arrays_(arrays) {
    for (const auto& array : arrays) remaining_ += array.size();
  }

  size_t remaining() const { return remaining_; }

  // Replaces `chunk` by the next bytes, at most kChunkBytes of them.
  void ReadChunk(std::string& chunk) {
    const size_t size = std::min(kChunkBytes, remaining_);
    chunk.clear();
    chunk.reserve(size);
    while (chunk.size() < size) {
      const std::span<Byte> piece = Next(size - chunk.size());
      chunk.append(reinterpret_cast<const char*>(piece.data()), piece.size());
    }
  }

  // Fills the next bytes. False, with nothing written, if fewer remain.
  bool WriteChunk(std::string_view chunk) {
    if (chunk.size() > remaining_) return false;
    while (!chunk.empty()) {
      const std::span<Byte> piece = Next(chunk.size());
      std::memcpy(piece.data(), chunk.data(), piece.size());
      chunk.remove_prefix(piece.size());
    }
    return true;
  }

 private:
  // The next run of adjacent bytes; some must remain.
  std::span<Byte> Next(size_t most) {
    while (offset_ == arrays_.front().size()) {
      arrays_ = arrays_.subspan(1);
      offset_ = 0;
    }
    const BasicColumns<Byte>& array = arrays_.front();
    const size_t within = offset_ % array.length;
    const std::span<Byte> piece(array.data + offset_ / array.length * array.stride + within,
                                std::min(most, array.length - within));
    offset_ += piece.size();
    remaining_ -= piece.size();
    return piece;
  }

  std::span<const BasicColumns<Byte>> arrays_;
  size_t offset_ = 0;  // Within the first of `arrays_`.
  size_t remaining_ = 0;
};

}  // namespace factord
