// What the service asks of the other ranks of its daemon. server/cluster implements it.
#pragma once

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "engine/base/context.h"

namespace factord::v1 {
class EntryNote;
class StatusReport;
}  // namespace factord::v1

namespace factord::engine {
class Factor;
}  // namespace factord::engine

namespace factord::server {

// Thread-safe. Rank 0's catalog decides what is stored: the other ranks keep exactly the parts that
// the notes of its entries name.
class Ranks {
 public:
  // Ends the other ranks. No request runs any more.
  virtual ~Ranks() = default;

  virtual engine::Cluster* cluster() = 0;

  // Makes the factor's parts durable on the other ranks, and only then calls `commit`, which writes
  // rank 0's entry with this note, or names it.
  virtual absl::Status Save(const engine::Factor& factor, v1::EntryNote& note,
                            absl::FunctionRef<absl::Status()> commit) = 0;
  // After entries or names have gone from the catalog: removes the parts that nothing needs.
  virtual absl::Status Sweep() = 0;
  // Checks every byte of an entry's parts. DataLoss names a rank whose part is damaged or missing.
  virtual absl::Status Verify(const v1::EntryNote& note) = 0;

  // Adds a row for each rank.
  virtual void Report(v1::StatusReport& report) = 0;
};

}  // namespace factord::server
