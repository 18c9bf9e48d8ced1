#include "tests/engine/factor/dense_reference.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "engine/matrix/input.h"
#include "tests/engine/device/test_gpu.h"

#define lapack_complex_float std::complex<float>    // NOLINT(bugprone-macro-parentheses)
#define lapack_complex_double std::complex<double>  // NOLINT(bugprone-macro-parentheses)
#include <lapacke.h>

namespace factord::engine::test {
namespace {

Complex Round(Type type, Complex value) {
  if (!type.complex()) value = value.real();
  if (!type.single) return value;
  // Volatile, because GCC 12's vectorizer drops a paired round trip through float.
  const volatile float real = static_cast<float>(value.real());
  const volatile float imaginary = static_cast<float>(value.imag());
  return {real, imaginary};
}

double Worse(double worst, double ratio) {
  return std::isnan(ratio) ? HUGE_VAL : std::max(worst, ratio);
}

// Calls `visit(residuals, sizes)` for each column.
template <class Visit>
void ForEachResidual(const Dense& a, const Values& x, const Values& b, const Visit& visit) {
  for (size_t first = 0; first < b.size(); first += a.n) {
    std::vector<std::complex<long double>> sums(b.begin() + first, b.begin() + first + a.n);
    std::vector<double> sizes(a.n);
    for (int j = 0; j < a.n; ++j) {
      sizes[j] += std::abs(b[first + j]);
      for (int i = 0; i < a.n; ++i) {
        if (a(i, j) == 0.0) continue;
        sums[i] -= std::complex<long double>(a(i, j)) * std::complex<long double>(x[first + j]);
        sizes[i] += std::abs(a(i, j)) * std::abs(x[first + j]);
      }
    }
    std::vector<double> residuals(a.n);
    for (int i = 0; i < a.n; ++i) residuals[i] = std::abs(Complex(sums[i]));
    visit(residuals, sizes);
  }
}

}  // namespace

std::vector<std::byte> ToBytes(ScalarType scalar, const Values& values) {
  std::vector<std::byte> bytes(values.size() * ScalarBytes(scalar));
  VisitScalar(scalar, [&]<class T>(T) {
    for (size_t k = 0; k < values.size(); ++k) {
      if constexpr (kIsComplex<T>) {
        reinterpret_cast<T*>(bytes.data())[k] = T(values[k]);
      } else {
        reinterpret_cast<T*>(bytes.data())[k] = values[k].real();
      }
    }
  });
  return bytes;
}

Values FromBytes(ScalarType scalar, const std::vector<std::byte>& bytes) {
  return VisitScalar(scalar, [&]<class T>(T) {
    const T* const first = reinterpret_cast<const T*>(bytes.data());
    return Values(first, first + bytes.size() / sizeof(T));
  });
}

ScalarType Type::scalar() const {
  if (complex()) return single ? ScalarType::kComplexFloat : ScalarType::kComplexDouble;
  return single ? ScalarType::kFloat : ScalarType::kDouble;
}

Symmetry Type::symmetry() const {
  if (std::abs(mtype) == 4) return Symmetry::kHermitian;
  return std::abs(mtype) == 2 || mtype == 6 ? Symmetry::kSymmetric : Symmetry::kGeneral;
}

std::string Type::Name() const {
  return (mtype < 0 ? "Minus" : "Type") + std::to_string(std::abs(mtype)) +
         (single ? "Single" : "Double");
}

std::vector<Type> AllTypes() {
  std::vector<Type> types;
  for (const int mtype : {1, 2, -2, 3, 4, -4, 6, 11, 13}) {
    types.push_back({mtype, false});
    types.push_back({mtype, true});
  }
  return types;
}

void Dense::Set(int i, int j, Complex value) {
  const bool hermitian = type.symmetry() == Symmetry::kHermitian;
  value = Round(type, hermitian && i == j ? value.real() : value);
  (*this)(i, j) = value;
  if (type.symmetry() != Symmetry::kGeneral && i != j)
    (*this)(j, i) = ConjugateIf(hermitian, value);
}

void Dense::Scale(const std::vector<double>& rows, const std::vector<double>& columns) {
  const bool general = type.symmetry() == Symmetry::kGeneral;
  for (int j = 0; j < n; ++j) {
    for (int i = general ? 0 : j; i < n; ++i) {
      Set(i, j, (*this)(i, j) * rows[i] * (general ? columns : rows)[j]);
    }
  }
}

Dense Dense::Apply(Operation operation) const {
  Dense result = *this;
  for (int j = 0; operation != Operation::kPlain && j < n; ++j) {
    for (int i = 0; i < n; ++i) {
      result(i, j) = ConjugateIf(operation == Operation::kConjugateTranspose, (*this)(j, i));
    }
  }
  return result;
}

Values Dense::Times(const Values& x) const {
  Values b(n);
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < n; ++i) b[i] += (*this)(i, j) * x[j];
  }
  for (Complex& value : b) value = Round(type, value);
  return b;
}

