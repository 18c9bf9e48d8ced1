// The one thread budget.
#pragma once

#include <atomic>
#include <condition_variable>
#include <list>
#include <map>
#include <mutex>
#include <vector>

#include "absl/status/status.h"
#include "engine/base/thread_share.h"
#include "server/job.h"

namespace factord::server {

// Deals threads out evenly to the tenants, and within a tenant to its jobs, and deals again as jobs
// come and go. A thread that is taken from a job goes to the next only once it has stopped working,
// so no more than the capacity are ever at work. Thread-safe. It outlives its seats.
class ThreadGate {
 private:
  struct Tenant;

 public:
  // One piece of work, from its arrival to its end.
  class Seat final : public engine::ThreadShare {
   public:
    // `seconds` is a guess at how long the work takes on one thread.
    Seat(ThreadGate& gate, Job& job, int most_threads, double seconds);
    ~Seat() override;

    // Waits for a first thread, or until the job ends.
    absl::Status Await();
    // The most threads that it will be given from then on.
    int most_threads() const { return wanted_; }
    // For a thread at work to call often. Waits if that thread has been taken away.
    void Yield();

    void Rest() override;
    bool TryResume() override { return resuming_ == 0 && TakeSpare(); }
    void Resume() override;
    bool Short() const override { return spare_ < 0 || resuming_ > 0; }

   private:
    friend class ThreadGate;

    bool TakeSpare();
    absl::Status WaitForSpare(std::unique_lock<std::mutex>& lock);
    bool Resting() const { return spare_ == granted_ && resuming_ == 0; }
    double Length() const;
    double Urgency(Clock::time_point now) const;

    ThreadGate& gate_;
    Job& job_;
    // The threads that it may use, less those at work. Below zero it owes some.
    std::atomic<int> spare_ = 0;
    // The threads that wait for a spare one.
    std::atomic<int> resuming_ = 0;

    // The rest is guarded by the gate's mutex.
    std::list<Seat*>::iterator place_;
    Tenant* tenant_ = nullptr;
    std::condition_variable granted_more_;
    int wanted_;
    int granted_ = 0;
    bool started_ = false;
    bool ended_ = false;
    const double guess_;
    double seconds_run_ = 0;
    // Since when it has no thread, or else until when it keeps its last one.
    Clock::time_point time_ = Clock::now();
  };

  explicit ThreadGate(int capacity) : capacity_(capacity) {}

  // The threads that jobs have: now, and the most at once.
  int dealt();
  int peak() const { return peak_; }

 private:
  struct Tenant {
    int threads = 0;
    // Thread-seconds, which fade.
    double usage = 0;
    // Its seat that is next to get a thread.
    Seat* taker = nullptr;
  };

  void Deal();
  void CountTime();
  // Finds the tenants that want threads, the neediest first. Returns the free threads.
  int Survey();
  Seat* FindDonor(const Seat& taker) const;
  bool GivesLastThread(const Seat& donor, const Seat& taker) const;
  void Grant(Seat& seat, int threads);

  const int capacity_;
  std::atomic<int> peak_ = 0;
  std::mutex mutex_;  // Guards all below.
  std::list<Seat*> seats_;
  std::map<const Account*, Tenant> tenants_;
  std::vector<Tenant*> needy_;
  // Of the last deal.
  Clock::time_point now_ = Clock::now();
};

}  // namespace factord::server
