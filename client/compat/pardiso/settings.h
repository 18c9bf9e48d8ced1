// iparm, and what it asks for in either dialect. Entries go by their numbers in the manuals, which
// count from 1.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <limits>
#include <optional>
#include <span>
#include <string>

#include "client/compat/pardiso/arrays.h"
#include "factord/client.h"

namespace factord::dialect {

// What the entries of perm that are 1 stand for. The values are stored.
enum class Marks : std::uint8_t {
  kNone,
  kSchurSet,
  kRowsAndComponents,  // The rows in which b is not zero, and the components of x that are wanted.
  kRows,
  kComponents,
};

// How an embedded solver is set up. Empty leaves it to the environment.
struct Placement {
  std::string memory;
  std::string scratch;
  // It is that of the ranks which the program has lent to the handle.
  bool on_ranks = false;

  bool operator==(const Placement&) const = default;
};

struct Settings {
  int threads = 0;

  // Phase 1.
  AnalyzeOptions analyze;
  Precision precision = Precision::kDouble;
  int base = 1;
  int block_size = 1;
  bool checks_matrix = false;
  // The caller has promised that `a` holds values in phase 11.
  bool analyzes_values = false;
  bool takes_order = false;
  bool returns_order = false;
  // perm(i) is the step that eliminates i, and not the unknown of step i.
  bool order_is_inverse = false;
  Marks marks = Marks::kNone;
  // So many of the last unknowns are the Schur set.
  std::int64_t trailing_schur = 0;

  // Phase 2.
  FactorOptions factor;
  CallOptions watch;
  Placement placement;
  // The most memory that the caller allows, in bytes.
  std::optional<double> most_bytes;
  bool updates = false;
  // For pardiso_getdiag, which gives the inverse's diagonal or else the pivots.
  bool keeps_diagonal = false;
  bool inverts_diagonal = false;
  bool wants_determinant = false;

  // Phase 3.
  SolveOptions solve;
  bool solves_in_place = false;
  std::optional<IterationOptions> iteration;
};

class Iparm {
 public:
  static constexpr int kEntries = 64;
  static constexpr std::int64_t kAny = std::numeric_limits<int>::max();

  // A row of a dialect's table.
  struct Input {
    int number;
    const char* meaning;
    // Values outside are refused.
    std::int64_t least;
    std::int64_t most;
    // Null where the accepted values all mean the same here.
    void (*apply)(int value, Settings& settings);
  };

  Iparm() = default;
  explicit Iparm(Integers entries) : entries_(entries) {}

  bool is_null() const { return entries_.is_null(); }
  std::int64_t most() const { return entries_.most(); }
  std::int64_t operator()(int number) const { return entries_[number - 1]; }
  // Rounds up, and saturates.
  void Set(int number, double value) const;
  // For the outputs that a negative entry asks for.
  void SetIfAsked(int number, double value) const;

  // Sets all entries to the defaults that the dialects share.
  void SetDefaults(std::int64_t mtype) const;

  Status Read(std::span<const Input> table, Settings& settings) const;
  Status Refuse(int number, const std::string& why) const;
  // Refuses a call in which more than one of these entries is not zero.
  Status AllowOneOf(std::initializer_list<int> numbers) const;

 private:
  Integers entries_;
};

// The entries that mean the same in both dialects.
void ApplyIteration(int value, Settings& settings);
void ApplyInPlace(int value, Settings& settings);
void ApplyRefinement(int value, Settings& settings);
void ApplyTolerance(int value, Settings& settings);
void ApplyUseOfValues(int value, Settings& settings);
void ApplyUpdates(int value, Settings& settings);
void ApplyBlockSize(int value, Settings& settings);

}  // namespace factord::dialect
