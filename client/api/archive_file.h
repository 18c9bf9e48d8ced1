// The files that factors are exported to and imported from. Errors name the path and the cause.
#pragma once

#include <functional>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "proto/solver.h"

namespace factord::client {

// Puts what `write` sends at `path`, durably and only if all goes well.
absl::Status WriteWholeFile(const std::string& path,
                            absl::FunctionRef<absl::Status(const ByteSink&)> write);

// Calls `read` with the size and the contents of a regular file.
absl::Status ReadWholeFile(const std::string& path,
                           absl::FunctionRef<absl::Status(size_t, const ByteSource&)> read);

}  // namespace factord::client
