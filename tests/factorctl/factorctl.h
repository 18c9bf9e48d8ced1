// Runs the real factorctl, and judges its answers with none of the product's code.
#pragma once

#include <sys/types.h>

#include <complex>
#include <map>
#include <string>
#include <vector>

#include "tests/files/test_files.h"

namespace factord::test {

inline constexpr std::complex<double> kI(0, 1);

using Words = std::vector<std::string>;
using Vector = std::vector<std::complex<double>>;

Words operator+(Words words, const Words& more);

struct Outcome {
  // The exit status, or minus the signal that ended the process.
  int status = 0;
  std::string out;
  std::string err;
  // If `out` is JSON: each leaf by its pointer, such as "/inertia/0". Strings have no quotes.
  std::map<std::string, std::string> json;

  // "absent" if there is no such leaf.
  std::string operator[](const std::string& key) const;
};

// A running factorctl.
class Process {
 public:
  // Standard error goes to `terminal`, if that is given.
  explicit Process(const Words& arguments, const std::string& input = "/dev/null",
                   const std::string& terminal = "");
  void Signal(int signal) const;
  Outcome Wait();

 private:
  ScratchFolder folder_;
  pid_t pid_ = -1;
};

inline Outcome Factorctl(const Words& arguments) { return Process(arguments).Wait(); }

// The values of a Matrix Market array, by columns.
Vector ReadArray(const std::string& path);

// max |x_k - expected_k|. Infinite if the sizes differ or a difference is NaN.
double Distance(const Vector& x, const Vector& expected);

// max |b - A x| / (|A| |x| + |b|) for b = A * 1, from a coordinate file.
double BackwardError(const std::string& matrix_path, const Vector& x);

// The text of a Matrix Market file: the 5-point Laplacian on a k x k grid, plus `shift` times I.
std::string Laplacian(int k, double shift = 0);

}  // namespace factord::test
