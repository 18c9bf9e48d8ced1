#include "server/handle_table.h"

#include <sys/random.h>

#include <utility>

#include "engine/base/status_macros.h"

namespace factord::server {
namespace {

// So that a handle of another session names nothing in this one.
std::uint64_t FirstHandleNumber() {
  auto number = static_cast<std::uint64_t>(Clock::now().time_since_epoch().count());
  std::uint64_t noise = 0;
  if (getrandom(&noise, sizeof(noise), GRND_NONBLOCK) > 0) number ^= noise;
  return number >> 1;
}

absl::Status NoSuchHandle() {
  return absl::NotFoundError("the handle is closed, or was lost with its connection or its daemon");
}

}  // namespace

HandleTable::HandleTable(Resources& resources, Repository& repository, SavedSessions& saved)
    : resources_(resources),
      repository_(repository),
      saved_(saved),
      last_number_(FirstHandleNumber()) {}

absl::Status HandleTable::CopyFrom(const HandleTable& other) {
  const std::lock_guard lock(other.mutex_);
  last_number_ = other.last_number_;
  for (const auto& [number, place] : other.places_) {
    FACTORD_ASSIGN_OR_RETURN(Holding count, repository_.account().AddHandle());
    places_[number] = {std::move(count),
                       place.handle ? std::make_shared<Handle>(*place.handle) : nullptr,
                       place.stored, place.record};
  }
  return absl::OkStatus();
}

void HandleTable::Resume(const SavedSessions::Record& record) {
  last_number_ = record->last_handle();
  for (const auto& [number, stored] : record->handles()) {
    places_[number] = {
        Holding(repository_.account().handles, 1), nullptr, {record, &stored}, record};
  }
}

v1::StoredSession HandleTable::Store() const {
  const std::lock_guard lock(mutex_);
  v1::StoredSession session;
  session.set_last_handle(last_number_);
  for (const auto& [number, place] : places_) {
    (*session.mutable_handles())[number] =
        place.handle ? saved_.Store(repository_, place.handle->state()) : *place.stored;
  }
  return session;
}

std::uint64_t HandleTable::Add(Holding count, std::shared_ptr<Handle> handle) {
  const std::lock_guard lock(mutex_);
  places_[++last_number_] = {std::move(count), std::move(handle)};
  return last_number_;
}

absl::StatusOr<std::shared_ptr<Handle>> HandleTable::Find(Job& job, std::uint64_t number) {
  Turns::Turn turn;
  // What `restored` was made from.
  std::shared_ptr<const v1::StoredHandle> stored;
  std::shared_ptr<Handle> restored;
  while (true) {
    std::unique_lock lock(mutex_);
    const auto found = places_.find(number);
    if (found == places_.end()) return NoSuchHandle();
    Place& place = found->second;
    if (restored && place.stored == stored) place = {std::move(place.count), restored};
    if (place.handle) return place.handle;
    stored = place.stored;
    lock.unlock();
    if (!turn) {
      FACTORD_ASSIGN_OR_RETURN(turn, restoring_.AwaitTurn(job));
      continue;
    }
    FACTORD_ASSIGN_OR_RETURN(const Handle::State state, saved_.Restore(job, repository_, *stored));
    restored = std::make_shared<Handle>(resources_, repository_, state);
  }
}

absl::Status HandleTable::Release(std::uint64_t number, int mnum) {
  std::unique_lock lock(mutex_);
  const auto found = places_.find(number);
  if (found == places_.end()) return NoSuchHandle();
  Place& place = found->second;
  if (const std::shared_ptr<Handle> handle = place.handle) {
    lock.unlock();
    return handle->Release(mnum);
  }
  FACTORD_RETURN_IF_ERROR(CheckRange("mnum", mnum, 0, place.stored->open().maxfct()));
  auto changed = std::make_shared<v1::StoredHandle>(*place.stored);
  changed->mutable_slots()->erase(mnum);
  if (mnum == 0) changed->clear_slots();
  place.stored = std::move(changed);
  return absl::OkStatus();
}

absl::Status HandleTable::Close(std::uint64_t number) {
  decltype(places_)::node_type closed;
  const std::lock_guard lock(mutex_);
  closed = places_.extract(number);
  return closed ? absl::OkStatus() : NoSuchHandle();
}

}  // namespace factord::server
