// libFuzzer's entry points. The seeds go to the folder $FACTORD_FUZZ_CORPUS.

#include <cstdint>
#include <fstream>

#include "tests/fuzz/target.h"

extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** /*arguments*/) {
  const char* folder = std::getenv("FACTORD_FUZZ_CORPUS");
  if (folder == nullptr) return 0;
  int number = 0;
  for (const std::string& seed : factord::fuzz::Seeds()) {
    std::ofstream(std::string(folder) + "/seed-" + std::to_string(++number)) << seed;
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, size_t size) {
  factord::fuzz::Try({reinterpret_cast<const char*>(data), size});
  return 0;
}
