// From a caller's arrays to the canonical form.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/base/context.h"
#include "engine/matrix/pattern.h"

namespace factord::engine {

enum class Layout : std::uint8_t { kCsr, kCsc, kTriplets };

// Index arrays as a caller holds them, unchecked: in any order, with duplicates.
struct InputPattern {
  std::int64_t n = 0;
  Layout layout = Layout::kCsr;
  int base = 0;         // 0 or 1
  int index_bytes = 4;  // 4 or 8
  // One triangle stands for both. Entries may lie in either; if some entry is given in both, the
  // input is taken for the full matrix, whose two triangles must then agree.
  bool symmetric = false;
  // The n + 1 row or column pointers; for triplets, the rows.
  std::span<const std::byte> outer;
  // The columns (CSR, triplets) or rows (CSC).
  std::span<const std::byte> inner;
  // Above 1, each index names a dense square block of this order, of which `n` is a multiple: there
  // are n / block_size + 1 pointers, and block_size^2 values to an index. If a symmetric matrix's
  // other blocks lie in one triangle, only that triangle of its diagonal blocks is read; the upper
  // one if there are no others.
  int block_size = 1;
  bool blocks_by_columns = false;  // The order of the values within a block.
};

// Where each of a caller's entries lies in the canonical pattern. Immutable and thread-safe; it
// keeps no pointer to the caller's arrays. Errors are InvalidArgument and name the place in the
// caller's numbering.
class InputMap {
 public:
  static absl::StatusOr<InputMap> Create(const InputPattern& input, const Context& context);

  // All of it but the pattern, as bytes, and the way back. What is no image for this pattern gives
  // DataLoss.
  std::string Image() const;
  static absl::StatusOr<InputMap> FromImage(std::string_view image,
                                            std::shared_ptr<const Pattern> pattern,
                                            MemoryPool& memory);
  // In memory, without the pattern.
  Offset bytes() const { return charge_.size(); }

  const std::shared_ptr<const Pattern>& pattern() const { return pattern_; }
  // Replaces the pattern by an equal one, so that handles share a single copy.
  void SharePattern(std::shared_ptr<const Pattern> equal) { pattern_ = std::move(equal); }

  // How many values the caller has.
  Offset input_entries() const { return input_entries_; }

  // Copies the caller's values, summing duplicates. Refuses values that are not finite.
  absl::StatusOr<std::shared_ptr<const Matrix>> Gather(std::span<const std::byte> values,
                                                       ScalarType scalar, Symmetry symmetry,
                                                       const Context& context) const;

  // The way back: writes each of the caller's entries from `canonical`, which holds one value for
  // each entry of pattern(). An entry in the upper triangle gets its mirror's value, conjugated if
  // `symmetry` is Hermitian. Each duplicate gets the whole value.
  absl::Status Scatter(std::span<const std::byte> canonical, ScalarType scalar, Symmetry symmetry,
                       std::span<std::byte> values, const Context& context) const;

  // Where one of the caller's values goes.
  struct Target {
    Offset entry = 0;
    bool upper = false;
    // It lies in the half of a diagonal block that is not read.
    bool unread = false;
  };
  // Makes TargetOf usable. Only the first call has a cost, and only for input that is out of order.
  absl::Status PrepareTargets(const Context& context) const;
  Target TargetOf(Offset position) const;
  // How many of the caller's values are summed into this target.
  Offset Addends(const Target& target) const;

 private:
  friend class InputMapBuilder;
  template <class T>
  friend class Gatherer;

  bool FitsItsPattern() const;

  enum class Route : std::uint8_t {
    kInOrder,  // The caller's entries are the canonical ones, in order.
    kByRows,   // They are those of Pattern::entry, in order.
    kMapped,   // `source_` says where they are.
  };

  // By the caller's position: four times the entry, plus two if unread, plus one if upper.
  struct Targets {
    std::mutex mutex;
    std::vector<Offset> codes;
    Charge charge;
  };

  std::shared_ptr<const Pattern> pattern_;
  int block_size_ = 1;
  Offset input_entries_ = 0;
  Index base_ = 0;
  Route route_ = Route::kInOrder;
  // For kInOrder: the entries were given in the upper triangle.
  bool upper_ = false;
  // Some entry was given in both triangles.
  bool full_ = false;
  // By canonical entry: twice the caller's position, plus one if given in the upper triangle.
  std::vector<Offset> source_;
  // Where each canonical entry starts in `source_`. Empty if each has a single source.
  std::vector<Offset> source_start_;
  std::unique_ptr<Targets> targets_ = std::make_unique<Targets>();
  Charge charge_;
};

}  // namespace factord::engine
