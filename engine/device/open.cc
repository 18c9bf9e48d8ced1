#include "engine/device/open.h"

#include <dlfcn.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <mutex>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "engine/base/status_macros.h"
#include "engine/device/walk.h"
#include "engine/numeric/forecast.h"

namespace factord::engine {
namespace {

// What the cost model takes a hardware thread for, in double precision.
constexpr double kFlopsPerThread = 2e10;
// A factor is hot after this many whole sweeps, if it has an entry for every so many of the fewest
// flops that are worth a device.
constexpr int kHotSweeps = 8;
constexpr double kFlopsPerHotEntry = 2000;

std::string ModuleOverride() {
  const char* const path = secure_getenv("FACTORD_GPU_MODULE");
  return path != nullptr ? path : "";
}

class DeviceSet final : public Devices {
 public:
  DeviceSet(DeviceSettings settings, std::vector<int> numbers)
      : settings_(std::move(settings)),
        numbers_(std::move(numbers)),
        named_(!numbers_.empty() || settings_.driver != nullptr || !ModuleOverride().empty()) {}

  absl::StatusOr<std::unique_ptr<DeviceWalk>> BeginWalk(const NumericProblem& problem,
                                                        AnyFrontState state,
                                                        const Context& context) override {
    const PlacementRules rules = {
        .method = problem.method,
        .scalar = problem.matrix->scalar,
        .cpu_flops = kFlopsPerThread * static_cast<double>(sysconf(_SC_NPROCESSORS_CONF)),
        .least_flops = LeastFlops(context),
        .relative_speed = context.device_options.relative_speed};
    std::vector<std::unique_ptr<Device::Lease>> leases;
    std::vector<Candidate> candidates;
    const bool worth =
        Flops(problem.analysis->multiply_adds, rules.method, rules.scalar) >= rules.least_flops;
    if (!worth && !named_) return nullptr;
    // All take their devices in one order, so none waits for another that waits for it.
    for (Device* const device : Usable(context)) {
      if (!worth || Enough(leases.size(), context)) break;
      FACTORD_ASSIGN_OR_RETURN(auto lease, device->Acquire(Device::Use::kFactor, context));
      if (lease == nullptr) continue;
      candidates.push_back({lease->properties(), lease->queue().usable()});
      leases.push_back(std::move(lease));
    }
    if (leases.empty()) return nullptr;
    TreePlacement placement = PlaceTasks(*problem.analysis, candidates, rules);
    if (placement.short_of_memory) {
      ReportFallback(context, "the GPU's memory budget is too small for some of the fronts");
    }
    return NewDeviceWalk(std::move(leases), std::move(placement), problem, state, context);
  }

  absl::StatusOr<bool> Sweep(const FactoredMatrix& factored, Direction direction, bool transposed,
                             void* work, Offset width, const Context& context) override {
    const bool asked = context.device_options.presolve;
    const auto entries = static_cast<double>(factored.numeric.tally.entries);
    const bool large = entries * kFlopsPerHotEntry >= LeastFlops(context);
    const std::shared_ptr<FactorRecord> record = RecordOf(factored, asked || large);
    if (record == nullptr) return false;
    const bool wanted = asked || (large && record->sweeps >= kHotSweeps);
    FACTORD_ASSIGN_OR_RETURN(const Held held, Hold(factored, record, width, wanted, context));
    if (held.factor == nullptr) {
      if (!wanted) ++record->sweeps;
      return false;
    }
    const absl::Status swept = held.factor->Sweep(factored, held.lease->queue(), direction,
                                                  transposed, work, width, context);
    if (swept.ok()) ReportUse(context, 1, 1);
    return Judge(swept, *held.lease, context);
  }

  absl::Status Presolve(const FactoredMatrix& factored, const Context& context) override {
    if (factored.plan == nullptr) {
      return Hold(factored, RecordOf(factored, true), 1, true, context).status();
    }
    ReportFallback(context, "a factor of the scalar path is not solved on a GPU");
    return absl::OkStatus();
  }

