#include "client/files/numbers.h"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <charconv>
#include <cmath>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace factord::files {
namespace {

constexpr std::string_view kDigits = "0123456789";

std::optional<double> ParseStandard(std::string_view word) {
  double value = 0;
  const char* end = word.data() + word.size();
  const auto [stop, error] = fast_float::from_chars(word.data(), end, value);
  // Out of range, the value is zero or infinity, which is what the caller is to see.
  if (error == std::errc::invalid_argument || stop != end) return std::nullopt;
  return value;
}

// `text` is what follows the digits of a number.
std::optional<int> ParseExponent(std::string_view text, bool has_point) {
  const bool has_letter = std::string_view("eEdDqQ").find(text.front()) != std::string_view::npos;
  if (has_letter) text.remove_prefix(1);
  if (text.empty()) return std::nullopt;
  const bool negative = text.front() == '-';
  const bool has_sign = negative || text.front() == '+';
  if (has_sign || text.front() == ' ') text.remove_prefix(1);
  // Any other form without a letter is more likely a date, or two numbers that ran together.
  if (!has_letter && !(has_sign && has_point && text.size() <= 3)) return std::nullopt;
  if (text.empty() || text.size() > 8) return std::nullopt;
  if (text.find_first_not_of(kDigits) != std::string_view::npos) return std::nullopt;
  int exponent = 0;
  std::from_chars(text.data(), text.data() + text.size(), exponent);
  return negative ? -exponent : exponent;
}

}  // namespace

std::string Lower(std::string_view text) {
  return absl::AsciiStrToLower({text.data(), text.size()});
}

std::string Quote(std::string_view text) {
  constexpr std::size_t kLongest = 40;
  return absl::StrCat("'", absl::CHexEscape({text.data(), std::min(text.size(), kLongest)}),
                      text.size() > kLongest ? "...'" : "'");
}

std::optional<double> ParseReal(std::string_view word, FortranScaling scaling) {
  if (word.starts_with('+') && !word.starts_with("+-")) word.remove_prefix(1);
  if (word.empty()) return std::nullopt;
  const std::optional<double> standard = ParseStandard(word);
  if (standard && scaling.decimals == 0 && scaling.scale == 0) return standard;
  if (standard && !std::isfinite(*standard)) return standard;

  const std::string_view digits = word.substr(0, word.find_first_not_of(".0123456789", 1));
  const bool has_point = digits.find('.') != std::string_view::npos;
  const bool has_exponent = digits.size() < word.size();
  if (standard && has_point && has_exponent) return standard;
  const std::optional<int> exponent =
      has_exponent ? ParseExponent(word.substr(digits.size()), has_point) : -scaling.scale;
  if (!exponent) return std::nullopt;
  // Moving the point in the text rounds once, where multiplying would round twice.
  return ParseStandard(absl::StrCat(absl::string_view(digits.data(), digits.size()), "e",
                                    *exponent - (has_point ? 0 : scaling.decimals)));
}

std::optional<std::int64_t> ParseInteger(std::string_view word) {
  std::int64_t value = 0;
  const char* end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, value);
  if (error == std::errc() && stop == end) return value;
  const std::optional<double> real = ParseReal(word);
  if (!real || !(std::abs(*real) < 0x1p53) || *real != std::floor(*real)) return std::nullopt;
  return static_cast<std::int64_t>(*real);
}

std::string DescribeBadNumber(std::string_view word) {
  if (const std::optional<double> value = ParseReal(word)) {
    return absl::StrCat("the value ", Quote(word), " is ",
                        std::isnan(*value) ? "not a number (NaN)" : "not finite");
  }
  const bool has_comma = word.find(',') != std::string_view::npos;
  return absl::StrCat(Quote(word), " is not a number",
                      has_comma ? " (write decimals with a point, and separate with blanks)" : "");
}

}  // namespace factord::files
