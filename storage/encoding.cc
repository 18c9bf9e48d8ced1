#include "storage/encoding.h"

#ifdef FACTORD_XXHASH_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

#include <cstring>

namespace factord::storage {

std::uint64_t Checksum(std::span<const std::byte> bytes, std::uint64_t seed) {
  // The library chooses its vector code at the first long input, and not in a thread-safe way.
  [[maybe_unused]] static const XXH64_hash_t first = [] {
    const char zeros[1024] = {};
    return XXH3_64bits(zeros, sizeof(zeros));
  }();
  return seed == 0 ? XXH3_64bits(bytes.data(), bytes.size())
                   : XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

void PutNumber(std::string& out, std::uint64_t number) {
  out.append(reinterpret_cast<const char*>(&number), sizeof(number));
}

void PutString(std::string& out, std::string_view text) {
  PutNumber(out, text.size());
  out.append(text);
}

std::string_view Decoder::Next(std::uint64_t size) {
  ok_ = ok_ && size <= rest_.size();
  if (!ok_) return {};
  const std::string_view next = rest_.substr(0, size);
  rest_.remove_prefix(size);
  return next;
}

std::uint64_t Decoder::Number() {
  std::uint64_t number = 0;
  const std::string_view bytes = Next(sizeof(number));
  if (ok_) std::memcpy(&number, bytes.data(), sizeof(number));
  return number;
}

std::int64_t Decoder::Size() {
  const std::uint64_t number = Number();
  ok_ = ok_ && number >> 60 == 0;
  return ok_ ? static_cast<std::int64_t>(number) : 0;
}

std::string_view Decoder::String() { return Next(Number()); }

}  // namespace factord::storage
