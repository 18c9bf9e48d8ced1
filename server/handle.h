// One client's pattern, its analysis and its slots.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <span>

#include "absl/status/statusor.h"
#include "engine/matrix/input.h"
#include "proto/solver.h"
#include "server/repository.h"
#include "server/resources.h"
#include "server/translate.h"

namespace factord::server {

// Its methods are those of Solver, and are thread-safe. What it holds when it is destroyed goes to
// the cache.
class Handle {
 public:
  struct Options {
    MatrixKind kind;
    int maxfct = 1;
    int threads = 0;
  };

  Handle(Resources& resources, Repository& repository, const Options& options);
  // Holds `opened` in its one slot.
  Handle(Resources& resources, Repository& repository, const OpenedFactor& opened, int threads);
  ~Handle();

  void Report(v1::OpenReport& report) const;

  absl::Status Analyze(const Call& call, const v1::AnalyzeRequest& request,
                       const AnalyzeArrays& arrays, v1::AnalyzeReport& report);
  absl::Status ReadOrder(std::span<std::int64_t> order) const;
  absl::Status Factor(const Call& call, const v1::FactorRequest& request, Bytes values,
                      v1::FactorReport& report);
  absl::Status Solve(const Call& call, const v1::SolveRequest& request, Columns b, MutableColumns x,
                     v1::SolveReport& report) const;
  absl::Status Describe(int mnum, v1::FactorReport& report) const;
  absl::Status Save(const Call& call, const v1::SaveRequest& request) const;
  absl::Status Export(const Call& call, int mnum, const ByteSink& sink) const;
  absl::Status Release(int mnum);

 private:
  // What an analysis gave. Immutable, so a call keeps its own while another replaces it.
  struct Binding {
    // Null if the handle was opened on a factor.
    std::shared_ptr<const InputEntry> input;
    std::shared_ptr<AnalysisEntry> entry;
    std::shared_ptr<const engine::Analysis> analysis;
    engine::Forecast forecast;
    int base = 0;
  };

  struct Slot {
    std::shared_ptr<FactorEntry> entry;
    // The pattern has been analyzed again, so the slot counts as empty. It keeps its entry, which
    // the next factorization finds again or replaces.
    bool stale = false;
  };

  // A slot that holds a factor.
  struct Held {
    std::shared_ptr<FactorEntry> entry;
    int base = 0;
  };

  absl::Status TakePattern(const Call& call, const v1::AnalyzeRequest& request,
                           const AnalyzeArrays& arrays, v1::AnalyzeReport& report);
  std::shared_ptr<const Binding> Bind(Binding binding) const;
  void Install(std::shared_ptr<const Binding> binding, bool fresh);
  absl::Status Fill(const Call& call, int mnum, const v1::FactorRequest& request, Bytes values,
                    v1::FactorReport& report);
  absl::StatusOr<std::shared_ptr<const engine::Matrix>> Gather(const Call& call,
                                                               const engine::InputMap& input,
                                                               Bytes values) const;
  // Empties a slot and returns what it held.
  std::shared_ptr<FactorEntry> Take(int mnum);

  absl::StatusOr<int> SlotNumber(int mnum) const;
  absl::StatusOr<std::shared_ptr<const Binding>> RequireBinding() const;
  absl::StatusOr<Held> RequireFactor(int mnum) const;
  Caller CallerOf(const Call& call) const { return {call, options_.threads}; }

  Resources& resources_;
  Repository& repository_;
  const Options options_;
  mutable std::mutex mutex_;  // Guards all below.
  std::shared_ptr<const Binding> binding_;
  std::map<int, Slot> slots_;
  // The analysis was computed for this handle, and has served no factorization yet.
  bool fresh_ = false;
};

}  // namespace factord::server
