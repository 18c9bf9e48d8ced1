#include "server/solve_job.h"

#include <array>
#include <cstring>
#include <limits>
#include <utility>

#include "engine/factor/sparse_solve.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "server/reports.h"
#include "server/translate.h"

namespace factord::server {
namespace {

// In the order of the contract's numbers.
constexpr std::array<std::optional<engine::SchurStep>, 5> kSchurSteps = {
    std::nullopt, engine::SchurStep::kLeading, engine::SchurStep::kReduce,
    engine::SchurStep::kComplement, engine::SchurStep::kExpand};

// An array that has this shape already, or that is as many bytes with no gaps.
template <class Byte>
absl::StatusOr<BasicColumns<Byte>> Shaped(const char* what, BasicColumns<Byte> array, size_t rows,
                                          size_t count, size_t scalar) {
  const size_t length = rows * scalar;
  if (array.length == length && array.count == count) return array;
  const bool packed = array.count <= 1 || array.stride == array.length;
  const size_t size = array.size();
  if (packed && (length == 0 ? size == 0 : size % length == 0 && size / length == count)) {
    return BasicColumns<Byte>{array.data, length, length, count};
  }
  return Invalid(what, " take ", size, " bytes, not ", count, " columns of ", rows, " values of ",
                 scalar, " bytes");
}

void Copy(Columns from, MutableColumns to) {
  if (from.data == to.data || from.size() == 0) return;
  for (size_t column = 0; column < from.count; ++column) {
    std::memcpy(to.data + column * to.stride, from.data + column * from.stride, from.length);
  }
}

std::optional<std::span<const engine::Index>> IfAny(const std::vector<engine::Index>& list) {
  return list.empty() ? std::nullopt : std::optional(std::span(list));
}

}  // namespace

absl::Status SolveJob::ReadSelection(const v1::SolveRequest& request, const Inputs& inputs,
                                     const Binding& binding) {
  const IndexRange range{binding.n(), binding.base};
  FACTORD_ASSIGN_OR_RETURN(rows_, ToIndexList("the list of rows", inputs.bytes(SolveInput::kRows),
                                              request.rows_type(), range));
  FACTORD_ASSIGN_OR_RETURN(
      components_, ToIndexList("the list of components", inputs.bytes(SolveInput::kComponents),
                               request.components_type(), range));
  FACTORD_ASSIGN_OR_RETURN(schur_step_, Choose("schur_step", request.schur_step(), kSchurSteps));
  order_ = binding.n();
  if (!schur_step_) return absl::OkStatus();
  const auto schur_size = static_cast<engine::Index>(binding.entry->options.schur.size());
  if (schur_size == 0)
    return Invalid("a Schur step is asked for, but the analysis has no Schur set");
  if (!rows_.empty() || !components_.empty()) {
    return Invalid("a Schur step takes whole vectors, but rows or components are selected");
  }
  order_ = schur_step_ == engine::SchurStep::kComplement ? schur_size : order_ - schur_size;
  return absl::OkStatus();
}

absl::StatusOr<SolveJob> SolveJob::Create(const v1::SolveRequest& request, const Inputs& inputs,
                                          const Binding& binding, engine::ScalarType scalar) {
  FACTORD_RETURN_IF_ERROR(inputs.RequireEmpty(SolveInput::kCount));
  SolveJob job;
  FACTORD_ASSIGN_OR_RETURN(job.options_, ToSolveOptions(request));
  FACTORD_RETURN_IF_ERROR(job.ReadSelection(request, inputs, binding));
  job.scalar_bytes_ = engine::ScalarBytes(scalar);
  job.x_rows_ = job.components_.empty() ? binding.n() : std::ssize(job.components_);
  const Offset b_rows = job.rows_.empty() ? binding.n() : std::ssize(job.rows_);
  const Offset count = binding.n() == 0 ? 0 : request.nrhs();
  FACTORD_ASSIGN_OR_RETURN(
      job.b_, Shaped("the right-hand sides", inputs.columns(SolveInput::kSides), b_rows, count,
                     job.scalar_bytes_));
  if (const Columns guess = inputs.columns(SolveInput::kGuess); guess.size() > 0) {
    FACTORD_ASSIGN_OR_RETURN(
        job.guess_, Shaped("the first guesses", guess, job.x_rows_, count, job.scalar_bytes_));
    job.options_.initial_guess = true;
  }
  const bool plain = !job.schur_step_ && job.rows_.empty() && job.components_.empty() &&
                     !job.options_.initial_guess && !job.options_.bounds;
  if (request.batch() && plain && job.b_.size() > 0 && job.b_.count < Batcher::kMostColumns) {
    v1::SolveRequest options = request;
    options.clear_handle();
    options.clear_mnum();
    options.clear_nrhs();
    job.batch_kind_ = options.SerializeAsString();
  }
  return job;
}

absl::StatusOr<MutableColumns> SolveJob::Place(Outputs& outputs) const {
  return NextOutput(outputs, scalar_bytes_, x_rows_, static_cast<Offset>(b_.count));
}

absl::StatusOr<engine::SolveInfo> SolveJob::Solve(const engine::Factor& factor,
                                                  const engine::RightHandSides& sides,
                                                  const engine::Context& context) const {
  if (schur_step_) return engine::SolveSchurStep(factor, *schur_step_, sides, options_, context);
  if (rows_.empty() && components_.empty()) return factor.Solve(sides, options_, context);
  return engine::SolveSparse(factor, {IfAny(rows_), IfAny(components_)}, sides, options_, context);
}

absl::Status SolveJob::Run(HeldFactor& held, MutableColumns x, v1::SolveReport& report) const {
  const Clock::time_point start = Clock::now();
  FACTORD_ASSIGN_OR_RETURN(x, Shaped("the solutions", x, x_rows_, b_.count, scalar_bytes_));
  Job& job = held.caller().job;
  Batcher::Member own{{}, b_, x, report};
  if (batch_kind_) {
    own.kind = absl::StrCat(held.caller().hardware.gpus, *batch_kind_);
    FACTORD_RETURN_IF_ERROR(
        held.entry()->batcher.Join(job, own, [&](std::span<Batcher::Member* const> members) {
          if (members.size() == 1) {
            own.outcome = RunAlone(held, x, report);
          } else {
            RunTogether(held, members).IgnoreError();
          }
        }));
  }
  if (!own.outcome) own.outcome = RunAlone(held, x, report);
  report.set_seconds(SecondsSince(start));
  job.ReportDevices(report);
  return *own.outcome;
}

engine::RightHandSides SolveJob::SidesOf(Columns b, MutableColumns x) const {
  return {b.data, static_cast<Offset>(b.stride) / scalar_bytes_, x.data,
          static_cast<Offset>(x.stride) / scalar_bytes_, static_cast<engine::Index>(b.count)};
}

absl::Status SolveJob::RunTogether(HeldFactor& held,
                                   std::span<Batcher::Member* const> members) const {
  const size_t length = b_.length;
  size_t count = 0;
  for (const Batcher::Member* member : members) count += member->b.count;
  FACTORD_ASSIGN_OR_RETURN(const engine::Buffer both, held.memory().Allocate(2 * count * length));
  const MutableColumns x{both.data() + count * length, length, length, count};
  const engine::RightHandSides sides = SidesOf({both.data(), length, length, count}, x);
  const auto solve = [&](const engine::Factor& factor, const engine::Context& context) {
    std::byte* next = both.data();
    for (const Batcher::Member* member : members) {
      Copy(member->b, {next, length, length, member->b.count});
      next += member->b.size();
    }
    return Solve(factor, sides, context);
  };
  FACTORD_ASSIGN_OR_RETURN(const engine::SolveInfo info,
                           held.Run(SolveDemand(held.factor(), sides.count), solve));
  v1::SolveReport report;
  FACTORD_RETURN_IF_ERROR(Report(held.factor(), info, order_, held.base(), report));
  report.set_batch_size(static_cast<int>(members.size()));
  held.caller().job.ReportDevices(report);
  const std::byte* next = x.data;
  for (Batcher::Member* member : members) {
    member->report = report;
    Copy({next, length, length, member->b.count}, member->x);
    next += member->b.size();
    member->outcome = absl::OkStatus();
  }
  Account& account = held.caller().job.account;
  ++account.batches;
  account.batched_solves += std::ssize(members);
  return absl::OkStatus();
}

absl::Status SolveJob::RunAlone(HeldFactor& held, MutableColumns x, v1::SolveReport& report) const {
  Columns b = b_;
  // Damage on disk shows only part-way through, and the second try needs B again.
  engine::Buffer kept;
  if (b.data == x.data && b.size() > 0 && held.MayBeDamaged()) {
    FACTORD_ASSIGN_OR_RETURN(kept, held.memory().Allocate(b.size()));
    Copy(b, {kept.data(), b.length, b.length, b.count});
    b = {kept.data(), b.length, b.length, b.count};
  }
  const engine::RightHandSides sides = SidesOf(b, x);
  Demand demand = SolveDemand(held.factor(), sides.count, options_.bounds);
  demand.repeatable = b.data != x.data;
  FACTORD_ASSIGN_OR_RETURN(
      const engine::SolveInfo info,
      held.Run(demand, [&](const engine::Factor& factor, const engine::Context& context) {
        Copy(guess_, x);
        return Solve(factor, sides, context);
      }));
  report.set_batch_size(1);
  return Report(held.factor(), info, order_, held.base(), report);
}

}  // namespace factord::server
