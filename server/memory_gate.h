// Admission by forecast memory.
#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>

#include "absl/status/statusor.h"
#include "server/job.h"

namespace factord::server {

// Lets jobs run together while the memory that they expect to use fits. It allocates nothing.
// Tenants take turns, and one tenant's jobs go in order. Even the largest leaves room for small
// ones, which also pass those that wait. Thread-safe. It outlives its tickets.
class MemoryGate {
 public:
  // Holds a grant until it is destroyed.
  class Ticket {
   public:
    Ticket() = default;
    Offset granted() const { return gate_.get_deleter().bytes; }
    // Whether no other ticket has been held at any time beside this one, and none is awaited.
    bool alone() const;

   private:
    friend class MemoryGate;
    struct Leave {
      Offset bytes;
      void operator()(MemoryGate* gate) const;
    };
    std::unique_ptr<MemoryGate, Leave> gate_;
    // The count of admissions, this one included; 0 if others were inside.
    std::uint64_t serial_ = 0;
  };

  explicit MemoryGate(Offset capacity) : capacity_(capacity) {}

  // Both wait for admission, or until the job ends.
  absl::StatusOr<Ticket> Acquire(Job& job, Offset bytes);
  // Waits until nothing else runs, and keeps all others out.
  absl::StatusOr<Ticket> AcquireAll(Job& job) { return Enter(job, capacity_); }

 private:
  // Each is its tenant's entry in `admitted_`.
  using Line = std::list<std::uint64_t*>;

  Offset small() const { return capacity_ / 16; }
  absl::StatusOr<Ticket> Enter(Job& job, Offset bytes);
  bool IsFirst(Line::iterator place);

  const Offset capacity_;
  std::mutex mutex_;  // Guards all below.
  std::condition_variable changed_;
  Line waiting_;
  // When each tenant was last first in line.
  std::map<const Account*, std::uint64_t> admitted_;
  Offset taken_ = 0;
  std::uint64_t admissions_ = 0;
};

}  // namespace factord::server
