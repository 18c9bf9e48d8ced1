#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <unistd.h>

#include <bit>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <random>
#include <thread>

#include "client/files/read.h"
#include "client/files/write.h"
#include "tests/files/test_files.h"

namespace factord::files {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;
using Rows = std::vector<std::vector<Complex>>;

constexpr Complex kI(0, 1);

Rows RowsOf(const DenseMatrix& matrix) {
  Rows rows(matrix.rows);
  for (std::int64_t k = 0; k < matrix.values.size(); ++k) {
    rows[k % matrix.rows].push_back(matrix.values[k]);
  }
  return rows;
}

Rows RowsOf(const SparseMatrix& matrix) { return RowsOf(ToDense(matrix).value()); }

std::string Market(const std::string& rest) { return "%%MatrixMarket matrix " + rest; }

std::string Replace(std::string text, const std::string& from, const std::string& to) {
  for (auto at = text.find(from); at != std::string::npos; at = text.find(from, at + to.size())) {
    text.replace(at, from.size(), to);
  }
  return text;
}

// [1.5 0; -2 4e3], with the right-hand side (7, 8).
constexpr char kBoeing[] =
    "title\n 4 1 1 1 1\nRUA 2 2 3 0\n(3I2) (3I1) (1P,3D9.2) (2F4.1)\nF 1 0\n"
    " 1 3 4\n122\n 1.50D 00-2.00D+00 4.00+003\n 7.0 8.0\n";
constexpr char kMarket[] =
    "%%MatrixMarket matrix coordinate real general\n% c\n2 2 3\n1 1 1.5\n2 1 -2\n2 2 4e3\n";

class FilesTest : public ::testing::Test {
 protected:
  absl::StatusOr<MatrixFile> Read(std::string_view text) {
    return ReadMatrix(folder_.Write("a", text));
  }

  Rows Matrix(std::string_view text) {
    const absl::StatusOr<MatrixFile> file = Read(text);
    EXPECT_TRUE(file.ok()) << file.status() << "\n" << text;
    return file.ok() ? RowsOf(file->matrix) : Rows();
  }

  Rows Vectors(std::string_view text, int rows) {
    const absl::StatusOr<VectorFile> file = ReadVectors(folder_.Write("b", text), rows);
    EXPECT_TRUE(file.ok()) << file.status() << "\n" << text;
    return file.ok() ? RowsOf(file->vectors) : Rows();
  }

  std::string Error(std::string_view text) { return Read(text).status().ToString(); }

  std::string VectorError(std::string_view text, int rows) {
    return ReadVectors(folder_.Write("b", text), rows).status().ToString();
  }

  std::string Compress(const std::string& tool, std::string_view text) {
    const std::string command = tool + " <" + folder_.Write("in", text) + " >" + folder_.Path("z");
    EXPECT_EQ(std::system(command.c_str()), 0);
    return test::Slurp(folder_.Path("z"));
  }

