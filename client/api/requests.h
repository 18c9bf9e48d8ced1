// The C API's factor and solve options as messages and arrays, and their reports.
#pragma once

#include <span>

#include "client/api/boundary.h"
#include "client/api/outputs.h"

namespace factord::client {

// Sets the scales among `inputs`, and leaves the request's handle alone.
absl::Status ToFactorRequest(const factord_factor_options* options, v1::FactorRequest& request,
                             std::span<Columns, FactorInput::kCount> inputs);
factord_factor_report FactorReportOf(const v1::FactorReport& report);

// The arguments of a solve, checked against each other.
class SolveArguments {
 public:
  // Leaves the request's handle alone.
  absl::Status Read(const factord_handle& handle, const factord_input& b, const factord_output& x,
                    const factord_solve_options* options, v1::SolveRequest& request,
                    std::span<Columns, SolveInput::kCount> inputs);

  const MutableColumns& x() const { return x_; }
  // Writes the report and the error bounds.
  void Deliver(const v1::SolveReport& reply, factord_solve_report* report) const;

 private:
  absl::Status Shape(const factord_handle& handle, const factord_input& b, const factord_output& x,
                     Columns& sides);

  factord_solve_options options_{};
  MutableColumns x_;
};

}  // namespace factord::client
