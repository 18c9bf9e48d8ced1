#include "server/config.h"

#include <omp.h>
#include <unistd.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <limits>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "engine/base/status_macros.h"
#include "engine/memory/memory_pool.h"
#include "proto/outcome.h"
#include "server/cgroup.h"

namespace factord::server {
namespace {

constexpr int kMostThreads = 1024;
constexpr Offset kLeastMemory = Offset{1} << 20;
constexpr Offset kEmbeddedCache = Offset{32} << 20;
constexpr std::string_view kUnits = "KMGT";

// The first number of OMP_NUM_THREADS, or 0. It is read here because programs set it after OpenMP
// has started.
int ThreadsFromEnvironment() {
  const char* const text = std::getenv("OMP_NUM_THREADS");
  if (text == nullptr) return 0;
  return static_cast<int>(std::clamp<long>(std::strtol(text, nullptr, 10), 0, kMostThreads));
}

// Leaves a fifth for the rest of the process and of the machine.
Offset DefaultMemory(const CgroupLimits& limits) {
  const double physical = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * sysconf(_SC_PAGESIZE);
  return std::max(kLeastMemory, static_cast<Offset>(0.8 * std::min(physical, limits.memory)));
}

}  // namespace

absl::StatusOr<Config> MakeConfig(const ConnectOptions& options, Host host) {
  if (options.threads < 0 || options.threads > kMostThreads) {
    return Invalid("threads is ", options.threads, ", outside 0 to ", kMostThreads);
  }
  if (!options.store.empty() && !options.scratch.empty()) {
    return Invalid("a scratch folder is given beside a store, which takes all that spills");
  }
  const CgroupLimits limits = ReadCgroupLimits("/proc/self/cgroup", "/sys/fs/cgroup");
  const int cpus =
      static_cast<int>(std::clamp<double>(std::ceil(limits.cpus), 1, omp_get_num_procs()));
  const int asked = options.threads > 0 ? options.threads : ThreadsFromEnvironment();

  Config config;
  config.threads = config.request_threads = asked > 0 ? asked : cpus;
  // A program that sets OMP_NUM_THREADS=1 and calls from threads of its own expects them all to
  // run.
  if (host == Host::kEmbedded && options.threads == 0) config.threads = std::max(asked, cpus);

  config.memory = DefaultMemory(limits);
  if (!options.memory.empty()) {
    FACTORD_ASSIGN_OR_RETURN(config.memory, ParseSize("memory", options.memory));
    if (config.memory < kLeastMemory) {
      return Invalid("memory is '", options.memory, "', less than ", FormatSize(kLeastMemory));
    }
  }
  config.cache = config.spare = host == Host::kDaemon ? config.memory : kEmbeddedCache;

  config.store = options.store;
  config.scratch = options.scratch;
  config.disk = engine::MemoryPool::kUnlimited;
  if (!options.disk.empty()) {
    FACTORD_ASSIGN_OR_RETURN(config.disk, ParseSize("disk", options.disk));
  }

  config.gpu = options.gpu;
  if (!options.gpu_memory.empty()) {
    FACTORD_ASSIGN_OR_RETURN(config.gpu_memory, ParseSize("gpu_memory", options.gpu_memory));
  }
  if (host == Host::kEmbedded) config.limits = {kNoLimit, kNoLimit, kNoLimit, kNoLimit};
  return config;
}

absl::Status CheckTenantName(std::string_view name) {
  constexpr size_t kLongest = 64;
  const auto allowed = [](char letter) {
    return absl::ascii_isalnum(letter) || std::string_view("._-@").find(letter) != kUnits.npos;
  };
  if (!name.empty() && name.size() <= kLongest && std::ranges::all_of(name, allowed)) {
    return absl::OkStatus();
  }
  return Invalid("a tenant's name is 1 to ", kLongest, " letters, digits and any of ._-@");
}

absl::StatusOr<Offset> ParseSize(std::string_view what, std::string_view text) {
  const char* const end = text.data() + text.size();
  double bytes = 0;
  const auto [rest, error] = std::from_chars(text.data(), end, bytes, std::chars_format::fixed);
  std::string unit = absl::AsciiStrToUpper(absl::StripAsciiWhitespace(std::string(rest, end)));
  if (const size_t power = unit.empty() ? kUnits.npos : kUnits.find(unit[0]);
      power != kUnits.npos) {
    bytes = std::ldexp(bytes, 10 * static_cast<int>(power + 1));
    unit.erase(0, unit.ends_with("IB") ? 2 : 1);
  }
  if (error != std::errc() || !(unit.empty() || unit == "B") || !(bytes >= 0 && bytes <= 0x1p60)) {
    return Invalid(std::string(what), " is '", std::string(text),
                   "', which is no size such as 200M or 1.5G");
  }
  return static_cast<Offset>(bytes);
}

std::string FormatSize(Offset bytes) {
  if (bytes < 1024) return absl::StrCat(bytes, " bytes");
  double value = static_cast<double>(bytes) / 1024;
  size_t power = 0;
  for (; value >= 1024 && power + 1 < kUnits.size(); ++power) value /= 1024;
  return absl::StrFormat("%.1f %ciB", value, kUnits[power]);
}

}  // namespace factord::server
