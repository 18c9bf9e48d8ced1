// An InputMap as bytes: 64-bit words, which are the fields and then the two lists.
#include <algorithm>
#include <array>
#include <cstring>
#include <functional>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/matrix/input.h"

namespace factord::engine {
namespace {

constexpr Offset kInputImageVersion = 1;
using InputFields = std::array<Offset, 9>;

void AppendWords(std::span<const Offset> words, std::string& image) {
  if (!words.empty()) image.append(reinterpret_cast<const char*>(words.data()), words.size_bytes());
}

void TakeWords(std::span<Offset> words, std::string_view& image) {
  if (!words.empty()) std::memcpy(words.data(), image.data(), words.size_bytes());
  image.remove_prefix(words.size_bytes());
}

}  // namespace

std::string InputMap::Image() const {
  std::string image;
  AppendWords(InputFields{kInputImageVersion, block_size_, input_entries_, base_,
                          static_cast<Offset>(route_), upper_, full_, std::ssize(source_),
                          std::ssize(source_start_)},
              image);
  AppendWords(source_, image);
  AppendWords(source_start_, image);
  return image;
}

bool InputMap::FitsItsPattern() const {
  const Offset entries = pattern_->entries();
  if (route_ == Route::kInOrder) return input_entries_ == entries;
  if (route_ == Route::kByRows) return input_entries_ == entries && !pattern_->symmetric;
  // Only the lesser half of a diagonal block goes unread.
  if (input_entries_ > 2 * std::ssize(source_)) return false;
  const auto outside = [&](Offset source) { return source < 0 || source / 2 >= input_entries_; };
  if (std::ranges::any_of(source_, outside)) return false;
  if (source_start_.empty()) return std::ssize(source_) == entries;
  return std::ssize(source_start_) == entries + 1 && source_start_.front() == 0 &&
         source_start_.back() == std::ssize(source_) &&
         std::ranges::adjacent_find(source_start_, std::greater_equal()) == source_start_.end();
}

absl::StatusOr<InputMap> InputMap::FromImage(std::string_view image,
                                             std::shared_ptr<const Pattern> pattern,
                                             MemoryPool& memory) {
  const auto malformed = [] {
    return absl::DataLossError("the order of its entries is unreadable");
  };
  InputFields fields;
  if (image.size() < sizeof(fields) || image.size() % sizeof(Offset) != 0) return malformed();
  TakeWords(fields, image);
  const auto [version, block_size, entries, base, route, upper, full, sources, starts] = fields;
  const auto words = static_cast<Offset>(image.size() / sizeof(Offset));
  if (version != kInputImageVersion || std::ranges::min(fields) < 0 || block_size == 0 ||
      block_size > std::max<Offset>(pattern->n, 1 << 12) || base > 1 ||
      route > static_cast<Offset>(Route::kMapped) || starts != words - sources) {
    return malformed();
  }
  InputMap map;
  FACTORD_ASSIGN_OR_RETURN(map.charge_, memory.Reserve(std::ssize(image)));
  map.pattern_ = std::move(pattern);
  map.block_size_ = static_cast<int>(block_size);
  map.input_entries_ = entries;
  map.base_ = static_cast<Index>(base);
  map.route_ = static_cast<Route>(route);
  map.upper_ = upper != 0;
  map.full_ = full != 0;
  map.source_.resize(sources);
  map.source_start_.resize(starts);
  TakeWords(map.source_, image);
  TakeWords(map.source_start_, image);
  if (!map.FitsItsPattern()) return malformed();
  return map;
}

}  // namespace factord::engine
