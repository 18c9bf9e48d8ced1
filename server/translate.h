// Between the contract's messages and the engine's types. Everything from a client is checked.
#pragma once

#include <string>

#include "absl/status/statusor.h"
#include "engine/factor/factor.h"
#include "engine/matrix/input.h"
#include "proto/solver.h"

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
absl::Status CheckName(const std::string& name);

absl::StatusOr<engine::InputPattern> ToInputPattern(const v1::AnalyzeRequest& request,
                                                    const AnalyzeArrays& arrays,
                                                    const MatrixKind& kind);
// The request has passed ToInputPattern.
absl::StatusOr<engine::AnalysisOptions> ToAnalysisOptions(const v1::AnalyzeRequest& request,
                                                          const AnalyzeArrays& arrays,
                                                          const MatrixKind& kind);
absl::StatusOr<engine::FactorOptions> ToFactorOptions(const v1::FactorRequest& request,
                                                      const MatrixKind& kind);
absl::StatusOr<engine::SolveOptions> ToSolveOptions(const v1::SolveRequest& request);

void Report(const engine::Analysis& analysis, const engine::Forecast& forecast,
            v1::AnalyzeReport& report);
// These two return the verdict as a status. Rows count from `base`.
absl::Status Report(const engine::Factor& factor, int base, v1::FactorReport& report);
absl::Status Report(const engine::Factor& factor, const engine::SolveInfo& info, int base,
                    v1::SolveReport& report);

// For a failed factorization: names a bad pivot in the caller's numbering, which need not be that
// of a shared pattern.
absl::Status ReportFailure(absl::Status status, int base, v1::FactorReport& report);

// Gives the errors of a disk, and of a matrix that is not positive definite, their own codes.
absl::Status ToOutcome(absl::Status status);

}  // namespace factord::server
