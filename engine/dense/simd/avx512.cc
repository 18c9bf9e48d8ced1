#include "engine/dense/simd/prelude.h"

#if defined(__x86_64__)
FACTORD_BEGIN_TARGET("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")

#include "engine/dense/simd/table.h"

namespace factord::engine::simd {
namespace {

struct Avx512 {
  using Floats = float __attribute__((vector_size(64)));
  using Doubles = double __attribute__((vector_size(64)));
  static constexpr int kRegisters = 32;
  static constexpr bool kCanExpand = true;

  static FACTORD_INLINE unsigned First(int count) { return (1U << count) - 1; }

  static FACTORD_INLINE Floats LoadFirst(const float* from, int count) {
    return _mm512_maskz_loadu_ps(First(count), from);
  }
  static FACTORD_INLINE Doubles LoadFirst(const double* from, int count) {
    return _mm512_maskz_loadu_pd(First(count), from);
  }
  static FACTORD_INLINE void StoreFirst(float* to, Floats value, int count) {
    _mm512_mask_storeu_ps(to, First(count), value);
  }
  static FACTORD_INLINE void StoreFirst(double* to, Doubles value, int count) {
    _mm512_mask_storeu_pd(to, First(count), value);
  }

  // Adds the leading values to the given lanes. The other lanes are written back unchanged.
  static FACTORD_INLINE void AddExpanded(float* to, Floats values, unsigned lanes) {
    _mm512_storeu_ps(to, _mm512_loadu_ps(to) + _mm512_maskz_expand_ps(lanes, values));
  }
  static FACTORD_INLINE void AddExpanded(double* to, Doubles values, unsigned lanes) {
    _mm512_storeu_pd(to, _mm512_loadu_pd(to) + _mm512_maskz_expand_pd(lanes, values));
  }

  static FACTORD_INLINE Floats SwapPairs(Floats v) {
    return __builtin_shufflevector(v, v, 1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
  }
  static FACTORD_INLINE Doubles SwapPairs(Doubles v) {
    return __builtin_shufflevector(v, v, 1, 0, 3, 2, 5, 4, 7, 6);
  }
};

}  // namespace

constinit const KernelTables kAvx512Kernels = kTables<Avx512>;

}  // namespace factord::engine::simd

FACTORD_END_TARGET
#endif
