// Harwell-Boeing and Rutherford-Boeing: a header of four or five lines, then column pointers, row
// indices and values as Fortran lists. The header's line counts are not needed, and often wrong.
#include <algorithm>
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/files/assembler.h"
#include "client/files/formats.h"
#include "client/files/fortran_format.h"
#include "client/files/numbers.h"

namespace factord::files {
namespace {

// Keeps every product of counts far from overflow.
constexpr std::int64_t kLargestCount = std::int64_t{1} << 40;

// One block of columns: the matrix, or its right-hand sides.
struct Block {
  Shape shape;
  std::int64_t shape_line = 0;
  // The lists of indices: one a column, or one an element.
  std::int64_t lists = 0;
  std::int64_t indices = 0;
  FortranFormat pointer_format;
  FortranFormat index_format;
  FortranFormat value_format;
};

// 0-based.
struct IndexLists {
  std::vector<std::int64_t> starts;
  std::vector<std::int32_t> indices;
};

class ValueList {
 public:
  ValueList(LineReader& input, const Block& block, std::int64_t count, const char* what)
      : is_complex_(block.shape.is_complex),
        list_(input, block.value_format, is_complex_ ? 2 * count : count, what) {}

  bool Next(Complex& value) {
    double real = 0;
    double imaginary = 0;
    if (!list_.NextReal(real) || (is_complex_ && !list_.NextReal(imaginary))) return false;
    value = {real, imaginary};
    return true;
  }

