#include "engine/dense/cholesky.h"

#include <algorithm>
#include <cmath>

namespace factord::engine {
namespace {

constexpr Index kStep = 8;

// Square roots stay off the chain of dependent operations: the trailing update uses the pivot's
// reciprocal, and columns are scaled after it.
template <class T, Index kOrder>
Index FactorFixed(MatrixView<T> a, Real<T> small, T* reciprocals) {
#pragma GCC unroll 8
  for (Index k = 0; k < kOrder; ++k) {
    const Real<T> pivot = std::real(a(k, k));
    if (!(pivot > small)) return k;
    const Real<T> inverse = 1 / pivot;
#pragma GCC unroll 8
    for (Index j = k + 1; j < kOrder; ++j) {
      const T factor = Conjugate(a(j, k)) * inverse;
#pragma GCC unroll 8
      for (Index i = j; i < kOrder; ++i) a(i, j) -= a(i, k) * factor;
    }
    const Real<T> root = std::sqrt(pivot);
    const Real<T> reciprocal = root * inverse;
    a(k, k) = root;
    reciprocals[k] = reciprocal;
#pragma GCC unroll 8
    for (Index i = k + 1; i < kOrder; ++i) a(i, k) *= reciprocal;
  }
  return kOrder;
}

template <class T>
Index FactorSmall(MatrixView<T> a, Real<T> small, T* reciprocals) {
  static constexpr Index (*kByOrder[kStep])(MatrixView<T>, Real<T>, T*) = {
      FactorFixed<T, 1>, FactorFixed<T, 2>, FactorFixed<T, 3>, FactorFixed<T, 4>,
      FactorFixed<T, 5>, FactorFixed<T, 6>, FactorFixed<T, 7>, FactorFixed<T, 8>};
  return kByOrder[a.rows - 1](a, small, reciprocals);
}

}  // namespace

template <class T>
Index FactorCholesky(const Kernels<T>& kernels, MatrixView<T> a, Real<T> small, T* reciprocals) {
  const Index order = a.rows;
  for (Index first = 0; first < order; first += kStep) {
    const Index width = std::min(kStep, order - first);
    const Index below = order - first - width;
    if (first > 0) {
      kernels.update(a.Block(first, first, width + below, width),
                     AsStrips(a.Block(first, 0, width + below, first)),
                     AsStrips(a.Block(first, 0, width, first)), {.conjugate = true});
    }
    const MatrixView<T> corner = a.Block(first, first, width, width);
    const Index done = FactorSmall(corner, small, reciprocals + first);
    if (done < width) return first + done;
    if (below == 0) break;
    const MatrixView<T> rest = a.Block(first + width, first, below, width);
    kernels.solve_rows(AsStrips(rest), rest, nullptr, {corner, reciprocals + first, true});
  }
  return order;
}

template <class T>
Index FactorCholesky(const Kernels<T>& kernels, MatrixView<T> a, Real<T> small, T* reciprocals,
                     PivotWatch& watch) {
  const Index order = a.rows;
  T* const multipliers = reciprocals + order;
  for (Index k = 0; k < order; ++k) {
    for (Index j = 0; j < k; ++j) multipliers[j] = Conjugate(a(k, j));
    if (k > 0)
      kernels.subtract_product(&a(k, k), AsStrips(a.Block(k, 0, order - k, k)), multipliers);
    Real<T> pivot = std::real(a(k, k));
    if (!watch.Replaces(k, k, k, pivot) && !(pivot > small)) return k;
    a(k, k) = std::sqrt(pivot);
    const Real<T> reciprocal = 1 / std::sqrt(pivot);
    reciprocals[k] = reciprocal;
    for (Index i = k + 1; i < order; ++i) a(i, k) *= reciprocal;
  }
  return order;
}

#define FACTORD_INSTANTIATE(T)                                                                     \
  template Index FactorCholesky(const Kernels<T>&, MatrixView<T>, Real<T>, std::add_pointer_t<T>); \
  template Index FactorCholesky(const Kernels<T>&, MatrixView<T>, Real<T>, std::add_pointer_t<T>,  \
                                PivotWatch&);
FACTORD_FOR_EACH_SCALAR(FACTORD_INSTANTIATE)
#undef FACTORD_INSTANTIATE

}  // namespace factord::engine
