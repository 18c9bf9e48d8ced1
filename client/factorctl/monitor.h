// Watches over a command: draws its progress, and turns Ctrl-C and --timeout into cancellation.
#pragma once

#include <chrono>
#include <csignal>
#include <mutex>
#include <optional>
#include <stop_token>
#include <string>
#include <thread>

#include "factord/client.h"

namespace factord::cli {

// Whether the descriptor is a terminal whose cursor can be moved.
bool CanDraw(int descriptor);

// Create it before any other thread, all of which must leave SIGINT and SIGTERM to it.
//
// While the command reads its input, a signal ends the process at once. After that the first
// signal cancels the solver's work, and lets a file that is being written be finished; a second
// one ends the process.
class Monitor {
 public:
  explicit Monitor(std::optional<double> timeout_seconds);
  // Erases the progress line. If a signal came, the process then dies of it, as shells expect.
  ~Monitor();

  void ShowReading();
  void ShowWriting();
  // The options for one call to the solver. The first such call starts the time limit. With a null
  // label, no progress is shown.
  CallOptions Call(const char* label);

  // Prints a message clear of the progress line.
  void Print(const std::string& text);

 private:
  using Clock = std::chrono::steady_clock;

  void Show(const char* label, double fraction);
  void Watch(const std::stop_token& done);
  // These two need the mutex.
  void Draw();
  void Erase();

  const std::optional<double> timeout_seconds_;
  const Clock::time_point start_ = Clock::now();
  sigset_t signals_{};
  std::stop_source stop_;

  std::mutex mutex_;
  std::optional<Clock::time_point> first_call_;
  const char* label_ = nullptr;
  // Negative where it is not known.
  double fraction_ = -1;
  // A signal lets the current step end in good order.
  bool working_ = false;
  bool drawn_ = false;
  int signal_ = 0;

  std::jthread watcher_;
};

}  // namespace factord::cli
