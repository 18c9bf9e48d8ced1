// The embedded service on the ranks of the program that hosts it. See proto/program_ranks.h.
#pragma once

#include <memory>

#include "server/service.h"

namespace factord::server {

// Within ProgramRanks::Lead, the service of those ranks. Null elsewhere.
std::shared_ptr<Service> ServiceOfProgramRanks();

}  // namespace factord::server
