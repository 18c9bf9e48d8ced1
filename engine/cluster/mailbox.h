// The messages of one request on one rank.
#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "engine/cluster/communicator.h"
#include "engine/numeric/relay.h"

namespace factord::engine {

// Rank 0 opens a request on other ranks, which each answer with letters; the last is kClose. Rank 0
// writes to a rank only when that has answered, so letters cannot overtake each other.
struct Envelope {
  enum class Kind : std::uint8_t {
    kOpen,  // `number` is a Service.
    kLetter,
    kClose,  // `number` is an absl::StatusCode.
    kAbort,
    kParcel,  // If `number` is not 0, the sender awaits a receipt for so many bytes.
    kReceipt,
    kRelease,  // Of the share or part that `request` made.
    kStop,
  };

  Kind kind = Kind::kLetter;
  std::uint64_t request = 0;
  Offset number = 0;
  Label label = {};
};

// As it arrives. One that leaves is a Message, whose head is the text.
struct Letter {
  std::string text;
  Buffer body;
  // The body, if the pool had no free room. The Communicator's thread must not wait for a
  // reclaimer, which may itself wait for a message.
  std::vector<std::byte> stray;

  // Moves a stray body into the pool.
  absl::Status Settle(MemoryPool& memory);
  std::string_view BodyText() const {
    return {body.As<const char>(), static_cast<size_t>(body.size())};
  }
};

Message MessageOf(PanelPin body);
Message MessageOf(Buffer body);
// Long text goes as a body.
Message MessageOf(std::string body);

class Hub;

class Mailbox final : public Channel {
 public:
  Mailbox(Hub& hub, std::uint64_t request) : hub_(hub), request_(request) {}

  int rank() const override;
  absl::Status Post(int to, const Label& label, std::string details, Loader body) override;
  absl::Status Pump(const Handler& handle) override;
  void Wait() override;
  void Wake() override;
  bool Flushed() override;

  std::uint64_t request() const { return request_; }
  // Of the parcels that have left, and their bodies.
  Offset messages_sent() const { return messages_sent_; }
  Offset bytes_sent() const { return bytes_sent_; }

  void Tell(int to, Message letter);
  // Waits for the next letter from a rank, the request's failure, or the context's interrupt.
  absl::StatusOr<Letter> Hear(int from, const Context& context);
  // On rank 0: ends the request on a rank where it was opened, and waits until it has ended there.
  void Abort(int rank);
  void AwaitClose(int rank);

  // For the Hub. `status` is a kClose's.
  void Accept(int from, const Envelope& envelope, Letter letter, const absl::Status& status);
  // No more messages will come.
  void Cut(const absl::Status& reason);

 private:
  struct Unsent {
    Label label;
    std::string details;
    Loader body;
  };
  struct Arrived {
    int from;
    Envelope envelope;
    Letter letter;
  };
  struct Peer {
    std::deque<Unsent> unsent;
    // Bytes with no receipt yet, and those among them for which none was asked.
    Offset under_way = 0;
    Offset unasked = 0;
    std::optional<Letter> letter;
    bool heard = false;
    bool closed = false;
  };

  absl::Status Flush(std::unique_lock<std::mutex>& lock, int to);

  Hub& hub_;
  const std::uint64_t request_;
  std::atomic<Offset> messages_sent_ = 0;
  std::atomic<Offset> bytes_sent_ = 0;
  std::mutex pumping_;
  std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  std::map<int, Peer> peers_;
  std::deque<Arrived> arrived_;
  Offset unsent_ = 0;
  bool receipts_ = false;
  bool woken_ = false;
  bool cut_ = false;
  absl::Status failure_;
};

}  // namespace factord::engine
