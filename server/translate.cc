#include "server/translate.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <limits>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/cord.h"
#include "engine/base/status_macros.h"
#include "engine/numeric/rules.h"
#include "proto/outcome.h"
#include "storage/file_system.h"

namespace factord::server {
namespace {

using engine::Index;
using engine::ScalarType;
using engine::Symmetry;
using Metis = engine::MetisOptions;

constexpr int kLargestTile = 4096;
constexpr int kLargestBlock = 4096;
constexpr size_t kLongestName = 255;

struct TypeRow {
  int mtype;
  bool complex;
  Symmetry symmetry;
  bool positive_definite;
};

// Structural symmetry needs no promise, so 1 and 3 are other names for 11 and 13.
constexpr auto kTypes = std::to_array<TypeRow>({
    {11, false, Symmetry::kGeneral, false},
    {13, true, Symmetry::kGeneral, false},
    {1, false, Symmetry::kGeneral, false},
    {3, true, Symmetry::kGeneral, false},
    {2, false, Symmetry::kSymmetric, true},
    {-2, false, Symmetry::kSymmetric, false},
    {4, true, Symmetry::kHermitian, true},
    {-4, true, Symmetry::kHermitian, false},
    {6, true, Symmetry::kSymmetric, false},
});

// Each lists the engine's values in the order of the contract's numbers.
constexpr std::array kLayouts = {engine::Layout::kCsr, engine::Layout::kCsc,
                                 engine::Layout::kTriplets};
constexpr std::array kOrderings = {engine::OrderingMethod::kAuto, engine::OrderingMethod::kAmd,
                                   engine::OrderingMethod::kMetis, engine::OrderingMethod::kGiven,
                                   engine::OrderingMethod::kDissection};
constexpr std::array kMatchings = {engine::MatchingMode::kAuto, engine::MatchingMode::kOn,
                                   engine::MatchingMode::kOff};
constexpr std::array kPivotings = {engine::Pivoting::kThreshold,    engine::Pivoting::kStatic,
                                   engine::Pivoting::kAggressive,   engine::Pivoting::kPartial,
                                   engine::Pivoting::kBunchKaufman, engine::Pivoting::kDiagonal,
                                   engine::Pivoting::kNone};
constexpr std::array kScalings = {engine::Scaling::kAuto,      engine::Scaling::kOff,
                                  engine::Scaling::kHungarian, engine::Scaling::kAuction,
                                  engine::Scaling::kRuiz,      engine::Scaling::kGiven,
                                  engine::Scaling::kMatching};
constexpr std::array kActions = {engine::SmallPivotAction::kGoOn, engine::SmallPivotAction::kStop,
                                 engine::SmallPivotAction::kReplace};
constexpr std::array kParts = {engine::SolvePart::kWhole, engine::SolvePart::kForward,
                               engine::SolvePart::kDiagonal, engine::SolvePart::kBackward,
                               engine::SolvePart::kDiagonalBackward};
constexpr std::array kCoarsenings = {Metis::Coarsening::kDefault, Metis::Coarsening::kRandom,
                                     Metis::Coarsening::kSortedHeavyEdge};
constexpr std::array kFirstCuts = {Metis::FirstCut::kDefault, Metis::FirstCut::kEdge,
                                   Metis::FirstCut::kNode};
constexpr std::array kRefinements = {Metis::Refinement::kDefault, Metis::Refinement::kOneSided,
                                     Metis::Refinement::kTwoSided};
constexpr std::array kKernels = {engine::TileKernels::kAuto, engine::TileKernels::kOpenBlas,
                                 engine::TileKernels::kNative};
constexpr std::array kOperations = {engine::Operation::kPlain, engine::Operation::kTranspose,
                                    engine::Operation::kConjugateTranspose};

absl::StatusOr<Metis> ToMetis(const v1::MetisOptions& request) {
  Metis options{.sequential = request.sequential(),
                .compress = request.compress(),
                .components = request.components(),
                .prune = request.prune(),
                .separators = request.separators(),
                .passes = request.passes(),
                .imbalance = request.imbalance(),
                .seed = request.seed()};
  FACTORD_ASSIGN_OR_RETURN(options.coarsening,
                           Choose("coarsening", request.coarsening(), kCoarsenings));
  FACTORD_ASSIGN_OR_RETURN(options.first_cut, Choose("first_cut", request.first_cut(), kFirstCuts));
  FACTORD_ASSIGN_OR_RETURN(options.refinement,
                           Choose("refinement", request.refinement(), kRefinements));
  return options;
}

// The unknowns that go last, for one reason or another.
absl::Status ReadLastUnknowns(const v1::AnalyzeRequest& request, const AnalyzeArrays& arrays,
                              engine::AnalysisOptions& options) {
  FACTORD_ASSIGN_OR_RETURN(options.schur,
                           ToIndexList("the Schur set", arrays.schur, request.schur_type(),
                                       {request.n(), request.base(), true}));
  std::vector<Index>& changing = options.changing;
  FACTORD_ASSIGN_OR_RETURN(changing,
                           ToIndexList("the list of changing unknowns", arrays.changing,
                                       request.changing_type(), {request.n(), request.base()}));
  // Equal sets make equal keys.
  std::sort(changing.begin(), changing.end());
  changing.erase(std::unique(changing.begin(), changing.end()), changing.end());
  FACTORD_RETURN_IF_ERROR(CheckRange("trailing_dense", request.trailing_dense(), 0, request.n()));
  options.trailing_dense = static_cast<Index>(request.trailing_dense());
  return absl::OkStatus();
}

engine::MultilevelOptions ToMultilevel(const v1::MultilevelOptions& request) {
  engine::MultilevelOptions options;
  if (request.has_most_iterations()) options.most_iterations = request.most_iterations();
  if (request.has_tolerance()) options.tolerance = request.tolerance();
  if (request.has_coarse_size()) options.coarse_size = request.coarse_size();
  if (request.has_most_levels()) options.most_levels = request.most_levels();
  if (request.has_drop()) options.drop = request.drop();
  if (request.has_schur_drop()) options.schur_drop = request.schur_drop();
  if (request.has_fill()) options.fill = request.fill();
  if (request.has_inverse_bound()) options.inverse_bound = request.inverse_bound();
  if (request.has_most_stagnant_steps())
    options.most_stagnant_steps = request.most_stagnant_steps();
  return options;
}

absl::StatusOr<std::vector<double>> ToScales(const char* what, Bytes bytes) {
  if (bytes.size() % sizeof(double) != 0) {
    return Invalid(what, " takes ", bytes.size(), " bytes, which are no doubles");
  }
  std::vector<double> scales(bytes.size() / sizeof(double));
  if (!bytes.empty()) std::memcpy(scales.data(), bytes.data(), bytes.size());
  return scales;
}

absl::Status ReadScaling(const v1::FactorRequest& request, const Inputs& inputs,
                         engine::FactorOptions& options) {
  FACTORD_ASSIGN_OR_RETURN(options.scaling, Choose("scaling", request.scaling(), kScalings));
  FACTORD_ASSIGN_OR_RETURN(options.row_scales,
                           ToScales("row_scales", inputs.bytes(FactorInput::kRowScales)));
  FACTORD_ASSIGN_OR_RETURN(options.column_scales,
                           ToScales("column_scales", inputs.bytes(FactorInput::kColumnScales)));
  if (options.row_scales.empty() && options.column_scales.empty()) return absl::OkStatus();
  if (options.scaling != engine::Scaling::kAuto && options.scaling != engine::Scaling::kGiven) {
    return Invalid("scales are given, but scaling asks for others");
  }
  options.scaling = engine::Scaling::kGiven;
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<MatrixKind> MatrixKind::Parse(int mtype, v1::Precision precision) {
  FACTORD_RETURN_IF_ERROR(CheckRange("precision", precision, 0, v1::Precision_MAX));
  const auto row = mtype == 0 ? kTypes.begin() : std::ranges::find(kTypes, mtype, &TypeRow::mtype);
  if (row == kTypes.end()) {
    return Invalid("mtype is ", mtype, ", not one of 1, 2, -2, 3, 4, -4, 6, 11 and 13");
  }
  const bool single = precision == v1::PRECISION_SINGLE;
  const ScalarType real = single ? ScalarType::kFloat : ScalarType::kDouble;
  const ScalarType complex = single ? ScalarType::kComplexFloat : ScalarType::kComplexDouble;
  return MatrixKind{row->mtype, precision, row->complex ? complex : real, row->symmetry,
                    row->positive_definite};
}

MatrixKind MatrixKind::Of(const engine::Matrix& matrix, const engine::FactorOptions& options) {
  const ScalarType scalar = matrix.scalar;
  const bool complex = scalar == ScalarType::kComplexFloat || scalar == ScalarType::kComplexDouble;
  const bool single = scalar == ScalarType::kFloat || scalar == ScalarType::kComplexFloat;
  const auto row = std::ranges::find_if(kTypes, [&](const TypeRow& type) {
    return type.complex == complex && type.symmetry == matrix.symmetry &&
           type.positive_definite == options.positive_definite;
  });
  return {row == kTypes.end() ? 0 : row->mtype,
          single ? v1::PRECISION_SINGLE : v1::PRECISION_DOUBLE, scalar, matrix.symmetry,
          options.positive_definite};
}

absl::Status CheckRange(const char* what, std::int64_t value, std::int64_t least,
                        std::int64_t most) {
  if (value >= least && value <= most) return absl::OkStatus();
  return Invalid(what, " is ", value, ", outside ", least, " to ", most);
}

absl::Status CheckCount(const char* what, int value) {
  return CheckRange(what, value, 0, std::numeric_limits<int>::max());
}

absl::Status CheckSize(const char* what, double value) {
  if (value >= 0 && std::isfinite(value)) return absl::OkStatus();
  return Invalid(what, " is ", value, "; it must be finite and not negative");
}

absl::Status CheckName(const std::string& name) {
  FACTORD_RETURN_IF_ERROR(
      CheckRange("the name's length", static_cast<std::int64_t>(name.size()), 1, kLongestName));
  if (std::ranges::any_of(name, absl::ascii_iscntrl)) {
    return Invalid("the name has a control character");
  }
  return absl::OkStatus();
}

absl::StatusOr<engine::InputPattern> ToInputPattern(const v1::AnalyzeRequest& request,
                                                    const AnalyzeArrays& arrays,
                                                    const MatrixKind& kind) {
  FACTORD_RETURN_IF_ERROR(CheckRange("n", request.n(), 0, std::numeric_limits<Index>::max() - 1));
  FACTORD_RETURN_IF_ERROR(CheckRange("base", request.base(), 0, 1));
  engine::InputPattern input;
  input.n = request.n();
  input.base = request.base();
  FACTORD_ASSIGN_OR_RETURN(input.layout, Choose("layout", request.layout(), kLayouts));
  FACTORD_ASSIGN_OR_RETURN(input.index_bytes, IndexBytes("index_type", request.index_type()));
  FACTORD_RETURN_IF_ERROR(CheckRange("block_size", request.block_size(), 0, kLargestBlock));
  input.block_size = std::max(1, request.block_size());
  input.blocks_by_columns = request.blocks_by_columns();
  input.symmetric = kind.symmetry != Symmetry::kGeneral;
  input.outer = arrays.outer;
  input.inner = arrays.inner;
  return input;
}

absl::StatusOr<engine::AnalysisOptions> ToAnalysisOptions(const v1::AnalyzeRequest& request,
                                                          const AnalyzeArrays& arrays,
                                                          const MatrixKind& kind) {
  engine::AnalysisOptions options;
  FACTORD_ASSIGN_OR_RETURN(options.ordering, Choose("ordering", request.ordering(), kOrderings));
  FACTORD_ASSIGN_OR_RETURN(options.matching, Choose("matching", request.matching(), kMatchings));
  FACTORD_RETURN_IF_ERROR(
      CheckRange("nemin", request.nemin(), 0, std::numeric_limits<Index>::max()));
  FACTORD_RETURN_IF_ERROR(CheckRange("tile_size", request.tile_size(), 0, kLargestTile));
  options.nemin = request.nemin();
  options.tile_size = request.tile_size();
  if (kind.positive_definite && options.matching == engine::MatchingMode::kOn) {
    return Invalid("matching is on, but mtype ", kind.mtype, " never pivots");
  }
  if (options.matching == engine::MatchingMode::kOn && arrays.values.empty() &&
      !arrays.inner.empty()) {
    return Invalid("matching is on, but the analysis is given no values");
  }
  if (!arrays.order.empty() || options.ordering == engine::OrderingMethod::kGiven) {
    if (request.ordering() != v1::ORDERING_AUTO && request.ordering() != v1::ORDERING_GIVEN) {
      return Invalid("an order is given, but ordering asks for another");
    }
    options.ordering = engine::OrderingMethod::kGiven;
    FACTORD_ASSIGN_OR_RETURN(const int width, IndexBytes("order_type", request.order_type()));
    if (std::ssize(arrays.order) != request.n() * width) {
      return Invalid("the order has ", arrays.order.size() / width, " entries; n is ", request.n());
    }
    FACTORD_ASSIGN_OR_RETURN(options.given_order,
                             ToIndexList("the order", arrays.order, request.order_type(),
                                         {request.n(), request.base(), true}));
  }
  FACTORD_RETURN_IF_ERROR(ReadLastUnknowns(request, arrays, options));
  FACTORD_ASSIGN_OR_RETURN(options.metis, ToMetis(request.metis()));
  if (options.metis != Metis() && options.ordering != engine::OrderingMethod::kMetis) {
    return Invalid("METIS's options are set, but ordering does not ask for METIS");
  }
  return options;
}

absl::StatusOr<engine::FactorOptions> ToFactorOptions(const v1::FactorRequest& request,
                                                      const Inputs& inputs,
                                                      const MatrixKind& kind) {
  engine::FactorOptions options;
  options.positive_definite = kind.positive_definite;
  FACTORD_ASSIGN_OR_RETURN(options.pivoting, Choose("pivoting", request.pivoting(), kPivotings));
  FACTORD_RETURN_IF_ERROR(ReadScaling(request, inputs, options));
  FACTORD_ASSIGN_OR_RETURN(options.tile_kernels,
                           Choose("tile_kernels", request.tile_kernels(), kKernels));
  if (request.has_threshold()) options.threshold = request.threshold();
  if (request.has_small()) options.small = request.small();
  options.perturbation = request.perturbation();
  options.small_pivots = {.limit = request.small_pivot_limit(),
                          .replacement = request.small_pivot_replacement()};
  FACTORD_ASSIGN_OR_RETURN(options.small_pivots.action,
                           Choose("small_pivot_action", request.small_pivot_action(), kActions));
  options.mixed_precision = request.mixed_precision();
  if (request.has_multilevel()) options.multilevel = ToMultilevel(request.multilevel());
  return options;
}

absl::StatusOr<Placement> ToPlacement(const v1::FactorRequest& request) {
  if (!request.out_of_core()) {
    return request.require_in_core() ? Placement::kInCore : Placement::kAnywhere;
  }
  if (request.require_in_core()) return Invalid("both out_of_core and require_in_core are set");
  return Placement::kOnDisk;
}

absl::StatusOr<Hardware> ToHardware(const v1::FactorRequest& request) {
  const v1::GpuOptions& gpu = request.gpu();
  FACTORD_RETURN_IF_ERROR(CheckCount("most_ranks", request.most_ranks()));
  FACTORD_RETURN_IF_ERROR(CheckCount("most_devices", gpu.most_devices()));
  FACTORD_RETURN_IF_ERROR(CheckSize("least_flops", gpu.least_flops()));
  FACTORD_RETURN_IF_ERROR(CheckSize("relative_speed", gpu.relative_speed()));
  return Hardware{!gpu.off(),
                  {gpu.most_devices(), gpu.presolve(), gpu.least_flops(), gpu.relative_speed()},
                  request.most_ranks()};
}

v1::FactorRequest FromHardware(const Hardware& hardware) {
  v1::FactorRequest request;
  request.set_most_ranks(hardware.most_ranks);
  v1::GpuOptions& gpu = *request.mutable_gpu();
  gpu.set_off(!hardware.gpus);
  gpu.set_most_devices(hardware.gpu.most_devices);
  gpu.set_presolve(hardware.gpu.presolve);
  gpu.set_least_flops(hardware.gpu.least_flops);
  gpu.set_relative_speed(hardware.gpu.relative_speed);
  return request;
}

absl::StatusOr<engine::Operation> ToOperation(v1::Operation operation) {
  return Choose("operation", operation, kOperations);
}

v1::Ordering FromOrdering(engine::OrderingMethod ordering) {
  return static_cast<v1::Ordering>(std::ranges::find(kOrderings, ordering) - kOrderings.begin());
}

absl::StatusOr<engine::SolveOptions> ToSolveOptions(const v1::SolveRequest& request) {
  engine::SolveOptions options;
  FACTORD_ASSIGN_OR_RETURN(options.operation, ToOperation(request.operation()));
  FACTORD_ASSIGN_OR_RETURN(options.part, Choose("part", request.part(), kParts));
  FACTORD_RETURN_IF_ERROR(CheckRange("nrhs", request.nrhs(), 0, std::numeric_limits<Index>::max()));
  options.check = !request.skip_check();
  if (request.has_step_limit()) options.step_limit = request.step_limit();
  options.escalate = !request.no_escalation();
  options.tolerance = request.tolerance();
  options.extended_residual = request.extended_residual();
  options.bounds = request.bounds();
  return options;
}

absl::Status ToOutcome(absl::Status status) {
  if (status.GetPayload(engine::kColumnPayload)) {
    const bool small = status.GetPayload(engine::kPivotPayload).has_value();
    return MakeStatus(small ? v1::CODE_SMALL_PIVOT : v1::CODE_NOT_POSITIVE_DEFINITE,
                      status.message());
  }
  if (status.ok() || absl::IsDataLoss(status) || !storage::FailedIo(status)) return status;
  return MakeStatus(v1::CODE_IO_ERROR, status.message());
}

}  // namespace factord::server
