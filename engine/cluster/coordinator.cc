// Rank 0's side of a factorization.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/guarded.h"
#include "engine/cluster/share.h"
#include "engine/cluster/spread_factor.h"
#include "engine/numeric/forecast.h"

namespace factord::engine {
namespace {

// An analysis's map, and its Shares on the other ranks.
struct Layout {
  Lease lease;
  RankMap map;
};

// The analysis keeps the latest, so a refactorization sends only values.
absl::StatusOr<std::shared_ptr<const Layout>> LayOut(const std::shared_ptr<Hub>& hub,
                                                     const Analysis& analysis, int ranks,
                                                     const Context& context) {
  auto layout = std::static_pointer_cast<Layout>(analysis.experience.Get().shares);
  if (layout != nullptr && &layout->lease.hub() == hub.get() && layout->map.ranks == ranks) {
    return layout;
  }
  layout.reset(new Layout{{hub, ranks}, MapToRanks(analysis, ranks)});
  Call call(*hub, layout->lease.id());
  // One at a time, which bounds the memory here.
  for (int rank = 1; rank < ranks; ++rank) {
    std::string image = CutShare(analysis, layout->map, rank);
    FACTORD_ASSIGN_OR_RETURN(const Charge charge, context.memory->Reserve(std::ssize(image)));
    call.Open(rank, Service::kShare, MessageOf(std::move(image)));
    FACTORD_RETURN_IF_ERROR(call.mailbox().Hear(rank, context).status());
  }
  analysis.experience.Update([&](Experience& known) { known.shares = layout; });
  return layout;
}

// All ranks get ready, so that none is sent a tile too early; they walk the tree; and they keep
// their parts only when all have succeeded.
class SpreadWalk {
 public:
  SpreadWalk(const std::shared_ptr<Hub>& hub, const NumericProblem& problem,
             const std::shared_ptr<const Layout>& layout, const Context& context)
      : problem_(problem),
        layout_(layout),
        map_(layout->map),
        context_(context),
        factor_(std::make_shared<SpreadFactor>(hub, std::make_shared<const RankMap>(map_))),
        call_(*hub, factor_->lease().id()) {}

  absl::StatusOr<NumericFactor> Run() {
    FACTORD_RETURN_IF_ERROR(GetReady());
    const double share = ShareToCompute(*problem_.analysis, plan_);
    for (int rank = 1; rank < map_.ranks; ++rank) {
      FACTORD_ASSIGN_OR_RETURN(Buffer values, CutValues(*problem_.analysis, map_, rank,
                                                        *problem_.matrix, *context_.memory));
      call_.mailbox().Tell(rank, MessageOf(std::move(values)));
    }
    FACTORD_ASSIGN_OR_RETURN(Part own, WalkPart(problem_, plan_, context_));
    FACTORD_ASSIGN_OR_RETURN(NumericFactor factor, Join(std::move(own)));
    if (factor.tally.multiply_adds > problem_.most_multiply_adds) {
      return NumericFactor{.outcome = NumericFactor::Outcome::kTooMuchWork};
    }
    const auto kept = KeepHandovers(problem_, plan_, /*spare_bytes=*/factor.tally.bytes);
    factor_->part().numeric.kept = kept;
    const std::string held = Encode(kept != nullptr ? kept->held : std::vector<char>());
    for (int rank = 1; rank < map_.ranks; ++rank) call_.mailbox().Tell(rank, {held});
    FACTORD_RETURN_IF_ERROR(call_.Gather(context_).status());
    if (context_.progress) context_.progress(Phase::kFactor, 1);
    factor.store = factor_;
    factor.computed_share = share;
    return factor;
  }

 private:
  // Puts rank 0's part in the place of the whole, if the parts are of use.
  void FindEarlier(FactorOrder& order) {
    if (problem_.earlier == nullptr) return;
    NumericFactor& earlier = *problem_.earlier;
    earlier_ = std::dynamic_pointer_cast<SpreadFactor>(earlier.store);
    earlier = {};
    if (earlier_ == nullptr || earlier_->ranks() != map_.ranks ||
        &earlier_->lease().hub() != &layout_->lease.hub() ||
        earlier_->part().numeric.kept == nullptr) {
      earlier_ = nullptr;
      return;
    }
    order.earlier = earlier_->lease().id();
    order.take = earlier_.use_count() == 1;
    earlier = earlier_->part().numeric;
    plan_.crossings = earlier_->part().crossings;
    if (order.take) earlier_->part() = {};
  }

  absl::Status GetReady() {
    // Each rank must lay its tiles out as the others read them.
    TileKernels& kernels = problem_.options.tile_kernels;
    kernels = UseNativeTiles(kernels) ? TileKernels::kNative : TileKernels::kOpenBlas;
    FactorOrder order = {.share = layout_->lease.id(),
                         .threads = context_.threads,
                         .scalar = problem_.matrix->scalar,
                         .symmetry = problem_.matrix->symmetry,
                         .problem = problem_};
    FindEarlier(order);
    WalkPlan chosen = ChooseTasks(problem_);
    order.runs = plan_.runs = std::move(chosen.runs);
    order.must_keep = plan_.must_keep = std::move(chosen.must_keep);
    plan_.work = chosen.work;
    plan_.map = &map_;
    plan_.channel = &call_.mailbox();
    const Scales& scales = *problem_.scales;
    const Message letter =
        MessageOf(Encode(order, scales.rows, scales.columns, scales.extreme, scales.norm));
    FACTORD_ASSIGN_OR_RETURN(const Charge charge,
                             context_.memory->Reserve(std::ssize(letter.body)));
    call_.OpenAll(map_.ranks, Service::kFactor, letter);
    FACTORD_RETURN_IF_ERROR(TakeOver(problem_, context_, plan_));
    FACTORD_RETURN_IF_ERROR(call_.Gather(context_).status());
    earlier_ = nullptr;
    return absl::OkStatus();
  }

