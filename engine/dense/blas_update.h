// Kernels::update through OpenBLAS.
#pragma once

#include "engine/dense/kernels.h"

namespace factord::engine {

// A and B are column-major. It runs on the calling thread alone.
template <class T>
void BlasUpdate(MatrixView<T> c, Strips<const T> a, Strips<const T> b, const UpdateMode& mode);

}  // namespace factord::engine
