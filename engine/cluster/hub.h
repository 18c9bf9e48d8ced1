// A rank's post office, which sorts messages by request.
#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <vector>

#include "engine/cluster/mailbox.h"

namespace factord::engine {

// What rank 0 can ask of another.
enum class Service : std::uint8_t { kAsk, kShare, kFactor, kSweep, kFetch, kSave, kLoad };

// Thread-safe. Factors keep it, so it outlives its Communicator and pool, unused after Stop.
class Hub final : Receiver {
 public:
  // On a rank other than 0, takes kOpen, kRelease and kStop, which a failure counts as. It runs on
  // the Communicator's thread. `status` is the failure's.
  using Porter = std::function<void(const Envelope&, Letter, const absl::Status& status)>;

  Hub(Communicator& communicator, MemoryPool& memory, Porter porter = nullptr);

  void Start() { communicator_.Listen(this); }
  // Ends all requests, and waits until no message holds memory of this rank.
  void Stop();

  int rank() const { return rank_; }
  int ranks() const { return ranks_; }
  // The most bytes of one request that are under way to one rank.
  Offset window() const { return window_; }
  MemoryPool& memory() const { return memory_; }
  absl::Status health() const;

  std::uint64_t NewRequest() { return ++requests_; }
  // Messages of a request that has no mailbox are late, and are dropped.
  std::shared_ptr<Mailbox> OpenMailbox(std::uint64_t request);
  void CloseMailbox(std::uint64_t request);

  void Send(int to, const Envelope& envelope, Message message = {});
  void SendClose(std::uint64_t request, absl::StatusOr<Message> result);
  // Has ranks 1 to `ranks` - 1 drop what a request made.
  void Release(std::uint64_t request, int ranks);

 private:
  Room MakeRoom(size_t bytes) override;
  void Deliver(int from, Message message) override;
  void Fail(absl::Status reason) override;

  Communicator& communicator_;
  MemoryPool& memory_;
  const Porter porter_;
  const int rank_;
  const int ranks_;

  const Offset window_;
  std::atomic<std::uint64_t> requests_ = 0;
  // Each body that is under way holds this.
  const std::shared_ptr<const int> lent_ = std::make_shared<const int>();
  std::shared_mutex sending_;  // Guards `stopped_`.
  bool stopped_ = false;
  mutable std::mutex mutex_;  // Guards all below.
  std::map<std::uint64_t, std::shared_ptr<Mailbox>> mailboxes_;
  absl::Status failure_;
};

// Rank 0's end of a request. When it ends, the request has ended on every rank.
class Call {
 public:
  Call(Hub& hub, std::uint64_t request) : hub_(hub), mailbox_(hub.OpenMailbox(request)) {}
  explicit Call(Hub& hub) : Call(hub, hub.NewRequest()) {}
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;
  ~Call();

  void Open(int rank, Service service, Message letter);
  // On ranks 1 to `ranks` - 1.
  void OpenAll(int ranks, Service service, const Message& letter);
  // The next letter of each, in the order of opening. Or the first error on any.
  absl::StatusOr<std::vector<Letter>> Gather(const Context& context = {});
  Mailbox& mailbox() { return *mailbox_; }

 private:
  Hub& hub_;
  const std::shared_ptr<Mailbox> mailbox_;
  std::vector<int> opened_;
};

// A request of one letter each way.
absl::StatusOr<Letter> CallOne(Hub& hub, int rank, Service service, Message letter);

}  // namespace factord::engine
