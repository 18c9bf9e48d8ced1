#include "engine/cluster/spread_factor.h"

#include <algorithm>
#include <random>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/guarded.h"
#include "engine/factor/checked_factor.h"
#include "engine/factor/image.h"

namespace factord::engine {
namespace {

// A panel's id has its rank above its id there.
constexpr int kRankShift = 44;
constexpr size_t kMostFetched = 16;
constexpr Offset kBudgetPerFetched = 64;

class FetchingSweep final : public PanelSweep {
 public:
  explicit FetchingSweep(PanelStore& store) : store_(store) {}
  absl::StatusOr<PanelPin> Read(PanelId id) override { return store_.Read(id); }

 private:
  PanelStore& store_;
};

std::string NewToken() {
  std::random_device random;
  std::string token;
  for (int word = 0; word < 4; ++word)
    absl::StrAppend(&token, absl::Hex(random(), absl::kZeroPad8));
  return token;
}

void MergeBlocks(const PartReport& report, int rank, PanelDirectory& directory) {
  for (size_t task = 0; task < report.blocks.size(); ++task) {
    const std::vector<Sides<PanelId>>& own = report.blocks[task];
    std::vector<Sides<PanelId>>& all = directory.blocks[task];
    all.resize(std::max(all.size(), own.size()), {kNoPanel, kNoPanel});
    for (size_t block = 0; block < own.size(); ++block) {
      for (int side = 0; side < 2; ++side) {
        if (own[block][side] == kNoPanel) continue;
        all[block][side] = own[block][side] + (PanelId{rank} << kRankShift);
      }
    }
  }
}

}  // namespace

SpreadFactor::SpreadFactor(std::shared_ptr<Hub> hub, std::shared_ptr<const RankMap> map)
    : lease_(std::move(hub), map->ranks), map_(std::move(map)), token_(NewToken()) {}

const SpreadFactor* SpreadFactor::Of(const Factor& factor) {
  if (!HasImage(factor)) return nullptr;
  return dynamic_cast<const SpreadFactor*>(
      SpreadOf(static_cast<const CheckedFactor&>(factor).factored().numeric));
}

NumericFactor SpreadFactor::Join(const Analysis& analysis, Part own,
                                 std::vector<PartReport> reports) {
  part_ = std::move(own);
  NumericFactor factor = {.directory = part_.numeric.directory};
  std::vector<size_t> next(ranks(), 0);
  ForEachPanel(analysis.tasks, *map_, [&](Index panel, int rank) {
    factor.directory.panels[panel] = reports[rank].panels[next[rank]++];
  });
  next.assign(ranks(), 0);
  for (Index task = 0; task < std::ssize(map_->teams); ++task) {
    const int rank = map_->teams[task].PanelOwner(map_->Steps(analysis, task) - 1);
    factor.tally.Add(reports[rank].tallies[next[rank]++]);
  }
  for (int rank = 0; rank < ranks(); ++rank) {
    PartReport& report = reports[rank];
    MergeBlocks(report, rank, factor.directory);
    factor.spilled_bytes += report.spilled_bytes;
    pivots_.push_back(std::move(report.pivots));
    traffic_.push_back({.bytes_sent = report.bytes_sent, .messages_sent = report.messages_sent});
    if (rank > 0 && !report.resident) others_resident_ = false;
  }
  return factor;
}

absl::Status SpreadFactor::NoteResidence(const std::vector<Letter>& letters) const {
  bool all = true;
  for (const Letter& letter : letters) {
    bool resident = true;
    FACTORD_RETURN_IF_ERROR(Decode(letter.text, resident));
    all &= resident;
  }
  others_resident_ = all;
  return absl::OkStatus();
}

absl::Status SpreadFactor::Sweep(const Analysis& analysis, Direction direction, bool transposed,
                                 std::byte* work, Offset width, const Context& context) const {
  const Offset row_bytes = width * ScalarBytes(part_.scalar);
  Call call(lease_.hub());
  call.OpenAll(ranks(), Service::kSweep,
               {Encode(SweepOrder{lease_.id(), direction, transposed, width, context.threads})});
  std::vector<SweptRows> rows(ranks());
  for (int rank = 1; rank < ranks(); ++rank) {
    rows[rank] = RowsOfSweep(analysis, *map_, rank, pivots_[rank], direction);
  }
  FACTORD_RETURN_IF_ERROR(call.Gather(context).status());
  for (int rank = 1; rank < ranks(); ++rank) {
    FACTORD_ASSIGN_OR_RETURN(Buffer in, PackRows(rows[rank].in, work, row_bytes, *context.memory));
    call.mailbox().Tell(rank, MessageOf(std::move(in)));
  }
  FACTORD_RETURN_IF_ERROR(SweepPart(analysis, part_.numeric, part_.scalar, direction, transposed,
                                    {*map_, part_.crossings, call.mailbox(), work, row_bytes},
                                    context));
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Letter> letters, call.Gather(context));
  for (int rank = 1; rank < ranks(); ++rank) {
    UnpackRows(letters[rank - 1].body, rows[rank].out, work, row_bytes);
  }
  return NoteResidence(letters);
}

