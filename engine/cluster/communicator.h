// Messages between the ranks of one daemon. This header needs none of the engine's libraries.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include "absl/status/status.h"

namespace factord::engine {

struct Message {
  // Never empty. Mostly under a hundred bytes, and always under a gigabyte.
  std::string head;
  // Of any size, mostly one tile. It stays valid and unchanged while `owner` lives.
  std::span<const std::byte> body;
  std::shared_ptr<const void> owner;
};

// Called on the Communicator's own threads, which must hold no lock that Send takes.
class Receiver {
 public:
  struct Room {
    std::byte* data = nullptr;
    std::shared_ptr<const void> owner;
  };

  // Where to receive a body that is not empty. It does not fail, but may wait for a disk.
  virtual Room MakeRoom(size_t bytes) = 0;
  // The message's body, if it has one, lies in a Room and has that Room's owner.
  virtual void Deliver(int from, Message message) = 0;
  // A rank is lost, or the network. All requests that use other ranks end with this, now and later.
  virtual void Fail(absl::Status reason) = 0;

 protected:
  ~Receiver() = default;
};

// Thread-safe. Each message is delivered once, in any order, unless Fail is called. Messages move
// with no help from the caller's threads, and nothing spins while none is under way.
class Communicator {
 public:
  virtual ~Communicator() = default;

  virtual int rank() const = 0;
  virtual int ranks() const = 0;

  // To another rank. Does not wait. The owner is let go once the body has left, or never will.
  virtual void Send(int to, Message message) = 0;

  // Messages, and a failure, wait for a receiver. With null, it returns once no call of the former
  // receiver is in progress and no Room of it is held; what was sent before still leaves.
  virtual void Listen(Receiver* receiver) = 0;
};

}  // namespace factord::engine