  absl::StatusOr<NumericFactor> Join(Part own) {
    std::vector<PartReport> reports = {Report(*problem_.analysis, plan_, own, call_.mailbox())};
    FACTORD_ASSIGN_OR_RETURN(const std::vector<Letter> letters, call_.Gather(context_));
    for (const Letter& letter : letters) {
      FACTORD_RETURN_IF_ERROR(Decode(letter.BodyText(), reports.emplace_back()));
    }
    return factor_->Join(*problem_.analysis, std::move(own), std::move(reports));
  }

  NumericProblem problem_;
  const std::shared_ptr<const Layout> layout_;
  const RankMap& map_;
  const Context& context_;
  WalkPlan plan_;
  // These two end after the call, which uses what they keep on the other ranks.
  std::shared_ptr<SpreadFactor> earlier_;
  const std::shared_ptr<SpreadFactor> factor_;
  Call call_;
};

class RankZero final : public Coordinator, Cluster {
 public:
  RankZero(Communicator& communicator, MemoryPool& memory, const ClusterOptions& options)
      : hub_(std::make_shared<Hub>(communicator, memory)), options_(options) {
    hub_->Start();
  }
  ~RankZero() override {
    for (int rank = 1; rank < hub_->ranks(); ++rank) hub_->Send(rank, {Envelope::Kind::kStop});
    hub_->Stop();
  }

  Cluster* cluster() override { return this; }
  absl::Status health() const override { return hub_->health(); }

  absl::StatusOr<std::string> Ask(int rank, std::string_view question) override {
    if (rank < 1 || rank >= hub_->ranks()) {
      return absl::InvalidArgumentError(absl::StrCat("there is no other rank ", rank));
    }
    return Guarded([&]() -> absl::StatusOr<std::string> {
      FACTORD_ASSIGN_OR_RETURN(Letter answer,
                               CallOne(*hub_, rank, Service::kAsk, {std::string(question)}));
      return std::move(answer.text);
    });
  }

  // The complement is summed from contribution blocks, which must all be at hand.
  int RanksFor(const Analysis& analysis, ScalarType scalar, const Context& context) const override {
    if (analysis.schur_front != kNone || analysis.tasks.tasks.empty()) return 1;
    const int most =
        context.most_ranks > 0 ? std::min(context.most_ranks, hub_->ranks()) : hub_->ranks();
    const double work =
        analysis.tasks.work * (analysis.pattern->symmetric ? 1 : 2) * (IsComplex(scalar) ? 4 : 1);
    if (work >= options_.work_per_rank * most) return most;
    return std::max(1, static_cast<int>(work / options_.work_per_rank));
  }

  absl::StatusOr<NumericFactor> Spread(const NumericProblem& problem, int ranks,
                                       const Context& context) override {
    FACTORD_RETURN_IF_ERROR(hub_->health());
    FACTORD_ASSIGN_OR_RETURN(const auto layout, LayOut(hub_, *problem.analysis, ranks, context));
    absl::StatusOr<NumericFactor> factor = SpreadWalk(hub_, problem, layout, context).Run();
    if (std::optional<NumericFactor> stopped = OutcomeIn(factor.status()))
      return *std::move(stopped);
    return factor;
  }

  absl::StatusOr<std::shared_ptr<PanelStore>> Load(std::string_view image,
                                                   std::shared_ptr<PanelStore> own) override {
    return SpreadFactor::Load(hub_, image, std::move(own));
  }

 private:
  const std::shared_ptr<Hub> hub_;
  const ClusterOptions options_;
};

}  // namespace

std::unique_ptr<Coordinator> Coordinator::Start(Communicator& communicator, MemoryPool& memory,
                                                const ClusterOptions& options) {
  return std::make_unique<RankZero>(communicator, memory, options);
}

MemoryForecast ForecastShare(const Analysis& analysis, ScalarType scalar, const Context& context) {
  const Method method = analysis.pattern->symmetric ? Method::kLdl : Method::kLu;
  const int ranks =
      context.cluster != nullptr ? context.cluster->RanksFor(analysis, scalar, context) : 1;
  if (ranks == 1) return ForecastMemory(analysis, scalar, method, context.threads);
  MemoryForecast forecast =
      ForecastRank(analysis, scalar, method, context.threads, MapToRanks(analysis, ranks), 0);
  // The values that it sends.
  const Offset values = analysis.pattern->entries() * ScalarBytes(scalar);
  forecast.least_bytes = std::max(forecast.least_bytes, values);
  forecast.in_core_bytes = std::max(forecast.in_core_bytes, values);
  return forecast;
}

}  // namespace factord::engine
