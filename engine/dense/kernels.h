// The vector kernels, chosen for the CPU at run time.
//
// Each sums in an order that the shapes of its arguments fix. Below, B' is the transpose of B, or
// with `conjugate` its conjugate transpose. See kSlackBytes for what kernels may read.
#pragma once

#include <vector>

#include "engine/base/types.h"
#include "engine/dense/views.h"

namespace factord::engine {

struct UpdateMode {
  // C starts from zero, whatever it holds.
  bool overwrite = false;
  bool conjugate = false;
  // Only entries on and below C's diagonal are wanted; those above are left unspecified.
  bool lower = false;
  // Blocks of the sizes of A and B to fetch into the cache meanwhile, or null.
  const void* next_a = nullptr;
  const void* next_b = nullptr;
};

// A lower triangle for Kernels::solve_rows. Its diagonal is not read.
template <class T>
struct Triangle {
  MatrixView<const T> lower;
  // Null for a unit diagonal.
  const T* reciprocals = nullptr;
  bool conjugate = false;
};

// Where the rows and columns of a block go in a larger one: to rows[i] - first_row, which ascend,
// and to columns[j] - first_column.
struct Placement {
  const Index* rows = nullptr;
  Index first_row = 0;
  const Index* columns = nullptr;
  Index first_column = 0;
  // Column j counts from row j + diagonal on. Rows before that lie above the diagonal in both
  // blocks, where anything may be read and written.
  Index diagonal = 0;
};

template <class T>
struct Kernels {
  // C -= A B'.
  void (*update)(MatrixView<T> c, Strips<const T> a, Strips<const T> b, const UpdateMode& mode);
  // Solves X triangle' = S, where column j of S is column order[j] of `source`, or column j if
  // `order` is null. X may be `source` if `order` is null.
  void (*solve_rows)(Strips<T> x, MatrixView<const T> source, const Index* order,
                     const Triangle<T>& triangle);
  // Out = In D. The two have one layout and may be the same.
  void (*times_block_diagonal)(Strips<T> out, Strips<const T> in, BlockDiagonal<T> d,
                               bool conjugate);
  // Out = In, in another layout.
  void (*pack)(Strips<T> out, MatrixView<const T> in);
  // Adds `source` into `target`, whose columns start on cache lines and have a PaddedStride.
  void (*extend_add)(MatrixView<T> target, MatrixView<const T> source, const Placement& placement);
  // The largest absolute value of a real or an imaginary part.
  Real<T> (*largest)(const T* values, Offset count);

  // y -= A x, and x -= A' y.
  void (*subtract_product)(T* y, Strips<const T> a, const T* x);
  void (*subtract_transposed_product)(T* x, Strips<const T> a, const T* y, bool conjugate);
  // With L the trapezoid, completed to a square by the identity: x = inv(L) x, and x = inv(L') x.
  void (*forward)(T* x, Trapezoid<const T> l);
  void (*backward)(T* x, Trapezoid<const T> l, bool conjugate);

  // The same four for many right-hand sides. Rows are whole multiples of 64 bytes.
  void (*block_subtract_product)(IndexedRows<T> y, Strips<const T> a, IndexedRows<T> x);
  void (*block_subtract_transposed_product)(IndexedRows<T> x, Strips<const T> a, IndexedRows<T> y,
                                            bool conjugate);
  void (*block_forward)(IndexedRows<T> x, Trapezoid<const T> l);
  void (*block_backward)(IndexedRows<T> x, Trapezoid<const T> l, bool conjugate);
  // Solves with the list, or with its transpose, in the first `width` values of rows `stride`
  // apart.
  void (*block_solve_entries)(T* x, Offset stride, Offset width, const EntryList<T>& list,
                              bool transposed);
};

// kPortable uses 16-byte vectors: NEON or SSE2, and scalar code where there is neither.
enum class InstructionSet { kPortable, kAvx2, kAvx512 };

// Those that this CPU runs, the best last.
std::vector<InstructionSet> SupportedInstructionSets();

// The best one, or the one that a test has forced.
InstructionSet CurrentInstructionSet();
void ForceInstructionSetForTest(InstructionSet set);

template <class T>
const Kernels<T>& CurrentKernels();

}  // namespace factord::engine
