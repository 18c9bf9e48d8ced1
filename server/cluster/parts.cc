#include "server/cluster/parts.h"

#include <set>
#include <utility>

#include "absl/strings/str_split.h"
#include "engine/base/status_macros.h"

namespace factord::server {
namespace {

storage::EntryId PartId(const std::string& token) {
  return {"", storage::EntryKind::kFactor, token};
}

absl::Status MissingIsLost(const absl::Status& status) {
  return absl::IsNotFound(status) ? absl::DataLossError("its part is missing") : status;
}

}  // namespace

absl::Status StoredParts::Save(const std::string& token, const Part& part) {
  if (store_.Name(PartId(token), token).ok()) return absl::OkStatus();
  storage::Contents contents;
  contents.images.factor = part.image;
  contents.images.panels = part.panels;
  return store_.Save(PartId(token), contents, token);
}

absl::StatusOr<StoredParts::Part> StoredParts::Load(const std::string& token) {
  absl::StatusOr<storage::Images> images = store_.LoadImages(PartId(token));
  if (!images.ok()) return MissingIsLost(images.status());
  return Part{std::move(images->factor), std::move(images->panels)};
}

absl::Status StoredParts::Verify(const std::string& token) {
  const absl::StatusOr<storage::Verification> found = store_.Verify(PartId(token), {});
  if (!found.ok()) return MissingIsLost(found.status());
  return found->recipe.ok() ? found->images : found->recipe;
}

absl::Status StoredParts::Keep(const std::string& token, Keeping keeping) {
  if (keeping == Keeping::kRemoved) return store_.Remove(PartId(token));
  FACTORD_ASSIGN_OR_RETURN(const storage::EntryInfo info, store_.Find(PartId(token)));
  if (info.names.empty() == (keeping == Keeping::kCached)) return absl::OkStatus();
  if (keeping == Keeping::kNamed) return store_.Name(info.id, token);
  // An entry outlives its last name only if another takes that over.
  FACTORD_RETURN_IF_ERROR(store_.Save(PartId("heir"), {}, token));
  return store_.Remove(PartId("heir"));
}

absl::Status StoredParts::Keep(std::string_view words, bool remove_others) {
  absl::Status status;
  const auto apply = [&](const std::string& token, Keeping keeping) {
    const absl::Status kept = Keep(token, keeping);
    if (!absl::IsNotFound(kept) && !absl::IsDataLoss(kept)) status.Update(kept);
  };
  std::set<std::string> named;
  for (const absl::string_view word :
       absl::StrSplit(absl::string_view(words.data(), words.size()), ' ', absl::SkipEmpty())) {
    apply(*named.emplace(word.substr(1)).first, static_cast<Keeping>(word[0]));
  }
  if (!remove_others) return status;
  FACTORD_ASSIGN_OR_RETURN(const auto entries, store_.List(std::nullopt));
  for (const storage::EntryInfo& entry : entries) {
    if (!named.contains(entry.id.key)) apply(entry.id.key, Keeping::kRemoved);
  }
  return status;
}

}  // namespace factord::server
