#include "engine/dense/simd/table.h"

namespace factord::engine::simd {
namespace {

struct Portable {
  using Floats = float __attribute__((vector_size(16)));
  using Doubles = double __attribute__((vector_size(16)));
#if defined(__aarch64__)
  static constexpr int kRegisters = 32;
#else
  static constexpr int kRegisters = 16;
#endif
  static constexpr bool kCanExpand = false;

  static FACTORD_INLINE Floats LoadFirst(const float* from, int count) {
    return Floats{count > 0 ? from[0] : 0, count > 1 ? from[1] : 0, count > 2 ? from[2] : 0,
                  count > 3 ? from[3] : 0};
  }
  static FACTORD_INLINE Doubles LoadFirst(const double* from, int count) {
    return Doubles{count > 0 ? from[0] : 0, count > 1 ? from[1] : 0};
  }
  template <class R, class Vector>
  static FACTORD_INLINE void StoreFirst(R* to, Vector value, int count) {
    FACTORD_UNROLL
    for (int lane = 0; lane < static_cast<int>(sizeof(Vector) / sizeof(R)); ++lane) {
      if (lane < count) to[lane] = value[lane];
    }
  }

  static FACTORD_INLINE Floats SwapPairs(Floats v) {
    return __builtin_shufflevector(v, v, 1, 0, 3, 2);
  }
  static FACTORD_INLINE Doubles SwapPairs(Doubles v) { return __builtin_shufflevector(v, v, 1, 0); }
};

}  // namespace

constinit const KernelTables kPortableKernels = kTables<Portable>;

}  // namespace factord::engine::simd
