#include "server/telemetry/log.h"

#include <algorithm>
#include <cstdio>
#include <ctime>
#include <mutex>
#include <utility>

#include "absl/strings/str_format.h"

namespace factord::server {
namespace {

constexpr int kWarningsPerSecond = 100;
constexpr size_t kLongestLoggedText = 2048;

LogLevel least_level = LogLevel::kWarning;
LogFormat log_format = LogFormat::kText;

std::mutex log_mutex;  // Guards the three below.
std::time_t counted_second = 0;
int warnings_in_second = 0;
int warnings_left_out = 0;

// Takes one character off the front. Bytes that are no UTF-8 give U+FFFD, one at a time.
char32_t TakeCharacter(std::string_view& text) {
  constexpr char32_t kLeast[] = {0, 0, 0x80, 0x800, 0x10000};
  const auto first = static_cast<unsigned char>(text.front());
  const size_t size = first < 0x80 ? 1 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
  bool valid = size <= text.size() && (first < 0x80 || (first >= 0xc0 && first < 0xf8));
  char32_t code = size == 1 ? first : first & (0x7f >> size);
  for (size_t k = 1; valid && k < size; ++k) {
    valid = (text[k] & 0xc0) == 0x80;
    code = code << 6 | (text[k] & 0x3f);
  }
  valid = valid && code >= kLeast[size] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
  text.remove_prefix(valid ? size : 1);
  return valid ? code : 0xfffd;
}

// As the inside of a JSON string, in ASCII, so that nothing in it can steer a terminal either.
std::string Escaped(std::string_view text) {
  std::string escaped;
  while (!text.empty()) {
    if (escaped.size() >= kLongestLoggedText) return escaped + "...";
    const unsigned code = TakeCharacter(text);
    if (code == '"' || code == '\\') escaped += '\\';
    if (code >= ' ' && code <= '~') {
      escaped += static_cast<char>(code);
    } else if (code <= 0xffff) {
      absl::StrAppendFormat(&escaped, "\\u%04x", code);
    } else {
      absl::StrAppendFormat(&escaped, "\\u%04x\\u%04x", 0xd7c0 + (code >> 10),
                            0xdc00 + (code & 0x3ff));
    }
  }
  return escaped;
}

std::string Timestamp(const timespec& now) {
  std::tm parts{};
  gmtime_r(&now.tv_sec, &parts);
  char text[32] = {};
  std::strftime(text, sizeof(text), "%FT%T", &parts);
  return absl::StrFormat("%s.%03dZ", text, now.tv_nsec / 1'000'000);
}

void AppendField(const LogItem& field, std::string& line) {
  const bool json = log_format == LogFormat::kJson;
  line.append(json ? ",\"" : " ").append(field.key).append(json ? "\":" : "=");
  line += field.quoted ? '"' + Escaped(field.value) + '"' : field.value;
}

}  // namespace

LogItem::LogItem(std::string_view key, double number)
    : key(key), value(absl::StrFormat("%.15g", number)) {}

void SetUpLog(LogLevel least, LogFormat format) {
  least_level = least;
  log_format = format;
}

bool Logs(LogLevel level) { return level >= least_level; }

void Log(LogLevel level, std::string_view message, const std::vector<LogItem>& fields) {
  if (!Logs(level)) return;
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  int left_out = 0;
  if (level == LogLevel::kWarning) {
    const std::lock_guard lock(log_mutex);
    if (std::exchange(counted_second, now.tv_sec) != now.tv_sec) warnings_in_second = 0;
    if (++warnings_in_second > kWarningsPerSecond) {
      ++warnings_left_out;
      return;
    }
    left_out = std::exchange(warnings_left_out, 0);
  }
  const bool json = log_format == LogFormat::kJson;
  const char* const name = kLogLevelNames[static_cast<int>(level)].data();
  std::string line =
      json ? absl::StrFormat(R"({"time":"%s","level":"%s","message":"%s")", Timestamp(now), name,
                             Escaped(message))
           : absl::StrFormat("factord: %s %s: %s", Timestamp(now), name, Escaped(message));
  for (const LogItem& field : fields) AppendField(field, line);
  if (left_out > 0) AppendField({"warnings_left_out", static_cast<double>(left_out)}, line);
  line += json ? "}\n" : "\n";
  std::fwrite(line.data(), 1, line.size(), stderr);
}

}  // namespace factord::server
