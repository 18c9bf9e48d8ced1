#include "server/cluster/mpi/transfers.h"

#include <algorithm>
#include <cstddef>

#include "absl/strings/str_cat.h"

namespace factord::server {
namespace {

constexpr int kEnvelopeTag = 1;
constexpr int kPieceTag = 2;
// MPI counts in int.
constexpr size_t kLargestPiece = size_t{1} << 26;
// Enough to fill a link, and few enough that a poll stays cheap.
constexpr int kMostMovingBodies = 16;

bool HasLongHead(const Envelope& envelope) { return envelope.head_bytes > Envelope::kShortHead; }

}  // namespace

Transfers::Transfers(MPI_Comm ranks, int count)
    : ranks_(ranks), requests_(1, MPI_REQUEST_NULL), letters_(1), lanes_(count) {
  Listen();
}

void Transfers::Check(int code) {
  if (code == MPI_SUCCESS) return;
  char text[MPI_MAX_ERROR_STRING] = "";
  int length = 0;
  MPI_Error_string(code, text, &length);
  status_.Update(absl::UnavailableError(absl::StrCat("MPI has failed: ", text)));
}

void Transfers::Listen() {
  letters_[0] = std::make_shared<Letter>();
  letters_[0]->incoming = true;
  Check(MPI_Irecv(&letters_[0]->envelope, sizeof(Envelope), MPI_BYTE, MPI_ANY_SOURCE, kEnvelopeTag,
                  ranks_, requests_.data()));
}

void Transfers::Move(const std::shared_ptr<Letter>& letter, const void* data, size_t bytes,
                     int tag) {
  for (size_t done = 0; done < bytes && status_.ok(); done += kLargestPiece) {
    auto* const piece = static_cast<std::byte*>(const_cast<void*>(data)) + done;
    const int size = static_cast<int>(std::min(kLargestPiece, bytes - done));
    MPI_Request* const request = &requests_.emplace_back(MPI_REQUEST_NULL);
    letters_.push_back(letter);
    ++letter->unfinished;
    Check(letter->incoming ? MPI_Irecv(piece, size, MPI_BYTE, letter->peer, tag, ranks_, request)
                           : MPI_Isend(piece, size, MPI_BYTE, letter->peer, tag, ranks_, request));
    concerned_.push_back(letter->peer);
  }
}

void Transfers::Post(const std::shared_ptr<Letter>& letter) {
  const engine::Message& message = letter->message;
  Envelope& envelope = letter->envelope;
  envelope.head_bytes = message.head.size();
  envelope.body_bytes = message.body.size();
  const size_t enclosed =
      HasLongHead(envelope) ? 0 : message.head.copy(envelope.head, Envelope::kShortHead);
  Move(letter, &envelope, offsetof(Envelope, head) + enclosed, kEnvelopeTag);
  Move(letter, message.head.data(), message.head.size() - enclosed, kPieceTag);
  Move(letter, message.body.data(), message.body.size(), kPieceTag);
}

void Transfers::Send(std::shared_ptr<Letter> letter) {
  if (!letter->message.body.empty()) {
    Lane& lane = lanes_[letter->peer];
    if (lane.moving == kMostMovingBodies) return lane.waiting.push_back(std::move(letter));
    ++lane.moving;
  }
  Post(letter);
}

void Transfers::Accept(std::shared_ptr<Letter> letter, std::byte* body, Events& events) {
  engine::Message& message = letter->message;
  if (HasLongHead(letter->envelope)) {
    message.head.resize(letter->envelope.head_bytes);
    Move(letter, message.head.data(), message.head.size(), kPieceTag);
  }
  message.body = {body, letter->envelope.body_bytes};
  Move(letter, body, message.body.size(), kPieceTag);
  if (letter->unfinished == 0) events.received.push_back(std::move(letter));
}

void Transfers::End(std::shared_ptr<Letter> letter, Events& events) {
  if (letter->incoming) {
    // The sender waits to hear of it.
    concerned_.push_back(letter->peer);
    return events.received.push_back(std::move(letter));
  }
  if (letter->message.body.empty()) return;
  Lane& lane = lanes_[letter->peer];
  if (lane.waiting.empty()) {
    --lane.moving;
  } else {
    Post(lane.waiting.front());
    lane.waiting.pop_front();
  }
}

bool Transfers::Poll(Events& events) {
  if (!status_.ok()) return false;
  int count = 0;
  ended_.resize(requests_.size());
  outcomes_.resize(requests_.size());
  Check(MPI_Testsome(static_cast<int>(requests_.size()), requests_.data(), &count, ended_.data(),
                     outcomes_.data()));
  if (count <= 0 || !status_.ok()) return false;
  for (int k = 0; k < count; ++k) {
    std::shared_ptr<Letter> letter = std::move(letters_[ended_[k]]);
    if (ended_[k] == 0) {
      const Envelope& envelope = letter->envelope;
      letter->peer = outcomes_[k].MPI_SOURCE;
      if (!HasLongHead(envelope)) letter->message.head.assign(envelope.head, envelope.head_bytes);
      events.announced.push_back(std::move(letter));
      Listen();
    } else if (--letter->unfinished == 0) {
      End(std::move(letter), events);
    }
  }
  size_t kept = 1;
  for (size_t k = 1; k < letters_.size(); ++k) {
    if (letters_[k] == nullptr) continue;
    requests_[kept] = requests_[k];
    letters_[kept++].swap(letters_[k]);
  }
  requests_.resize(kept);
  letters_.resize(kept);
  return true;
}

std::vector<int> Transfers::TakeConcerned() {
  // MPI may copy a long piece in steps, each of which needs both ends.
  for (size_t k = 1; k < letters_.size(); ++k) concerned_.push_back(letters_[k]->peer);
  std::sort(concerned_.begin(), concerned_.end());
  concerned_.erase(std::unique(concerned_.begin(), concerned_.end()), concerned_.end());
  return std::exchange(concerned_, {});
}

void Transfers::Finish() {
  MPI_Cancel(requests_.data());
  MPI_Wait(requests_.data(), MPI_STATUS_IGNORE);
}

void Transfers::Drop() {
  status_.Update(absl::UnavailableError("the network is closed"));
  requests_.resize(1);
  letters_.resize(1);
  for (Lane& lane : lanes_) lane.waiting.clear();
}

}  // namespace factord::server
