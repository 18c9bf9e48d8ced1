#include "client/files/fortran_format.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"

namespace factord::files {
namespace {

// Far beyond any real file; they bound the work that a format can ask for.
constexpr std::size_t kMostColumns = 1 << 14;
constexpr int kDeepestGroup = 4;

class FormatParser {
 public:
  explicit FormatParser(std::string_view text) : text_(Lower(text)) {
    std::erase_if(text_, IsBlank);
  }

  std::optional<FortranFormat> Parse() {
    if (!Take('(') || !ParseGroup(0) || at_ < text_.size() || fields_.empty()) return std::nullopt;
    return std::move(fields_);
  }

 private:
  bool Take(char c) {
    if (at_ == text_.size() || text_[at_] != c) return false;
    ++at_;
    return true;
  }

  int TakeNumber(int absent) {
    const std::size_t start = at_;
    int number = 0;
    for (; at_ < std::min(text_.size(), start + 5) && absl::ascii_isdigit(text_[at_]); ++at_) {
      number = 10 * number + (text_[at_] - '0');
    }
    return at_ > start ? number : absent;
  }

  // Up to and including the closing parenthesis.
  bool ParseGroup(int depth) {
    while (!Take(')')) {
      if (Take(',')) continue;
      const bool negative = Take('-');
      const int number = TakeNumber(1);
      if (Take('p')) {
        scale_ = negative ? -number : number;
      } else if (!negative && Take('x')) {
        column_ += number;
      } else if (negative || number == 0 || !ParseRepeated(number, depth)) {
        return false;
      }
    }
    return true;
  }

  bool ParseRepeated(int repeats, int depth) {
    const std::size_t start = at_;
    for (int k = 0; k < repeats; ++k) {
      at_ = start;
      const std::size_t before = column_;
      if (!(Take('(') ? depth < kDeepestGroup && ParseGroup(depth + 1) : ParseField()))
        return false;
      if (column_ == before || column_ > kMostColumns) return false;
    }
    return true;
  }

  bool ParseField() {
    const bool is_integer = Take('i');
    if (!is_integer) {
      if (Take('e')) {
        if (!Take('s')) Take('n');
      } else if (!Take('d') && !Take('f') && !Take('g')) {
        return false;
      }
    }
    column_ += TakeNumber(0);
    const int decimals = Take('.') ? TakeNumber(0) : 0;
    if (Take('e')) TakeNumber(0);
    fields_.push_back({column_, is_integer ? FortranScaling{} : FortranScaling{decimals, scale_}});
    return true;
  }

  std::string text_;
  std::size_t at_ = 0;
  std::size_t column_ = 0;
  int scale_ = 0;
  FortranFormat fields_;
};

// Old compilers wrote a blank for the plus sign of an exponent.
bool IsOneNumber(std::string_view word) {
  return std::none_of(word.begin(), word.end(), IsBlank) || ParseReal(word).has_value();
}

bool EndsInExponentLetter(std::string_view word) {
  const char last = absl::ascii_tolower(word.back());
  return last == 'd' || last == 'e';
}

}  // namespace

std::optional<FortranFormat> ParseFortranFormat(std::string_view text) {
  return FormatParser(text).Parse();
}

bool FortranList::CutAtColumns(std::string_view line) {
  std::size_t start = 0;
  for (const FortranField& field : format_) {
    if (field.end > line.size()) return false;
    const std::string_view word = TrimStart(line.substr(start, field.end - start));
    if (word.empty() || !IsOneNumber(word)) return false;
    words_.push_back(word);
    start = field.end;
    if (start == line.size()) return true;
  }
  return false;
}

bool FortranList::NextWord(std::string_view& word) {
  if (next_word_ == words_.size()) {
    std::string_view line;
    const bool has_line = input_.Next(line);
    words_.clear();
    next_word_ = 0;
    const bool fits = has_line && CutAtColumns(line);
    if (!has_line || (!fits && last_line_fitted_ && input_.line_is_unfinished())) {
      return input_.Fail(absl::StrCat("the file is truncated: it ends after ", taken_, " of the ",
                                      count_, " ", what_));
    }
    last_line_fitted_ = fits;
    if (!fits) words_.clear();
    while (!fits && !line.empty()) {
      std::string_view next = TakeWord(line);
      if (EndsInExponentLetter(next) && !line.empty()) {
        TakeWord(line);
        next = {next.data(), line.data()};
      }
      words_.push_back(next);
    }
  }
  word = words_[next_word_++];
  if (++taken_ == count_ && next_word_ < words_.size()) {
    return input_.Fail(absl::StrCat("the line goes on after the last of the ", count_, " ", what_,
                                    " that the header announces"));
  }
  return true;
}

bool FortranList::NextInteger(std::int64_t least, std::int64_t most, std::int64_t& value) {
  std::string_view word;
  if (!NextWord(word)) return false;
  const std::optional<std::int64_t> parsed = ParseInteger(word);
  if (!parsed) return input_.Fail(absl::StrCat(Quote(word), " is not one of the ", what_));
  value = *parsed;
  if (value >= least && value <= most) return true;
  return input_.Fail(absl::StrCat("number ", taken_, " of the ", what_, " is out of range: it is ",
                                  value, " and must be from ", least, " to ", most));
}

bool FortranList::NextReal(double& value) {
  std::string_view word;
  if (!NextWord(word)) return false;
  const FortranScaling scaling = format_[(next_word_ - 1) % format_.size()].scaling;
  value = ParseReal(word, scaling).value_or(NAN);
  if (!std::isfinite(value)) return input_.Fail(DescribeBadNumber(word));
  if (!warned_ && scaling.decimals > 0 && value != 0 && word.find('.') == std::string_view::npos) {
    warned_ = true;
    input_.Warn(absl::StrCat(Quote(word), " has no decimal point, so its format makes it ", value));
  }
  return true;
}

}  // namespace factord::files
