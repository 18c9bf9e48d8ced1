// bench_convert MATRIX CACHE: writes a matrix file in the form that the workers load.
#include <cstdio>
#include <exception>
#include <utility>

#include "client/files/read.h"
#include "tests/bench/matrix_cache.h"

int main(int argc, char** argv) try {
  if (argc != 3) throw std::invalid_argument("usage: bench_convert MATRIX CACHE");
  factord::files::SparseMatrix matrix = factord::files::ReadMatrix(argv[1]).value().matrix;
  const factord::files::Symmetry symmetry = SymmetryOfValues(matrix);
  std::printf("%d\n", matrix.rows);
  factord::bench::SaveMatrix(argv[2], StoreAs(std::move(matrix), symmetry));
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
