#include "server/held_factor.h"

#include "engine/base/status_macros.h"
#include "proto/outcome.h"
#include "storage/archive.h"
#include "storage/factors.h"

namespace factord::server {

absl::StatusOr<const engine::InputMap*> Binding::RequireInput() const {
  if (input) return &input->map;
  return Invalid("the handle was opened on a factor and does not know your entries' order: ",
                 "analyze first");
}

HeldFactor::HeldFactor(Resources& resources, Repository& repository, const Caller& caller,
                       std::shared_ptr<const Binding> binding, std::shared_ptr<FactorEntry> entry)
    : resources_(resources),
      repository_(repository),
      caller_(caller),
      binding_(std::move(binding)),
      entry_(std::move(entry)),
      factor_(entry_->factor.get()) {}

bool HeldFactor::MayBeDamaged() const {
  // An updated factor may have the panels of a stored one.
  return entry_->stored || resources_.persistent() || resources_.store().usage().written_bytes > 0;
}

absl::Status HeldFactor::Repair(const absl::Status& cause) {
  // Its matrix would give back the D that the caller has replaced.
  if (entry_->origin == Origin::kAltered) return cause;
  FACTORD_RETURN_IF_ERROR(repository_.Repair(caller_, *entry_, factor_, cause));
  factor_ = entry_->factor.get();
  return absl::OkStatus();
}

absl::Status HeldFactor::Save(const std::string& name, Superseded superseded) {
  const auto save = [&] {
    return repository_.Save(caller_.job, *entry_, name, base(), superseded);
  };
  absl::Status saved = save();
  if (!absl::IsDataLoss(saved)) return saved;
  FACTORD_RETURN_IF_ERROR(Repair(saved));
  return save();
}

absl::Status HeldFactor::Export(const ByteSink& sink, bool computed) {
  storage::Contents contents;
  contents.recipe = entry_->recipe();
  if (computed) {
    FACTORD_ASSIGN_OR_RETURN(contents, storage::ContentsOf(*factor_, memory()));
  }
  contents.annotation = Shelf::NoteOf(*entry_, base()).SerializeAsString();
  absl::Status written = storage::WriteArchive(contents, [&](Bytes piece) {
    const absl::Status ended = caller_.job.Poll();
    return ended.ok() ? sink(piece) : ended;
  });
  if (absl::IsDataLoss(written)) FACTORD_RETURN_IF_ERROR(Repair(written));
  return written;
}

}  // namespace factord::server
