// Matrix Market: a banner, a size line, then one entry a line.
#include <algorithm>
#include <cmath>
#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "client/files/assembler.h"
#include "client/files/formats.h"
#include "client/files/numbers.h"

namespace factord::files {
namespace {

struct MarketHeader {
  Shape shape;
  bool is_array = false;
  // The object is a vector: there is no column count, and no column index.
  bool is_vector = false;
  bool has_field = false;
  std::int64_t entries = 0;
  std::int64_t size_line = 0;
};

// The words after the banner's tag, if `line` is a banner.
std::optional<std::string> BannerWords(std::string_view line) {
  constexpr std::string_view kTag = "matrixmarket";
  const std::size_t start = line.find_first_not_of("% \t");
  if (start == std::string_view::npos || Lower(line.substr(start, kTag.size())) != kTag) {
    return std::nullopt;
  }
  return Lower(line.substr(start + kTag.size()));
}

bool ApplyBannerWord(LineReader& input, std::string_view word, MarketHeader& header) {
  if (word == "vector") {
    header.is_vector = true;
  } else if (word == "array") {
    header.is_array = true;
  } else if (word == "real" || word == "double" || word == "integer" ||
             word == "unsigned-integer" || word == "complex") {
    header.has_field = true;
    header.shape.is_complex = word == "complex";
  } else if (word == "pattern") {
    return input.Fail(kNoValues);
  } else if (word == "symmetric") {
    header.shape.mirror = Mirror::kSymmetric;
  } else if (word == "skew-symmetric") {
    header.shape.mirror = Mirror::kSkew;
  } else if (word == "hermitian") {
    header.shape.mirror = Mirror::kHermitian;
  } else if (word != "matrix" && word != "coordinate" && word != "general") {
    return input.Fail(absl::StrCat("unknown word ", Quote(word), " in the banner"));
  }
  return true;
}

bool ReadBanner(LineReader& input, MarketHeader& header) {
  std::optional<std::string> words;
  for (std::string_view line; !words;) {
    if (!input.Next(line)) return input.Fail("the file has no Matrix Market banner");
    words = BannerWords(TrimStart(line));
  }
  bool has_format = false;
  bool has_symmetry = false;
  for (std::string_view rest = *words; !TrimStart(rest).empty();) {
    const std::string_view word = TakeWord(rest);
    if (!ApplyBannerWord(input, word, header)) return false;
    has_format |= word == "array" || word == "coordinate";
    has_symmetry |= word == "general" || header.shape.mirror != Mirror::kNone;
  }
  if (!has_format) return input.Fail("the banner says neither 'coordinate' nor 'array'");
  if (!has_symmetry && !header.is_vector) {
    input.Warn("the banner names no symmetry; the matrix is taken as general");
  }
  return true;
}

bool ReadSize(LineReader& input, MarketHeader& header) {
  std::string_view line;
  if (!input.NextData(line)) return input.Fail("the file is truncated: it has no size line");
  header.size_line = input.line_number();
  std::string_view rest = line;
  const auto take = [&] { return ParseInteger(TakeWord(rest)).value_or(-1); };
  header.shape.rows = take();
  header.shape.columns = header.is_vector ? 1 : take();
  header.entries = header.is_array ? 0 : take();
  rest = TrimStart(rest);
  if (std::min({header.shape.rows, header.shape.columns, header.entries}) < 0 ||
      !(rest.empty() || rest.front() == '%')) {
    return input.Fail(absl::StrCat("expected the size as 'rows", header.is_vector ? "" : " columns",
                                   header.is_array ? "" : " entries", "', found ", Quote(line)));
  }
  return true;
}

// Yields the entries that follow the size line, and checks their count.
class EntryReader {
 public:
  EntryReader(LineReader& input, const MarketHeader& header) : input_(input), header_(header) {
    const Shape& shape = header.shape;
    if (header.is_array) {
      const std::int64_t side = shape.rows - FirstStoredRow(shape.mirror, 0);
      header_.entries =
          shape.mirror == Mirror::kNone ? shape.rows * shape.columns : side * (side + 1) / 2;
      next_.row = FirstStoredRow(shape.mirror, 0);
    }
    has_line_ = input_.NextData(line_);
    if (has_line_ && !header.has_field) InferField();
  }

  const Shape& shape() const { return header_.shape; }

  // Calls add(row, column, value), 0-based, for each entry.
  template <typename Add>
  bool ReadAll(Add add) {
    std::int64_t count = 0;
    for (; has_line_; has_line_ = input_.NextData(line_), ++count) {
      if (count == header_.entries) return FailOnCount("the file goes on after");
      Position position;
      Complex value;
      if (!TakePosition(position) || !TakeValue(value)) return false;
      add(position.row, position.column, value);
    }
    if (count < header_.entries) {
      return FailOnCount(absl::StrCat("the file is truncated: it ends after ", count, " of"));
    }
    return input_.status().ok();
  }

