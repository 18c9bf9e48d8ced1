// Decides which failures the documentation allows a client of the soak, and counts them.
#pragma once

#include <cstdint>
#include <fstream>
#include <random>
#include <stdexcept>
#include <string>

#include "factord/client.h"

namespace factord::soak {

// Something that must never happen.
struct Fault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

class Referee {
 public:
  // soak.py adds a byte to one of the two files in `folder` before and after each restart of the
  // daemon, and each stall of this seat.
  Referee(const std::string& folder, int seat, std::uint64_t seed);

  // Grows with each disturbance, and is the same twice only if none was going on in between.
  std::int64_t Epoch() const;
  bool Disturbed(std::int64_t since) const { return Epoch() != since || InDisturbance(); }

  // The options of the next call. Now and then they cancel it, or give it too little time.
  CallOptions Call();
  // Only fails a daemon that hangs.
  CallOptions PatientCall();

  // Whether the last call succeeded. Throws unless its failure has a cause. `since` is the epoch in
  // which the handle or the connection that it used was made.
  bool Passed(const std::string& what, const Status& status, std::int64_t since);
  // After a failure: whether the call may have taken effect, or the handle may be gone.
  bool in_doubt() const { return in_doubt_; }

  void Count(const std::string& event);

 private:
  bool InDisturbance() const;
  // Empty if there is none.
  std::string CauseOf(const Status& status, std::int64_t since);

  const std::string restarts_;
  const std::string stalls_;
  std::ofstream events_;
  std::mt19937_64 random_;
  std::stop_source stop_;
  bool hurried_ = false;
  bool in_doubt_ = false;
  // The times that the client gave up on a slow daemon.
  std::int64_t hang_ups_ = 0;
};

}  // namespace factord::soak
