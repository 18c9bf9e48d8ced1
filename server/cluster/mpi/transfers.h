// Letters of any size between ranks, on MPI's point-to-point calls, none of which blocks.
//
// A letter is an envelope of at most 256 bytes, which holds a short head, and then pieces: a longer
// head, and the body. Pieces have a tag of their own, and are matched by their order alone.
#pragma once

#include <mpi.h>

#include <cstdint>
#include <deque>
#include <memory>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "engine/cluster/communicator.h"

namespace factord::server {

struct Envelope {
  static constexpr size_t kShortHead = 232;

  enum class Kind : std::int32_t {
    kMessage,
    kSignal,
    kHeartbeat,
    kFailure,  // The head, which is short, is the reason.
    kGoodbye,  // The last from its sender.
  };
  Kind kind = Kind::kMessage;
  std::int32_t value = 0;
  std::uint64_t head_bytes = 0;
  std::uint64_t body_bytes = 0;
  char head[kShortHead];
};

struct Letter {
  // To or from.
  int peer = 0;
  Envelope envelope;
  engine::Message message;
  // For the owner of the Transfers: who is to get it.
  engine::Receiver* receiver = nullptr;

  bool incoming = false;
  int unfinished = 0;
};

// For one thread. After an error of MPI, which status() keeps, it does nothing more.
class Transfers {
 public:
  struct Events {
    // Their envelopes have come, with any short head.
    std::vector<std::shared_ptr<Letter>> announced;
    std::vector<std::shared_ptr<Letter>> received;
  };

  // The communicator is its alone, and returns errors.
  Transfers(MPI_Comm ranks, int count);

  // Letters with a body may wait their turn, and are then overtaken by those without.
  void Send(std::shared_ptr<Letter> letter);
  // Receives the rest of an announced letter, with its body at `body`. All letters of kind kMessage
  // are accepted, in the order of their announcement.
  void Accept(std::shared_ptr<Letter> letter, std::byte* body, Events& events);
  // Lets MPI work. Returns whether anything has ended.
  bool Poll(Events& events);

  const absl::Status& status() const { return status_; }
  bool busy() const { return requests_.size() > 1; }
  // The ranks that may have something to do because of the calls since the last time.
  std::vector<int> TakeConcerned();

  // Stops listening, when nothing more will come.
  void Finish();
  // Lets go of all letters. MPI must not run again.
  void Drop();

 private:
  // The bodies on their way to one rank.
  struct Lane {
    int moving = 0;
    std::deque<std::shared_ptr<Letter>> waiting;
  };

  void Check(int code);
  void Listen();
  void Post(const std::shared_ptr<Letter>& letter);
  void Move(const std::shared_ptr<Letter>& letter, const void* data, size_t bytes, int tag);
  void End(std::shared_ptr<Letter> letter, Events& events);

  const MPI_Comm ranks_;
  absl::Status status_;
  // In parallel. The first awaits the next envelope.
  std::vector<MPI_Request> requests_;
  std::vector<std::shared_ptr<Letter>> letters_;
  std::vector<int> ended_;
  std::vector<MPI_Status> outcomes_;
  std::vector<Lane> lanes_;
  std::vector<int> concerned_;
};

}  // namespace factord::server
