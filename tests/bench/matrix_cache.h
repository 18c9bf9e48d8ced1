// A matrix as raw arrays, which load far faster than text. The files are scratch, not a format.
#pragma once

#include <string>

#include "client/files/matrix.h"

namespace factord::bench {

// Both throw std::runtime_error.
void SaveMatrix(const std::string& path, const files::SparseMatrix& matrix);
files::SparseMatrix LoadMatrix(const std::string& path);

}  // namespace factord::bench
