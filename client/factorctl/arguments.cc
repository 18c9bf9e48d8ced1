#include "client/factorctl/arguments.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "client/factorctl/matrix_options.h"
#include "client/factorctl/option_section.h"

namespace factord::cli {
namespace {

constexpr char kFooter[] = R"(Examples:
  factorctl solve A.mtx --rhs B.mtx --out X.mtx
  factorctl solve A.mtx --store factors --name wing
  factorctl solve --store factors --factor wing --rhs B.mtx --out X.mtx
  factorctl inspect A.mtx --plot A.svg
  factorctl status --watch --server unix:/run/factord.sock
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
  factorctl solve A.mtx --determinant --condition --bounds
  factorctl solve A.mtx --rhs B.mtx --components 5,90:99 --out X.mtx
  generate | factorctl solve - --out - > X.mtx

Matrix types:   general   symmetric pattern   symmetric   positive definite
  real          11        1                   -2          2
  complex       13        3                   6
  Hermitian                                   -4          4

Exit status: 0 solved; 2 bad usage or input; 3 singular or inaccurate;
4 out of resources, unreachable or refused.)";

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
  where.Text("--gpu", "auto|off|LIST", arguments.client.gpu,
             "Embedded: the GPUs to use, such as 0,2");
  where.Text("--gpu-memory", "SIZE", arguments.client.gpu_memory,
             "Embedded: the memory budget of each GPU");

  Credentials& credentials = arguments.client.credentials;
  Section daemon(app, "Reaching a daemon");
  daemon.Text(
      "--token-file", "FILE", credentials.token_file,
      "Holds your token. Default: FACTORD_TOKEN_FILE, or the token\nitself in FACTORD_TOKEN");
  daemon.Text("--tls-ca", "FILE", credentials.ca_file,
              "Who may sign the daemon's certificate. Default: FACTORD_TLS_CA");
  daemon.Text("--tls-cert", "FILE", credentials.certificate_file,
              "Your certificate. Default: FACTORD_TLS_CERT");
  daemon.Text("--tls-key", "FILE", credentials.key_file,
              "Its private key. Default: FACTORD_TLS_KEY");
  daemon.Text(
      "--tls-name", "NAME", credentials.server_name,
      "The name in the daemon's certificate. Default:\nFACTORD_TLS_NAME, or the address's host");
  daemon.Real("--reconnect", "SECONDS", arguments.reconnect_seconds, kFromZero,
              "How long to wait for a daemon that restarts");
}

bool ShapesTheFactor(const CLI::Option& option) {
  const std::string name = option.get_name();
  const std::string& group = option.get_group();
  return group == "Analysis" || group == "Factorization" || group == kMetisHeading ||
         group == kMultilevelHeading || group == kHardwareHeading || name == "--mtype" ||
         name == "--precision" || name == "--name";
}

// What follows from the options of a command that takes a matrix, and what they forbid.
void CompleteMatrixArguments(const CLI::App& app, Arguments& arguments) {
  SolveArguments& solve = arguments.solve;
  if (solve.matrix_path.empty() == solve.factor_name.empty()) {
    throw CLI::ValidationError(app.get_name() + (arguments.command == Command::kInspect
                                                     ? " needs a matrix file"
                                                     : " needs either a matrix file or --factor"));
  }
  if (arguments.command == Command::kSolve && solve.matrix_path.empty() && solve.rhs_path.empty()) {
    throw CLI::ValidationError("--factor needs --rhs");
  }
  if (arguments.command == Command::kSchur && solve.factor_name.empty() && solve.schur.empty()) {
    throw CLI::ValidationError("schur needs --schur LIST");
  }
  for (const CLI::Option* option : app.get_options()) {
    if (option->count() == 0) continue;
    if (!solve.factor_name.empty() && ShapesTheFactor(*option)) {
      throw CLI::ValidationError(option->get_name() + " cannot be used with --factor");
    }
    if (option->get_group() == kMultilevelHeading) solve.factor.multilevel = solve.multilevel;
    if (option->get_name() == "--replace-small-pivots") {
      solve.factor.small_pivots.action = SmallPivotAction::kReplace;
    }
    if (option->get_group() != kMetisHeading) continue;
    if (app.count("--order") > 0 ||
        (app.count("--ordering") > 0 && solve.analyze.ordering != Ordering::kMetis)) {
      throw CLI::ValidationError(option->get_name() + " needs --ordering metis");
    }
    solve.analyze.ordering = Ordering::kMetis;
    solve.analyze.metis = solve.metis;
  }
  const Pivoting pivoting = solve.factor.pivoting;
  if (solve.factor.perturbation > 0 && pivoting != Pivoting::kStatic &&
      pivoting != Pivoting::kBunchKaufman && pivoting != Pivoting::kDiagonal) {
    throw CLI::ValidationError("--perturbation needs --pivoting static, bunch-kaufman or diagonal");
  }
}

