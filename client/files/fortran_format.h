// Lists of numbers laid out by a Fortran format such as (1P,5D16.9).
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/files/line_reader.h"
#include "client/files/numbers.h"

namespace factord::files {

struct FortranField {
  // The column after its last, counted from 0. It starts where the one before it ends.
  std::size_t end = 0;
  FortranScaling scaling;
};

// The fields of one line. Never empty.
using FortranFormat = std::vector<FortranField>;

// Understands I, F, E, ES, EN, D, G, P and X, with repeat counts and groups.
std::optional<FortranFormat> ParseFortranFormat(std::string_view text);

// Reads one list of `count` numbers, which starts on a new line. A line that fills its fields is
// cut at their columns, so numbers may touch. Any other line is cut at blanks, because many writers
// do not keep to the widths they declare.
class FortranList {
 public:
  // `what` names the numbers in messages: "row indices".
  FortranList(LineReader& input, const FortranFormat& format, std::int64_t count, const char* what)
      : input_(input), format_(format), count_(count), what_(what) {}

  // Each fails if the list's last line holds more numbers than the list.
  bool NextInteger(std::int64_t least, std::int64_t most, std::int64_t& value);
  bool NextReal(double& value);

 private:
  bool NextWord(std::string_view& word);
  bool CutAtColumns(std::string_view line);

  LineReader& input_;
  const FortranFormat& format_;
  std::int64_t count_;
  const char* what_;
  std::int64_t taken_ = 0;
  std::vector<std::string_view> words_;
  std::size_t next_word_ = 0;
  bool last_line_fitted_ = false;
  bool warned_ = false;
};

}  // namespace factord::files
