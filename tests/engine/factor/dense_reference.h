// Small matrices in dense form, what LAPACK says about them, and a way to hand them to the engine.
// Every value is held as a complex double that the matrix's own scalar type can represent.
#pragma once

#include <complex>
#include <memory>
#include <random>
#include <string>
#include <vector>

#include "engine/factor/factor.h"

namespace factord::engine::test {

using Complex = std::complex<double>;
// Column-major.
using Values = std::vector<Complex>;

// To and from an array of the engine's.
std::vector<std::byte> ToBytes(ScalarType scalar, const Values& values);
Values FromBytes(ScalarType scalar, const std::vector<std::byte>& bytes);

struct Type {
  int mtype = 11;
  bool single = false;

  ScalarType scalar() const;
  Symmetry symmetry() const;
  bool complex() const { return mtype == 3 || std::abs(mtype) == 4 || mtype == 6 || mtype == 13; }
  bool definite() const { return mtype == 2 || mtype == 4; }
  double epsilon() const { return Epsilon(scalar()); }
  double tolerance() const { return single ? 2e-6 : 1e-14; }
  std::string Name() const;
};

std::vector<Type> AllTypes();

struct Dense {
  Dense(Type type, int n) : type(type), n(n), values(static_cast<size_t>(n) * n) {}

  Complex& operator()(int i, int j) { return values[i + static_cast<size_t>(j) * n]; }
  Complex operator()(int i, int j) const { return values[i + static_cast<size_t>(j) * n]; }
  // Sets (i, j), rounded to the type, and what the symmetry makes of (j, i).
  void Set(int i, int j, Complex value);
  // Multiplies row i by rows[i] and column j by columns[j]; a symmetric matrix uses `rows` for
  // both.
  void Scale(const std::vector<double>& rows, const std::vector<double>& columns);
  Dense Apply(Operation operation) const;
  Values Times(const Values& x) const;

  Type type;
  int n;
  Values values;
};

using Random = std::mt19937_64;

// In [-1, 1], in each part that the type has, and rounded to it.
Values RandomValues(Type type, size_t count, Random& random);
// About `per_column` entries a column. Unless definite, `weak` of the diagonal is zero or tiny.
Dense RandomMatrix(Type type, int n, double per_column, double weak, Random& random);
// The 5-point Laplacian of a grid; without `grounded` its rows sum to zero.
Dense Laplacian(Type type, int side, bool grounded);

// By LAPACK, in double precision.
Values ReferenceSolve(const Dense& a, const Values& b);
double ReferenceCondition(const Dense& a);
int ReferenceNegativeEigenvalues(const Dense& a);

// Each is the largest over the columns, and is infinite rather than NaN.
double ComponentwiseError(const Dense& a, const Values& x, const Values& b);
double NormwiseError(const Dense& a, const Values& x, const Values& b);
double RelativeDistance(const Values& x, const Values& reference);

struct Answer {
  SolveInfo info;
  Values x;
};

// Throws std::runtime_error, which fails the test, where the engine gives an unexpected error.
class Engine {
 public:
  // See LendDevicesIfAsked.
  explicit Engine(int threads = 1);

  // Entries that are zero in `a` and in `pattern` are left out.
  std::shared_ptr<const Matrix> Load(const Dense& a, const Dense* pattern = nullptr) const;
  std::shared_ptr<const Analysis> Analyze(const Dense& a,
                                          const AnalysisOptions& options = {}) const;
  absl::StatusOr<std::shared_ptr<const Factor>> TryFactor(const Dense& a,
                                                          const AnalysisOptions& analysis = {},
                                                          FactorOptions options = {}) const;
  std::shared_ptr<const Factor> Factorize(const Dense& a, const AnalysisOptions& analysis = {},
                                          const FactorOptions& options = {}) const;
  absl::StatusOr<Answer> TrySolve(const Factor& factor, const Values& b,
                                  const SolveOptions& options = {}) const;
  Answer Solve(const Factor& factor, const Values& b, const SolveOptions& options = {}) const;

  MemoryPool memory;
  Context context;
};

template <class Value>
Value Must(absl::StatusOr<Value> result) {
  if (!result.ok()) throw std::runtime_error(result.status().ToString());
  return *std::move(result);
}

}  // namespace factord::engine::test
