// A queue in front of a resource. What may pass, and with how much, is left to a policy.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "engine/base/types.h"
#include "proto/call.h"

namespace factord::server {

using engine::Offset;

// Thread-safe. It outlives its tickets.
class Gate {
 public:
  struct Claim {
    // The most that is of use.
    Offset wanted = 0;
    // A guess at how long the work takes on one thread.
    double seconds = 0;
    // Set on admission.
    Offset granted = 0;
    // The grant is over and above the capacity.
    bool extra = false;
  };
  using Claims = std::list<Claim>;

  // Holds a grant until it is destroyed.
  class Ticket {
   public:
    Ticket() = default;
    Offset granted() const { return gate_.get_deleter().claim->granted; }
    // Whether no other ticket has been held at any time beside this one, and none is awaited.
    bool alone() const;

   private:
    friend class Gate;
    struct Leave {
      Claims::iterator claim;
      void operator()(Gate* gate) const;
    };
    std::unique_ptr<Gate, Leave> gate_;
    // The count of admissions, this one included; 0 if others were inside.
    std::uint64_t serial_ = 0;
  };

  struct Load {
    Offset granted = 0;
    Offset tickets = 0;
  };

  explicit Gate(Offset capacity) : capacity_(capacity) {}
  virtual ~Gate() = default;

  Offset capacity() const { return capacity_; }
  Load load() const;

 protected:
  // Waits for admission, or until the call ends.
  absl::StatusOr<Ticket> Enter(const Call& call, const Claim& claim);

  // Sets the grant of `claim`, one of `waiting`, if it may start. `free` is the capacity that
  // `running` leaves. The first in line must pass when nothing runs.
  virtual bool Admit(Claim& claim, const Claims& waiting, const Claims& running,
                     Offset free) const = 0;

 private:
  const Offset capacity_;
  mutable std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  Claims waiting_;
  Claims running_;
  Offset taken_ = 0;
  std::uint64_t admissions_ = 0;
};

// Shares threads in the order of arrival. A request keeps its threads to its end, so one that finds
// only much longer ones ahead of it does not wait: it runs on one thread beyond the capacity.
class ThreadGate final : public Gate {
 public:
  using Gate::Gate;
  absl::StatusOr<Ticket> Acquire(const Call& call, int most_threads, double seconds);

 private:
  bool Admit(Claim& claim, const Claims& waiting, const Claims& running,
             Offset free) const override;
};

// Lets requests run together while the memory that they expect to use fits. It allocates nothing.
// Even the largest leaves room for small ones, which also pass those that wait.
class MemoryGate final : public Gate {
 public:
  using Gate::Gate;
  absl::StatusOr<Ticket> Acquire(const Call& call, Offset bytes);
  // Waits until nothing else runs, and keeps all others out.
  absl::StatusOr<Ticket> AcquireAll(const Call& call);

 private:
  Offset small() const { return capacity() / 16; }
  bool Admit(Claim& claim, const Claims& waiting, const Claims& running,
             Offset free) const override;
};

}  // namespace factord::server
