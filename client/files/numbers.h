// Words and numbers as C, Fortran and people write them. Nothing here depends on the locale.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace factord::files {

// Ctrl-Z counts as a blank, because DOS editors end a file with it.
inline bool IsBlank(char c) { return c == ' ' || (c >= '\t' && c <= '\r') || c == '\x1A'; }

inline std::string_view TrimStart(std::string_view text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  return text;
}

inline std::string_view TrimEnd(std::string_view text) {
  while (!text.empty() && IsBlank(text.back())) text.remove_suffix(1);
  return text;
}

inline std::string_view Trim(std::string_view text) { return TrimStart(TrimEnd(text)); }

// Removes the first word from `text` and returns it; empty if there is none.
inline std::string_view TakeWord(std::string_view& text) {
  text = TrimStart(text);
  std::size_t length = 0;
  while (length < text.size() && !IsBlank(text[length])) ++length;
  const std::string_view word(text.data(), length);
  text.remove_prefix(length);
  return word;
}

std::string Lower(std::string_view text);

// The text in quotes for a message: shortened, and with unprintable bytes escaped.
std::string Quote(std::string_view text);

// How a Fortran edit descriptor changes the reading of a number.
struct FortranScaling {
  // The digits that count as a fraction when no decimal point is written.
  int decimals = 0;
  // A number without an exponent is divided by 10 to this power.
  int scale = 0;
};

// The nearest double, which may be infinite or NaN. Takes exponents with E, D or Q, with a blank
// for the plus sign, and Fortran's three digits with no letter ("1.5-300").
std::optional<double> ParseReal(std::string_view word, FortranScaling scaling = {});

// Also takes whole numbers written as reals ("3.0e+00").
std::optional<std::int64_t> ParseInteger(std::string_view word);

// Why `word` is not a finite number.
std::string DescribeBadNumber(std::string_view word);

}  // namespace factord::files
