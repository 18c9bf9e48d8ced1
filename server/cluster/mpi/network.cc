// The Network over Open MPI.
#include "server/cluster/network.h"

#include <mpi.h>

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdlib>
#include <deque>
#include <mutex>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "server/cluster/mpi/host.h"
#include "server/cluster/mpi/transfers.h"

namespace factord::server {
namespace {

using namespace std::chrono_literals;
using Kind = Envelope::Kind;
using SteadyClock = std::chrono::steady_clock;

// Liveness is counted in ticks and not by the clock, so that a job which was suspended as a whole
// finds nobody lost.
constexpr int kTicksPerSecond = 4;
constexpr std::chrono::nanoseconds kTick = 1000ms / kTicksPerSecond;
// MPI tells of an end only in the call after the one that brought it about.
constexpr int kQuietPolls = 3;
constexpr std::chrono::nanoseconds kShortestPause = 30us;
constexpr std::chrono::nanoseconds kLongestPause = 10ms;
// For word of a failure to reach the other ranks.
constexpr std::chrono::nanoseconds kLastWords = 50ms;

std::shared_ptr<Letter> NewLetter(int to, Kind kind, engine::Message message = {}) {
  auto letter = std::make_shared<Letter>();
  letter->peer = to;
  letter->envelope.kind = kind;
  letter->message = std::move(message);
  return letter;
}

class MpiNetwork final : public Network {
 public:
  MpiNetwork(MPI_Comm communicator, int rank, int ranks, const NetworkOptions& options)
      : communicator_(communicator),
        rank_(rank),
        owns_mpi_(options.ranks == NetworkOptions::Ranks::kJob),
        patience_(options.patience),
        host_(communicator),
        transfers_(communicator, ranks),
        peers_(ranks) {}

  int rank() const override { return rank_; }
  int ranks() const override { return static_cast<int>(peers_.size()); }
  Neighbourhood neighbourhood() const override { return host_.neighbourhood(); }
  Traffic sent() const override { return {sent_bytes_, sent_messages_}; }
  void Wake() override { host_.Ring(rank_); }

  absl::Status health() const override {
    const std::lock_guard lock(mutex_);
    return failure_;
  }

  void Send(int to, engine::Message message) override {
    sent_bytes_ += std::ssize(message.head) + std::ssize(message.body);
    ++sent_messages_;
    Enqueue(NewLetter(to, Kind::kMessage, std::move(message)));
  }

  void Listen(engine::Receiver* receiver) override {
    std::unique_lock lock(mutex_);
    receiver_ = receiver;
    Wake();
    if (receiver == nullptr) unused_.wait(lock, [&] { return receiver_uses_ == 0; });
  }

  void Signal(int value) override {
    for (int to = 1; to < ranks(); ++to) {
      const std::shared_ptr<Letter> letter = NewLetter(to, Kind::kSignal);
      letter->envelope.value = value;
      Enqueue(letter);
    }
  }

  std::optional<int> TakeSignal() override {
    const std::lock_guard lock(mutex_);
    if (signals_.empty()) return std::nullopt;
    const int value = signals_.front();
    signals_.pop_front();
    return value;
  }

  void Abandon(absl::Status reason) override {
    const std::lock_guard lock(mutex_);
    failure_.Update(std::move(reason));
    Wake();
  }

  void Pump(absl::FunctionRef<bool()> done) override;
  void Close() override;

 private:
  struct Peer {
    int silent_ticks = 0;
    // Its last words may still have been on their way then.
    bool seen_ended = false;
    bool said_goodbye = false;
  };

  void Enqueue(const std::shared_ptr<Letter>& letter) {
    const std::lock_guard lock(mutex_);
    if (!failure_.ok()) return;
    outbox_.push_back(letter);
    Wake();
  }

  // The receiver, if there is one, which then stays until the matching Release.
  engine::Receiver* Hold() {
    const std::lock_guard lock(mutex_);
    if (receiver_ != nullptr) ++receiver_uses_;
    return receiver_;
  }
  void Release(int uses = 1) {
    const std::lock_guard lock(mutex_);
    receiver_uses_ -= uses;
    unused_.notify_all();
  }

  // Rank 0 and each other rank watch each other, and rank 0 passes on what it finds.
  bool Watches(int peer) const { return peer != rank_ && (rank_ == 0 || peer == 0); }

  bool Step();
  void Open(std::shared_ptr<Letter> letter);
  bool AcceptWaiting(Transfers::Events& events);
  void Tick();
  void Collapse(const absl::Status& reason);
  void RingConcerned();
  std::chrono::nanoseconds Pause(std::chrono::nanoseconds quiet) const;

  MPI_Comm communicator_;
  const int rank_;
  const bool owns_mpi_;
  const std::chrono::seconds patience_;
  HostRanks host_;
  std::atomic<std::int64_t> sent_bytes_ = 0;
  std::atomic<std::int64_t> sent_messages_ = 0;

