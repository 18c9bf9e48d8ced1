// The Factor that the engine makes: a factored matrix whose every solve is checked.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "engine/factor/factor.h"
#include "engine/solve/factored_matrix.h"
#include "engine/solve/linear_system.h"
#include "engine/solve/pruned_entries.h"

namespace factord::engine {

class CheckedFactor final : public Factor {
 public:
  // `examined` tells whether info.rank comes from a search for a null space. If not, a solve that
  // shows the signs of one searches.
  static absl::StatusOr<std::shared_ptr<const Factor>> Create(FactoredMatrix factored,
                                                              const FactorOptions& options,
                                                              const FactorInfo& info, bool examined,
                                                              const Context& context);

  const FactorInfo& info() const override { return info_; }
  const FactorOptions& options() const override { return options_; }
  const std::shared_ptr<const Analysis>& analysis() const override { return factored_.analysis; }
  const std::shared_ptr<const Matrix>& matrix() const override { return factored_.matrix; }
  const std::shared_ptr<PanelStore>& panels() const override;

  absl::StatusOr<SolveInfo> Solve(const RightHandSides& sides, const SolveOptions& options,
                                  const Context& context) const override;
  // The same, for a B that is zero outside `support`, unless that is null.
  absl::StatusOr<SolveInfo> SolveFrom(const PrunedTree* support, const RightHandSides& sides,
                                      const SolveOptions& options, const Context& context) const;

  const FactoredMatrix& factored() const { return factored_; }
  bool examined() const { return examined_; }
  Invertible invertible() const { return {factored_.matrix.get(), &factored_}; }
  // What the latest substitution and check of one column took; 0 before the first.
  double solve_seconds() const { return solve_seconds_; }

  // Whether its pivots are the matrix's own and were chosen to keep L small.
  bool BoundsItsGrowth() const;
  // Whether substitution can be trusted with no check. Unless the method vouches for that, the
  // first call costs a solve.
  absl::StatusOr<bool> SubstitutesStably(Operation operation, const Context& context) const;
  // Null unless the factor is the scalar path's. Made at the first call.
  absl::StatusOr<const EntryGraph*> Graph(const Context& context) const;

 private:
  template <class T>
  class Solver;

  CheckedFactor() = default;

  // Both are computed once, on demand. A solve goes the same way whether they are at hand or not,
  // so its bits do not depend on the solves before it.
  absl::StatusOr<Index> ExaminedRank(double growth, const Context& context) const;
  absl::StatusOr<std::shared_ptr<const CheckedFactor>> Stronger(const Context& context) const;

  FactoredMatrix factored_;
  FactorOptions options_;
  FactorInfo info_;
  bool examined_ = false;
  Charge charge_;

  mutable std::atomic<double> solve_seconds_ = 0;
  mutable std::mutex mutex_;  // Guards all below.
  mutable std::optional<bool> stable_[2];
  mutable std::optional<EntryGraph> graph_;
  mutable std::optional<Index> examined_rank_;
  mutable std::shared_ptr<const CheckedFactor> stronger_;
};

// A factor with a fresh matching and the strictest threshold pivoting.
absl::StatusOr<std::shared_ptr<const Factor>> FactorizeCarefully(const FactoredMatrix& like,
                                                                 const FactorOptions& options,
                                                                 const Context& context);

}  // namespace factord::engine