void AddFactoringOptions(CLI::App& app, SolveArguments& solve) {
  AddAnalysisOptions(app, solve);
  AddMetisOptions(app, solve.metis);
  AddFactorOptions(app, solve);
  AddHardwareOptions(app, solve.factor);
  AddNameOptions(app, solve);
}

void DeclareSolve(CLI::App& app, Arguments& arguments) {
  SolveArguments& solve = arguments.solve;
  AddSystemOptions(app, solve);
  AddAccuracyOptions(app, solve);
  AddPartialSolveOptions(app, solve);
  AddFactoringOptions(app, solve);
  AddMultilevelOptions(app, solve.multilevel);
  app.footer(kSolveFooter);
}

void DeclareInspect(CLI::App& app, Arguments& arguments) {
  SolveArguments& solve = arguments.solve;
  Section section(app, "The matrix");
  AddMatrixOptions(section, solve);
  section.Text("--plot", "FILE", solve.out_path, "Draw the pattern, the fill and the work as SVG");
  AddAnalysisOptions(app, solve);
  AddMetisOptions(app, solve.metis);
}

void DeclareSchur(CLI::App& app, Arguments& arguments) {
  SolveArguments& solve = arguments.solve;
  Section section(app, "The complement");
  AddMatrixOptions(section, solve);
  section.Text("--out", "FILE", solve.out_path, "Write it as Matrix Market; - is standard output")
      ->required();
  section.Switch("--sparse", solve.sparse_schur, "Only the entries that A's pattern allows");
  AddFactoringOptions(app, solve);
}

void DeclareInverse(CLI::App& app, Arguments& arguments) {
  SolveArguments& solve = arguments.solve;
  Section section(app, "The inverse");
  AddMatrixOptions(section, solve);
  section
      .Text("--out", "FILE", solve.out_path, "Write them as Matrix Market; - is standard output")
      ->required();
  section.Choice<InverseEntries>("--entries", solve.inverse_entries,
                                 {{"diagonal", InverseEntries::kDiagonal},
                                  {"matrix", InverseEntries::kMatrixPattern},
                                  {"factor", InverseEntries::kFactorPattern}},
                                 "The diagonal, or those on A's or the factor's pattern");
  AddFactoringOptions(app, solve);
}

void DeclareStatus(CLI::App& app, Arguments& arguments) {
  StatusArguments& status = arguments.status;
  Section section(app, "Watching");
  CLI::Option* watch = section.Switch("--watch", status.watch,
                                      "Show it again and again; with --json, one object a line");
  section
      .Real("--interval", "SECONDS", status.interval_seconds, {0.01, 86400, "from 0.01 to 86400"},
            "From one to the next. Default: 1")
      ->needs(watch);
  section.Count("--count", status.count, "Stop after so many. Default: at Ctrl-C")->needs(watch);
}

void DeclareCancel(CLI::App& app, Arguments& arguments) {
  app.add_option("jobs", arguments.status.jobs, "Their numbers, as status shows them")
      ->type_name("JOB")
      ->required();
}

void DeclareVerify(CLI::App& app, Arguments& arguments) {
  Section(app, "Options").Text("name", "NAME", arguments.store.name, "Only this factor");
}

void DeclareList(CLI::App& app, Arguments& arguments) {
  DeclareVerify(app, arguments);
  Section(app, "Options")
      .Switch("--shared", arguments.store.shared, "The names that other tenants share with you");
}

void DeclareRemove(CLI::App& app, Arguments& arguments) {
  app.add_option("names", arguments.store.names, "The factors' names")
      ->type_name("NAME")
      ->required();
}

void DeclareShare(CLI::App& app, Arguments& arguments) {
  std::vector<std::string>& list = arguments.store.tenants;
  Section section(app, "Options");
  section.Text("name", "NAME", arguments.store.name, "One of your named factors")->required();
  CLI::Option* tenants =
      app.add_option("tenants", list, "Who may use it from now on")->type_name("TENANT");
  CLI::Option* everyone = section
                              .Flag(
                                  "--everyone", [&list] { list = {"*"}; }, "All tenants may use it")
                              ->excludes(tenants);
  section
      .Flag(
          "--nobody", [] {}, "Make it private again")
      ->excludes(tenants, everyone);
}

void DeclareExport(CLI::App& app, Arguments& arguments) {
  StoreArguments& store = arguments.store;
  Section section(app, "Options");
  section.Text("name", "NAME", store.name, "The factor")->required();
  section.Text("file", "FILE", store.archive_path, "The file to write")->required();
  section.Text("--owner", "TENANT", store.owner, "Who has shared that factor with you");
}

