// The Schur complement S = A22 - A21 inv(A11) A12, from a partial factorization.
//
// Factorize makes a partial factor if the analysis has a Schur set. Its info() is about the leading
// block A11, the rows and columns outside the set, and its Solve solves the whole system. Each
// function here refuses another kind of factor, and one whose leading block is singular, with
// InvalidArgument, as do those that need an S which overflows.
#pragma once

#include <memory>

#include "engine/factor/factor.h"

namespace factord::engine {

struct FactoredMatrix;

// The entries that SparseSchur will give; 0 with no Schur set.
absl::StatusOr<Offset> SchurEntries(const Analysis& analysis, const Context& context);

// Writes all of S, both triangles, by columns `stride` scalars apart, in the order of the set.
absl::Status DenseSchur(const Factor& factor, void* out, Offset stride, const Context& context);

// S with A's symmetry. Its pattern follows from A's alone, and has the whole diagonal.
absl::StatusOr<std::shared_ptr<const Matrix>> SparseSchur(const Factor& factor,
                                                          const Context& context);

// Vectors have n rows in the caller's numbering; b2 and x2 are the rows of the Schur set. Reduce,
// complement and expand, one after another, solve the whole system.
enum class SchurStep : std::uint8_t {
  kLeading,     // x1 = inv(A11) b1, and x2 = 0.
  kReduce,      // x1 = b1, and x2 = b2 - A21 inv(A11) b1.
  kComplement,  // x1 = b1, and x2 = inv(S) b2.
  kExpand,      // x1 = inv(A11) (b1 - A12 b2), and x2 = b2.
};

// For op(A). The answer is about the one system that the step solves, with A11 or with S.
absl::StatusOr<SolveInfo> SolveSchurStep(const Factor& factor, SchurStep step,
                                         const RightHandSides& sides, const SolveOptions& options,
                                         const Context& context);

// The panels of a partial factor; null for another kind.
const FactoredMatrix* PartialPanels(const Factor& factor);

}  // namespace factord::engine
