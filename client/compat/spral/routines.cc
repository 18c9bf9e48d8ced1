// The entry points of SSIDS and of SyLVER. An akeep or an fkeep is a number in a table.

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstring>
#include <memory>
#include <utility>

#include "client/compat/common/handle_table.h"
#include "client/compat/spral/factorization.h"

namespace factord::spral {
namespace {

using compat::HandleTable;

// Null after an analysis that failed. Factors keep their own reference.
using Akeep = std::shared_ptr<const Analysis>;

// From sylver_init.
std::atomic<Resources> sylver_resources;

template <class T>
std::shared_ptr<T> Find(const void* keep) {
  return HandleTable<T>::Find(reinterpret_cast<std::uintptr_t>(keep));
}

template <class T>
std::shared_ptr<T> FindOrAdd(void*& keep) {
  if (std::shared_ptr<T> found = Find<T>(keep)) return found;
  auto added = std::make_shared<T>();
  keep = reinterpret_cast<void*>(HandleTable<T>::Add(added));  // NOLINT(performance-no-int-to-ptr)
  return added;
}

template <class T>
int Free(void** keep) {
  if (keep == nullptr) return 0;
  HandleTable<T>::Remove(reinterpret_cast<std::uintptr_t>(std::exchange(*keep, nullptr)));
  return 0;
}

Akeep FindAnalysis(const void* akeep) {
  const std::shared_ptr<Akeep> found = Find<Akeep>(akeep);
  return found != nullptr ? *found : nullptr;
}

void Deliver(const Inform& inform, spral_ssids_inform* out) {
  if (out != nullptr) *out = inform;
}

void Deliver(const Inform& inform, sylver_inform_t* out) {
  static_assert(offsetof(Inform, maxsupernode) == offsetof(sylver_inform_t, unused));
  if (out != nullptr) std::memcpy(out, &inform, offsetof(sylver_inform_t, unused));
}

struct AnalysisCall {
  const char* routine;
  bool check;
  int* order;
  const double* val;
  void** akeep;
  Resources resources = {};
};

Inform Analyse(const AnalysisCall& call, const Settings& settings,
               const std::function<Outcome(Entries&)>& read) {
  return Run(call.routine, settings, [&](Inform& inform) -> Outcome {
    if (call.akeep == nullptr) return {kBadSequence, "akeep is null"};
    const std::shared_ptr<Akeep> keep = FindOrAdd<Akeep>(*call.akeep);
    keep->reset();
    Entries entries;
    FACTORD_RETURN_IF_ERROR_FLAG(read(entries));
    const auto analysis =
        std::make_shared<Analysis>(std::move(entries), call.check, call.resources);
    Outcome outcome = analysis->Compute(settings, call.order, call.val);
    inform = analysis->inform();
    if (outcome.flag >= 0) *keep = analysis;
    return outcome;
  });
}

template <class Pointer>
Inform AnalyseColumns(const AnalysisCall& call, const Settings& settings, int n, const Pointer* ptr,
                      const int* row) {
  return Analyse(call, settings,
                 [&](Entries& entries) { return entries.ReadColumns(n, ptr, row, settings.base); });
}

// The analysis keeps the pattern, but the manuals demand it again where that was not checked.
Inform Factor(const char* routine, const Settings& settings, bool posdef, bool lacks_pattern,
              const double* val, double* scale, const void* akeep, void** fkeep) {
  return Run(routine, settings, [&](Inform& inform) -> Outcome {
    if (fkeep == nullptr) return {kBadSequence, "fkeep is null"};
    const std::shared_ptr<Factorization> factor = FindOrAdd<Factorization>(*fkeep);
    factor->Discard();
    const Akeep analysis = FindAnalysis(akeep);
    if (analysis == nullptr) return {kBadSequence, "akeep holds no analysis"};
    if (lacks_pattern && !analysis->checked() && analysis->entries().n() > 0) {
      return {kNoPattern, "after an analysis without the check, ptr and row must be given"};
    }
    Outcome outcome = factor->Compute(analysis, settings, posdef, val, scale);
    inform = factor->inform();
    return outcome;
  });
}

Inform WithFactor(const char* routine, const Settings& settings, const void* akeep,
                  const void* fkeep, const std::function<Outcome(Factorization&)>& use) {
  return Run(routine, settings, [&](Inform& inform) -> Outcome {
    const std::shared_ptr<Factorization> factor = Find<Factorization>(fkeep);
    if (factor == nullptr || !factor->IsFactorOf(FindAnalysis(akeep).get())) {
      return {kBadSequence, "fkeep holds no factor that was made with this akeep"};
    }
    Outcome outcome = use(*factor);
    inform = factor->inform();
    return outcome;
  });
}

Inform Solve(const char* routine, const Settings& settings, int job, int nrhs, double* x, int ldx,
             const void* akeep, const void* fkeep) {
  return WithFactor(routine, settings, akeep, fkeep, [&](const Factorization& factor) {
    return factor.Solve(settings, job, nrhs, x, ldx);
  });
}

}  // namespace

extern "C" {

FACTORD_API void spral_ssids_default_options(spral_ssids_options* options) {
  if (options != nullptr) *options = DefaultSsidsOptions();
}

FACTORD_API void spral_ssids_analyse(bool check, int n, int* order, const int64_t* ptr,
                                     const int* row, const double* val, void** akeep,
                                     const spral_ssids_options* options,
                                     spral_ssids_inform* inform) {
  spral_ssids_analyse_topology(check, n, order, ptr, row, val, akeep, options, inform, 0, nullptr);
}

FACTORD_API void spral_ssids_analyse_ptr32(bool check, int n, int* order, const int* ptr,
                                           const int* row, const double* val, void** akeep,
                                           const spral_ssids_options* options,
                                           spral_ssids_inform* inform) {
  const AnalysisCall call = {"ssids_analyse", check, order, val, akeep};
  Deliver(AnalyseColumns(call, SettingsOf(options), n, ptr, row), inform);
}

FACTORD_API void spral_ssids_analyse_topology(bool check, int n, int* order, const int64_t* ptr,
                                              const int* row, const double* val, void** akeep,
                                              const spral_ssids_options* options,
                                              spral_ssids_inform* inform, int nregions,
                                              const spral_numa_region* regions) {
  std::int64_t threads = 0;
  std::int64_t gpus = regions != nullptr && nregions > 0 ? 0 : Resources::kAllGpus;
  for (int k = 0; regions != nullptr && k < nregions; ++k) {
    threads += std::max(regions[k].nproc, 0);
    gpus += std::max(regions[k].ngpu, 0);
  }
  const Resources resources = {Saturated(threads), Saturated(gpus)};
  const AnalysisCall call = {"ssids_analyse", check, order, val, akeep, resources};
  Deliver(AnalyseColumns(call, SettingsOf(options), n, ptr, row), inform);
}

FACTORD_API void spral_ssids_analyse_coord(int n, int* order, int64_t ne, const int* row,
                                           const int* col, const double* val, void** akeep,
                                           const spral_ssids_options* options,
                                           spral_ssids_inform* inform) {
  const Settings settings = SettingsOf(options);
  const auto read = [&](Entries& entries) {
    return entries.ReadTriplets(n, ne, row, col, settings.base);
  };
  Deliver(Analyse({"ssids_analyse_coord", true, order, val, akeep}, settings, read), inform);
}

// For the Fortran module, which has two more options. Not exported.
void factord_ssids_factor(bool posdef, const int64_t* ptr, const int* row, const double* val,
                          double* scale, void* akeep, void** fkeep,
                          const spral_ssids_options* options, spral_ssids_inform* inform,
                          bool presolve, bool use_gpu_solve) {
  Settings settings = SettingsOf(options);
  settings.factor.gpu.presolve = presolve;
  settings.factor.gpu.use &= use_gpu_solve;
  Deliver(Factor("ssids_factor", settings, posdef, !(ptr && row), val, scale, akeep, fkeep),
          inform);
}

FACTORD_API void spral_ssids_factor(bool posdef, const int64_t* ptr, const int* row,
                                    const double* val, double* scale, void* akeep, void** fkeep,
                                    const spral_ssids_options* options,
                                    spral_ssids_inform* inform) {
  factord_ssids_factor(posdef, ptr, row, val, scale, akeep, fkeep, options, inform, false, true);
}

FACTORD_API void spral_ssids_factor_ptr32(bool posdef, const int* ptr, const int* row,
                                          const double* val, double* scale, void* akeep,
                                          void** fkeep, const spral_ssids_options* options,
                                          spral_ssids_inform* inform) {
  Deliver(
      Factor("ssids_factor", SettingsOf(options), posdef, !(ptr && row), val, scale, akeep, fkeep),
      inform);
}

FACTORD_API void spral_ssids_solve1(int job, double* x1, void* akeep, void* fkeep,
                                    const spral_ssids_options* options,
                                    spral_ssids_inform* inform) {
  const Akeep analysis = FindAnalysis(akeep);
  spral_ssids_solve(job, 1, x1, analysis != nullptr ? analysis->entries().n() : 0, akeep, fkeep,
                    options, inform);
}

FACTORD_API void spral_ssids_solve(int job, int nrhs, double* x, int ldx, void* akeep, void* fkeep,
                                   const spral_ssids_options* options, spral_ssids_inform* inform) {
  Deliver(Solve("ssids_solve", SettingsOf(options), job, nrhs, x, ldx, akeep, fkeep), inform);
}

FACTORD_API void spral_ssids_enquire_posdef(const void* akeep, const void* fkeep,
                                            const spral_ssids_options* options,
                                            spral_ssids_inform* inform, double* d) {
  const auto enquire = [&](const Factorization& factor) { return factor.EnquireDefinite(d); };
  Deliver(WithFactor("ssids_enquire_posdef", SettingsOf(options), akeep, fkeep, enquire), inform);
}

FACTORD_API void spral_ssids_enquire_indef(const void* akeep, const void* fkeep,
                                           const spral_ssids_options* options,
                                           spral_ssids_inform* inform, int* piv_order, double* d) {
  const Settings settings = SettingsOf(options);
  const auto enquire = [&](const Factorization& factor) {
    return factor.EnquireIndefinite(settings.base, piv_order, d);
  };
  Deliver(WithFactor("ssids_enquire_indef", settings, akeep, fkeep, enquire), inform);
}

FACTORD_API void spral_ssids_alter(const double* d, const void* akeep, void* fkeep,
                                   const spral_ssids_options* options, spral_ssids_inform* inform) {
  const auto alter = [&](Factorization& factor) { return factor.Alter(d); };
  Deliver(WithFactor("ssids_alter", SettingsOf(options), akeep, fkeep, alter), inform);
}

FACTORD_API int spral_ssids_free_akeep(void** akeep) { return Free<Akeep>(akeep); }
FACTORD_API int spral_ssids_free_fkeep(void** fkeep) { return Free<Factorization>(fkeep); }
FACTORD_API int spral_ssids_free(void** akeep, void** fkeep) {
  return Free<Factorization>(fkeep) + Free<Akeep>(akeep);
}

FACTORD_API void sylver_init(int ncpu, int ngpu) { sylver_resources = {ncpu, ngpu}; }
FACTORD_API void sylver_finalize() { sylver_resources = Resources(); }

FACTORD_API void sylver_default_options(sylver_options_t* options) {
  if (options != nullptr) *options = DefaultSylverOptions();
}

// For the Fortran module, whose callers may give each analysis its own `ncpu` and `ngpu`. Not
// exported.
void factord_spldlt_analyse(int n, int* order, const long* ptr, const int* row, const double* val,
                            void** akeep, bool check, const sylver_options_t* options,
                            sylver_inform_t* inform, const int* ncpu, const int* ngpu) {
  Resources resources = sylver_resources;
  if (ncpu != nullptr) resources.threads = *ncpu;
  if (ngpu != nullptr) resources.gpus = *ngpu;
  const AnalysisCall call = {"spldlt_analyse", check, order, val, akeep, resources};
  Deliver(AnalyseColumns(call, SettingsOf(options), n, ptr, row), inform);
}

FACTORD_API void spldlt_analyse(int n, int* order, const long* ptr, const int* row,
                                const double* val, void** akeep, bool check,
                                const sylver_options_t* options, sylver_inform_t* inform) {
  factord_spldlt_analyse(n, order, ptr, row, val, akeep, check, options, inform, nullptr, nullptr);
}

FACTORD_API void spldlt_factorize(bool posdef, const long* ptr, const int* row, const double* val,
                                  double* scale, void* akeep, void** fkeep,
                                  const sylver_options_t* options, sylver_inform_t* inform) {
  const bool computes_scaling = options != nullptr && options->scaling > 0 && options->scaling != 3;
  const bool lacks_pattern = computes_scaling && (ptr == nullptr || row == nullptr);
  Deliver(Factor("spldlt_factorize", SettingsOf(options), posdef, lacks_pattern, val, scale, akeep,
                 fkeep),
          inform);
}

FACTORD_API void spldlt_solve(int job, int nrhs, double* x, int ldx, void* akeep, void* fkeep,
                              const sylver_options_t* options, sylver_inform_t* inform) {
  Deliver(Solve("spldlt_solve", SettingsOf(options), job, nrhs, x, ldx, akeep, fkeep), inform);
}

FACTORD_API void spldlt_free_akeep(void** akeep) { Free<Akeep>(akeep); }
FACTORD_API void spldlt_free_fkeep(void** fkeep) { Free<Factorization>(fkeep); }

}  // extern "C"

}  // namespace factord::spral
