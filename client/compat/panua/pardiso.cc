// The solver routines of libfactord_panua.so.
#include <complex>
#include <cstdio>
#include <cstring>
#include <memory>
#include <utility>

#include "client/compat/common/guarded.h"
#include "client/compat/panua/iparm.h"
#include "client/compat/panua/ranks.h"
#include "factord/panua.h"

namespace factord::dialect::panua {
namespace {

// Both triangles, with their own ia and ja.
Status WriteWholeInverse(const Call& call, const Shape& shape, const Slot& slot) {
  if (shape.block_size > 1) return call.iparm.Refuse(37, "does not go with iparm(53)");
  if (call.ia.is_null() || call.ja.is_null()) return Inconsistent("ia or ja is null");
  Result<SparseRows> upper = shape.scalar().Visit([&]<typename T>(T) -> Result<SparseRows> {
    SparseMatrix<T> lower;
    const InverseOptions options{.mnum = slot.mnum, .entries = InverseEntries::kMatrixPattern};
    FACTORD_RETURN_IF_FAILED(slot.solver->handle.Invert(lower, options).status());
    return SparseRows::From(std::move(lower));
  });
  FACTORD_RETURN_IF_FAILED(upper.status());
  const bool hermitian = IsHermitian(shape.mtype);
  if (hermitian) {
    for (std::complex<double>& value : upper->values) value = std::conj(value);
  }
  upper->Mirrored(hermitian, /*keep_upper=*/true)
      .Write({call.a, shape.scalar()}, call.ia, call.ja, shape.base);
  return {};
}

// Puts the inverse's entries in the place of the matrix's.
Status Invert(const Call& call, const Session* session) {
  if (session == nullptr) return Inconsistent("there has been no analysis");
  FACTORD_RETURN_IF_FAILED(session->CheckAgainstAnalysis(call));
  const Result<std::shared_ptr<const Slot>> found = session->FindSlot(call.mnum);
  FACTORD_RETURN_IF_FAILED(found.status());
  const Slot& slot = **found;
  const Shape& shape = session->shape();
  if (call.a == nullptr) return Inconsistent("a is null");
  FACTORD_RETURN_IF_FAILED(slot.solver->LimitThreads(call.settings.threads));
  const Status status =
      call.iparm(37) == 1 && IsTriangular(shape.mtype)
          ? WriteWholeInverse(call, shape, slot)
          : slot.solver->handle
                .Invert(Scalars(call.a, shape.scalar()).Output(shape.values),
                        {.mnum = slot.mnum, .entries = InverseEntries::kMatrixPattern})
                .status();
  // There is a factor, so the matrix has no inverse.
  const bool is_singular = status.code() == StatusCode::kWrongState;
  return {is_singular ? StatusCode::kSingular : status.code(), status.message()};
}

Status WriteResults(const Call& call, const Session& session, double* dparm) {
  if (call.analyzed) call.iparm.SetIfAsked(19, call.analyzed->flops / 1e9);
  if (call.analyzed || call.factored) call.iparm.Set(39, session.analysis().schur_entries);
  if (call.solved && call.settings.factor.multilevel) {
    dparm[34 - 1] = call.solved->relative_residual;
    dparm[35 - 1] = call.solved->iterations;
  }
  if (!call.factored || !call.settings.wants_determinant) return {};
  const Result<std::shared_ptr<const Slot>> slot = session.FindSlot(call.mnum);
  if (!slot.ok()) return {};
  const Result<Determinant> determinant = (*slot)->solver->handle.ComputeDeterminant((*slot)->mnum);
  FACTORD_RETURN_IF_FAILED(determinant.status());
  dparm[32 - 1] = std::arg(determinant->phase);
  dparm[33 - 1] = determinant->log_magnitude;
  return {};
}

Status RunPhase(Call& call, double* dparm, int lent_ranks) {
  if (call.phase == 0) return Session::ReleaseSlot(call);
  if (call.phase == -1) return Session::Attach(call.pt, nullptr);
  Result<std::shared_ptr<Session>> found = Session::Find(call.pt);
  FACTORD_RETURN_IF_FAILED(found.status());
  std::shared_ptr<Session>& session = *found;
  FACTORD_RETURN_IF_FAILED(ReadSettings(call, dparm));
  FACTORD_RETURN_IF_FAILED(ChooseRanks(call, lent_ranks));
  if (call.phase == kInversionPhase) return Invert(call, session.get());
  Status status = RunSteps(call, session);
  if (session == nullptr) return status;
  Status written = WriteResults(call, *session, dparm);
  return status.ok() ? written : status;
}

int ErrorOf(const Call& call, const Status& status) {
  // The caller could not index the Schur complement.
  if (status.ok() && call.factored && call.iparm(39) == call.iparm.most()) return -8;
  if (status.code() != StatusCode::kInaccurate || !call.solved ||
      !call.settings.factor.multilevel) {
    return SharedErrorOf(status);
  }
  switch (call.solved->failure) {
    case IterationFailure::kLimit:
      return -100;
    case IterationFailure::kSlowConvergence:
      return -101;
    case IterationFailure::kFluctuation:
      return -103;
    default:
      return -102;
  }
}

}  // namespace

// C linkage makes these the functions that panua.h declares.
extern "C" {

FACTORD_API void pardisoinit(void* pt, const int* mtype, const int* solver, int* iparm,
                             double* dparm, int* error) {
  if (pt != nullptr) std::memset(pt, 0, Iparm::kEntries * sizeof(void*));
  if (iparm != nullptr) {
    const Iparm entries({iparm, false});
    SetDefaults(entries, Integers(mtype, false).value());
    entries.Set(kIterative, Integers(solver, false).value() == 1);
  }
  if (dparm != nullptr) SetDefaults(dparm);
  if (error != nullptr) *error = 0;
}

FACTORD_API void pardiso(void* pt, const int* maxfct, const int* mnum, const int* mtype,
                         const int* phase, const int* n, void* a, int* ia, int* ja, int* perm,
                         const int* nrhs, int* iparm, const int* msglvl, void* b, void* x,
                         int* error, double* dparm) {
  Call call({pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x},
            /*wide=*/false);
  Status status;
  const Status led = LeadRanks(pt, [&](int lent_ranks) {
    status = compat::Guarded([&] { return RunPhase(call, dparm, lent_ranks); });
    return ErrorOf(call, status);
  });
  if (status.ok()) status = led;
  call.Explain(status);
  if (error != nullptr) *error = ErrorOf(call, status);
}

FACTORD_API void pardiso_get_schur(void* pt, const int* /*maxfct*/, const int* mnum,
                                   const int* /*mtype*/, void* values, int* row_starts,
                                   int* columns) {
  const Status status = compat::Guarded([&] {
    const Result<std::shared_ptr<Session>> session = Session::Find(pt);
    if (*session == nullptr) return Inconsistent("there has been no analysis");
    if (values == nullptr || row_starts == nullptr || columns == nullptr) {
      return Inconsistent("an array is null");
    }
    const auto slot = (*session)->FindSlot(Integers(mnum, false).value());
    FACTORD_RETURN_IF_FAILED(slot.status());
    const Result<SparseRows> s = (*session)->ReadSparseSchur(**slot);
    FACTORD_RETURN_IF_FAILED(s.status());
    s->Write({values, (*session)->shape().scalar()}, {row_starts, false}, {columns, false}, 1);
    return Status();
  });
  // It has no other way to tell.
  if (!status.ok())
    std::fprintf(stderr, "factord: pardiso_get_schur: %s\n", status.message().c_str());
}

FACTORD_API void pardiso_ipopt_newinterface() {}

}  // extern "C"
}  // namespace factord::dialect::panua
