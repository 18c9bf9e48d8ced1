// From the contract's requests to the engine's types. Everything from a client is checked.
#pragma once

#include <array>
#include <string>

#include "absl/status/statusor.h"
#include "engine/factor/factor.h"
#include "engine/matrix/input.h"
#include "proto/solver.h"
#include "server/arrays.h"
#include "server/entries.h"
#include "server/resources.h"

namespace factord::server {

// What PARDISO's mtype and a precision come to.
struct MatrixKind {
  static absl::StatusOr<MatrixKind> Parse(int mtype, v1::Precision precision);
  static MatrixKind Of(const engine::Matrix& matrix, const engine::FactorOptions& options);

  int mtype = 0;
  v1::Precision precision = v1::PRECISION_DOUBLE;
  engine::ScalarType scalar = engine::ScalarType::kDouble;
  engine::Symmetry symmetry = engine::Symmetry::kGeneral;
  bool positive_definite = false;
};

absl::Status CheckRange(const char* what, std::int64_t value, std::int64_t least,
                        std::int64_t most);
absl::Status CheckCount(const char* what, int value);
// Finite and not negative.
absl::Status CheckSize(const char* what, double value);
absl::Status CheckName(const std::string& name);

// `choices` are in the order of the contract's numbers.
template <class T, size_t kCount>
absl::StatusOr<T> Choose(const char* what, int number, const std::array<T, kCount>& choices) {
  FACTORD_RETURN_IF_ERROR(CheckRange(what, number, 0, kCount - 1));
  return choices[number];
}

absl::StatusOr<engine::InputPattern> ToInputPattern(const v1::AnalyzeRequest& request,
                                                    const AnalyzeArrays& arrays,
                                                    const MatrixKind& kind);
// The request has passed ToInputPattern.
absl::StatusOr<engine::AnalysisOptions> ToAnalysisOptions(const v1::AnalyzeRequest& request,
                                                          const AnalyzeArrays& arrays,
                                                          const MatrixKind& kind);
// The inputs start with a FactorInput.
absl::StatusOr<engine::FactorOptions> ToFactorOptions(const v1::FactorRequest& request,
                                                      const Inputs& inputs, const MatrixKind& kind);
absl::StatusOr<Placement> ToPlacement(const v1::FactorRequest& request);
absl::StatusOr<Hardware> ToHardware(const v1::FactorRequest& request);
v1::FactorRequest FromHardware(const Hardware& hardware);
absl::StatusOr<engine::Operation> ToOperation(v1::Operation operation);
v1::Ordering FromOrdering(engine::OrderingMethod ordering);
absl::StatusOr<engine::SolveOptions> ToSolveOptions(const v1::SolveRequest& request);

// Gives the errors of a disk, and of a bad pivot, their own codes.
absl::Status ToOutcome(absl::Status status);

}  // namespace factord::server
