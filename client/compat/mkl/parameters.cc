#include "client/compat/mkl/parameters.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>

namespace factord::mkl {
namespace {

constexpr int kEntries = 64;
constexpr int kAny = std::numeric_limits<int>::max();

struct Input {
  int number;
  const char* meaning;
  // Values outside are refused.
  int least;
  int most;
  // Null where the accepted values all mean the same here.
  void (*apply)(int value, Parameters& parameters);
};

// Entries that are not listed have no effect. docs/pardiso.md says why, for each.
constexpr Input kInputs[] = {
    {2, "the ordering", 0, kAny,
     [](int value, Parameters& p) {
       p.ordering = value % 10 == 0 ? Ordering::kAmd : Ordering::kAuto;
     }},
    {4, "iterating on an old factor", 0, 0, nullptr},
    {5, "the use of perm", 0, 2,
     [](int value, Parameters& p) {
       p.takes_order = value == 1;
       p.returns_order = value == 2;
     }},
    {6, "where the solution goes", 0, 1,
     [](int value, Parameters& p) { p.solves_in_place = value == 1; }},
    {11, "scaling", -kAny, kAny, [](int value, Parameters& p) { p.analyzes_values |= value > 0; }},
    {12, "transposition", 0, 2,
     [](int value, Parameters& p) {
       if (value == 1) p.operation = Operation::kConjugateTranspose;
       if (value == 2) p.operation = Operation::kTranspose;
     }},
    {13, "matching", -kAny, kAny, [](int value, Parameters& p) { p.analyzes_values |= value > 0; }},
    {27, "the matrix checker", -kAny, kAny,
     [](int value, Parameters& p) { p.checks_matrix = value != 0; }},
    {28, "the precision", 0, 1,
     [](int value, Parameters& p) {
       p.precision = value == 1 ? Precision::kSingle : Precision::kDouble;
     }},
    {31, "partial solves", 0, 0, nullptr},
    {35, "the index base", -kAny, kAny, [](int value, Parameters& p) { p.base = value == 0; }},
    {36, "the Schur complement", 0, 0, nullptr},
    {37, "block storage", -kAny, 1, nullptr},
    {43, "the diagonal of the inverse", 0, 0, nullptr},
    {56, "pivot control", 0, 0, nullptr},
};

}  // namespace

void Iparm::SetDefaults(int mtype) {
  const bool is_unsymmetric = mtype == 11 || mtype == 13;
  const bool is_indefinite = mtype == -2 || mtype == -4 || mtype == 6;
  const bool is_definite = mtype == 2 || mtype == 4;
  std::fill_n(entries_, kEntries, 0);
  at(1) = 1;
  at(2) = 3;
  at(8) = 2;
  if (!is_definite) at(10) = is_indefinite ? 8 : 13;
  at(11) = at(13) = is_unsymmetric;
  at(18) = at(19) = -1;
  at(21) = is_indefinite;
}

Result<Parameters> Iparm::Read(int mtype) {
  if (at(1) == 0) {
    // Callers that hold compressed columns ask for the transpose and leave all else to defaults.
    const int transposition = at(12);
    SetDefaults(mtype);
    if (transposition == 1 || transposition == 2) at(12) = transposition;
  }
  Parameters parameters;
  for (const Input& input : kInputs) {
    const int value = at(input.number);
    if (value < input.least || value > input.most) {
      return Status(StatusCode::kInvalidArgument, "iparm(" + std::to_string(input.number) +
                                                      ") = " + std::to_string(value) + " (" +
                                                      input.meaning + ") is not supported");
    }
    if (input.apply != nullptr) input.apply(value, parameters);
  }
  return parameters;
}

void Iparm::Write(Output output, double value) {
  at(static_cast<int>(output)) = static_cast<int>(std::min<double>(std::ceil(value), kAny));
}

void Iparm::WriteIfAsked(Output output, double value) {
  if (at(static_cast<int>(output)) < 0) Write(output, value);
}

}  // namespace factord::mkl
