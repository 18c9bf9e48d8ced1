#include "tests/bench/matrix_cache.h"

#include <fstream>
#include <span>
#include <stdexcept>

#include "client/files/write.h"

namespace factord::bench {
namespace {

struct Header {
  std::int64_t order;
  std::int64_t entries;
  std::int64_t symmetry;
  std::int64_t is_complex;
};

}  // namespace

void SaveMatrix(const std::string& path, const files::SparseMatrix& matrix) {
  files::OutputFile file(path);
  const auto write = [&](auto span) {
    file.Write({reinterpret_cast<const char*>(span.data()), span.size_bytes()});
  };
  const Header header{matrix.rows, matrix.values.size(), static_cast<std::int64_t>(matrix.symmetry),
                      matrix.values.is_complex};
  write(std::span(&header, 1));
  write(std::span(matrix.column_starts));
  write(std::span(matrix.row_indices));
  write(std::span(matrix.values.parts));
  if (!file.Commit().ok()) throw std::runtime_error(file.status().ToString());
}

files::SparseMatrix LoadMatrix(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  const auto read = [&](auto span) {
    file.read(reinterpret_cast<char*>(span.data()), span.size_bytes());
    if (!file) throw std::runtime_error("cannot read " + path);
  };
  Header header{};
  read(std::span(&header, 1));
  files::SparseMatrix matrix;
  matrix.rows = matrix.columns = header.order;
  matrix.symmetry = static_cast<files::Symmetry>(header.symmetry);
  matrix.column_starts.resize(header.order + 1);
  matrix.row_indices.resize(header.entries);
  matrix.values.is_complex = header.is_complex != 0;
  matrix.values.Resize(header.entries);
  read(std::span(matrix.column_starts));
  read(std::span(matrix.row_indices));
  read(std::span(matrix.values.parts));
  return matrix;
}

}  // namespace factord::bench
