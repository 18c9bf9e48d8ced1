#include "engine/dense/simd/prelude.h"

#if defined(__x86_64__)
FACTORD_BEGIN_TARGET("avx2,fma")

#include "engine/dense/simd/table.h"

namespace factord::engine::simd {
namespace {

struct Avx2 {
  using Floats = float __attribute__((vector_size(32)));
  using Doubles = double __attribute__((vector_size(32)));
  static constexpr int kRegisters = 16;
  static constexpr bool kCanExpand = false;

  // A mask of the first `count` 32-bit words.
  static FACTORD_INLINE __m256i First(int count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(count), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  }

  static FACTORD_INLINE Floats LoadFirst(const float* from, int count) {
    return _mm256_maskload_ps(from, First(count));
  }
  static FACTORD_INLINE Doubles LoadFirst(const double* from, int count) {
    return _mm256_maskload_pd(from, First(2 * count));
  }
  // Masked stores are slow on AMD's CPUs, so whole vectors avoid them.
  static FACTORD_INLINE void StoreFirst(float* to, Floats value, int count) {
    count == 8 ? _mm256_storeu_ps(to, value) : _mm256_maskstore_ps(to, First(count), value);
  }
  static FACTORD_INLINE void StoreFirst(double* to, Doubles value, int count) {
    count == 4 ? _mm256_storeu_pd(to, value) : _mm256_maskstore_pd(to, First(2 * count), value);
  }

  static FACTORD_INLINE Floats SwapPairs(Floats v) {
    return __builtin_shufflevector(v, v, 1, 0, 3, 2, 5, 4, 7, 6);
  }
  static FACTORD_INLINE Doubles SwapPairs(Doubles v) {
    return __builtin_shufflevector(v, v, 1, 0, 3, 2);
  }
};

}  // namespace

constinit const KernelTables kAvx2Kernels = kTables<Avx2>;

}  // namespace factord::engine::simd

FACTORD_END_TARGET
#endif
