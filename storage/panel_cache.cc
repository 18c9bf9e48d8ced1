#include "storage/panel_cache.h"

#include <algorithm>
#include <array>
#include <new>
#include <string>

#include "absl/strings/str_cat.h"
#include "engine/base/status_macros.h"

namespace factord::storage {
namespace {

using engine::Buffer;

constexpr int kThreads = 8;
// Writes to one file mostly take turns in the kernel, and reads should always find a thread.
constexpr int kMostWriters = 2;
constexpr Offset kLargestWindow = Offset{32} << 20;
constexpr Offset kLargestBatch = Offset{2} << 20;
constexpr size_t kMostInBatch = 256;
// A Panel with its place in the map and in a sweep.
constexpr Offset kBookkeepingBytes = 192;
constexpr size_t kUnchargedPanels = 32;

absl::Status NoSuchPanel(PanelId id) { return absl::InternalError(absl::StrCat("no panel ", id)); }

Panel* Find(PanelSet& set, PanelId id) {
  const auto found = set.panels.find(id);
  return found == set.panels.end() ? nullptr : &found->second;
}

void Unlink(Panel& panel) {
  PanelList::Leave(panel, &Panel::age);
  PanelList::Leave(panel, &Panel::queue);
}

PanelsOnDisk Snapshot(const PanelSet& set) {
  PanelsOnDisk snapshot = {set.file, {}};
  snapshot.table.reserve(set.panels.size());
  for (const auto& [id, panel] : set.panels) {
    snapshot.table.emplace_back(id,
                                panel.on_disk ? panel.extent : Extent{.size = panel.extent.size});
  }
  std::ranges::sort(snapshot.table, {}, &PanelTable::value_type::first);
  return snapshot;
}

}  // namespace

PanelCache::PanelCache(engine::MemoryPool* memory, ExtentDirectory* directory, int reclaim_rank,
                       std::function<void(std::string_view)> log)
    : memory_(*memory),
      directory_(*directory),
      log_(std::move(log)),
      window_(std::clamp<Offset>(memory->limit() / 12, 1, kLargestWindow)),
      batch_bytes_(std::clamp<Offset>(window_ / kThreads, 1, kLargestBatch)),
      threads_(&mutex_, kThreads, [this](Lock& lock) { return Step(lock); }),
      hook_(memory->AddReclaimer(reclaim_rank, [this](Offset bytes) { return Reclaim(bytes); })) {}

absl::Status PanelCache::ChargeBookkeeping(Lock& lock, PanelSet& set, size_t panels) {
  if (panels <= std::max(kUnchargedPanels, set.charged_panels)) return absl::OkStatus();
  const size_t more = panels + panels / 4 - set.charged_panels;
  lock.unlock();
  auto charge = memory_.Reserve(static_cast<Offset>(more) * kBookkeepingBytes);
  lock.lock();
  if (!charge.ok()) return charge.status();
  set.bookkeeping.push_back(*std::move(charge));
  set.charged_panels += more;
  return absl::OkStatus();
}

absl::Status PanelCache::Attach(PanelSet& set, const PanelTable& table) {
  Lock lock(mutex_);
  FACTORD_RETURN_IF_ERROR(ChargeBookkeeping(lock, set, table.size()));
  set.panels.reserve(table.size());
  for (const auto& [id, extent] : table) {
    Panel& panel = set.panels[id];
    panel.set = &set;
    panel.extent = extent;
    panel.on_disk = panel.retired = true;
    set.next_id = std::max(set.next_id, id + 1);
  }
  set.absent = std::ssize(set.panels);
  set.shortages_before = shortages_;
  sets_.insert(&set);
  return absl::OkStatus();
}

void PanelCache::Detach(PanelSet& set) {
  Lock lock(mutex_);
  sets_.erase(&set);
  while (true) {
    bool in_flight = false;
    for (auto& [id, panel] : set.panels) {
      if (panel.in_flight()) {
        in_flight = true;
      } else {
        Unlink(panel);
        panel.transfer = Panel::Transfer::kNone;
        panel.data.reset();
      }
    }
    if (!in_flight) break;
    transfer_ended_.wait(lock);
  }
  if (waiters_ > 0) transfer_ended_.notify_all();
}

void PanelCache::Touch(Panel& panel) { (panel.retired ? settled_ : working_).MoveToBack(panel); }

absl::StatusOr<PanelId> PanelCache::Put(PanelSet& set, Buffer buffer, PanelId id) {
  std::ranges::fill(PaddedBytes(buffer).subspan(buffer.size()), std::byte{0});
  auto data = std::make_shared<Buffer>(std::move(buffer));
  Lock lock(mutex_);
  FACTORD_RETURN_IF_ERROR(ChargeBookkeeping(lock, set, set.panels.size() + 1));
  if (id == engine::kNoPanel) id = set.next_id;
  Panel& panel = set.panels[id];
  set.next_id = id + 1;
  panel.set = &set;
  panel.extent.size = data->size();
  panel.data = std::move(data);
  Touch(panel);
  if (set.spilling == Spilling::kBehind) {
    QueueWrite(panel, writes_behind_);
    if (DueQueue() != nullptr) threads_.Wake();
  }
  if (set.spilling != Spilling::kOnPressure || shortages_ != set.shortages_before) {
    const Offset wanted = window_ - (memory_.limit() - memory_.used());
    Demote(settled_, wanted);
    Demote(working_, wanted);
  }
  return id;
}

absl::StatusOr<Panel*> PanelCache::Load(Lock& lock, PanelSet& set, PanelId id) {
  for (std::shared_ptr<Buffer> room;;) {
    Panel* panel = Find(set, id);
    if (panel == nullptr) return NoSuchPanel(id);
    if (panel->in_memory()) return panel;
    if (panel->transfer == Panel::Transfer::kRead) {
      Wait(lock);
    } else if (room == nullptr) {
      const Offset size = panel->extent.size;
      lock.unlock();
      FACTORD_ASSIGN_OR_RETURN(Buffer buffer, memory_.Allocate(size));
      room = std::make_shared<Buffer>(std::move(buffer));
      lock.lock();
    } else {
      panel->data = std::exchange(room, nullptr);
      panel->transfer = Panel::Transfer::kRead;
      FACTORD_RETURN_IF_ERROR(Transfer(lock, {&panel, 1}));
    }
  }
}

absl::StatusOr<PanelPin> PanelCache::Read(PanelSet& set, PanelId id) {
  Lock lock(mutex_);
  FACTORD_ASSIGN_OR_RETURN(Panel* const panel, Load(lock, set, id));
  Touch(*panel);
  return PanelPin(panel->data);
}

Panel* PanelCache::AtRest(Lock& lock, PanelSet& set, PanelId id) {
  while (true) {
    Panel* panel = Find(set, id);
    if (panel == nullptr || !panel->in_flight()) return panel;
    transfer_ended_.wait(lock);
  }
}

void PanelCache::Erase(PanelSet& set, PanelId id, Panel& panel) {
  if (!panel.in_memory()) --set.absent;
  if (panel.on_disk) set.file->Free(panel.extent.offset, Padded(panel.extent.size));
  // Somebody may be waiting for the transfer that is called off here.
  if (panel.queue.list != nullptr && waiters_ > 0) transfer_ended_.notify_all();
  Unlink(panel);
  set.panels.erase(id);
}

absl::StatusOr<Buffer> PanelCache::Take(PanelSet& set, PanelId id) {
  Lock lock(mutex_);
  while (true) {
    FACTORD_ASSIGN_OR_RETURN(Panel* const panel, Load(lock, set, id));
    if (!panel->in_flight()) {
      Buffer buffer = std::move(*panel->data);
      Erase(set, id, *panel);
      return buffer;
    }
    Touch(*panel);  // So that it stays in memory once it is written.
    transfer_ended_.wait(lock);
  }
}

void PanelCache::Drop(PanelSet& set, PanelId id) {
  Lock lock(mutex_);
  if (Panel* panel = AtRest(lock, set, id)) Erase(set, id, *panel);
}

void PanelCache::Retire(PanelSet& set, std::span<const PanelId> ids) {
  Lock lock(mutex_);
  for (const PanelId id : ids) {
    Panel* panel = Find(set, id);
    if (panel == nullptr) continue;
    panel->retired = true;
    if (panel->age.list == &working_) Touch(*panel);
  }
}

size_t PanelCache::Prefetch(PanelSet& set, std::span<const PanelId> ids, Offset bytes) {
  Lock lock(mutex_);
  size_t count = 0;
  for (; count < ids.size() && bytes > 0; ++count) {
    Panel* panel = Find(set, ids[count]);
    if (panel == nullptr) continue;
    const Offset size = panel->extent.size;
    bytes -= Padded(size);
    if (panel->in_memory()) working_.MoveToBack(*panel);
    if (panel->data != nullptr) continue;
    lock.unlock();
    absl::StatusOr<Buffer> room = AllocateSpare(size);
    lock.lock();
    if (!room.ok()) break;
    panel = Find(set, ids[count]);
    if (panel == nullptr || panel->data != nullptr) continue;
    panel->data = std::make_shared<Buffer>(*std::move(room));
    panel->transfer = Panel::Transfer::kRead;
    reads_.MoveToBack(*panel);
  }
  if (reads_.front() != nullptr) threads_.Wake();
  return count;
}

void PanelCache::Favor(PanelSet& set, std::span<const PanelId> ids, Offset room) {
  Lock lock(mutex_);
  for (size_t place = ids.size(); place-- > 0 && settled_.bytes() + leaving_.bytes() > room;) {
    Panel* panel = Find(set, ids[place]);
    if (panel != nullptr && panel->age.list == &settled_) working_.MoveToBack(*panel);
  }
}

absl::StatusOr<PanelsOnDisk> PanelCache::Flush(PanelSet& set) {
  Lock lock(mutex_);
  const std::int64_t failures = set.write_failures;
  std::vector<Panel*> unwritten;
  for (const auto& [id, extent] : Snapshot(set).table) {
    if (Panel* panel = Find(set, id); !panel->on_disk) unwritten.push_back(panel);
  }
  ++set.flushes;
  for (Panel* panel : unwritten) QueueWrite(*panel, writes_);
  for (const Panel* panel : unwritten) {
    while (panel->transfer == Panel::Transfer::kWrite) Wait(lock);
  }
  --set.flushes;
  if (set.write_failures != failures) return set.write_error;
  return Snapshot(set);
}

void PanelCache::LetGo(Serial serial) {
  std::vector<std::shared_ptr<ExtentFile>> closing;
  Lock lock(mutex_);
  for (PanelSet* set : sets_) {
    if (set->file == nullptr || set->file->serial() != serial) continue;
    if (set->absent > 0 || set->flushes > 0) continue;
    closing.push_back(std::move(set->file));
    for (auto& [id, panel] : set->panels) {
      panel.on_disk = false;
      if (panel.age.list == &leaving_) Touch(panel);
    }
  }
}

PanelsOnDisk PanelCache::Describe(PanelSet& set) {
  Lock lock(mutex_);
  return Snapshot(set);
}

std::vector<Offset> PanelCache::Positions(PanelSet& set, std::span<const PanelId> ids) {
  std::vector<Offset> positions(ids.size() + 1);
  Lock lock(mutex_);
  for (size_t i = 0; i < ids.size(); ++i) {
    const Panel* panel = Find(set, ids[i]);
    positions[i + 1] = positions[i] + (panel == nullptr ? 0 : Padded(panel->extent.size));
  }
  return positions;
}

bool PanelCache::resident(const PanelSet& set) {
  Lock lock(mutex_);
  return set.absent == 0;
}

Offset PanelCache::spilled_bytes(const PanelSet& set) {
  Lock lock(mutex_);
  return set.spilled_bytes;
}

Offset PanelCache::written_bytes() {
  Lock lock(mutex_);
  return written_bytes_;
}

Offset PanelCache::read_bytes() {
  Lock lock(mutex_);
  return read_bytes_;
}

Spilling PanelCache::ChooseSpilling(Offset in_core_bytes) {
  Lock lock(mutex_);
  const Offset lacking = in_core_bytes - (memory_.limit() - memory_.used());
  if (lacking <= 0) return Spilling::kOnPressure;
  return lacking <= settled_.bytes() + leaving_.bytes() ? Spilling::kAhead : Spilling::kBehind;
}

void PanelCache::QueueWrite(Panel& panel, PanelList& queue) {
  if (panel.on_disk || panel.in_flight() || panel.queue.list == &queue) return;
  panel.transfer = Panel::Transfer::kWrite;
  queue.MoveToBack(panel);
}

void PanelCache::Demote(PanelList& list, Offset bytes) {
  if (leaving_.bytes() >= bytes) return;
  for (Panel* next = list.front(); next != nullptr && leaving_.bytes() < bytes;) {
    Panel& panel = *std::exchange(next, next->age.next);
    if (panel.data.use_count() > 1) continue;
    leaving_.MoveToBack(panel);
    QueueWrite(panel, writes_);
  }
  if (DueQueue() != nullptr) threads_.Wake();
}

bool PanelCache::DropLeaving(Offset bytes) {
  bool dropped = false;
  for (Panel* next = leaving_.front(); next != nullptr && bytes > 0;) {
    Panel& panel = *std::exchange(next, next->age.next);
    if (!panel.on_disk) continue;
    Unlink(panel);
    panel.data.reset();
    ++panel.set->absent;
    bytes -= Padded(panel.extent.size);
    dropped = true;
  }
  return dropped;
}

absl::StatusOr<bool> PanelCache::Reclaim(Offset bytes) {
  Lock lock(mutex_);
  ++shortages_;
  for (bool retried = false;;) {
    Demote(settled_, bytes + window_);
    Demote(working_, bytes);
    if (DropLeaving(bytes)) return true;
    if (transfers_ > 0 || reads_.front() != nullptr || writes_.front() != nullptr) {
      const Offset used = memory_.used();
      Wait(lock);
      if (memory_.used() < used) return true;
    } else if (unwritable_.front() == nullptr) {
      return false;
    } else if (std::exchange(retried, true)) {
      return unwritable_.front()->set->write_error;
    } else {  // The disk may have recovered since.
      while (unwritable_.front() != nullptr) Touch(*unwritable_.front());
    }
  }
}

absl::StatusOr<Buffer> PanelCache::AllocateSpare(Offset bytes) {
  while (true) {
    absl::StatusOr<Buffer> buffer = memory_.AllocateIfFree(bytes);
    if (buffer.ok()) return buffer;
    Lock lock(mutex_);
    Demote(settled_, bytes + window_);
    if (!DropLeaving(bytes)) return buffer;
  }
}

// A few small panels are not worth waking a thread for, until somebody waits.
PanelList* PanelCache::DueQueue() {
  if (reads_.front() != nullptr) return &reads_;
  if (writers_ >= kMostWriters) return nullptr;
  if (writes_.front() != nullptr && (writes_.bytes() >= batch_bytes_ || waiters_ > 0)) {
    return &writes_;
  }
  if (writes_behind_.bytes() < batch_bytes_) return nullptr;
  return writes_.front() != nullptr ? &writes_ : &writes_behind_;
}

bool PanelCache::Step(Lock& lock) {
  PanelList* const due = DueQueue();
  if (due == nullptr) return false;
  PanelList& queue = *due;
  std::array<Panel*, kMostInBatch> batch;
  size_t count = 0;
  const PanelSet* const set = queue.front()->set;
  const Offset before = queue.bytes();
  while (queue.front() != nullptr && queue.front()->set == set && count < batch.size() &&
         before - queue.bytes() < batch_bytes_) {
    batch[count++] = queue.front();
    PanelList::Leave(*queue.front(), &Panel::queue);
  }
  // A failed read is tried again, and reported, by whoever needs the panel.
  Transfer(lock, std::span(batch).first(count)).IgnoreError();
  return true;
}

absl::Status PanelCache::Transfer(Lock& lock, std::span<Panel*> batch) {
  PanelSet& set = *batch[0]->set;
  const bool write = batch[0]->transfer == Panel::Transfer::kWrite;
  const bool first_failure = write && set.write_failures == 0;
  ++transfers_;
  writers_ += write;
  if (DueQueue() != nullptr) threads_.Wake();
  lock.unlock();
  absl::Status status;
  try {
    status = TransferUnlocked(set, batch, write);
    if (!status.ok() && first_failure) log_(std::string(status.message()));
  } catch (const std::bad_alloc&) {
    status = absl::ResourceExhaustedError("");
  }
  lock.lock();
  --transfers_;
  writers_ -= write;
  if (write && !status.ok()) {
    ++set.write_failures;
    set.write_error = status;
  }
  for (Panel* panel : batch) Finish(*panel, write, status.ok());
  transfer_ended_.notify_all();
  return status;
}

// A set keeps its file while it has a panel in flight.
absl::Status PanelCache::TransferUnlocked(PanelSet& set, std::span<Panel*> batch, bool write) {
  if (!write) return ReadPanels(*set.file, batch);
  if (std::lock_guard creating(creation_mutex_); set.file == nullptr) {
    FACTORD_ASSIGN_OR_RETURN(auto file, directory_.Create(set.role));
    Lock lock(mutex_);
    set.file = std::move(file);
  }
  return WritePanels(*set.file, batch);
}

void PanelCache::Finish(Panel& panel, bool write, bool ok) {
  const Offset bytes = Padded(panel.extent.size);
  panel.transfer = Panel::Transfer::kNone;
  if (write && ok) {
    panel.on_disk = true;
    written_bytes_ += bytes;
    if (panel.set->flushes == 0) panel.set->spilled_bytes += bytes;
  } else if (write) {
    if (panel.age.list == &leaving_) unwritable_.MoveToBack(panel);
  } else if (ok) {
    --panel.set->absent;
    read_bytes_ += bytes;
    working_.MoveToBack(panel);  // Even a retired panel is wanted until it has been used.
  } else {
    panel.data.reset();
  }
}

void PanelCache::Wait(Lock& lock) {
  ++waiters_;
  if (DueQueue() == nullptr || threads_.Wake() || !Step(lock)) transfer_ended_.wait(lock);
  --waiters_;
}

}  // namespace factord::storage
