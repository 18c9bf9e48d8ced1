// What a handle holds: a binding, and the factors that were made with it.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "server/held_factor.h"

namespace factord::server {

struct Slot {
  // Null if the slot is empty. It has no factor while an update uses that, or after one that failed
  // has used it up; its values then give the factor again.
  std::shared_ptr<FactorEntry> entry;
  Placement placement = Placement::kAnywhere;
  // The pattern has been analyzed again, so the slot counts as empty. It keeps its entry, which the
  // next factorization finds again or starts from.
  bool stale = false;
};

// Thread-safe. Entries are destroyed outside its lock.
class Slots {
 public:
  Slots() = default;
  // Shares all that `other` holds.
  Slots(const Slots& other);
  Slots& operator=(const Slots&) = delete;

  // Null before an analysis.
  std::shared_ptr<const Binding> binding() const;
  // Empties the slots. Returns the old binding if that was of another analysis. `fresh` says that
  // this one was computed for the handle.
  std::shared_ptr<const Binding> Rebind(std::shared_ptr<const Binding> binding, bool fresh);

  struct View {
    std::shared_ptr<const Binding> binding;
    Slot slot;
  };
  // A stale slot shows as empty.
  View Look(int mnum) const;
  std::map<int, Slot> LookAtAll() const;
  // Empties a slot and returns what it held, stale or not.
  Slot Take(int mnum);
  std::map<int, Slot> TakeAll();

  // Fills a slot with what was made under `binding`, which becomes the handle's if `adopt` is set.
  // Returns whether the analysis was fresh, which it then no longer is.
  absl::StatusOr<bool> Put(int mnum, Slot slot, std::shared_ptr<const Binding> binding, bool adopt);
  // Gives a slot another entry for the same values, if it still holds `expected`.
  void Exchange(int mnum, const FactorEntry* expected, std::shared_ptr<FactorEntry> entry);
  // Undoes Take, unless the slot has been filled or the analysis has changed.
  void PutBack(int mnum, const Slot& slot);

  // Updates of a slot take turns, so that none is lost.
  Turns& TurnsOf(int mnum);

 private:
  mutable std::mutex mutex_;  // Guards all below.
  std::shared_ptr<const Binding> binding_;
  std::map<int, Slot> slots_;
  std::map<int, Turns> turns_;
  // The analysis was computed for this handle, and has served no factorization yet.
  bool fresh_ = false;
};

}  // namespace factord::server
