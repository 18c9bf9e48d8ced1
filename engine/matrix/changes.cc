#include "engine/matrix/changes.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <string>
#include <tuple>
#include <utility>

#include "engine/base/float_mode.h"
#include "engine/base/guarded.h"
#include "engine/base/scalars.h"
#include "engine/base/scheduler.h"
#include "engine/base/status_macros.h"
#include "engine/matrix/checks.h"
#include "engine/matrix/submatrix.h"
#include "engine/matrix/unaligned.h"

namespace factord::engine {
namespace {

// Holds every scalar type exactly.
using Value = std::complex<double>;

// The bytes that one job copies. Below two of these a second thread costs more than it saves.
constexpr Offset kCopyGrain = 1 << 18;

std::int64_t LoadIndex(std::span<const std::byte> bytes, int index_bytes, Offset position) {
  return index_bytes == 4 ? Load<std::int32_t>(bytes.data(), position)
                          : Load<std::int64_t>(bytes.data(), position);
}

Value LoadValue(const std::byte* bytes, ScalarType scalar, Offset position) {
  return VisitScalar(scalar, [&]<class T>(T) { return Value(Load<T>(bytes, position)); });
}

// One change, as a value of the lower triangle if the matrix is symmetric.
struct Change {
  Offset entry = 0;
  bool upper = false;
  Value value;
  // For the caller's positions only.
  Offset position = 0;
};

// Collects changes, and then makes the new matrix.
class Editor {
 public:
  Editor(std::shared_ptr<const Matrix> old, ChangeMode mode, int base, const Context& context)
      : old_(std::move(old)),
        pattern_(*old_->pattern),
        mode_(mode),
        base_(base),
        context_(context) {}

  std::vector<Change>& changes() { return changes_; }

  absl::Status Reserve(Offset count) {
    FACTORD_ASSIGN_OR_RETURN(charge_, context_.memory->Reserve(2 * count * Offset{sizeof(Change)}));
    changes_.reserve(count);
    return absl::OkStatus();
  }

  // For as many values as there are indices.
  absl::StatusOr<Offset> Count(std::span<const std::byte> indices, int index_bytes,
                               std::span<const std::byte> values) const {
    FACTORD_RETURN_IF_ERROR(CheckIndexForm(base_, index_bytes));
    const Offset count = std::ssize(indices) / index_bytes;
    if (std::ssize(indices) != count * index_bytes) {
      return Invalid("the indices have ", indices.size(), " bytes, no multiple of ", index_bytes);
    }
    const Offset bytes = count * ScalarBytes(old_->scalar);
    if (std::ssize(values) == bytes) return count;
    return Invalid(count, " indices need ", bytes, " bytes of values, not ", values.size());
  }

  // Takes indices as the caller counts them.
  absl::StatusOr<InputMap::Target> Locate(std::int64_t row, std::int64_t column) const {
    if (std::min(row, column) < base_ || std::max(row, column) - base_ >= pattern_.n) {
      return Invalid("a change is at row ", row, ", column ", column,
                     ", out of range for a matrix of order ", pattern_.n, " with index base ",
                     base_);
    }
    const bool upper = pattern_.symmetric && row < column;
    const Offset i = (upper ? column : row) - base_;
    const Offset j = (upper ? row : column) - base_;
    const auto end = pattern_.row.begin() + pattern_.column_start[j + 1];
    const auto found = std::lower_bound(pattern_.row.begin() + pattern_.column_start[j], end, i);
    if (found != end && *found == i) return InputMap::Target{found - pattern_.row.begin(), upper};
    return Invalid("the change at row ", row, ", column ", column, " is outside the pattern");
  }

  absl::Status Add(const InputMap::Target& target, Value value, Offset position = 0) {
    if (!IsFinite(value)) {
      return Invalid("the change at ", Place(target.entry, target.upper),
                     " is not finite: ", Text(value));
    }
    changes_.push_back(
        {target.entry, target.upper, ConjugateIf(target.upper && hermitian(), value), position});
    return absl::OkStatus();
  }

