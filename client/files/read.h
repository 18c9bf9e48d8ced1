// Reads matrices and right-hand sides. docs/files.md describes the formats.
//
// The format, the compression and the text encoding are told from the content. The path "-" is
// standard input, and a pipe serves as well as a file. A file that cannot be opened or understood
// gives InvalidArgument, as "FILE:LINE: cause"; one too large for memory, ResourceExhausted.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/files/matrix.h"

namespace factord::files {

struct MatrixFile {
  // Stored with the symmetry that the file declares. Skew-symmetric matrices are stored in full.
  SparseMatrix matrix;
  // Those of a Harwell-Boeing file; otherwise it has no columns.
  SparseMatrix right_hand_sides;
  // Where the file could have been meant otherwise, and how it was taken.
  std::vector<std::string> warnings;
};

// A square matrix with finite values, from Matrix Market, Harwell-Boeing or Rutherford-Boeing.
absl::StatusOr<MatrixFile> ReadMatrix(const std::string& path);

struct VectorFile {
  DenseMatrix vectors;
  std::vector<std::string> warnings;
};

// One or more vectors of `rows` finite numbers: a Matrix Market file, the right-hand sides of a
// Harwell-Boeing or Rutherford-Boeing file, or plain columns of numbers.
absl::StatusOr<VectorFile> ReadVectors(const std::string& path, std::int32_t rows);

// One vector that holds each of 1 to `size` once, returned 0-based.
absl::StatusOr<std::vector<std::int32_t>> ReadPermutation(const std::string& path,
                                                          std::int32_t size);

// ResourceExhausted if the result would not fit in the machine's memory.
absl::StatusOr<DenseMatrix> ToDense(const SparseMatrix& matrix);

}  // namespace factord::files
