#include "engine/order/assembly_tree.h"

#include <new>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/float_mode.h"
#include "engine/base/status_macros.h"
#include "engine/matrix/submatrix.h"
#include "engine/order/borders.h"
#include "engine/order/compression.h"
#include "engine/order/fronts.h"
#include "engine/order/matching.h"
#include "engine/order/metis_order.h"
#include "engine/order/places.h"

namespace factord::engine {
namespace {

// The shares of the analysis that are done when the ordering starts and ends.
constexpr double kShareBeforeOrdering = 0.1;
constexpr double kShareAfterOrdering = 0.8;
// A quotient graph that keeps more of the vertices than this does not repay its making.
constexpr double kLargestCompressedShare = 0.9;

absl::Status CheckGivenOrder(const Pattern& pattern, std::span<const Index> order) {
  if (std::ssize(order) != pattern.n) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the given order has ", order.size(), " entries, but the matrix has order ", pattern.n));
  }
  const Offset base = pattern.base;
  std::vector<Index> place(pattern.n, kNone);
  for (Index k = 0; k < pattern.n; ++k) {
    const Index column = order[k];
    if (column < 0 || column >= pattern.n) {
      return absl::InvalidArgumentError(absl::StrCat("entry ", k + base, " of the given order is ",
                                                     column + base, ", out of the range ", base,
                                                     "..", pattern.n - 1 + base));
    }
    if (place[column] != kNone) {
      return absl::InvalidArgumentError(
          absl::StrCat("the given order is not a permutation: entries ", place[column] + base,
                       " and ", k + base, " are both ", column + base));
    }
    place[column] = k;
  }
  return absl::OkStatus();
}

absl::Status CheckOptions(const Pattern& pattern, const Matrix* values,
                          const AnalysisOptions& options) {
  if (options.nemin < 0) {
    return absl::InvalidArgumentError(
        absl::StrCat("nemin is ", options.nemin, "; it must not be negative"));
  }
  if (options.matching == MatchingMode::kOn && values == nullptr) {
    return absl::InvalidArgumentError("a matching needs the matrix's values at the analysis");
  }
  FACTORD_RETURN_IF_ERROR(CheckMetisOptions(options));
  FACTORD_RETURN_IF_ERROR(CheckPlaces(pattern, options));
  if (options.ordering == OrderingMethod::kGiven) {
    return CheckGivenOrder(pattern, options.given_order);
  }
  if (options.given_order.empty()) return absl::OkStatus();
  return absl::InvalidArgumentError("an order is given, but another ordering method is chosen");
}

absl::StatusOr<Matching> MatchIfAsked(const Pattern& pattern, const Matrix* values,
                                      MatchingMode mode, const Context& context) {
  if (mode == MatchingMode::kOff) return Matching();
  if (values == nullptr) {
    if (pattern.symmetric || HasFullDiagonal(pattern)) return Matching();
    return MatchByStructure(pattern, context);
  }
  if (mode == MatchingMode::kAuto && !HasWeakDiagonal(*values)) return Matching();
  return MatchByWeight(*values, context);
}

absl::StatusOr<Matching> MatchLeadingBlock(const Pattern& pattern, const Matrix* values,
                                           const AnalysisOptions& options, const Context& context) {
  if (options.schur.empty() || options.matching == MatchingMode::kOff) {
    return MatchIfAsked(pattern, values, options.matching, context);
  }
  FACTORD_ASSIGN_OR_RETURN(const PatternAndValues leading,
                           WithIdentityAt(options.schur, pattern, values, context));
  return MatchIfAsked(*leading.pattern, leading.matrix.get(), options.matching, context);
}

// The graph that is ordered, and the way back from its vertices to columns.
class ColumnGraph {
 public:
  absl::Status Build(const Pattern& pattern, const Matching& matching,
                     const AnalysisOptions& options, const Context& context) {
    // A graph and its quotient, with the scratch between them.
    const Offset arcs = std::ssize(pattern.row) + std::ssize(pattern.column);
    FACTORD_ASSIGN_OR_RETURN(charge_, context.memory->Reserve(8 * arcs + 48 * Offset{pattern.n}));
    graph_ = BuildGraph(pattern, matching.row_of_column);
    places_ = PlacesOfColumns(pattern.n, options, matching.row_of_column);
    if (options.ordering != OrderingMethod::kGiven) {
      Grouping pairs = GroupPairs(matching.partner);
      if (!pairs.Trivial()) Compress(std::move(pairs), Members::kDifferent);
      Grouping alike = GroupIndistinguishable(graph_);
      if (!places_.empty()) alike = SplitByPlace(alike, places_);
      if (alike.size() < kLargestCompressedShare * graph_.size())
        Compress(std::move(alike), Members::kAlike);
    }
    charge_ = Charge();
    FACTORD_ASSIGN_OR_RETURN(
        charge_, context.memory->Reserve(graph_.Bytes() + 8 * std::ssize(groupings_) * pattern.n));
    return context.Poll();
  }

