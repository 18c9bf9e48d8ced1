#include "server/shelf.h"

#include <algorithm>
#include <mutex>
#include <tuple>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "engine/base/status_macros.h"
#include "engine/factor/image.h"
#include "proto/outcome.h"
#include "server/keys.h"
#include "server/shares.h"
#include "server/translate.h"
#include "storage/factors.h"

namespace factord::server {
namespace {

// About what it will take in the store.
Offset StoredBytes(const storage::Contents& contents, Offset panel_bytes) {
  Offset bytes = std::ssize(contents.images.analysis) + std::ssize(contents.images.factor);
  if (const auto& matrix = contents.recipe.matrix) {
    bytes +=
        matrix->values.size() + 4 * matrix->pattern->entries() + 8 * Offset{matrix->pattern->n};
  }
  return bytes + (contents.images.panels ? panel_bytes : 0);
}

v1::EntryNote NoteOfPattern(const engine::Pattern& pattern) {
  v1::EntryNote note;
  note.set_n(pattern.n);
  note.set_matrix_entries(pattern.entries());
  return note;
}

v1::Entry Describe(const storage::EntryInfo& info) {
  v1::Entry entry;
  entry.set_key(absl::BytesToHexString(info.id.key));
  entry.set_kind(info.id.kind == storage::EntryKind::kFactor ? v1::ENTRY_KIND_FACTOR
                                                             : v1::ENTRY_KIND_ANALYSIS);
  if (v1::EntryNote note; note.ParseFromString(info.annotation)) {
    entry.set_mtype(note.mtype());
    entry.set_precision(note.precision());
    entry.set_n(note.n());
    entry.set_matrix_entries(note.matrix_entries());
  }
  entry.set_disk_bytes(info.disk_bytes);
  entry.set_created(1e-6 * info.created);
  entry.set_last_used(1e-6 * info.last_used);
  return entry;
}

// Named entries by name, then cached ones with the most recent first.
bool ListedBefore(const v1::Entry* left, const v1::Entry* right) {
  if (left->name().empty() != right->name().empty()) return right->name().empty();
  if (left->name() != right->name()) return left->name() < right->name();
  return left->last_used() > right->last_used();
}

}  // namespace

std::string ShortKey(const std::string& key) { return absl::BytesToHexString(key.substr(0, 6)); }

void Shelf::Log(absl::string_view event, const absl::Status& cause) const {
  const Config& config = resources_.config();
  const std::string line = absl::StrCat(event, ": ", cause.message());
  if (!config.log_event || !config.has_tenants) return config.log(line);
  config.log_event(line, {{LogField{"tenant", account_.name()}}});
}

storage::EntryId Shelf::AnalysisId(const std::string& key) const {
  return {account_.store_name(), storage::EntryKind::kAnalysis, key};
}

storage::EntryId Shelf::FactorId(const std::string& key) const {
  return {account_.store_name(), storage::EntryKind::kFactor, key};
}

absl::Status Shelf::RequireStore() const {
  if (persistent()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      resources_.config().store.empty()
          ? "there is no store: give the daemon --store, or the embedded solver FACTORD_STORE"
          : "the store belongs to the process that this one was forked from");
}

std::string Shelf::KeyOf(FactorEntry& entry) {
  std::unique_lock lock(entry.parent->mutex);
  if (entry.key.empty()) {
    lock.unlock();
    std::string key = FactorKey(entry.parent->key, *entry.matrix, entry.options);
    lock.lock();
    entry.key = std::move(key);
  }
  return entry.key;
}

v1::EntryNote Shelf::NoteOf(const FactorEntry& entry, int base) {
  const MatrixKind kind = MatrixKind::Of(*entry.matrix, entry.options);
  v1::EntryNote note = NoteOfPattern(*entry.matrix->pattern);
  note.set_mtype(kind.mtype);
  note.set_precision(kind.precision);
  note.set_base(base);
  note.set_analysis_key(entry.parent->key);
  return note;
}

bool Shelf::Has(const AnalysisEntry& entry) {
  return persistent() && resources_.store().Find(AnalysisId(entry.key)).ok();
}

bool Shelf::Has(FactorEntry& entry) {
  return persistent() && resources_.store().Find(FactorId(KeyOf(entry))).ok();
}

template <class T>
absl::StatusOr<T> Shelf::Forgive(const char* what, const std::string& key,
                                 absl::StatusOr<T> result) {
  if (absl::IsNotFound(result.status())) return T();
  if (!absl::IsDataLoss(result.status())) return result;
  Log(absl::StrCat("rebuilding damaged ", what, " ", ShortKey(key)), result.status());
  return T();
}

absl::StatusOr<std::shared_ptr<const engine::Analysis>> Shelf::ReadAnalysis(
    const AnalysisEntry& entry, const engine::Context& context) {
  const auto images = resources_.store().LoadImages(AnalysisId(entry.key));
  return Forgive(
      "analysis", entry.key,
      images.ok() ? storage::RestoreAnalysis(*images, entry.pattern, context) : images.status());
}

absl::StatusOr<std::shared_ptr<const engine::Factor>> Shelf::ReadFactor(
    FactorEntry& entry, const engine::Context& context) {
  const std::string key = KeyOf(entry);
  const auto images = resources_.store().LoadImages(FactorId(key));
  return Forgive(
      "factor", key,
      images.ok() ? storage::RestoreFactor(entry.recipe(), *images, context) : images.status());
}

void Shelf::SweepRanks() {
  Ranks* const ranks = resources_.ranks();
  const absl::Status swept = ranks != nullptr ? ranks->Sweep() : absl::OkStatus();
  if (!swept.ok()) Log("cannot sweep the other ranks' stores", swept);
}

absl::Status Shelf::Evict(Offset bytes) {
  const std::unique_lock lock(naming_);
  FACTORD_ASSIGN_OR_RETURN(auto infos, resources_.store().List(account_.store_name()));
  std::ranges::sort(infos, {}, &storage::EntryInfo::last_used);
  for (const storage::EntryInfo& info : infos) {
    if (bytes <= 0 || !info.names.empty()) continue;
    const absl::Status removed = resources_.store().Remove(info.id);
    if (!absl::IsNotFound(removed)) FACTORD_RETURN_IF_ERROR(removed);
    bytes -= info.disk_bytes;
  }
  return absl::OkStatus();
}

absl::StatusOr<Holding> Shelf::ReserveDisk(Offset bytes) {
  const Offset quota = account_.quota().disk;
  if (quota == kNoLimit) return Holding(account_.spilled, bytes);
  const std::lock_guard lock(reserving_);
  const auto usage = [&] { return resources_.store().usage(account_.store_name()); };
  while (usage().named_bytes + account_.spilled + bytes > quota) {
    if (usage().named_bytes + bytes <= quota && account_.drop_idle()) continue;
    return absl::ResourceExhaustedError(
        absl::StrCat("the request needs ", FormatSize(bytes), " of disk space beside the ",
                     FormatSize(usage().named_bytes + account_.spilled),
                     " that its tenant holds, and the tenant's quota is ", FormatSize(quota)));
  }
  if (const Offset excess = usage().disk_bytes + account_.spilled + bytes - quota; excess > 0) {
    FACTORD_RETURN_IF_ERROR(Evict(excess));
  }
  return Holding(account_.spilled, bytes);
}

absl::Status Shelf::Commit(const FactorEntry& entry, v1::EntryNote& note,
                           absl::FunctionRef<absl::Status()> commit) {
  const std::shared_lock lock(naming_);
  Ranks* const ranks = resources_.ranks();
  return ranks != nullptr ? ranks->Save(*entry.factor.get(), note, commit) : commit();
}

absl::Status Shelf::Write(FactorEntry& entry, const std::string& name, int base) {
  storage::Store& store = resources_.store();
  const storage::EntryId id = FactorId(KeyOf(entry));
  v1::EntryNote note = NoteOf(entry, base);
  if (entry.stored && !name.empty()) {
    absl::Status named = Commit(entry, note, [&] { return store.Name(id, name); });
    if (!absl::IsNotFound(named)) return named;
  }
  const auto factor = entry.factor.get();
  FACTORD_ASSIGN_OR_RETURN(storage::Contents contents,
                           storage::ContentsOf(*factor, resources_.memory()));
  const bool counted = entry.on_disk && !entry.stored;
  FACTORD_ASSIGN_OR_RETURN(
      const Holding space,
      ReserveDisk(StoredBytes(contents, counted ? 0 : factor->info().factor_bytes)));
  FACTORD_RETURN_IF_ERROR(Commit(entry, note, [&] {
    contents.annotation = note.SerializeAsString();
    return store.Save(id, contents, name);
  }));
  entry.stored = true;
  const std::lock_guard lock(entry.parent->mutex);
  entry.spilled = {};
  return absl::OkStatus();
}

absl::Status Shelf::Replace(FactorEntry& entry, const std::string& name, int base) {
  storage::Store& store = resources_.store();
  const absl::StatusOr<storage::EntryInfo> old = store.FindName(account_.store_name(), name);
  FACTORD_RETURN_IF_ERROR(Write(entry, name, base));
  // An entry that stays is a cached one, which does no harm.
  const std::unique_lock lock(naming_, std::try_to_lock);
  if (!lock || !old.ok()) return absl::OkStatus();
  if (const auto now = store.Find(old->id); now.ok() && now->names.empty()) {
    store.Remove(old->id).IgnoreError();
    SweepRanks();
  }
  return absl::OkStatus();
}

void Shelf::Offer(AnalysisEntry& entry) {
  if (entry.stored.exchange(true)) return;
  auto contents = storage::ContentsOf(*entry.analysis.get(), resources_.memory());
  absl::Status saved = contents.status();
  if (saved.ok()) {
    contents->annotation = NoteOfPattern(*entry.pattern).SerializeAsString();
    const absl::StatusOr<Holding> space = ReserveDisk(StoredBytes(*contents, 0));
    saved =
        space.ok() ? resources_.store().Save(AnalysisId(entry.key), *contents, "") : space.status();
  }
  if (!saved.ok()) Log(absl::StrCat("not caching analysis ", ShortKey(entry.key)), saved);
}

void Shelf::Offer(FactorEntry& entry) {
  const Turns::Turn turn(entry.factor);
  if (entry.offered.exchange(true) || entry.stored) return;
  // Its stored form would spare no work.
  if (!engine::HasImage(*entry.factor.get())) return;
  const absl::Status saved = Write(entry, "", entry.matrix->pattern->base);
  if (!saved.ok()) Log(absl::StrCat("not caching factor ", ShortKey(KeyOf(entry))), saved);
}

absl::StatusOr<storage::EntryInfo> Shelf::Find(const std::string& name) {
  FACTORD_RETURN_IF_ERROR(CheckName(name));
  FACTORD_RETURN_IF_ERROR(RequireStore());
  auto info = resources_.store().FindName(account_.store_name(), name);
  if (absl::IsNotFound(info.status())) {
    return absl::NotFoundError(absl::StrCat("no factor is named '", name, "'"));
  }
  return info;
}

absl::StatusOr<Shelf::Named> Shelf::FindName(const std::string& name) {
  FACTORD_ASSIGN_OR_RETURN(const storage::EntryInfo info, Find(name));
  Named named;
  named.key = info.id.key;
  if (!named.note.ParseFromString(info.annotation)) named.note.Clear();
  return named;
}

absl::StatusOr<storage::Recipe> Shelf::ReadRecipe(const std::string& key) {
  auto recipe = resources_.store().LoadRecipe(FactorId(key));
  if (absl::IsDataLoss(recipe.status())) {
    Log(absl::StrCat("lost the matrix of factor ", ShortKey(key)), recipe.status());
  }
  return recipe;
}

absl::Status Shelf::Remove(const std::string& name) {
  // An entry too damaged to be found can still be removed.
  if (absl::Status found = Find(name).status(); !found.ok() && !absl::IsDataLoss(found)) {
    return found;
  }
  {
    const std::lock_guard lock(sharing_);
    FACTORD_RETURN_IF_ERROR(WriteShare(resources_.store(), {account_.name(), name}));
    FACTORD_RETURN_IF_ERROR(resources_.store().RemoveName(account_.store_name(), name));
  }
  SweepRanks();
  return absl::OkStatus();
}

absl::Status Shelf::ShareName(const std::string& name, std::vector<std::string> readers) {
  const std::lock_guard lock(sharing_);
  FACTORD_RETURN_IF_ERROR(Find(name).status());
  return WriteShare(resources_.store(), {account_.name(), name, std::move(readers)});
}

absl::Status Shelf::Verify(Job& job, const storage::EntryInfo& info, v1::Entry& entry) {
  const storage::EntryId& id = info.id;
  FACTORD_ASSIGN_OR_RETURN(storage::Verification found,
                           resources_.store().Verify(id, resources_.ContextFor({job})));
  if (v1::EntryNote note; note.ParseFromString(info.annotation) && note.ranks() > 1) {
    Ranks* const ranks = resources_.ranks();
    const absl::Status parts = ranks != nullptr
                                   ? ranks->Verify(note)
                                   : absl::DataLossError("it was stored by several ranks");
    if (!absl::IsDataLoss(parts)) FACTORD_RETURN_IF_ERROR(parts);
    found.images.Update(parts);
  }
  const absl::Status& damage = found.recipe.ok() ? found.images : found.recipe;
  const bool lost = !found.recipe.ok() && id.kind == storage::EntryKind::kFactor;
  entry.set_condition(damage.ok() ? v1::CONDITION_INTACT
                      : lost      ? v1::CONDITION_LOST
                                  : v1::CONDITION_REPAIRABLE);
  entry.set_damage(std::string(damage.message()));
  return absl::OkStatus();
}

absl::Status Shelf::List(Job& job, const v1::ListRequest& request, v1::ListReport& report) {
  std::vector<storage::EntryInfo> infos;
  if (request.name().empty()) {
    FACTORD_RETURN_IF_ERROR(RequireStore());
    FACTORD_ASSIGN_OR_RETURN(infos, resources_.store().List(account_.store_name()));
  } else {
    FACTORD_ASSIGN_OR_RETURN(infos.emplace_back(), Find(request.name()));
    infos.back().names = {request.name()};
  }
  for (storage::EntryInfo& info : infos) {
    v1::Entry entry = Describe(info);
    if (request.verify()) {
      const absl::Status verified = Verify(job, info, entry);
      if (absl::IsNotFound(verified)) continue;  // Removed since the listing.
      FACTORD_RETURN_IF_ERROR(verified);
    }
    if (info.names.empty()) info.names.emplace_back();
    for (const std::string& name : info.names) {
      entry.set_name(name);
      v1::Entry& row = *report.add_entries() = entry;
      if (&job.account != &account_) {
        row.set_owner(account_.name());
      } else if (!name.empty()) {
        FACTORD_ASSIGN_OR_RETURN(const Share share,
                                 ReadShare(resources_.store(), account_.name(), name));
        row.mutable_shared_with()->Add(share.readers.begin(), share.readers.end());
      }
    }
  }
  auto& entries = *report.mutable_entries();
  std::sort(entries.pointer_begin(), entries.pointer_end(), ListedBefore);
  return absl::OkStatus();
}

}  // namespace factord::server
