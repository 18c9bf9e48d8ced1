#include "client/compat/spral/analysis.h"

#include <algorithm>
#include <cstdlib>
#include <limits>
#include <string>
#include <utility>

namespace factord::spral {

int Saturated(std::int64_t count) {
  return static_cast<int>(std::min<std::int64_t>(count, std::numeric_limits<int>::max()));
}

Analysis::Analysis(Entries entries, bool checked, Resources resources)
    : entries_(std::move(entries)),
      checked_(checked),
      threads_(std::max(resources.threads, 0)),
      gpus_(resources.gpus) {}

Outcome Analysis::Compute(const Settings& settings, int* order, const double* val) {
  if (entries_.n() == 0) return {};
  options_ = settings.analysis;
  if (!settings.factor.gpu.use) gpus_ = 0;
  if (settings.ordering == OrderingChoice::kGiven) {
    FACTORD_RETURN_IF_ERROR_FLAG(TakeOrder(order));
  } else if (settings.ordering == OrderingChoice::kMatched) {
    if (val == nullptr) return {kNoValues, "ordering 2 needs val"};
    options_.matching = Matching::kOn;
    std::vector<double> room;
    const std::span<const double> values = entries_.ValuesOf(val, room);
    values_.assign(values.begin(), values.end());
  } else if (settings.ordering != OrderingChoice::kComputed) {
    return {kBadOrder, "ordering is not 0, 1 or 2"};
  }
  Result<Client> client = Client::Connect();
  FACTORD_RETURN_IF_ERROR_FLAG(client.status());
  client_ = *std::move(client);
  AnalyzeReport report;
  FACTORD_RETURN_IF_ERROR_FLAG(AnalyzeOn(handle_, /*definite=*/false, report));
  has_own_matching_ = matched() && !report.reused;
  FACTORD_RETURN_IF_ERROR_FLAG(Describe(report, order));
  return Warning();
}

// A sign, which once marked 2x2 pivots, means nothing.
Outcome Analysis::TakeOrder(const int* order) {
  if (order == nullptr) return {kBadOrder, "ordering 0 needs order"};
  const int base = entries_.base();
  order_.assign(entries_.n(), -1);
  for (int i = 0; i < entries_.n(); ++i) {
    const std::int64_t step = std::abs(std::int64_t{order[i]}) - base;
    if (step < 0 || step >= entries_.n() || order_[step] >= 0) {
      return {kBadOrder, "order is no permutation: see its entry " + std::to_string(i + base)};
    }
    order_[step] = i + base;
  }
  options_.ordering = Ordering::kGiven;
  return {};
}

Outcome Analysis::OpenHandle(bool definite, Handle& handle) const {
  AnalyzeReport report;
  return AnalyzeOn(handle, definite, report);
}

Outcome Analysis::AnalyzeOn(Handle& handle, bool definite, AnalyzeReport& report) const {
  Result<Handle> opened = client_.Open(
      {.mtype = definite ? MatrixType::kRealPositiveDefinite : MatrixType::kRealSymmetric,
       .threads = threads_});
  FACTORD_RETURN_IF_ERROR_FLAG(opened.status());
  AnalyzeOptions options = options_;
  // Cholesky has no use for a matching, so it takes only the order that came of it.
  if (definite && matched()) {
    options.matching = Matching::kAuto;
    options.ordering = Ordering::kGiven;
  }
  if (options.ordering == Ordering::kGiven) options.order = order_;
  const Result<AnalyzeReport> analyzed =
      opened->Analyze(entries_.pattern(), definite ? Values() : Values(values_), options);
  FACTORD_RETURN_IF_ERROR_FLAG(analyzed.status());
  report = *analyzed;
  handle = *std::move(opened);
  return {};
}

Outcome Analysis::Describe(const AnalyzeReport& report, int* order) {
  const Result<Order> found = handle_.ReadOrder();
  FACTORD_RETURN_IF_ERROR_FLAG(found.status());
  const Result<Tree> tree = handle_.ReadTree();
  FACTORD_RETURN_IF_ERROR_FLAG(tree.status());
  if (order_.empty()) order_.assign(found->columns.begin(), found->columns.end());
  for (int step = 0; order != nullptr && step < entries_.n(); ++step) {
    order[found->columns[step] - entries_.base()] = step + entries_.base();
  }
  for (std::size_t front = 0; front < tree->parents.size(); ++front) {
    const int pivots = Saturated(tree->first_pivots[front + 1] - tree->first_pivots[front]);
    inform_.maxsupernode = std::max(inform_.maxsupernode, pivots);
  }
  inform_.matrix_outrange = Saturated(entries_.dropped());
  if (checked_) {
    inform_.matrix_dup = Saturated(entries_.size() - report.matrix_entries);
    inform_.matrix_missing_diag = entries_.MissingDiagonals();
  }
  inform_.matrix_rank = entries_.n() - entries_.EmptyRows();
  inform_.maxdepth = Saturated(report.tree_depth);
  inform_.maxfront = Saturated(report.largest_front);
  inform_.num_factor = report.factor_entries;
  inform_.num_flops = static_cast<std::int64_t>(report.flops);
  inform_.num_sup = Saturated(report.fronts);
  return {};
}

Outcome Analysis::Warning() const {
  if (inform_.matrix_rank < entries_.n()) {
    return {kStructurallySingular, "the matrix is singular: some rows have no entry"};
  }
  const bool dropped = inform_.matrix_outrange > 0;
  const bool summed = inform_.matrix_dup > 0;
  Flag flag = static_cast<Flag>((dropped ? kOutOfRange : 0) + (summed ? kDuplicates : 0));
  if (inform_.matrix_missing_diag > 0) {
    flag = flag == kSuccess ? kMissingDiagonal : kMissingDiagonalAndMore;
  }
  return {flag, std::to_string(inform_.matrix_outrange) + " entries are out of range, " +
                    std::to_string(inform_.matrix_dup) + " are duplicates, and " +
                    std::to_string(inform_.matrix_missing_diag) + " of the diagonal are missing"};
}

}  // namespace factord::spral
