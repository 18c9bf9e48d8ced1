#include "client/compat/mkl/session.h"

#include <algorithm>
#include <cinttypes>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <span>
#include <string>
#include <type_traits>
#include <utility>

namespace factord::mkl {
namespace {

Status Inconsistent(std::string cause) { return {StatusCode::kInvalidArgument, std::move(cause)}; }

bool IsOneOf(int value, std::initializer_list<int> choices) {
  return std::find(choices.begin(), choices.end(), value) != choices.end();
}

template <typename Scalar, typename Void>
auto SpanOf(Void* data, std::int64_t count) {
  using Element = std::conditional_t<std::is_const_v<Void>, const Scalar, Scalar>;
  return std::span(static_cast<Element*>(data), count);
}

// `count` of the handle's scalars.
template <typename View, typename Void>
View ViewOf(const HandleInfo& info, Void* data, std::int64_t count) {
  const bool is_single = info.precision == Precision::kSingle;
  if (IsOneOf(static_cast<int>(info.mtype), {1, 2, -2, 11})) {
    return is_single ? View(SpanOf<float>(data, count)) : View(SpanOf<double>(data, count));
  }
  return is_single ? View(SpanOf<std::complex<float>>(data, count))
                   : View(SpanOf<std::complex<double>>(data, count));
}

// Makes sure that ia can be trusted for the length of ja.
Status CheckRowStarts(const Call& call) {
  if (call.ia == nullptr) return Inconsistent("ia is null");
  if (call.ia[0] != call.parameters.base) {
    return Inconsistent("ia starts at " + std::to_string(call.ia[0]) + ", but iparm(35) says " +
                        std::to_string(call.parameters.base));
  }
  if (!std::is_sorted(call.ia, call.ia + call.n + 1)) return Inconsistent("ia decreases");
  if (call.ja == nullptr && call.ia[call.n] > call.ia[0]) return Inconsistent("ja is null");
  return {};
}

// What MKL demands beyond what we do, for callers who ask to have it checked.
Status CheckColumns(const Call& call) {
  const int base = call.parameters.base;
  const bool is_upper = IsOneOf(call.mtype, {2, -2, 4, -4, 6});
  for (int row = 0; row < call.n; ++row) {
    const int* first = call.ja + (call.ia[row] - base);
    const int* last = call.ja + (call.ia[row + 1] - base);
    if (std::adjacent_find(first, last, std::greater_equal<>()) != last) {
      return Inconsistent("the columns of row " + std::to_string(row + base) + " do not ascend");
    }
    if (is_upper && first != last && *first < row + base) {
      return Inconsistent("row " + std::to_string(row + base) + " has an entry below the diagonal");
    }
  }
  return {};
}

int ThreadLimit() {
  constexpr long kMostThreads = 1 << 16;
  const char* text = std::getenv("MKL_NUM_THREADS");
  return text == nullptr ? 0 : std::clamp(std::strtol(text, nullptr, 10), 0L, kMostThreads);
}

std::vector<int> InputOf(const Call& call, std::span<const int> starts,
                         std::span<const int> columns, std::span<const int> order) {
  std::vector<int> input = {static_cast<int>(call.parameters.ordering), call.n};
  for (const auto part : {starts, columns, order})
    input.insert(input.end(), part.begin(), part.end());
  return input;
}

}  // namespace

Result<Handle*> Session::HandleFor(const Call& call, Handle& fresh) {
  const HandleOptions options{.mtype = static_cast<MatrixType>(call.mtype),
                              .precision = call.parameters.precision,
                              .maxfct = call.maxfct,
                              .threads = ThreadLimit()};
  const HandleInfo info = handle_.info();
  if (info.mtype == options.mtype && info.precision == options.precision &&
      info.maxfct == options.maxfct) {
    return &handle_;
  }
  if (!connected_) {
    Result<Client> client = Client::Connect();
    if (!client.ok()) return client.status();
    client_ = *std::move(client);
    connected_ = true;
  }
  Result<Handle> handle = client_.Open(options);
  if (!handle.ok()) return handle.status();
  fresh = *std::move(handle);
  return &fresh;
}

Status Session::Analyze(Call& call, bool has_values) {
  const Parameters& parameters = call.parameters;
  if (Status status = CheckRowStarts(call); !status.ok()) return status;
  if (Status status = parameters.checks_matrix ? CheckColumns(call) : Status(); !status.ok()) {
    return status;
  }
  if ((parameters.takes_order || parameters.returns_order) && call.perm == nullptr) {
    return Inconsistent("iparm(5) needs perm, which is null");
  }
  Handle fresh;
  const Result<Handle*> found = HandleFor(call, fresh);
  if (!found.ok()) return found.status();
  Handle& handle = **found;

  const std::int64_t entries = call.ia[call.n] - parameters.base;
  const std::span starts(call.ia, call.n + std::size_t{1});
  const std::span columns(call.ja, entries);
  const std::span<const int> order(call.perm, parameters.takes_order ? call.n : 0);
  std::vector<int> input;
  if (call.maxfct > 1) input = InputOf(call, starts, columns, order);
  if (&handle == &handle_ && !input.empty() && input == analyzed_input_)
    return ReportAnalysis(call);

  AnalyzeOptions options{.ordering = parameters.ordering};
  if (!order.empty()) options = {.ordering = Ordering::kGiven, .order = order};
  const Pattern pattern = Pattern::Csr(starts, columns, parameters.base);
  has_values = has_values && call.a != nullptr;
  Result<AnalyzeReport> report = handle.Analyze(
      pattern, has_values ? ViewOf<Values>(handle.info(), call.a, entries) : Values(), options);
  if (has_values && report.code() == StatusCode::kInvalidArgument) {
    // The values may not be set yet. If they are really bad, the factorization says so.
    report = handle.Analyze(pattern, {}, options);
  }
  if (!report.ok()) return report.status();
  if (&handle == &fresh) handle_ = std::move(fresh);
  analysis_ = *report;
  base_ = parameters.base;
  entries_ = entries;
  analyzed_input_ = std::move(input);
  return ReportAnalysis(call);
}

Status Session::ReportAnalysis(Call& call) const {
  constexpr double kKilobyte = 1024;
  call.iparm.Write(Output::kAnalysisPeakKilobytes, 0);
  call.iparm.Write(Output::kAnalysisKilobytes, 0);
  call.iparm.Write(Output::kFactorKilobytes, analysis_.in_core_bytes / kKilobyte);
  call.iparm.Write(Output::kOutOfCoreKilobytes, analysis_.least_bytes / kKilobyte);
  call.iparm.WriteIfAsked(Output::kFactorEntries, analysis_.factor_entries);
  call.iparm.WriteIfAsked(Output::kMegaflops, analysis_.flops / 1e6);
  if (call.verbose) {
    std::printf("factord: analyzed order %d in %.3g s: %" PRId64 " factor entries, %.3g flops\n",
                call.n, analysis_.seconds, analysis_.factor_entries, analysis_.flops);
  }
  if (!call.parameters.returns_order) return {};
  const Result<Order> order = handle_.ReadOrder();
  std::copy(order->columns.begin(), order->columns.end(), call.perm);
  return order.status();
}

Status Session::CheckAgainstAnalysis(const Call& call) const {
  const HandleInfo info = handle_.info();
  if (info.n < 0) return Inconsistent("there has been no analysis");
  if (info.n != call.n || static_cast<int>(info.mtype) != call.mtype) {
    return Inconsistent("n or mtype differs from that of the analysis");
  }
  return {};
}

Status Session::Factor(Call& call) {
  if (Status status = CheckAgainstAnalysis(call); !status.ok()) return status;
  if (call.a == nullptr && entries_ > 0) return Inconsistent("a is null");
  const Result<FactorReport> report =
      handle_.Factor(ViewOf<Values>(handle_.info(), call.a, entries_), {.mnum = call.mnum});
  const Inertia inertia = report->inertia.value_or(Inertia());
  call.iparm.Write(Output::kPerturbedPivots, report->perturbed_pivots);
  call.iparm.Write(Output::kPositiveEigenvalues, inertia.positive);
  call.iparm.Write(Output::kNegativeEigenvalues, inertia.negative);
  call.iparm.Write(Output::kBadPivot, report->singular_row.value_or(base_ - 1) - base_ + 1);
  if (call.verbose && report.ok()) {
    std::printf("factord: factored in %.3g s: %" PRId64 " bytes, %" PRId64 " delayed pivots\n",
                report->seconds, report->factor_bytes, report->delayed_pivots);
  }
  return report.status();
}

Status Session::Solve(Call& call) const {
  if (Status status = CheckAgainstAnalysis(call); !status.ok()) return status;
  if (call.nrhs < 0) return Inconsistent("nrhs is negative");
  if (call.nrhs == 0) return {};
  void* x = call.parameters.solves_in_place ? call.b : call.x;
  if (call.b == nullptr || x == nullptr) return Inconsistent("b or x is null");
  const HandleInfo info = handle_.info();
  const std::int64_t count = info.n * call.nrhs;
  const Result<SolveReport> report =
      handle_.Solve(ViewOf<Values>(info, call.b, count), ViewOf<MutableValues>(info, x, count),
                    {.mnum = call.mnum, .operation = call.parameters.operation});
  call.iparm.Write(Output::kRefinementSteps, report->refinement_steps + report->krylov_steps);
  if (call.verbose && report.ok()) {
    std::printf("factord: solved in %.3g s: backward error %.1e\n", report->seconds,
                report->backward_error);
  }
  return report.status();
}

Status Session::Release(int mnum) {
  if (handle_.info().n < 0) return {};
  return mnum < 1 ? Inconsistent("mnum is below 1") : handle_.Release(mnum);
}

}  // namespace factord::mkl
