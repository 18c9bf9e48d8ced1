// The PARDISO routines of libfactord_mkl.so.
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstring>
#include <memory>
#include <stop_token>
#include <string>
#include <string_view>
#include <utility>

#include "client/compat/common/guarded.h"
#include "client/compat/mkl/handle_files.h"
#include "client/compat/mkl/iparm.h"
#include "client/compat/mkl/results.h"
#include "client/compat/mkl/service.h"
#include "mkl_pardiso.h"

namespace factord::dialect::mkl {
namespace {

// The most that pardiso_getenv writes, with the final null.
constexpr std::size_t kLongestPath = 1000;

int ErrorOf(const Status& status) {
  switch (status.code()) {
    case StatusCode::kNotFound:
      return -10;
    case StatusCode::kIoError:
    case StatusCode::kDataLoss:
      return -11;
    case StatusCode::kCancelled:
      return -13;
    default:
      return SharedErrorOf(status);
  }
}

// Has the factorization report each new percentage to the program's progress routine.
CallOptions Watch(ProgressEntry routine) {
  std::stop_source source;
  return {.stop = source.get_token(),
          .progress = [routine, source, last = -1](Phase phase, double fraction) mutable {
            int percentage = static_cast<int>(100 * fraction);
            if (phase != Phase::kFactor || percentage <= last || source.stop_requested()) return;
            last = percentage;
            int thread = 0;
            char stage[] = "Pardiso: factorization phase";
            if (routine(&thread, &percentage, stage, sizeof stage - 1) != 0) source.request_stop();
          }};
}

Status RunPhase(Call& call, bool wide) {
  if (call.phase == 0) return Session::ReleaseSlot(call);
  if (call.phase < 0) return Session::Attach(call.pt, nullptr);
  Result<std::shared_ptr<Session>> found = Session::Find(call.pt);
  FACTORD_RETURN_IF_FAILED(found.status());
  std::shared_ptr<Session>& session = *found;
  if (wide) WidenDefaults(call.iparm, call.mtype);
  FACTORD_RETURN_IF_FAILED(ReadSettings(call, session.get()));
  if (call.first_step <= 2 && call.last_step >= 2) {
    if (const ProgressEntry routine = ProgressRoutine()) call.settings.watch = Watch(routine);
  }
  const std::int64_t schur_mode = SchurModeOf(call.iparm, session.get());
  const auto schur_size = [&] {
    return session == nullptr
               ? std::pair<std::int64_t, std::int64_t>()
               : std::pair(session->shape().schur_order(), session->analysis().schur_entries);
  };
  const auto exported_size = schur_size();
  Status status = RunSteps(call, session);
  if (session == nullptr) return status;
  if (call.analyzed) {
    if (schur_size() != exported_size) session->mkl.schur_values = nullptr;
    session->mkl.schur_mode = session->shape().schur_order() > 0 ? static_cast<int>(schur_mode) : 0;
  }
  Status written = WriteResults(call, *session);
  return status.ok() ? written : status;
}

void Pardiso(const Arguments& arguments, void* error, bool wide) {
  Call call(arguments, wide);
  const Status status = compat::Guarded([&] { return RunPhase(call, wide); });
  call.Explain(status);
  int code = ErrorOf(status);
  if (code == -2 && call.last_step > 0 && call.iparm(kOutOfCoreMode) != 0) code = -9;
  // The caller could not index the sparse Schur complement.
  if (code == 0 && call.analyzed && call.iparm(kSchurMode) == call.iparm.most()) code = -8;
  Integers(error, wide).SetValue(code);
}

// For the routines that need an analyzed handle.
template <typename Work>
Status WithSession(const void* pt, Work work) {
  return compat::Guarded([&] {
    const Result<std::shared_ptr<Session>> session = Session::Find(pt);
    return *session == nullptr ? Inconsistent("pt holds no handle") : work(**session);
  });
}

void SetError(void* error, const Status& status) {
  Integers(error, HasWideIntegers()).SetValue(ErrorOf(status));
}

// A string of Fortran's is padded with blanks, though programs may end it with a null as well.
std::string FolderNamed(const char* name, int length) {
  // An array of characters comes with the length of one element, and ends in a blank or a null.
  if (length == 1 && name != nullptr) {
    std::string whole(name, std::strcspn(name, " "));
    if (access(whole.c_str(), F_OK) == 0) return whole;
  }
  std::string_view text(name, name == nullptr ? 0 : strnlen(name, std::max(length, 0)));
  while (text.ends_with(' ')) text.remove_suffix(1);
  return text.empty() ? "." : std::string(text);
}

// pardiso_setenv and pardiso_getenv.
template <typename Work>
int WithFileName(const void* pt, const PARDISO_ENV_PARAM* key, const char* value, Work work) {
  // A caller's number need not be one that the enumeration can hold in C++.
  int number = 0;
  static_assert(sizeof(number) == sizeof(*key));
  if (key != nullptr) std::memcpy(&number, key, sizeof(number));
  if (number != PARDISO_OOC_FILE_NAME || value == nullptr) return PARDISO_UNIMPLEMENTED;
  const Status status =
      WithSession(pt, [&](Session& session) { return work(session.mkl.file_name); });
  if (status.ok()) return PARDISO_NO_ERROR;
  return status.code() == StatusCode::kInvalidArgument ? PARDISO_NULL_HANDLE : PARDISO_MEMORY_ERROR;
}

}  // namespace

// C linkage makes these the functions that mkl_pardiso.h declares.
extern "C" {

FACTORD_API void pardisoinit(void* pt, const int* mtype, int* iparm) {
  const bool wide = HasWideIntegers();
  if (pt != nullptr) std::memset(pt, 0, Iparm::kEntries * sizeof(void*));
  if (iparm != nullptr) SetDefaults(Iparm({iparm, wide}), Integers(mtype, wide).value());
}

FACTORD_API void pardiso(void* pt, const int* maxfct, const int* mnum, const int* mtype,
                         const int* phase, const int* n, const void* a, const int* ia,
                         const int* ja, int* perm, const int* nrhs, int* iparm, const int* msglvl,
                         void* b, void* x, int* error) {
  Pardiso({pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x}, error,
          HasWideIntegers());
}

FACTORD_API void pardiso_64(void* pt, const long long* maxfct, const long long* mnum,
                            const long long* mtype, const long long* phase, const long long* n,
                            const void* a, const long long* ia, const long long* ja,
                            long long* perm, const long long* nrhs, long long* iparm,
                            const long long* msglvl, void* b, void* x, long long* error) {
  Pardiso({pt, maxfct, mnum, mtype, phase, n, a, ia, ja, perm, nrhs, iparm, msglvl, b, x}, error,
          /*wide=*/true);
}

FACTORD_API void pardiso_getdiag(const void* pt, void* df, void* da, const int* mnum, int* error) {
  SetError(error, WithSession(pt, [&](const Session& session) {
             return ReadDiagonals(session, Integers(mnum, HasWideIntegers()).value(), df, da);
           }));
}

FACTORD_API void pardiso_export(void* pt, void* values, int* ia, int* ja, const int* step,
                                const int* /*iparm*/, int* error) {
  const bool wide = HasWideIntegers();
  SetError(error, WithSession(pt, [&](Session& session) {
             session.mkl.schur_values = nullptr;
             if (Integers(step, wide).value() == -1) return Status();
             if (Integers(step, wide).value() != 1 || session.mkl.schur_mode >= 0 ||
                 values == nullptr || ia == nullptr || ja == nullptr) {
               return Inconsistent("there is no sparse Schur complement to export");
             }
             session.mkl.schur_values = values;
             session.mkl.schur_starts = {ia, wide};
             session.mkl.schur_columns = {ja, wide};
             const auto slots = session.slots();
             return slots.size() == 1 ? ExportSchur(session, *slots.begin()->second) : Status();
           }));
}

// CMakeLists.txt gives these three their public names.

FACTORD_API void FortranStore(void* pt, const char* dirname, int* error, int length) {
  SetError(error, WithSession(pt, [&](const Session& session) {
             return StoreHandle(session, FolderNamed(dirname, length));
           }));
}

FACTORD_API void FortranRestore(void* pt, const char* dirname, int* error, int length) {
  SetError(error, compat::Guarded([&] {
             if (pt == nullptr) return Inconsistent("pt is null");
             Result<std::shared_ptr<Session>> session = RestoreHandle(FolderNamed(dirname, length));
             FACTORD_RETURN_IF_FAILED(session.status());
             // Here pt is an output, and need not have been zeroed.
             if (!Session::Find(pt).ok()) std::memset(pt, 0, Iparm::kEntries * sizeof(void*));
             return Session::Attach(pt, *std::move(session));
           }));
}

FACTORD_API void FortranDelete(const char* dirname, int* error, int length) {
  SetError(error, compat::Guarded([&] { return DeleteHandle(FolderNamed(dirname, length)); }));
}

FACTORD_API void pardiso_handle_store(void* pt, const char* dirname, int* error) {
  FortranStore(pt, dirname, error, INT_MAX);
}

FACTORD_API void pardiso_handle_restore(void* pt, const char* dirname, int* error) {
  FortranRestore(pt, dirname, error, INT_MAX);
}

FACTORD_API void pardiso_handle_delete(const char* dirname, int* error) {
  FortranDelete(dirname, error, INT_MAX);
}

FACTORD_API int pardiso_setenv(void* pt, const PARDISO_ENV_PARAM* key, const char* value) {
  return WithFileName(pt, key, value, [&](std::string& name) {
    if (std::strlen(value) >= kLongestPath) return Status(StatusCode::kResourceExhausted, "");
    name = value;
    return Status();
  });
}

FACTORD_API int pardiso_getenv(const void* pt, const PARDISO_ENV_PARAM* key, char* value) {
  return WithFileName(pt, key, value, [&](const std::string& name) {
    std::memcpy(value, name.c_str(), name.size() + 1);
    return Status();
  });
}

}  // extern "C"
}  // namespace factord::dialect::mkl
