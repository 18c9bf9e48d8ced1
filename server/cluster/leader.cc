#include "server/cluster/leader.h"

#include <future>
#include <utility>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"
#include "engine/factor/factor.h"

namespace factord::server {

Leader::Leader(Network& network, engine::MemoryPool& memory, storage::Store& store, Options options)
    : network_(network),
      memory_(memory),
      store_(store),
      options_(std::move(options)),
      coordinator_(engine::Coordinator::Start(network, memory, options_.cluster)) {}

std::vector<absl::StatusOr<std::string>> Leader::AskEach(int end, const std::string& question) {
  std::vector<std::future<absl::StatusOr<std::string>>> asked;
  for (int rank = 1; rank < end; ++rank) {
    // Where no thread can be had, the question is deferred.
    asked.push_back(std::async([&, rank] { return coordinator_->Ask(rank, question); }));
  }
  std::vector<absl::StatusOr<std::string>> answers;
  answers.reserve(asked.size());
  for (auto& answer : asked) answers.push_back(answer.get());
  return answers;
}

absl::Status Leader::Tell(int end, const std::string& question) {
  const std::vector<absl::StatusOr<std::string>> answers = AskEach(end, question);
  FACTORD_RETURN_IF_ERROR(network_.health());
  for (int rank = 1; rank < end; ++rank) {
    const absl::Status& status = answers[rank - 1].status();
    if (!status.ok()) return {status.code(), absl::StrCat("rank ", rank, ": ", status.message())};
  }
  return absl::OkStatus();
}

absl::StatusOr<Leader::Keepings> Leader::ReadCatalog() {
  FACTORD_ASSIGN_OR_RETURN(const auto entries, store_.List(std::nullopt));
  Keepings wanted;
  for (const storage::EntryInfo& entry : entries) {
    v1::EntryNote note;
    if (entry.id.kind != storage::EntryKind::kFactor || !note.ParseFromString(entry.annotation) ||
        note.parts_token().empty()) {
      continue;
    }
    Keeping& keeping = wanted.emplace(note.parts_token(), Keeping::kCached).first->second;
    if (!entry.names.empty()) keeping = Keeping::kNamed;
  }
  return wanted;
}

absl::Status Leader::Align(char question) {
  if (question == kAskKeep && kept_.empty()) return absl::OkStatus();
  FACTORD_ASSIGN_OR_RETURN(Keepings wanted, ReadCatalog());
  if (question == kAskKeep && wanted == kept_) return absl::OkStatus();
  Keepings changes = wanted;
  for (const auto& [token, keeping] : kept_) {
    const auto change = changes.emplace(token, Keeping::kRemoved).first;
    if (change->second == keeping) changes.erase(change);
  }
  std::string words(1, question);
  for (const auto& [token, keeping] : changes) words += static_cast<char>(keeping) + token + ' ';
  FACTORD_RETURN_IF_ERROR(Tell(network_.ranks(), words));
  kept_ = std::move(wanted);
  return absl::OkStatus();
}

// Parts that stay too long cost only space, and the next sweep tries again.
void Leader::AlignOrLog(char question) {
  const absl::Status status = Align(question);
  if (status.ok() || !network_.health().ok()) return;
  options_.log(absl::StrCat("cannot sweep the other ranks' stores: ", status.message()));
}

absl::Status Leader::Muster() {
  const std::lock_guard lock(mutex_);
  FACTORD_RETURN_IF_ERROR(Tell(network_.ranks(), {kAskStatus}));
  if (store_.persistent()) AlignOrLog(kAskKeepOnly);
  return network_.health();
}

absl::Status Leader::Save(const engine::Factor& factor, v1::EntryNote& note,
                          absl::FunctionRef<absl::Status()> commit) {
  const std::string token = engine::PartsToken(factor);
  std::unique_lock lock(mutex_, std::defer_lock);
  absl::Status status;
  if (!token.empty()) {
    note.set_parts_token(token);
    note.set_ranks(factor.info().ranks);
    lock.lock();
    kept_[token] = Keeping::kNamed;
    status = engine::SaveParts(factor);
  }
  if (status.ok()) status = commit();
  // Any entry may take the name of one that is spread, or evict it, but need not wait for that.
  if (lock || lock.try_lock()) AlignOrLog(kAskKeep);
  return status;
}

absl::Status Leader::Sweep() {
  const std::lock_guard lock(mutex_);
  return Align(kAskKeep);
}

absl::Status Leader::Verify(const v1::EntryNote& note) {
  if (note.ranks() > network_.ranks()) {
    return absl::DataLossError(absl::StrCat("it was stored by ", note.ranks(),
                                            " ranks, and there are ", network_.ranks()));
  }
  return Tell(note.ranks(), kAskVerify + note.parts_token());
}

void Leader::Report(v1::StatusReport& report) {
  *report.add_ranks() = DescribeRank(network_, options_.threads, memory_, store_);
  for (const absl::StatusOr<std::string>& answer : AskEach(network_.ranks(), {kAskStatus})) {
    v1::RankStatus& row = *report.add_ranks();
    if (answer.ok() && row.ParseFromString(*answer)) continue;
    row.set_rank(report.ranks_size() - 1);
    row.set_state(std::string(answer.status().message()));
  }
}

}  // namespace factord::server
