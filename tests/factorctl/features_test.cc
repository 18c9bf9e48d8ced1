// The commands and options beyond a plain solve, against values worked by hand.
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <cmath>
#include <memory>
#include <sstream>

#include "tests/api/daemon.h"
#include "tests/factorctl/factorctl.h"

namespace factord::test {
namespace {

using ::testing::EndsWith;
using ::testing::HasSubstr;
using ::testing::Not;

// [2 -1 0; -1 2 -1; 0 -1 2], whose inverse is [3 2 1; 2 4 2; 1 2 3] / 4.
constexpr char kChain[] = "coordinate real symmetric\n3 3 5\n1 1 2\n2 1 -1\n2 2 2\n3 2 -1\n3 3 2\n";
// [2 1 0; 4 5 1; 6 0 7]
constexpr char kGeneral[] =
    "coordinate real general\n3 3 7\n1 1 2\n1 2 1\n2 1 4\n2 2 5\n2 3 1\n3 1 6\n3 3 7\n";
// [1 -i 1; i 3 0; 1 0 4]
constexpr char kHermitian[] =
    "coordinate complex hermitian\n3 3 5\n1 1 1 0\n2 1 0 1\n3 1 1 0\n2 2 3 0\n3 3 4 0\n";

// The parameter says whether the work goes to a daemon.
class FeatureTest : public ::testing::TestWithParam<bool> {
 protected:
  FeatureTest() {
    if (!GetParam()) return;
    daemon_ = std::make_unique<Daemon>(where_);
    where_ = {"--server", daemon_->address()};
  }

  std::string Market(const std::string& rest) {
    return folder_.Write("a.mtx", "%%MatrixMarket matrix " + rest);
  }
  std::string Grid(int side, double shift = 0) {
    return folder_.Write("grid.mtx", Laplacian(side, shift));
  }
  Words Rhs(const std::string& text) { return {"--rhs", folder_.Write("b.txt", text)}; }

  Outcome Run(const Words& words, int status = 0) {
    unlink(out_.c_str());
    const Words output = {words[0] == "inspect" ? "--plot" : "--out", out_, "--json"};
    Outcome outcome = Factorctl(words + output + where_);
    EXPECT_EQ(outcome.status, status) << outcome.err;
    return outcome;
  }

  void ExpectArray(const Words& words, const Vector& expected, double tolerance = 1e-13) {
    Run(words);
    EXPECT_LT(Distance(ReadArray(out_), expected), tolerance) << ReadFile(out_);
  }

  // The numbers of a coordinate file, from its size line on.
  void ExpectEntries(const Words& words, const std::string& kind, const Vector& expected) {
    Run(words);
    std::istringstream text(ReadFile(out_));
    std::string banner;
    std::getline(text, banner);
    EXPECT_EQ(banner, "%%MatrixMarket matrix coordinate " + kind);
    Vector numbers;
    for (double number = 0; text >> number;) numbers.emplace_back(number);
    EXPECT_LT(Distance(numbers, expected), 1e-13) << text.str();
  }