  const Rows sample_ = {{1.5, 0}, {-2, 4000}};
  test::ScratchFolder folder_;
};

TEST_F(FilesTest, MirrorsEverySymmetry) {
  const Rows skew = {{0, -5}, {5, 0}};
  EXPECT_EQ(Matrix(Market("coordinate real skew-symmetric\n2 2 1\n2 1 5\n")), skew);
  EXPECT_EQ(Matrix(Market("coordinate real skew-symmetric\n2 2 1\n1 2 -5\n")), skew);
  EXPECT_EQ(Matrix(Market("array real skew-symmetric\n2 2\n5\n")), skew);
  const Rows hermitian = {{2, -kI}, {kI, 2}};
  EXPECT_EQ(Matrix(Market("coordinate complex hermitian\n\n2 2 3\n1 1 2 0\n2 1 0 1\n2 2 2 0\n")),
            hermitian);
  EXPECT_EQ(Matrix(Market("coordinate complex hermitian\n2 2 3\n1 1 2 0\n1 2 0 -1\n2 2 2 0\n")),
            hermitian);
  EXPECT_EQ(Matrix(Market("array complex hermitian\n2 2\n2 0\n0 1\n2 0\n")), hermitian);
  EXPECT_EQ(Matrix(Market("array complex symmetric\n2 2\n2 0\n0 1\n2 0\n")),
            (Rows{{2, kI}, {kI, 2}}));
  EXPECT_EQ(Matrix(Market("array integer general\n2 2\n1\n2\n3\n4\n")), (Rows{{1, 3}, {2, 4}}));
}

TEST_F(FilesTest, BothTrianglesCountOnceAndMustAgree) {
  const std::string head = Market("coordinate real symmetric\n2 2 3\n1 1 1\n2 1 3\n");
  EXPECT_EQ(Matrix(head + "1 2 3\n"), (Rows{{1, 3}, {3, 0}}));
  EXPECT_THAT(Error(head + "1 2 4\n"), HasSubstr("a:5: entries (1, 2) and (2, 1) contradict"));
}

TEST_F(FilesTest, NonRealHermitianDiagonalIsKeptWithAWarning) {
  const auto file = Read(Market("coordinate complex hermitian\n2 2 2\n1 1 2 1\n2 1 0 1\n"));
  ASSERT_TRUE(file.ok());
  EXPECT_EQ(RowsOf(file->matrix), (Rows{{2.0 + kI, -kI}, {kI, 0}}));
  EXPECT_EQ(SymmetryOfValues(file->matrix), Symmetry::kGeneral);
  EXPECT_THAT(file->warnings, ElementsAre(HasSubstr("a:3: diagonal entry 1")));
}

TEST_F(FilesTest, SortsSumsAndKeepsExplicitZeros) {
  const auto file = Read(Market("coordinate real general\n2 2 4\n2 1 1\n1 2 0\n1 1 5\n2 1 2\n"));
  ASSERT_TRUE(file.ok());
  EXPECT_THAT(file->matrix.column_starts, ElementsAre(0, 2, 3));
  EXPECT_THAT(file->matrix.row_indices, ElementsAre(0, 1, 0));
  EXPECT_THAT(file->matrix.values.parts, ElementsAre(5, 3, 0));
}

TEST_F(FilesTest, SavedVariantsGiveTheCleanAnswer) {
  for (const std::string clean : {kMarket, kBoeing}) {
    std::string little;
    std::string big;
    for (const char c : clean) {
      little += {c, '\0'};
      big += {'\0', c};
    }
    for (const std::string& text :
         {clean, "\xEF\xBB\xBF" + clean, "\xFF\xFE" + little, "\xFE\xFF" + big, little, big,
          Replace(clean, "\n", "\r\n"), Replace(clean, "\n", "\r"), Replace(clean, "\n", " \n\n"),
          "\n" + clean + "\x1A", clean.substr(0, clean.size() - 1)}) {
      EXPECT_EQ(Matrix(text), sample_);
    }
  }
  for (const auto& [from, to] : std::vector<std::pair<std::string, std::string>>{
           {" ", "\t"},
           {"4e3", "+0.4D+04"},
           {" real", ""},
           {"matrix coordinate real", "MATRIX Coordinate Double"},
           {"2 1 -2", "2.0e+00 1. -2 % note"}}) {
    EXPECT_EQ(Matrix(Replace(kMarket, from, to)), sample_);
  }
  EXPECT_EQ(Matrix(Market("coordinate general\n1 1 1\n1 1 2 3\n")), (Rows{{2.0 + 3.0 * kI}}));
}

TEST_F(FilesTest, AnyBlankMayStandBeforeTheBanner) {
  for (const char blank : std::string_view(" \t\r\f\v\x1A")) {
    EXPECT_EQ(Matrix(blank + std::string(kMarket)), (Rows{{1.5, 0}, {-2, 4e3}})) << int{blank};
  }
}

TEST_F(FilesTest, ErrorsNameLineAndCause) {
  const std::vector<std::array<const char*, 4>> cases = {
      {kMarket, "2 2 4e3\n", "", "a:5: the file is truncated: it ends after 2 of the 3"},
      {kMarket, " 4e3\n", "", "a:6: the file is truncated: the entry has no value"},
      {kMarket, "2 2 3", "2 2 2", "a:6: the file goes on after the 2 entries that line 3"},
      {kMarket, "2 2 3", "2 2 9000000000000000000", "ends after 3 of"},
      {kMarket, "2 2 3", "2000000000 2000000000 3", "a:3: the size cannot be right"},
      {kMarket, "2 2 3", "4294967298 4294967298 3", "a:3: the size is"},
      {kMarket, "2 2 3", "2 3 3", "a:3: the matrix is not square"},
      {kMarket, "2 2 3", "2 2 -3", "a:3: expected the size"},
      {kMarket, "2 2 3", "0 0 0", "a:3: the size is 0 x 0"},
      {kMarket, "1.5", "NaN", "a:4: the value 'NaN' is not a number"},
      {kMarket, "1.5", "1e999", "a:4: the value '1e999' is not finite"},
      {kMarket, "1.5", "1,5", "a:4: '1,5' is not a number"},
      {kMarket, "1.5", "1.5 2", "a:4: unexpected '2'"},
      {kMarket, "1 1 1.5\n2 1 -2", "1 1 1e308\n1 1 1e308", "entries at (1, 1) overflows"},
      {kMarket, "2 1 -2", "3 1 -2", "a:5: row index 3 is out of range"},
      {kMarket, "2 1 -2", "2 0 -2", "a:5: column index 0 is out of range"},
      {kMarket, "2 1 -2", "1.5 1 -2", "a:5: '1.5' is not a row index"},
      {kMarket, "real", "pattern", "a:1: the matrix has no values"},
      {kMarket, "real", "complex", "a:4: the entry has no imaginary part"},
      {kMarket, "general", "symetric", "a:1: unknown word 'symetric'"},
      {kMarket, "%%MatrixMarket", "", "a:1: found neither"},
      {kBoeing, "RUA", "PUA", "a:3: the matrix has no values"},
      {kBoeing, "RUA 2 2", "RRA 3 2", "a:3: the matrix is not square"},
      {kBoeing, "2 2 3", "2 2 4", "a:6: the column pointers cover 3 entries"},
      {kBoeing, " 1 3 4", " 1 4 3", "a:6: number 3 of the column pointers is out of range"},
      {kBoeing, "122", "132", "a:7: number 2 of the row indices is out of range"},
      {kBoeing, "(3I2)", "(3Z2)", "a:4: cannot read the Fortran format"},
      {kBoeing, "(3I2)", "(99999(99999(9I9)))", "a:4: cannot read the Fortran format"},
      {kBoeing, " 7.0 8.0\n", "", "a:8: the file is truncated"},
      {kBoeing, " 8.0\n", " 8.0\n 9.0\n", "a:10: the file goes on"},
      {kBoeing, " 8.0\n", " 8.0 9.0\n", "a:9: the line goes on"},
      {kBoeing, " 8.0", " NaN", "a:9: the value 'NaN'"},
  };
  for (const auto& [text, from, to, expected] : cases) {
    EXPECT_THAT(Error(Replace(text, from, to)), HasSubstr(expected));
  }
  EXPECT_THAT(Error(""), HasSubstr("empty"));
  EXPECT_THAT(Error(std::string(257, 'x') + "ustar"), HasSubstr("tar archive"));
  EXPECT_THAT(ReadMatrix(folder_.Path("none")).status().ToString(), HasSubstr("none: cannot open"));
  EXPECT_THAT(ReadMatrix(folder_.Path("")).status().ToString(), HasSubstr("Is a directory"));
}

TEST_F(FilesTest, CompressedStreamsAreWholeOrRefused) {
  const std::string text = kMarket;
  for (const char* tool : {"gzip", "xz", "zstd -q"}) {
    const std::string packed = Compress(tool, text);
    EXPECT_EQ(Matrix(packed), sample_);
    EXPECT_EQ(Matrix(Compress(tool, text.substr(0, 60)) + Compress(tool, text.substr(60))),
              sample_);
    for (std::size_t size = 6; size < packed.size(); ++size) {
      EXPECT_THAT(Error(packed.substr(0, size)), HasSubstr("truncated")) << tool << " " << size;
    }
    std::string damaged = packed;
    damaged[damaged.size() - 3] ^= 1;
    EXPECT_THAT(Error(damaged), HasSubstr("corrupt")) << tool;
  }
}

TEST_F(FilesTest, ReadsALongStreamFromAPipe) {
  constexpr int kOrder = 60000;
  std::string text = Market("coordinate real general\n%") + std::string(600000, '-') + "\n";
  text += "60000 60000 60000\n";
  for (int k = 1; k <= kOrder; ++k) text += Replace("# # #\n", "#", std::to_string(k));
  const std::string packed = Compress("gzip -1", text);
  ASSERT_EQ(mkfifo(folder_.Path("pipe").c_str(), 0600), 0);
  const std::jthread writer([&] { folder_.Write("pipe", packed); });
  const auto file = ReadMatrix(folder_.Path("pipe"));
  ASSERT_TRUE(file.ok()) << file.status();
  for (int k = 0; k < kOrder; ++k) ASSERT_EQ(file->matrix.values.parts.at(k), k + 1);
}

TEST_F(FilesTest, FollowsFortranRules) {
  const std::string head = "t\n3 1 1 1\nrua 1 1 1 0\n(2I2) (1I2) ";
  EXPECT_EQ(Matrix(head + "(1P1E8.2)\n 1 2\n 1\n   12.50\n"), Rows{{1.25}});
  EXPECT_EQ(Matrix(head + "(1P1E8.2)\n 1 2\n 1\n12.50E+0\n"), Rows{{12.5}});
  EXPECT_EQ(Matrix(head + "(F8.2)\n 1 2\n 1\n    1250\n"), Rows{{12.5}});
  EXPECT_EQ(Matrix(head + "(2(1X,ES9.1E3))\n1 2\n1\n  1.5E-300\n"), Rows{{1.5e-300}});
  EXPECT_EQ(Matrix(head + "(3E25.16)\n1\t2\n1\n0.15-299\n"), Rows{{1.5e-300}});
  EXPECT_THAT(Error("t\n3 1 1 1\ncua 1 1 1 0\n(2I2) (1I2) (1F6.3)\n 1 2\n 1\n 1.234\n 5.6"),
              HasSubstr("a:8: the file is truncated"));
}

TEST_F(FilesTest, ReadsBoeingRightHandSides) {
  EXPECT_EQ(RowsOf(Read(kBoeing).value().right_hand_sides), (Rows{{7}, {8}}));
  EXPECT_EQ(Vectors(Replace(kBoeing, "F 1", "FGX 1") + " 0.0 0.0\n 1.0 1.0\n", 2),
            (Rows{{7}, {8}}));
  const std::string sparse =
      Replace(Replace(kBoeing, "F 1 0", "M 2 2"), " 7.0", " 1 2 3\n21\n 7.0");
  EXPECT_EQ(Vectors(sparse, 2), (Rows{{0, 8}, {7, 0}}));
  EXPECT_EQ(Vectors("t\nrhsrd case     r 2 1 2\n(2F4.1)\n 7.0 8.0\n", 2), (Rows{{7}, {8}}));
  EXPECT_EQ(Vectors("t\nrhsrs case     c 2 1 1\n(2I2) (2I2) (2F4.1)\n 1 2\n 2\n 7.0 8.0\n", 2),
            (Rows{{0}, {7.0 + 8.0 * kI}}));
}

TEST_F(FilesTest, SumsElements) {
  const auto file = Read(
      "t\n4 1 1 1 1\nRSE 3 2 4 6\n(9I2) (9I2) (9F3.0) (9F3.0)\nM 1\n 1 3 5\n 1 2 3 2\n"
      " 1. 2. 3. 4. 5. 6.\n 1. 2. 3. 4.\n");
  ASSERT_TRUE(file.ok()) << file.status();
  EXPECT_EQ(RowsOf(file->matrix), (Rows{{1, 2, 0}, {2, 9, 5}, {0, 5, 4}}));
  EXPECT_EQ(RowsOf(file->right_hand_sides), (Rows{{1}, {6}, {3}}));
  EXPECT_EQ(Matrix("t\n3 1 1 1\nRUE 2 1 2 4\n(9I2) (9I2) (9F3.0)\n 1 3\n 2 1\n 1. 2. 3. 4.\n"),
            (Rows{{4, 2}, {3, 1}}));
}

TEST_F(FilesTest, ReadsVectorsInEveryLayout) {
  for (const std::string& text :
       {Market("array real general\n2 2\n1.5\n-2\n0\n4e3\n"), std::string(kMarket),
        std::string("# b\n1.5 0\n-2\t4D3\n"), std::string("b1,b2\n1.5,0\n\"-2\", 4000\n,\n"),
        std::string("1.5;0\r\n-2;4000")}) {
    EXPECT_EQ(Vectors(text, 2), sample_);
  }
  EXPECT_EQ(Vectors("1 2 3\n", 3), (Rows{{1}, {2}, {3}}));
  EXPECT_EQ(Vectors("1\n(1e+00-2e-01j)\n3i\n", 3), (Rows{{1}, {1.0 - 0.2 * kI}, {3.0 * kI}}));
  EXPECT_EQ(Vectors("%%MatrixMarket vector coordinate real\n2 1\n2 5\n", 2), (Rows{{0}, {5}}));

  EXPECT_THAT(VectorError("1\n2\n", 3), HasSubstr("b:2: has 2 rows, but the matrix has 3"));
  EXPECT_THAT(VectorError(kMarket, 3), HasSubstr("b:3: has 2 rows, but the matrix has 3"));
  EXPECT_THAT(VectorError("1 2\n3\n", 2), HasSubstr("b:2: the row has 1 numbers"));
  EXPECT_THAT(VectorError("nan\n1\n2\n", 2), HasSubstr("b:1: the value 'nan'"));
  EXPECT_THAT(VectorError("1,5\n2,25\n", 2), HasSubstr("b:1: '1,5' could be one number or two"));
  EXPECT_THAT(VectorError("1,5 2,5\n3,5 4,5\n", 2), HasSubstr("b:1: '1,5' is not a number"));
}

TEST_F(FilesTest, StoringWithASymmetryKeepsTheMatrix) {
  std::mt19937 random(1);
  for (int round = 0; round < 200; ++round) {
    const int n = 2 + round % 6;
    const bool hermitian = round % 2 == 0;
    std::string entries = "2 1 1 1\n1 2 1 " + std::string(hermitian ? "-1\n" : "1\n");
    for (int k = 0; k < n; ++k) {
      const std::string i = std::to_string(1 + random() % n);
      const std::string j = std::to_string(1 + random() % n);
      for (const auto& part : {i, j, std::string("3 2\n"), j, i}) entries += part + " ";
      entries += hermitian ? "3 -2\n" : "3 2\n";
    }
    const std::string size = Replace("# # ", "#", std::to_string(n)) + std::to_string(2 * n + 2);
    const SparseMatrix full =
        Read(Market("coordinate complex general\n").append(size).append("\n").append(entries))
            .value()
            .matrix;
    const Symmetry symmetry = hermitian ? Symmetry::kHermitian : Symmetry::kSymmetric;
    if (!FindAsymmetry(full, Symmetry::kHermitian) && !hermitian) continue;
    ASSERT_EQ(SymmetryOfValues(full), symmetry) << "round " << round;
    const SparseMatrix lower = StoreAs(full, symmetry);
    EXPECT_EQ(RowsOf(lower), RowsOf(full));
    EXPECT_EQ(StoreAs(lower, Symmetry::kGeneral), full);
  }
}

TEST_F(FilesTest, DamagedFilesAreReadOrRefused) {
  std::mt19937 random(2);
  const std::string alphabet = "0123456789 \n.-eD(),PX%";
  for (int round = 0; round < 4000; ++round) {
    std::string text = round % 2 == 0 ? kMarket : kBoeing;
    for (int edit = 0; edit <= round % 3; ++edit) {
      text.replace(random() % text.size(), random() % 3, random() % 3,
                   alphabet[random() % alphabet.size()]);
    }
    const auto file = Read(text);
    if (file.ok()) {
      for (const auto row : file->matrix.row_indices) ASSERT_LT(row, file->matrix.rows) << text;
    } else {
      ASSERT_THAT(file.status().ToString(), HasSubstr("INVALID_ARGUMENT: " + folder_.Path("a:")));
    }
  }
}

TEST_F(FilesTest, WrittenVectorsReadBackToTheSameBits) {
  std::mt19937_64 random(3);
  DenseMatrix vectors{1000, 2, {true, {-0.0, 5e-324, 1.7976931348623157e308, 1e22}}};
  while (vectors.values.parts.size() < 4000) {
    const auto value = std::bit_cast<double>(random());
    if (std::isfinite(value)) vectors.values.parts.push_back(value);
  }
  ASSERT_TRUE(WriteVectors(folder_.Path("x"), vectors).ok());
  const DenseMatrix read = ReadVectors(folder_.Path("x"), 1000).value().vectors;
  EXPECT_EQ(read, vectors);
  EXPECT_TRUE(std::signbit(read.values.parts[0]));
}

TEST_F(FilesTest, PermutationsAreChecked) {
  ASSERT_TRUE(WritePermutation(folder_.Path("p"), std::vector{2, 0, 1}).ok());
  EXPECT_EQ(test::Slurp(folder_.Path("p")), Market("array integer general\n3 1\n3\n1\n2\n"));
  EXPECT_THAT(ReadPermutation(folder_.Path("p"), 3).value(), ElementsAre(2, 0, 1));
  EXPECT_THAT(ReadPermutation(folder_.Write("p", "1\n1\n"), 2).status().ToString(),
              HasSubstr("entry 2 repeats 1"));
  EXPECT_THAT(ReadPermutation(folder_.Write("p", "0\n1\n"), 2).status().ToString(),
              HasSubstr("entry 1 is 0"));
}

TEST_F(FilesTest, OutputIsWholeOrAbsent) {
  const std::string path = folder_.Write("x", "old");
  ASSERT_EQ(symlink("x", folder_.Path("link").c_str()), 0);
  OutputFile(path).Write("abandoned");
  EXPECT_TRUE(CheckWritable(folder_.Path("new")).ok());
  EXPECT_EQ(test::Slurp(path), "old");
  OutputFile file(folder_.Path("link"));
  file.Write("new");
  EXPECT_TRUE(file.Commit().ok());
  EXPECT_EQ(test::Slurp(path), "new");
  EXPECT_THAT(folder_.List(), ElementsAre("link", "x"));

  EXPECT_TRUE(WouldOverwrite(folder_.Path("link"), path));
  EXPECT_TRUE(WouldOverwrite(folder_.Path("./y"), folder_.Path("y")));
  EXPECT_FALSE(WouldOverwrite(folder_.Path("y"), path));
  EXPECT_THAT(CheckWritable(folder_.Path("none/x")).ToString(), HasSubstr("No such file"));
  EXPECT_THAT(CheckWritable(folder_.Path("")).ToString(), HasSubstr("Is a directory"));
}

TEST(PublicSamples, AgreeAcrossFormats) {
  const std::string shared = test::SharedPath("").value_or("");
  if (!test::SharedPath("formats")) GTEST_SKIP() << "the public sample files are absent";
  for (const char* file : {"arc130.rua", "fs_183_6.rua", "mahindas.rua", "west0479.rb"}) {
    const std::string name(file, std::strchr(file, '.'));
    const SparseMatrix boeing = ReadMatrix(shared + "formats/" + file).value().matrix;
    const std::string path = std::string(shared).append("matrices/").append(name) + ".mtx.xz";
    const SparseMatrix market = ReadMatrix(path).value().matrix;
    const DenseMatrix a = ToDense(boeing).value();
    const DenseMatrix b = ToDense(market).value();
    ASSERT_EQ(a.values.size(), b.values.size()) << file;
    for (std::int64_t k = 0; k < a.values.size(); ++k) {
      // Some were converted with fewer digits.
      ASSERT_LE(std::abs(a.values[k] - b.values[k]), 1e-12 * std::abs(a.values[k])) << file;
    }
  }
  EXPECT_EQ(ReadMatrix(shared + "formats/mahindas.rua").value().right_hand_sides.columns, 55);
  EXPECT_EQ(ReadMatrix(shared + "formats/utm300.rua").value().right_hand_sides.columns, 1);
}

}  // namespace
}  // namespace factord::files
