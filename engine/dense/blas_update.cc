#include "engine/dense/blas_update.h"

#include <cblas.h>
#include <omp.h>

#include <algorithm>

namespace factord::engine {
namespace {

// A diagonal tile is cut into this many columns at a time, to skip most of its upper triangle.
constexpr Index kDiagonalStep = 48;

template <class T>
void Gemm(MatrixView<T> c, MatrixView<const T> a, MatrixView<const T> b, const UpdateMode& mode) {
  const T alpha = -1;
  const T beta = mode.overwrite ? 0 : 1;
  const auto call = [&](auto* gemm, auto alpha_argument, auto beta_argument) {
    gemm(CblasColMajor, CblasNoTrans, kIsComplex<T> && mode.conjugate ? CblasConjTrans : CblasTrans,
         c.rows, c.columns, a.columns, alpha_argument, a.data, a.stride, b.data, b.stride,
         beta_argument, c.data, c.stride);
  };
  if constexpr (std::is_same_v<T, float>) {
    call(cblas_sgemm, alpha, beta);
  } else if constexpr (std::is_same_v<T, double>) {
    call(cblas_dgemm, alpha, beta);
  } else if constexpr (std::is_same_v<T, std::complex<float>>) {
    call(cblas_cgemm, &alpha, &beta);
  } else {
    call(cblas_zgemm, &alpha, &beta);
  }
}

}  // namespace

template <class T>
void BlasUpdate(MatrixView<T> c, Strips<const T> a, Strips<const T> b, const UpdateMode& mode) {
  // OpenBLAS's OpenMP build takes its thread count from the calling task.
  const int threads = omp_get_max_threads();
  omp_set_num_threads(1);
  const Index step = mode.lower ? kDiagonalStep : c.columns;
  for (Index column = 0; column < c.columns; column += step) {
    const Index row = mode.lower ? column : 0;
    Gemm(c.Block(row, column, c.rows - row, std::min(step, c.columns - column)), a.From(row),
         b.From(column), mode);
  }
  omp_set_num_threads(threads);
}

#define FACTORD_INSTANTIATE(T) \
  template void BlasUpdate(MatrixView<T>, Strips<const T>, Strips<const T>, const UpdateMode&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
