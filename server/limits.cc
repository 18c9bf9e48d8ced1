#include "server/limits.h"

#include <algorithm>
#include <limits>

#include "absl/strings/str_format.h"
#include "proto/outcome.h"
#include "proto/task_inputs.h"

namespace factord::server {
namespace {

constexpr Offset kMostIndex = std::numeric_limits<engine::Index>::max();

absl::Status CheckPattern(const Limits& limits, const v1::AnalyzeRequest& request,
                          std::uint64_t inner_bytes) {
  if (request.n() >= kMostIndex) return absl::OkStatus();
  const double block = std::max(1, request.block_size());
  const std::uint64_t indices =
      inner_bytes / (request.index_type() == v1::INDEX_TYPE_INT64 ? 8 : 4);
  return CheckMatrixLimits(limits, request.n(), static_cast<double>(indices) * block * block);
}

absl::Status CheckSides(const Limits& limits, Offset nrhs) {
  if (nrhs <= limits.right_hand_sides || nrhs > kMostIndex) return absl::OkStatus();
  return OverLimit(absl::StrCat("the solve has ", nrhs, " right-hand sides"),
                   absl::StrCat(limits.right_hand_sides), "--max-rhs");
}

}  // namespace

absl::Status OverLimit(const std::string& what, const std::string& limit, const char* flag) {
  return absl::ResourceExhaustedError(
      absl::StrCat(what, ", above the limit of ", limit, " (", flag, ")"));
}

absl::Status CheckMatrixLimits(const Limits& limits, Offset n, double entries) {
  if (n > limits.order) {
    return OverLimit(absl::StrCat("the matrix has order ", n), absl::StrCat(limits.order),
                     "--max-order");
  }
  if (entries <= static_cast<double>(limits.entries)) return absl::OkStatus();
  return OverLimit(absl::StrFormat("the matrix has %.0f entries", entries),
                   absl::StrCat(limits.entries), "--max-entries");
}

absl::Status CheckLimits(const Limits& limits, const v1::Request& request) {
  // The framing has bounded the sizes.
  Offset bytes = 0;
  for (const std::uint64_t size : request.array_bytes()) bytes += static_cast<Offset>(size);
  if (bytes > limits.request_bytes) {
    return OverLimit(absl::StrCat("the request's arrays take ", FormatSize(bytes)),
                     FormatSize(limits.request_bytes), "--max-request");
  }
  const v1::Task& task = request.task();
  if (request.has_analyze() || task.has_analyze()) {
    const bool has_inner = request.array_bytes_size() > AnalyzeInput::kInner;
    return CheckPattern(limits, request.has_task() ? task.analyze() : request.analyze(),
                        has_inner ? request.array_bytes(AnalyzeInput::kInner) : 0);
  }
  return CheckSides(limits, std::max({request.solve().nrhs(), task.solve().nrhs(),
                                      task.update().solve().nrhs()}));
}

}  // namespace factord::server
