#include "client/factorctl/report.h"

#include <algorithm>
#include <bit>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <type_traits>

#include "absl/strings/str_format.h"

namespace factord::cli {
namespace {

bool BeginsLetter(char byte) { return (byte & 0xC0) != 0x80; }

std::size_t CountLetters(const std::string& text) {
  return std::count_if(text.begin(), text.end(), BeginsLetter);
}

// The bytes of the first letter, or 0 if it must not reach a terminal.
std::size_t PrintableLength(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  const std::size_t length = std::countl_one(lead);
  if (length == 0) return lead >= ' ' && lead <= '~' ? 1 : 0;
  if (length == 1 || length > 4 || length > text.size()) return 0;
  char32_t code = lead & (0x7F >> length);
  for (const char byte : text.substr(1, length - 1)) {
    if (BeginsLetter(byte)) return 0;
    code = code << 6 | (byte & 0x3F);
  }
  const auto within = [code](char32_t first, char32_t last) {
    return code >= first && code <= last;
  };
  // Below these lie the second set of controls, and letters that have a shorter form.
  const char32_t least = length == 2 ? 0xA0 : length == 3 ? 0x800 : 0x10000;
  const bool is_layout =
      code == 0x61C || within(0x200E, 0x200F) || within(0x2028, 0x202E) || within(0x2066, 0x2069);
  return within(least, 0x10FFFF) && !within(0xD800, 0xDFFF) && !is_layout ? length : 0;
}

std::string Aligned(const std::vector<std::vector<std::string>>& rows) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t k = 0; k + 1 < row.size(); ++k) {
      widths[k] = std::max(widths[k], CountLetters(row[k]));
    }
  }
  std::string text;
  for (const auto& row : rows) {
    for (std::size_t k = 0; k < row.size(); ++k) {
      text += row[k];
      if (k + 1 < row.size()) text.append(widths[k] + 2 - CountLetters(row[k]), ' ');
    }
    text += '\n';
  }
  return text;
}

}  // namespace

void Report::AddRow(std::vector<std::string> cells) {
  for (std::string& cell : cells) cell = Printable(cell);
  (tables_.empty() ? tables_.emplace_back() : tables_.back()).push_back(std::move(cells));
}

void Report::AddTable(std::vector<std::string> headings) {
  tables_.emplace_back();
  AddRow(std::move(headings));
}

void Report::Set(const std::string& path, const Value& value) { fields_.emplace_back(path, value); }

std::string Report::ToJson() const {
  using Json = nlohmann::ordered_json;
  Json object = Json::object();
  for (const auto& [path, value] : fields_) {
    Json& field = object[Json::json_pointer("/" + path)];
    std::visit(
        [&field]<typename T>(const T& content) {
          if constexpr (!std::is_same_v<T, std::monostate>) field = content;
        },
        value);
  }
  // Paths and names need not be UTF-8, and in ASCII they cannot command a terminal.
  return object.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace) + "\n";
}

std::string Report::ToText() const {
  std::string text;
  for (const auto& table : tables_) text += (text.empty() ? "" : "\n") + Aligned(table);
  return text;
}

std::string Printable(std::string_view text) {
  std::string result;
  while (!text.empty()) {
    const std::size_t length = PrintableLength(text);
    result += length > 0 ? std::string(text.substr(0, length))
                         : absl::StrFormat("\\x%02x", static_cast<unsigned char>(text[0]));
    text.remove_prefix(std::max<std::size_t>(length, 1));
  }
  return result;
}

std::string_view FirstLetters(std::string_view text, std::size_t count) {
  std::size_t end = 0;
  while (end < text.size() && (!BeginsLetter(text[end]) || count-- > 0)) ++end;
  return text.substr(0, end);
}

std::string FormatCount(std::int64_t count) {
  std::string text = std::to_string(count);
  for (auto at = std::ssize(text) - 3; at > (count < 0 ? 1 : 0); at -= 3) text.insert(at, ",");
  return text;
}

std::string FormatCount(std::int64_t count, const char* one, const char* many) {
  return FormatCount(count) + " " + (count == 1 ? one : many);
}

std::string Also(std::int64_t count, const char* one, const char* many) {
  return count == 0 ? "" : ", " + FormatCount(count, one, many);
}

std::string FormatFlops(double flops) {
  if (flops < 1000) return absl::StrFormat("%.0f flop", flops);
  const char* prefix = "kMGTPEZY";
  for (flops /= 1000; flops >= 1000 && prefix[1] != '\0'; flops /= 1000) ++prefix;
  return absl::StrFormat("%.1f %cflop", flops, *prefix);
}

std::string FormatBytes(std::int64_t bytes) {
  if (bytes < 1024) return absl::StrFormat("%d B", bytes);
  double size = static_cast<double>(bytes) / 1024;
  const char* prefix = "KMGTPE";
  for (; size >= 1024; size /= 1024) ++prefix;
  return absl::StrFormat("%.1f %ciB", size, *prefix);
}

std::string FormatSeconds(double seconds) {
  if (seconds < 1) return absl::StrFormat("%.1f ms", 1000 * seconds);
  if (seconds < 120) return absl::StrFormat("%.2f s", seconds);
  const auto whole = static_cast<std::int64_t>(seconds);
  if (seconds < 3600) return absl::StrFormat("%d min %d s", whole / 60, whole % 60);
  return absl::StrFormat("%d h %d min", whole / 3600, whole / 60 % 60);
}

void PrintMessage(const std::string& text) {
  std::fprintf(stderr, "factorctl: %s\n", Printable(text).c_str());
}

}  // namespace factord::cli
