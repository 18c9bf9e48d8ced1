#include "server/slots.h"

#include <utility>

namespace factord::server {

Slots::Slots(const Slots& other) {
  const std::lock_guard lock(other.mutex_);
  binding_ = other.binding_;
  slots_ = other.slots_;
  fresh_ = other.fresh_;
}

std::shared_ptr<const Binding> Slots::binding() const {
  const std::lock_guard lock(mutex_);
  return binding_;
}

std::shared_ptr<const Binding> Slots::Rebind(std::shared_ptr<const Binding> binding, bool fresh) {
  std::map<int, Slot> old_slots;
  const std::lock_guard lock(mutex_);
  binding_.swap(binding);
  fresh_ = fresh;
  if (binding && binding->entry != binding_->entry) {
    old_slots.swap(slots_);
    return binding;
  }
  for (auto& [mnum, slot] : slots_) slot.stale = true;
  return nullptr;
}

Slots::View Slots::Look(int mnum) const {
  const std::lock_guard lock(mutex_);
  const auto found = slots_.find(mnum);
  return {binding_, found == slots_.end() || found->second.stale ? Slot() : found->second};
}

std::map<int, Slot> Slots::LookAtAll() const {
  const std::lock_guard lock(mutex_);
  std::map<int, Slot> filled = slots_;
  std::erase_if(filled, [](const auto& item) { return item.second.stale || !item.second.entry; });
  return filled;
}

Slot Slots::Take(int mnum) {
  const std::lock_guard lock(mutex_);
  auto node = slots_.extract(mnum);
  return node ? std::move(node.mapped()) : Slot();
}

std::map<int, Slot> Slots::TakeAll() {
  const std::lock_guard lock(mutex_);
  return std::exchange(slots_, {});
}

absl::StatusOr<bool> Slots::Put(int mnum, Slot slot, std::shared_ptr<const Binding> binding,
                                bool adopt) {
  const std::lock_guard lock(mutex_);
  if (binding_->input != binding->input) {
    return absl::FailedPreconditionError("the handle was analyzed again during the factorization");
  }
  std::swap(slots_[mnum], slot);
  if (adopt) binding_.swap(binding);
  return std::exchange(fresh_, false);
}

void Slots::Exchange(int mnum, const FactorEntry* expected, std::shared_ptr<FactorEntry> entry) {
  const std::lock_guard lock(mutex_);
  const auto found = slots_.find(mnum);
  if (found != slots_.end() && found->second.entry.get() == expected) {
    found->second.entry.swap(entry);
  }
}

void Slots::PutBack(int mnum, const Slot& slot) {
  const std::lock_guard lock(mutex_);
  if (slot.entry->parent == binding_->entry) slots_.try_emplace(mnum, slot);
}

Turns& Slots::TurnsOf(int mnum) {
  const std::lock_guard lock(mutex_);
  return turns_[mnum];
}

}  // namespace factord::server
