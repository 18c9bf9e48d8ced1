#include "client/compat/panua/iparm.h"

#include <algorithm>
#include <array>
#include <span>
#include <string>

#include "client/compat/common/guarded.h"

namespace factord::dialect::panua {
namespace {

constexpr std::int64_t kAny = Iparm::kAny;

// Entries that are not listed have no effect. docs/panua.md says why, for each.
constexpr Iparm::Input kInputs[] = {
    {2, "the ordering", 0, kAny,
     [](int value, Settings& s) {
       if (value == 0 || value == 4) s.analyze.ordering = Ordering::kAmd;
       if (value == 3) s.analyze.ordering = Ordering::kMetis;
     }},
    // It has no default, so it may hold anything.
    {3, "threads", -kAny - 1, kAny,
     [](int value, Settings& s) { s.threads = value >= 1 && value <= 1 << 16 ? value : 0; }},
    {4, "iterating on an old factor", 0, kAny, ApplyIteration},
    {5, "the use of perm", 0, 1, [](int value, Settings& s) { s.takes_order = value == 1; }},
    {6, "where the solution goes", 0, 1, ApplyInPlace},
    {8, "refinement", -kAny, kAny,
     [](int value, Settings& s) {
       ApplyRefinement(value, s);
       s.solve.check = value != -99;
     }},
    {9, "the tolerance", -kAny, kAny, ApplyTolerance},
    {11, "scaling", -kAny, kAny, ApplyUseOfValues},
    {12, "transposition", 0, 1,
     [](int value, Settings& s) {
       if (value == 1) s.solve.operation = Operation::kTranspose;
     }},
    {13, "matching", -kAny, kAny, ApplyUseOfValues},
    {26, "split solves", -3, 2,
     [](int value, Settings& s) {
       using enum SolvePart;
       s.solve.part = std::array{kBackward, kDiagonal, kForward,
                                 kWhole,    kForward,  kDiagonalBackward}[value + 3];
       if (value != 0) s.iteration.reset();
     }},
    {27, "scaling anew", 0, 1,
     [](int value, Settings& s) {
       if (value == 1 && s.analyzes_values) s.factor.scaling = Scaling::kHungarian;
     }},
    {29, "a factor in single precision", 0, 1,
     [](int value, Settings& s) { s.factor.mixed_precision = value == 1; }},
    {31, "partial solves", 0, 1,
     [](int value, Settings& s) {
       if (value == 1) s.marks = Marks::kRowsAndComponents;
     }},
    {kIterative, "the iterative solver", 0, 1,
     [](int value, Settings& s) {
       if (value == 1) s.factor.multilevel = MultilevelOptions();
     }},
    {33, "the determinant", 0, 1, [](int value, Settings& s) { s.wants_determinant = value == 1; }},
    {35, "reserved", 0, 0, nullptr},
    {37, "the layout of the inverse", 0, 1, nullptr},
    {38, "the Schur complement", 0, kAny, [](int value, Settings& s) { s.trailing_schur = value; }},
    {40, "returning the order", 0, 1, [](int value, Settings& s) { s.returns_order = value == 1; }},
    {41, "incremental updates", 0, 1, ApplyUpdates},
    {50, "out of core", 0, kAny, [](int value, Settings& s) { s.factor.out_of_core = value > 0; }},
    // ChooseRanks reads these two.
    {51, "the distributed solver", 0, 1, nullptr},
    {52, "the distributed solver's nodes", 0, kAny, nullptr},
    {53, "block storage", 0, kAny, ApplyBlockSize},
    {54, "dense columns", 0, kAny,
     [](int value, Settings& s) { s.analyze.trailing_dense = value; }},
    {55, "METIS's options", 0, 1,
     [](int value, Settings& s) {
       if (value == 0 || s.analyze.ordering == Ordering::kAmd) return;
       s.analyze.ordering = Ordering::kMetis;
       s.analyze.metis = MetisOptions();
     }},
};

// These count if IPARM(55) has chosen METIS. 0 leaves a choice to METIS.
constexpr Iparm::Input kMetisInputs[] = {
    {28, "ordering in parallel", 0, 1,
     [](int value, Settings& s) { s.analyze.metis->sequential = value == 0; }},
    {56, "METIS's matching", 0, 3,
     [](int value, Settings& s) {
       using enum MetisOptions::Coarsening;
       s.analyze.metis->coarsening =
           std::array{kDefault, kRandom, kSortedHeavyEdge, kSortedHeavyEdge}[value];
     }},
    {57, "METIS's first cut", 0, 2,
     [](int value, Settings& s) {
       using enum MetisOptions::FirstCut;
       s.analyze.metis->first_cut = std::array{kDefault, kEdge, kNode}[value];
     }},
    {58, "METIS's refinement", 0, 2,
     [](int value, Settings& s) {
       using enum MetisOptions::Refinement;
       s.analyze.metis->refinement = std::array{kDefault, kTwoSided, kOneSided}[value];
     }},
    {60, "METIS's compression", 0, 3,
     [](int value, Settings& s) {
       s.analyze.metis->compress = (value & 1) != 0;
       s.analyze.metis->components = (value & 2) != 0;
     }},
    {61, "METIS's dense vertices", 0, kAny,
     [](int value, Settings& s) { s.analyze.metis->prune = value; }},
    {62, "METIS's separators", 0, kAny,
     [](int value, Settings& s) { s.analyze.metis->separators = value; }},
};

// DPARM(1) to DPARM(9). 0 stands for the default.
struct Control {
  double fallback;
  // Other values must be at least the one, and below the other.
  double least;
  double limit;
  void (*apply)(double value, MultilevelOptions& options);
};

constexpr Control kControls[] = {
    {300, 1, kAny, [](double value, MultilevelOptions& o) { o.most_iterations = value; }},
    {1e-6, 0, 1, [](double value, MultilevelOptions& o) { o.tolerance = value; }},
    {5000, 0, kAny, [](double value, MultilevelOptions& o) { o.coarse_size = value; }},
    {10, 1, kAny, [](double value, MultilevelOptions& o) { o.most_levels = value; }},
    {1e-2, 0, 1, [](double value, MultilevelOptions& o) { o.drop = value; }},
    {5e-3, 0, 1, [](double value, MultilevelOptions& o) { o.schur_drop = value; }},
    {10, 0, 1e300, [](double value, MultilevelOptions& o) { o.fill = value; }},
    {500, 1, 1e300, [](double value, MultilevelOptions& o) { o.inverse_bound = value; }},
    {25, 1, kAny, [](double value, MultilevelOptions& o) { o.most_stagnant_steps = value; }},
};

Status ReadControls(const double* dparm, MultilevelOptions& options) {
  for (int k = 0; k < std::ssize(kControls); ++k) {
    const Control& control = kControls[k];
    const double value = dparm[k] == 0 ? control.fallback : dparm[k];
    if (!(value >= control.least && value < control.limit)) {
      return Inconsistent("dparm(" + std::to_string(k + 1) + ") is out of range");
    }
    control.apply(value, options);
  }
  return {};
}

}  // namespace

void SetDefaults(Iparm iparm, std::int64_t mtype) {
  const std::int64_t threads = iparm(3);
  iparm.SetDefaults(mtype);
  iparm.Set(3, threads);
  for (const int number : {21, 24, 25, 52, 57, 60, 62}) iparm.Set(number, 1);
  iparm.Set(2, 2);
  iparm.Set(30, 80);
  iparm.Set(56, 3);
  iparm.Set(58, 2);
  iparm.Set(61, 200);
}

void SetDefaults(double* dparm) {
  std::fill_n(dparm, Iparm::kEntries, 0);
  for (const Control& control : kControls) *dparm++ = control.fallback;
}

Status ReadSettings(Call& call, const double* dparm) {
  FACTORD_RETURN_IF_FAILED(call.phase == kInversionPhase
                               ? call.SetSteps(2, 2)
                               : call.SetSteps(call.phase / 10, call.phase % 10));
  const Iparm iparm = call.iparm;
  if (iparm(1) == 0) SetDefaults(iparm, call.mtype);
  Settings& settings = call.settings;
  settings.order_is_inverse = true;
  settings.solve.schur_step = SchurStep::kLeading;
  FACTORD_RETURN_IF_FAILED(iparm.Read(kInputs, settings));
  if (settings.analyze.metis) FACTORD_RETURN_IF_FAILED(iparm.Read(kMetisInputs, settings));
  FACTORD_RETURN_IF_FAILED(iparm.AllowOneOf({4, 31, kIterative, 38}));
  if (settings.block_size > 1) FACTORD_RETURN_IF_FAILED(iparm.AllowOneOf({53, 31, 38}));
  if (settings.trailing_schur > call.n) return iparm.Refuse(38, "is more than n");
  if (settings.analyze.trailing_dense > call.n) return iparm.Refuse(54, "is more than n");
  if (dparm == nullptr && (settings.factor.multilevel || settings.wants_determinant)) {
    return Inconsistent("dparm is null");
  }
  return settings.factor.multilevel ? ReadControls(dparm, *settings.factor.multilevel) : Status();
}

}  // namespace factord::dialect::panua