  // With `whole`, the changes are those of both triangles, so one without a mirror is an error.
  absl::StatusOr<Changed> Finish(bool whole) {
    std::ranges::stable_sort(changes_, {}, &Change::entry);
    Changed changed = {old_};
    std::vector<Value> results;
    for (size_t begin = 0, end = 0; begin < changes_.size(); begin = end) {
      const Offset entry = changes_[begin].entry;
      while (end < changes_.size() && changes_[end].entry == entry) ++end;
      const Value before = LoadValue(old_->values.data(), old_->scalar, entry);
      FACTORD_ASSIGN_OR_RETURN(
          const Value after,
          Combine(before, std::span(changes_).subspan(begin, end - begin), whole));
      if (after == before && std::signbit(after.real()) == std::signbit(before.real()) &&
          std::signbit(after.imag()) == std::signbit(before.imag())) {
        continue;
      }
      changed.entries.push_back(entry);
      results.push_back(after);
    }
    if (results.empty()) return changed;
    FACTORD_ASSIGN_OR_RETURN(const std::shared_ptr<Matrix> matrix, Copy());
    VisitScalar(matrix->scalar, [&]<class T>(T) {
      for (size_t k = 0; k < results.size(); ++k) {
        matrix->values.As<T>()[changed.entries[k]] = Narrowed<T>(results[k]);
      }
    });
    changed.matrix = matrix;
    return changed;
  }

  std::string Place(Offset entry, bool upper) const {
    const Index row = pattern_.row[entry];
    const Index column = pattern_.ColumnOf(entry);
    return absl::StrCat("row ", (upper ? column : row) + base_, ", column ",
                        (upper ? row : column) + base_);
  }

 private:
  bool hermitian() const { return old_->symmetry == Symmetry::kHermitian; }

  std::string Text(Value value) const {
    return VisitScalar(old_->scalar, [&]<class T>(T) { return Show(Narrowed<T>(value)); });
  }

  Value Rounded(Value value) const {
    return VisitScalar(old_->scalar, [&]<class T>(T) { return Value(Narrowed<T>(value)); });
  }

  // The new value of one entry, from all the changes to it.
  absl::StatusOr<Value> Combine(Value before, std::span<const Change> changes, bool whole) const {
    const Offset entry = changes[0].entry;
    const bool add = mode_ == ChangeMode::kAdd;
    Value sides[2] = {before, before};
    bool given[2] = {false, false};
    double size = add ? Magnitude(before) : 0;
    for (const Change& change : changes) {
      sides[change.upper] = Rounded(add ? sides[change.upper] + change.value : change.value);
      given[change.upper] = true;
      size += Magnitude(change.value);
    }
    if (!IsFinite(sides[0]) || !IsFinite(sides[1])) {
      return Invalid("the changed value at ", Place(entry, !given[0]), " overflows");
    }
    if (!pattern_.symmetric) return sides[0];
    const Value after = sides[given[0] ? 0 : 1];
    const double slack = kAgreementUlps * Epsilon(old_->scalar) * size;
    if (pattern_.column_start[pattern_.row[entry]] == entry) {
      if (!hermitian()) return after;
      if (std::abs(after.imag()) <= slack) return Value(after.real());
      return Invalid("the diagonal of a Hermitian matrix must be real, but ", Place(entry, false),
                     " would hold ", Text(ConjugateIf(!given[0], after)));
    }
    if (!(whole || (given[0] && given[1])) || Magnitude(sides[0] - sides[1]) <= slack) return after;
    return Invalid("the changed matrix would not be ", hermitian() ? "Hermitian" : "symmetric",
                   ": ", Place(entry, false), " would hold ", Text(sides[0]), " and ",
                   Place(entry, true), " ", Text(ConjugateIf(hermitian(), sides[1])));
  }

  absl::StatusOr<std::shared_ptr<Matrix>> Copy() const {
    FACTORD_ASSIGN_OR_RETURN(auto matrix,
                             NewMatrix(old_->pattern, old_->scalar, old_->symmetry, context_));
    const Offset bytes = pattern_.entries() * ScalarBytes(old_->scalar);
    const auto copy = [&](Offset begin, Offset end) {
      std::memcpy(matrix->values.data() + begin, old_->values.data() + begin, end - begin);
    };
    if (bytes <= 2 * kCopyGrain) {
      copy(0, bytes);
    } else {
      FACTORD_RETURN_IF_ERROR(ParallelFor(context_, bytes, kCopyGrain, copy));
    }
    return matrix;
  }

