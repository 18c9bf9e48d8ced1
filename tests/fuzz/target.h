// What a fuzz target defines. libFuzzer drives it in a build with FACTORD_FUZZ, and replay_test.cc
// in any other.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

namespace factord::fuzz {

// Valid inputs, to start from.
std::vector<std::string> Seeds();

// Whether the product accepted the input. A finding ends the process.
bool Try(std::string_view input);

inline void Require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "Broken promise: %s\n", promise);
  std::abort();
}

}  // namespace factord::fuzz
