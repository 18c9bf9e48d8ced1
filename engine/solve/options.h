// What a solve is asked, and what it answers.
#pragma once

#include <cstdint>

#include "engine/base/types.h"

namespace factord::engine {

enum class Operation : std::uint8_t { kPlain, kTranspose, kConjugateTranspose };

// Column-major blocks of the matrix's scalar type, n rows each. X is B or does not overlap it.
struct RightHandSides {
  const void* b = nullptr;
  Offset b_stride = 0;
  void* x = nullptr;
  Offset x_stride = 0;
  Index count = 0;
};

struct SolveOptions {
  Operation operation = Operation::kPlain;
  // Without the check there is no refinement either.
  bool check = true;
};

enum class Verdict : std::uint8_t {
  kSolved,
  kSingular,
  kInaccurate,
  kUnchecked,  // The check was off, and the matrix is not known to be singular.
};

// Figures are the largest over the right-hand sides.
struct SolveInfo {
  Verdict verdict = Verdict::kUnchecked;
  // max_i |b - A x|_i / (|A| |x| + |b|)_i. NaN if unchecked.
  double backward_error = 0;
  // For kSingular: X solves the system all the same, as one solution of many.
  bool consistent = true;
  // The rank, which a solve can find to be lower than the factorization did.
  Index rank = 0;
  int refinement_steps = 0;
  int krylov_steps = 0;
  // Refinement stalled, so a second factor with a fresh matching and stronger pivoting was used.
  bool refactored = false;
};

}  // namespace factord::engine
