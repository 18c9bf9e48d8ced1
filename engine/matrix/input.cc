#include "engine/matrix/input.h"

#include <algorithm>
#include <cstring>
#include <limits>
#include <new>
#include <numeric>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "engine/matrix/checks.h"
#include "engine/matrix/unaligned.h"

namespace factord::engine {
namespace {

constexpr std::int64_t kLargestOrder = std::numeric_limits<Index>::max() - 1;
constexpr int kLargestBlock = 1 << 12;

Offset EntryCount(const InputPattern& input) { return std::ssize(input.inner) / input.index_bytes; }
Offset Lines(const InputPattern& input) { return input.n / input.block_size; }

absl::Status CheckSizes(const InputPattern& input) {
  if (input.n < 0 || input.n > kLargestOrder) {
    return Invalid("the order of the matrix is ", input.n, "; it must lie in 0..", kLargestOrder);
  }
  FACTORD_RETURN_IF_ERROR(CheckIndexForm(input.base, input.index_bytes));
  if (input.block_size < 1 || input.block_size > kLargestBlock || input.n % input.block_size != 0) {
    return Invalid("the block size is ", input.block_size, "; it must lie in 1..", kLargestBlock,
                   " and divide the order, ", input.n);
  }
  if (input.outer.size() % input.index_bytes != 0 || input.inner.size() % input.index_bytes != 0) {
    return Invalid("the index arrays have ", input.outer.size(), " and ", input.inner.size(),
                   " bytes, which are not both multiples of ", input.index_bytes);
  }
  const Offset outer = std::ssize(input.outer) / input.index_bytes;
  if (input.layout == Layout::kTriplets) {
    if (outer == EntryCount(input)) return absl::OkStatus();
    return Invalid("there are ", outer, " row indices but ", EntryCount(input), " column indices");
  }
  if (input.layout != Layout::kCsr && input.layout != Layout::kCsc) {
    return Invalid("unknown matrix layout ", static_cast<int>(input.layout));
  }
  const bool nothing = input.n == 0 && outer == 0 && input.inner.empty();
  if (outer == Lines(input) + 1 || nothing) return absl::OkStatus();
  return Invalid("a matrix of order ", input.n, " needs ", Lines(input) + 1,
                 input.layout == Layout::kCsr ? " row" : " column", " pointers, not ", outer);
}

template <class Integer>
absl::Status CheckPointers(const InputPattern& input) {
  if (input.layout == Layout::kTriplets || input.outer.empty()) return absl::OkStatus();
  const char* const line = input.layout == Layout::kCsr ? "row" : "column";
  std::int64_t previous = Load<Integer>(input.outer.data(), 0);
  if (previous != input.base) {
    return Invalid("the first ", line, " pointer is ", previous, "; it must be the index base, ",
                   input.base);
  }
  for (Offset k = 0; k < Lines(input); ++k) {
    const std::int64_t next = Load<Integer>(input.outer.data(), k + 1);
    if (next < previous) {
      return Invalid("the ", line, " pointers decrease from ", previous, " to ", next, " at ", line,
                     " ", k + input.base);
    }
    previous = next;
  }
  if (previous - input.base == EntryCount(input)) return absl::OkStatus();
  return Invalid("the ", line, " pointers count ", previous - input.base,
                 " entries, but there are ", EntryCount(input), " indices");
}

// Calls `visit(position, row, column)` with the indices as given. The pointers must be sound.
template <class Integer, class Visitor>
void ForEachEntryOf(const InputPattern& input, Visitor& visit) {
  if (input.layout == Layout::kTriplets) {
    const Offset count = EntryCount(input);
    for (Offset k = 0; k < count; ++k) {
      visit(k, Load<Integer>(input.outer.data(), k), Load<Integer>(input.inner.data(), k));
    }
    return;
  }
  const bool by_rows = input.layout == Layout::kCsr;
  Offset k = 0;
  for (std::int64_t line = 0, lines = Lines(input); line < lines; ++line) {
    const std::int64_t outer = line + input.base;
    for (const Offset end = Load<Integer>(input.outer.data(), line + 1) - input.base; k < end;
         ++k) {
      const std::int64_t inner = Load<Integer>(input.inner.data(), k);
      visit(k, by_rows ? outer : inner, by_rows ? inner : outer);
    }
  }
}

template <class Visitor>
void ForEachEntry(const InputPattern& input, Visitor visit) {
  if (input.index_bytes == 4) {
    ForEachEntryOf<std::int32_t>(input, visit);
  } else {
    ForEachEntryOf<std::int64_t>(input, visit);
  }
}

// How the entries lie once those of a symmetric matrix are mirrored into the lower triangle.
struct Survey {
  bool ascending_by_columns = true;
  bool ascending_by_rows = true;
  bool any_lower = false;
  bool any_upper = false;
};

absl::StatusOr<Survey> CheckIndices(const InputPattern& input) {
  Survey survey;
  absl::Status status;
  const std::int64_t first = input.base;
  const std::int64_t last = Lines(input) - 1 + input.base;
  std::int64_t column_key = -1;
  std::int64_t row_key = -1;
  ForEachEntry(input, [&](Offset position, std::int64_t row, std::int64_t column) {
    if (row < first || row > last || column < first || column > last) [[unlikely]] {
      if (!status.ok()) return;
      const bool blocks = input.block_size > 1;
      status = Invalid(blocks ? "block " : "entry ", position + first, " is at row ", row,
                       ", column ", column, ", out of range for a matrix of order ", Lines(input),
                       blocks ? " blocks" : "", " with index base ", first);
      return;
    }
    if (input.symmetric) {
      survey.any_lower |= row > column;
      survey.any_upper |= row < column;
      if (row < column) std::swap(row, column);
    }
    survey.ascending_by_columns &=
        std::exchange(column_key, column << 32 | row) < (column << 32 | row);
    survey.ascending_by_rows &= std::exchange(row_key, row << 32 | column) < (row << 32 | column);
  });
  if (!status.ok()) return status;
  return survey;
}

// Fills the by-rows half of a pattern from the by-columns half.
void IndexRows(Pattern& pattern) {
  const auto for_each_listed = [&](auto visit) {
    for (Index column = 0; column < pattern.n; ++column) {
      for (Offset k = pattern.column_start[column]; k < pattern.column_start[column + 1]; ++k) {
        if (!pattern.symmetric || pattern.row[k] != column) visit(k, pattern.row[k], column);
      }
    }
  };
  // Counts go two places up, so that filling moves each start into its own place.
  std::vector<Offset>& start = pattern.row_start;
  start.assign(Offset{pattern.n} + 2, 0);
  for_each_listed([&](Offset, Offset row, Index) { ++start[row + 2]; });
  std::partial_sum(start.begin(), start.end(), start.begin());
  pattern.column.resize(start.back());
  pattern.entry.resize(start.back());
  for_each_listed([&](Offset k, Index row, Index column) {
    const Offset slot = start[row + 1]++;
    pattern.column[slot] = column;
    pattern.entry[slot] = k;
  });
  start.pop_back();
}

template <class T>
Offset Bytes(const std::vector<T>& vector) {
  return static_cast<Offset>(vector.capacity() * sizeof(T));
}

}  // namespace

// Builds the map of an input that has passed its checks.
class InputMapBuilder {
 public:
  InputMapBuilder(const InputPattern& input, const Survey& survey)
      : input_(input), survey_(survey) {
    map_.block_size_ = input.block_size;
    map_.input_entries_ = EntryCount(input) * input.block_size * input.block_size;
    map_.base_ = pattern_->base = input.base;
    map_.upper_ = survey.any_upper;
    pattern_->n = static_cast<Index>(input.n);
    pattern_->symmetric = input.symmetric;
    const bool scalar = input.block_size == 1;
    if (scalar && survey.ascending_by_columns && !(survey.any_lower && survey.any_upper)) {
      map_.route_ = InputMap::Route::kInOrder;
    } else if (scalar && survey.ascending_by_rows && !input.symmetric) {
      map_.route_ = InputMap::Route::kByRows;
    } else {
      map_.route_ = InputMap::Route::kMapped;
    }
  }

