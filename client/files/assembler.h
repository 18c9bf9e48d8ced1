// Turns the entries of a file into a SparseMatrix.
#pragma once

#include <cstdint>
#include <vector>

#include "client/files/line_reader.h"
#include "client/files/matrix.h"

namespace factord::files {

// How a file says that the entries it leaves out follow from those it holds.
enum class Mirror : std::uint8_t { kNone, kSymmetric, kSkew, kHermitian };

// The entry across the diagonal from one that holds `value`.
Complex Reflect(Complex value, Mirror mirror);

// The row at which a column of a dense matrix starts in a file.
inline std::int64_t FirstStoredRow(Mirror mirror, std::int64_t column) {
  if (mirror == Mirror::kNone) return 0;
  return mirror == Mirror::kSkew ? column + 1 : column;
}

// What a header announces. None of it is trusted with an allocation.
struct Shape {
  std::int64_t rows = 0;
  std::int64_t columns = 0;
  Mirror mirror = Mirror::kNone;
  bool is_complex = false;
};

// Whether the shape is one that we can hold, and square if it has to be.
bool CheckShape(LineReader& input, const Shape& shape, bool must_be_square);

// Entries at one position are summed in the file's order. With a mirror, an entry may be in either
// triangle, or in both if they agree.
class Assembler {
 public:
  // `shape_line` is the line that gives the shape.
  Assembler(LineReader& input, const Shape& shape, std::int64_t shape_line);

  // 0-based and within the shape.
  void Add(std::int32_t row, std::int32_t column, Complex value);

  bool Finish(SparseMatrix& matrix);

 private:
  struct Triplets {
    std::vector<std::int32_t> rows;
    std::vector<std::int32_t> columns;
    Values values;
  };

  SparseMatrix Compress(const Triplets& triplets) const;
  // Brings the entries given above the diagonal into `lower`.
  bool MergeUpper(SparseMatrix& lower);
  bool FailOnConflict(Position lower);
  SparseMatrix ExpandToFull(const SparseMatrix& lower) const;
  bool CheckSums(const SparseMatrix& matrix);

  LineReader& input_;
  Shape shape_;
  std::int64_t shape_line_;
  Triplets direct_;
  // The entries above the diagonal, reflected, and the line of each.
  Triplets reflected_;
  std::vector<std::int64_t> reflected_lines_;
  // A diagonal entry is not its own reflection.
  bool odd_diagonal_ = false;
};

}  // namespace factord::files
