// The daemon's log: one line on standard error for each event.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace factord::server {

enum class LogLevel { kDebug, kInfo, kWarning, kError };
enum class LogFormat { kText, kJson };

inline constexpr std::string_view kLogLevelNames[] = {"debug", "info", "warning", "error"};

// A named value beside a message. The key is a plain word.
struct LogItem {
  LogItem(std::string_view key, std::string_view text) : key(key), value(text), quoted(true) {}
  LogItem(std::string_view key, double number);

  std::string_view key;
  std::string value;
  bool quoted = false;
};

// Before any other thread starts.
void SetUpLog(LogLevel least, LogFormat format);
bool Logs(LogLevel level);

// From any thread. Whatever bytes the message and the values hold, they stay within their line and
// their quotes. Warnings beyond 100 a second are counted and left out, since clients cause them.
void Log(LogLevel level, std::string_view message, const std::vector<LogItem>& fields = {});

}  // namespace factord::server
