// Runs a fuzz target without libFuzzer: on its seeds, on seeded damage to them, and on the inputs
// in $FACTORD_FUZZ_FINDINGS, each of which once showed a fault.

#include <glob.h>
#include <gtest/gtest.h>

#include <fstream>
#include <iterator>
#include <random>
#include <span>

#include "tests/fuzz/target.h"

namespace factord::fuzz {
namespace {

TEST(Fuzz, SeedsAreAccepted) {
  const std::vector<std::string> seeds = Seeds();
  ASSERT_FALSE(seeds.empty());
  for (size_t k = 0; k < seeds.size(); ++k) EXPECT_TRUE(Try(seeds[k])) << "seed " << k;
}

TEST(Fuzz, DamageAndFindingsDoNoHarm) {
  const std::vector<std::string> seeds = Seeds();
  std::mt19937 random(1);
  int refused = 0;
  for (int round = 0; round < 1000; ++round) {
    std::string input = seeds[random() % seeds.size()];
    input[random() % input.size()] = static_cast<char>(random());
    if (round % 4 == 0) input.resize(random() % input.size());
    refused += !Try(input);
  }
  EXPECT_GT(refused, 100);

  const char* findings = std::getenv("FACTORD_FUZZ_FINDINGS");
  glob_t found = {};
  if (findings != nullptr) glob(findings, 0, nullptr, &found);
  for (const char* path : std::span(found.gl_pathv, found.gl_pathc)) {
    std::printf("%s\n", path);
    std::ifstream file(path);
    Try(std::string(std::istreambuf_iterator<char>(file), {}));
  }
  globfree(&found);
  EXPECT_TRUE(Try(seeds[0]));
}

}  // namespace
}  // namespace factord::fuzz
