// The kernels in this folder are templates on an instruction set. Each is built by one source file,
// which includes this header, then switches the compiler's target, then includes table.h. So every
// header that other code shares is read before the switch, and no shared inline function is ever
// compiled with instructions that the CPU may lack.
#pragma once

#include <algorithm>
#include <bit>
#include <complex>
#include <cstring>
#include <tuple>
#include <type_traits>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#include "engine/dense/kernels.h"

#define FACTORD_INLINE inline __attribute__((always_inline))
#define FACTORD_NOINLINE __attribute__((noinline))
#define FACTORD_PRAGMA(text) _Pragma(#text)
// Blocks stay in registers only if the loops over them are unrolled.
#define FACTORD_UNROLL FACTORD_PRAGMA(GCC unroll 16)

#if defined(__clang__)
#define FACTORD_BEGIN_TARGET(features) \
  FACTORD_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define FACTORD_END_TARGET FACTORD_PRAGMA(clang attribute pop)
#else
#define FACTORD_BEGIN_TARGET(features) \
  FACTORD_PRAGMA(GCC push_options) FACTORD_PRAGMA(GCC target(features))
#define FACTORD_END_TARGET FACTORD_PRAGMA(GCC pop_options)
#endif

namespace factord::engine::simd {

using KernelTables = std::tuple<Kernels<float>, Kernels<double>, Kernels<std::complex<float>>,
                                Kernels<std::complex<double>>>;

extern const KernelTables kPortableKernels;
extern const KernelTables kAvx2Kernels;
extern const KernelTables kAvx512Kernels;

}  // namespace factord::engine::simd
