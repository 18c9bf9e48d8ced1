#include "tests/engine/device/test_gpu.h"

#include <cstdlib>
#include <stdexcept>
#include <string>

#include "tests/engine/device/faulty_driver.h"

namespace factord::engine::test {
namespace {

// The suites compare the bits of repeated solves, which change when a factor becomes hot.
class WithoutSolves final : public Devices {
 public:
  explicit WithoutSolves(Devices& inner) : inner_(inner) {}

  absl::StatusOr<std::unique_ptr<DeviceWalk>> BeginWalk(const NumericProblem& problem,
                                                        AnyFrontState state,
                                                        const Context& context) override {
    return inner_.BeginWalk(problem, state, context);
  }
  absl::StatusOr<bool> Sweep(const FactoredMatrix&, Direction, bool, void*, Offset,
                             const Context&) override {
    return false;
  }
  absl::Status Presolve(const FactoredMatrix&, const Context&) override { return absl::OkStatus(); }
  std::vector<DeviceStatus> List() override { return inner_.List(); }
  std::string Absence() override { return inner_.Absence(); }

 private:
  Devices& inner_;
};

}  // namespace

gpu::Driver& TestDriver() {
  static gpu::Driver* const driver = [] {
    setenv("FACTORD_GPU_MODULE", FACTORD_EMULATED_GPU, /*replace=*/0);
    return LoadDriver("").value();
  }();
  return *driver;
}

std::unique_ptr<Devices> OpenTestDevices(Offset budget, gpu::Driver* driver) {
  return OpenDevices({.budget = budget, .driver = driver != nullptr ? driver : &TestDriver()})
      .value();
}

void UseFully(Devices& devices, Context& context) {
  context.devices = &devices;
  context.device_options = {.most_devices = 1, .least_flops = 1, .relative_speed = 1e15};
}

Offset FailCallsInTurn(Offset budget, Offset most,
                       const std::function<void(Devices&, DeviceReport&)>& work) {
  // Returns the calls that were made before the devices were closed.
  const auto run = [&](Offset fail_at) {
    FaultyDriver driver(TestDriver(), fail_at);
    const std::unique_ptr<Devices> devices = OpenTestDevices(budget, &driver);
    DeviceReport report;
    work(*devices, report);
    const bool reported = !report.fallback.empty() && (report.cuda_error == kInjectedCuda ||
                                                       report.cublas_error == kInjectedCublas ||
                                                       report.cublas_error == kInjectedCusolver);
    if (reported != driver.fired() || (!reported && report.cuda_error + report.cublas_error != 0)) {
      throw std::runtime_error("with an error at call " + std::to_string(fail_at) +
                               ", the report says: " + report.fallback);
    }
    return driver.calls();
  };
  const Offset calls = run(-1);
  const Offset step = std::max<Offset>(1, CeilDiv(calls, most));
  // Later works start at other calls.
  static std::atomic<Offset> turn = 0;
  Offset errors = 0;
  for (Offset call = turn++ * 37 % step; call < calls; call += step, ++errors) run(call);
  return errors;
}

Offset TestSetting(const char* name, Offset otherwise) {
  const char* const value = std::getenv(name);
  return value != nullptr ? std::stoll(value) : otherwise;
}

void LendDevicesIfAsked(Context& context) {
  static const Offset budget = TestSetting("FACTORD_TEST_GPU", 0);
  if (budget == 0) return;
  static const std::unique_ptr<Devices> devices = OpenTestDevices(budget);
  static WithoutSolves factoring(*devices);
  const bool presolve = TestSetting("FACTORD_TEST_PRESOLVE", 0) != 0;
  UseFully(presolve ? *devices : factoring, context);
  context.device_options.presolve = presolve;
}

}  // namespace factord::engine::test
