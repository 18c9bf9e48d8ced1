#include "client/files/read.h"

#include <unistd.h>

#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/files/formats.h"
#include "client/files/line_reader.h"

namespace factord::files {
namespace {

// The vectors of a file whose format may be sparse.
absl::StatusOr<DenseMatrix> ReadAnyVectors(LineReader& input, std::int32_t rows) {
  DenseMatrix dense;
  SparseMatrix sparse;
  if (IsMatrixMarket(input)) {
    ReadMatrixMarketVectors(input, rows, sparse, dense);
  } else if (IsRutherfordBoeingVectors(input)) {
    ReadRutherfordBoeingVectors(input, rows, sparse);
  } else if (IsHarwellBoeing(input)) {
    MatrixFile file;
    if (ReadHarwellBoeing(input, file) && file.right_hand_sides.columns == 0) {
      input.FailAt(1, "this Harwell-Boeing file holds a matrix, but no right-hand sides");
    }
    if (file.matrix.rows != rows) input.FailAt(3, WrongLength(file.matrix.rows, rows));
    sparse = std::move(file.right_hand_sides);
  } else {
    ReadPlainColumns(input, rows, dense);
  }
  if (!input.status().ok()) return input.status();
  if (dense.columns > 0) return dense;
  return ToDense(sparse);
}

}  // namespace

absl::StatusOr<MatrixFile> ReadMatrix(const std::string& path) {
  LineReader input(path);
  MatrixFile file;
  if (IsMatrixMarket(input)) {
    ReadMatrixMarket(input, file.matrix);
  } else if (IsHarwellBoeing(input)) {
    ReadHarwellBoeing(input, file);
  } else if (input.FirstLines(1).empty()) {
    input.FailAt(1, "the file is empty");
  } else {
    input.FailAt(1,
                 "found neither a Matrix Market banner, such as '%%MatrixMarket matrix coordinate "
                 "real general', nor a whole Harwell-Boeing header");
  }
  if (!input.status().ok()) return input.status();
  file.warnings = input.warnings();
  return file;
}

absl::StatusOr<VectorFile> ReadVectors(const std::string& path, std::int32_t rows) {
  LineReader input(path);
  absl::StatusOr<DenseMatrix> vectors = ReadAnyVectors(input, rows);
  if (!vectors.ok()) return vectors.status();
  return VectorFile{*std::move(vectors), input.warnings()};
}

absl::StatusOr<std::vector<std::int32_t>> ReadPermutation(const std::string& path,
                                                          std::int32_t size) {
  const absl::StatusOr<VectorFile> file = ReadVectors(path, size);
  if (!file.ok()) return file.status();
  const Values& values = file->vectors.values;
  if (file->vectors.columns != 1 || values.is_complex) {
    return absl::InvalidArgumentError(absl::StrCat(path, ": an order is one column of integers"));
  }
  std::vector<std::int32_t> order(size);
  std::vector<bool> seen(size);
  for (std::int32_t k = 0; k < size; ++k) {
    const double index = values.parts[k];
    if (index < 1 || index > size || index != std::floor(index)) {
      return absl::InvalidArgumentError(absl::StrCat(path, ": entry ", k + 1, " is ", index,
                                                     ", not a whole number from 1 to ", size));
    }
    order[k] = static_cast<std::int32_t>(index) - 1;
    if (seen[order[k]]) {
      return absl::InvalidArgumentError(
          absl::StrCat(path, ": entry ", k + 1, " repeats ", order[k] + 1));
    }
    seen[order[k]] = true;
  }
  return order;
}

absl::StatusOr<DenseMatrix> ToDense(const SparseMatrix& matrix) {
  const std::int64_t count = std::int64_t{matrix.rows} * matrix.columns;
  const std::int64_t memory = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  // The solutions need as much again.
  if (count > memory / (matrix.values.is_complex ? 32 : 16)) {
    return absl::ResourceExhaustedError(
        absl::StrCat(matrix.columns, " vectors of ", matrix.rows, " rows do not fit in memory"));
  }
  DenseMatrix dense{matrix.rows, matrix.columns, {matrix.values.is_complex, {}}};
  dense.values.Resize(count);
  ForEachEntry(matrix, [&](std::int32_t row, std::int32_t column, Complex value) {
    dense.values.Set(std::int64_t{column} * matrix.rows + row, value);
  });
  return dense;
}

}  // namespace factord::files
