#include "server/cgroup.h"

#include <algorithm>
#include <fstream>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace factord::server {
namespace {

// The positive numbers that a file starts with. "max" and -1 stand for no limit.
std::vector<double> ReadNumbers(const std::string& path) {
  std::ifstream file(path);
  std::vector<double> numbers;
  double number = 0;
  for (std::string word; file >> word && absl::SimpleAtod(word, &number) && number > 0;) {
    numbers.push_back(number);
  }
  return numbers;
}

void TightenMemory(const std::string& path, CgroupLimits& limits) {
  for (const double bytes : ReadNumbers(path)) limits.memory = std::min(limits.memory, bytes);
}

void TightenCpus(const std::vector<double>& quota_and_period, CgroupLimits& limits) {
  if (quota_and_period.size() != 2) return;
  limits.cpus = std::min(limits.cpus, quota_and_period[0] / quota_and_period[1]);
}

void Tighten(const std::string& controller, const std::string& folder, CgroupLimits& limits) {
  if (controller.empty()) {
    TightenMemory(folder + "/memory.max", limits);
    TightenMemory(folder + "/memory.high", limits);
    TightenCpus(ReadNumbers(folder + "/cpu.max"), limits);
  } else if (controller == "memory") {
    TightenMemory(folder + "/memory.limit_in_bytes", limits);
  } else if (controller == "cpu") {
    std::vector<double> numbers = ReadNumbers(folder + "/cpu.cfs_quota_us");
    for (const double period : ReadNumbers(folder + "/cpu.cfs_period_us")) {
      numbers.push_back(period);
    }
    TightenCpus(numbers, limits);
  }
}

}  // namespace

CgroupLimits ReadCgroupLimits(const std::string& membership, const std::string& mount) {
  CgroupLimits limits;
  std::ifstream file(membership);
  // A line is "ID:CONTROLLERS:GROUP", with no controllers in version 2.
  for (std::string line; std::getline(file, line);) {
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    const std::vector<std::string> controllers = absl::StrSplit(fields[1], ',');
    for (const std::string& controller : controllers) {
      const std::string group = fields[2] + "/";
      for (size_t end = group.find('/'); end != group.npos; end = group.find('/', end + 1)) {
        Tighten(controller, absl::StrCat(mount, "/", controller, group.substr(0, end)), limits);
      }
    }
  }
  return limits;
}

}  // namespace factord::server
