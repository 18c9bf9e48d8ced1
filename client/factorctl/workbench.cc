#include "client/factorctl/workbench.h"

#include <algorithm>
#include <chrono>
#include <limits>
#include <span>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/factorctl/commands.h"
#include "client/files/write.h"

namespace factord::cli {
namespace {

using Clock = std::chrono::steady_clock;

double SecondsSince(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

// Refuses, before any work, what could not be written or would destroy an input.
Status CheckPaths(const Arguments& arguments) {
  const SolveArguments& solve = arguments.solve;
  std::vector<std::string> taken = {solve.matrix_path, solve.rhs_path, solve.order_path,
                                    solve.scales_path};
  for (const std::string& list : {solve.schur, solve.components}) {
    if (list.starts_with('@')) taken.push_back(list.substr(1));
  }
  if (std::ranges::count(taken, "-") > 1) return BadInput("only one file can be standard input");
  if (arguments.json + (solve.out_path == "-") + (solve.save_order_path == "-") > 1) {
    return BadInput("only one of --json and the output files can go to standard output");
  }
  for (const std::string& output : {solve.out_path, solve.save_order_path}) {
    if (output.empty() || output == "-") continue;
    for (const std::string& other : taken) {
      if (!other.empty() && files::WouldOverwrite(output, other)) {
        return BadInput(absl::StrCat(output, ": writing it would overwrite ", other));
      }
    }
    if (output.ends_with(".gz") || output.ends_with(".xz") || output.ends_with(".zst")) {
      return BadInput(output + ": output is plain text; write to - and pipe it to a compressor");
    }
    if (Status status = FromFiles(files::CheckWritable(output)); !status.ok()) return status;
    taken.push_back(output);
  }
  return {};
}

// The pattern is sent 1-based, so that the solver's messages count as files do.
template <typename Index>
Result<AnalyzeReport> AnalyzeWith(Handle& handle, const Problem& problem, Values values,
                                  AnalyzeOptions options, const CallOptions& call) {
  const auto from_one = [](const auto& indices) {
    std::vector<Index> shifted(indices.begin(), indices.end());
    for (Index& index : shifted) ++index;
    return shifted;
  };
  const std::vector<Index> starts = from_one(problem.matrix.column_starts);
  const std::vector<Index> rows = from_one(problem.matrix.row_indices);
  const std::vector<Index> order = from_one(problem.order);
  const std::vector<Index> schur(problem.schur.begin(), problem.schur.end());
  if (!order.empty()) options.order = order;
  if (!schur.empty()) options.schur = schur;
  return handle.Analyze(Pattern::Csc(starts, rows, /*base=*/1), values, options, call);
}

}  // namespace

Status Workbench::Connect() {
  if (Status status = CheckPaths(all_); !status.ok()) return status;
  const StoreUse use = !arguments_.factor_name.empty() ? StoreUse::kReads
                       : arguments_.name.empty()       ? StoreUse::kOptional
                                                       : StoreUse::kWrites;
  Result<Connection> connection = cli::Connect(all_.client, use);
  if (!connection.ok()) return connection.status();
  connection_ = *std::move(connection);
  if (arguments_.name.empty()) return {};
  // A name that the store would refuse must not cost a factorization.
  const Result<std::vector<Entry>> found = connection_.client.List({.name = arguments_.name});
  return found.code() == StatusCode::kInvalidArgument ? found.status() : Status();
}

Result<Problem> Workbench::Read() {
  const auto start = Clock::now();
  Result<Problem> problem = LoadProblem(all_, monitor_);
  outcome.read_seconds = SecondsSince(start);
  return problem;
}

Status Workbench::Analyze(MatrixType mtype, const Problem& problem, Values values) {
  Result<Handle> opened = connection_.client.Open(
      {.mtype = mtype, .precision = arguments_.precision, .threads = connection_.threads});
  if (!opened.ok()) return opened.status();
  const bool is_narrow =
      problem.matrix.column_starts.back() < std::numeric_limits<std::int32_t>::max();
  const Result<AnalyzeReport> analysis =
      (is_narrow ? AnalyzeWith<std::int32_t>
                 : AnalyzeWith<std::int64_t>)(*opened, problem, values, arguments_.analyze,
                                              monitor_.Call("analyzing"));
  if (!analysis.ok()) return analysis.status();
  handle = *std::move(opened);
  outcome.analysis = *analysis;
  outcome.handle = handle.info();
  return {};
}

// Where positive definiteness was a guess, the second attempt shares the analysis of the first.
Status Workbench::Factor(Problem& problem) {
  Status status = FactorAs(problem.mtype, problem);
  if (status.code() != StatusCode::kNotPositiveDefinite) return status;
  if (!problem.fallback) {
    return {status.code(),
            absl::StrCat(arguments_.matrix_path, ": ", status.message(),
                         "; leave out --mtype, or use --mtype ", -static_cast<int>(problem.mtype))};
  }
  const AnalyzeReport first = outcome.analysis.value_or(AnalyzeReport());
  status = FactorAs(*problem.fallback, problem);
  if (outcome.analysis) outcome.analysis->seconds += first.seconds;
  if (!first.reused && outcome.factor.reused == Reused::kAnalysis) {
    outcome.factor.reused = Reused::kNone;
  }
  return status;
}

Status Workbench::FactorAs(MatrixType mtype, Problem& problem) {
  SolverArray values(problem.matrix.values, arguments_.precision);
  if (Status status = Analyze(mtype, problem, values.input()); !status.ok()) return status;
  FactorOptions options = arguments_.factor;
  if (const std::span<const double> scales = problem.scales; !scales.empty()) {
    options.row_scales = scales.first(problem.matrix.rows);
    options.column_scales = scales.subspan(problem.matrix.rows);
  }
  const auto start = Clock::now();
  const Result<FactorReport> factor =
      handle.Factor(values.input(), options, monitor_.Call("factoring"));
  const double earlier = outcome.factor.seconds;
  outcome.factor = *factor;
  if (!IsVerdict(factor.code())) outcome.factor.seconds = SecondsSince(start);
  outcome.factor.seconds += earlier;
  return factor.status();
}

Status Workbench::Load() {
  const auto start = Clock::now();
  Result<Handle> loaded = connection_.client.Load(
      arguments_.factor_name, {.threads = connection_.threads, .owner = arguments_.owner},
      monitor_.Call("loading"));
  if (!IsVerdict(loaded.code())) return loaded.status();
  handle = *std::move(loaded);
  const Result<FactorReport> factor = handle.Describe();
  outcome.handle = handle.info();
  outcome.name = arguments_.factor_name;
  outcome.factor = *factor;
  outcome.factor.seconds = SecondsSince(start);
  return factor.status();
}

Result<files::DenseMatrix> Workbench::ReadRhs() {
  const auto start = Clock::now();
  Result<files::DenseMatrix> rhs = cli::ReadRhs(arguments_.rhs_path, outcome.handle.n, monitor_);
  outcome.read_seconds = SecondsSince(start);
  const Status rounded = RoundTo(outcome.handle.precision, arguments_.rhs_path, rhs->values);
  if (!rounded.ok()) return rounded;
  return rhs;
}

Status Workbench::SaveOrder() {
  if (arguments_.save_order_path.empty()) return {};
  const Result<Order> order = handle.ReadOrder();
  if (!order.ok()) return order.status();
  std::vector<std::int32_t> columns(order->columns.begin(), order->columns.end());
  for (std::int32_t& column : columns) --column;
  return FromFiles(files::WritePermutation(arguments_.save_order_path, columns));
}

Status Workbench::SaveFactor() {
  if (arguments_.name.empty()) return {};
  Status saved = handle.Save(arguments_.name, 1, monitor_.Call("storing"));
  if (saved.ok()) outcome.name = arguments_.name;
  return saved;
}

}  // namespace factord::cli