void DeclareImport(CLI::App& app, Arguments& arguments) {
  StoreArguments& store = arguments.store;
  Section section(app, "Options");
  section.Text("file", "FILE", store.archive_path, "A file written by export")->required();
  section.Text("name", "NAME", store.name, "The name to give it")->required();
  section.Switch(
      "--trust", store.trusted,
      "Take the file's factor as it is, instead of factoring its\nmatrix again. For your "
      "own files only");
}

struct CommandEntry {
  Command command;
  std::string_view name;
  const char* help;
  const char* example;
  void (*declare)(CLI::App&, Arguments&);
};

constexpr CommandEntry kCommands[] = {
    {Command::kSolve, "solve", "Solve A X = B", "", DeclareSolve},
    {Command::kInspect, "inspect", "Describe a matrix, and forecast its factorization",
     "A.mtx --ordering amd --plot A.svg", DeclareInspect},
    {Command::kSchur, "schur", "Compute a Schur complement", "A.mtx --schur 901:1000 --out S.mtx",
     DeclareSchur},
    {Command::kInverse, "inverse", "Compute selected entries of the inverse",
     "A.mtx --entries matrix --out Z.mtx", DeclareInverse},
    {Command::kStatus, "status", "Show a daemon's jobs, memory, disk, quotas and reuse",
     "--server unix:/run/factord.sock --watch", DeclareStatus},
    {Command::kCancel, "cancel", "End jobs that run or wait in a daemon",
     "--server unix:/run/factord.sock 17", DeclareCancel},
    {Command::kList, "list", "List the store's factors and analyses", "--store factors",
     DeclareList},
    {Command::kVerify, "verify", "Check every stored byte; exit with 4 on damage",
     "--store factors", DeclareVerify},
    {Command::kRemove, "remove", "Remove named factors from the store", "--store factors wing",
     DeclareRemove},
    {Command::kShare, "share", "Say which other tenants may use a named factor",
     "--server solver:7411 wing structures acoustics", DeclareShare},
    {Command::kExport, "export", "Write a named factor to one file", "--store factors wing wing.fd",
     DeclareExport},
    {Command::kImport, "import", "Store an exported factor under a name",
     "--store factors wing.fd wing", DeclareImport}};

// Declaring options takes most of a short command's time, so only the commands among `words` get
// theirs.
void DescribeCommands(CLI::App& app, std::span<const char* const> words, Arguments& arguments) {
  app.get_formatter()->column_width(34);
  app.set_version_flag("--version", std::string("factorctl ") + factord_version());
  app.require_subcommand(0, 1);
  AddCommonOptions(app, arguments);
  for (const CommandEntry& entry : kCommands) {
    CLI::App& command = *app.add_subcommand(std::string(entry.name), entry.help);
    if (std::find(words.begin(), words.end(), entry.name) == words.end()) continue;
    command.callback([&arguments, &entry] { arguments.command = entry.command; });
    command.footer("Example:\n  factorctl " + command.get_name() + " " + entry.example);
    AddCommonOptions(command, arguments);
    entry.declare(command, arguments);
  }
  app.footer(kFooter);  // Last, or the commands would inherit it.
}

void Complete(const CLI::App& command, Arguments& arguments) {
  if (arguments.reconnect_seconds) {
    arguments.client.reconnect = std::chrono::duration<double>(*arguments.reconnect_seconds);
  }
  if (command.get_option_no_throw("--mtype") != nullptr) {
    CompleteMatrixArguments(command, arguments);
  }
  if (arguments.command == Command::kShare &&
      command.count("tenants") + command.count("--everyone") + command.count("--nobody") == 0) {
    throw CLI::ValidationError("share needs tenants, --everyone or --nobody");
  }
}

// A token that is given by mistake must not be repeated in the message.
bool HasToken(std::span<const char* const> words) {
  return std::any_of(words.begin(), words.end(), [](std::string_view word) {
    return word == "--token" || word.starts_with("--token=");
  });
}

}  // namespace

Result<bool> ParseArguments(int argc, const char* const* argv, Arguments& arguments) {
  CLI::App app("Solves sparse linear systems, in this process or through a factord daemon.",
               "factorctl");
  const std::span words(argv, argc);
  DescribeCommands(app, words, arguments);
  try {
    if (HasToken(words)) {
      throw CLI::ValidationError(
          "other users can read a command line, so there is no --token: use --token-file or "
          "FACTORD_TOKEN");
    }
    app.parse(argc, argv);
    if (app.get_subcommands().empty()) throw CLI::ValidationError("no command is given");
    Complete(*app.get_subcommands().front(), arguments);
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
