#include "engine/numeric/courier.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "engine/numeric/archive.h"

namespace factord::engine {

// A Carry, but for its values.
struct CarryHead {
  Index front = 0;
  Index other_rows = 0;
  std::vector<Index> positions;
  // Of its rows, if pivots are watched.
  std::vector<double> scales;
};

static void Fields(auto& archive, Is<CarryHead> auto& h) {
  archive(h.front, h.other_rows, h.positions, h.scales);
}

namespace {

// Padding is cleared, because the copy may go to a store.
template <class T>
void CopyPiece(const Block<T>& from, int sides, std::byte* bytes) {
  const Block<T> to = BlockAt<T>(bytes, sides, from[0].rows, from[0].columns);
  for (int side = 0; side < sides; ++side) {
    for (Index j = 0; j < to[side].columns; ++j) {
      T* const end = std::copy_n(from[side].Column(j), to[side].rows, to[side].Column(j));
      std::fill(end, to[side].Column(j + 1), T{});
    }
  }
}

}  // namespace

Courier::Courier(const NumericProblem& problem, const EliminationRules& rules, WalkPlan& plan,
                 MemoryPool& memory)
    : analysis_(*problem.analysis),
      map_(*plan.map),
      channel_(*plan.channel),
      rank_(channel_.rank()),
      handovers_(*plan.handovers),
      watch_(rules.watch.get()),
      memory_(memory),
      scalar_(problem.matrix->scalar),
      sides_(SidesOf(problem.method)),
      crossings_(plan.crossings) {
  handovers_.imported.clear();
  for (Index task = 0; task < std::ssize(map_.teams); ++task) {
    const Index parent = analysis_.tasks.tasks[task].parent;
    if (Exports(task) && (map_.teams[task].Has(rank_) || map_.teams[parent].Has(rank_))) {
      packings_.try_emplace(task, analysis_, map_, task, scalar_, sides_);
    }
  }
}

Index Courier::PrepareImport(Index task) {
  if (!Exports(task)) return 0;
  const Packing& packing = packings_.at(task);
  const Team& senders = map_.teams[task];
  handovers_.contributions[task].resize(packing.blocks(), kNoPanel);
  for (const Index front : packing.fronts()) handovers_.imported[front];
  Index messages = 0;
  packing.ForEachTile([&](Index row, Index column) {
    const Packing::Parcels parcels = packing.Pack(row, column);
    bool any = false;
    for (const Packing::Piece& piece : parcels.pieces) {
      if (piece.rank != rank_) continue;
      any = true;
      handovers_.imported[piece.front].push_back({parcels.block, piece.offset, piece.row.first,
                                                  piece.column.first, piece.row.size,
                                                  piece.column.size});
    }
    messages += any && senders.TileOwner(row, column) != rank_ ? 1 : 0;
  });
  const bool first = map_.teams[analysis_.tasks.tasks[task].parent].PanelOwner(0) == rank_;
  return messages + (first && senders.PanelOwner(map_.Steps(analysis_, task) - 1) != rank_ ? 1 : 0);
}

absl::Status Courier::SendPieces(Index task, Index row, Index column) {
  const Packing::Parcels parcels = packings_.at(task).Pack(row, column);
  PanelStore& store = *handovers_.store;
  PanelId& own = handovers_.contributions[task][parcels.block];
  FACTORD_ASSIGN_OR_RETURN(const Buffer source, store.Take(std::exchange(own, kNoPanel)));
  for (const auto& [rank, bytes] : parcels.sizes) {
    FACTORD_ASSIGN_OR_RETURN(Buffer packed, memory_.Allocate(bytes));
    ClearSlack(packed);
    for (const Packing::Piece& piece : parcels.pieces) {
      if (piece.rank != rank) continue;
      const ContributionTile tile = handovers_.Contribution(
          analysis_, piece.front, analysis_.TilingOf(piece.front), row, column);
      VisitScalar(scalar_, [&]<class T>(T) {
        CopyPiece(
            SubBlock(tile.View<T>(source, sides_), piece.row.first - tile.first_row,
                     piece.column.first - tile.first_column, piece.row.size, piece.column.size),
            sides_, packed.data() + piece.offset);
      });
    }
    FACTORD_ASSIGN_OR_RETURN(const PanelId id, store.Put(std::move(packed)));
    if (rank == rank_) {
      own = id;
    } else {
      FACTORD_RETURN_IF_ERROR(
          channel_.Post(rank, {Label::Kind::kPieces, task, row, column}, {}, TakerOf(store, id)));
    }
  }
  return absl::OkStatus();
}

absl::Status Courier::ReceivePieces(Parcel& parcel) {
  const Label& label = parcel.label;
  const Index block = packings_.at(label.task).Block(label.row, label.column);
  FACTORD_ASSIGN_OR_RETURN(handovers_.contributions[label.task][block],
                           handovers_.store->Put(std::move(parcel.body)));
  return absl::OkStatus();
}

absl::Status Courier::SendDelays(Index task, Index step) {
  const Task& own = analysis_.tasks.tasks[task];
  const bool within = step + 1 < map_.Steps(analysis_, task);
  const int to =
      within ? map_.teams[task].PanelOwner(step + 1) : map_.teams[own.parent].PanelOwner(0);
  if (map_.teams[task].PanelOwner(step) != rank_ || to == rank_) return absl::OkStatus();

  std::vector<CarryHead> heads;
  std::vector<const Buffer*> values;
  std::vector<Index> positions;
  Offset bytes = 0;
  for (Index front = own.first_front; front < own.end_front; ++front) {
    if (handovers_.delayed[front] == nullptr) continue;
    VisitScalar(scalar_, [&]<class T>(T) {
      const auto& carry = *static_cast<const Carry<T>*>(handovers_.delayed[front].get());
      heads.push_back({front, carry.block[0].rows - carry.size(), carry.positions});
      values.push_back(&carry.buffer);
    });
    bytes += values.back()->size();
    for (const Index position : heads.back().positions) {
      positions.push_back(position);
      if (watch_ != nullptr) heads.back().scales.push_back(watch_->row_scales[position]);
    }
  }
  Channel::Loader body;
  if (bytes > 0) {
    FACTORD_ASSIGN_OR_RETURN(Buffer joined, memory_.Allocate(bytes));
    std::byte* next = joined.data();
    for (const Buffer* value : values) next = std::copy_n(value->data(), value->size(), next);
    body = LoaderOf(std::move(joined));
  }
  for (const CarryHead& head : heads) handovers_.delayed[head.front] = nullptr;
  const PivotTally tally = within ? std::exchange(handovers_.tallies[task], {}) : PivotTally();
  const Label label = {within ? Label::Kind::kTurn : Label::Kind::kDelays, task, 0, step};
  Record(label, to, std::move(positions));
  return channel_.Post(to, label, Encode(heads, tally), std::move(body));
}

absl::Status Courier::ReceiveDelays(Parcel& parcel) {
  std::vector<CarryHead> heads;
  PivotTally tally;
  FACTORD_RETURN_IF_ERROR(Decode(parcel.details, heads, tally));
  const Index task = parcel.label.task;
  if (parcel.label.kind == Label::Kind::kTurn) handovers_.tallies[task] = std::move(tally);
  const Task& own = analysis_.tasks.tasks[task];
  std::fill_n(handovers_.delayed.begin() + own.first_front, own.end_front - own.first_front,
              nullptr);
  const std::byte* next = parcel.body.data();
  std::vector<Index> positions;
  for (const CarryHead& head : heads) {
    FACTORD_RETURN_IF_ERROR(VisitScalar(scalar_, [&]<class T>(T) {
      const auto carry = std::make_shared<Carry<T>>();
      carry->positions = head.positions;
      FACTORD_RETURN_IF_ERROR(carry->Allocate(memory_, sides_, head.other_rows));
      std::memcpy(carry->buffer.data(), next, carry->buffer.size());
      next += carry->buffer.size();
      handovers_.delayed[head.front] = carry;
      return absl::OkStatus();
    }));
    positions.insert(positions.end(), head.positions.begin(), head.positions.end());
    for (size_t k = 0; k < head.scales.size(); ++k) {
      watch_->row_scales[head.positions[k]] = head.scales[k];
    }
  }
  Record(parcel.label, rank_, std::move(positions));
  return absl::OkStatus();
}

void Courier::Record(const Label& label, int to, std::vector<Index> positions) {
  const std::lock_guard lock(mutex_);
  if (positions.empty()) {
    crossings_.erase({label.task, label.column});
  } else {
    crossings_[{label.task, label.column}] = {to, std::move(positions)};
  }
}

}  // namespace factord::engine
