#include "client/compat/spral/settings.h"

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iterator>

namespace factord::spral {
namespace {

static_assert(sizeof(spral_ssids_options) == 176 && sizeof(spral_ssids_inform) == 152);
static_assert(sizeof(sylver_options_t) == 104 && sizeof(sylver_inform_t) == 152);

constexpr int kDefaultNemin = 32;
constexpr int kDefaultBlockSize = 256;
constexpr int kLargestBlockSize = 4096;
constexpr double kDefaultSmall = 1e-20;
constexpr std::int64_t kDefaultGpuWork = 5'000'000'000;

// By the option's value, from 0 or for SSIDS's pivot_method from 1. Others take the nearest.
constexpr Scaling kScalings[] = {Scaling::kAuto, Scaling::kHungarian, Scaling::kAuction,
                                 Scaling::kMatching, Scaling::kRuiz};
constexpr Pivoting kPivotings[] = {Pivoting::kAggressive, Pivoting::kThreshold, Pivoting::kPartial};

template <class Choice, std::size_t kCount>
Choice Nearest(const Choice (&choices)[kCount], int value, int first) {
  return choices[std::clamp(value, first, first + static_cast<int>(kCount) - 1) - first];
}

template <class Options>
Options CommonDefaults() {
  Options options{};
  options.unit_diagnostics = options.unit_error = options.unit_warning = 6;
  options.ordering = 1;
  options.nemin = kDefaultNemin;
  options.use_gpu = true;
  options.min_gpu_work = kDefaultGpuWork;
  options.gpu_perf_coeff = 1;
  options.small_subtree_threshold = 4'000'000;
  options.action = true;
  options.small = kDefaultSmall;
  options.u = 0.01;
  return options;
}

// The defaults leave the choice to the cost model, which knows the hardware.
GpuOptions GpuOptionsOf(bool use, std::int64_t least_work, double speed) {
  GpuOptions gpu = {.use = use};
  if (least_work != kDefaultGpuWork)
    gpu.least_flops = std::max(static_cast<double>(least_work), 1.0);
  if (speed != 1 && speed > 0 && std::isfinite(speed)) gpu.relative_speed = speed;
  return gpu;
}

template <class Options>
Settings Translate(const Options& options, int block_size, int first_pivot_method) {
  Settings settings = {
      .base = options.array_base == 0 ? 0 : 1,
      .print_level = options.print_level,
      .unit_diagnostics = options.unit_diagnostics,
      .unit_error = options.unit_error,
      .unit_warning = options.unit_warning,
      .ordering = static_cast<OrderingChoice>(options.ordering),
      .analysis = {.nemin = options.nemin < 1 ? kDefaultNemin : options.nemin,
                   .tile_size = block_size == kDefaultBlockSize
                                    ? 0
                                    : std::clamp(block_size, 0, kLargestBlockSize)},
      .factor = {.pivoting = Nearest(kPivotings, options.pivot_method, first_pivot_method),
                 .threshold = std::clamp(options.u, 0.0, 0.5),
                 .small = std::max(options.small, 0.0),
                 .scaling = Nearest(kScalings, options.scaling, 0)},
      .action = options.action};
  settings.factor.gpu = GpuOptionsOf(options.use_gpu, options.min_gpu_work, options.gpu_perf_coeff);
  // Scaling by powers of two shows in no result, and lets a singular matrix be found whatever its
  // scale. But a caller who raises `small` means it of the values as they are.
  if (settings.factor.scaling == Scaling::kAuto && options.small > kDefaultSmall) {
    settings.factor.scaling = Scaling::kOff;
  }
  return settings;
}

}  // namespace

spral_ssids_options DefaultSsidsOptions() {
  auto options = CommonDefaults<spral_ssids_options>();
  options.ignore_numa = true;
  options.max_load_inbalance = 1.2F;
  options.cpu_block_size = kDefaultBlockSize;
  options.pivot_method = 2;
  return options;
}

sylver_options_t DefaultSylverOptions() {
  auto options = CommonDefaults<sylver_options_t>();
  options.prune_tree = true;
  options.nb = kDefaultBlockSize;
  options.pivot_method = options.cpu_topology = options.failed_pivot_method = options.scheduler = 1;
  return options;
}

Settings SettingsOf(const spral_ssids_options* options) {
  const spral_ssids_options given = options != nullptr ? *options : DefaultSsidsOptions();
  return Translate(given, given.cpu_block_size, 1);
}

Settings SettingsOf(const sylver_options_t* options) {
  const sylver_options_t given = options != nullptr ? *options : DefaultSylverOptions();
  return Translate(given, given.nb, 0);
}

}  // namespace factord::spral
