// Private daemons and scratch folders for tests.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdint>
#include <string>
#include <vector>

namespace factord::test {

// A new folder, removed with all that is in it on destruction.
class TemporaryFolder {
 public:
  TemporaryFolder();
  ~TemporaryFolder();
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;

  std::string Path(const std::string& name) const { return path_ + "/" + name; }

 private:
  std::string path_;
};

// A factord process. It is killed on destruction, and dies with the thread that started it.
class Daemon {
 public:
  // Returns once it listens or has exited. Without --listen among the flags, it gets a Unix socket
  // in a folder of its own.
  explicit Daemon(std::vector<std::string> flags = {});
  ~Daemon();
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;

  // What it printed after "listening on". Empty if it did not start.
  const std::string& address() const { return address_; }
  pid_t pid() const { return pid_; }
  // Its standard error so far.
  std::string log() const;
  // The most memory that it has had resident.
  std::int64_t PeakResidentBytes() const;

  // Sends the signal, waits, and returns the exit status, or 128 plus the signal that killed it.
  int Stop(int signal = SIGTERM);

 private:
  TemporaryFolder folder_;
  pid_t pid_ = -1;
  int exit_status_ = -1;
  std::string address_;
};

std::string ReadFile(const std::string& path);
// Waits for a child. Returns its exit status, or 128 plus the signal that killed it.
int AwaitExit(pid_t child);

}  // namespace factord::test
