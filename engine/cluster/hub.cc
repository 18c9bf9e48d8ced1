#include "engine/cluster/hub.h"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

#include "absl/strings/cord.h"
#include "absl/strings/str_cat.h"
#include "engine/base/guarded.h"
#include "engine/base/status_macros.h"
#include "engine/numeric/archive.h"

namespace factord::engine {

static void Fields(auto& archive, Is<Envelope> auto& e) {
  auto& l = e.label;
  archive(e.kind, e.request, e.number, l.kind, l.task, l.row, l.column, l.value);
}

namespace {

// Messages under way cannot go to disk, so they get only this share of a budget.
constexpr Offset kBudgetPerWindow = 16;

// The message, and then the name and the value of each payload.
std::string EncodeError(const absl::Status& status, int rank) {
  std::vector<std::string> texts = {absl::StrCat("on rank ", rank, ": ", status.message())};
  status.ForEachPayload([&](absl::string_view name, const absl::Cord& value) {
    texts.emplace_back(name);
    texts.emplace_back(value);
  });
  return Encode(texts);
}

absl::Status DecodeError(Offset code, std::string_view bytes) {
  std::vector<std::string> texts;
  FACTORD_RETURN_IF_ERROR(Decode(bytes, texts));
  absl::Status status(static_cast<absl::StatusCode>(code), texts.at(0));
  for (size_t k = 1; k + 1 < texts.size(); k += 2) {
    status.SetPayload(texts[k], absl::Cord(texts[k + 1]));
  }
  return status;
}

}  // namespace

Hub::Hub(Communicator& communicator, MemoryPool& memory, Porter porter)
    : communicator_(communicator),
      memory_(memory),
      porter_(std::move(porter)),
      rank_(communicator.rank()),
      ranks_(communicator.ranks()),

      window_(std::max<Offset>(1, memory.limit() / kBudgetPerWindow / ranks_)) {}

void Hub::Stop() {
  {
    const std::lock_guard lock(sending_);
    stopped_ = true;
  }
  Fail(absl::UnavailableError("the other ranks have been shut down"));
  communicator_.Listen(nullptr);
  // A rank that is lost may never take what was sent to it.
  for (int waited = 0; lent_.use_count() > 1 && waited < 5000; ++waited) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

absl::Status Hub::health() const {
  const std::lock_guard lock(mutex_);
  return failure_;
}

std::shared_ptr<Mailbox> Hub::OpenMailbox(std::uint64_t request) {
  auto mailbox = std::make_shared<Mailbox>(*this, request);
  const std::lock_guard lock(mutex_);
  if (!failure_.ok()) mailbox->Cut(failure_);
  return mailboxes_[request] = mailbox;
}

void Hub::CloseMailbox(std::uint64_t request) {
  const std::lock_guard lock(mutex_);
  mailboxes_.erase(request);
}

void Hub::Send(int to, const Envelope& envelope, Message message) {
  message.head = Encode(envelope, message.head);
  if (message.owner != nullptr) {
    using Owners = std::pair<std::shared_ptr<const int>, std::shared_ptr<const void>>;
    message.owner = std::make_shared<const Owners>(lent_, std::move(message.owner));
  }
  const std::shared_lock lock(sending_);
  if (!stopped_) communicator_.Send(to, std::move(message));
}

void Hub::SendClose(std::uint64_t request, absl::StatusOr<Message> result) {
  const Envelope envelope = {Envelope::Kind::kClose, request,
                             static_cast<Offset>(result.status().code())};
  Send(0, envelope,
       result.ok() ? *std::move(result) : Message{EncodeError(result.status(), rank_)});
}

void Hub::Release(std::uint64_t request, int ranks) {
  Guarded([&] {
    for (int rank = 1; rank < ranks; ++rank) Send(rank, {Envelope::Kind::kRelease, request});
    return absl::OkStatus();
  }).IgnoreError();
}

Receiver::Room Hub::MakeRoom(size_t bytes) {
  const auto letter = std::make_shared<Letter>();
  absl::StatusOr<Buffer> buffer = memory_.AllocateIfFree(static_cast<Offset>(bytes));
  if (buffer.ok()) {
    letter->body = *std::move(buffer);
    return {letter->body.data(), letter};
  }
  letter->stray.resize(bytes);
  return {letter->stray.data(), letter};
}

void Hub::Deliver(int from, Message message) {
  Envelope envelope;
  Letter letter;
  if (!message.body.empty()) {
    letter = std::move(*static_cast<Letter*>(const_cast<void*>(message.owner.get())));
  }
  if (!Decode(message.head, envelope, letter.text).ok()) {
    return Fail(absl::UnavailableError(absl::StrCat("rank ", from, " runs another release")));
  }
  using enum Envelope::Kind;
  if (envelope.kind == kOpen || envelope.kind == kRelease || envelope.kind == kStop) {
    return porter_(envelope, std::move(letter), absl::OkStatus());
  }
  const absl::Status status = envelope.kind == kClose && envelope.number != 0
                                  ? DecodeError(envelope.number, letter.text)
                                  : absl::OkStatus();
  // With the lock held, a request that has closed its mailbox is sure to hold the last of it.
  const std::lock_guard lock(mutex_);
  if (const auto found = mailboxes_.find(envelope.request); found != mailboxes_.end()) {
    found->second->Accept(from, envelope, std::move(letter), status);
  }
}

void Hub::Fail(absl::Status reason) {
  {
    const std::lock_guard lock(mutex_);
    failure_.Update(reason);
    for (const auto& [request, mailbox] : mailboxes_) mailbox->Cut(failure_);
  }
  if (porter_) porter_({Envelope::Kind::kStop}, {}, reason);
}

Call::~Call() {
  for (const int rank : opened_) mailbox_->Abort(rank);
  for (const int rank : opened_) mailbox_->AwaitClose(rank);
  hub_.CloseMailbox(mailbox_->request());
}

void Call::Open(int rank, Service service, Message letter) {
  opened_.reserve(opened_.size() + 1);
  hub_.Send(rank, {Envelope::Kind::kOpen, mailbox_->request(), static_cast<Offset>(service)},
            std::move(letter));
  opened_.push_back(rank);
}

void Call::OpenAll(int ranks, Service service, const Message& letter) {
  for (int rank = 1; rank < ranks; ++rank) Open(rank, service, letter);
}

absl::StatusOr<std::vector<Letter>> Call::Gather(const Context& context) {
  std::vector<Letter> letters;
  for (const int rank : opened_) {
    FACTORD_ASSIGN_OR_RETURN(letters.emplace_back(), mailbox_->Hear(rank, context));
  }
  return letters;
}

absl::StatusOr<Letter> CallOne(Hub& hub, int rank, Service service, Message letter) {
  Call call(hub);
  call.Open(rank, service, std::move(letter));
  return call.mailbox().Hear(rank, {});
}

}  // namespace factord::engine
