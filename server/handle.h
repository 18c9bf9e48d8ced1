// One client's pattern, its analysis and its slots.
#pragma once

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <span>

#include "absl/status/statusor.h"
#include "proto/solver.h"
#include "server/arrays.h"
#include "server/queries.h"
#include "server/slots.h"
#include "server/translate.h"

namespace factord::server {

// Its methods are those of Solver and its tasks, and are thread-safe. What it holds when it is
// destroyed goes to the cache.
class Handle {
 public:
  struct Options {
    static absl::StatusOr<Options> From(const v1::OpenRequest& request);

    MatrixKind kind;
    int maxfct = 1;
    int threads = 0;
  };

  // All that it holds.
  struct State {
    Options options;
    Hardware hardware = {};
    std::shared_ptr<const Binding> binding = nullptr;
    std::map<int, Slot> slots = {};
  };

  // The binding's forecast is made here.
  Handle(Resources& resources, Repository& repository, const State& state);
  // Holds `opened` in its one slot.
  Handle(Resources& resources, Repository& repository, const OpenedFactor& opened, int threads);
  // Shares what `other` holds now, and then goes its own way.
  Handle(const Handle& other);
  Handle& operator=(const Handle&) = delete;
  ~Handle();

  State state() const;
  void Report(v1::OpenReport& report) const;
  void SetThreads(int threads) { threads_ = threads; }

  absl::Status Analyze(Job& job, const v1::AnalyzeRequest& request, const AnalyzeArrays& arrays,
                       v1::AnalyzeReport& report);
  absl::Status ReadOrder(std::span<std::int64_t> order) const;
  absl::Status ReadTree(Outputs& outputs) const;

  absl::Status Factor(Job& job, const v1::FactorRequest& request, const Inputs& inputs,
                      v1::FactorReport& report);
  absl::Status Update(Job& job, const v1::UpdateRequest& request, const Inputs& inputs,
                      Outputs& outputs, v1::TaskReport& report);
  absl::Status AlterDiagonal(Job& job, const v1::Query& query, const Inputs& inputs,
                             v1::FactorReport& report);
  absl::Status Release(int mnum);

  absl::Status Solve(Job& job, const v1::SolveRequest& request, const Inputs& inputs,
                     Outputs& outputs, v1::SolveReport& report);
  absl::Status Ask(Job& job, const v1::Query& query, Answer& answer, Outputs& outputs,
                   v1::TaskReport& report);
  absl::Status Describe(Job& job, int mnum, v1::FactorReport& report);
  absl::Status Save(Job& job, const v1::SaveRequest& request);
  absl::Status Export(Job& job, int mnum, const ByteSink& sink, bool computed);

 private:
  class Updater;

  absl::Status TakePattern(Job& job, const v1::AnalyzeRequest& request, const AnalyzeArrays& arrays,
                           v1::AnalyzeReport& report);
  std::shared_ptr<const Binding> Bind(Binding binding) const;
  absl::Status Fill(Job& job, int mnum, const v1::FactorRequest& request, const Inputs& inputs,
                    v1::FactorReport& report);
  absl::StatusOr<std::shared_ptr<const engine::Matrix>> Gather(Job& job,
                                                               const engine::InputMap& input,
                                                               Bytes values) const;
  // Puts a factor that was made under `binding` in a slot, and returns its verdict.
  absl::Status Install(int mnum, const Slot& slot, std::shared_ptr<const Binding> binding,
                       bool found, v1::FactorReport& report);

  absl::StatusOr<int> SlotNumber(int mnum, const char* what = "mnum") const;
  absl::StatusOr<std::shared_ptr<const Binding>> RequireBinding() const;
  absl::StatusOr<Slots::View> RequireValues(int mnum) const;
  // The slot's factor; if `plain`, one that follows from the slot's values alone. The slot keeps
  // what has to be computed for that.
  absl::StatusOr<HeldFactor> Hold(Job& job, int mnum, bool plain = false);
  Caller CallerOf(Job& job) const;
  // For this call and those that follow.
  void SetHardware(const Hardware& hardware);

  Resources& resources_;
  Repository& repository_;
  const MatrixKind kind_;
  const int maxfct_;
  std::atomic<int> threads_;
  Slots slots_;
  mutable std::mutex mutex_;  // Guards the next.
  Hardware hardware_;
};

}  // namespace factord::server
