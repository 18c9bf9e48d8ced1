// All kernels for one instruction set. See prelude.h for where this may be included.
#pragma once

#include "engine/dense/simd/block_sweep.h"
#include "engine/dense/simd/column_sweep.h"
#include "engine/dense/simd/elementwise.h"
#include "engine/dense/simd/product.h"

namespace factord::engine::simd {

template <class Isa, class T>
inline constexpr Kernels<T> kTable = {
    .update = &Update<Isa, T>::Apply,
    .solve_rows = &SolveRows<Isa, T>::Apply,
    .times_block_diagonal = &TimesBlockDiagonal<Isa, T>::Apply,
    .pack = &Pack<Isa, T>::Apply,
    .extend_add = &ExtendAdd<Isa, T>::Apply,
    .largest = &Largest<Isa, T>::Apply,
    .subtract_product = &SubtractProduct<Isa, T>::Apply,
    .subtract_transposed_product = &SubtractTransposedProduct<Isa, T>::Apply,
    .forward = &Substitute<Isa, T>::Forward,
    .backward = &Substitute<Isa, T>::Backward,
    .block_subtract_product = &BlockSweep<Isa, T>::SubtractProduct,
    .block_subtract_transposed_product = &BlockSweep<Isa, T>::SubtractTransposedProduct,
    .block_forward = &BlockSweep<Isa, T>::Forward,
    .block_backward = &BlockSweep<Isa, T>::Backward,
    .block_solve_entries = &SolveEntries<Isa, T>::Apply,
};

template <class Isa>
inline constexpr KernelTables kTables = {kTable<Isa, float>, kTable<Isa, double>,
                                         kTable<Isa, std::complex<float>>,
                                         kTable<Isa, std::complex<double>>};

}  // namespace factord::engine::simd
