#include <fcntl.h>
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdlib>
#include <memory>

#include "tests/api/daemon.h"
#include "tests/factorctl/factorctl.h"

namespace factord::test {
namespace {

using ::testing::AnyOf;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

// [4 1; 2 3]
constexpr char kTwoByTwo[] = "array real general\n2 2\n4\n2\n1\n3\n";

class CommandTest : public ::testing::Test {
 protected:
  std::string Market(const std::string& rest) {
    return folder_.Write("a.mtx", "%%MatrixMarket matrix " + rest);
  }

  Words Rhs(const std::string& text) { return {"--rhs", folder_.Write("b.txt", text)}; }

  Outcome Solve(const std::string& matrix, const Words& more = {}) {
    unlink(x_.c_str());
    return Factorctl(Words{"solve", matrix, "--json", "--out", x_} + where_ + more);
  }

  // A small file with a long factorization: an arrow, in the order that fills it.
  Words LongWork() {
    std::string entries = "coordinate real symmetric\n9000 9000 17999\n1 1 1e4\n";
    std::string order = "1\n";
    for (int k = 2; k <= 9000; ++k) {
      const std::string i = std::to_string(k);
      entries.append(i).append(" 1 1\n").append(i).append(" ").append(i).append(" 2\n");
      order += i + "\n";
    }
    return Words{"solve", Market(entries), "--order", folder_.Write("order", order)} + where_ +
           Words{"--threads", "1", "--out", x_};
  }

  void UseDaemon(const Words& options = {}) {
    daemon_ = std::make_unique<Daemon>(options);
    where_ = {"--server", daemon_->address()};
  }

