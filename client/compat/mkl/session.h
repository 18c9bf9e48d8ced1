// What one `pt` of pardiso stands for, and the steps that make up its phases.
#pragma once

#include <cstdint>
#include <vector>

#include "client/compat/mkl/parameters.h"
#include "factord/client.h"

namespace factord::mkl {

// The arguments of one call. The arrays are the caller's, and may be null or dummies in the phases
// that do not use them.
struct Call {
  int maxfct;
  int mnum;
  int mtype;
  int n;
  int nrhs;
  const void* a;
  const int* ia;
  const int* ja;
  int* perm;
  void* b;
  void* x;
  Iparm iparm;
  Parameters parameters;
  // Print statistics.
  bool verbose;
};

class Session {
 public:
  // `has_values`: `a` may be read.
  Status Analyze(Call& call, bool has_values);
  Status Factor(Call& call);
  Status Solve(Call& call) const;
  Status Release(int mnum);

 private:
  // Reuses the handle if it is of the right kind.
  Result<Handle*> HandleFor(const Call& call, Handle& fresh);
  Status CheckAgainstAnalysis(const Call& call) const;
  Status ReportAnalysis(Call& call) const;

  Client client_;
  bool connected_ = false;
  Handle handle_;
  AnalyzeReport analysis_;
  int base_ = 1;
  std::int64_t entries_ = 0;
  // With several slots, all that shaped the analysis: a repeat of it must not empty the others.
  std::vector<int> analyzed_input_;
};

}  // namespace factord::mkl
