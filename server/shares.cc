#include "server/shares.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "engine/base/status_macros.h"
#include "server/config.h"
#include "server/translate.h"

namespace factord::server {
namespace {

// No tenant's name has a slash or a space.
constexpr char kSharesPlace[] = "shares/";
constexpr Offset kMostReaders = 1024;

storage::EntryId ShareId(const std::string& owner, const std::string& name) {
  return {kSharesPlace, storage::EntryKind::kAnalysis, owner + '/' + name};
}

Share ToShare(const storage::EntryInfo& info) {
  const std::string& key = info.id.key;
  const size_t slash = key.find('/');
  return {key.substr(0, slash), key.substr(slash + 1),
          absl::StrSplit(info.annotation, ' ', absl::SkipEmpty())};
}

}  // namespace

bool Share::Admits(const std::string& tenant) const {
  return std::ranges::any_of(readers, [&](const auto& one) { return one == "*" || one == tenant; });
}

absl::Status WriteShare(storage::Store& store, const Share& share) {
  const storage::EntryId id = ShareId(share.owner, share.name);
  if (share.readers.empty()) {
    const absl::Status removed = store.Remove(id);
    return absl::IsNotFound(removed) ? absl::OkStatus() : removed;
  }
  FACTORD_RETURN_IF_ERROR(
      CheckRange("the number of tenants", std::ssize(share.readers), 0, kMostReaders));
  for (const std::string& reader : share.readers) {
    if (reader != "*") FACTORD_RETURN_IF_ERROR(CheckTenantName(reader));
  }
  storage::Contents contents;
  contents.annotation = absl::StrJoin(share.readers, " ");
  return store.Save(id, contents, id.key);
}

absl::StatusOr<Share> ReadShare(storage::Store& store, const std::string& owner,
                                const std::string& name) {
  const absl::StatusOr<storage::EntryInfo> info = store.Find(ShareId(owner, name));
  if (absl::IsNotFound(info.status())) return Share{owner, name};
  FACTORD_RETURN_IF_ERROR(info.status());
  return ToShare(*info);
}

absl::StatusOr<std::vector<Share>> SharesFor(storage::Store& store, const std::string& reader) {
  FACTORD_ASSIGN_OR_RETURN(const auto infos, store.List(kSharesPlace));
  std::vector<Share> shares;
  for (const storage::EntryInfo& info : infos) {
    Share share = ToShare(info);
    if (share.owner != reader && share.Admits(reader)) shares.push_back(std::move(share));
  }
  return shares;
}

}  // namespace factord::server
