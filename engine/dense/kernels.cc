#include "engine/dense/kernels.h"

#include <atomic>

#include "engine/dense/simd/prelude.h"

namespace factord::engine {
namespace {

std::atomic<InstructionSet>& Current() {
  static std::atomic<InstructionSet> current = SupportedInstructionSets().back();
  return current;
}

}  // namespace

std::vector<InstructionSet> SupportedInstructionSets() {
  std::vector<InstructionSet> sets = {InstructionSet::kPortable};
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    sets.push_back(InstructionSet::kAvx2);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
      sets.push_back(InstructionSet::kAvx512);
    }
  }
#endif
  return sets;
}

InstructionSet CurrentInstructionSet() { return Current(); }

void ForceInstructionSetForTest(InstructionSet set) { Current() = set; }

template <class T>
const Kernels<T>& CurrentKernels() {
#if defined(__x86_64__)
  if (Current() == InstructionSet::kAvx512) return std::get<Kernels<T>>(simd::kAvx512Kernels);
  if (Current() == InstructionSet::kAvx2) return std::get<Kernels<T>>(simd::kAvx2Kernels);
#endif
  return std::get<Kernels<T>>(simd::kPortableKernels);
}

#define FACTORD_INSTANTIATE(T) template const Kernels<T>& CurrentKernels<T>();
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
