// All the kernels' bodies, by number.
#pragma once

#include <type_traits>

#include "engine/cuda/front_kernels.h"
#include "engine/cuda/head_kernel.h"
#include "engine/cuda/sweep_kernels.h"

namespace factord::engine::gpu {

template <class T, class... Items, class Visitor>
void VisitItemType(Kernel kernel, const Visitor& visitor) {
  ((Items::kKernel == kernel ? visitor(std::type_identity<T>(), std::type_identity<Items>())
                             : void()),
   ...);
}

template <class T, class Visitor>
void VisitKernelOf(Kernel kernel, const Visitor& visitor) {
  VisitItemType<T, CopyItem, AddEntriesItem, ExtendAddItem, HeadItem, SolveRowsItem, ScaleItem,
                TestItem, UpdateItem, InvertItem, SweepItem>(kernel, visitor);
}

// Calls `visitor` with the std::type_identity of the device's scalar, and that of the item.
template <class Visitor>
void VisitKernel(Kernel kernel, ScalarType scalar, const Visitor& visitor) {
  switch (scalar) {
    case ScalarType::kFloat:
      return VisitKernelOf<float>(kernel, visitor);
    case ScalarType::kDouble:
      return VisitKernelOf<double>(kernel, visitor);
    case ScalarType::kComplexFloat:
      return VisitKernelOf<Pair<float>>(kernel, visitor);
    case ScalarType::kComplexDouble:
      return VisitKernelOf<Pair<double>>(kernel, visitor);
  }
}

}  // namespace factord::engine::gpu
