#include "tests/api/daemon.h"

#include <fcntl.h>
#include <ftw.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <sstream>
#include <system_error>

namespace factord::test {
namespace {

void Require(bool done, const char* what) {
  if (!done) throw std::system_error(errno, std::generic_category(), what);
}

std::string ReadLine(int descriptor) {
  std::string line;
  for (char letter = 0; read(descriptor, &letter, 1) == 1 && letter != '\n';) line += letter;
  return line;
}

}  // namespace

// Not under TMPDIR, which can be too long for the path of a socket.
TemporaryFolder::TemporaryFolder() : path_("/tmp/factord-test-XXXXXX") {
  Require(mkdtemp(path_.data()) != nullptr, "mkdtemp");
}

TemporaryFolder::~TemporaryFolder() {
  const auto remove = [](const char* path, const struct stat*, int, FTW*) {
    return std::remove(path);
  };
  nftw(path_.c_str(), remove, 16, FTW_DEPTH | FTW_PHYS);
}

Daemon::Daemon(std::vector<std::string> flags) {
  if (std::ranges::find(flags, "--listen") == flags.end()) {
    flags.insert(flags.end(), {"--listen", "unix:" + folder_.Path("socket")});
  }
  flags.insert(flags.begin(), FACTORD_DAEMON_PATH);
  std::vector<char*> arguments(flags.size() + 1);
  std::ranges::transform(flags, arguments.begin(), [](std::string& flag) { return flag.data(); });

  int output[2];
  Require(pipe2(output, O_CLOEXEC) == 0, "pipe");
  const int errors = open(folder_.Path("log").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  Require(errors >= 0, "open");
  pid_ = fork();
  Require(pid_ >= 0, "fork");
  if (pid_ == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(output[1], STDOUT_FILENO);
    dup2(errors, STDERR_FILENO);
    execv(arguments[0], arguments.data());
    _exit(127);
  }
  close(output[1]);
  close(errors);
  const std::string greeting = "listening on ";
  if (const std::string line = ReadLine(output[0]); line.starts_with(greeting)) {
    address_ = line.substr(greeting.size());
  }
  close(output[0]);
  if (address_.empty()) Stop(0);
}

Daemon::~Daemon() { Stop(SIGKILL); }

std::string Daemon::log() const { return ReadFile(folder_.Path("log")); }

std::int64_t Daemon::PeakResidentBytes() const {
  const std::string status = ReadFile("/proc/" + std::to_string(pid_) + "/status");
  const std::string label = "VmHWM:";
  return 1024 * std::stoll(status.substr(status.find(label) + label.size()));
}

int Daemon::Stop(int signal) {
  if (exit_status_ < 0) {
    kill(pid_, signal);
    exit_status_ = AwaitExit(pid_);
  }
  return exit_status_;
}

std::string ReadFile(const std::string& path) {
  std::ostringstream text;
  text << std::ifstream(path).rdbuf();
  return text.str();
}

int AwaitExit(pid_t child) {
  int status = 0;
  while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
  }
  return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

}  // namespace factord::test