  std::vector<DeviceStatus> List() override {
    Load();
    std::vector<DeviceStatus> list;
    list.reserve(devices_.size());
    for (const auto& device : devices_) list.push_back(device->Status());
    return list;
  }

  std::string Absence() override {
    Load();
    return absence_;
  }

 private:
  struct Held {
    std::unique_ptr<Device::Lease> lease;
    const ResidentFactor* factor = nullptr;
  };

  void Load() {
    std::call_once(loaded_, [this] {
      const absl::StatusOr<gpu::Driver*> driver =
          settings_.driver != nullptr ? settings_.driver : LoadDriver(settings_.module_folder);
      driver.ok() ? FindDevices(**driver) : Miss(std::string(driver.status().message()), {});
    });
  }

  void Miss(const std::string& reason, const gpu::Fault& fault) {
    if (!absence_.empty()) return;
    absence_ = reason;
    fault_ = fault;
  }

  void FindDevices(gpu::Driver& driver) {
    least_flops_ = driver.least_flops();
    int count = 0;
    if (const gpu::Fault fault = driver.Count(&count); fault.failed()) {
      return Miss("CUDA does not start: " + Describe(fault), fault);
    }
    if (count == 0) return Miss("there is no CUDA device", {});
    std::vector<int> numbers = numbers_;
    for (int number = 0; numbers_.empty() && number < count; ++number) numbers.push_back(number);
    for (const int number : numbers) {
      gpu::Properties properties;
      if (number >= count) {
        Miss(absl::StrCat("there is no GPU ", number, "; CUDA counts ", count), {});
      } else if (const gpu::Fault fault = driver.Describe(number, &properties); fault.failed()) {
        Miss(absl::StrCat("GPU ", number, " failed: ", Describe(fault)), fault);
      } else {
        devices_.push_back(std::make_unique<Device>(driver, number, properties, settings_.budget));
      }
    }
  }

  // Reports those that are missing.
  std::vector<Device*> Usable(const Context& context) {
    Load();
    if (!absence_.empty()) ReportFallback(context, absence_, fault_);
    std::vector<Device*> usable;
    usable.reserve(devices_.size());
    for (const auto& device : devices_) usable.push_back(device.get());
    return usable;
  }

  static bool Enough(size_t devices, const Context& context) {
    const int most = context.device_options.most_devices;
    return most > 0 && devices >= static_cast<size_t>(most);
  }

  // Small work loads nothing, unless devices were asked for by name.
  double LeastFlops(const Context& context) {
    if (context.device_options.least_flops > 0) return context.device_options.least_flops;
    if (!named_) return gpu::kLeastFlops;
    Load();
    return least_flops_;
  }

  std::shared_ptr<FactorRecord> RecordOf(const FactoredMatrix& factored, bool create) {
    const std::lock_guard lock(mutex_);
    std::shared_ptr<void>& record = factored.on_device.record;
    if (record == nullptr && create) record = std::make_shared<FactorRecord>();
    return std::static_pointer_cast<FactorRecord>(record);
  }

  // Whether the work is done. What the CPU can do in its place is no error.
  static absl::StatusOr<bool> Judge(const absl::Status& status, const Device::Lease& lease,
                                    const Context& context) {
    if (status.ok() || lease.queue().fault().failed()) return status.ok();
    if (!absl::IsResourceExhausted(status)) return status;
    ReportFallback(context,
                   absl::StrCat("a solve on a GPU needs more of the host: ", status.message()));
    return false;
  }

