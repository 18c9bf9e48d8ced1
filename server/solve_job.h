// A solve of any kind: whole, in part, sparse, or a step with a Schur complement.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "engine/factor/schur.h"
#include "server/arrays.h"
#include "server/held_factor.h"

namespace factord::server {

// A request whose shape has been checked. It points to the inputs.
class SolveJob {
 public:
  // The inputs are a SolveInput.
  static absl::StatusOr<SolveJob> Create(const v1::SolveRequest& request, const Inputs& inputs,
                                         const Binding& binding, engine::ScalarType scalar);

  // The next output, with X's shape.
  absl::StatusOr<MutableColumns> Place(Outputs& outputs) const;
  absl::Status Run(HeldFactor& held, MutableColumns x, v1::SolveReport& report) const;

 private:
  SolveJob() = default;

  absl::Status ReadSelection(const v1::SolveRequest& request, const Inputs& inputs,
                             const Binding& binding);
  absl::Status RunAlone(HeldFactor& held, MutableColumns x, v1::SolveReport& report) const;
  // Serves none of them unless it solves for all, so that each gets its own verdict.
  absl::Status RunTogether(HeldFactor& held, std::span<Batcher::Member* const> members) const;
  engine::RightHandSides SidesOf(Columns b, MutableColumns x) const;
  absl::StatusOr<engine::SolveInfo> Solve(const engine::Factor& factor,
                                          const engine::RightHandSides& sides,
                                          const engine::Context& context) const;

  engine::SolveOptions options_;
  std::optional<engine::SchurStep> schur_step_;
  // Empty is all.
  std::vector<engine::Index> rows_;
  std::vector<engine::Index> components_;
  Offset scalar_bytes_ = 0;
  // Of the system that is solved.
  engine::Index order_ = 0;
  Offset x_rows_ = 0;
  Columns b_;
  Columns guess_;
  // Its options as bytes, if it may share a pass.
  std::optional<std::string> batch_kind_;
};

}  // namespace factord::server
