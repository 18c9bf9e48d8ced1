#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <memory>

#include "tests/api/daemon.h"
#include "tests/factorctl/factorctl.h"

namespace factord::test {
namespace {

using ::testing::Contains;
using ::testing::ElementsAre;
using ::testing::HasSubstr;
using ::testing::Pair;

class StoreTest : public ::testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    std::string column;
    for (int k = 1; k <= 400; ++k) column += std::to_string(k) + "\n";
    folder_.Write("b", column);
    Restart("store");
  }

  // Embedded, every command is a restart.
  void Restart(const std::string& store) {
    daemon_.reset();
    where_ = {"--store", folder_.Path(store)};
    if (!GetParam()) return;
    daemon_ = std::make_unique<Daemon>(where_);
    where_ = {"--server", daemon_->address()};
  }

  Outcome Command(const Words& arguments) {
    return Factorctl(arguments + where_ + Words{"--json"});
  }

  // Solves for the file "b", into the file `x`.
  Outcome Solve(const Words& source, const std::string& x) {
    return Command(Words{"solve", "--rhs", folder_.Path("b"), "--out", folder_.Path(x)} + source);
  }

  Words Names() {
    Words names;
    for (const auto& [pointer, value] : Command({"list"}).json) {
      if (pointer.ends_with("/name") && value != "null") names.push_back(value);
    }
    std::sort(names.begin(), names.end());
    return names;
  }

  ScratchFolder folder_;
  const std::string a_ = folder_.Write("a.mtx", Laplacian(20, -0.5));
  std::unique_ptr<Daemon> daemon_;
  Words where_;
};

INSTANTIATE_TEST_SUITE_P(Transports, StoreTest, ::testing::Bool(),
                         [](const auto& info) { return info.param ? "Daemon" : "Embedded"; });

TEST_P(StoreTest, AFactorIsFoundAgainByNameAndByContent) {
  const Outcome first = Solve({a_, "--name", "wing/1"}, "first");
  ASSERT_EQ(first.status, 0) << first.err;
  Restart("store");
  const Outcome named = Solve({"--factor", "wing/1"}, "named");
  EXPECT_THAT((Words{named["reused"], named["n"], named["mtype"], named["inertia/1"]}),
              ElementsAre("factor", "400", "-2", first["inertia/1"]));
  EXPECT_EQ(Slurp(folder_.Path("named")), Slurp(folder_.Path("first")));
  Restart("store");
  EXPECT_EQ(Solve({a_}, "again")["reused"], "factor");
  EXPECT_EQ(Command({"status"})["has_store"], "true");
}

TEST_P(StoreTest, ListsVerifiesAndRemoves) {
  Solve({a_, "--name", "one"}, "x");
  Solve({a_, "--name", "two", "--precision", "single"}, "x");
  EXPECT_THAT(Names(), ElementsAre("one", "two"));
  EXPECT_THAT(Factorctl(Words{"list"} + where_).out, HasSubstr("-2, single"));
  const Outcome verified = Command({"verify"});
  EXPECT_EQ(verified.status, 0);
  EXPECT_THAT(verified.json, Contains(Pair("/entries/0/condition", "intact")));

  const Outcome removed = Command({"remove", "absent", "one"});
  EXPECT_EQ(removed.status, 2);
  EXPECT_THAT(removed.err, HasSubstr("absent"));
  EXPECT_THAT(Names(), ElementsAre("two"));
  EXPECT_EQ(Solve({"--factor", "one"}, "x").status, 2);
  EXPECT_EQ(Solve({"--factor", "two"}, "x")["precision"], "single");
}

TEST_P(StoreTest, ASingularMatrixDoesNotTakeAName) {
  Solve({a_, "--name", "wing"}, "x");
  const std::string zero = folder_.Write("z", "%%MatrixMarket matrix array real general\n1 1\n0\n");
  EXPECT_THAT(Command({"solve", zero, "--name", "wing"}).err, HasSubstr("was not stored"));
  EXPECT_EQ(Solve({"--factor", "wing"}, "x")["n"], "400");
}

TEST_P(StoreTest, ABadNameIsRefusedBeforeTheMatrixIsRead) {
  const Outcome outcome = Command({"solve", "absent", "--name", std::string(256, 'x')});
  EXPECT_EQ(outcome.status, 2);
  EXPECT_THAT(outcome.err, HasSubstr("255"));
}

