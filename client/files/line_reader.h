// The lines of a text file, and the first thing found wrong with it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "client/files/byte_source.h"

namespace factord::files {

// Lines end in LF, CRLF or CR. Only the first failure is kept, be it the source's or a parser's, so
// a parser may report the end of the input as a truncation without hiding why it ended.
class LineReader {
 public:
  // A failure to open shows in status().
  explicit LineReader(const std::string& path);

  // Up to `count` of the first lines that are not blank. Call it before Next.
  std::vector<std::string_view> FirstLines(std::size_t count) const;

  // The next line that is not blank, without trailing blanks, valid until the next call. False at
  // the end or after a failure.
  bool Next(std::string_view& line);
  // Like Next, but passes over lines that start with % or #, and cuts off leading blanks.
  bool NextData(std::string_view& line);

  std::int64_t line_number() const { return line_number_; }
  // The file stops in the current line, with no line ending.
  bool line_is_unfinished() const { return unfinished_; }

  // These return false, for `return input.Fail(...)`.
  bool Fail(const std::string& cause) { return FailAt(line_number_, cause); }
  bool FailAt(std::int64_t line, const std::string& cause);
  void Warn(const std::string& text);

  const absl::Status& status() const { return status_; }
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  // Appends to `pending_`, or sets `ended_`.
  void Refill();
  std::string Place(std::int64_t line) const;

  std::string name_;
  std::unique_ptr<ByteSource> source_;
  std::vector<char> buffer_;
  std::string_view pending_;
  char line_ending_ = '\n';
  bool ended_ = false;
  bool unfinished_ = false;
  std::int64_t line_number_ = 0;
  absl::Status status_;
  std::vector<std::string> warnings_;
};

}  // namespace factord::files
