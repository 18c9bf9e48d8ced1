// soak_client FOLDER SEAT SEED work|audit
//
// Works until SIGTERM, or not at all, and then checks its names. soak.py starts it.
#include <sys/prctl.h>

#include <csignal>
#include <cstdio>
#include <exception>
#include <string>

#include "tests/soak/user.h"

namespace {

bool IsTermPending() {
  sigset_t pending;
  sigpending(&pending);
  return sigismember(&pending, SIGTERM) == 1;
}

}  // namespace

// SIGTERM is blocked from the start, by inheritance.
int main(int argc, char** argv) try {
  if (argc != 5) throw std::invalid_argument("usage: soak_client FOLDER SEAT SEED work|audit");
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  factord::soak::User user(argv[1], std::stoi(argv[2]), std::stoull(argv[3]));
  while (std::string(argv[4]) == "work" && !IsTermPending()) user.DoSomething();
  user.AuditNames();
  return 0;
} catch (const std::exception& fault) {
  std::fprintf(stderr, "%s\n", fault.what());
  return 1;
}
