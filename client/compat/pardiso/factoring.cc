// Phase 2.
#include <cinttypes>
#include <cmath>
#include <utility>

#include "client/compat/common/guarded.h"
#include "client/compat/pardiso/session.h"

namespace factord::dialect {
namespace {

Result<std::vector<std::complex<double>>> ReadDiagonal(const Call& call, const Shape& shape) {
  FACTORD_RETURN_IF_FAILED(CheckRowStarts(shape.n, call.ia, call.ja, shape.base));
  const std::int64_t size = shape.block_size;
  if (call.ia[shape.n] - shape.base != shape.values / (size * size)) {
    return Inconsistent("ia differs from that of the analysis");
  }
  const Scalars a(call.a, shape.scalar());
  std::vector<std::complex<double>> diagonal(shape.order());
  for (std::int64_t row = 0; row < shape.n; ++row) {
    for (std::int64_t k = call.ia[row] - shape.base; k < call.ia[row + 1] - shape.base; ++k) {
      if (call.ja[k] != row + shape.base) continue;
      for (int i = 0; i < size; ++i) diagonal[row * size + i] += a[(k * size + i) * size + i];
    }
  }
  return diagonal;
}

// Tells whoever watches, who may then ask to stop.
Status Announce(const CallOptions& watch, double fraction) {
  if (watch.progress) watch.progress(Phase::kFactor, fraction);
  if (!watch.stop.stop_requested()) return {};
  return {StatusCode::kCancelled, "the progress routine asked to stop"};
}

}  // namespace

Status Session::PrepareToFactor(Call& call) {
  if (call.a == nullptr && shape_.values > 0) return Inconsistent("a is null");
  FACTORD_RETURN_IF_FAILED(EnsureAnalysis(call));
  const std::optional<double> most = call.settings.most_bytes;
  if (most && analysis_.least_bytes > *most) {
    return {StatusCode::kResourceExhausted,
            "the factorization needs " + std::to_string((analysis_.least_bytes >> 20) + 1) +
                " MB out of core, and may have " + std::to_string(std::llround(*most) >> 20)};
  }
  return solver_->LimitThreads(call.settings.threads);
}

Status Session::Factor(Call& call) {
  FACTORD_RETURN_IF_FAILED(PrepareToFactor(call));
  const Settings& settings = call.settings;
  const Values values = Scalars(call.a, shape_.scalar()).Input(shape_.values);
  const int mnum = static_cast<int>(call.mnum);
  Result<FactorReport> report = Announce(settings.watch, 0);
  if (report.ok() && settings.updates) {
    report = solver_->handle.Update(Change::AllValues(values),
                                    {.mnum = mnum, .factor = settings.factor}, settings.watch);
  } else if (report.ok()) {
    FactorOptions options = settings.factor;
    options.mnum = mnum;
    report = solver_->handle.Factor(values, options, settings.watch);
  }
  if (report.ok()) report = {Announce(settings.watch, 1), *report};
  return Record(call, report.status(), *report);
}

// Takes note of what a factorization has left in the call's slot.
Status Session::Record(Call& call, const Status& status, const FactorReport& report) {
  if (status.code() == StatusCode::kInvalidArgument) return status;
  const bool has_factor = status.ok() || status.code() == StatusCode::kSingular;
  if (has_factor || status.code() == StatusCode::kNotPositiveDefinite) {
    call.factored = report;
    call.iparm.Set(14, report.perturbed_pivots);
    call.iparm.Set(22, report.inertia.value_or(Inertia()).positive);
    call.iparm.Set(23, report.inertia.value_or(Inertia()).negative);
  }
  if (!has_factor) {
    SetSlot(call.mnum, nullptr);
    return status;
  }
  if (call.verbose) {
    std::printf("factord: factored in %.3g s: %" PRId64 " bytes, %" PRId64 " on disk, %" PRId64
                " delayed pivots\n",
                report.seconds, report.factor_bytes, report.spilled_bytes, report.delayed_pivots);
    if (report.ranks > 1) std::printf("factord: the factor lies on %d ranks\n", report.ranks);
  }
  Result<std::vector<std::complex<double>>> diagonal =
      call.settings.keeps_diagonal ? ReadDiagonal(call, shape_) : Status();
  Slot slot{solver_, static_cast<int>(call.mnum), call.settings.factor.multilevel.has_value(),
            std::move(*diagonal), call.settings.inverts_diagonal};
  SetSlot(call.mnum, std::make_shared<Slot>(std::move(slot)));
  return diagonal.ok() ? status : diagonal.status();
}

Result<SparseRows> Session::ReadSparseSchur(const Slot& slot) const {
  return shape_.scalar().Visit([&]<typename T>(T) -> Result<SparseRows> {
    SparseMatrix<T> schur;
    FACTORD_RETURN_IF_FAILED(slot.solver->handle.ReadSchur(schur, {.mnum = slot.mnum}));
    return SparseRows::From(std::move(schur));
  });
}

}  // namespace factord::dialect