absl::StatusOr<PanelPin> SpreadFactor::Read(PanelId id) {
  const auto rank = static_cast<int>(id >> kRankShift);
  if (rank <= 0) return own()->Read(id);
  std::unique_lock lock(mutex_);
  for (const auto& [known, pin] : fetched_) {
    if (known == id) return pin;
  }
  lock.unlock();
  FACTORD_ASSIGN_OR_RETURN(Letter letter,
                           CallOne(lease_.hub(), rank, Service::kFetch,
                                   {Encode(lease_.id(), id - (PanelId{rank} << kRankShift))}));
  const PanelPin pin = std::make_shared<const Buffer>(std::move(letter.body));
  lock.lock();
  fetched_.emplace_front(id, pin);
  size_t kept = 1;
  for (Offset bytes = pin->size(); kept < std::min(fetched_.size(), kMostFetched); ++kept) {
    bytes += fetched_[kept].second->size();
    if (bytes > lease_.hub().memory().limit() / kBudgetPerFetched) break;
  }
  fetched_.resize(kept);
  return pin;
}

std::unique_ptr<PanelSweep> SpreadFactor::BeginSweep(std::span<const PanelId> /*order*/) {
  return std::make_unique<FetchingSweep>(*this);
}

absl::StatusOr<PanelId> SpreadFactor::Put(Buffer /*panel*/) { return Take(kNoPanel).status(); }

absl::StatusOr<Buffer> SpreadFactor::Take(PanelId /*id*/) {
  return absl::InternalError("the panels of several ranks cannot be changed from one");
}

std::string SpreadFactor::Image() const {
  return Encode(token_, *map_, pivots_, EncodePart(part_));
}

absl::Status SpreadFactor::Save() const {
  Call call(lease_.hub());
  call.OpenAll(ranks(), Service::kSave, {Encode(lease_.id(), token_)});
  return call.Gather().status();
}

absl::StatusOr<std::shared_ptr<PanelStore>> SpreadFactor::Load(const std::shared_ptr<Hub>& hub,
                                                               std::string_view image,
                                                               std::shared_ptr<PanelStore> own) {
  std::string token;
  const auto map = std::make_shared<RankMap>();
  std::vector<std::vector<RowRange>> pivots;
  std::string part;
  FACTORD_RETURN_IF_ERROR(Decode(image, token, *map, pivots, part));
  if (map->ranks > hub->ranks()) {
    return absl::DataLossError(absl::StrCat("its panels lie on ", map->ranks,
                                            " ranks, and there are only ", hub->ranks()));
  }
  const auto factor = std::make_shared<SpreadFactor>(hub, map);
  FACTORD_RETURN_IF_ERROR(DecodePart(part, factor->part_));
  factor->part_.numeric.store = std::move(own);
  factor->pivots_ = std::move(pivots);
  factor->token_ = token;
  Call call(*hub, factor->lease_.id());
  call.OpenAll(map->ranks, Service::kLoad, {token});
  FACTORD_ASSIGN_OR_RETURN(const std::vector<Letter> letters, call.Gather());
  FACTORD_RETURN_IF_ERROR(factor->NoteResidence(letters));
  return factor;
}

std::string PartsToken(const Factor& factor) {
  const SpreadFactor* const spread = SpreadFactor::Of(factor);
  return spread != nullptr ? spread->token() : "";
}

absl::Status SaveParts(const Factor& factor) {
  const SpreadFactor* const spread = SpreadFactor::Of(factor);
  return Guarded([&] { return spread != nullptr ? spread->Save() : absl::OkStatus(); });
}

}  // namespace factord::engine
