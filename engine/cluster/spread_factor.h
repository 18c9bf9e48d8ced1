// Rank 0's hold on a factor whose parts lie on several ranks.
#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "engine/cluster/cluster.h"
#include "engine/cluster/hub.h"
#include "engine/cluster/part.h"
#include "engine/numeric/spread.h"

namespace factord::engine {

// Names something that the other ranks keep, until this ends. That must be after the Call that
// makes it, whose request has the same number.
class Lease {
 public:
  Lease(std::shared_ptr<Hub> hub, int ranks)
      : hub_(std::move(hub)), ranks_(ranks), id_(hub_->NewRequest()) {}
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  ~Lease() { hub_->Release(id_, ranks_); }

  Hub& hub() const { return *hub_; }
  int ranks() const { return ranks_; }
  std::uint64_t id() const { return id_; }

 private:
  const std::shared_ptr<Hub> hub_;
  const int ranks_;
  const std::uint64_t id_;
};

class SpreadFactor final : public SpreadPanels {
 public:
  // It is of use after Join.
  SpreadFactor(std::shared_ptr<Hub> hub, std::shared_ptr<const RankMap> map);
  static absl::StatusOr<std::shared_ptr<PanelStore>> Load(const std::shared_ptr<Hub>& hub,
                                                          std::string_view image,
                                                          std::shared_ptr<PanelStore> own);
  // Null unless the factor is spread and has an image.
  static const SpreadFactor* Of(const Factor& factor);

  // Takes rank 0's part and all ranks' reports. The result lacks only its store, which is this.
  NumericFactor Join(const Analysis& analysis, Part own, std::vector<PartReport> reports);
  absl::Status Save() const;

  const Lease& lease() const { return lease_; }
  const RankMap& map() const { return *map_; }
  const std::string& token() const { return token_; }
  // For its sole holder to change.
  Part& part() { return part_; }
  // Only their bytes and messages.
  const std::vector<RankCounts>& traffic() const { return traffic_; }

  int ranks() const override { return map_->ranks; }
  const std::shared_ptr<PanelStore>& own() const override { return part_.numeric.store; }
  absl::Status Sweep(const Analysis& analysis, Direction direction, bool transposed,
                     std::byte* work, Offset width, const Context& context) const override;
  std::string Image() const override;

  absl::StatusOr<PanelPin> Read(PanelId id) override;
  std::unique_ptr<PanelSweep> BeginSweep(std::span<const PanelId> order) override;
  bool resident() const override { return others_resident_ && own()->resident(); }
  Offset spilled_bytes() const override { return own()->spilled_bytes(); }
  // It cannot be changed, and takes no hints.
  absl::StatusOr<PanelId> Put(Buffer panel) override;
  absl::StatusOr<Buffer> Take(PanelId id) override;
  void Drop(PanelId /*id*/) override {}
  void Prefetch(std::span<const PanelId> /*ids*/) override {}
  void Retire(std::span<const PanelId> /*ids*/) override {}

 private:
  absl::Status NoteResidence(const std::vector<Letter>& letters) const;

  const Lease lease_;
  const std::shared_ptr<const RankMap> map_;
  std::string token_;
  Part part_;
  // By rank.
  std::vector<std::vector<RowRange>> pivots_;
  std::vector<RankCounts> traffic_;
  // When they last told.
  mutable std::atomic<bool> others_resident_ = true;
  // The latest blocks that Read fetched. One holds the panels of many small fronts.
  std::mutex mutex_;
  std::deque<std::pair<PanelId, PanelPin>> fetched_;
};

}  // namespace factord::engine
