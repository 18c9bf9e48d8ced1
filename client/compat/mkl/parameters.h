// MKL's iparm array. Entries go by their numbers in the manual, which count from 1.
#pragma once

#include "factord/client.h"

namespace factord::mkl {

// What the inputs in iparm ask for.
struct Parameters {
  Ordering ordering = Ordering::kAuto;
  Precision precision = Precision::kDouble;
  Operation operation = Operation::kPlain;
  int base = 1;
  bool takes_order = false;
  bool returns_order = false;
  bool solves_in_place = false;
  bool checks_matrix = false;
  // The caller has promised that `a` holds values in phase 11.
  bool analyzes_values = false;
};

enum class Output {
  kRefinementSteps = 7,
  kPerturbedPivots = 14,
  kAnalysisPeakKilobytes = 15,
  kAnalysisKilobytes = 16,
  kFactorKilobytes = 17,
  kFactorEntries = 18,
  kMegaflops = 19,
  kPositiveEigenvalues = 22,
  kNegativeEigenvalues = 23,
  kBadPivot = 30,
  kOutOfCoreKilobytes = 63,
};

class Iparm {
 public:
  explicit Iparm(int* entries) : entries_(entries) {}

  void SetDefaults(int mtype);

  // Fills in the defaults first if iparm(1) is 0. Refuses, by name, an entry that asks for what we
  // do not offer.
  Result<Parameters> Read(int mtype);

  // Saturates, so a count never wraps.
  void Write(Output output, double value);
  // For the outputs that a negative entry asks for.
  void WriteIfAsked(Output output, double value);

 private:
  int& at(int number) { return entries_[number - 1]; }

  int* entries_;
};

}  // namespace factord::mkl
