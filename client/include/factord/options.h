// The options and reports of the C++ API. Include factord/client.h.
//
// Later releases append members, so name the ones that you set: `{.mnum = 2}`.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "factord/arrays.h"
#include "factord/factord.h"

namespace factord {

enum class Phase {
  kAnalyze = FACTORD_PHASE_ANALYZE,
  kFactor = FACTORD_PHASE_FACTOR,
  kSolve = FACTORD_PHASE_SOLVE,
};

struct CallOptions {
  std::optional<std::chrono::duration<double>> timeout{};
  // A stop request ends the call with kCancelled.
  std::stop_token stop{};
  // Told the finished share of a phase, in [0, 1], from any thread but never from two at once. It
  // must not throw, or call factord.
  std::function<void(Phase, double)> progress{};
};

struct ClientOptions {
  // "unix:PATH" or "HOST:PORT". "" runs embedded; unset takes FACTORD_ADDRESS, or runs embedded.
  std::optional<std::string> address{};

  // The rest sets up the embedded solver, and is refused together with an address.
  // The budget, such as "200M". Unset takes FACTORD_MEMORY, or follows the machine.
  std::optional<std::string> memory{};
  // 0 follows the CPUs at hand and OMP_NUM_THREADS.
  int threads = 0;
  // The folder that keeps factors. Unset takes FACTORD_STORE; "" is none.
  std::optional<std::string> store{};
  // The most disk space, such as "50G". Unset is no limit.
  std::optional<std::string> disk{};
  // Where to spill if there is no store. Unset takes TMPDIR, or /var/tmp.
  std::optional<std::string> scratch{};
};

// The whole daemon, or the embedded solver.
struct ServiceStatus {
  std::string version;
  bool embedded = false;
  double uptime_seconds = 0;
  std::int64_t clients = 0;
  std::int64_t handles = 0;
  // In memory, whether in use or cached.
  std::int64_t analyses = 0;
  std::int64_t factors = 0;
  std::int64_t memory_limit_bytes = 0;
  std::int64_t memory_used_bytes = 0;
  std::int64_t memory_peak_bytes = 0;
  std::int64_t threads = 0;
  std::int64_t busy_threads = 0;
  std::int64_t running_requests = 0;
  std::int64_t waiting_requests = 0;
  std::int64_t analysis_hits = 0;
  std::int64_t analysis_misses = 0;
  std::int64_t factor_hits = 0;
  std::int64_t factor_misses = 0;
  // Whether factors can be named.
  bool has_store = false;
  std::optional<std::int64_t> disk_limit_bytes;
  std::int64_t disk_used_bytes = 0;
  std::int64_t disk_named_bytes = 0;
  std::int64_t stored_entries = 0;
  // Panel traffic since the start.
  std::int64_t disk_written_bytes = 0;
  std::int64_t disk_read_bytes = 0;
};

// The values are PARDISO's mtype.
enum class MatrixType {
  kRealStructurallySymmetric = FACTORD_REAL_STRUCTURALLY_SYMMETRIC,
  kRealPositiveDefinite = FACTORD_REAL_POSITIVE_DEFINITE,
  kRealSymmetric = FACTORD_REAL_SYMMETRIC,
  kComplexStructurallySymmetric = FACTORD_COMPLEX_STRUCTURALLY_SYMMETRIC,
  kHermitianPositiveDefinite = FACTORD_HERMITIAN_POSITIVE_DEFINITE,
  kHermitian = FACTORD_HERMITIAN,
  kComplexSymmetric = FACTORD_COMPLEX_SYMMETRIC,
  kRealGeneral = FACTORD_REAL_GENERAL,
  kComplexGeneral = FACTORD_COMPLEX_GENERAL,
};

enum class Precision { kDouble = FACTORD_PRECISION_DOUBLE, kSingle = FACTORD_PRECISION_SINGLE };

struct HandleOptions {
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  // The number of slots.
  int maxfct = 1;
  // The most threads for one call. 0 is as many as the budget has.
  int threads = 0;
};

struct HandleInfo {
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  int maxfct = 0;
  // -1 before an analysis.
  std::int64_t n = -1;
};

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

struct AnalyzeOptions {
  Ordering ordering = Ordering::kAuto;
  // The column to eliminate k-th, in the pattern's base. It implies Ordering::kGiven.
  Indices order{};
  Matching matching = Matching::kAuto;
  // Fronts that eliminate fewer columns are merged. 0 chooses.
  int nemin = 0;
  // 0 chooses.
  int tile_size = 0;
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
};

// The column and the row that are eliminated k-th unless a pivot is delayed, in the pattern's
// base. They differ only after an unsymmetric matching.
struct Order {
  std::vector<std::int64_t> columns;
  std::vector<std::int64_t> rows;
};

enum class Pivoting {
  kThreshold = FACTORD_PIVOTING_THRESHOLD,  // A column with no acceptable pivot is delayed.
  kStatic = FACTORD_PIVOTING_STATIC,        // No delays; a tiny pivot is perturbed.
};

enum class Scaling { kAuto = FACTORD_SCALING_AUTO, kOff = FACTORD_SCALING_OFF };

// What multiplies the tiles of large fronts.
enum class TileKernels {
  kAuto = FACTORD_KERNELS_AUTO,
  kOpenBlas = FACTORD_KERNELS_OPENBLAS,
  kNative = FACTORD_KERNELS_NATIVE,
};

struct FactorOptions {
  // The slot, from 1 to maxfct.
  int mnum = 1;
  Pivoting pivoting = Pivoting::kThreshold;
  // u, in [0, 1]: no entry of L exceeds 1 / u. Unset is 0.01.
  std::optional<double> threshold{};
  // Scaled columns with nothing larger count as zero. Unset is 1e-20.
  std::optional<double> small{};
  // What static pivoting raises tiny pivots to. 0 is the square root of the machine epsilon.
  double perturbation = 0;
  Scaling scaling = Scaling::kAuto;
  TileKernels tile_kernels = TileKernels::kAuto;
  // Refuses a factorization that does not fit in memory, instead of running it out of core.
  bool require_in_core = false;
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
};

enum class Operation {
  kPlain = FACTORD_PLAIN,
  kTranspose = FACTORD_TRANSPOSE,
  kConjugateTranspose = FACTORD_CONJUGATE_TRANSPOSE,
};

struct SolveOptions {
  int mnum = 1;
  Operation operation = Operation::kPlain;
  // The number of right-hand sides. 0 is as many as b holds.
  std::int64_t nrhs = 0;
  // Elements from one column to the next. 0 is n; in place, ldx defaults to ldb.
  std::int64_t ldb = 0;
  std::int64_t ldx = 0;
  // Without the check there is no backward error and no refinement.
  bool check = true;
};

enum class Verdict {
  kNone = FACTORD_VERDICT_NONE,  // The call failed.
  kSolved = FACTORD_VERDICT_SOLVED,
  kSingular = FACTORD_VERDICT_SINGULAR,
  kInaccurate = FACTORD_VERDICT_INACCURATE,
  kUnchecked = FACTORD_VERDICT_UNCHECKED,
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
  // Refinement stalled, so a more careful factor was used.
  bool refactored = false;
  double seconds = 0;
};

struct LoadOptions {
  // As in HandleOptions.
  int threads = 0;
};

struct ImportOptions {
  // Takes the file's factor as it is, instead of factoring the file's matrix again. Checksums show
  // damage but not forgery, so trust only your own files. A daemon on TCP refuses to.
  bool trusted = false;
  // As in HandleOptions.
  int threads = 0;
};

struct ListOptions {
  // Empty is every entry.
  std::string name{};
  // Reads every stored byte, and reports each entry's condition.
  bool verify = false;
};

enum class EntryKind { kFactor = FACTORD_ENTRY_FACTOR, kAnalysis = FACTORD_ENTRY_ANALYSIS };

enum class Condition {
  kUnchecked = FACTORD_CONDITION_UNCHECKED,
  kIntact = FACTORD_CONDITION_INTACT,
  kRepairable = FACTORD_CONDITION_REPAIRABLE,  // Damaged, and computed again on its next use.
  kLost = FACTORD_CONDITION_LOST,
};

// An entry of the store. One with several names is listed once for each.
struct Entry {
  // Empty for a cached entry, which may be evicted.
  std::string name;
  // The hash of the contents, in hexadecimal.
  std::string key;
  EntryKind kind = EntryKind::kFactor;
  Condition condition = Condition::kUnchecked;
  // What is damaged.
  std::string damage;
  // Of a factor.
  MatrixType mtype = MatrixType::kRealGeneral;
  Precision precision = Precision::kDouble;
  std::int64_t n = 0;
  std::int64_t matrix_entries = 0;
  std::int64_t disk_bytes = 0;
  // Seconds since 1970.
  double created = 0;
  double last_used = 0;
};

}  // namespace factord