  // The pumping thread's own.
  Transfers transfers_;
  std::vector<Peer> peers_;
  std::deque<std::shared_ptr<Letter>> unaccepted_;
  // Letters that are on their way into a receiver's room.
  int arriving_ = 0;
  std::int64_t ticks_ = 0;
  SteadyClock::time_point last_tick_ = SteadyClock::now();
  SteadyClock::time_point last_message_ = last_tick_;
  bool closing_ = false;
  bool said_goodbye_ = false;
  bool collapsed_ = false;
  engine::Receiver* told_ = nullptr;

  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable unused_;
  engine::Receiver* receiver_ = nullptr;
  int receiver_uses_ = 0;
  std::vector<std::shared_ptr<Letter>> outbox_;
  std::deque<int> signals_;
  absl::Status failure_;
};

void MpiNetwork::Open(std::shared_ptr<Letter> letter) {
  Peer& peer = peers_[letter->peer];
  peer.silent_ticks = 0;
  if (letter->envelope.kind != Kind::kHeartbeat) last_message_ = SteadyClock::now();
  switch (letter->envelope.kind) {
    case Kind::kMessage:
      return unaccepted_.push_back(std::move(letter));
    case Kind::kSignal: {
      const std::lock_guard lock(mutex_);
      return signals_.push_back(letter->envelope.value);
    }
    case Kind::kFailure:
      return Abandon(absl::UnavailableError(letter->message.head));
    case Kind::kGoodbye:
      peer.said_goodbye = true;
      return;
    case Kind::kHeartbeat:
      return;
  }
}

// While closing, messages are still received, so that their senders can finish, and then dropped.
bool MpiNetwork::AcceptWaiting(Transfers::Events& events) {
  bool accepted = false;
  for (; !unaccepted_.empty(); unaccepted_.pop_front(), accepted = true) {
    Letter& letter = *unaccepted_.front();
    const size_t bytes = letter.envelope.body_bytes;
    engine::Receiver::Room room;
    letter.receiver = Hold();
    if (letter.receiver != nullptr) {
      ++arriving_;
      if (bytes > 0) room = letter.receiver->MakeRoom(bytes);
    } else if (closing_) {
      const auto bin = std::make_shared<std::vector<std::byte>>(bytes);
      room = {bin->data(), bin};
    } else {
      break;
    }
    letter.message.owner = std::move(room.owner);
    transfers_.Accept(std::move(unaccepted_.front()), room.data, events);
  }
  return accepted;
}

// Returns whether anything happened.
bool MpiNetwork::Step() {
  std::vector<std::shared_ptr<Letter>> outgoing;
  {
    const std::lock_guard lock(mutex_);
    outgoing.swap(outbox_);
  }
  bool moved = !outgoing.empty();
  if (moved) last_message_ = SteadyClock::now();
  for (std::shared_ptr<Letter>& letter : outgoing) transfers_.Send(std::move(letter));

  Transfers::Events events;
  moved |= transfers_.Poll(events);
  for (std::shared_ptr<Letter>& letter : events.announced) Open(std::move(letter));
  moved |= AcceptWaiting(events);
  if (moved) RingConcerned();
  for (const std::shared_ptr<Letter>& letter : events.received) {
    if (letter->receiver == nullptr) continue;
    last_message_ = SteadyClock::now();
    // The room of a letter that MPI has given up on holds nothing.
    if (transfers_.status().ok()) {
      letter->receiver->Deliver(letter->peer, std::move(letter->message));
    }
    letter->message = {};
    --arriving_;
    Release();
  }
  if (!transfers_.status().ok()) Abandon(transfers_.status());
  return moved;
}

void MpiNetwork::RingConcerned() {
  for (const int peer : transfers_.TakeConcerned()) host_.Ring(peer);
}

void MpiNetwork::Tick() {
  const bool beats = ++ticks_ % (kTicksPerSecond / 2) == 0 && patience_ > 0s && !said_goodbye_;
  for (int number = 0; number < ranks(); ++number) {
    Peer& peer = peers_[number];
    if (beats && Watches(number)) transfers_.Send(NewLetter(number, Kind::kHeartbeat));
    if (peer.said_goodbye || number == rank_ || !(Watches(number) || closing_)) continue;
    if (std::exchange(peer.seen_ended, host_.HasEnded(number))) {
      Abandon(absl::UnavailableError(absl::StrCat("rank ", number, " has ended")));
    } else if (patience_ > 0s && ++peer.silent_ticks > patience_.count() * kTicksPerSecond) {
      Abandon(absl::UnavailableError(
          absl::StrCat("rank ", number, " has been silent for ", patience_.count(), " seconds")));
    }
  }
}

// Tells whom it can, and then leaves MPI for good: no call would be sure to return.
void MpiNetwork::Collapse(const absl::Status& reason) {
  if (!std::exchange(collapsed_, true)) {
    const std::string words(reason.message().substr(0, Envelope::kShortHead));
    for (int to = 0; to < ranks(); ++to) {
      if (!Watches(to) || peers_[to].seen_ended) continue;
      transfers_.Send(NewLetter(to, Kind::kFailure, {words, {}, nullptr}));
    }
    for (const auto end = SteadyClock::now() + kLastWords; SteadyClock::now() < end;) {
      Transfers::Events ignored;
      transfers_.Poll(ignored);
      RingConcerned();
      host_.Wait(host_.Rings(), 1ms);
    }
    transfers_.Drop();
    std::vector<std::shared_ptr<Letter>> unsent;
    {
      const std::lock_guard lock(mutex_);
      unsent.swap(outbox_);
    }
    unsent.clear();
    Release(std::exchange(arriving_, 0));
  }
  if (engine::Receiver* const receiver = Hold()) {
    if (std::exchange(told_, receiver) != receiver) receiver->Fail(reason);
    Release();
  }
}

// A rank of this host rings. One elsewhere cannot, so its message is late by at most a small share
// of the silence before it.
std::chrono::nanoseconds MpiNetwork::Pause(std::chrono::nanoseconds quiet) const {
  if (host_.all_near() && !transfers_.busy()) {
    return std::clamp<std::chrono::nanoseconds>(quiet, 2ms, kTick);
  }
  return std::clamp(quiet / 32, kShortestPause, transfers_.busy() ? 1ms : kLongestPause);
}

void MpiNetwork::Pump(absl::FunctionRef<bool()> done) {
  while (true) {
    const std::uint32_t rings = host_.Rings();
    // Asked first, so that what was sent before it came true is under way on return.
    const bool finished = done();
    const absl::Status failure = health();
    if (!failure.ok()) Collapse(failure);
    bool moved = false;
    // A steady stream of messages must not put off the ticks.
    for (int quiet = 0; failure.ok() && quiet < kQuietPolls; ++quiet) {
      if (!Step()) continue;
      moved = true;
      break;
    }
    if (finished) return;
    const SteadyClock::time_point now = SteadyClock::now();
    if (failure.ok() && now - last_tick_ >= kTick) {
      last_tick_ = now;
      Tick();
    } else if (!moved) {
      RingConcerned();
      host_.Wait(rings, Pause(now - last_message_));
    }
  }
}

void MpiNetwork::Close() {
  closing_ = true;
  Pump([&] {
    const std::lock_guard lock(mutex_);
    return !failure_.ok() || (outbox_.empty() && !transfers_.busy());
  });
  said_goodbye_ = peers_[rank_].said_goodbye = true;
  for (int to = 0; to < ranks(); ++to) {
    if (to != rank_) Enqueue(NewLetter(to, Kind::kGoodbye));
  }
  Pump([&] {
    const std::lock_guard lock(mutex_);
    return !failure_.ok() || (outbox_.empty() && unaccepted_.empty() && !transfers_.busy() &&
                              std::ranges::all_of(peers_, &Peer::said_goodbye));
  });
  if (!health().ok()) return;
  transfers_.Finish();
  MPI_Comm_free(&communicator_);
  if (owns_mpi_) MPI_Finalize();
}

absl::StatusOr<MPI_Comm> StartJob() {
  // Where ranks outnumber cores, each poll would otherwise give up the CPU, and come back late.
  setenv("OMPI_MCA_mpi_yield_when_idle", "0", /*overwrite=*/0);
  int granted = 0;
  if (MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &granted) != MPI_SUCCESS) {
    return absl::UnavailableError("MPI could not start");
  }
  return MPI_COMM_WORLD;
}

absl::StatusOr<MPI_Comm> FindCommunicator(const NetworkOptions& options) {
  if (options.ranks == NetworkOptions::Ranks::kJob) return StartJob();
  // Another MPI's version may be longer than this one's limit.
  std::string version(size_t{1} << 16, '\0');
  int length = 0;
  MPI_Get_library_version(version.data(), &length);
  if (!version.starts_with("Open MPI")) {
    return absl::FailedPreconditionError("the program's MPI is not Open MPI");
  }
  int started = 0;
  int ended = 0;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (started == 0 || ended != 0) {
    return absl::FailedPreconditionError("it must come between MPI_Init and MPI_Finalize");
  }
  auto found = static_cast<MPI_Comm>(options.communicator);
  if (found != nullptr && options.ranks == NetworkOptions::Ranks::kFortranCommunicator) {
    found = MPI_Comm_f2c(*static_cast<const MPI_Fint*>(options.communicator));
  }
  if (found == nullptr || found == MPI_COMM_NULL) {
    return absl::InvalidArgumentError("the communicator is null");
  }
  return found;
}

absl::StatusOr<std::unique_ptr<Network>> OpenMpiNetwork(const NetworkOptions& options) {
  const absl::StatusOr<MPI_Comm> given = FindCommunicator(options);
  if (!given.ok()) return given.status();
  MPI_Comm own = MPI_COMM_NULL;
  if (MPI_Comm_dup(*given, &own) != MPI_SUCCESS) {
    return absl::UnavailableError("MPI could not copy the communicator");
  }
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(own, &rank);
  MPI_Comm_size(own, &ranks);
  auto network = std::make_unique<MpiNetwork>(own, rank, ranks, options);
  MPI_Comm_set_errhandler(own, MPI_ERRORS_RETURN);
  return network;
}

}  // namespace

void FactordOpenNetwork(const NetworkOptions& options,
                        absl::StatusOr<std::unique_ptr<Network>>& network) {
  network = OpenMpiNetwork(options);
}

}  // namespace factord::server
