// One elimination step: from a fully summed block column of a front to a finished panel. This is
// the only place where Cholesky, LDL' and LU differ.
#pragma once

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "engine/dense/pivoting.h"
#include "engine/numeric/blocks.h"
#include "engine/numeric/rules.h"
#include "engine/numeric/tally.h"

namespace factord::engine {

// A block column, and where its panel goes. Small and tiled fronts each have their own kind.
template <class T>
class PanelSite {
 public:
  // `first_row` counts from the first row below the head.
  using TileReader = absl::FunctionRef<void(Index first_row, const Block<T>& source)>;
  using TileWriter =
      absl::FunctionRef<void(Index first_row, const Block<T>& source, const Sides<Strips<T>>& out)>;

  // The block column's first position, its square head, which may be overwritten, and the number of
  // rows below that.
  Index first_position = 0;
  Block<T> head;
  Index rest = 0;

  // These two may work on several tiles at once. A second WriteTiles replaces the first.
  virtual absl::Status ReadTiles(TileReader read) = 0;
  virtual absl::Status WriteTiles(const PanelShape& shape, bool with_source, TileWriter write) = 0;
  // Room for the record, after the last WriteTiles.
  virtual absl::StatusOr<Sides<PanelRecord<T>>> Records(const PanelShape& shape) = 0;

 protected:
  ~PanelSite() = default;
};

// Pivots are first chosen within the head alone, and the tiles below are solved independently and
// tested afterwards. If that fails, or if columns were delayed to here, the whole block column is
// gathered and factored with the threshold test on each pivot. The rules may ask for either way
// alone. One thread's; not thread-safe.
template <class T>
class Eliminator {
 public:
  Eliminator(const EliminationRules& rules, MemoryPool& memory)
      : rules_(rules), sides_(SidesOf(rules.method)), memory_(memory) {}

  // `carry` is tried too, and is replaced by the columns that fail. Nothing fails if no rows lie
  // below the head. Cholesky gives FailedPrecondition on a pivot that is not positive, which is
  // then breakdown().
  absl::StatusOr<PanelShape> Eliminate(PanelSite<T>& site, Carry<T>& carry, PivotTally& tally);

  // Records and counts a panel whose head was factored elsewhere, with no column failed or carried.
  // It uses the site's `first_position`, `rest` and Records alone.
  absl::StatusOr<PanelShape> Adopt(PanelSite<T>& site, const PivotBlock<T>& head,
                                   PivotTally& tally);

  // For LDL', until the next Eliminate.
  BlockDiagonal<T> d() const { return {block_.diagonal, block_.below}; }
  const SmallPivot& breakdown() const { return breakdown_; }

  // Gives back what an unusually large panel took.
  void Trim();

 private:
  absl::Status Prepare(Index rows, Index width);
  void CopyHead(const Block<T>& head);
  void CopyCarry(const Carry<T>& carry, Index own_width);
  void StartWatch(Index first_position, Index own_width, const Carry<T>& carry);
  void FactorBlock(bool whole_columns);
  void NameHead(Index first_position, Index own_width, const Carry<T>& carry);

  absl::Status Cholesky(PanelSite<T>& site);
  bool HeadGoesFirst(Index rest) const;
  absl::StatusOr<bool> TryHeadFirst(PanelSite<T>& site);
  absl::Status FactorWhole(PanelSite<T>& site, Carry<T>& carry);
  absl::Status KeepFailed(Carry<T>& carry) const;

  absl::StatusOr<PanelShape> Record(PanelSite<T>& site, PivotTally& tally);
  void WriteRecord(const PanelRecord<T>& record, int side) const;
  void Count(Index first_position, Index rest, PivotTally& tally) const;

  const Kernels<T>& kernels_ = CurrentKernels<T>();
  const EliminationRules& rules_;
  const int sides_;
  MemoryPool& memory_;
  Workspace workspace_;
  PivotBlock<T> block_;
  PivotWatch watch_;
  PanelShape shape_;
  Index perturbed_ = 0;
  // The positions of the head's columns and rows, in their final order.
  Index* columns_ = nullptr;
  Index* rows_ = nullptr;
  SmallPivot breakdown_;
};

// What an Eliminator needs for a block column of this size.
template <class T>
constexpr Offset EliminatorBytes(int sides, Index rows, Index width) {
  const Offset vectors = PivotScratch<T>(rows) + 4 * Offset{width};
  return BlockBytes<T>(1, rows, width) + BlockBytes<T>(1, sides == 2 ? rows : width, width) +
         vectors * Offset{sizeof(T)} + 4 * Offset{sizeof(Index)} * width;
}

}  // namespace factord::engine
