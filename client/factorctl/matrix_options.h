// The options of the commands that take a matrix. They are part of arguments.cc, so that CLI11 is
// compiled once.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "client/factorctl/arguments.h"
#include "client/factorctl/option_section.h"

namespace factord::cli {

inline constexpr char kHardwareHeading[] = "Ranks and GPUs";
inline constexpr char kMetisHeading[] = "METIS (each implies --ordering metis)";
inline constexpr char kMultilevelHeading[] = "The multilevel solver (each implies --multilevel)";

inline void AddMatrixOptions(Section& section, SolveArguments& solve) {
  section.Text("matrix", "FILE", solve.matrix_path,
               "A: Matrix Market, Harwell-Boeing or Rutherford-Boeing; plain,\ngzip, xz or zstd; - "
               "is standard input");
  std::vector<std::pair<std::string, MatrixType>> types;
  for (const int mtype : {1, 2, -2, 3, 4, -4, 6, 11, 13}) {
    types.emplace_back(std::to_string(mtype), static_cast<MatrixType>(mtype));
  }
  section.Choice("--mtype", solve.mtype, types, "The matrix type. Default: by the values")
      ->type_name("N");
  section.Choice<Precision>("--precision", solve.precision,
                            {{"double", Precision::kDouble}, {"single", Precision::kSingle}},
                            "Of the values, the factor and the results");
}

inline void AddSystemOptions(CLI::App& app, SolveArguments& solve) {
  Section system(app, "The system");
  AddMatrixOptions(system, solve);
  CLI::Option* rhs = system.Text("--rhs", "FILE", solve.rhs_path,
                                 "B: Matrix Market, or plain columns of numbers. Default: A*1");
  system.Switch("--embedded-rhs", solve.embedded_rhs, "Take B from the Harwell-Boeing matrix file")
      ->excludes(rhs);
  system.Text("--out", "FILE", solve.out_path,
              "Write X as a Matrix Market array; - is standard output");
  CLI::Option* transpose = system.Flag(
      "--transpose", [&] { solve.solve.operation = Operation::kTranspose; }, "Solve A^T X = B");
  system
      .Flag(
          "--conjugate-transpose", [&] { solve.solve.operation = Operation::kConjugateTranspose; },
          "Solve A^H X = B")
      ->excludes(transpose);
  system.Switch(
      "--batch", solve.solve.batch,
      "Share a pass over the factor with other clients' solves.\nThe last bits of X may then vary");
}

inline void AddPartialSolveOptions(CLI::App& app, SolveArguments& solve) {
  Section section(app, "Part of a solve");
  section.Switch("--sparse-rhs", solve.sparse_rhs, "Skip the work for rows in which B is zero");
  section.Text("--components", "LIST", solve.components,
               "Only these rows of X, such as 3,7,10:20 or @FILE");
  section.Choice<SolvePart>("--part", solve.solve.part,
                            {{"forward", SolvePart::kForward},
                             {"diagonal", SolvePart::kDiagonal},
                             {"backward", SolvePart::kBackward},
                             {"diagonal-backward", SolvePart::kDiagonalBackward}},
                            "With A = L D U, solve with L, D, U or D U alone");
  section.Choice<SchurStep>("--schur-step", solve.solve.schur_step,
                            {{"leading", SchurStep::kLeading},
                             {"reduce", SchurStep::kReduce},
                             {"complement", SchurStep::kComplement},
                             {"expand", SchurStep::kExpand}},
                            "One step of a solve through the Schur complement");
}

inline void AddAccuracyOptions(CLI::App& app, SolveArguments& solve) {
  Section section(app, "Accuracy");
  SolveOptions& options = solve.solve;
  section.Flag(
      "--no-check", [&] { options.check = false; }, "Neither check nor refine the solution");
  section.Real("--tolerance", "X", options.tolerance, kPositive,
               "The backward error that counts as solved. Default: 1e-14");
  section.Count("--refinement-steps", options.step_limit, "The most steps. Default: 20", 0);
  section.Flag(
      "--no-escalation", [&] { options.escalate = false; },
      "Where refinement fails, try neither GMRES nor a new factor");
  section.Switch("--extended-residual", options.extended_residual,
                 "Sum residuals in twice the precision, so that X is accurate");
  section.Switch("--bounds", options.bounds, "Report error bounds for each column of X");
  section.Switch("--condition", solve.condition, "Estimate the condition number in the 1-norm");
  section.Switch("--determinant", solve.determinant, "Report the determinant");
}

inline void AddAnalysisOptions(CLI::App& app, SolveArguments& solve) {
  Section analysis(app, "Analysis");
  CLI::Option* ordering = analysis.Choice<Ordering>("--ordering", solve.analyze.ordering,
                                                    {{"auto", Ordering::kAuto},
                                                     {"amd", Ordering::kAmd},
                                                     {"metis", Ordering::kMetis},
                                                     {"dissection", Ordering::kDissection}},
                                                    "How to reduce fill");
  analysis
      .Text("--order", "FILE", solve.order_path,
            "Your own order: row k names the column to eliminate k-th")
      ->excludes(ordering);
  analysis.Text("--save-order", "FILE", solve.save_order_path, "Write the order that was used");
  analysis.Choice<Matching>(
      "--matching", solve.analyze.matching,
      {{"auto", Matching::kAuto}, {"on", Matching::kOn}, {"off", Matching::kOff}},
      "Weighted matching; auto uses it where the diagonal is weak");
  analysis.Count("--nemin", solve.analyze.nemin, "Merge fronts that eliminate fewer columns");
  analysis.Count("--tile-size", solve.analyze.tile_size, "The rows and columns of a tile");
  analysis.Text("--schur", "LIST", solve.schur,
                "Unknowns to leave uneliminated, such as 3,7,10:20 or @FILE");
  analysis.Count("--trailing-dense", solve.analyze.trailing_dense,
                 "So many of the last columns are dense, and go last");
}

inline void AddMetisOptions(CLI::App& app, MetisOptions& metis) {
  using Coarsening = MetisOptions::Coarsening;
  using FirstCut = MetisOptions::FirstCut;
  using Refinement = MetisOptions::Refinement;
  Section section(app, kMetisHeading);
  section.Choice<Coarsening>(
      "--metis-coarsening", metis.coarsening,
      {{"random", Coarsening::kRandom}, {"heavy-edge", Coarsening::kSortedHeavyEdge}},
      "How vertices are merged");
  section.Choice<FirstCut>("--metis-first-cut", metis.first_cut,
                           {{"edge", FirstCut::kEdge}, {"node", FirstCut::kNode}},
                           "How the coarsest graph is cut");
  section.Choice<Refinement>(
      "--metis-refinement", metis.refinement,
      {{"one-sided", Refinement::kOneSided}, {"two-sided", Refinement::kTwoSided}},
      "How a separator is improved");
  section.Switch("--metis-sequential", metis.sequential, "Order the whole graph in one call");
  section.Switch("--metis-compress", metis.compress, "Look for alike vertices");
  section.Switch("--metis-components", metis.components, "Order connected components apart");
  section.Count("--metis-prune", metis.prune, "Vertices above N/10 times the mean degree go last");
  section.Count("--metis-separators", metis.separators, "Separators to try for each cut");
  section.Count("--metis-passes", metis.passes, "Passes of refinement at each level");
  section.Count("--metis-imbalance", metis.imbalance,
                "Thousandths by which a side may exceed half");
  section.Count("--metis-seed", metis.seed, "Of METIS's random numbers");
}

inline void AddMultilevelOptions(CLI::App& app, MultilevelOptions& options) {
  Section section(app, kMultilevelHeading);
  section.Flag(
      "--multilevel", [] {}, "Solve a symmetric system by an incomplete factor and SQMR");
  section.Real("--multilevel-tolerance", "X", options.tolerance, kPositive,
               "The relative residual to reach. Default: 1e-6");
  section.Count("--multilevel-iterations", options.most_iterations, "The most. Default: 300");
  section.Count("--multilevel-stagnation", options.most_stagnant_steps,
                "The most iterations with no progress. Default: 25");
  section.Count("--multilevel-levels", options.most_levels, "The most. Default: 10");
  section.Count("--multilevel-coarse-size", options.coarse_size,
                "A level no larger is factored exactly. Default: 5000");
  section.Real("--multilevel-drop", "X", options.drop, kFromZero,
               "What is dropped from the factor. Default: 1e-2");
  section.Real("--multilevel-schur-drop", "X", options.schur_drop, kFromZero,
               "And from the Schur complements. Default: 5e-3");
  section.Real("--multilevel-fill", "X", options.fill, kPositive,
               "A column's entries, over the matrix's. Default: 10");
  section.Real("--multilevel-inverse-bound", "X", options.inverse_bound, kPositive,
               "On the norm of the inverse of L. Default: 500");
}

inline void AddFactorOptions(CLI::App& app, SolveArguments& solve) {
  FactorOptions& factor = solve.factor;
  Section section(app, "Factorization");
  section.Choice<Pivoting>("--pivoting", factor.pivoting,
                           {{"threshold", Pivoting::kThreshold},
                            {"aggressive", Pivoting::kAggressive},
                            {"partial", Pivoting::kPartial},
                            {"static", Pivoting::kStatic},
                            {"bunch-kaufman", Pivoting::kBunchKaufman},
                            {"diagonal", Pivoting::kDiagonal},
                            {"none", Pivoting::kNone}},
                           "The first three delay bad pivots; the next three perturb them");
  section.Real("--threshold", "U", factor.threshold, {0, 1, "from 0 to 1"},
               "No entry of L exceeds 1/U. Default: 0.01");
  section.Real("--small", "X", factor.small, kFromZero,
               "Scaled columns no larger count as zero. Default: 1e-20");
  section.Real("--perturbation", "X", factor.perturbation, kPositive,
               "What tiny pivots are raised to. Default: sqrt(eps)");
  CLI::Option* scaling = section.Choice<Scaling>("--scaling", factor.scaling,
                                                 {{"auto", Scaling::kAuto},
                                                  {"off", Scaling::kOff},
                                                  {"hungarian", Scaling::kHungarian},
                                                  {"auction", Scaling::kAuction},
                                                  {"ruiz", Scaling::kRuiz},
                                                  {"matching", Scaling::kMatching}},
                                                 "Scale rows and columns");
  section
      .Text("--scales", "FILE", solve.scales_path,
            "Your own: a column for the rows, and unless A is symmetric\none for the columns")
      ->excludes(scaling);
  CLI::Option* watch = section.Real("--small-pivot", "X", factor.small_pivots.limit, kPositive,
                                    "Report pivots of less than this magnitude");
  section
      .Flag(
          "--stop-at-small-pivot", [&] { factor.small_pivots.action = SmallPivotAction::kStop; },
          "End at the first, with exit status 3")
      ->needs(watch);
  section
      .Real("--replace-small-pivots", "X", factor.small_pivots.replacement,
            {-kLargest, kLargest, "that is finite"}, "Put this in their place")
      ->needs(watch)
      ->excludes("--stop-at-small-pivot");
  section.Switch("--mixed-precision", factor.mixed_precision,
                 "Factor in single precision, and refine to double");
  section.Choice<TileKernels>("--tile-kernels", factor.tile_kernels,
                              {{"auto", TileKernels::kAuto},
                               {"openblas", TileKernels::kOpenBlas},
                               {"native", TileKernels::kNative}},
                              "What multiplies the tiles of large fronts");
  section.Switch("--in-core", factor.require_in_core,
                 "Refuse a factor that does not fit in memory");
  section.Switch("--out-of-core", factor.out_of_core, "Put the factor on disk even if it fits")
      ->excludes("--in-core");
}

inline void AddHardwareOptions(CLI::App& app, FactorOptions& factor) {
  Section section(app, kHardwareHeading);
  section.Count("--ranks", factor.most_ranks, "The most ranks of a daemon on MPI. Default: all");
  section.Count("--devices", factor.gpu.most_devices, "The most GPUs. Default: all");
  section.Switch("--presolve", factor.gpu.presolve, "Put the factor on a GPU, ready for solves");
  section
      .Flag(
          "--no-gpu", [&] { factor.gpu.use = false; }, "Keep this command's work on the CPU")
      ->excludes("--devices", "--presolve");
}

inline void AddNameOptions(CLI::App& app, SolveArguments& solve) {
  Section section(app, "Stored factors");
  section.Text("--name", "NAME", solve.name, "Keep the factor in the store under this name");
  CLI::Option* factor = section.Text("--factor", "NAME", solve.factor_name,
                                     "Use a stored factor instead of a matrix file");
  section.Text("--owner", "TENANT", solve.owner, "Who has shared that factor with you")
      ->needs(factor);
}

}  // namespace factord::cli
