// Vectors as columns of numbers, the way NumPy, MATLAB, R and spreadsheets save them.
#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/files/formats.h"
#include "client/files/numbers.h"

namespace factord::files {
namespace {

std::string_view Unwrap(std::string_view text, char open, char close) {
  if (text.size() < 2 || text.front() != open || text.back() != close) return text;
  return Trim(text.substr(1, text.size() - 2));
}

// A comma separates only where nothing else does, since it may be a decimal comma otherwise.
char FindSeparator(std::string_view line) {
  if (line.find(';') != std::string_view::npos) return ';';
  if (line.find(',') == std::string_view::npos) return ' ';
  for (std::string_view rest = line;;) {
    const std::string_view word = TakeWord(rest);
    rest = TrimStart(rest);
    if (rest.empty()) return ',';
    if (word.back() != ',' && rest.front() != ',') return ' ';
  }
}

// Empty cells at the end of a row are dropped.
void SplitCells(std::string_view line, char separator, std::vector<std::string_view>& cells) {
  cells.clear();
  while (!line.empty()) {
    if (separator == ' ') {
      cells.push_back(Unwrap(TakeWord(line), '"', '"'));
    } else {
      const std::string_view cell = line.substr(0, line.find(separator));
      line.remove_prefix(std::min(line.size(), cell.size() + 1));
      cells.push_back(Unwrap(Trim(cell), '"', '"'));
    }
  }
  while (!cells.empty() && cells.back().empty()) cells.pop_back();
}

// "1.5-2i", "2j" or "(1.5+2j)".
std::optional<Complex> ParseComplex(std::string_view cell) {
  cell = Unwrap(cell, '(', ')');
  if (!cell.ends_with('i') && !cell.ends_with('j')) return std::nullopt;
  cell.remove_suffix(1);
  std::size_t sign = cell.find_last_of("+-");
  while (sign != std::string_view::npos && sign > 0 &&
         (cell[sign - 1] == 'e' || cell[sign - 1] == 'E')) {
    sign = cell.find_last_of("+-", sign - 1);
  }
  if (sign == std::string_view::npos) sign = 0;
  const std::optional<double> real = sign == 0 ? 0.0 : ParseReal(cell.substr(0, sign));
  const std::optional<double> imaginary = ParseReal(cell.substr(sign));
  if (!real || !imaginary) return std::nullopt;
  return Complex(*real, *imaginary);
}

// Names, as in a header row. A damaged number is not one.
bool AreNames(const std::vector<std::string_view>& cells) {
  return std::all_of(cells.begin(), cells.end(), [](std::string_view cell) {
    return !ParseReal(cell) && cell.find_first_of("0123456789+-.(") != 0;
  });
}

bool AppendCell(LineReader& input, std::string_view cell, Values& values) {
  std::optional<Complex> value = ParseReal(cell);
  if (!value && (value = ParseComplex(cell))) values.MakeComplex();
  if (!value || !std::isfinite(value->real()) || !std::isfinite(value->imag())) {
    return input.Fail(cell.empty() ? "a cell is empty" : DescribeBadNumber(cell));
  }
  values.Append(*value);
  return true;
}

// Whether a row reads just as well as one number with a decimal or a thousands comma.
bool CouldBeOneNumber(std::string_view line) {
  const std::size_t comma = line.find(',');
  if (comma == std::string_view::npos || comma != line.rfind(',')) return false;
  const std::string_view before = line.substr(0, comma);
  const std::string_view after = line.substr(comma + 1);
  if (before.find_first_not_of("+-0123456789") != std::string_view::npos) return false;
  if (after.empty() || after.front() < '0' || after.front() > '9') return false;
  const std::size_t point = after.find('.');
  return point == std::string_view::npos || point == 3;
}

struct Table {
  // By rows.
  Values values;
  std::int64_t rows = 0;
  std::int64_t columns = 0;
};

bool ReadTable(LineReader& input, Table& table) {
  std::vector<std::string_view> cells;
  std::string doubt;
  std::int64_t first_line = 0;
  for (std::string_view line; input.NextData(line);) {
    const char separator = FindSeparator(line);
    SplitCells(line, separator, cells);
    if (cells.empty() || (table.rows == 0 && AreNames(cells))) continue;
    if (table.rows++ == 0) {
      table.columns = std::ssize(cells);
      first_line = input.line_number();
      doubt = Quote(line);
    }
    if (separator != ',' || !CouldBeOneNumber(line)) doubt.clear();
    for (const std::string_view cell : cells) {
      if (!AppendCell(input, cell, table.values)) return false;
    }
    if (std::ssize(cells) != table.columns) {
      return input.Fail(absl::StrCat("the row has ", cells.size(), " numbers, but line ",
                                     first_line, " has ", table.columns));
    }
  }
  if (!doubt.empty()) {
    return input.FailAt(first_line, absl::StrCat(doubt,
                                                 " could be one number or two; write decimals with "
                                                 "a point, and separate columns with blanks"));
  }
  return input.status().ok();
}

}  // namespace

bool ReadPlainColumns(LineReader& input, std::int32_t rows, DenseMatrix& vectors) {
  Table table;
  if (!ReadTable(input, table)) return false;
  if (table.rows == 0) return input.Fail("the file holds no numbers");
  if (table.rows == 1 && table.columns == rows) std::swap(table.rows, table.columns);
  if (table.rows != rows) return input.Fail(WrongLength(table.rows, rows));
  vectors = {rows, static_cast<std::int32_t>(table.columns), {table.values.is_complex, {}}};
  vectors.values.Resize(table.values.size());
  for (std::int64_t k = 0; k < table.values.size(); ++k) {
    vectors.values.Set(k % table.columns * rows + k / table.columns, table.values[k]);
  }
  return true;
}

}  // namespace factord::files
