#include "server/repository.h"

#include <algorithm>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/cluster/cluster.h"
#include "engine/factor/image.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "server/keys.h"
#include "server/limits.h"
#include "server/translate.h"
#include "storage/archive.h"
#include "storage/factors.h"

namespace factord::server {
namespace {

// What no handle holds leaves memory before any panel goes to disk.
constexpr int kCacheReclaimRank = storage::kPanelReclaimRank / 2;

Demand ReadDemand(const engine::Pattern& pattern) {
  return AgainstQuota(InputDemand(pattern.n, pattern.entries()));
}

// Overstates what a factorization needs, so that the store writes each panel as it is finished.
class StoresOnDisk final : public engine::PanelStoreFactory {
 public:
  explicit StoresOnDisk(Resources& resources) : resources_(resources) {}

  absl::StatusOr<engine::PanelStores> NewStores(const engine::MemoryForecast& forecast) override {
    const Offset beyond = forecast.factor_bytes + 1;
    engine::MemoryForecast overstated = forecast;
    overstated.in_core_bytes = std::max(
        forecast.in_core_bytes,
        std::min(resources_.config().memory, engine::MemoryPool::kUnlimited - beyond) + beyond);
    return resources_.store().NewStores(overstated);
  }

 private:
  Resources& resources_;
};

absl::StatusOr<std::shared_ptr<const engine::Factor>> Compute(const FactorEntry& entry,
                                                              FactorPlan& plan,
                                                              const engine::Context& context) {
  if (plan.previous) {
    auto factor = engine::Refactorize(std::move(plan.previous), entry.matrix,
                                      std::move(plan.changed), entry.options, plan.update, context);
    if (!absl::IsDataLoss(factor.status())) return factor;
  }
  return engine::Factorize(plan.analysis, entry.matrix, entry.options, context);
}

}  // namespace

Repository::Repository(Resources& resources, const std::string& tenant)
    : resources_(resources),
      account_(tenant, resources.config().QuotaOf(tenant)),
      shelf_(resources, account_),
      registry_(account_, resources.config().cache),
      reclaimer_(resources.memory().AddReclaimer(
          kCacheReclaimRank, [this](Offset /*bytes*/) { return registry_.DropIdle(); })) {
  account_.drop_idle = [this] { return registry_.DropIdle(); };
}

absl::StatusOr<std::shared_ptr<const InputEntry>> Repository::ReadInput(
    const Caller& caller, const engine::InputPattern& pattern,
    const engine::AnalysisOptions& options) {
  using Result = absl::StatusOr<std::shared_ptr<const InputEntry>>;
  FACTORD_ASSIGN_OR_RETURN(
      const std::string key,
      resources_.Run(caller, HashDemand(std::ssize(pattern.outer) + std::ssize(pattern.inner)),
                     [&](const engine::Context&) -> absl::StatusOr<std::string> {
                       return InputKey(pattern, options);
                     }));
  FACTORD_RETURN_IF_ERROR(caller.job.Poll());
  if (auto known = registry_.FindInput(key)) return known;
  const Demand demand = AgainstQuota(InputDemand(pattern.n, EntriesOf(pattern)));
  return resources_.Run(caller, demand, [&](const engine::Context& context) -> Result {
    // Another request may have brought it during the wait.
    if (auto known = registry_.FindInput(key)) return known;
    FACTORD_ASSIGN_OR_RETURN(engine::InputMap map, engine::InputMap::Create(pattern, context));
    auto analysis =
        registry_.InternAnalysis(AnalysisKey(*map.pattern(), options), map.pattern(), options);
    map.SharePattern(analysis->pattern);
    return registry_.InternInput(
        key, std::make_shared<const InputEntry>(InputEntry{std::move(map), std::move(analysis)}));
  });
}

absl::StatusOr<bool> Repository::Provide(const Caller& caller, AnalysisEntry& entry,
                                         const engine::Matrix* values) {
  FACTORD_ASSIGN_OR_RETURN(const auto turn, entry.analysis.AwaitTurn(caller.job));
  if (!entry.analysis.get() && shelf_.Has(entry)) {
    FACTORD_ASSIGN_OR_RETURN(
        auto analysis,
        resources_.Run(caller, ReadDemand(*entry.pattern), [&](const engine::Context& context) {
          return shelf_.ReadAnalysis(entry, context);
        }));
    if (analysis) {
      entry.stored = true;
      entry.SetAnalysis(std::move(analysis));
    }
  }
  if (entry.analysis.get()) {
    ++account_.analysis_hits;
    return true;
  }
  ++account_.analysis_misses;
  const Demand demand = AnalysisDemand(*entry.pattern);
  MakeRoom(caller.job, demand.bytes);
  FACTORD_ASSIGN_OR_RETURN(auto analysis,
                           resources_.Run(caller, demand, [&](const engine::Context& context) {
                             return engine::Analyze(entry.pattern, values, entry.options, context);
                           }));
  entry.SetAnalysis(std::move(analysis));
  return false;
}

absl::StatusOr<bool> Repository::Provide(const Caller& caller, FactorEntry& entry,
                                         FactorPlan& plan) {
  // A finished factor does not wait for the turn of one who is storing it.
  SharedResult<engine::Factor>::Turn turn;
  if (!entry.factor.get()) {
    FACTORD_ASSIGN_OR_RETURN(turn, entry.factor.AwaitTurn(caller.job));
  }
  bool in_store = false;
  if (plan.try_store) {
    FACTORD_ASSIGN_OR_RETURN(in_store, Fetch(caller, entry, shelf_));
  }
  if (entry.factor.get()) {
    ++account_.factor_hits;
    return true;
  }
  ++account_.factor_misses;
  FACTORD_RETURN_IF_ERROR(Factorize(caller, entry, plan));
  if (in_store && !engine::HasImage(*entry.factor.get())) {
    // The store has all that it keeps of such a factor.
    entry.stored = true;
  } else if (in_store) {
    const absl::Status saved = shelf_.Write(entry, "", entry.matrix->pattern->base);
    if (!saved.ok()) shelf_.Log("cannot store a rebuilt factor", saved);
  }
  return false;
}

absl::StatusOr<bool> Repository::Fetch(const Caller& caller, FactorEntry& entry, Shelf& shelf) {
  if (entry.factor.get() || !shelf.persistent()) return false;
  FACTORD_ASSIGN_OR_RETURN(const bool in_store,
                           resources_.Run(caller, HashDemand(entry.matrix->values.size()),
                                          [&](const engine::Context&) -> absl::StatusOr<bool> {
                                            return shelf.Has(entry);
                                          }));
  if (!in_store) return false;
  FACTORD_ASSIGN_OR_RETURN(auto factor, resources_.Run(caller, ReadDemand(*entry.parent->pattern),
                                                       [&](const engine::Context& context) {
                                                         return shelf.ReadFactor(entry, context);
                                                       }));
  if (!factor) return true;
  entry.stored = entry.offered = true;
  Adopt(entry, std::move(factor), /*on_disk=*/true);
  return true;
}

absl::Status Repository::Recall(const Caller& caller, FactorEntry& entry, Shelf& shelf) {
  if (entry.factor.get()) return absl::OkStatus();
  FACTORD_ASSIGN_OR_RETURN(const auto turn, entry.factor.AwaitTurn(caller.job));
  return Fetch(caller, entry, shelf).status();
}

void Repository::Adopt(FactorEntry& entry, std::shared_ptr<const engine::Factor> factor,
                       bool on_disk) {
  if (!entry.parent->analysis.get()) entry.parent->SetAnalysis(factor->analysis());
  entry.SetFactor(std::move(factor), on_disk);
}

absl::StatusOr<Demand> Repository::Place(const Caller& caller, const FactorEntry& entry,
                                         const FactorPlan& plan, Placement& placement,
                                         Holding& disk) {
  if (entry.options.multilevel) return AgainstQuota(MultilevelDemand(*entry.matrix));
  const Config& config = resources_.config();
  const engine::ScalarType scalar = entry.matrix->scalar;
  engine::Forecast forecast =
      plan.forecast != nullptr
          ? *plan.forecast
          : engine::ForecastFactor(*plan.analysis, scalar, config.request_threads);
  if (resources_.ranks() != nullptr) {
    engine::Context context = resources_.ContextFor(caller);
    context.threads = config.request_threads;
    forecast.memory = engine::ForecastShare(*plan.analysis, scalar, context);
  }
  const engine::MemoryForecast& memory = forecast.memory;
  Demand demand = AgainstQuota(FactorDemand(forecast));
  // The store refuses such work before it starts, with the size that it needs.
  if (memory.least_bytes > config.memory) demand.repeatable = false;
  const bool fits = demand.bytes <= config.memory;
  if (placement == Placement::kInCore) {
    if (fits) return demand;
    return absl::ResourceExhaustedError(
        absl::StrCat("the factorization needs ", FormatSize(demand.bytes),
                     " of memory in core; the budget is ", FormatSize(config.memory)));
  }
  if (placement == Placement::kAnywhere) {
    if (!account_.MakeRoom(std::min(demand.bytes, config.memory))) placement = Placement::kOnDisk;
    if (fits && placement == Placement::kAnywhere) return demand;
  }
  const Offset fronts = std::max(memory.least_bytes, demand.bytes - memory.factor_bytes);
  demand.quota_bytes = std::min(fronts, config.memory);
  FACTORD_ASSIGN_OR_RETURN(disk, shelf_.ReserveDisk(memory.factor_bytes));
  return demand;
}

absl::Status Repository::Factorize(const Caller& caller, FactorEntry& entry, FactorPlan& plan) {
  AnalysisEntry& parent = *entry.parent;
  if (!plan.analysis) {
    const engine::Matrix* values = entry.options.positive_definite ? nullptr : entry.matrix.get();
    FACTORD_RETURN_IF_ERROR(Provide(caller, parent, values).status());
    plan.analysis = parent.analysis.get();
  }
  Placement placement = plan.placement;
  Holding disk;
  FACTORD_ASSIGN_OR_RETURN(const Demand demand, Place(caller, entry, plan, placement, disk));
  MakeRoom(caller.job, demand.bytes);
  return resources_.Run(caller, demand, [&](engine::Context context) -> absl::Status {
    StoresOnDisk stores(resources_);
    if (placement == Placement::kOnDisk) context.stores = &stores;
    FACTORD_ASSIGN_OR_RETURN(auto factor, Compute(entry, plan, context));
    if (factor->info().reanalyzed) {
      parent.SetAnalysis(factor->analysis());
      parent.stored = false;
    }
    entry.SetFactor(std::move(factor), /*on_disk=*/static_cast<bool>(disk));
    return absl::OkStatus();
  });
}

absl::StatusOr<Repository::Updated> Repository::Update(const Caller& caller,
                                                       const std::shared_ptr<AnalysisEntry>& parent,
                                                       std::shared_ptr<const engine::Matrix> matrix,
                                                       const engine::FactorOptions& options,
                                                       FactorPlan& plan) {
  if (!plan.previous) {
    auto entry = Registry::InternFactor(parent, std::move(matrix), options);
    FACTORD_ASSIGN_OR_RETURN(const bool found, Provide(caller, *entry, plan));
    return Updated{std::move(entry), found};
  }
  auto entry = std::make_shared<FactorEntry>(parent, std::move(matrix), options);
  if (plan.iteration) {
    FACTORD_ASSIGN_OR_RETURN(auto factor,
                             resources_.Run(caller, PassDemand(entry->matrix->values.size()),
                                            [&](const engine::Context& context) {
                                              return engine::Precondition(plan.previous,
                                                                          entry->matrix, options,
                                                                          *plan.iteration, context);
                                            }));
    if (factor) {
      entry->origin = Origin::kPreconditioner;
      entry->SetFactor(std::move(factor), plan.previous_on_disk);
      return Updated{std::move(entry)};
    }
  }
  FACTORD_RETURN_IF_ERROR(Factorize(caller, *entry, plan));
  const auto factor = entry->factor.get();
  if (factor->info().update == engine::UpdateMethod::kLowRank ||
      factor->info().correction_rank > 0) {
    entry->origin = Origin::kCorrection;
  } else {
    Registry::Publish(entry);
  }
  return Updated{std::move(entry)};
}

absl::Status Repository::Repair(const Caller& caller, FactorEntry& entry,
                                const std::shared_ptr<const engine::Factor>& damaged,
                                const absl::Status& cause) {
  FACTORD_ASSIGN_OR_RETURN(const auto turn, entry.factor.AwaitTurn(caller.job));
  if (entry.factor.get() != damaged) return absl::OkStatus();
  shelf_.Log(absl::StrCat("rebuilding damaged factor ", ShortKey(Shelf::KeyOf(entry))), cause);
  FactorPlan plan = {.analysis = damaged->analysis()};
  FACTORD_RETURN_IF_ERROR(Factorize(caller, entry, plan));
  if (entry.stored.exchange(false) && shelf_.Has(entry)) {
    const absl::Status saved = shelf_.Write(entry, "", entry.matrix->pattern->base);
    if (!saved.ok()) shelf_.Log("cannot store a rebuilt factor", saved);
  }
  return absl::OkStatus();
}

absl::Status Repository::Save(Job& job, FactorEntry& entry, const std::string& name, int base,
                              Superseded superseded) {
  FACTORD_RETURN_IF_ERROR(CheckName(name));
  FACTORD_RETURN_IF_ERROR(shelf_.RequireStore());
  FACTORD_RETURN_IF_ERROR(job.Poll());
  FACTORD_ASSIGN_OR_RETURN(const auto turn, entry.factor.AwaitTurn(job));
  return superseded == Superseded::kRemoved ? shelf_.Replace(entry, name, base)
                                            : shelf_.Write(entry, name, base);
}

absl::StatusOr<std::shared_ptr<FactorEntry>> Repository::Intern(const Caller& caller,
                                                                const storage::Recipe& recipe,
                                                                std::string analysis_key) {
  FACTORD_RETURN_IF_ERROR(caller.job.Poll());
  const auto& pattern = recipe.matrix->pattern;
  if (analysis_key.empty()) analysis_key = AnalysisKey(*pattern, recipe.analysis_options);
  return Registry::InternFactor(
      registry_.InternAnalysis(analysis_key, pattern, recipe.analysis_options), recipe.matrix,
      recipe.factor_options);
}

absl::StatusOr<std::shared_ptr<FactorEntry>> Repository::FindStored(const Caller& caller,
                                                                    Shelf& shelf,
                                                                    const Shelf::Named& named) {
  const v1::EntryNote& note = named.note;
  caller.job.n = note.n();
  if (auto entry = registry_.FindFactor(note.analysis_key(), named.key)) return entry;
  FACTORD_ASSIGN_OR_RETURN(
      const storage::Recipe recipe,
      resources_.Run(caller, AgainstQuota(InputDemand(note.n(), note.matrix_entries())),
                     [&](const engine::Context&) { return shelf.ReadRecipe(named.key); }));
  FACTORD_ASSIGN_OR_RETURN(auto entry, Intern(caller, recipe, note.analysis_key()));
  const std::lock_guard lock(entry->parent->mutex);
  entry->key = named.key;
  return entry;
}

absl::StatusOr<OpenedFactor> Repository::Load(const Caller& caller, Shelf& shelf,
                                              const std::string& name) {
  for (std::string tried;;) {
    FACTORD_ASSIGN_OR_RETURN(const Shelf::Named named, shelf.FindName(name));
    auto entry = FindStored(caller, shelf, named);
    // The name has moved on since it was looked up.
    if (absl::IsNotFound(entry.status()) && std::exchange(tried, named.key) != named.key) continue;
    FACTORD_RETURN_IF_ERROR(entry.status());
    if (&shelf != &shelf_) FACTORD_RETURN_IF_ERROR(Recall(caller, **entry, shelf));
    FactorPlan plan;
    FACTORD_RETURN_IF_ERROR(Provide(caller, **entry, plan).status());
    return OpenedFactor{*std::move(entry), named.note.base()};
  }
}

absl::StatusOr<OpenedFactor> Repository::Import(const Caller& caller, const ByteSource& source,
                                                bool trusted) {
  const engine::Context context = resources_.ContextFor(caller);
  const auto trust = trusted ? storage::Trust::kEverything : storage::Trust::kRecipeOnly;
  FACTORD_ASSIGN_OR_RETURN(const storage::Contents contents,
                           storage::ReadArchive(source, trust, context));
  const engine::Matrix& matrix = *contents.recipe.matrix;
  FACTORD_RETURN_IF_ERROR(
      CheckMatrixLimits(resources_.config().limits, matrix.pattern->n, matrix.pattern->entries()));
  FACTORD_ASSIGN_OR_RETURN(auto entry, Intern(caller, contents.recipe, ""));
  if (trusted && contents.images.panels) {
    FACTORD_ASSIGN_OR_RETURN(const auto turn, entry->factor.AwaitTurn(caller.job));
    if (!entry->factor.get()) {
      auto factor = storage::RestoreFactor(contents.recipe, contents.images, context);
      if (factor.ok()) {
        const Offset bytes = (*factor)->info().factor_bytes;
        if (!account_.MakeRoom(bytes)) return account_.OverMemoryQuota(bytes);
        Adopt(*entry, *std::move(factor), /*on_disk=*/false);
      } else {
        shelf_.Log("rebuilding an imported factor", factor.status());
      }
    }
  }
  FactorPlan plan;
  FACTORD_RETURN_IF_ERROR(Provide(caller, *entry, plan).status());
  v1::EntryNote note;
  const bool one_based = note.ParseFromString(contents.annotation) && note.base() == 1;
  return OpenedFactor{std::move(entry), one_based ? 1 : 0};
}

void Repository::Offer(const EntryRef& entry) {
  if (entry.factor) {
    shelf_.Offer(*entry.factor);
  } else {
    shelf_.Offer(*entry.analysis);
  }
}

void Repository::Retire(const EntryRef& entry) {
  if (entry.factor && (entry.factor->origin != Origin::kValues || !entry.factor->factor.get()))
    return;
  for (const EntryRef& pushed_out : registry_.Keep(entry)) {
    if (shelf_.persistent()) Offer(pushed_out);
  }
}

void Repository::StoreCached(absl::FunctionRef<bool()> go_on) {
  while (shelf_.persistent() && go_on()) {
    const EntryRef entry = registry_.NextUnstored();
    if (!entry.analysis) return;
    Offer(entry);
  }
}

void Repository::MakeRoom(Job& job, Offset bytes) {
  if (!shelf_.persistent()) return;
  const engine::MemoryPool& memory = resources_.memory();
  StoreCached([&] { return bytes > memory.limit() - memory.used() && job.Poll().ok(); });
}

}  // namespace factord::server
