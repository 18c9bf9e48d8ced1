// The options and reports of analysis, factorization and solve. Include factord/client.h.
#pragma once

#include <complex>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "factord/arrays.h"
#include "factord/factord.h"

namespace factord {

enum class Ordering {
  kAuto = FACTORD_ORDERING_AUTO,
  kAmd = FACTORD_ORDERING_AMD,
  kMetis = FACTORD_ORDERING_METIS,
  kGiven = FACTORD_ORDERING_GIVEN,
  kDissection = FACTORD_ORDERING_DISSECTION,  // factord's own nested dissection.
};

enum class Matching {
  kAuto = FACTORD_MATCHING_AUTO,  // Where the diagonal is weak.
  kOn = FACTORD_MATCHING_ON,
  kOff = FACTORD_MATCHING_OFF,
};

// Controls of Ordering::kMetis. The defaults leave each to METIS.
struct MetisOptions {
  enum class Coarsening {
    kDefault,
    kRandom = FACTORD_METIS_RANDOM,
    kSortedHeavyEdge = FACTORD_METIS_SORTED_HEAVY_EDGE
  };
  enum class FirstCut { kDefault, kEdge = FACTORD_METIS_EDGE, kNode = FACTORD_METIS_NODE };
  enum class Refinement {
    kDefault,
    kOneSided = FACTORD_METIS_ONE_SIDED,
    kTwoSided = FACTORD_METIS_TWO_SIDED
  };

