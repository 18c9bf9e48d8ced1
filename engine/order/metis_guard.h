// Keeps METIS away from the state of the process.
#pragma once

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"

namespace factord::engine {

// METIS draws from libc's `rand`, reseeds it, and reports errors through signal handlers that it
// installs for the whole process. The first call here redirects those imports of the loaded library
// to functions of ours. Within `call` they use state of the calling thread, so concurrent calls
// repeat exactly and the host's generator and handlers stay as they are. Any other use of METIS in
// the process still reaches libc.
//
// `call` returns METIS's code, and must hold nothing that needs a destructor: an error leaves it by
// a long jump.
absl::Status CallMetis(absl::FunctionRef<int()> call);

}  // namespace factord::engine