  const std::shared_ptr<const Matrix> old_;
  const Pattern& pattern_;
  const ChangeMode mode_;
  const int base_;
  const Context& context_;
  std::vector<Change> changes_;
  Charge charge_;
};

// Leaves one change for each target: the sum of what its duplicates are set to last.
absl::Status SumDuplicates(const InputMap& map, Editor& editor) {
  std::vector<Change>& changes = editor.changes();
  const auto target_of = [](const Change& change) { return std::pair(change.entry, change.upper); };
  std::ranges::stable_sort(changes, {}, [](const Change& change) {
    return std::tuple(change.entry, change.upper, change.position);
  });
  size_t kept = 0;
  for (size_t k = 0; k < changes.size();) {
    Change sum = changes[k];
    Offset addends = 0;
    for (; k < changes.size() && target_of(changes[k]) == target_of(sum); ++k) {
      if (k + 1 < changes.size() && changes[k + 1].position == changes[k].position) continue;
      sum.value = addends++ == 0 ? changes[k].value : sum.value + changes[k].value;
    }
    if (const Offset all = map.Addends({sum.entry, sum.upper}); addends < all) {
      return Invalid("the entry at ", editor.Place(sum.entry, sum.upper), " is the sum of ", all,
                     " values, of which only ", addends, " are set; set them all, or add");
    }
    changes[kept++] = sum;
  }
  changes.resize(kept);
  return absl::OkStatus();
}

// The nonzeros of U or V, with rows as the caller counts them.
struct TermColumns {
  std::vector<Offset> start = {0};
  std::vector<std::pair<std::int64_t, Value>> entries;
  Charge charge;

