// The options that shape a factor.
#pragma once

#include <cstdint>

namespace factord::engine {

enum class Pivoting : std::uint8_t {
  kThreshold,  // A column with no acceptable pivot is delayed.
  kStatic,     // No delays; a tiny pivot is perturbed.
};

enum class Scaling : std::uint8_t { kAuto, kOff };

// What multiplies the tiles of large fronts.
enum class TileKernels : std::uint8_t { kAuto, kOpenBlas, kNative };

struct FactorOptions {
  // Cholesky, for a real symmetric or Hermitian matrix.
  bool positive_definite = false;
  Pivoting pivoting = Pivoting::kThreshold;
  // u: no entry of L exceeds 1 / u. In [0, 1]; symmetric matrices use at most 0.5.
  double threshold = 0.01;
  // A column of the scaled matrix with nothing larger than this counts as zero.
  double small = 1e-20;
  // For kStatic: smaller pivots of the scaled matrix are raised to this. 0 chooses the square root
  // of the machine epsilon.
  double perturbation = 0;
  Scaling scaling = Scaling::kAuto;
  TileKernels tile_kernels = TileKernels::kAuto;

  bool operator==(const FactorOptions&) const = default;
};

}  // namespace factord::engine
