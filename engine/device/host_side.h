// The host's half of the fronts that a device factors: the matrix's entries, delayed columns, the
// Eliminator, and panels on their way to the store. Only this depends on the scalar type.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "engine/device/queue.h"
#include "engine/numeric/devices.h"
#include "engine/numeric/handovers.h"
#include "engine/numeric/rules.h"

namespace factord::engine {

// A PanelRecord of any scalar.
struct RecordParts {
  Offset alignment = 0;
  Offset size = 0;
  const Index* column_positions = nullptr;
  const Index* row_positions = nullptr;
  const std::byte* inverse = nullptr;
  const std::byte* head = nullptr;
  HostBlock rest;
};
// `bytes` may be null, to ask for the alignment and the size.
RecordParts PartsOfRecord(ScalarType scalar, std::byte* bytes, Method method,
                          const PanelShape& shape, Index inline_rows);

// BlockBytes, and one side of BlockAt, for any scalar.
Offset WorkingBytes(ScalarType scalar, int sides, Index rows, Index columns);
HostBlock WorkingBlock(ScalarType scalar, std::byte* bytes, int side, Index rows, Index columns);

class HostFront;

// A FrontState of any scalar. Thread-safe.
class HostSide {
 public:
  static std::unique_ptr<HostSide> Create(AnyFrontState state, const NumericProblem& problem,
                                          const Context& context);
  virtual ~HostSide() = default;

  // Takes over what the children have delayed, so they must have finished.
  virtual absl::StatusOr<std::unique_ptr<HostFront>> NewFront(Index front) = 0;
  // Writes the scaled value of each entry.
  virtual void ScaleEntries(Index front, std::span<const FrontEntry> entries,
                            std::byte* values) const = 0;
  virtual void Advance(double work) = 0;

  const Analysis& analysis;
  const EliminationRules& rules;
  const PanelStores& stores;
  PanelDirectory& directory;
  Handovers& handovers;
  const Context& context;
  const ScalarType scalar;
  const int sides;

 protected:
  template <class State>
  HostSide(State& state, ScalarType scalar, const Context& context)
      : analysis(state.analysis),
        rules(state.rules),
        stores(state.stores),
        directory(state.directory),
        handovers(state.handovers),
        context(context),
        scalar(scalar),
        sides(state.sides) {}
};

// The panels of one front. They are made in order, and only inside jobs.
class HostFront {
 public:
  struct Panel {
    PanelShape shape;
    // Until Commit, or for a small front until CommitRun.
    Sides<Buffer> record;
    std::vector<Sides<Buffer>> tiles;
    // For LDL': D as in BlockDiagonal, and where its 2x2 blocks start.
    std::vector<std::byte> diagonal;
    std::vector<std::byte> below;
    std::vector<char> pair;
  };

  virtual ~HostFront() = default;

  virtual bool has_delays() const = 0;
  // Makes a whole panel from a block column, a working block from its diagonal down.
  virtual absl::Status Eliminate(Index column, std::byte* block) = 0;
  // Makes a panel from a head in HeadLayout. The rows below that are left to be filled in.
  virtual absl::Status Adopt(Index column, std::byte* head) = 0;
  // After the last panel.
  virtual void PassDelays() = 0;

  const Panel& panel(Index column) const { return panels_[column]; }
  // One tile of a panel's rows below the head, before Commit.
  HostBlock Rest(Index column, int side, Index row) const;
  // The same after it.
  absl::StatusOr<HostBlock> ReadRest(Index column, int side, Index row, PanelPin& pin) const;
  // Moves a finished panel of a tiled front to the store. A small front's waits for CommitRun.
  absl::Status Commit(Index column);
  // Ends a task, whose fronts these are.
  static absl::Status CommitRun(HostSide& host, Index task,
                                std::span<const std::unique_ptr<HostFront>> fronts);

 protected:
  HostFront(HostSide& host, Index front);

  absl::Status AllocatePanel(Index column, const PanelShape& shape);
  Index inline_rows() const { return tiled_ ? 0 : tiling_.rows() - tiling_.pivots(); }

  HostSide& host_;
  const Index front_;
  const Index task_;
  const bool tiled_;
  const Tiling tiling_;
  std::vector<Panel> panels_;
  PivotTally tally_;

 private:
  RecordParts Parts(Index column, int side) const;
  HostBlock Tile(std::byte* bytes, Index column, Index row) const;
  static absl::Status PutRecords(HostSide& host, Index task,
                                 std::span<const std::unique_ptr<HostFront>> fronts);
};

}  // namespace factord::engine