Values RandomValues(Type type, size_t count, Random& random) {
  std::uniform_real_distribution<double> uniform(-1, 1);
  Values values(count);
  for (Complex& value : values) value = Round(type, {uniform(random), uniform(random)});
  return values;
}

Dense RandomMatrix(Type type, int n, double per_column, double weak, Random& random) {
  std::uniform_real_distribution<double> uniform(0, 1);
  const auto next = [&] { return RandomValues(type, 1, random)[0]; };
  Dense a(type, n);
  const auto couple = [&](int i, int j, Complex value) {
    a.Set(i, j, value);
    if (type.mtype == 1 || type.mtype == 3) a.Set(j, i, next());
  };
  for (int k = 0; k < per_column * n / 2; ++k) couple(random() % n, random() % n, next());
  // Strong pairs keep the matrix regular where its diagonal is weak.
  std::vector<int> order(n);
  std::iota(order.begin(), order.end(), 0);
  std::ranges::shuffle(order, random);
  for (int k = 0; k < n; ++k) {
    const int i = order[k];
    if (type.definite() || k + 1 == n || uniform(random) >= weak) {
      a.Set(i, i, next() + (random() % 2 == 0 ? 2.0 : -2.0));
      continue;
    }
    const int j = order[++k];
    a.Set(i, i, random() % 2 == 0 ? 0.0 : 1e-5 * next());
    a.Set(j, j, random() % 2 == 0 ? 0.0 : 1e-5 * next());
    a.Set(i, j, next() + 2.0);
    a.Set(j, i, next() - 2.0);
  }
  for (int i = 0; type.definite() && i < n; ++i) {
    double sum = 0.1;
    for (int j = 0; j < n; ++j) sum += j == i ? 0 : std::abs(a(i, j));
    a.Set(i, i, sum);
  }
  return a;
}

Dense Laplacian(Type type, int side, bool grounded) {
  Dense a(type, side * side);
  const auto link = [&](int i, int j) {
    a(i, j) = a(j, i) = -1;
    a(i, i) += 1;
    a(j, j) += 1;
  };
  for (int i = 0; i < a.n; ++i) {
    if (i % side > 0) link(i, i - 1);
    if (i >= side) link(i, i - side);
  }
  for (int i = 0; grounded && i < a.n; ++i) a(i, i) = 4;
  return a;
}

Values ReferenceSolve(const Dense& a, const Values& b) {
  Values lu = a.values;
  Values x = b;
  std::vector<lapack_int> pivots(a.n);
  if (LAPACKE_zgesv(LAPACK_COL_MAJOR, a.n, b.size() / a.n, lu.data(), a.n, pivots.data(), x.data(),
                    a.n) != 0) {
    throw std::runtime_error("LAPACK finds the matrix singular");
  }
  return x;
}

double ReferenceCondition(const Dense& a) {
  Values lu = a.values;
  std::vector<lapack_int> pivots(a.n);
  const double norm = LAPACKE_zlange(LAPACK_COL_MAJOR, '1', a.n, a.n, lu.data(), a.n);
  if (LAPACKE_zgetrf(LAPACK_COL_MAJOR, a.n, a.n, lu.data(), a.n, pivots.data()) != 0)
    return HUGE_VAL;
  double reciprocal = 0;
  LAPACKE_zgecon(LAPACK_COL_MAJOR, '1', a.n, lu.data(), a.n, norm, &reciprocal);
  return 1 / reciprocal;
}

int ReferenceNegativeEigenvalues(const Dense& a) {
  // One more column, because OpenBLAS's vector kernels read a little past the matrix.
  Values copy = a.values;
  copy.resize(copy.size() + a.n + 4);
  std::vector<double> eigenvalues(a.n);
  LAPACKE_zheev(LAPACK_COL_MAJOR, 'N', 'L', a.n, copy.data(), a.n, eigenvalues.data());
  return std::ranges::count_if(eigenvalues, [](double value) { return value < 0; });
}

double ComponentwiseError(const Dense& a, const Values& x, const Values& b) {
  double worst = 0;
  ForEachResidual(a, x, b, [&](const auto& residuals, const auto& sizes) {
    for (int i = 0; i < a.n; ++i) {
      if (residuals[i] != 0) worst = Worse(worst, residuals[i] / sizes[i]);
    }
  });
  return worst;
}

