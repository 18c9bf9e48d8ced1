// From a task to the method of a handle that performs it.
#pragma once

#include <cstdint>
#include <memory>

#include "absl/functional/function_ref.h"
#include "server/handle.h"

namespace factord::server {

// All that goes with a task.
struct TaskCall {
  Job& job;
  const Inputs inputs;
  Outputs& outputs;
  v1::TaskReport& report;
};

using HandleFinder = absl::FunctionRef<absl::StatusOr<std::shared_ptr<Handle>>(std::uint64_t)>;

// The session sees to factorizations, and to the tasks that concern no handle.
absl::Status Perform(const TaskCall& with, const v1::Task& task, HandleFinder find);

}  // namespace factord::server
