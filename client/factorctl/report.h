// What a command prints, for programs and for people.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

namespace factord::cli {

class Report {
 public:
  // A JSON value. monostate, NaN and infinity print as null.
  using Value = std::variant<std::monostate, bool, std::int64_t, double, std::string,
                             std::vector<std::int64_t>>;

  // `path` is a JSON pointer without its first slash: "n", "seconds/solve", "factors/0/name".
  void Set(const std::string& path, const Value& value);

  // A row of the readable report, whose columns are aligned. Its cells are made Printable.
  void AddRow(std::vector<std::string> cells);
  // After an empty line, a table whose columns are aligned apart from the earlier ones.
  void AddTable(std::vector<std::string> headings);

  bool empty() const { return fields_.empty() && tables_.empty(); }

  // Each ends in a newline, unless it is empty.
  std::string ToJson() const;
  std::string ToText() const;

 private:
  std::vector<std::pair<std::string, Value>> fields_;
  std::vector<std::vector<std::vector<std::string>>> tables_;
};

// With \xNN for each byte that is not UTF-8, or that would command a terminal, break the line or
// turn the text around. Names and messages may come from other users.
std::string Printable(std::string_view text);
// The first `count` letters of UTF-8 text.
std::string_view FirstLetters(std::string_view text, std::size_t count);

// "1,234,567"
std::string FormatCount(std::int64_t count);
// "1 entry", "2 entries"
std::string FormatCount(std::int64_t count, const char* one, const char* many);
// ", 3 things", or nothing for none.
std::string Also(std::int64_t count, const char* one, const char* many);
// "4.5 Gflop"
std::string FormatFlops(double flops);
// "12.3 MiB"
std::string FormatBytes(std::int64_t bytes);
// "4.2 ms", "3.10 s", "2 h 5 min"
std::string FormatSeconds(double seconds);

// Prints a Printable line to standard error, under the program's name.
void PrintMessage(const std::string& text);

}  // namespace factord::cli