  const Graph& graph() const { return graph_; }
  const std::vector<Place>& places() const { return places_; }

  std::vector<Index> Columns(std::vector<Index> order) const {
    for (auto groups = groupings_.rbegin(); groups != groupings_.rend(); ++groups) {
      order = groups->Expand(order);
    }
    return order;
  }

 private:
  void Compress(Grouping groups, Members members) {
    graph_ = QuotientGraph(graph_, groups, members);
    places_ = PlacesOfGroups(groups, places_);
    groupings_.push_back(std::move(groups));
  }

  Graph graph_;
  std::vector<Place> places_;
  std::vector<Grouping> groupings_;
  Charge charge_;
};

// Orders and merges, and notes in `tree` what the order costs.
absl::StatusOr<FrontTree> FindFronts(const Graph& graph, std::vector<Place> places,
                                     const AnalysisOptions& options, const Context& context,
                                     AssemblyTree& tree) {
  const ProgressReport report = [&](double share) {
    if (!context.progress) return;
    context.progress(Phase::kAnalyze,
                     kShareBeforeOrdering + share * (kShareAfterOrdering - kShareBeforeOrdering));
  };
  report(0);
  FACTORD_ASSIGN_OR_RETURN(const FillOrder order,
                           OrderByPlaces(graph, options, places, context, report));
  report(1);
  FACTORD_RETURN_IF_ERROR(context.Poll());
  tree.ordering = order.method;
  tree.column_count_sum = order.tree.column_count_sum;
  tree.column_count_squares = order.tree.column_count_squares;
  FACTORD_ASSIGN_OR_RETURN(const Charge charge,
                           context.memory->Reserve(kFrontTreeBytesPerVertex * graph.size()));
  return BuildFronts(graph, order.tree, places, options.nemin);
}

absl::StatusOr<AssemblyTree> Build(const Pattern& pattern, const Matrix* values,
                                   const AnalysisOptions& options, const Context& context) {
  FACTORD_RETURN_IF_ERROR(CheckOptions(pattern, values, options));
  // The matching, the orders and the fronts, which pass from one step to the next.
  FACTORD_ASSIGN_OR_RETURN(const Charge charge, context.memory->Reserve(32 * Offset{pattern.n}));
  FACTORD_ASSIGN_OR_RETURN(Matching matching, MatchLeadingBlock(pattern, values, options, context));
  AssemblyTree tree;
  tree.saw_values = values != nullptr;
  tree.matched = !matching.log_row_scale.empty();
  tree.log_row_scale = std::move(matching.log_row_scale);
  tree.log_column_scale = std::move(matching.log_column_scale);

  const bool given = options.ordering == OrderingMethod::kGiven;
  ColumnGraph columns;
  FACTORD_RETURN_IF_ERROR(columns.Build(pattern, matching, options, context));
  FACTORD_ASSIGN_OR_RETURN(FrontTree fronts,
                           FindFronts(columns.graph(), columns.places(), options, context, tree));
  FACTORD_RETURN_IF_ERROR(BuildBorders(columns.graph(),
                                       given ? InsideFronts::kKeepOrder : InsideFronts::kReorder,
                                       context, fronts, tree));
  tree.row_order = tree.column_order = columns.Columns(std::move(fronts.order));
  if (!matching.row_of_column.empty()) {
    for (Index& row : tree.row_order) row = matching.row_of_column[row];
  }
  return tree;
}

}  // namespace

absl::StatusOr<AssemblyTree> BuildAssemblyTree(const Pattern& pattern, const Matrix* values,
                                               const AnalysisOptions& options,
                                               const Context& context) {
  const FloatMode mode(/*flush_subnormals=*/false);
  try {
    return Build(pattern, values, options, context);
  } catch (const std::bad_alloc&) {
    return absl::ResourceExhaustedError("the system ran out of memory during the ordering");
  }
}

}  // namespace factord::engine
