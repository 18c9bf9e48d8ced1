// What one request lends the engine. None of it changes the bits of a result.
#pragma once

#include <functional>

#include "absl/status/status.h"

namespace factord::engine {

class MemoryPool;
class PanelStoreFactory;

enum class Phase { kAnalyze, kFactor, kSolve };

struct Context {
  // The most threads that may be busy, the calling one included.
  int threads = 1;
  // Where memory comes from. It outlives everything that the request returns.
  MemoryPool* memory = nullptr;
  // Where panels go. Null keeps them in `memory`.
  PanelStoreFactory* stores = nullptr;
  // Polled between jobs from any thread, so it must be cheap. An error ends the request with it.
  std::function<absl::Status()> interrupt;
  // Told the finished share of a phase, in [0, 1], from any thread but never from two at once.
  std::function<void(Phase, double)> progress;

  absl::Status Poll() const { return interrupt ? interrupt() : absl::OkStatus(); }
};

}  // namespace factord::engine
