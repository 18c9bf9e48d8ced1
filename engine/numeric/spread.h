// Where a factorization and its sweeps turn to other ranks. engine/cluster implements it.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "engine/numeric/multifrontal.h"

namespace factord::engine {

enum class Direction;

// On rank 0, the NumericFactor::store of a factor whose panels lie on several ranks. The directory
// names them all, and Read fetches those of other ranks, so whatever reads panels works unchanged.
class SpreadPanels : public PanelStore {
 public:
  virtual int ranks() const = 0;
  // Those of rank 0.
  virtual const std::shared_ptr<PanelStore>& own() const = 0;
  // A whole Sweep on a WorkVector of the factor's scalar, by all the ranks.
  virtual absl::Status Sweep(const Analysis& analysis, Direction direction, bool transposed,
                             std::byte* work, Offset width, const Context& context) const = 0;
  // For Cluster::Load.
  virtual std::string Image() const = 0;
};

inline const SpreadPanels* SpreadOf(const NumericFactor& factor) {
  return dynamic_cast<const SpreadPanels*>(factor.store.get());
}

// Thread-safe.
class Cluster {
 public:
  // How many ranks a factorization takes; with 1, it is not spread.
  virtual int RanksFor(const Analysis& analysis, ScalarType scalar,
                       const Context& context) const = 0;
  // As FactorNumerically.
  virtual absl::StatusOr<NumericFactor> Spread(const NumericProblem& problem, int ranks,
                                               const Context& context) = 0;
  // The store that had this Image, once each rank has found its part.
  virtual absl::StatusOr<std::shared_ptr<PanelStore>> Load(std::string_view image,
                                                           std::shared_ptr<PanelStore> own) = 0;

 protected:
  ~Cluster() = default;
};

}  // namespace factord::engine
