#include "engine/cluster/mailbox.h"

#include <chrono>
#include <cstring>
#include <utility>

#include "engine/base/status_macros.h"
#include "engine/cluster/hub.h"

namespace factord::engine {
namespace {

// How soon a thread that waits for a message looks for an interrupt.
constexpr std::chrono::milliseconds kMoment(50);

}  // namespace

Message MessageOf(PanelPin body) {
  if (body == nullptr) return {};
  const std::span<const std::byte> bytes(body->data(), body->size());
  return {.body = bytes, .owner = std::move(body)};
}

Message MessageOf(Buffer body) {
  return MessageOf(std::make_shared<const Buffer>(std::move(body)));
}

Message MessageOf(std::string body) {
  const auto owner = std::make_shared<const std::string>(std::move(body));
  return {.body = std::as_bytes(std::span(*owner)), .owner = owner};
}

absl::Status Letter::Settle(MemoryPool& memory) {
  if (stray.empty()) return absl::OkStatus();
  FACTORD_ASSIGN_OR_RETURN(body, memory.Allocate(std::ssize(stray)));
  std::memcpy(body.data(), stray.data(), stray.size());
  stray = std::vector<std::byte>();
  return absl::OkStatus();
}

int Mailbox::rank() const { return hub_.rank(); }

absl::Status Mailbox::Post(int to, const Label& label, std::string details, Loader body) {
  std::unique_lock lock(mutex_);
  peers_[to].unsent.push_back({label, std::move(details), std::move(body)});
  ++unsent_;
  return Flush(lock, to);
}

// A receipt is asked for after each half of the window, so a full window has one to come.
absl::Status Mailbox::Flush(std::unique_lock<std::mutex>& lock, int to) {
  Peer& peer = peers_[to];
  while (!peer.unsent.empty() && peer.under_way < hub_.window()) {
    Unsent next = std::move(peer.unsent.front());
    peer.unsent.pop_front();
    lock.unlock();
    FACTORD_ASSIGN_OR_RETURN(PanelPin body, next.body ? next.body() : PanelPin());
    Message message = MessageOf(std::move(body));
    message.head = std::move(next.details);
    const Offset bytes = std::ssize(message.body);
    ++messages_sent_;
    bytes_sent_ += bytes;

    lock.lock();
    peer.under_way += bytes;
    peer.unasked += bytes;
    const Offset asked = 2 * peer.unasked >= hub_.window() ? std::exchange(peer.unasked, 0) : 0;
    lock.unlock();
    hub_.Send(to, {Envelope::Kind::kParcel, request_, asked, next.label}, std::move(message));
    lock.lock();
    --unsent_;
  }
  return absl::OkStatus();
}

absl::Status Mailbox::Pump(const Handler& handle) {
  std::unique_lock lock(mutex_);
  if (!failure_.ok() || (arrived_.empty() && !receipts_)) return failure_;
  lock.unlock();
  const std::lock_guard pumping(pumping_);
  for (lock.lock(); !arrived_.empty(); lock.lock()) {
    Arrived next = std::move(arrived_.front());
    arrived_.pop_front();
    lock.unlock();
    FACTORD_RETURN_IF_ERROR(next.letter.Settle(hub_.memory()));
    Parcel parcel = {next.envelope.label, std::move(next.letter.text), std::move(next.letter.body)};
    FACTORD_RETURN_IF_ERROR(handle(parcel));
    if (const Offset bytes = next.envelope.number; bytes > 0) {
      hub_.Send(next.from, {Envelope::Kind::kReceipt, request_, bytes});
    }
  }
  if (!std::exchange(receipts_, false)) return failure_;
  for (const auto& [rank, peer] : peers_) FACTORD_RETURN_IF_ERROR(Flush(lock, rank));
  woken_ = true;
  changed_.notify_all();
  return failure_;
}

void Mailbox::Wait() {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, kMoment,
                    [&] { return woken_ || receipts_ || !arrived_.empty() || !failure_.ok(); });
  woken_ = false;
}

void Mailbox::Wake() {
  const std::lock_guard lock(mutex_);
  woken_ = true;
  changed_.notify_all();
}

bool Mailbox::Flushed() {
  const std::lock_guard lock(mutex_);
  return unsent_ == 0;
}

void Mailbox::Tell(int to, Message letter) {
  hub_.Send(to, {Envelope::Kind::kLetter, request_}, std::move(letter));
}

absl::StatusOr<Letter> Mailbox::Hear(int from, const Context& context) {
  std::unique_lock lock(mutex_);
  std::optional<Letter>& letter = peers_[from].letter;
  while (!changed_.wait_for(lock, kMoment, [&] { return letter.has_value() || !failure_.ok(); })) {
    lock.unlock();
    FACTORD_RETURN_IF_ERROR(context.Poll());
    lock.lock();
  }
  FACTORD_RETURN_IF_ERROR(failure_);
  Letter heard = std::exchange(letter, std::nullopt).value_or(Letter());
  lock.unlock();
  FACTORD_RETURN_IF_ERROR(heard.Settle(hub_.memory()));
  return heard;
}

void Mailbox::Abort(int rank) {
  std::unique_lock lock(mutex_);
  const Peer& peer = peers_[rank];
  changed_.wait(lock, [&] { return peer.heard || cut_; });
  if (peer.closed || cut_) return;
  lock.unlock();
  hub_.Send(rank, {Envelope::Kind::kAbort, request_});
}

void Mailbox::AwaitClose(int rank) {
  std::unique_lock lock(mutex_);
  const Peer& peer = peers_[rank];
  changed_.wait(lock, [&] { return peer.closed || cut_; });
}

void Mailbox::Accept(int from, const Envelope& envelope, Letter letter,
                     const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  failure_.Update(status);
  Peer& peer = peers_[from];
  switch (envelope.kind) {
    case Envelope::Kind::kParcel:
      if (failure_.ok()) arrived_.push_back({from, envelope, std::move(letter)});
      break;
    case Envelope::Kind::kReceipt:
      peer.under_way -= envelope.number;
      receipts_ = true;
      break;
    case Envelope::Kind::kAbort:
      failure_.Update(absl::CancelledError("the request has ended on rank 0"));
      break;
    default:
      peer.letter = std::move(letter);
      peer.heard = true;
      peer.closed |= envelope.kind == Envelope::Kind::kClose;
  }
  changed_.notify_all();
}

void Mailbox::Cut(const absl::Status& reason) {
  const std::lock_guard lock(mutex_);
  failure_.Update(reason);
  cut_ = true;
  changed_.notify_all();
}

}  // namespace factord::engine
