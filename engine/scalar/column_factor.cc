#include "engine/scalar/column_factor.h"

#include <algorithm>
#include <atomic>
#include <cstring>
#include <utility>
#include <vector>

#include "engine/base/float_mode.h"
#include "engine/base/scheduler.h"
#include "engine/base/status_macros.h"
#include "engine/dense/kernels.h"

namespace factord::engine {
namespace {

// Each thread needs a work vector of its own, and the last part is serial.
constexpr int kMostThreads = 4;
// The entries, times the cache lines of a row, that pay for waking one more thread.
constexpr Offset kEntriesPerThread = 50000;

struct Findings {
  bool passed = true;
  std::vector<std::pair<Index, double>> small_pivots;
  double largest_entry = 0;
};

template <class T>
class Refactorization {
  using R = Real<T>;

 public:
  // `work` is n zeros. An empty `reached` stands for all columns.
  Refactorization(const ColumnPlan& plan, const Matrix& matrix, const ColumnRules& rules,
                  std::span<const char> reached, T* values, T* work)
      : plan_(plan),
        matrix_(matrix.Values<T>().data()),
        rules_(rules),
        reached_(reached),
        values_(values),
        work_(work) {}

  // Left-looking.
  Findings Run(Index part) const {
    const ColumnPlan::Column* const columns = plan_.columns.data();
    const ColumnPlan::Source* const sources = plan_.sources.data();
    const Index* const rows = plan_.entry_row.data();
    const double* const row_scales = plan_.scales->rows.data();
    const T* const matrix = matrix_;
    T* const values = values_;
    T* const work = work_;
    T* const reciprocals = values + plan_.entries();
    R largest_entry = 0;
    Findings findings;
    const Index end = plan_.part_end[part];
    for (Index step = part > 0 ? plan_.part_end[part - 1] : 0; step < end; ++step) {
      const Index k = plan_.schedule[step];
      if (!reached_.empty() && !reached_[k]) continue;
      const ColumnPlan::Column column = columns[k];
      const double column_scale = plan_.scales->columns[k];
      R largest = 0;
      for (Index source = k > 0 ? columns[k - 1].source_end : 0; source < column.source_end;
           ++source) {
        const auto [entry, row] = sources[source];
        work[row] = T(Widened<T>(matrix[entry]) * (row_scales[row] * column_scale));
        largest = std::max(largest, Magnitude(work[row]));
      }
      largest_entry = std::max(largest_entry, largest);
      for (Index e = column.upper_begin; e < column.coupling_begin; ++e) {
        const ColumnPlan::Column& earlier = columns[rows[e]];
        const T factor = work[rows[e]];
        for (Offset l = earlier.lower_begin, last = earlier.lower_end; l < last; ++l) {
          work[rows[l]] -= values[l] * factor;
        }
      }
      const T pivot = std::exchange(work[k], T{});
      const T reciprocal = reciprocals[k] = T(1) / pivot;
      if (Magnitude(pivot) < rules_.suspicious * largest) {
        findings.small_pivots.emplace_back(k, Magnitude(pivot) / largest);
      }
      R growth = 0;
      for (Index e = column.lower_begin; e < column.lower_end; ++e) {
        values[e] = std::exchange(work[rows[e]], T{}) * reciprocal;
        growth = std::max(growth, Magnitude(values[e]));
      }
      if (!(Magnitude(pivot) > rules_.small && Magnitude(reciprocal) > 0 &&
            growth <= rules_.growth_limit)) {
        return {.passed = false};
      }
      for (Index e = column.upper_begin; e < column.upper_end; ++e) {
        values[e] = std::exchange(work[rows[e]], T{}) * reciprocal;
      }
    }
    findings.largest_entry = largest_entry;
    return findings;
  }

