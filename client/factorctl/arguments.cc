#include "client/factorctl/arguments.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <cmath>
#include <limits>
#include <string_view>
#include <utility>
#include <vector>

#include "client/files/numbers.h"

namespace factord::cli {
namespace {

constexpr char kFooter[] = R"(Examples:
  factorctl solve A.mtx --rhs B.mtx --out X.mtx
  factorctl solve A.mtx --store factors --name wing
  factorctl solve --store factors --factor wing --rhs B.mtx --out X.mtx
  factorctl status --server unix:/run/factord.sock
  factorctl solve --help

Exit status: 0 done; 2 bad usage or input; 3 singular or inaccurate;
4 out of resources, unreachable or refused.)";

constexpr char kSolveFooter[] = R"(Examples:
  factorctl solve A.mtx                            b = A*1, so x is all ones
  factorctl solve A.mtx.gz --rhs B.txt --out X.mtx
  factorctl solve A.rua --embedded-rhs --json
  factorctl solve A.mtx --server unix:/run/factord.sock
  factorctl solve A.mtx --memory 2G                out of core where it must be
  factorctl solve A.mtx --store factors --name wing
  factorctl solve --store factors --factor wing --rhs B.mtx --out X.mtx
  generate | factorctl solve - --out - > X.mtx

Matrix types:   general   symmetric pattern   symmetric   positive definite
  real          11        1                   -2          2
  complex       13        3                   6
  Hermitian                                   -4          4

Exit status: 0 solved; 2 bad usage or input; 3 singular or inaccurate;
4 out of resources, unreachable or refused.)";

// Adds options to one command, under one heading of its help.
class Section {
 public:
  Section(CLI::App& app, std::string heading) : app_(app), heading_(std::move(heading)) {}

  CLI::Option* Flag(const std::string& name, const std::function<void()>& set,
                    const std::string& help) {
    return app_.add_flag_callback(name, set, help)->group(heading_);
  }

  template <typename Target>
  CLI::Option* Text(const std::string& name, const std::string& label, Target& target,
                    const std::string& help) {
    return Value(name, label, help, "must not be empty", [&target](const std::string& text) {
      target = text;
      return !text.empty();
    });
  }

  template <typename Enum, typename Target>
  CLI::Option* Choice(const std::string& name, Target& target,
                      std::vector<std::pair<std::string, Enum>> choices, const std::string& help) {
    std::string names;
    for (const auto& choice : choices) names += (names.empty() ? "" : "|") + choice.first;
    return Value(name, names, help, "must be one of " + names,
                 [&target, choices = std::move(choices)](const std::string& text) {
                   for (const auto& [word, value] : choices) {
                     if (word != files::Lower(text)) continue;
                     target = value;
                     return true;
                   }
                   return false;
                 });
  }

  CLI::Option* Count(const std::string& name, int& target, const std::string& help) {
    return Value(name, "N", help, "must be a whole number from 1", [&target](const auto& text) {
      const std::int64_t value = files::ParseInteger(text).value_or(0);
      target = static_cast<int>(value);
      return value >= 1 && value <= std::numeric_limits<int>::max();
    });
  }

  struct Range {
    double least;
    double most;
    const char* words;
  };

  template <typename Target>
  CLI::Option* Real(const std::string& name, const std::string& label, Target& target, Range range,
                    const std::string& help) {
    return Value(name, label, help, std::string("must be a number ") + range.words,
                 [&target, range](const std::string& text) {
                   const double value = files::ParseReal(text).value_or(NAN);
                   target = value;
                   return value >= range.least && value <= range.most;
                 });
  }

 private:
  CLI::Option* Value(const std::string& name, const std::string& label, const std::string& help,
                     const std::string& rule, const std::function<bool(const std::string&)>& set) {
    const auto callback = [name, rule, set](const CLI::results_t& texts) {
      if (set(texts.front())) return true;
      throw CLI::ValidationError(name + " " + rule + ", but is " + files::Quote(texts.front()));
    };
    return app_.add_option(name, CLI::callback_t(callback), help)
        ->type_name(label)
        ->group(heading_);
  }

  CLI::App& app_;
  std::string heading_;
};

constexpr double kLargest = std::numeric_limits<double>::max();
constexpr Section::Range kPositive{std::numeric_limits<double>::min(), kLargest, "above 0"};