  ScratchFolder folder_;
  const std::string out_ = folder_.Path("out");
  Words where_ = {"--store", folder_.Path("store")};
  std::unique_ptr<Daemon> daemon_;
};
INSTANTIATE_TEST_SUITE_P(Where, FeatureTest, ::testing::Bool());

double Number(const Outcome& outcome, const std::string& key) { return std::stod(outcome[key]); }

TEST_P(FeatureTest, SchurComplements) {
  const Words general = {"schur", Market(kGeneral), "--schur"};
  ExpectArray(general + Words{"2:3"}, {3, -3, 1, 7});
  ExpectArray(general + Words{"@" + folder_.Write("set", "# Reversed.\n3\n2\n")}, {7, 1, -3, 3});
  ExpectEntries(general + Words{"2,3", "--sparse"}, "real general",
                {2, 2, 4, 1, 1, 3, 2, 1, -3, 1, 2, 1, 2, 2, 7});
  ExpectArray({"schur", Market(kHermitian), "--schur", "2,3"}, {2, kI, -kI, 3});
  ExpectEntries({"schur", Market(kHermitian), "--schur", "2,3", "--sparse"}, "complex hermitian",
                {2, 2, 3, 1, 1, 2, 0, 2, 1, 0, 1, 2, 2, 3, 0});
}

TEST_P(FeatureTest, StepsThroughASchurComplement) {
  const Words solve = {"solve", Market(kGeneral), "--schur", "2,3"};
  ExpectArray(solve, {1, 1, 1});
  ExpectArray(solve + Words{"--schur-step", "leading"}, {1.5, 0, 0});
  ExpectArray(solve + Words{"--schur-step", "reduce"}, {3, 4, 4});
  ExpectArray(solve + Rhs("3 4 4") + Words{"--schur-step", "complement"}, {3, 1, 1});
  ExpectArray(solve + Rhs("3 1 1") + Words{"--schur-step", "expand"}, {1, 1, 1});
}

TEST_P(FeatureTest, SelectedInverses) {
  ExpectArray({"inverse", Market(kChain), "--name", "chain"}, {0.75, 1, 0.75});
  ExpectArray({"inverse", Market(kChain), "--precision", "single"}, {0.75, 1, 0.75}, 1e-6);
  ExpectEntries({"inverse", "--factor", "chain", "--entries", "matrix"}, "real symmetric",
                {3, 3, 5, 1, 1, 0.75, 2, 1, 0.5, 2, 2, 1, 3, 2, 0.5, 3, 3, 0.75});
  ExpectEntries({"inverse", Market("array real general\n2 2\n4\n2\n1\n3\n"), "--entries", "factor"},
                "real general", {2, 2, 4, 1, 1, 0.3, 2, 1, -0.2, 1, 2, -0.1, 2, 2, 0.4});
  const Outcome singular = Run({"inverse", Market("array real general\n2 2\n2\n1\n4\n2\n")}, 3);
  EXPECT_THAT(singular.err, HasSubstr("singular"));
  EXPECT_NE(access(out_.c_str(), F_OK), 0);
}

TEST_P(FeatureTest, DeterminantConditionAndBounds) {
  const Outcome outcome = Run({"solve", Market(kChain), "--determinant", "--condition", "--bounds",
                               "--extended-residual", "--refinement-steps", "3"});
  EXPECT_EQ(Number(outcome, "determinant/phase/0"), 1);
  EXPECT_NEAR(Number(outcome, "determinant/log_magnitude"), std::log(4), 1e-14);
  EXPECT_NEAR(Number(outcome, "condition"), 8, 1e-12);
  EXPECT_GE(Number(outcome, "bounds/0/forward"), Distance(ReadArray(out_), {1, 1, 1}));
  EXPECT_LT(Number(outcome, "bounds/0/forward"), 1e-13);
  EXPECT_EQ(Run(Words{"solve", Market(kChain), "--bounds"} + Rhs("1+1i 0 1"))["bounds/1/forward"],
            "absent");
  const std::string huge = Market("array real general\n2 2\n0\n2e300\n3e300\n0\n");
  EXPECT_THAT(Factorctl(Words{"solve", huge, "--determinant"} + where_).out,
              HasSubstr("-6.00000e+600"));
}

TEST_P(FeatureTest, SplitAndSparseSolves) {
  const Words chain = {"solve", Market(kChain), "--mtype", "-2"};
  Words next = Rhs("1 0 1");
  for (const char* part : {"forward", "diagonal", "backward"}) {
    EXPECT_EQ(Run(chain + next + Words{"--part", part})["verdict"], "unchecked");
    next = {"--rhs", folder_.Write("y.mtx", ReadFile(out_))};
  }
  EXPECT_LT(Distance(ReadArray(out_), {1, 1, 1}), 1e-14);
  ExpectArray(chain + Rhs("0 0 4") + Words{"--sparse-rhs", "--name", "chain"}, {1, 2, 3});
  ExpectArray(chain + Rhs("0 0 0") + Words{"--sparse-rhs"}, {0, 0, 0});
  ExpectArray(Words{"solve", "--factor", "chain", "--components", "3,1"} + Rhs("0 0 4i"),
              {3. * kI, kI});
}

TEST_P(FeatureTest, OptionsOfTheFactorizationSolveAlike) {
  const Words solve = {"solve", Grid(6, -1.3), "--mtype", "-2"};
  std::string scales;
  for (int k = 0; k < 36; ++k) scales += k % 2 == 0 ? "0.5\n" : "4\n";
  for (const Words& options : std::vector<Words>{
           {"--pivoting", "aggressive", "--scaling", "hungarian"},
           {"--pivoting", "partial", "--scaling", "auction", "--out-of-core"},
           {"--pivoting", "bunch-kaufman", "--scaling", "ruiz", "--perturbation", "1e-10"},
           {"--scales", folder_.Write("scales", scales), "--trailing-dense", "3"}}) {
    ExpectArray(solve + options, Vector(36, 1), 1e-11);
  }
  EXPECT_EQ(Run({"solve", Grid(20), "--metis-separators", "2"})["ordering"], "metis");
  EXPECT_EQ(Run({"solve", Grid(20), "--mixed-precision"})["mixed_precision"], "true");
  EXPECT_LT(Distance(ReadArray(out_), Vector(400, 1)), 1e-11);
  const Outcome iterated = Run({"solve", Grid(20, -0.1), "--multilevel-coarse-size", "20"});
  EXPECT_GT(Number(iterated, "iterations"), 0);
  EXPECT_LE(Number(iterated, "relative_residual"), 1e-6);
  EXPECT_LT(Distance(ReadArray(out_), Vector(400, 1)), 1e-3);
}

TEST_P(FeatureTest, SmallPivots) {
  const Words solve = {"solve", Market("coordinate real symmetric\n2 2 2\n1 1 1\n2 2 1e-9\n"),
                       "--small-pivot", "1e-6"};
  EXPECT_EQ(Run(solve)["first_small_pivot/column"], "2");
  EXPECT_THAT(Run(solve + Words{"--stop-at-small-pivot"}, 3).err, HasSubstr("2"));
  ExpectArray(solve + Words{"--replace-small-pivots", "2e-9", "--no-check"}, {1, 0.5});
}

TEST_P(FeatureTest, BadListsAndOptionsAreNamed) {
  const std::string a = Market(kChain);
  for (const auto& [words, cause] : std::vector<std::pair<Words, std::string>>{
           {{"schur", a}, "needs --schur"},
           {{"schur", a, "--schur", "4"}, "'4' is neither a whole number from 1 to 3"},
           {{"schur", a, "--schur", "1:2,2"}, "2 is listed twice"},
           {{"schur", a, "--schur", "set.txt"}, "@FILE"},
           {{"solve", a, "--components", "@" + folder_.Write("list", "1\n0\n")}, "list:2:"},
           {{"solve", a, "--components", ","}, "empty"},
           {{"solve", a, "--metis-seed", "1", "--ordering", "amd"}, "needs --ordering metis"},
           {{"solve", a, "--scales", folder_.Write("scales", "1 1\n1 1\n1 1\n")},
            "one real column"},
           {{"solve", a, "--schur-step", "reduce"}, "Schur"},
           {{"inverse", "--factor", "f", "--mixed-precision"}, "cannot be used with --factor"},
           {{"inspect"}, "needs a matrix file"}}) {
    EXPECT_THAT(Run(words, 2).err, HasSubstr(cause));
  }
}

TEST_P(FeatureTest, InspectionCountsAndFactorsNothing) {
  // [0 1 0; 4 5 -8; 6 0 7], with its first zero stored.
  const Outcome found = Run({"inspect", Market("coordinate real general\n3 3 7\n1 1 0\n1 2 1\n"
                                               "2 1 4\n2 2 5\n2 3 -8\n3 1 6\n3 3 7\n")});
  for (const auto& [key, value] :
       std::vector<std::pair<std::string, double>>{{"entries", 7},
                                                   {"stored_zeros", 1},
                                                   {"row_entries/0", 2},
                                                   {"row_entries/1", 3},
                                                   {"bandwidth/0", 2},
                                                   {"bandwidth/1", 1},
                                                   {"pattern_symmetry", 0.5},
                                                   {"zero_diagonals", 1},
                                                   {"dominant_rows", 1},
                                                   {"least_magnitude", 1},
                                                   {"most_magnitude", 8},
                                                   {"norm_1", 15},
                                                   {"norm_infinity", 17},
                                                   {"zero_rows", 0}}) {
    EXPECT_EQ(Number(found, key), value) << key;
  }
  EXPECT_EQ(found["fit"], "in core");
  if (!GetParam()) return;
  EXPECT_EQ(Factorctl(Words{"status", "--json"} + where_)["factor_misses"], "0");
}

TEST_P(FeatureTest, ThePlotShowsTheFillAndStaysSmall) {
  // An arrow with its shaft first: the pattern has a row and a column, and L is full.
  const std::string arrow = folder_.Write("<&\xff>.mtx",
                                          "%%MatrixMarket matrix coordinate real symmetric\n3 3 "
                                          "5\n1 1 9\n2 1 1\n3 1 1\n2 2 1\n3 3 1\n");
  Run({"inspect", arrow, "--order", folder_.Write("order", "1 2 3")});
  const std::string svg = ReadFile(out_);
  EXPECT_THAT(svg, HasSubstr("'M0 0h3M0 1h2M0 2h1M2 2h1'"));
  EXPECT_THAT(svg, HasSubstr("'M0 0h1M0 1h2M0 2h3'"));
  EXPECT_THAT(svg, HasSubstr(">&#60;&#38;?&#62;.mtx<"));
  for (const std::string& matrix : {Market("array real general\n1 1\n0\n"), Grid(150)}) {
    Run({"inspect", matrix});
    const std::string picture = ReadFile(out_);
    EXPECT_THAT(picture, EndsWith("</svg>\n"));
    EXPECT_THAT(picture, Not(HasSubstr("nan")));
    EXPECT_LT(picture.size(), 300'000);
  }
}

}  // namespace
}  // namespace factord::test