 private:
  const ColumnPlan& plan_;
  const T* const matrix_;
  const ColumnRules rules_;
  const std::span<const char> reached_;
  T* const values_;
  T* const work_;
};

template <class T>
void SolveOne(const EntryList<T>& list, bool transposed, T* x) {
  if (transposed) {
    for (Index k = 0; k < list.size; ++k) x[k] *= list.reciprocals[k];
    for (Offset e = list.entries - 1; e >= 0; --e) {
      x[list.columns[e]] -= list.values[e] * x[list.rows[e]];
    }
  } else {
    for (Offset e = 0; e < list.entries; ++e)
      x[list.rows[e]] -= list.values[e] * x[list.columns[e]];
    for (Index k = 0; k < list.size; ++k) x[k] *= list.reciprocals[k];
  }
}

// The columns that hold a changed entry, and those that need such a column.
std::vector<char> ReachedColumns(const ColumnPlan& plan, const Pattern& pattern,
                                 std::span<const Offset> changed) {
  std::vector<char> reached(plan.size(), false);
  Index first = plan.size();
  for (const Offset entry : changed) {
    const Index position = plan.column_position[pattern.ColumnOf(entry)];
    reached[position] = true;
    first = std::min(first, position);
  }
  for (Index k = first; k < plan.size(); ++k) {
    const ColumnPlan::Column& column = plan.columns[k];
    for (Index e = column.upper_begin; e < column.coupling_begin && !reached[k]; ++e) {
      reached[k] = reached[plan.entry_row[e]];
    }
  }
  return reached;
}

// Returns the findings of each part; after a failure, some are missing.
absl::StatusOr<std::vector<Findings>> FactorParts(const ColumnPlan& plan, const Matrix& matrix,
                                                  const ColumnRules& rules,
                                                  std::span<const char> reached,
                                                  const Buffer& values, const Context& context) {
  const auto last = static_cast<Index>(plan.part_end.size()) - 1;
  const bool shared = 2 * Offset{plan.part_end[last - 1]} > plan.size();
  Scheduler scheduler(
      context, shared ? std::min<Offset>(kMostThreads, plan.entries() / kEntriesPerThread) : 1,
      Scheduler::Subnormals::kFlush);
  const Offset work_bytes = RoundUp<Offset>(ScalarBytes(matrix.scalar) * plan.size(), 64);
  FACTORD_ASSIGN_OR_RETURN(const Buffer work,
                           context.memory->Allocate(scheduler.threads() * work_bytes));
  std::vector<char> cleared(scheduler.threads(), false);
  std::vector<Findings> findings(last + 1);
  std::atomic<bool> passed = true;
  const auto run = [&](Index part) {
    const int thread = Scheduler::ThreadNumber();
    std::byte* const own = work.data() + thread * work_bytes;
    if (!std::exchange(cleared[thread], true)) std::memset(own, 0, work_bytes);
    if (!passed) return absl::OkStatus();
    findings[part] = VisitScalar(matrix.scalar, [&]<class T>(T) {
      return Refactorization<T>(plan, matrix, rules, reached, values.As<T>(),
                                reinterpret_cast<T*>(own))
          .Run(part);
    });
    if (!findings[part].passed) passed = false;
    return context.Poll();
  };
  scheduler.Submit(0, [&] {
    FACTORD_RETURN_IF_ERROR(scheduler.Share(0, last, run));
    return run(last);
  });
  FACTORD_RETURN_IF_ERROR(scheduler.Run());
  return findings;
}

}  // namespace

absl::StatusOr<std::optional<ColumnFactor>> FactorColumns(const ColumnPlan& plan,
                                                          const Matrix& matrix,
                                                          const ColumnRules& rules,
                                                          const Context& context) {
  const Offset work_bytes = ScalarBytes(matrix.scalar) * plan.size();
  const Offset bytes = ScalarBytes(matrix.scalar) * plan.entries() + work_bytes;
  FACTORD_ASSIGN_OR_RETURN(
      const PanelStores stores,
      NewStores({bytes, bytes + work_bytes, bytes + work_bytes, bytes}, context));
  FACTORD_ASSIGN_OR_RETURN(Buffer values, context.memory->Allocate(bytes));
  ColumnFactor result;
  std::vector<char> reached;
  if (rules.earlier != nullptr) {
    FACTORD_ASSIGN_OR_RETURN(const PanelPin old,
                             rules.earlier->store->Read(rules.earlier->directory.blocks[0][0][0]));
    std::memcpy(values.data(), old->data(), bytes);
    reached = ReachedColumns(plan, *matrix.pattern, rules.changed);
    result.numeric.computed_share =
        static_cast<double>(std::ranges::count(reached, true)) / plan.size();
  }
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Findings> parts,
                           FactorParts(plan, matrix, rules, reached, values, context));
  for (const Findings& part : parts) {
    if (!part.passed) return std::nullopt;
    result.small_pivots.insert(result.small_pivots.end(), part.small_pivots.begin(),
                               part.small_pivots.end());
    result.largest_entry = std::max(result.largest_entry, part.largest_entry);
  }
  FACTORD_ASSIGN_OR_RETURN(const PanelId id, stores.factor->Put(std::move(values)));
  stores.factor->Retire({&id, 1});
  NumericFactor& numeric = result.numeric;
  numeric.store = stores.factor;
  numeric.directory.method = Method::kLu;
  numeric.directory.blocks = {{Sides<PanelId>{id, kNoPanel}}};
  // The tally counts one of two sides.
  numeric.tally.entries = plan.entries() / 2 + plan.size();
  numeric.tally.multiply_adds = plan.multiply_adds / 2;
  numeric.tally.bytes = bytes;
  return result;
}

template <class T>
absl::Status SolveColumns(const ColumnPlan& plan, const NumericFactor& factor, bool transposed,
                          T* rows, Offset width, const Context& context) {
  FACTORD_RETURN_IF_ERROR(context.Poll());
  FACTORD_ASSIGN_OR_RETURN(const PanelPin pin,
                           factor.store->Read(factor.directory.blocks[0][0][0]));
  const EntryList<T> list = {plan.entry_row.data(),         plan.entry_column.data(), pin->As<T>(),
                             pin->As<T>() + plan.entries(), plan.entries(),           plan.size()};
  if (width == 1) {
    const FloatMode mode(/*flush_subnormals=*/true);
    SolveOne(list, transposed, rows);
    return absl::OkStatus();
  }
  // Threads take different right-hand sides, in pairs of cache lines, which CPUs fetch together.
  constexpr Offset kStep = 128 / sizeof(T);
  const Offset threads =
      std::clamp<Offset>(plan.entries() * width / kStep / kEntriesPerThread, 1, context.threads);
  const Offset grain = RoundUp(CeilDiv(width, threads), kStep);
  return ParallelFor(context, width, grain, [&](Offset begin, Offset end) {
    const FloatMode mode(/*flush_subnormals=*/true);
    CurrentKernels<T>().block_solve_entries(rows + begin, width, end - begin, list, transposed);
  });
}

#define FACTORD_INSTANTIATE(T)                                                      \
  template absl::Status SolveColumns(const ColumnPlan&, const NumericFactor&, bool, \
                                     std::add_pointer_t<T>, Offset, const Context&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