  // The factor's copy, with room for a sweep. If there is none it is made if `wanted`, on the
  // device that has most room.
  absl::StatusOr<Held> Hold(const FactoredMatrix& factored,
                            const std::shared_ptr<FactorRecord>& record, Offset width, bool wanted,
                            const Context& context) {
    if (factored.size() == 0 || (record->home == nullptr && !wanted)) return Held();
    std::vector<Device*> usable = Usable(context);
    while (!usable.empty() && Enough(usable.size() - 1, context)) usable.pop_back();
    if (usable.empty()) return Held();
    const auto home = std::ranges::find(usable, record->home.load());
    Device* const device = home != usable.end() ? *home : Roomiest(usable);
    Held held;
    FACTORD_ASSIGN_OR_RETURN(held.lease, device->Acquire(Device::Use::kSolve, context));
    if (held.lease == nullptr) return held;
    DeviceQueue& queue = held.lease->queue();
    queue.Begin(factored.matrix->scalar);
    held.factor = held.lease->Find(*record);
    if (held.factor == nullptr) record->home = nullptr;
    if (held.factor == nullptr && !wanted) return Held();

    if (record->bytes == 0) record->bytes = ResidentFactor(factored).bytes();
    const Offset vectors = ResidentFactor::SweepBytes(factored, width);
    if (record->bytes + vectors > queue.usable()) {
      ReportFallback(context,
                     absl::StrCat("a solve needs ", record->bytes + vectors,
                                  " bytes on a GPU, whose budget leaves ", queue.usable()));
      return Held();
    }
    held.lease->MakeRoom(vectors + (held.factor == nullptr ? record->bytes.load() : 0),
                         held.factor);
    if (held.factor != nullptr) return held;
    auto copy = std::make_unique<ResidentFactor>(factored);
    FACTORD_ASSIGN_OR_RETURN(const bool done,
                             Judge(copy->Upload(factored, queue, context), *held.lease, context));
    if (done) held.factor = held.lease->Keep(record, std::move(copy));
    return held;
  }

  static Device* Roomiest(const std::vector<Device*>& devices) {
    return *std::ranges::max_element(devices, {}, [](Device* device) {
      const DeviceStatus status = device->Status();
      return status.state.starts_with("failed") ? -1 : status.budget - status.used;
    });
  }

  const DeviceSettings settings_;
  const std::vector<int> numbers_;
  const bool named_;

  // Set once, by Load.
  std::once_flag loaded_;
  std::vector<std::unique_ptr<Device>> devices_;
  std::string absence_;
  gpu::Fault fault_;
  double least_flops_ = gpu::kLeastFlops;

  // Guards every DeviceTie.
  std::mutex mutex_;
};

}  // namespace

// cuBLAS and cuSOLVER are large, so the module is loaded only where a driver is.
absl::StatusOr<gpu::Driver*> LoadDriver(const std::string& folder) {
  std::string path = ModuleOverride();
  if (path.empty()) {
    if (dlopen("libcuda.so.1", RTLD_LAZY | RTLD_LOCAL) == nullptr) {
      return absl::UnavailableError(absl::StrCat("there is no CUDA driver: ", dlerror()));
    }
    path = absl::StrCat(folder, folder.empty() ? "" : "/", "libfactord_cuda.so");
  }
  void* const module = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
  void* const symbol = module != nullptr ? dlsym(module, gpu::kDriverSymbol) : nullptr;
  if (symbol == nullptr) {
    return absl::UnavailableError(
        absl::StrCat("cannot load the CUDA module (package factord-cuda): ", dlerror()));
  }
  return reinterpret_cast<gpu::DriverFunction>(symbol)();
}

absl::StatusOr<std::unique_ptr<Devices>> OpenDevices(const DeviceSettings& settings) {
  if (settings.choice == "off") return nullptr;
  std::vector<int> numbers;
  if (!settings.choice.empty() && settings.choice != "auto") {
    for (const absl::string_view word : absl::StrSplit(settings.choice, ',')) {
      int number = 0;
      if (!absl::SimpleAtoi(word, &number) || number < 0 ||
          std::ranges::count(numbers, number) > 0) {
        return absl::InvalidArgumentError(
            absl::StrCat("the choice of GPUs is \"", settings.choice,
                         "\"; it must be auto, off, or distinct device numbers such as 0,2"));
      }
      numbers.push_back(number);
    }
  }
  return std::make_unique<DeviceSet>(settings, std::move(numbers));
}

}  // namespace factord::engine
