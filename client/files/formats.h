// The reader of each format. The Is... functions consume nothing. The Read... functions consume the
// whole input, or return false and leave the cause in it.
#pragma once

#include <cstdint>
#include <string>

#include "client/files/line_reader.h"
#include "client/files/matrix.h"
#include "client/files/read.h"

namespace factord::files {

bool IsMatrixMarket(const LineReader& input);
bool ReadMatrixMarket(LineReader& input, SparseMatrix& matrix);
// Fills `dense` from a general array, and `sparse` from anything else.
bool ReadMatrixMarketVectors(LineReader& input, std::int32_t rows, SparseMatrix& sparse,
                             DenseMatrix& dense);

// Rutherford-Boeing matrices too.
bool IsHarwellBoeing(const LineReader& input);
bool ReadHarwellBoeing(LineReader& input, MatrixFile& file);

// The supplementary file in which Rutherford-Boeing keeps right-hand sides.
bool IsRutherfordBoeingVectors(const LineReader& input);
bool ReadRutherfordBoeingVectors(LineReader& input, std::int32_t rows, SparseMatrix& vectors);

bool ReadPlainColumns(LineReader& input, std::int32_t rows, DenseMatrix& vectors);

// The causes that several formats share.
inline constexpr char kNoValues[] = "the matrix has no values: the file holds only a pattern";
inline std::string WrongLength(std::int64_t found, std::int64_t needed) {
  return "has " + std::to_string(found) + " rows, but the matrix has " + std::to_string(needed);
}

}  // namespace factord::files
