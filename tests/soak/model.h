// The matrix that a client believes a handle or a name to hold, and a check of solutions against it
// that shares no code with the solver.
#pragma once

#include <complex>
#include <cstdint>
#include <random>
#include <string>
#include <variant>
#include <vector>

#include "factord/client.h"

namespace factord::soak {

using Complex = std::complex<double>;
using Vector = std::vector<Complex>;

// All that it takes to build a matrix again: a stencil on a grid, after so many edits.
struct Recipe {
  static Recipe Draw(std::uint64_t seed);

  bool is_complex() const;
  HandleOptions handle_options() const;
  std::string ToString() const;
  bool operator==(const Recipe&) const = default;

  // 0 stands for no matrix.
  int mtype = 0;
  bool single = false;
  int side = 0;
  int dimensions = 0;
  std::uint64_t seed = 0;
  int edits = 0;
};

// Values in the scalar type of a recipe.
class Array {
 public:
  Array(const Recipe& recipe, const Vector& values);

  Values input() const;
  MutableValues output();
  Vector Read() const;

 private:
  std::variant<std::vector<float>, std::vector<double>, std::vector<std::complex<float>>,
               std::vector<Complex>>
      values_;
};

// Adds to distinct entries. One of a single entry lies on the diagonal.
struct Edit {
  std::vector<int> positions;
  std::vector<int> rows;
  std::vector<int> columns;
  Vector added;
  // The entries afterwards.
  Vector sums;
};

// Diagonally dominant, with values that single precision holds exactly. An edit is so large that
// losing or repeating it fails the check by orders of magnitude.
class Model {
 public:
  Model() = default;
  explicit Model(const Recipe& recipe);

  const Recipe& recipe() const { return recipe_; }
  Pattern pattern() const { return Pattern::Triplets(n_, rows_, columns_); }
  Array values() const { return {recipe_, values_}; }

  // Applies the next edit, which follows from the recipe.
  Edit Advance();

  Vector RandomSides(int count, std::mt19937_64& random) const;
  // Whether max |b - op(A) x| / (|op(A)| |x| + |b|) is as small as the precision allows.
  bool IsSolution(const Vector& b, const Vector& x, Operation operation) const;

 private:
  void Add(int row, int column, Complex value);

  Recipe recipe_;
  int n_ = 0;
  // The diagonal comes first. A symmetric or Hermitian matrix has only its lower triangle.
  std::vector<int> rows_;
  std::vector<int> columns_;
  Vector values_;
};

}  // namespace factord::soak
