#include "tests/factorctl/factorctl.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <csignal>
#include <cstring>
#include <nlohmann/json.hpp>
#include <sstream>
#include <stdexcept>

namespace factord::test {

Words operator+(Words words, const Words& more) {
  words.insert(words.end(), more.begin(), more.end());
  return words;
}

std::string Outcome::operator[](const std::string& key) const {
  const auto found = json.find("/" + key);
  return found == json.end() ? "absent" : found->second;
}

Process::Process(const Words& arguments, const std::string& input, const std::string& terminal) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  const std::string err = terminal.empty() ? folder_.Path("err") : terminal;
  posix_spawn_file_actions_addopen(&files, 0, input.c_str(), O_RDONLY, 0);
  posix_spawn_file_actions_addopen(&files, 1, folder_.Path("out").c_str(), O_WRONLY | O_CREAT,
                                   0600);
  posix_spawn_file_actions_addopen(&files, 2, err.c_str(), O_WRONLY | O_CREAT | O_NOCTTY, 0600);
  // A shell ignores SIGINT for its background jobs, which these tests may be.
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);

  Words words = Words{FACTORCTL_PATH} + arguments;
  std::vector<char*> pointers(words.size() + 1);
  std::transform(words.begin(), words.end(), pointers.begin(), [](auto& w) { return w.data(); });
  const int error =
      posix_spawn(&pid_, FACTORCTL_PATH, &files, &attributes, pointers.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) throw std::runtime_error(std::strerror(error));
}

void Process::Signal(int signal) const { kill(pid_, signal); }

Outcome Process::Wait() {
  int status = 0;
  waitpid(pid_, &status, 0);
  Outcome outcome{WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status),
                  Slurp(folder_.Path("out")),
                  Slurp(folder_.Path("err")),
                  {}};
  if (!outcome.out.starts_with('{')) return outcome;
  const nlohmann::json leaves = nlohmann::json::parse(outcome.out).flatten();
  for (const auto& leaf : leaves.items()) {
    const nlohmann::json& value = leaf.value();
    outcome.json[leaf.key()] = value.is_string() ? value.get<std::string>() : value.dump();
  }
  return outcome;
}

double Distance(const Vector& x, const Vector& expected) {
  double distance = x.size() == expected.size() ? 0 : INFINITY;
  for (std::size_t k = 0; k < x.size() && k < expected.size(); ++k) {
    const double here = std::abs(x[k] - expected[k]);
    distance = std::isnan(here) ? INFINITY : std::max(distance, here);
  }
  return distance;
}

std::string Laplacian(int k, double shift) {
  std::ostringstream text;
  text << "%%MatrixMarket matrix coordinate real symmetric\n"
       << k * k << ' ' << k * k << ' ' << k * k + 2 * k * (k - 1) << '\n';
  for (int i = 1; i <= k * k; ++i) {
    text << i << ' ' << i << ' ' << 4 + shift << '\n';
    if ((i - 1) % k > 0) text << i << ' ' << i - 1 << " -1\n";
    if (i > k) text << i << ' ' << i - k << " -1\n";
  }
  return text.str();
}

}  // namespace factord::test
