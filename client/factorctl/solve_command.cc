// factorctl solve.
#include <algorithm>
#include <chrono>
#include <limits>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/factorctl/commands.h"
#include "client/factorctl/connection.h"
#include "client/factorctl/problem.h"
#include "client/factorctl/solve_report.h"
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
  std::vector<std::string> taken = {solve.matrix_path, solve.rhs_path, solve.order_path};
  if (std::ranges::count(taken, "-") > 1) return BadInput("only one file can be standard input");
  if (arguments.json + (solve.out_path == "-") + (solve.save_order_path == "-") > 1) {
    return BadInput("only one of --json, --out and --save-order can go to standard output");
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

class SolveCommand {
 public:
  SolveCommand(const SolveArguments& arguments, Connection connection, Monitor& monitor)
      : arguments_(arguments), connection_(std::move(connection)), monitor_(monitor) {}

  Status Run(Report& report) {
    Result<files::DenseMatrix> x = arguments_.factor_name.empty() ? FromMatrix() : FromStore();
    if (!x.ok()) return x.status();
    Status solved = SolveInPlace(*x);
    if (!IsVerdict(solved.code())) return solved;
    const bool has_solution =
        solved.ok() || (solved.code() == StatusCode::kSingular && outcome_.solve.consistent);
    Status kept = WriteFiles(has_solution ? &*x : nullptr);
    if (kept.ok() && solved.ok() && !arguments_.name.empty()) {
      kept = handle_.Save(arguments_.name, 1, monitor_.Call("storing"));
      if (kept.ok()) outcome_.name = arguments_.name;
    }
    Describe(outcome_, report);
    if (!kept.ok() || solved.ok()) return kept;
    std::string message = ExplainVerdict(outcome_);
    if (!has_solution && !arguments_.out_path.empty()) {
      absl::StrAppend(&message, "; ", arguments_.out_path, " was not written");
    }
    if (!arguments_.name.empty()) message += "; the factor was not stored";
    return {solved.code(), message};
  }

 private:
  // These two put a factor into `handle_`, and return the right-hand sides.
  Result<files::DenseMatrix> FromMatrix() {
    const auto start = Clock::now();
    Result<Problem> problem = LoadProblem(arguments_, monitor_);
    if (!problem.ok()) return problem.status();
    outcome_.read_seconds = SecondsSince(start);
    if (Status status = Factor(*problem); !IsVerdict(status.code())) return status;
    return std::move(problem->rhs);
  }

  Result<files::DenseMatrix> FromStore() {
    auto start = Clock::now();
    Result<Handle> handle = connection_.client.Load(
        arguments_.factor_name, {.threads = connection_.threads}, monitor_.Call("loading"));
    if (!IsVerdict(handle.code())) return handle.status();
    handle_ = *std::move(handle);
    const Result<FactorReport> factor = handle_.Describe();
    if (!IsVerdict(factor.code())) return factor.status();
    outcome_.name = arguments_.factor_name;
    outcome_.factor = *factor;
    outcome_.factor.seconds = SecondsSince(start);

    start = Clock::now();
    const HandleInfo info = handle_.info();
    Result<files::DenseMatrix> rhs = ReadRhs(arguments_.rhs_path, info.n, monitor_);
    outcome_.read_seconds = SecondsSince(start);
    if (Status status = RoundTo(info.precision, arguments_.rhs_path, rhs->values); !status.ok()) {
      return status;
    }
    return rhs;
  }

  // Where positive definiteness was a guess, the second attempt shares the analysis of the first.
  Status Factor(Problem& problem) {
    Status status = FactorAs(problem.mtype, problem);
    if (status.code() != StatusCode::kNotPositiveDefinite) return status;
    if (!problem.fallback) return NotPositiveDefinite(problem, status);
    const AnalyzeReport first = outcome_.analysis.value_or(AnalyzeReport());
    status = FactorAs(*problem.fallback, problem);
    if (outcome_.analysis) outcome_.analysis->seconds += first.seconds;
    if (!first.reused && outcome_.factor.reused == Reused::kAnalysis) {
      outcome_.factor.reused = Reused::kNone;
    }
    return status;
  }

  Status NotPositiveDefinite(const Problem& problem, const Status& status) const {
    return {status.code(),
            absl::StrCat(arguments_.matrix_path, ": ", status.message(),
                         "; leave out --mtype, or use --mtype ", -static_cast<int>(problem.mtype))};
  }

  Status FactorAs(MatrixType mtype, Problem& problem) {
    Result<Handle> handle = connection_.client.Open(
        {.mtype = mtype, .precision = arguments_.precision, .threads = connection_.threads});
    if (!handle.ok()) return handle.status();
    SolverArray values(problem.matrix.values, arguments_.precision);
    const Result<AnalyzeReport> analysis = Analyze(*handle, problem, values.input());
    if (!analysis.ok()) return analysis.status();
    outcome_.analysis = *analysis;
    handle_ = *std::move(handle);

    const auto start = Clock::now();
    const Result<FactorReport> factor =
        handle_.Factor(values.input(), arguments_.factor, monitor_.Call("factoring"));
    const double earlier = outcome_.factor.seconds;
    outcome_.factor = *factor;
    if (!IsVerdict(factor.code())) {
      outcome_.factor.seconds = SecondsSince(start);
    }
    outcome_.factor.seconds += earlier;
    return factor.status();
  }

  // The pattern is sent 1-based, so that the solver's messages count as files do.
  Result<AnalyzeReport> Analyze(Handle& handle, const Problem& problem, Values values) {
    const files::SparseMatrix& matrix = problem.matrix;
    const auto analyze = [&]<typename Index>(Index) {
      const auto from_one = [](const auto& indices) {
        std::vector<Index> shifted(indices.begin(), indices.end());
        for (Index& index : shifted) ++index;
        return shifted;
      };
      const std::vector<Index> starts = from_one(matrix.column_starts);
      const std::vector<Index> rows = from_one(matrix.row_indices);
      const std::vector<Index> order = from_one(problem.order);
      AnalyzeOptions options = arguments_.analyze;
      if (!order.empty()) options.order = order;
      return handle.Analyze(Pattern::Csc(starts, rows, /*base=*/1), values, options,
                            monitor_.Call("analyzing"));
    };
    const bool is_narrow = matrix.column_starts.back() < std::numeric_limits<std::int32_t>::max();
    return is_narrow ? analyze(std::int32_t{}) : analyze(std::int64_t{});
  }

  Status SolveInPlace(files::DenseMatrix& vectors) {
    outcome_.handle = handle_.info();
    outcome_.nrhs = vectors.columns;
    const bool is_complex = IsComplex(outcome_.handle.mtype);
    const bool split = vectors.values.is_complex && !is_complex;
    if (split) vectors = SplitColumns(vectors);
    if (is_complex) vectors.values.MakeComplex();
    SolverArray array(vectors.values, outcome_.handle.precision);
    const Result<SolveReport> solved =
        handle_.Solve(array.input(), array.output(), arguments_.solve, monitor_.Call("solving"));
    array.CopyBack();
    if (split) vectors = JoinColumns(vectors);
    outcome_.solve = *solved;
    return solved.status();
  }

  // `x` is null where there is no solution.
  Status WriteFiles(const files::DenseMatrix* x) {
    monitor_.ShowWriting();
    if (x != nullptr && !arguments_.out_path.empty()) {
      const absl::Status status = files::WriteVectors(arguments_.out_path, *x);
      if (!status.ok()) return FromFiles(status);
      outcome_.out_path = arguments_.out_path;
    }
    if (arguments_.save_order_path.empty()) return {};
    const Result<Order> order = handle_.ReadOrder();
    if (!order.ok()) return order.status();
    std::vector<std::int32_t> columns(order->columns.begin(), order->columns.end());
    for (std::int32_t& column : columns) --column;
    return FromFiles(files::WritePermutation(arguments_.save_order_path, columns));
  }

  const SolveArguments& arguments_;
  Connection connection_;
  Monitor& monitor_;
  Handle handle_;
  SolveOutcome outcome_;
};

}  // namespace

Status RunSolve(const Arguments& arguments, Monitor& monitor, Report& report) {
  if (Status status = CheckPaths(arguments); !status.ok()) return status;
  const SolveArguments& solve = arguments.solve;
  const StoreUse use = !solve.factor_name.empty() ? StoreUse::kReads
                       : solve.name.empty()       ? StoreUse::kOptional
                                                  : StoreUse::kWrites;
  Result<Connection> connection = Connect(arguments.client, use);
  if (!connection.ok()) return connection.status();
  if (!solve.name.empty()) {  // A name that the store would refuse must not cost a factorization.
    const Result<std::vector<Entry>> found = connection->client.List({.name = solve.name});
    if (found.code() == StatusCode::kInvalidArgument) return found.status();
  }
  return SolveCommand(solve, *std::move(connection), monitor).Run(report);
}

}  // namespace factord::cli