  Coarsening coarsening = Coarsening::kDefault;
  FirstCut first_cut = FirstCut::kDefault;
  Refinement refinement = Refinement::kDefault;
  // METIS takes the whole graph, on one thread. Otherwise its parts are dissected in parallel.
  bool sequential = false;
  // METIS looks for alike vertices too, after factord has.
  bool compress = false;
  // Connected components are ordered apart.
  bool components = false;
  // Vertices with more than prune / 10 times the mean degree go last.
  int prune = 0;
  // The separators that are tried for each cut, and the passes of refinement at each level.
  int separators = 0;
  int passes = 0;
  // In thousandths: how far the larger side of a cut may exceed half.
  int imbalance = 0;
  int seed = 0;
};

struct AnalyzeOptions {
  Ordering ordering = Ordering::kAuto;
  // The column to eliminate k-th, in the pattern's base. It implies Ordering::kGiven.
  Indices order{};
  Matching matching = Matching::kAuto;
  // Fronts that eliminate fewer columns are merged. 0 chooses.
  int nemin = 0;
  // 0 chooses.
  int tile_size = 0;
  // The Schur set: unknowns that are not eliminated, in the order of the complement's rows.
  Indices schur{};
  // The unknowns whose entries will change. They are ordered last where that pays.
  Indices changing{};
  // So many of the last columns are dense, and go last.
  std::int64_t trailing_dense = 0;
  std::optional<MetisOptions> metis{};
};

// The forecasts hold if no pivot is delayed.
struct AnalyzeReport {
  std::int64_t n = 0;
  // Without duplicates; of one triangle if symmetric.
  std::int64_t matrix_entries = 0;
  // The analysis was found, not computed.
  bool reused = false;
  Ordering ordering = Ordering::kAuto;
  // A weighted matching shaped the order.
  bool matched = false;
  // Of L, or of L and U; the diagonal counts once.
  std::int64_t factor_entries = 0;
  double flops = 0;
  std::int64_t fronts = 0;
  std::int64_t largest_front = 0;
  std::int64_t factor_bytes = 0;
  // The peak memory of a factorization in core.
  std::int64_t in_core_bytes = 0;
  // The least memory out of core, and the disk space that this takes.
  std::int64_t least_bytes = 0;
  std::int64_t disk_bytes = 0;
  double seconds = 0;
  // The fronts on the longest path to a root.
  std::int64_t tree_depth = 0;
  // What the pattern and its analysis keep in memory.
  std::int64_t analysis_bytes = 0;
  // Of the sparse Schur complement.
  std::int64_t schur_entries = 0;
};

// The column and the row that are eliminated k-th unless a pivot is delayed, in the pattern's
// base. They differ only after an unsymmetric matching.
struct Order {
  std::vector<std::int64_t> columns;
  std::vector<std::int64_t> rows;
};

enum class Pivoting {
  // These delay a column that has no acceptable pivot.
  kThreshold = FACTORD_PIVOTING_THRESHOLD,    // Chosen in a tile, and tested afterwards.
  kAggressive = FACTORD_PIVOTING_AGGRESSIVE,  // The diagonal as it comes, tested afterwards.
  kPartial = FACTORD_PIVOTING_PARTIAL,        // Tested against its whole column first.
  // These perturb a tiny pivot instead.
  kStatic = FACTORD_PIVOTING_STATIC,               // Chosen as by kThreshold.
  kBunchKaufman = FACTORD_PIVOTING_BUNCH_KAUFMAN,  // Or for LU rook pivoting, within a tile.
  kDiagonal = FACTORD_PIVOTING_DIAGONAL,           // The largest diagonal entry of a tile.
  // The diagonal in the analysis's order, whatever it holds.
  kNone = FACTORD_PIVOTING_NONE,
};

enum class Scaling {
  kAuto = FACTORD_SCALING_AUTO,
  kOff = FACTORD_SCALING_OFF,
  // These three are computed at each factorization.
  kHungarian = FACTORD_SCALING_HUNGARIAN,
  kAuction = FACTORD_SCALING_AUCTION,
  kRuiz = FACTORD_SCALING_RUIZ,
  kGiven = FACTORD_SCALING_GIVEN,
  kMatching = FACTORD_SCALING_MATCHING,  // That of the analysis's matching.
};

// What multiplies the tiles of large fronts.
enum class TileKernels {
  kAuto = FACTORD_KERNELS_AUTO,
  kOpenBlas = FACTORD_KERNELS_OPENBLAS,
  kNative = FACTORD_KERNELS_NATIVE,
};

enum class SmallPivotAction {
  kGoOn = FACTORD_SMALL_PIVOT_GO_ON,
  kStop = FACTORD_SMALL_PIVOT_STOP,  // With StatusCode::kSmallPivot.
  kReplace = FACTORD_SMALL_PIVOT_REPLACE,
};

// For Cholesky, a pivot is the square of L's diagonal entry, and is small too if not positive.
struct SmallPivotOptions {
  // Pivots of less than this magnitude, in the caller's scale, are small. 0 watches for none.
  double limit = 0;
  SmallPivotAction action = SmallPivotAction::kGoOn;
  double replacement = 0;
};

// The iterative solver for symmetric indefinite matrices: a multilevel incomplete factor, and SQMR.
// What is unset takes the default that is named.
struct MultilevelOptions {
  std::optional<std::int32_t> most_iterations{};  // 300
  std::optional<double> tolerance{};              // The reduction of the residual's norm. 1e-6
  std::optional<std::int32_t> coarse_size{};      // A level no larger is factored exactly. 5000
  std::optional<std::int32_t> most_levels{};      // 10
  std::optional<double> drop{};                   // What is dropped from the factor. 1e-2
  std::optional<double> schur_drop{};             // And from the Schur complements. 5e-3
  std::optional<double> fill{};           // A column's entries, as a multiple of the matrix's. 10
  std::optional<double> inverse_bound{};  // On the norm of the inverse of L. 500
  std::optional<std::int32_t> most_stagnant_steps{};  // 25
};

// They also hold for the solves that follow on the handle.
struct GpuOptions {
  // Whether the GPUs that the daemon or the embedded solver was given may be used.
  bool use = true;
  // 0 is all that there are.
  int most_devices = 0;
  // Puts the factor on a device at once, with its diagonal blocks inverted.
  bool presolve = false;
  // For the cost model; 0 leaves each to it. The fewest flops worth sending to a device, and a
  // device's speed as a multiple of the CPU's.
  double least_flops = 0;
  double relative_speed = 0;
};

// What the GPUs did for one call.
struct GpuReport {
  // The devices that did some of the work, and their share of it.
  int devices = 0;
  double share = 0;
  // Why work that was meant for a device was done by the CPU. Empty if none was.
  std::string fallback{};
  // The first failure's cudaError_t, or its cuBLAS or cuSOLVER status.
  int cuda_error = 0;
  int cublas_error = 0;
};

struct FactorOptions {
  // The slot, from 1 to maxfct.
  int mnum = 1;
  Pivoting pivoting = Pivoting::kThreshold;
  // u, in [0, 1]: no entry of L exceeds 1 / u. Unset is 0.01.
  std::optional<double> threshold{};
  // Scaled columns with nothing larger count as zero. Unset is 1e-20.
  std::optional<double> small{};
  // What tiny pivots are raised to, if at all. 0 is the square root of the machine epsilon.
  double perturbation = 0;
  Scaling scaling = Scaling::kAuto;
  TileKernels tile_kernels = TileKernels::kAuto;
  // Refuses a factorization that does not fit in memory, instead of running it out of core.
  bool require_in_core = false;
  // n positive doubles each, or empty. They imply Scaling::kGiven. A symmetric or Hermitian matrix
  // has only the first.
  Values row_scales{};
  Values column_scales{};
  SmallPivotOptions small_pivots{};
  // Factors in single precision and refines to double, where that converges.
  bool mixed_precision = false;
  // Unset is the direct method.
  std::optional<MultilevelOptions> multilevel{};
  // Writes the factor to disk as it is computed, even if it fits in memory.
  bool out_of_core = false;
  GpuOptions gpu{};
  // Of a daemon on MPI. 0 is all that there are.
  int most_ranks = 0;
};

enum class Reused {
  kNone = FACTORD_REUSED_NONE,
  kAnalysis = FACTORD_REUSED_ANALYSIS,
  kFactor = FACTORD_REUSED_FACTOR,
};

// Eigenvalues by sign.
struct Inertia {
  std::int64_t positive = 0;
  std::int64_t negative = 0;
  std::int64_t zero = 0;

