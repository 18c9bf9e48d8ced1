// The limits that control groups put on this process.
#pragma once

#include <limits>
#include <string>

namespace factord::server {

struct CgroupLimits {
  double cpus = std::numeric_limits<double>::infinity();
  double memory = std::numeric_limits<double>::infinity();
};

// The tightest limits, in version 1 or 2, of the groups that the file `membership` lists and of
// their ancestors under `mount`.
CgroupLimits ReadCgroupLimits(const std::string& membership, const std::string& mount);

}  // namespace factord::server