double NormwiseError(const Dense& a, const Values& x, const Values& b) {
  double worst = 0;
  ForEachResidual(a, x, b, [&](const auto& residuals, const auto& sizes) {
    for (const double residual : residuals)
      worst = Worse(worst, residual / std::ranges::max(sizes));
  });
  return worst;
}

double RelativeDistance(const Values& x, const Values& reference) {
  double distance = 0;
  double size = 0;
  for (size_t k = 0; k < x.size(); ++k) {
    distance = Worse(distance, std::abs(x[k] - reference[k]));
    size = std::max(size, std::abs(reference[k]));
  }
  return distance / size;
}

Engine::Engine(int threads) {
  context.threads = threads;
  context.memory = &memory;
  LendDevicesIfAsked(context);
}

std::shared_ptr<const Matrix> Engine::Load(const Dense& a, const Dense* pattern) const {
  const bool symmetric = a.type.symmetry() != Symmetry::kGeneral;
  std::vector<Index> rows;
  std::vector<Index> columns;
  Values values;
  for (int j = 0; j < a.n; ++j) {
    for (int i = symmetric ? j : 0; i < a.n; ++i) {
      if (a(i, j) == 0.0 && (pattern == nullptr || (*pattern)(i, j) == 0.0)) continue;
      rows.push_back(i);
      columns.push_back(j);
      values.push_back(a(i, j));
    }
  }
  const InputMap map = Must(InputMap::Create({.n = a.n,
                                              .layout = Layout::kTriplets,
                                              .symmetric = symmetric,
                                              .outer = std::as_bytes(std::span(rows)),
                                              .inner = std::as_bytes(std::span(columns))},
                                             context));
  const ScalarType scalar = a.type.scalar();
  return Must(map.Gather(ToBytes(scalar, values), scalar, a.type.symmetry(), context));
}

std::shared_ptr<const Analysis> Engine::Analyze(const Dense& a,
                                                const AnalysisOptions& options) const {
  const std::shared_ptr<const Matrix> matrix = Load(a);
  return Must(engine::Analyze(matrix->pattern, a.type.definite() ? nullptr : matrix.get(), options,
                              context));
}

// With FACTORD_TEST_GPU_REHEARSALS, each factorization is first made so many times with an error at
// one of the device's calls, and must end as it does without.
static void RehearseWithErrors(const Dense& a, const AnalysisOptions& analysis,
                               const FactorOptions& options) {
  static const Offset rehearsals = TestSetting("FACTORD_TEST_GPU_REHEARSALS", 0);
  if (rehearsals == 0) return;
  std::optional<std::pair<absl::StatusCode, Index>> expected;
  const auto rehearse = [&](Devices& devices, DeviceReport& report) {
    Engine engine;
    UseFully(devices, engine.context);
    engine.context.device_report = &report;
    const auto factor =
        Factorize(engine.Analyze(a, analysis), engine.Load(a), options, engine.context);
    const std::pair outcome(factor.status().code(), factor.ok() ? (*factor)->info().rank : 0);
    if (outcome != expected.value_or(outcome)) throw std::runtime_error("after " + report.fallback);
    expected = outcome;
  };
  FailCallsInTurn(TestSetting("FACTORD_TEST_GPU", 0), rehearsals, rehearse);
}

absl::StatusOr<std::shared_ptr<const Factor>> Engine::TryFactor(const Dense& a,
                                                                const AnalysisOptions& analysis,
                                                                FactorOptions options) const {
  options.positive_definite = a.type.definite();
  if (context.devices != nullptr) RehearseWithErrors(a, analysis, options);
  return engine::Factorize(Analyze(a, analysis), Load(a), options, context);
}

std::shared_ptr<const Factor> Engine::Factorize(const Dense& a, const AnalysisOptions& analysis,
                                                const FactorOptions& options) const {
  return Must(TryFactor(a, analysis, options));
}

absl::StatusOr<Answer> Engine::TrySolve(const Factor& factor, const Values& b,
                                        const SolveOptions& options) const {
  const ScalarType scalar = factor.matrix()->scalar;
  const Index n = factor.matrix()->pattern->n;
  const std::vector<std::byte> in = ToBytes(scalar, b);
  std::vector<std::byte> out(in.size());
  const auto count = static_cast<Index>(n == 0 ? 1 : b.size() / n);
  const absl::StatusOr<SolveInfo> info =
      factor.Solve({in.data(), n, out.data(), n, count}, options, context);
  if (!info.ok()) return info.status();
  return Answer{*info, FromBytes(scalar, out)};
}

Answer Engine::Solve(const Factor& factor, const Values& b, const SolveOptions& options) const {
  return Must(TrySolve(factor, b, options));
}

}  // namespace factord::engine::test
