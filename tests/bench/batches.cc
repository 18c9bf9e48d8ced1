// The throughput of clients that solve on one factor of a daemon.
#include <algorithm>
#include <atomic>
#include <chrono>
#include <future>
#include <map>
#include <string>

#include "tests/bench/scenario.h"

namespace factord::bench {
namespace {

struct Solving {
  Handle handle;
  std::vector<double> b;
  std::vector<double> x;
};

struct Throughput {
  double rate = 0;
  double mean_batch = 0;
};

Throughput SolveFor(double seconds, std::span<Solving> clients, bool batch) {
  const auto end = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds);
  std::atomic<int> solves = 0;
  std::atomic<int> companions = 0;
  const auto loop = [&](Solving* client) {
    do {
      companions += Unwrap(client->handle.Solve(client->b, client->x, {.batch = batch})).batch_size;
      ++solves;
    } while (std::chrono::steady_clock::now() < end);
  };
  const double taken = Time([&] {
    std::vector<std::future<void>> loops;
    for (Solving& client : clients) loops.push_back(std::async(std::launch::async, loop, &client));
    for (std::future<void>& each : loops) each.get();
  });
  return {solves / taken, static_cast<double>(companions) / solves};
}

}  // namespace

void TimeBatches(System& system) {
  constexpr int kRounds = 3;
  std::vector<Solving> clients(system.settings.Number("clients"));
  for (Solving& client : clients) {
    client = {system.Analyzed({}, system.settings.Text("address")),
              RandomNearOne(system.n(), 0.5, system.random), system.x};
    Unwrap(client.handle.Factor(system.values()));
  }
  const double seconds = static_cast<double>(system.settings.Number("seconds")) / kRounds;
  std::map<std::string, Throughput> best;
  std::map<std::string, double> errors;
  for (int round = 0; round < kRounds; ++round) {
    for (const std::string name : {"one", "apart", "batched"}) {
      const auto some = std::span(clients).first(name == "one" ? 1 : clients.size());
      const Throughput found = SolveFor(seconds, some, name == "batched");
      if (found.rate > best[name].rate) best[name] = found;
      for (Solving& client : some) {
        system.b = client.b;
        system.x = std::exchange(client.x, std::vector<double>(system.n()));
        errors[name] = std::max(errors[name], system.BackwardError());
      }
    }
  }
  for (const auto& [name, found] : best) {
    Print(name + "_rate", found.rate);
    Print(name + "_batch", found.mean_batch);
    Print(name + "_error", errors[name]);
  }
}

}  // namespace factord::bench
