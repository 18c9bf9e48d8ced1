// Jobs that wait for messages from other ranks as well as for each other.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <string>

#include "engine/base/scheduler.h"
#include "engine/memory/panel_store.h"

namespace factord::engine {

// What a message of a walk or a sweep holds.
struct Label {
  enum class Kind : std::int32_t {
    kPieces,   // What the receiver sums of a task's contribution tile at (row, column).
    kDelays,   // What a task delays to its parent; `column` is its last step.
    kTile,     // A summed tile, for the owner of its panel.
    kTurn,     // What panel `column` leaves to the next: its failed columns, and the tally.
    kPanel,    // That panel `column` has `value` pivots, and their D.
    kOperand,  // Side `value` of a panel's tile.
    kRows,     // The rows of a work vector that step `column` shares with the step above.
  };

  Kind kind = Kind::kPieces;
  Index task = 0;
  Index row = 0;
  Index column = 0;
  Index value = 0;
};

struct Parcel {
  Label label;
  std::string details;
  Buffer body;
};

// One rank's end of one request. Thread-safe.
class Channel {
 public:
  using Handler = std::function<absl::Status(Parcel&)>;
  // Gives a body when it is about to leave. Until then it lies in a store, and may be on disk.
  using Loader = std::function<absl::StatusOr<PanelPin>()>;

  virtual int rank() const = 0;
  // Does not wait. Only so many bytes are under way at once; the rest leave in later calls of Pump.
  virtual absl::Status Post(int to, const Label& label, std::string details, Loader body) = 0;
  // Hands over what has come, on one thread at a time. Fails once the request has, on any rank.
  virtual absl::Status Pump(const Handler& handle) = 0;
  // Sleeps until there is something to pump, or Wake has been called, or a moment has passed.
  virtual void Wait() = 0;
  virtual void Wake() = 0;
  // Whether all that was posted has left.
  virtual bool Flushed() = 0;

 protected:
  ~Channel() = default;
};

Channel::Loader LoaderOf(Buffer body);
// Removes the body from the store.
Channel::Loader TakerOf(PanelStore& store, PanelId id);

// A Scheduler whose threads look for messages between jobs. One that has no job sleeps on the
// channel. With no channel, it is just the Scheduler.
class Relay {
 public:
  Relay(Scheduler& scheduler, Channel* channel) : scheduler_(scheduler), channel_(channel) {}

  void Submit(Scheduler::Priority priority, Scheduler::Job job);
  absl::Status Share(Scheduler::Priority priority, Index count,
                     const std::function<absl::Status(Index)>& body);

  // Before Run: it will not return until Done has been called so many more times.
  void Expect(Offset count) { open_ += count; }
  void Done() {
    if (channel_ != nullptr && --open_ == 0) channel_->Wake();
  }

  absl::Status Run(Channel::Handler handle);

 private:
  void Listen();

  Scheduler& scheduler_;
  Channel* const channel_;
  Channel::Handler handle_;
  std::atomic<Offset> open_ = 0;
};

}  // namespace factord::engine
