// What a client's names must hold, in a file that outlives the client.
#pragma once

#include <string>
#include <vector>

#include "tests/soak/model.h"

namespace factord::soak {

// A name holds what was last acknowledged, or what a write with an unknown outcome gave it. Each
// change is in the file on return.
class Ledger {
 public:
  explicit Ledger(std::string path);

  // The acknowledged one comes first. It may be no matrix.
  std::vector<Recipe> Candidates(int name) const;

  // Comes before a write.
  void Intend(int name, const Recipe& recipe);
  // The write that was last intended is known to have had no effect.
  void Withdraw();
  // The daemon has acknowledged this content, or has shown it.
  void Settle(int name, const Recipe& recipe);

 private:
  struct Line {
    int name = 0;
    Recipe recipe;
    // When it was intended, on the monotonic clock; 0 if it is acknowledged.
    double doubted = 0;
  };

  void Write() const;

  const std::string path_;
  std::vector<Line> lines_;
};

// Seconds on a clock that all processes share.
double Now();

}  // namespace factord::soak