 private:
  bool is_complex_;
  FortranList list_;
};

bool IsOneOf(char c, std::string_view choices) { return choices.find(c) != std::string_view::npos; }

bool IsTypeLine(std::string_view line) {
  const std::string type = Lower(TakeWord(line));
  return type.size() == 3 && IsOneOf(type[0], "rcipq") && IsOneOf(type[1], "suhzr") &&
         IsOneOf(type[2], "ae") && ParseInteger(TakeWord(line));
}

bool IsVectorTypeLine(std::string_view line) {
  const std::string type = Lower(TakeWord(line));
  return type.size() == 5 && type.starts_with("rhs") && IsOneOf(type[4], "dse");
}

bool NextHeaderLine(LineReader& input, std::string_view& line) {
  return input.Next(line) || input.Fail("the file is truncated: it ends in its header");
}

// Takes `needed` counts from `line`, and as many more as fit and are there.
template <std::size_t N>
bool ParseCounts(LineReader& input, std::string_view line, std::size_t needed,
                 std::array<std::int64_t, N>& counts) {
  counts.fill(0);
  for (std::size_t k = 0; k < N && (k < needed || !TrimStart(line).empty()); ++k) {
    const std::string_view word = TakeWord(line);
    counts[k] = ParseInteger(word).value_or(-1);
    if (counts[k] < 0 || counts[k] > kLargestCount) {
      return input.Fail(absl::StrCat("expected a count in the header, found ", Quote(word)));
    }
  }
  return true;
}

// Reads a line of parenthesized formats, of which there must be `needed`.
bool ReadFormats(LineReader& input, std::size_t needed, std::vector<FortranFormat>& formats) {
  std::string_view line;
  if (!NextHeaderLine(input, line)) return false;
  std::size_t start = 0;
  int depth = 0;
  for (std::size_t k = 0; k < line.size() && formats.size() < needed; ++k) {
    if (line[k] == '(' && depth++ == 0) start = k;
    if (line[k] != ')' || --depth != 0) continue;
    const std::string_view text = line.substr(start, k + 1 - start);
    std::optional<FortranFormat> format = ParseFortranFormat(text);
    if (!format) return input.Fail(absl::StrCat("cannot read the Fortran format ", Quote(text)));
    formats.push_back(*std::move(format));
  }
  return formats.size() == needed ||
         input.Fail(absl::StrCat("expected ", needed, " Fortran formats, found ", formats.size()));
}

bool ReadIndexLists(LineReader& input, const Block& block, IndexLists& lists) {
  FortranList pointers(input, block.pointer_format, block.lists + 1, "column pointers");
  std::int64_t pointer = 1;
  for (std::int64_t k = 0; k <= block.lists; ++k) {
    if (!pointers.NextInteger(pointer, k == 0 ? 1 : block.indices + 1, pointer)) return false;
    lists.starts.push_back(pointer - 1);
  }
  if (pointer != block.indices + 1) {
    return input.Fail(absl::StrCat("the column pointers cover ", pointer - 1, " entries, but line ",
                                   block.shape_line, " announces ", block.indices));
  }
  FortranList indices(input, block.index_format, block.indices, "row indices");
  for (std::int64_t k = 0, index = 0; k < block.indices; ++k) {
    if (!indices.NextInteger(1, block.shape.rows, index)) return false;
    lists.indices.push_back(static_cast<std::int32_t>(index - 1));
  }
  return true;
}

bool ReadCompressed(LineReader& input, const Block& block, SparseMatrix& matrix) {
  IndexLists lists;
  if (!ReadIndexLists(input, block, lists)) return false;
  Assembler assembler(input, block.shape, block.shape_line);
  ValueList values(input, block, block.indices, "values");
  for (std::int32_t column = 0; column < block.lists; ++column) {
    for (std::int64_t k = lists.starts[column]; k < lists.starts[column + 1]; ++k) {
      Complex value;
      if (!values.Next(value)) return false;
      assembler.Add(lists.indices[k], column, value);
    }
  }
  return assembler.Finish(matrix);
}

// Each element is a dense matrix on its list of variables, by columns; with a mirror, its lower
// triangle. The matrix is their sum.
bool ReadElements(LineReader& input, const Block& block, std::int64_t value_count,
                  IndexLists& lists, SparseMatrix& matrix) {
  if (!ReadIndexLists(input, block, lists)) return false;
  const Mirror mirror = block.shape.mirror;
  Assembler assembler(input, block.shape, block.shape_line);
  ValueList values(input, block, value_count, "element values");
  std::int64_t count = 0;
  for (std::int64_t element = 0; element < block.lists; ++element) {
    const std::int64_t first = lists.starts[element];
    const std::int64_t end = lists.starts[element + 1];
    for (std::int64_t j = first; j < end; ++j) {
      for (std::int64_t i = first + FirstStoredRow(mirror, j - first); i < end; ++i, ++count) {
        Complex value;
        if (!values.Next(value)) return false;
        const std::int32_t row = lists.indices[i];
        const std::int32_t column = lists.indices[j];
        const bool mirrored = mirror != Mirror::kNone && i != j;
        if (!mirrored || row >= column) assembler.Add(row, column, value);
        if (mirrored && row <= column) assembler.Add(column, row, Reflect(value, mirror));
      }
    }
  }
  if (count != value_count) {
    return input.FailAt(block.shape_line, absl::StrCat("the header announces ", value_count,
                                                       " values, but the elements have ", count));
  }
  return assembler.Finish(matrix);
}

// Each vector has a value for every row or, with `elements`, for every variable of every element.
bool ReadFullVectors(LineReader& input, const Block& block, const IndexLists* elements,
                     SparseMatrix& vectors) {
  const std::int64_t length =
      elements != nullptr ? std::ssize(elements->indices) : block.shape.rows;
  Assembler assembler(input, block.shape, block.shape_line);
  ValueList values(input, block, length * block.shape.columns, "values of the vectors");
  for (std::int32_t column = 0; column < block.shape.columns && length > 0; ++column) {
    for (std::int64_t k = 0; k < length; ++k) {
      Complex value;
      if (!values.Next(value)) return false;
      assembler.Add(elements != nullptr ? elements->indices[k] : k, column, value);
    }
  }
  return assembler.Finish(vectors);
}

bool ExpectEnd(LineReader& input) {
  std::string_view line;
  if (input.NextData(line)) return input.Fail("the file goes on after what its header announces");
  return input.status().ok();
}

struct Header {
  Block matrix;
  bool is_elemental = false;
  std::int64_t element_values = 0;
  Block vectors;
  // F (full) or M (like the matrix); then G if starting guesses follow; then X if solutions do.
  std::string vector_type;
};

bool ParseTypeLine(LineReader& input, std::string_view line, Header& header) {
  const std::string type = Lower(TakeWord(line));
  if (IsOneOf(type[0], "pq")) return input.Fail(kNoValues);
  std::array<std::int64_t, 4> counts;
  if (!ParseCounts(input, line, 3, counts)) return false;
  header.is_elemental = type[2] == 'e';
  if (header.is_elemental && type[1] == 'r') {
    return input.Fail("matrices of rectangular elements are not supported");
  }
  const Mirror mirror = type[1] == 's'   ? Mirror::kSymmetric
                        : type[1] == 'h' ? Mirror::kHermitian
                        : type[1] == 'z' ? Mirror::kSkew
                                         : Mirror::kNone;
  Block& block = header.matrix;
  block.shape = {counts[0], header.is_elemental ? counts[0] : counts[1], mirror, type[0] == 'c'};
  block.shape_line = input.line_number();
  block.lists = counts[1];
  block.indices = counts[2];
  header.element_values = counts[3];
  return CheckShape(input, block.shape, /*must_be_square=*/true);
}

bool ReadVectorLine(LineReader& input, Header& header) {
  std::string_view line;
  if (!NextHeaderLine(input, line)) return false;
  const std::size_t digits = std::min(line.size(), line.find_first_of("0123456789"));
  header.vector_type = Lower(Trim(line.substr(0, digits)));
  if (header.vector_type.empty() || !IsOneOf(header.vector_type[0], "fm")) {
    return input.Fail(
        absl::StrCat("expected right-hand sides of type F or M, found ", Quote(line)));
  }
  std::array<std::int64_t, 2> counts;
  if (!ParseCounts(input, line.substr(digits), 1, counts)) return false;
  Block& block = header.vectors;
  block.shape = {header.matrix.shape.rows, counts[0], Mirror::kNone,
                 header.matrix.shape.is_complex};
  block.shape_line = input.line_number();
  block.lists = counts[0];
  block.indices = counts[1];
  return CheckShape(input, block.shape, /*must_be_square=*/false);
}

bool ReadHeader(LineReader& input, Header& header) {
  const bool has_title = !IsTypeLine(input.FirstLines(2).back());
  std::string_view line;
  std::array<std::int64_t, 5> line_counts;
  if ((has_title && !NextHeaderLine(input, line)) || !NextHeaderLine(input, line) ||
      !ParseCounts(input, line, 4, line_counts) || !NextHeaderLine(input, line) ||
      !ParseTypeLine(input, line, header)) {
    return false;
  }
  const bool has_vectors = line_counts[4] > 0;
  std::vector<FortranFormat> formats;
  if (!ReadFormats(input, has_vectors ? 4 : 3, formats)) return false;
  header.matrix.pointer_format = header.vectors.pointer_format = formats[0];
  header.matrix.index_format = header.vectors.index_format = formats[1];
  header.matrix.value_format = formats[2];
  header.vectors.value_format = formats.back();
  return !has_vectors || ReadVectorLine(input, header);
}

bool ReadEmbeddedVectors(LineReader& input, const Header& header, const IndexLists& elements,
                         SparseMatrix& vectors) {
  const Block& block = header.vectors;
  const bool is_full = header.vector_type[0] == 'f';
  if (!(is_full || header.is_elemental
            ? ReadFullVectors(input, block, is_full ? nullptr : &elements, vectors)
            : ReadCompressed(input, block, vectors))) {
    return false;
  }
  for (const char letter : header.vector_type) {
    SparseMatrix unused;
    if (IsOneOf(letter, "gx") && !ReadFullVectors(input, block, nullptr, unused)) return false;
  }
  return true;
}

}  // namespace

bool IsHarwellBoeing(const LineReader& input) {
  const std::vector<std::string_view> lines = input.FirstLines(3);
  return (lines.size() > 1 && IsTypeLine(lines[1])) || (lines.size() > 2 && IsTypeLine(lines[2]));
}

bool ReadHarwellBoeing(LineReader& input, MatrixFile& file) {
  Header header;
  IndexLists elements;
  return ReadHeader(input, header) &&
         (header.is_elemental
              ? ReadElements(input, header.matrix, header.element_values, elements, file.matrix)
              : ReadCompressed(input, header.matrix, file.matrix)) &&
         (header.vector_type.empty() ||
          ReadEmbeddedVectors(input, header, elements, file.right_hand_sides)) &&
         ExpectEnd(input);
}

bool IsRutherfordBoeingVectors(const LineReader& input) {
  const std::vector<std::string_view> lines = input.FirstLines(2);
  return lines.size() == 2 && IsVectorTypeLine(lines[1]);
}

// After the title: the kind, side and layout in 5 columns, a case name in columns 7 to 14, the
// field in column 16, then the rows, vectors and entries.
bool ReadRutherfordBoeingVectors(LineReader& input, std::int32_t rows, SparseMatrix& vectors) {
  constexpr std::size_t kFieldColumn = 15;
  std::string_view title;
  std::string_view line;
  if (!NextHeaderLine(input, title) || !NextHeaderLine(input, line)) return false;
  const std::string type = Lower(TrimStart(line));
  if (type[4] == 'e') return input.Fail("right-hand sides by element are not supported here");
  if (type.size() <= kFieldColumn || !IsOneOf(type[kFieldColumn], "rci")) {
    return input.Fail("expected the field r, c or i in column 16");
  }
  std::array<std::int64_t, 3> counts;
  if (!ParseCounts(input, std::string_view(type).substr(kFieldColumn + 1), 2, counts)) return false;
  Block block;
  block.shape = {counts[0], counts[1], Mirror::kNone, type[kFieldColumn] == 'c'};
  block.shape_line = input.line_number();
  block.lists = counts[1];
  block.indices = counts[2];
  if (!CheckShape(input, block.shape, /*must_be_square=*/false)) return false;
  if (counts[0] != rows) return input.Fail(WrongLength(counts[0], rows));
  const bool is_full = type[4] == 'd';
  std::vector<FortranFormat> formats;
  if (!ReadFormats(input, is_full ? 1 : 3, formats)) return false;
  block.value_format = formats.back();
  if (is_full) return ReadFullVectors(input, block, nullptr, vectors) && ExpectEnd(input);
  block.pointer_format = formats[0];
  block.index_format = formats[1];
  return ReadCompressed(input, block, vectors) && ExpectEnd(input);
}

}  // namespace factord::files