  absl::StatusOr<InputMap> Build(const Context& context) && {
    const bool mapped = map_.route_ == InputMap::Route::kMapped;
    const Offset bound = 16 * (input_.n + 2) + (mapped ? 32 : 16) * (map_.input_entries_ + 1);
    FACTORD_ASSIGN_OR_RETURN(Charge building, context.memory->Reserve(bound));
    BucketByColumn(mapped);
    FACTORD_RETURN_IF_ERROR(context.Poll());
    if (mapped && SortColumns()) MergeDuplicates();
    FACTORD_RETURN_IF_ERROR(context.Poll());
    IndexRows(*pattern_);
    building = Charge();
    const Offset pattern_bytes = Bytes(pattern_->column_start) + Bytes(pattern_->row) +
                                 Bytes(pattern_->row_start) + Bytes(pattern_->column) +
                                 Bytes(pattern_->entry);
    FACTORD_ASSIGN_OR_RETURN(pattern_->charge, context.memory->Reserve(pattern_bytes));
    FACTORD_ASSIGN_OR_RETURN(
        map_.charge_, context.memory->Reserve(Bytes(map_.source_) + Bytes(map_.source_start_)));
    map_.pattern_ = std::move(pattern_);
    return std::move(map_);
  }

 private:
  // As ForEachEntry, for the values that are read.
  template <class Visitor>
  void ForEachValue(Visitor visit) const {
    const Offset size = input_.block_size;
    if (size == 1) return ForEachEntry(input_, visit);
    const bool halved = input_.symmetric && !(survey_.any_lower && survey_.any_upper);
    const std::int64_t base = input_.base;
    ForEachEntry(input_, [&](Offset block, std::int64_t row, std::int64_t column) {
      for (Offset k = 0; k < size * size; ++k) {
        const Offset i = input_.blocks_by_columns ? k % size : k / size;
        const Offset j = input_.blocks_by_columns ? k / size : k % size;
        if (halved && row == column && (survey_.any_lower ? i < j : i > j)) continue;
        visit(block * size * size + k, (row - base) * size + i + base,
              (column - base) * size + j + base);
      }
    });
  }