void AddCommonOptions(CLI::App& app, Arguments& arguments) {
  Section general(app, "Options");
  general.Flag(
      "--json", [&] { arguments.json = true; }, "Print the report as one JSON object");
  general.Real("--timeout", "SECONDS", arguments.timeout_seconds, kPositive,
               "Give up when the solver's work takes longer");
  Section where(app, "Where the work runs");
  where.Text("--server", "ADDRESS", arguments.client.address,
             "A daemon at unix:PATH or HOST:PORT. Default: FACTORD_ADDRESS,\nor else embedded in "
             "this process");
  where.Text("--memory", "SIZE", arguments.client.memory,
             "Embedded: the memory budget, such as 200M or 8G");
  where.Text("--store", "DIR", arguments.client.store, "Embedded: the folder that keeps factors");
  where.Text("--disk", "SIZE", arguments.client.disk, "Embedded: the most disk space, such as 50G");
  where.Text("--scratch", "DIR", arguments.client.scratch,
             "Embedded: where to spill if there is no store");
  where.Count("--threads", arguments.client.threads, "The most threads to use. Default: all CPUs");
}

void AddSystemOptions(CLI::App& app, SolveArguments& solve) {
  Section system(app, "The system");
  system.Text("matrix", "FILE", solve.matrix_path,
              "A: Matrix Market, Harwell-Boeing or Rutherford-Boeing; plain,\ngzip, xz or zstd; - "
              "is standard input");
  CLI::Option* rhs = system.Text("--rhs", "FILE", solve.rhs_path,
                                 "B: Matrix Market, or plain columns of numbers. Default: A*1");
  system
      .Flag(
          "--embedded-rhs", [&] { solve.embedded_rhs = true; },
          "Take B from the Harwell-Boeing matrix file")
      ->excludes(rhs);
  system.Text("--out", "FILE", solve.out_path,
              "Write X as a Matrix Market array; - is standard output");
  std::vector<std::pair<std::string, MatrixType>> types;
  for (const int mtype : {1, 2, -2, 3, 4, -4, 6, 11, 13}) {
    types.emplace_back(std::to_string(mtype), static_cast<MatrixType>(mtype));
  }
  system
      .Choice("--mtype", solve.mtype, types, "The matrix type (see below). Default: by the values")
      ->type_name("N");
  system.Choice<Precision>("--precision", solve.precision,
                           {{"double", Precision::kDouble}, {"single", Precision::kSingle}},
                           "Of the values, the factor and X");
  CLI::Option* transpose = system.Flag(
      "--transpose", [&] { solve.solve.operation = Operation::kTranspose; }, "Solve A^T X = B");
  system
      .Flag(
          "--conjugate-transpose", [&] { solve.solve.operation = Operation::kConjugateTranspose; },
          "Solve A^H X = B")
      ->excludes(transpose);
  system.Flag(
      "--no-check", [&] { solve.solve.check = false; }, "Neither check nor refine the solution");
}

void AddAnalysisOptions(CLI::App& app, SolveArguments& solve) {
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
}

void AddFactorOptions(CLI::App& app, FactorOptions& factor) {
  Section section(app, "Factorization");
  section.Choice<Pivoting>("--pivoting", factor.pivoting,
                           {{"threshold", Pivoting::kThreshold}, {"static", Pivoting::kStatic}},
                           "Delay bad pivots, or perturb them");
  section.Real("--threshold", "U", factor.threshold, {0, 1, "from 0 to 1"},
               "No entry of L exceeds 1/U. Default: 0.01");
  section.Real("--small", "X", factor.small, {0, kLargest, "from 0"},
               "Scaled columns no larger count as zero. Default: 1e-20");
  section.Real("--perturbation", "X", factor.perturbation, kPositive,
               "What static pivoting raises tiny pivots to. Default: sqrt(eps)");
  section.Choice<Scaling>("--scaling", factor.scaling,
                          {{"auto", Scaling::kAuto}, {"off", Scaling::kOff}},
                          "Scale rows and columns");
  section.Choice<TileKernels>("--tile-kernels", factor.tile_kernels,
                              {{"auto", TileKernels::kAuto},
                               {"openblas", TileKernels::kOpenBlas},
                               {"native", TileKernels::kNative}},
                              "What multiplies the tiles of large fronts");
  section.Flag(
      "--in-core", [&] { factor.require_in_core = true; },
      "Refuse a factor that does not fit in memory");
}

void AddNameOptions(CLI::App& app, SolveArguments& solve) {
  Section section(app, "Stored factors");
  section.Text("--name", "NAME", solve.name, "Keep the factor in the store under this name");
  section.Text("--factor", "NAME", solve.factor_name, "Solve with a stored factor; needs --rhs");
}

CLI::App& AddCommand(CLI::App& app, Arguments& arguments, Command command, const std::string& name,
                     const std::string& help) {
  CLI::App& subcommand = *app.add_subcommand(name, help);
  subcommand.callback([&arguments, command] { arguments.command = command; });
  AddCommonOptions(subcommand, arguments);
  return subcommand;
}