 private:
  // The first entry shows how many numbers make a value.
  void InferField() {
    int numbers = header_.is_array ? 0 : header_.is_vector ? -1 : -2;
    for (std::string_view rest = line_; ParseReal(TakeWord(rest));) ++numbers;
    header_.shape.is_complex = numbers == 2;
    if (numbers == 0 && TrimStart(line_).find_first_not_of("0123456789 \t") == line_.npos) {
      input_.Fail(kNoValues);
    }
  }

  bool FailOnCount(const std::string& what) {
    return input_.Fail(absl::StrCat(what, " the ", header_.entries, " entries that line ",
                                    header_.size_line, " announces"));
  }

  bool FailOnMissing(const char* what) {
    return input_.Fail(absl::StrCat(input_.line_is_unfinished() ? "the file is truncated: " : "",
                                    "the entry has no ", what));
  }

  bool TakeIndex(const char* what, std::int64_t limit, std::int32_t& index) {
    const std::string_view word = TakeWord(line_);
    if (word.empty()) return FailOnMissing(what);
    const std::optional<std::int64_t> parsed = ParseInteger(word);
    if (!parsed) return input_.Fail(absl::StrCat(Quote(word), " is not a ", what));
    if (*parsed < 1 || *parsed > limit) {
      return input_.Fail(
          absl::StrCat(what, " ", *parsed, " is out of range: it must be from 1 to ", limit));
    }
    index = static_cast<std::int32_t>(*parsed - 1);
    return true;
  }

  bool TakePosition(Position& position) {
    const Shape& shape = header_.shape;
    if (!header_.is_array) {
      return TakeIndex("row index", shape.rows, position.row) &&
             (header_.is_vector || TakeIndex("column index", shape.columns, position.column));
    }
    position = next_;
    if (++next_.row == shape.rows) next_.row = FirstStoredRow(shape.mirror, ++next_.column);
    return true;
  }

  bool TakePart(const char* what, double& part) {
    const std::string_view word = TakeWord(line_);
    if (word.empty()) return FailOnMissing(what);
    part = ParseReal(word).value_or(NAN);
    return std::isfinite(part) || input_.Fail(DescribeBadNumber(word));
  }

  bool TakeValue(Complex& value) {
    double real = 0;
    double imaginary = 0;
    if (!TakePart("value", real)) return false;
    if (header_.shape.is_complex && !TakePart("imaginary part", imaginary)) return false;
    value = {real, imaginary};
    const std::string_view extra = TakeWord(line_);
    if (extra.empty() || extra.front() == '%' || extra.front() == '#') return true;
    return input_.Fail(absl::StrCat("unexpected ", Quote(extra), " after the entry's ",
                                    header_.shape.is_complex ? "complex" : "real", " value"));
  }

  LineReader& input_;
  MarketHeader header_;
  std::string_view line_;
  bool has_line_ = false;
  // Where an array's next value goes.
  Position next_;
};

bool ReadSparse(LineReader& input, const MarketHeader& header, SparseMatrix& matrix) {
  EntryReader entries(input, header);
  Assembler assembler(input, entries.shape(), header.size_line);
  return entries.ReadAll([&](std::int32_t row, std::int32_t column, Complex value) {
    if (!header.is_array || value != 0.0) assembler.Add(row, column, value);
  }) && assembler.Finish(matrix);
}

}  // namespace

bool IsMatrixMarket(const LineReader& input) {
  constexpr std::size_t kMostLeadingComments = 100;
  for (const std::string_view line : input.FirstLines(kMostLeadingComments)) {
    if (BannerWords(line)) return true;
    if (line.front() != '%' && line.front() != '#') break;
  }
  return false;
}

bool ReadMatrixMarket(LineReader& input, SparseMatrix& matrix) {
  MarketHeader header;
  return ReadBanner(input, header) && ReadSize(input, header) &&
         CheckShape(input, header.shape, /*must_be_square=*/true) &&
         ReadSparse(input, header, matrix);
}

bool ReadMatrixMarketVectors(LineReader& input, std::int32_t rows, SparseMatrix& sparse,
                             DenseMatrix& dense) {
  MarketHeader header;
  if (!ReadBanner(input, header) || !ReadSize(input, header) ||
      !CheckShape(input, header.shape, /*must_be_square=*/false)) {
    return false;
  }
  if (header.shape.rows != rows) return input.Fail(WrongLength(header.shape.rows, rows));
  if (!header.is_array || header.shape.mirror != Mirror::kNone) {
    return ReadSparse(input, header, sparse);
  }
  EntryReader entries(input, header);
  dense = {rows, static_cast<std::int32_t>(header.shape.columns), {entries.shape().is_complex, {}}};
  return entries.ReadAll(
      [&](std::int32_t, std::int32_t, Complex value) { dense.values.Append(value); });
}

}  // namespace factord::files
