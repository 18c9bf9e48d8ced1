// Any bytes as a matrix file and as a file of right-hand sides.

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>

#include "client/files/read.h"
#include "tests/fuzz/target.h"

namespace factord::fuzz {
namespace {

using files::SparseMatrix;

// The order of the seeds.
constexpr std::int32_t kRows = 2;

void CheckValues(const files::Values& values, std::int64_t count) {
  Require(values.size() == count, "there is a value for each entry");
  Require(std::ranges::all_of(values.parts, [](double part) { return std::isfinite(part); }),
          "values are finite");
}

void CheckMatrix(const SparseMatrix& matrix) {
  const std::vector<std::int64_t>& starts = matrix.column_starts;
  Require(std::ssize(starts) == matrix.columns + 1 && starts[0] == 0 &&
              std::ranges::is_sorted(starts) && starts.back() == std::ssize(matrix.row_indices),
          "the columns share the entries out");
  for (std::int32_t column = 0; column < matrix.columns; ++column) {
    std::int32_t least = matrix.symmetry == files::Symmetry::kGeneral ? 0 : column;
    for (std::int64_t k = starts[column]; k < starts[column + 1]; ++k) {
      Require(matrix.row_indices[k] >= least && matrix.row_indices[k] < matrix.rows,
              "rows ascend within the stored part");
      least = matrix.row_indices[k] + 1;
    }
  }
  CheckValues(matrix.values, starts.back());
}

void CheckRefusal(const absl::Status& status, const std::string& path) {
  Require(absl::IsResourceExhausted(status) ||
              (absl::IsInvalidArgument(status) && std::string(status.message()).starts_with(path)),
          "a refusal names the file");
}

std::string Utf16(std::string_view text) {
  std::string wide = "\xff\xfe";
  for (const char letter : text) wide += {letter, '\0'};
  return wide;
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string banner = "%%MatrixMarket matrix ";
  const std::string general =
      banner + "coordinate real general\n% a\n2 2 3\n1 1 2\n2 1 -1D0\n2 2 .5";
  const std::string title = std::string(80, ' ') + "\n";
  const std::string pattern = "  1  3  4\n  1  2  2\n";
  const std::string values = "  2.00E+00 -1.00E+00  3.00E+00\n";
  const std::string formats = "(3I3)           (4I3)           (1P,3E10.2)         (2F5.1)\n";
  return {
      general,
      Utf16(general),
      banner + "coordinate complex hermitian\r\n2 2 2\r\n1 1 2 0\r\n1 2 1 1e-3\r\n",
      banner + "array integer skew-symmetric\n2 2\n7\n",
      "1 2.5\n# a\n-3 4\n",
      title + "3 1 1 1\nrsa 2 2 3 0\n" + formats + pattern + values,
      title + "3 1 1 1\nrse 2 1 2 3\n" + formats + "  1  3\n  1  2\n" + values,
      title + "4 1 1 1 1\nRUA 2 2 3 0\n" + formats + "F 1 0\n" + pattern + values + "  1.0  2.0\n"};
}

bool Try(std::string_view input) {
  static const int descriptor = memfd_create("input", 0);
  const std::string path = "/proc/self/fd/" + std::to_string(descriptor);
  Require(ftruncate(descriptor, 0) == 0 &&
              pwrite(descriptor, input.data(), input.size(), 0) == std::ssize(input),
          "the input is written");

  const absl::StatusOr<files::MatrixFile> file = files::ReadMatrix(path);
  if (file.ok()) {
    Require(file->matrix.rows == file->matrix.columns, "a matrix is square");
    CheckMatrix(file->matrix);
    if (file->right_hand_sides.columns > 0) CheckMatrix(file->right_hand_sides);
  } else {
    CheckRefusal(file.status(), path);
  }
  const absl::StatusOr<files::VectorFile> sides = files::ReadVectors(path, kRows);
  if (sides.ok()) {
    Require(sides->vectors.rows == kRows, "vectors have the length that was asked for");
    CheckValues(sides->vectors.values, std::int64_t{kRows} * sides->vectors.columns);
  } else {
    CheckRefusal(sides.status(), path);
  }
  return file.ok() || sides.ok();
}

}  // namespace factord::fuzz
