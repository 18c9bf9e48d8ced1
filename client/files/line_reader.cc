#include "client/files/line_reader.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/files/numbers.h"

namespace factord::files {
namespace {

constexpr std::size_t kFirstBufferBytes = std::size_t{1} << 18;
constexpr std::size_t kLongestLine = std::size_t{1} << 28;

}  // namespace

LineReader::LineReader(const std::string& path)
    : name_(path == "-" ? "standard input" : path), buffer_(kFirstBufferBytes) {
  auto source = OpenText(path);
  if (!source.ok()) {
    FailAt(0, std::string(source.status().message()));
    return;
  }
  source_ = *std::move(source);
  while (!ended_ && pending_.size() < buffer_.size()) Refill();
  constexpr auto kNone = std::string_view::npos;
  if (pending_.find('\n') == kNone && pending_.find('\r') != kNone) line_ending_ = '\r';
}

std::vector<std::string_view> LineReader::FirstLines(std::size_t count) const {
  std::vector<std::string_view> lines;
  for (std::string_view rest = pending_; !rest.empty() && lines.size() < count;) {
    const std::string_view line = rest.substr(0, rest.find(line_ending_));
    rest.remove_prefix(std::min(rest.size(), line.size() + 1));
    if (!Trim(line).empty()) lines.push_back(Trim(line));
  }
  return lines;
}

bool LineReader::Next(std::string_view& line) {
  std::size_t searched = 0;
  while (status_.ok()) {
    const std::size_t end = pending_.find(line_ending_, searched);
    unfinished_ = end == std::string_view::npos;
    if (unfinished_ && !ended_) {
      searched = pending_.size();
      Refill();
      continue;
    }
    if (pending_.empty()) return false;
    ++line_number_;
    line = TrimEnd(pending_.substr(0, end));
    pending_.remove_prefix(unfinished_ ? pending_.size() : end + 1);
    if (!line.empty()) return true;
    searched = 0;
  }
  return false;
}

bool LineReader::NextData(std::string_view& line) {
  while (Next(line)) {
    line = TrimStart(line);
    if (line.front() != '%' && line.front() != '#') return true;
  }
  return false;
}

void LineReader::Refill() {
  const std::size_t kept = pending_.size();
  if (kept > 0 && pending_.data() != buffer_.data()) {
    std::memmove(buffer_.data(), pending_.data(), kept);
  }
  if (kept == kLongestLine) {
    FailAt(line_number_ + 1, "the line is longer than 256 MiB");
    return;
  }
  if (kept == buffer_.size()) buffer_.resize(2 * kept);
  const absl::StatusOr<std::size_t> count = source_->Read(std::span(buffer_).subspan(kept));
  pending_ = {buffer_.data(), kept + count.value_or(0)};
  ended_ = count.value_or(0) == 0;
  if (!count.ok()) {
    FailAt(line_number_ + 1 + std::count(pending_.begin(), pending_.end(), line_ending_),
           std::string(count.status().message()));
  }
}

std::string LineReader::Place(std::int64_t line) const {
  return line > 0 ? absl::StrCat(name_, ":", line, ": ") : absl::StrCat(name_, ": ");
}

bool LineReader::FailAt(std::int64_t line, const std::string& cause) {
  status_.Update(absl::InvalidArgumentError(Place(line) + cause));
  return false;
}

void LineReader::Warn(const std::string& text) { warnings_.push_back(Place(line_number_) + text); }

}  // namespace factord::files