  void BucketByColumn(bool record_sources) {
    const bool symmetric = input_.symmetric;
    const std::int64_t base = input_.base;
    std::vector<Offset>& start = pattern_->column_start;
    start.assign(input_.n + 2, 0);
    ForEachValue([&](Offset, std::int64_t row, std::int64_t column) {
      ++start[(symmetric ? std::min(row, column) : column) - base + 2];
    });
    std::partial_sum(start.begin(), start.end(), start.begin());
    pattern_->row.resize(start.back());
    if (record_sources) map_.source_.resize(start.back());
    ForEachValue([&](Offset position, std::int64_t row, std::int64_t column) {
      const bool upper = symmetric && row < column;
      if (upper) std::swap(row, column);
      const Offset slot = start[column - base + 1]++;
      pattern_->row[slot] = static_cast<Index>(row - base);
      if (record_sources) map_.source_[slot] = 2 * position + (upper ? 1 : 0);
    });
    start.pop_back();
  }

  // Duplicates stay in the caller's order. Returns whether there are any.
  bool SortColumns() {
    std::vector<Index>& row = pattern_->row;
    std::vector<std::pair<Index, Offset>> entries;
    bool duplicates = false;
    for (Index column = 0; column < pattern_->n; ++column) {
      const Offset begin = pattern_->column_start[column];
      const Offset end = pattern_->column_start[column + 1];
      if (!std::is_sorted(row.begin() + begin, row.begin() + end)) {
        entries.clear();
        for (Offset k = begin; k < end; ++k) entries.emplace_back(row[k], map_.source_[k]);
        std::sort(entries.begin(), entries.end());
        for (Offset k = begin; k < end; ++k) std::tie(row[k], map_.source_[k]) = entries[k - begin];
      }
      duplicates |= std::adjacent_find(row.begin() + begin, row.begin() + end) != row.begin() + end;
    }
    return duplicates;
  }

  void MergeDuplicates() {
    std::vector<Index>& row = pattern_->row;
    map_.source_start_.reserve(row.size() + 1);
    Offset kept = 0;
    Offset k = 0;
    for (Index column = 0; column < pattern_->n; ++column) {
      const Offset begin = k;
      for (; k < pattern_->column_start[column + 1]; ++k) {
        if (k > begin && row[k] == row[kept - 1]) {
          map_.full_ |= ((map_.source_[k] ^ map_.source_[k - 1]) & 1) != 0;
        } else {
          row[kept++] = row[k];
          map_.source_start_.push_back(k);
        }
      }
      pattern_->column_start[column + 1] = kept;
    }
    map_.source_start_.push_back(k);
    row.resize(kept);
    row.shrink_to_fit();
    map_.source_start_.shrink_to_fit();
  }

  const InputPattern& input_;
  const Survey survey_;
  std::shared_ptr<Pattern> pattern_ = std::make_shared<Pattern>();
  InputMap map_;
};

absl::StatusOr<InputMap> InputMap::Create(const InputPattern& input, const Context& context) {
  FACTORD_RETURN_IF_ERROR(CheckSizes(input));
  FACTORD_RETURN_IF_ERROR(input.index_bytes == 4 ? CheckPointers<std::int32_t>(input)
                                                 : CheckPointers<std::int64_t>(input));
  FACTORD_ASSIGN_OR_RETURN(const Survey survey, CheckIndices(input));
  try {
    return InputMapBuilder(input, survey).Build(context);
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the system has no memory for a pattern of order ", input.n));
  }
}

}  // namespace factord::engine
