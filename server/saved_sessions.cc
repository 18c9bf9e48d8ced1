#include "server/saved_sessions.h"

#include <algorithm>
#include <set>
#include <utility>

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "server/demands.h"
#include "server/keys.h"
#include "storage/factors.h"

namespace factord::server {
namespace {

// No tenant's name has a slash. Each entry is named after its key, so that none is evicted.
constexpr char kRecordsPlace[] = "sessions/";
constexpr char kContentsPlace[] = "handles/";
constexpr std::chrono::minutes kSweepInterval{10};

storage::EntryId RecordId(const Account& account, std::string_view token) {
  return {kRecordsPlace, storage::EntryKind::kAnalysis, Digest({account.name(), token})};
}

storage::EntryId ContentsId(const std::string& key) {
  return {kContentsPlace, storage::EntryKind::kFactor, key};
}

void AddKeys(const v1::StoredSession& session, std::set<std::string>& keys) {
  for (const auto& [number, handle] : session.handles()) {
    keys.insert(handle.pattern_key());
    for (const auto& [mnum, slot] : handle.slots()) keys.insert(slot.key());
  }
}

absl::Status Lost(absl::string_view why) {
  return absl::NotFoundError(absl::StrCat("the handle was lost in a restart: ", why));
}

}  // namespace

absl::StatusOr<std::string> SavedSessions::Keep(const std::string& key,
                                                const storage::Contents& contents) {
  storage::Store& store = resources_.store();
  if (!store.Find(ContentsId(key)).ok()) {
    FACTORD_RETURN_IF_ERROR(store.Save(ContentsId(key), contents, key));
  }
  return key;
}

// The pattern goes as a matrix of zeros, and the order of the caller's entries as a factor's image.
absl::StatusOr<std::string> SavedSessions::StorePattern(const Binding& binding,
                                                        const MatrixKind& kind) {
  FACTORD_ASSIGN_OR_RETURN(storage::Contents contents,
                           storage::ContentsOf(*binding.analysis, resources_.memory()));
  const AnalysisEntry& entry = *binding.entry;
  auto zeros = std::make_shared<engine::Matrix>();
  zeros->pattern = entry.pattern;
  zeros->scalar = engine::ScalarType::kFloat;
  if (kind.symmetry != engine::Symmetry::kGeneral) zeros->symmetry = engine::Symmetry::kSymmetric;
  FACTORD_ASSIGN_OR_RETURN(zeros->values,
                           resources_.memory().Allocate(entry.pattern->entries() * sizeof(float)));
  std::fill_n(zeros->values.data(), zeros->values.size(), std::byte{0});
  contents.recipe = {std::move(zeros), entry.options, {}};
  if (binding.input) contents.images.factor = binding.input->map.Image();
  return Keep(
      Digest({entry.account.name(), entry.key, contents.images.analysis, contents.images.factor}),
      contents);
}

absl::Status SavedSessions::StoreContents(Repository& repository, const Handle::State& state,
                                          v1::StoredHandle& stored) {
  if (!state.binding) return absl::OkStatus();
  stored.set_base(state.binding->base);
  FACTORD_ASSIGN_OR_RETURN(*stored.mutable_pattern_key(),
                           StorePattern(*state.binding, state.options.kind));
  for (const auto& [mnum, slot] : state.slots) {
    FactorEntry& entry = *slot.entry;
    if (entry.origin == Origin::kAltered) {
      return absl::FailedPreconditionError("a factor whose D was altered cannot be stored");
    }
    v1::StoredHandle::Slot& row = (*stored.mutable_slots())[mnum];
    row.set_require_in_core(slot.placement == Placement::kInCore);
    row.set_out_of_core(slot.placement == Placement::kOnDisk);
    FACTORD_ASSIGN_OR_RETURN(
        *row.mutable_key(),
        Keep(Digest({repository.account().name(), Shelf::KeyOf(entry)}), {entry.recipe(), {}, ""}));
  }
  return absl::OkStatus();
}

v1::StoredHandle SavedSessions::Store(Repository& repository, const Handle::State& state) {
  v1::StoredHandle stored;
  v1::OpenRequest& open = *stored.mutable_open();
  open.set_mtype(state.options.kind.mtype);
  open.set_precision(state.options.kind.precision);
  open.set_maxfct(state.options.maxfct);
  open.set_threads(state.options.threads);
  *stored.mutable_hardware() = FromHardware(state.hardware);
  const absl::Status kept = CatchAll([&] { return StoreContents(repository, state, stored); });
  if (!kept.ok()) {
    repository.shelf().Log("cannot store a handle", kept);
    stored.set_lost(std::string(kept.message()));
    return stored;
  }
  // A factor that the cache has no room for is computed again.
  for (const auto& [mnum, slot] : state.slots) {
    FactorEntry& entry = *slot.entry;
    if (entry.origin == Origin::kValues && entry.factor.get()) repository.shelf().Offer(entry);
  }
  return stored;
}

absl::Status SavedSessions::Put(const Account& account, std::string_view token,
                                const v1::StoredSession& session) {
  const storage::EntryId id = RecordId(account, token);
  const std::lock_guard lock(mutex_);
  return resources_.store().Save(id, {{}, {}, session.SerializeAsString()}, id.key);
}

absl::StatusOr<SavedSessions::Record> SavedSessions::Take(const Account& account,
                                                          std::string_view token) {
  const storage::EntryId id = RecordId(account, token);
  const std::lock_guard lock(mutex_);
  FACTORD_ASSIGN_OR_RETURN(const storage::EntryInfo info, resources_.store().Find(id));
  FACTORD_RETURN_IF_ERROR(resources_.store().Remove(id));
  auto record = std::make_shared<v1::StoredSession>();
  if (!record->ParseFromString(info.annotation)) {
    return absl::DataLossError("its record is malformed");
  }
  taken_.push_back(record);
  return record;
}

absl::StatusOr<Binding> SavedSessions::ReadPattern(Repository& repository, const std::string& key,
                                                   const engine::Context& context) {
  storage::Store& store = resources_.store();
  FACTORD_ASSIGN_OR_RETURN(const storage::Recipe recipe, store.LoadRecipe(ContentsId(key)));
  FACTORD_ASSIGN_OR_RETURN(const storage::Images images, store.LoadImages(ContentsId(key)));
  if (!recipe.matrix) return absl::DataLossError("its pattern is missing");
  const auto& pattern = recipe.matrix->pattern;
  Binding binding;
  binding.entry = repository.registry().InternAnalysis(
      AnalysisKey(*pattern, recipe.analysis_options), pattern, recipe.analysis_options);
  if (!images.factor.empty()) {
    FACTORD_ASSIGN_OR_RETURN(
        engine::InputMap map,
        engine::InputMap::FromImage(images.factor, binding.entry->pattern, resources_.memory()));
    binding.input = std::make_shared<const InputEntry>(InputEntry{std::move(map), binding.entry});
  }
  // An image of another release's layout leaves the analysis to be made again.
  auto analysis = storage::RestoreAnalysis(images, binding.entry->pattern, context);
  if (absl::IsDataLoss(analysis.status())) return binding;
  FACTORD_ASSIGN_OR_RETURN(binding.analysis, std::move(analysis));
  if (!binding.entry->analysis.get()) binding.entry->SetAnalysis(binding.analysis);
  return binding;
}

absl::Status SavedSessions::RestoreContents(const Caller& caller, Repository& repository,
                                            const v1::StoredHandle& stored, Handle::State& state) {
  if (stored.pattern_key().empty()) return absl::OkStatus();
  storage::Store& store = resources_.store();
  const auto demand = [&](const std::string& key) {
    const absl::StatusOr<storage::EntryInfo> info = store.Find(ContentsId(key));
    const Offset bytes = info.ok() ? info->disk_bytes : 0;
    return AgainstQuota({.seconds = 4e-9 * bytes, .bytes = 2 * bytes});
  };
  FACTORD_ASSIGN_OR_RETURN(
      Binding binding,
      resources_.Run(caller, demand(stored.pattern_key()), [&](const engine::Context& context) {
        return ReadPattern(repository, stored.pattern_key(), context);
      }));
  binding.base = stored.base();
  const engine::Matrix* values = nullptr;
  for (const auto& [mnum, row] : stored.slots()) {
    const std::string& key = row.key();
    FACTORD_ASSIGN_OR_RETURN(const storage::Recipe recipe,
                             resources_.Run(caller, demand(key), [&](const engine::Context&) {
                               return store.LoadRecipe(ContentsId(key));
                             }));
    const engine::Pattern& pattern = *binding.entry->pattern;
    if (!recipe.matrix || recipe.matrix->scalar != state.options.kind.scalar ||
        recipe.matrix->pattern->column_start != pattern.column_start ||
        recipe.matrix->pattern->row != pattern.row) {
      return absl::DataLossError("a slot's matrix does not have its pattern");
    }
    // The recipe is ours alone, and need not keep a second copy of the pattern.
    std::const_pointer_cast<engine::Matrix>(recipe.matrix)->pattern = binding.entry->pattern;
    Slot& slot = state.slots[mnum];
    slot.entry = Registry::InternFactor(binding.entry, recipe.matrix, recipe.factor_options);
    if (row.require_in_core()) slot.placement = Placement::kInCore;
    if (row.out_of_core()) slot.placement = Placement::kOnDisk;
    FACTORD_RETURN_IF_ERROR(repository.Recall(caller, *slot.entry, repository.shelf()));
    // An update can start from a factor only if that has the handle's own analysis.
    if (const auto factor = slot.entry->factor.get()) binding.analysis = factor->analysis();
    if (!state.options.kind.positive_definite) values = slot.entry->matrix.get();
  }
  if (!binding.analysis) {
    FACTORD_RETURN_IF_ERROR(repository.Provide(caller, *binding.entry, values).status());
    binding.analysis = binding.entry->analysis.get();
  }
  state.binding = std::make_shared<const Binding>(std::move(binding));
  return absl::OkStatus();
}

absl::StatusOr<Handle::State> SavedSessions::Restore(Job& job, Repository& repository,
                                                     const v1::StoredHandle& stored) {
  if (!stored.lost().empty()) return Lost(stored.lost());
  Handle::State state;
  const absl::Status restored = [&]() -> absl::Status {
    FACTORD_ASSIGN_OR_RETURN(state.options, Handle::Options::From(stored.open()));
    FACTORD_ASSIGN_OR_RETURN(state.hardware, ToHardware(stored.hardware()));
    return RestoreContents({job, state.options.threads, state.hardware}, repository, stored, state);
  }();
  if (absl::IsDataLoss(restored) || absl::IsNotFound(restored) || IsRefusal(restored)) {
    return Lost(restored.message());
  }
  FACTORD_RETURN_IF_ERROR(restored);
  return state;
}

void SavedSessions::Sweep() {
  const std::lock_guard lock(mutex_);
  const bool freed = std::erase_if(taken_, [](const auto& record) { return record.expired(); }) > 0;
  if (!freed && Clock::now() < next_sweep_) return;
  next_sweep_ = Clock::now() + kSweepInterval;
  storage::Store& store = resources_.store();
  const auto records = store.List(kRecordsPlace);
  const auto contents = store.List(kContentsPlace);
  if (!records.ok() || !contents.ok()) return;
  std::set<std::string> wanted;
  for (const auto& taken : taken_) {
    if (const Record record = taken.lock()) AddKeys(*record, wanted);
  }
  const std::chrono::duration<double> now = std::chrono::system_clock::now().time_since_epoch();
  for (const storage::EntryInfo& info : *records) {
    const bool awaited = now.count() - 1e-6 * info.created < resources_.config().session_seconds;
    if (v1::StoredSession session; awaited && session.ParseFromString(info.annotation)) {
      AddKeys(session, wanted);
    } else {
      store.Remove(info.id).IgnoreError();
    }
  }
  for (const storage::EntryInfo& info : *contents) {
    if (!wanted.contains(info.id.key)) store.Remove(info.id).IgnoreError();
  }
}

}  // namespace factord::server