  std::span<const std::pair<std::int64_t, Value>> Column(Offset k) const {
    return {entries.data() + start[k], entries.data() + start[k + 1]};
  }
};

absl::StatusOr<TermColumns> ReadColumns(const char* name, const TermFactor& factor,
                                        const LowRankTerm& term, const Matrix& matrix,
                                        const Context& context) {
  const Offset n = matrix.pattern->n;
  const bool dense = factor.starts.empty() && factor.rows.empty();
  const Offset count = dense ? n * term.rank : std::ssize(factor.rows) / term.index_bytes;
  const Offset scalar_bytes = ScalarBytes(matrix.scalar);
  if (std::ssize(factor.values) / scalar_bytes != count ||
      factor.values.size() % scalar_bytes != 0) {
    return Invalid(name, " has ", count, " entries, but ", factor.values.size(),
                   " bytes of values");
  }
  const auto pointer = [&](Offset k) { return LoadIndex(factor.starts, term.index_bytes, k); };
  if (!dense && (std::ssize(factor.starts) != (term.rank + 1) * term.index_bytes ||
                 pointer(0) != term.base)) {
    return Invalid(name, " needs ", term.rank + 1, " column pointers that start at ", term.base);
  }
  TermColumns columns;
  FACTORD_ASSIGN_OR_RETURN(columns.charge, context.memory->Reserve(24 * count + 16 * term.rank));
  for (Offset column = 0, k = 0; column < term.rank; ++column) {
    const Offset end = dense ? k + n : std::max<Offset>(pointer(column + 1), -1) - term.base;
    if (end < k || end > count || (column + 1 == term.rank && end != count)) {
      return Invalid("the column pointers of ", name, " are wrong at column ", column + term.base);
    }
    for (; k < end; ++k) {
      const std::int64_t row =
          dense ? k % n + term.base : LoadIndex(factor.rows, term.index_bytes, k);
      const Value value = LoadValue(factor.values.data(), matrix.scalar, k);
      if (row < term.base || row - term.base >= n || !IsFinite(value)) {
        return Invalid("the entry of ", name, " at row ", row, ", column ", column + term.base,
                       IsFinite(value) ? " is out of range" : " is not finite");
      }
      if (value != 0.0) columns.entries.emplace_back(row, value);
    }
    columns.start.push_back(std::ssize(columns.entries));
  }
  return columns;
}

// Calls `visit(target, value)` on each product of two nonzeros.
template <class Visit>
absl::Status ForEachProduct(const TermColumns& u, const TermColumns& v, bool conjugate,
                            const Editor& editor, const Context& context, const Visit& visit) {
  for (Offset k = 0; k + 1 < std::ssize(u.start); ++k) {
    for (const auto& [column, right] : v.Column(k)) {
      FACTORD_RETURN_IF_ERROR(context.Poll());
      for (const auto& [row, left] : u.Column(k)) {
        FACTORD_ASSIGN_OR_RETURN(const InputMap::Target target, editor.Locate(row, column));
        FACTORD_RETURN_IF_ERROR(visit(target, left * ConjugateIf(conjugate, right)));
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<Changed> ChangeEntries(std::shared_ptr<const Matrix> old,
                                      const EntryChanges& changes, const Context& context) {
  const FloatMode mode(/*flush_subnormals=*/false);
  return Guarded([&]() -> absl::StatusOr<Changed> {
    Editor editor(old, changes.mode, changes.base, context);
    const int width = changes.index_bytes;
    FACTORD_ASSIGN_OR_RETURN(const Offset count, editor.Count(changes.rows, width, changes.values));
    if (changes.columns.size() != changes.rows.size()) {
      return Invalid("there are ", count, " row indices but ", changes.columns.size() / width,
                     " column indices");
    }
    FACTORD_RETURN_IF_ERROR(editor.Reserve(count));
    for (Offset k = 0; k < count; ++k) {
      FACTORD_ASSIGN_OR_RETURN(
          const InputMap::Target target,
          editor.Locate(LoadIndex(changes.rows, width, k), LoadIndex(changes.columns, width, k)));
      FACTORD_RETURN_IF_ERROR(editor.Add(target, LoadValue(changes.values.data(), old->scalar, k)));
    }
    return editor.Finish(/*whole=*/false);
  });
}

absl::StatusOr<Changed> ChangePositions(const InputMap& map, std::shared_ptr<const Matrix> old,
                                        const PositionChanges& changes, const Context& context) {
  const FloatMode mode(/*flush_subnormals=*/false);
  return Guarded([&]() -> absl::StatusOr<Changed> {
    Editor editor(old, changes.mode, changes.base, context);
    FACTORD_ASSIGN_OR_RETURN(const Offset count,
                             editor.Count(changes.positions, changes.index_bytes, changes.values));
    FACTORD_RETURN_IF_ERROR(map.PrepareTargets(context));
    FACTORD_RETURN_IF_ERROR(editor.Reserve(count));
    for (Offset k = 0; k < count; ++k) {
      const std::int64_t position = LoadIndex(changes.positions, changes.index_bytes, k);
      if (position < changes.base || position - changes.base >= map.input_entries()) {
        return Invalid("a change is at position ", position, ", out of range for ",
                       map.input_entries(), " values with index base ", changes.base);
      }
      const InputMap::Target target = map.TargetOf(position - changes.base);
      if (target.unread) continue;
      FACTORD_RETURN_IF_ERROR(
          editor.Add(target, LoadValue(changes.values.data(), old->scalar, k), position));
    }
    if (changes.mode == ChangeMode::kSet) FACTORD_RETURN_IF_ERROR(SumDuplicates(map, editor));
    return editor.Finish(/*whole=*/false);
  });
}

absl::StatusOr<Changed> AddTerm(std::shared_ptr<const Matrix> old, const LowRankTerm& term,
                                const Context& context) {
  FACTORD_RETURN_IF_ERROR(CheckIndexForm(term.base, term.index_bytes));
  if (term.rank < 0 || term.rank >= std::numeric_limits<Index>::max()) {
    return Invalid("the rank of the term is ", term.rank, ", which is out of range");
  }
  const FloatMode mode(/*flush_subnormals=*/false);
  return Guarded([&]() -> absl::StatusOr<Changed> {
    FACTORD_ASSIGN_OR_RETURN(const TermColumns u, ReadColumns("U", term.u, term, *old, context));
    FACTORD_ASSIGN_OR_RETURN(const TermColumns v, ReadColumns("V", term.v, term, *old, context));
    Editor editor(old, ChangeMode::kAdd, term.base, context);
    // A term that leaves the pattern is refused before memory is asked for it.
    Offset count = 0;
    FACTORD_RETURN_IF_ERROR(
        ForEachProduct(u, v, term.conjugate, editor, context, [&](const InputMap::Target&, Value) {
          ++count;
          return absl::OkStatus();
        }));
    FACTORD_RETURN_IF_ERROR(editor.Reserve(count));
    FACTORD_RETURN_IF_ERROR(ForEachProduct(
        u, v, term.conjugate, editor, context,
        [&](const InputMap::Target& target, Value value) { return editor.Add(target, value); }));
    return editor.Finish(/*whole=*/true);
  });
}

}  // namespace factord::engine
