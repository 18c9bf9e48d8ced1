#include "client/factorctl/monitor.h"

#include <pthread.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "absl/strings/str_format.h"
#include "client/factorctl/report.h"

namespace factord::cli {
namespace {

// Shorter work shows no progress.
constexpr std::chrono::seconds kQuietTime(1);
constexpr timespec kRedrawInterval{.tv_sec = 0, .tv_nsec = 100'000'000};
// Ends the watcher's wait. Its default action is to do nothing.
constexpr int kWakeSignal = SIGURG;

void DieOf(int signal) {
  sigset_t set;
  sigemptyset(&set);
  sigaddset(&set, signal);
  pthread_sigmask(SIG_UNBLOCK, &set, nullptr);
  std::raise(signal);
}

const char* LabelOf(Phase phase) {
  if (phase == Phase::kAnalyze) return "analyzing";
  return phase == Phase::kFactor ? "factoring" : "solving";
}

}  // namespace

bool CanDraw(int descriptor) {
  const char* terminal = std::getenv("TERM");
  return isatty(descriptor) && (terminal == nullptr || std::string_view(terminal) != "dumb");
}

Monitor::Monitor(std::optional<double> timeout_seconds) : timeout_seconds_(timeout_seconds) {
  sigemptyset(&signals_);
  sigaddset(&signals_, kWakeSignal);
  for (const int signal : {SIGINT, SIGTERM}) {
    struct sigaction action {};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler != SIG_IGN) sigaddset(&signals_, signal);
  }
  pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  watcher_ = std::jthread([this](const std::stop_token& done) { Watch(done); });
}

Monitor::~Monitor() {
  {
    // The watcher looks at its token under the mutex, so it is still there for the signal.
    const std::lock_guard lock(mutex_);
    watcher_.request_stop();
    pthread_kill(watcher_.native_handle(), kWakeSignal);
  }
  watcher_.join();
  Erase();
  if (signal_ != 0) {
    PrintMessage("interrupted");
    DieOf(signal_);
  }
  pthread_sigmask(SIG_UNBLOCK, &signals_, nullptr);
}

void Monitor::ShowReading() {
  Show("reading", -1);
  const std::lock_guard lock(mutex_);
  working_ = false;
}

void Monitor::ShowWriting() { Show("writing", -1); }

CallOptions Monitor::Call(const char* label) {
  Show(label, -1);
  CallOptions call{.stop = stop_.get_token()};
  if (CanDraw(STDERR_FILENO))
    call.progress = [this](Phase phase, double done) { Show(LabelOf(phase), done); };
  const std::lock_guard lock(mutex_);
  working_ = true;
  if (!first_call_) first_call_ = Clock::now();
  if (timeout_seconds_) {
    const std::chrono::duration<double> spent = Clock::now() - *first_call_;
    call.timeout = std::chrono::duration<double>(std::max(*timeout_seconds_ - spent.count(), 1e-9));
  }
  return call;
}

void Monitor::Print(const std::string& text) {
  const std::lock_guard lock(mutex_);
  Erase();
  PrintMessage(text);
}

void Monitor::Show(const char* label, double fraction) {
  const std::lock_guard lock(mutex_);
  label_ = label;
  fraction_ = fraction;
}

void Monitor::Watch(const std::stop_token& done) {
  const bool can_draw = CanDraw(STDERR_FILENO);
  for (;;) {
    const int signal = sigtimedwait(&signals_, nullptr, &kRedrawInterval);
    const bool interrupted = signal == SIGINT || signal == SIGTERM;
    {
      const std::lock_guard lock(mutex_);
      if (interrupted && (signal_ != 0 || !working_)) {
        Erase();
        DieOf(signal);
      }
      if (interrupted) signal_ = signal;
      if (done.stop_requested()) return;
      if (can_draw && label_ != nullptr && Clock::now() - start_ > kQuietTime) Draw();
    }
    if (interrupted) stop_.request_stop();
  }
}

void Monitor::Draw() {
  constexpr int kBarWidth = 30;
  std::string line = absl::StrFormat("%-10s", signal_ != 0 ? "stopping" : label_);
  if (fraction_ >= 0) {
    const double fraction = std::min(fraction_, 1.0);
    const std::string bar(static_cast<std::size_t>(fraction * kBarWidth), '#');
    absl::StrAppendFormat(&line, " [%-*s] %3.0f%%", kBarWidth, bar, 100 * fraction);
  }
  absl::StrAppendFormat(&line, " %.0f s",
                        std::chrono::duration<double>(Clock::now() - start_).count());
  winsize size{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0) {
    line.resize(std::min<std::size_t>(line.size(), size.ws_col - 1));
  }
  std::fprintf(stderr, "\r%s\x1b[K", line.c_str());
  drawn_ = true;
}

void Monitor::Erase() {
  if (drawn_) std::fputs("\r\x1b[K", stderr);
  drawn_ = false;
}

}  // namespace factord::cli