  bool operator==(const Inertia&) const = default;
};

// How a factor comes from an earlier one.
enum class UpdateMethod {
  kAuto = FACTORD_UPDATE_AUTO,         // The cheapest of the next three that is safe.
  kPaths = FACTORD_UPDATE_PATHS,       // Only the fronts above the changes, with kFull's bits.
  kLowRank = FACTORD_UPDATE_LOW_RANK,  // The earlier factor and a correction.
  kFull = FACTORD_UPDATE_FULL,
  kIterate = FACTORD_UPDATE_ITERATE,  // None: solves iterate, preconditioned by the earlier factor.
};

struct SmallPivot {
  // In the pattern's base.
  std::int64_t column = 0;
  // In the caller's scale, before any replacement.
  std::complex<double> value{};
};

// With a Schur set, all of this is about the leading block.
struct FactorReport {
  Reused reused = Reused::kNone;
  // The values called for a new analysis.
  bool reanalyzed = false;
  std::int64_t rank = 0;
  // If singular, a row that depends on the others; after kNotPositiveDefinite, that of the bad
  // pivot. In the pattern's base.
  std::optional<std::int64_t> singular_row;
  // Real symmetric and Hermitian matrices have one.
  std::optional<Inertia> inertia;
  std::int64_t delayed_pivots = 0;
  std::int64_t two_by_two_pivots = 0;
  std::int64_t perturbed_pivots = 0;
  // As stored and as computed, with delays and the zeros of merged fronts.
  std::int64_t factor_entries = 0;
  double flops = 0;
  std::int64_t factor_bytes = 0;
  std::int64_t spilled_bytes = 0;
  double seconds = 0;
  // The pivot order of earlier values passed its tests and was kept, so the bits may differ from
  // those of a fresh analysis.
  bool pivots_reused = false;
  // With delays.
  std::int64_t largest_front = 0;
  // Those below SmallPivotOptions::limit.
  std::int64_t small_pivots = 0;
  std::optional<SmallPivot> first_small_pivot{};
  // How it came from the slot's earlier factor, if it did; never kAuto.
  std::optional<UpdateMethod> update{};
  // Since that factor, if they were counted.
  std::optional<std::int64_t> changed_entries{};
  // Of a full factorization's work.
  double refactored_share = 0;
  std::int64_t correction_rank = 0;
  // `mixed_precision` gave such a factor.
  bool single_precision = false;
  // Of a multilevel factor.
  int levels = 0;
  // By Handle::AlterDiagonal.
  bool altered = false;
  // That hold the factor.
  int ranks = 0;
  GpuReport gpu{};
};

enum class Operation {
  kPlain = FACTORD_PLAIN,
  kTranspose = FACTORD_TRANSPOSE,
  kConjugateTranspose = FACTORD_CONJUGATE_TRANSPOSE,
};

// With op(A) = L D U, where L and U include their permutations. D is the identity for LU and
// Cholesky. A part is never checked.
enum class SolvePart {
  kWhole = FACTORD_PART_WHOLE,
  kForward = FACTORD_PART_FORWARD,                     // inv(L) b
  kDiagonal = FACTORD_PART_DIAGONAL,                   // inv(D) b
  kBackward = FACTORD_PART_BACKWARD,                   // inv(U) b
  kDiagonalBackward = FACTORD_PART_DIAGONAL_BACKWARD,  // inv(U) inv(D) b
};

// b and x have all n rows; b2 and x2 are those of the Schur set, and b1 and x1 the others.
enum class SchurStep {
  kWhole = FACTORD_SCHUR_WHOLE,
  kLeading = FACTORD_SCHUR_LEADING,        // x1 = inv(A11) b1, x2 = 0
  kReduce = FACTORD_SCHUR_REDUCE,          // x1 = b1, x2 = b2 - A21 inv(A11) b1
  kComplement = FACTORD_SCHUR_COMPLEMENT,  // x1 = b1, x2 = inv(S) b2
  kExpand = FACTORD_SCHUR_EXPAND,          // x1 = inv(A11) (b1 - A12 b2), x2 = b2
};

struct SolveOptions {
  int mnum = 1;
  Operation operation = Operation::kPlain;
  // The number of right-hand sides. 0 is as many as b holds.
  std::int64_t nrhs = 0;
  // Elements from one column to the next. 0 is a column's length; in place, ldx defaults to ldb.
  std::int64_t ldb = 0;
  std::int64_t ldx = 0;
  // Without the check there is no backward error and no refinement.
  bool check = true;
  SolvePart part = SolvePart::kWhole;
  SchurStep schur_step = SchurStep::kWhole;
  // B is zero outside these rows, and a column of b has one value for each. Empty is all n.
  Indices rows{};
  // A column of x gets one value for each. Empty is all n.
  Indices components{};
  // The most steps of refinement. Unset is 20.
  std::optional<std::int32_t> step_limit{};
  // The backward error that counts as solved. 0 is 1e-14, or 2e-6 in single precision.
  double tolerance = 0;
  // Whether GMRES and a second factorization may follow where refinement or an iteration fails.
  bool escalate = true;
  // Sums residuals in twice the working precision, which makes x itself accurate.
  bool extended_residual = false;
  // x holds one, for a factor that solves by iterating.
  bool initial_guess = false;
  // Fills SolveReport::bounds, for about five more solves.
  bool bounds = false;
  // Lets the solve share one pass over the factor with others that ask for it at the same time.
  // Each is checked as usual, but its last bits may depend on its company.
  bool batch = false;
};

enum class Verdict {
  kNone = FACTORD_VERDICT_NONE,  // The call failed.
  kSolved = FACTORD_VERDICT_SOLVED,
  kSingular = FACTORD_VERDICT_SINGULAR,
  kInaccurate = FACTORD_VERDICT_INACCURATE,
  kUnchecked = FACTORD_VERDICT_UNCHECKED,
};

// Why an iteration gave up. The numbers are those of PARDISO's iparm(20).
enum class IterationFailure {
  kNone = FACTORD_FAILURE_NONE,
  kFluctuation = FACTORD_FAILURE_FLUCTUATION,  // The residual grew, or the recurrence broke down.
  kSlowConvergence = FACTORD_FAILURE_SLOW_CONVERGENCE,
  kLimit = FACTORD_FAILURE_LIMIT,
  kPerturbedPivots = FACTORD_FAILURE_PERTURBED_PIVOTS,  // Any of those, with a perturbed factor.
  kFactoringIsCheaper = FACTORD_FAILURE_FACTORING_IS_CHEAPER,
};

struct ErrorBounds {
  // As SolveReport::backward_error.
  double backward = 0;
  // An estimated bound on max |x - exact x| / max |x|. Infinite if the matrix is singular.
  double forward = 0;
};

// Figures are the largest over the right-hand sides.
struct SolveReport {
  Verdict verdict = Verdict::kNone;
  // For kSingular: x solves the system all the same, as one solution of many.
  bool consistent = false;
  // max |b - A x| / (|A| |x| + |b|) by components. NaN if unchecked.
  double backward_error = 0;
  // A solve can find the rank to be lower than the factorization did.
  std::int64_t rank = 0;
  int refinement_steps = 0;
  int krylov_steps = 0;
  // It took a second factorization: a more careful one, or the true one for an approximate factor.
  bool refactored = false;
  double seconds = 0;
  // Of CG, CGS or SQMR.
  int iterations = 0;
  IterationFailure failure = IterationFailure::kNone;
  // For SQMR: |b - A x| / |b| in the 2-norm.
  double relative_residual = 0;
  // Part of the factor was skipped.
  bool pruned = false;
  // For each right-hand side, if asked for.
  std::vector<ErrorBounds> bounds{};
  // The solves that shared its pass, itself included.
  int batch_size = 0;
  GpuReport gpu{};
};

}  // namespace factord
