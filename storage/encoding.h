// The elements of every stored format: little-endian numbers, counted strings and checksums.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace factord::storage {

static_assert(std::endian::native == std::endian::little, "arrays are stored as they lie");

// 64-bit XXH3.
std::uint64_t Checksum(std::span<const std::byte> bytes, std::uint64_t seed = 0);

inline std::span<const std::byte> AsBytes(std::string_view text) {
  return std::as_bytes(std::span(text));
}

inline std::string_view AsText(std::span<const std::byte> bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// A number takes eight bytes. A string is its length and then its bytes.
void PutNumber(std::string& out, std::uint64_t number);
void PutString(std::string& out, std::string_view text);

// Reads any bytes safely: past the end it gives zeros and empty strings, and ok() turns false.
class Decoder {
 public:
  explicit Decoder(std::string_view bytes) : rest_(bytes) {}

  std::uint64_t Number();
  // A number below 2^60, so that a few can be added without overflow.
  std::int64_t Size();
  std::string_view String();

  bool ok() const { return ok_; }
  bool more() const { return ok_ && !rest_.empty(); }

 private:
  std::string_view Next(std::uint64_t size);

  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace factord::storage
