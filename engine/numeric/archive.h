// The engine's structures as bytes, for images and for messages between ranks. Stored images
// depend on these lists of fields.
#pragma once

#include <cstring>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "absl/status/status.h"
#include "engine/numeric/panel.h"
#include "engine/numeric/tally.h"
#include "engine/symbolic/analysis.h"

namespace factord::engine {

template <class Value>
concept Plain =
    std::is_arithmetic_v<Value> || std::is_enum_v<Value> || std::is_same_v<Value, FrontEntry>;

// One list of fields serves both directions; `Self` is the struct, const or not.
template <class Self, class Struct>
concept Is = std::is_same_v<std::remove_const_t<Self>, Struct>;

void Fields(auto& archive, Is<AssemblyTree> auto& t) {
  archive(t.column_order, t.row_order, t.first_pivot, t.parent, t.border_start, t.border,
          t.ordering, t.saw_values, t.matched, t.log_row_scale, t.log_column_scale,
          t.column_count_sum, t.column_count_squares);
}
void Fields(auto& archive, Is<SmallPivot> auto& p) {
  archive(p.column, p.row, p.partner, p.negative, p.size);
}
void Fields(auto& archive, Is<PanelEntry> auto& e) {
  archive(e.shape.pivots, e.shape.failed, e.shape.permuted, e.block, e.offset);
}
void Fields(auto& archive, Is<Sides<PanelId>> auto& ids) { archive(ids[0], ids[1]); }
void Fields(auto& archive, Is<PivotTally> auto& t) {
  auto& w = t.watched;
  // An array of two, by the standard's promise.
  auto* const value =
      reinterpret_cast<std::conditional_t<std::is_const_v<std::remove_reference_t<decltype(t)>>,
                                          const double, double>*>(&w.value);
  archive(t.negative, t.two_by_two, t.perturbed, t.delayed, t.entries, t.multiply_adds, t.bytes,
          t.small, w.count, w.column, value[0], value[1], w.panel_position, t.largest_front);
}
void Fields(auto& archive, Is<PanelDirectory> auto& d) {
  archive(d.method, d.conjugate, d.packed, d.panels, d.blocks);
}

// Without a string to write to, it only counts.
class ImageWriter {
 public:
  explicit ImageWriter(std::string* bytes = nullptr) : bytes_(bytes) {}

  void operator()(const auto&... values) { (Put(values), ...); }
  Offset size() const { return size_; }

 private:
  void Append(const void* from, size_t count) {
    size_ += static_cast<Offset>(count);
    if (bytes_ != nullptr) bytes_->append(static_cast<const char*>(from), count);
  }
  template <class Value>
  void Put(const Value& value) {
    if constexpr (Plain<Value>) {
      Append(&value, sizeof(value));
    } else {
      Fields(*this, value);
    }
  }
  template <class Value>
  void Put(const std::vector<Value>& values) {
    Put(std::uint64_t{values.size()});
    if constexpr (Plain<Value>) {
      Append(values.data(), values.size() * sizeof(Value));
    } else {
      for (const Value& value : values) Put(value);
    }
  }
  void Put(const std::string& text) {
    Put(std::uint64_t{text.size()});
    Append(text.data(), text.size());
  }
  template <class Value>
  void Put(const std::shared_ptr<const Value>& value) {
    Put(value != nullptr);
    if (value != nullptr) Put(*value);
  }

  std::string* bytes_;
  Offset size_ = 0;
};

class ImageReader {
 public:
  explicit ImageReader(std::string_view bytes) : rest_(bytes) {}

  void operator()(auto&... values) { (Get(values), ...); }
  absl::Status Finish(bool plausible) const {
    return whole_ && rest_.empty() && plausible ? absl::OkStatus()
                                                : absl::DataLossError("its image is malformed");
  }

 private:
  void Take(void* to, size_t bytes) {
    whole_ &= bytes <= rest_.size();
    if (!whole_ || bytes == 0) return;
    std::memcpy(to, rest_.data(), bytes);
    rest_.remove_prefix(bytes);
  }
  template <class Value>
  void Get(Value& value) {
    if constexpr (Plain<Value>) {
      Take(&value, sizeof(value));
    } else {
      Fields(*this, value);
    }
  }
  template <class Value>
  void Get(std::vector<Value>& values) {
    std::uint64_t count = 0;
    Get(count);
    whole_ &= count <= rest_.size();
    values.resize(whole_ ? count : 0);
    if constexpr (Plain<Value>) {
      Take(values.data(), values.size() * sizeof(Value));
    } else {
      for (Value& value : values) Get(value);
    }
  }
  void Get(std::string& text) {
    std::vector<char> bytes;
    Get(bytes);
    text.assign(bytes.begin(), bytes.end());
  }
  template <class Value>
  void Get(std::shared_ptr<const Value>& shared) {
    std::uint8_t present = 0;
    Get(present);
    if (present == 0) return;
    auto value = std::make_shared<Value>();
    Get(*value);
    shared = std::move(value);
  }

  std::string_view rest_;
  bool whole_ = true;
};

std::string Encode(const auto&... values) {
  ImageWriter counter;
  counter(values...);
  std::string bytes;
  bytes.reserve(counter.size());
  ImageWriter writer(&bytes);
  writer(values...);
  return bytes;
}

absl::Status Decode(std::string_view bytes, auto&... values) {
  ImageReader reader(bytes);
  reader(values...);
  return reader.Finish(true);
}

}  // namespace factord::engine
