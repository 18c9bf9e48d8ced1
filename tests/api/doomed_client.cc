// A client that is killed while it holds one factor and the daemon computes another.
#include <csignal>

#include "factord/client.h"
#include "tests/api/systems.h"

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const auto client = factord::Client::Connect({.address = argv[1]});
  auto finished = client->Open();
  auto unfinished = client->Open();
  const auto small = factord::test::Laplacian(10);
  const auto large = factord::test::Laplacian(40, 3);
  if (finished->Analyze(small.pattern()).ok() && finished->Factor(small.values).ok() &&
      unfinished->Analyze(large.pattern(), {}, {.ordering = factord::Ordering::kAmd}).ok()) {
    const auto die = [](factord::Phase /*phase*/, double /*fraction*/) { std::raise(SIGKILL); };
    static_cast<void>(unfinished->Factor(large.values, {}, {.progress = die}));
  }
  return 1;
}
