// The devices that tests use: those of $FACTORD_GPU_MODULE, or else the emulated ones.
#pragma once

#include <functional>
#include <memory>

#include "engine/device/open.h"

namespace factord::engine::test {

gpu::Driver& TestDriver();

// A null driver is TestDriver.
std::unique_ptr<Devices> OpenTestDevices(Offset budget, gpu::Driver* driver = nullptr);

// Makes the cost model give the first device all that fits on it.
void UseFully(Devices& devices, Context& context);

// Runs `work` with fresh devices and no error, and then with an error at each call in turn, or at
// `most` calls that are evenly spread. It expects each error in the report, and returns their
// number. `work` gives the devices and the report to its context.
Offset FailCallsInTurn(Offset budget, Offset most,
                       const std::function<void(Devices&, DeviceReport&)>& work);

// The variable's value, or `otherwise`.
Offset TestSetting(const char* name, Offset otherwise);

// The switch that moves every test of the engine to a device. Without FACTORD_TEST_GPU it does
// nothing. That is the budget in bytes; FACTORD_TEST_PRESOLVE=1 moves the solves too.
void LendDevicesIfAsked(Context& context);

}  // namespace factord::engine::test