  ScratchFolder folder_;
  const std::string x_ = folder_.Path("x.mtx");
  std::unique_ptr<Daemon> daemon_;
  Words where_;
};

class SolveTest : public CommandTest, public ::testing::WithParamInterface<bool> {
 protected:
  void SetUp() override {
    if (GetParam()) UseDaemon();
  }
};

INSTANTIATE_TEST_SUITE_P(Transports, SolveTest, ::testing::Bool(),
                         [](const auto& info) { return info.param ? "Daemon" : "Embedded"; });

TEST_P(SolveTest, WorksOutTheTypeFromTheValues) {
  const std::vector<std::pair<const char*, const char*>> cases = {
      {"11", kTwoByTwo},
      {"11", "array real skew-symmetric\n2 2\n5\n"},
      {"2", "array real general\n2 2\n2\n1\n1\n2\n"},
      {"2", "coordinate real general\n2 2 3\n1 1 1\n1 2 0\n2 2 1\n"},
      {"-2", "array real symmetric\n2 2\n1\n3\n1\n"},
      {"-2", "coordinate real symmetric\n2 2 1\n1 2 2\n"},
      {"4", "array complex general\n2 2\n2 0\n0 1\n0 -1\n2 0\n"},
      {"-4", "array complex hermitian\n2 2\n1 0\n0 3\n1 0\n"},
      {"6", "array complex general\n2 2\n2 0\n0 1\n0 1\n2 0\n"},
      {"13", "array complex hermitian\n2 2\n2 1\n0 1\n2 0\n"},
  };
  for (const auto& [mtype, text] : cases) {
    const Outcome outcome = Solve(Market(text));
    EXPECT_EQ(outcome.status, 0) << text << outcome.err;
    EXPECT_EQ(outcome["mtype"], mtype) << text;
    EXPECT_EQ(outcome["verdict"], "solved");
    EXPECT_LT(Distance(ReadArray(x_), {1, 1}), 1e-14) << text;
  }
}

TEST_P(SolveTest, ReportsTheFixedKeys) {
  const Outcome outcome =
      Solve(Market("coordinate real symmetric\n3 3 3\n1 1 1e10\n2 2 1e-10\n3 1 1\n"));
  EXPECT_EQ(outcome.err, "");
  EXPECT_THAT((Words{outcome["n"], outcome["rank"], outcome["reused"], outcome["spilled_bytes"],
                     outcome["inertia/0"], outcome["inertia/1"], outcome["inertia/2"]}),
              ElementsAre("3", "3", "none", "0", "2", "1", "0"));
  for (const char* key :
       {"backward_error", "factor_bytes", "seconds/analyze", "seconds/factor", "seconds/solve"}) {
    EXPECT_GE(std::stod(outcome[key]), 0) << key;
  }
  EXPECT_EQ(Solve(Market(kTwoByTwo))["inertia"], "null");
  EXPECT_THAT(Factorctl(Words{"solve", Market(kTwoByTwo)} + where_).out, HasSubstr("solved"));
}

TEST_P(SolveTest, TakesRightHandSidesOfEitherField) {
  EXPECT_EQ(Solve(Market(kTwoByTwo), Rhs("6 5\n8 5\n"))["nrhs"], "2");
  EXPECT_LT(Distance(ReadArray(x_), {1, 2, 1, 1}), 1e-14);
  EXPECT_EQ(Solve(Market(kTwoByTwo), Rhs("6+5i 4\n8+5i 2\n"))["mtype"], "11");
  EXPECT_LT(Distance(ReadArray(x_), {1.0 + kI, 2.0 + kI, 1, 0}), 1e-14);
  Solve(Market("array complex hermitian\n2 2\n2 0\n0 1\n2 0\n"), Rhs("3\n0\n"));
  EXPECT_LT(Distance(ReadArray(x_), {2, -kI}), 1e-14);

  const std::string boeing = folder_.Write(
      "a.rua", "t\n4 1 1 1 1\nRUA 1 1 1\n(2I2) (I2) (F4.1) (F4.1)\nF 1\n 1 2\n 1\n 4.0\n 8.0\n");
  EXPECT_THAT(Solve(boeing).err, HasSubstr("--embedded-rhs"));
  EXPECT_EQ(ReadArray(x_), Vector{1});
  Solve(boeing, {"--embedded-rhs"});
  EXPECT_EQ(ReadArray(x_), Vector{2});
}

TEST_P(SolveTest, Transposes) {
  const std::string a = Market("array complex general\n2 2\n1 0\n0 0\n0 1\n1 0\n");
  Solve(a, Rhs("1\n0\n") + Words{"--transpose"});
  EXPECT_LT(Distance(ReadArray(x_), {1, -kI}), 1e-14);
  Solve(a, Rhs("1\n0\n") + Words{"--conjugate-transpose"});
  EXPECT_LT(Distance(ReadArray(x_), {1, kI}), 1e-14);
  Solve(a, {"--conjugate-transpose"});
  EXPECT_LT(Distance(ReadArray(x_), {1, 1}), 1e-14);
}

TEST_P(SolveTest, AGivenTypeMustFitTheValues) {
  for (const char* mtype : {"1", "2", "-2", "3", "4", "-4", "6", "11", "13"}) {
    EXPECT_EQ(Solve(Market("array real symmetric\n2 2\n2\n1\n2\n"), {"--mtype", mtype})["mtype"],
              mtype);
    EXPECT_LT(Distance(ReadArray(x_), {1, 1}), 1e-14) << mtype;
  }
  const std::vector<std::array<const char*, 3>> cases = {
      {kTwoByTwo, "-2", "entry (2, 1) differs from entry (1, 2)"},
      {"array real symmetric\n2 2\n1\n3\n1\n", "2", "not positive definite"},
      {"array complex general\n1 1\n1 1\n", "11", "the values are complex"},
      {"array complex symmetric\n1 1\n1 1\n", "-4", "entry (1, 1) is not real"},
      {"array complex hermitian\n2 2\n2 0\n0 1\n2 0\n", "6", "differs from"},
  };
  for (const auto& [text, mtype, cause] : cases) {
    const Outcome outcome = Solve(Market(text), {"--mtype", mtype});
    EXPECT_EQ(outcome.status, 2);
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
}

TEST_P(SolveTest, ASingularMatrixIsNeverAPlainSuccess) {
  const std::string a = Market("array real symmetric\n3 3\n1\n-1\n0\n2\n-1\n1\n");
  const Outcome none = Solve(a, Rhs("1 0 0\n"));
  EXPECT_EQ(none.status, 3);
  EXPECT_THAT((Words{none["verdict"], none["rank"], none["inertia/2"], none["consistent"]}),
              ElementsAre("singular", "2", "1", "false"));
  EXPECT_NE(access(x_.c_str(), F_OK), 0);

  const Outcome many = Solve(a, Rhs("1 0 -1\n"));
  EXPECT_EQ(many.status, 3);
  const Vector x = ReadArray(x_);
  EXPECT_LT(Distance(x, {x.at(1) + 1.0, x[1], x[1] - 1.0}), 1e-14);

  const Outcome empty_row = Solve(Market("coordinate real general\n3 3 2\n1 1 5\n3 3 7\n"));
  EXPECT_EQ(empty_row.status, 3);
  EXPECT_THAT(empty_row.err, HasSubstr("row 2"));
}

TEST_P(SolveTest, OptionsReachTheSolver) {
  const std::string a = folder_.Write("a.mtx", Laplacian(12));
  const std::string order = folder_.Path("order");
  const Outcome amd = Solve(a, {"--ordering", "amd", "--save-order", order, "--nemin", "1"});
  const Outcome given = Solve(a, {"--order", order, "--nemin", "1"});
  EXPECT_EQ(amd["ordering"], "amd");
  EXPECT_EQ(given["ordering"], "given");
  EXPECT_EQ(given["factor_entries"], amd["factor_entries"]);
  EXPECT_EQ(Solve(a, {"--ordering", "metis"})["ordering"], "metis");
  EXPECT_EQ(Solve(a, {"--mtype", "11", "--matching", "on"})["matched"], "true");
  EXPECT_EQ(Solve(a, {"--no-check"})["verdict"], "unchecked");

  EXPECT_EQ(
      Solve(Market("array real general\n1 1\n3\n"), Rhs("1\n") + Words{"--precision", "single"})
          .status,
      0);
  EXPECT_LT(Distance(ReadArray(x_), {1.0 / 3}), 1e-7);
  EXPECT_GT(Distance(ReadArray(x_), {1.0 / 3}), 1e-9);
  EXPECT_THAT(Solve(Market("array real general\n1 1\n1e99\n"), {"--precision", "single"}).err,
              HasSubstr("too large for single precision"));
}

TEST_P(SolveTest, ATimeoutEndsTheWork) {
  const Outcome outcome = Factorctl(LongWork() + Words{"--timeout", "0.05"});
  EXPECT_EQ(outcome.status, 4);
  EXPECT_THAT(outcome.err, HasSubstr("deadline"));
}

TEST_F(CommandTest, CtrlCCancelsAndKeepsTheOldOutput) {
  UseDaemon();
  folder_.Write("x.mtx", "old");
  const auto status = [&] { return Factorctl(Words{"status", "--json"} + where_); };
  Process process(LongWork());
  for (int poll = 0; poll < 1000 && status()["analyses"] == "0";) ++poll;
  process.Signal(SIGINT);
  EXPECT_EQ(process.Wait().status, -SIGINT);
  EXPECT_EQ(Slurp(x_), "old");
  EXPECT_THAT(folder_.List(), ElementsAre("a.mtx", "order", "x.mtx"));
}

TEST_F(CommandTest, LongWorkShowsProgressOnATerminal) {
  const int terminal = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC);
  if (terminal < 0 || unlockpt(terminal) != 0) GTEST_SKIP() << "there are no pseudo-terminals";
  setenv("TERM", "xterm", 1);
  ASSERT_EQ(mkfifo(folder_.Path("pipe").c_str(), 0600), 0);
  Process process({"solve", folder_.Path("pipe")}, "/dev/null", ptsname(terminal));
  std::string shown;
  for (char c = 0; !shown.ends_with("reading") && read(terminal, &c, 1) == 1;) shown += c;
  ASSERT_EQ(shown, "\rreading");
  folder_.Write("pipe", Laplacian(2));
  EXPECT_EQ(process.Wait().status, 0);
  close(terminal);
}

TEST_F(CommandTest, ADaemonSharesAnalysesAndFactors) {
  // The second is indefinite with a positive diagonal, so that Cholesky is tried in vain.
  for (const auto& [k, shift] : {std::pair{10, 0.0}, {11, -1.1}}) {
    UseDaemon();
    EXPECT_EQ(Solve(folder_.Write("a.mtx", Laplacian(k, shift)))["reused"], "none");
    EXPECT_EQ(Solve(folder_.Path("a.mtx"))["reused"], "factor");
    EXPECT_EQ(Solve(folder_.Write("a.mtx", Laplacian(k, shift + 0.01)))["reused"], "analysis");
    const Outcome status = Factorctl(where_ + Words{"status", "--json"});
    EXPECT_THAT((Words{status["embedded"], status["analyses"], status["factors"]}),
                ElementsAre("false", "1", "2"));
  }
}

TEST_F(CommandTest, TheBitsDependOnNeitherThreadsNorTransport) {
  const std::string a = folder_.Write("a.mtx", Laplacian(70, -0.3));
  for (const char* mtype : {"-2", "11"}) {
    std::vector<std::string> solutions;
    for (const char* threads : {"1", "2", "5"}) {
      const Words options = {"--mtype", mtype, "--tile-size", "32"};
      where_ = {"--threads", threads};
      ASSERT_EQ(Solve(a, options).status, 0);
      solutions.push_back(Slurp(x_));
      UseDaemon(where_);
      ASSERT_EQ(Solve(a, options).status, 0);
      solutions.push_back(Slurp(x_));
    }
    EXPECT_EQ(std::count(solutions.begin(), solutions.end(), solutions[0]), 6) << mtype;
    EXPECT_LE(BackwardError(a, ReadArray(x_)), 2e-14);
  }
}

TEST_F(CommandTest, WorksInAPipe) {
  const Outcome outcome =
      Process({"solve", "-", "--out", "-"}, Market("array real general\n1 1\n4\n")).Wait();
  EXPECT_EQ(outcome.out, "%%MatrixMarket matrix array real general\n1 1\n1\n");
  EXPECT_THAT(outcome.err, HasSubstr("solved"));
}

TEST_F(CommandTest, BadUsageNamesItsCause) {
  const std::string a = Market(kTwoByTwo);
  const std::string before = Slurp(a);
  const std::vector<std::pair<Words, const char*>> cases = {
      {{}, "no command"},
      {{"slove", a}, "slove"},
      {{"solve"}, "needs either a matrix file"},
      {{"solve", a, "--mtype", "5"}, "--mtype must be one of"},
      {{"solve", a, "--threads", "0"}, "--threads must be"},
      {{"solve", a, "--threshold", "nan"}, "--threshold must be"},
      {{"solve", a, "--memory", "lots"}, "lots"},
      {{"solve", a, "--perturbation", "1e-8"}, "needs --pivoting static"},
      {{"solve", a, "--embedded-rhs"}, "no right-hand sides"},
      {{"solve", a, "--out", a}, "would overwrite"},
      {{"solve", a, "--out", x_, "--save-order", x_}, "would overwrite"},
      {{"solve", "absent", "--out", folder_.Path("none/x")}, "none/x: cannot write"},
      {{"solve", a, "--out", "-"}, "standard output"},
      {{"solve", "-", "--rhs", "-"}, "standard input"},
      {{"solve", folder_.Path("absent")}, "absent: cannot open"},
      {Words{"solve", a} + Rhs("1\n2\n3\n"), "b.txt:3: has 3 rows, but the matrix has 2"},
      {{"solve", folder_.Write("cut", before.substr(0, before.size() - 2))},
       "cut:5: the file is trunc"},
  };
  for (const auto& [arguments, cause] : cases) {
    const Outcome outcome = Factorctl(arguments + Words{"--json"});
    EXPECT_EQ(outcome.status, 2) << cause;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
    EXPECT_THAT(outcome["error"], HasSubstr(cause));
  }
  EXPECT_EQ(Slurp(a), before);
  EXPECT_THAT(Factorctl({"solve", "--help"}).out, HasSubstr("Examples:"));
}

TEST_F(CommandTest, AFullDiskIsAnError) {
  const Outcome outcome = Factorctl({"solve", Market(kTwoByTwo), "--out", "/dev/full"});
  EXPECT_EQ(outcome.status, 4);
  EXPECT_THAT(outcome.err, HasSubstr("I/O error: /dev/full: cannot write: No space left"));
}

TEST_F(CommandTest, AnUnreachableDaemonIsAnError) {
  const Outcome outcome = Solve(Market(kTwoByTwo), {"--server", "unix:" + folder_.Path("socket")});
  EXPECT_EQ(outcome.status, 4);
  EXPECT_THAT(outcome.err, HasSubstr(folder_.Path("socket")));
}

// In parts, which can run side by side.
class PublicTest : public CommandTest, public ::testing::WithParamInterface<int> {};
constexpr int kPublicParts = 3;
INSTANTIATE_TEST_SUITE_P(Parts, PublicTest, ::testing::Range(0, kPublicParts));

TEST_P(PublicTest, SolvesTheMatricesThroughADaemon) {
  const std::vector<PublicMatrix> matrices = PublicMatrices();
  if (matrices.empty()) GTEST_SKIP() << "the public matrices are absent";
  UseDaemon();
  for (std::size_t k = GetParam(); k < matrices.size(); k += kPublicParts) {
    const PublicMatrix& matrix = matrices[k];
    SCOPED_TRACE(matrix.name);
    // Unpacked once, for the command and for the check.
    const std::string plain = folder_.Path("plain.mtx");
    ASSERT_EQ(std::system(("xz -dcf '" + matrix.path + "' >" + plain).c_str()), 0);
    const Outcome outcome = Solve(&matrix == &matrices.front() ? matrix.path : plain);
    if (matrix.kind == "ill") {
      EXPECT_THAT(outcome.status, AnyOf(0, 3)) << outcome.err;
    } else {
      EXPECT_EQ(outcome.status, matrix.kind == "regular" ? 0 : 3) << outcome.err;
    }
    EXPECT_EQ(outcome["n"], std::to_string(matrix.n));
    EXPECT_EQ(outcome["mtype"], std::to_string(matrix.mtype));
    if (outcome.status != 0) continue;
    EXPECT_LE(BackwardError(plain, ReadArray(x_)), 2e-14);
    if (const auto& negative = matrix.negative_eigenvalues) {
      EXPECT_THAT((Words{outcome["inertia/0"], outcome["inertia/1"]}),
                  ElementsAre(std::to_string(matrix.n - *negative), std::to_string(*negative)));
    }
  }
}

}  // namespace
}  // namespace factord::test
