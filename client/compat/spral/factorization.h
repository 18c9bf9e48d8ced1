// What an fkeep stands for.
//
// SSIDS speaks of S A S = (P L) D (P L)', while the solver gives L and D in the caller's scale:
// inv(S) L S and inv(S) D inv(S). The conversions are here.
#pragma once

#include <memory>
#include <vector>

#include "client/compat/spral/analysis.h"

namespace factord::spral {

// The const methods are thread-safe. All but Compute need a factor.
class Factorization {
 public:
  // `scale` is the caller's, and may be null. After an error there is no factor.
  Outcome Compute(std::shared_ptr<const Analysis> analysis, const Settings& settings, bool definite,
                  const double* val, double* scale);
  void Discard() { ready_ = false; }

  bool IsFactorOf(const Analysis* analysis) const { return ready_ && analysis_.get() == analysis; }
  int n() const { return analysis_->entries().n(); }
  const Inform& inform() const { return inform_; }

  Outcome Solve(const Settings& settings, int job, int nrhs, double* x, int ldx) const;
  Outcome EnquireDefinite(double* d) const;
  Outcome EnquireIndefinite(int base, int* piv_order, double* d) const;
  Outcome Alter(const double* d);

 private:
  // By step of the elimination.
  struct Steps {
    std::vector<int> unknowns;
    std::vector<PivotKind> kinds;
    // S, with a last one for the step that follows the last.
    std::vector<double> scales;
  };

  Outcome Factor(const Settings& settings, const double* val, double* scale, GpuReport& gpu);
  Outcome KeepScales(double* scale);
  void Describe(const FactorReport& report);
  Outcome ReadSteps(Steps& steps) const;
  // Multiplies by S to the power 1, 0 or -1.
  void Rescale(int power, int nrhs, double* x, int ldx) const;

  std::shared_ptr<const Analysis> analysis_;
  Handle handle_;
  bool definite_ = false;
  bool ready_ = false;
  // S by unknown; empty for the identity.
  std::vector<double> scales_;
  Inform inform_{};
};

}  // namespace factord::spral
