// What one request lends the engine. Only the use of devices changes the bits of a result.
#pragma once

#include <functional>

#include "absl/status/status.h"
#include "engine/base/device_use.h"

namespace factord::engine {

class Cluster;
class Devices;
class MemoryPool;
class PanelStoreFactory;
class ThreadShare;

enum class Phase { kAnalyze, kFactor, kSolve };

struct Context {
  // The most threads that may be busy, the calling one included.
  int threads = 1;
  // Where memory comes from. It outlives everything that the request returns.
  MemoryPool* memory = nullptr;
  // Where panels go. Null keeps them in `memory`.
  PanelStoreFactory* stores = nullptr;
  // Polled between jobs from any thread, so it must be cheap. An error ends the request with it.
  // It may keep the thread waiting while other requests run.
  std::function<absl::Status()> interrupt;
  // Told the finished share of a phase, in [0, 1], from any thread but never from two at once.
  std::function<void(Phase, double)> progress;

  // The other ranks, and the most ranks to use, this one included; 0 is all. Null is this alone.
  Cluster* cluster = nullptr;
  int most_ranks = 0;
  // The GPUs. Null leaves all to the CPU. Work adds to the report, if there is one.
  Devices* devices = nullptr;
  DeviceOptions device_options = {};
  DeviceReport* device_report = nullptr;
  // Says from moment to moment how many of `threads` may work. Null lets them all.
  ThreadShare* share = nullptr;

  absl::Status Poll() const { return interrupt ? interrupt() : absl::OkStatus(); }
};

}  // namespace factord::engine
