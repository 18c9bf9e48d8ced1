// What an akeep stands for.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "client/compat/spral/entries.h"

namespace factord::spral {

// A count as an int field holds it.
int Saturated(std::int64_t count);

// The most that an analysis and its factors may use.
struct Resources {
  static constexpr int kAllGpus = std::numeric_limits<int>::max();

  // 0 is all there are.
  int threads = 0;
  // Below 1, none.
  int gpus = kAllGpus;
};

// Immutable once it has been computed.
class Analysis {
 public:
  Analysis(Entries entries, bool checked, Resources resources);

  // `order` and `val` are the caller's, and may be null.
  Outcome Compute(const Settings& settings, int* order, const double* val);

  // Opens a handle that shares this analysis.
  Outcome OpenHandle(bool definite, Handle& handle) const;

  const Entries& entries() const { return entries_; }
  const Inform& inform() const { return inform_; }
  // As in Resources.
  int gpus() const { return gpus_; }
  bool checked() const { return checked_; }
  bool matched() const { return options_.matching == Matching::kOn; }
  // Whether the matching that the solver holds is known to come from this call's values.
  bool has_own_matching() const { return has_own_matching_; }

 private:
  Outcome TakeOrder(const int* order);
  Outcome AnalyzeOn(Handle& handle, bool definite, AnalyzeReport& report) const;
  Outcome Describe(const AnalyzeReport& report, int* order);
  Outcome Warning() const;

  const Entries entries_;
  const bool checked_;
  const int threads_;
  int gpus_;
  Client client_;
  // Keeps the solver's analysis alive.
  Handle handle_;
  AnalyzeOptions options_;
  // The unknown that each step eliminates: the caller's order, or else the one that was found.
  std::vector<int> order_;
  // For a matching.
  std::vector<double> values_;
  bool has_own_matching_ = false;
  Inform inform_{};
};

}  // namespace factord::spral