bool ShapesTheFactor(const CLI::Option& option) {
  const std::string name = option.get_name();
  return option.get_group() == "Analysis" || option.get_group() == "Factorization" ||
         name == "--mtype" || name == "--precision" || name == "--name";
}

void CheckSolveArguments(const CLI::App& app, const SolveArguments& solve) {
  if (solve.matrix_path.empty() == solve.factor_name.empty()) {
    throw CLI::ValidationError("solve needs either a matrix file or --factor");
  }
  if (!solve.factor_name.empty()) {
    if (solve.rhs_path.empty()) throw CLI::ValidationError("--factor needs --rhs");
    for (const CLI::Option* option : app.get_options()) {
      if (option->count() > 0 && ShapesTheFactor(*option)) {
        throw CLI::ValidationError(option->get_name() + " cannot be used with --factor");
      }
    }
  }
  if (solve.factor.perturbation > 0 && solve.factor.pivoting != Pivoting::kStatic) {
    throw CLI::ValidationError("--perturbation needs --pivoting static");
  }
}

void AddStoreCommands(CLI::App& app, Arguments& arguments) {
  StoreArguments& store = arguments.store;
  const auto add = [&](Command command, const std::string& name, const std::string& help,
                       const std::string& example) -> CLI::App& {
    CLI::App& subcommand = AddCommand(app, arguments, command, name, help);
    subcommand.footer("Example:\n  factorctl " + name + " --store factors" + example);
    return subcommand;
  };
  const auto operands = [](CLI::App& subcommand) { return Section(subcommand, "Options"); };
  operands(add(Command::kList, "list", "List the store's factors and analyses", ""))
      .Text("name", "NAME", store.name, "Only this factor");
  operands(add(Command::kVerify, "verify", "Check every stored byte; exit with 4 on damage", ""))
      .Text("name", "NAME", store.name, "Only this factor");
  add(Command::kRemove, "remove", "Remove named factors from the store", " wing")
      .add_option("names", store.names, "The factors' names")
      ->type_name("NAME")
      ->required();

  Section exporting = operands(
      add(Command::kExport, "export", "Write a named factor to one file", " wing wing.fd"));
  exporting.Text("name", "NAME", store.name, "The factor")->required();
  exporting.Text("file", "FILE", store.archive_path, "The file to write")->required();

  Section importing = operands(
      add(Command::kImport, "import", "Store an exported factor under a name", " wing.fd wing"));
  importing.Text("file", "FILE", store.archive_path, "A file written by export")->required();
  importing.Text("name", "NAME", store.name, "The name to give it")->required();
  importing.Flag(
      "--trust", [&] { store.trusted = true; },
      "Take the file's factor as it is, instead of factoring its\nmatrix again. For your own files "
      "only");
}

void DescribeCommands(CLI::App& app, Arguments& arguments) {
  app.get_formatter()->column_width(34);
  app.set_version_flag("--version", std::string("factorctl ") + factord_version());
  app.require_subcommand(0, 1);
  AddCommonOptions(app, arguments);

  CLI::App& solve = AddCommand(app, arguments, Command::kSolve, "solve", "Solve A X = B");
  AddSystemOptions(solve, arguments.solve);
  AddAnalysisOptions(solve, arguments.solve);
  AddFactorOptions(solve, arguments.solve.factor);
  AddNameOptions(solve, arguments.solve);
  solve.footer(kSolveFooter);

  AddCommand(app, arguments, Command::kStatus, "status",
             "Show a daemon's clients, memory, threads and reuse");
  AddStoreCommands(app, arguments);
  app.footer(kFooter);  // Last, or the commands would inherit it.
}

}  // namespace

Result<bool> ParseArguments(int argc, const char* const* argv, Arguments& arguments) {
  CLI::App app("Solves sparse linear systems, in this process or through a factord daemon.",
               "factorctl");
  DescribeCommands(app, arguments);
  try {
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::ValidationError("no command is given");
    if (arguments.command == Command::kSolve) {
      CheckSolveArguments(*app.get_subcommand("solve"), arguments.solve);
    }
  } catch (const CLI::Success& request) {
    app.exit(request);
    return false;
  } catch (const CLI::ParseError& error) {
    arguments.json = std::find(argv, argv + argc, std::string_view("--json")) != argv + argc;
    const auto commands = app.get_subcommands();
    const std::string command = commands.empty() ? "" : commands.front()->get_name() + " ";
    return Status(StatusCode::kInvalidArgument,
                  error.what() + std::string(" (see factorctl ") + command + "--help)");
  }
  return true;
}

}  // namespace factord::cli