TEST_P(StoreTest, AFactorMovesToAnotherStoreAsOneFile) {
  const std::string file = folder_.Path("wing.fd");
  Solve({a_, "--name", "wing"}, "first");
  ASSERT_EQ(Command({"export", "wing", file}).status, 0);
  for (const Words& trust : {Words{}, Words{"--trust"}}) {
    Restart(trust.empty() ? "second" : "third");
    EXPECT_EQ(Command(Words{"import", file, "copy"} + trust).status, 0);
    EXPECT_EQ(Solve({"--factor", "copy"}, "copied").status, 0);
    EXPECT_LT(Distance(ReadArray(folder_.Path("copied")), ReadArray(folder_.Path("first"))), 1e-8);
  }
  std::string damaged = Slurp(file);
  damaged[damaged.size() / 2] ^= 1;
  Restart("fourth");
  EXPECT_NE(Command({"import", folder_.Write("bad.fd", damaged), "bad", "--trust"}).status, 0);
  EXPECT_THAT(Names(), ElementsAre());
}

TEST_P(StoreTest, VerifyFindsDamageAndASolveRepairsIt) {
  const Words solve = {"solve", folder_.Write("large", Laplacian(200)), "--name", "list", "--out"};
  ASSERT_EQ(Command(solve + Words{folder_.Path("x")}).status, 0);
  const Words again = {"solve", "--factor", "list", "--rhs", folder_.Path("x"), "--out"};
  Command(again + Words{folder_.Path("before")});
  daemon_.reset();
  std::filesystem::path largest;
  std::uintmax_t size = 0;
  for (const auto& file : std::filesystem::recursive_directory_iterator(folder_.Path("store"))) {
    if (!file.is_regular_file() || file.file_size() <= size) continue;
    largest = file.path();
    size = file.file_size();
  }
  std::fstream(largest).seekp(size / 2) << std::string(8192, 'x');
  Restart("store");

  const Outcome verified = Command({"verify", "list"});
  EXPECT_EQ(verified.status, 4);
  EXPECT_EQ(verified["entries/0/condition"], "repairable");
  EXPECT_EQ(Command(again + Words{folder_.Path("after")}).status, 0);
  EXPECT_TRUE(Slurp(folder_.Path("after")) == Slurp(folder_.Path("before")));
  EXPECT_EQ(Command({"verify"}).status, 0);
}

TEST(StoreUsage, IsCheckedBeforeAnyWork) {
  const ScratchFolder folder;
  const std::vector<std::pair<Words, const char*>> cases = {
      {{"solve", "absent", "--name", "a"}, "needs a store"},
      {{"list"}, "needs a store"},
      {{"list", "--store", folder.Path("typo")}, "no such store"},
      {{"solve", "--factor", "a"}, "needs --rhs"},
      {{"solve", "a.mtx", "--factor", "a"}, "either"},
      {{"solve", "--factor", "a", "--rhs", "b", "--nemin", "2"}, "--nemin cannot be used"},
      {{"export", "a", folder.Path("none/a")}, "cannot write"},
  };
  for (const auto& [arguments, cause] : cases) {
    const Outcome outcome = Factorctl(arguments);
    EXPECT_EQ(outcome.status, 2) << cause;
    EXPECT_THAT(outcome.err, HasSubstr(cause));
  }
  EXPECT_THAT(folder.List(), ElementsAre());
}

TEST(MemoryBudget, SpillsWithTheSameBitsOrRefuses) {
  const ScratchFolder folder;
  const Words solve = {"solve", folder.Write("a", Laplacian(400)), "--json", "--scratch",
                       folder.Path("")};
  const Outcome in_core = Factorctl(solve + Words{"--out", folder.Path("in")});
  ASSERT_EQ(in_core.status, 0) << in_core.err;
  const Words budget = {"--memory", in_core["factor_bytes"]};
  const Outcome spilled = Factorctl(solve + budget + Words{"--out", folder.Path("out")});
  ASSERT_EQ(spilled.status, 0) << spilled.err;
  EXPECT_NE(spilled["spilled_bytes"], "0");
  EXPECT_TRUE(Slurp(folder.Path("out")) == Slurp(folder.Path("in")));
  EXPECT_EQ(Factorctl(solve + budget + Words{"--in-core"}).status, 4);
  EXPECT_EQ(Factorctl(solve + Words{"--memory", "1M"}).status, 4);
}

}  // namespace
}  // namespace factord::test
