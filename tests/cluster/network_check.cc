// Runs under mpirun. usage: network_check MODULE [measure]
//
// Every rank sends every other messages of many sizes, and checks each byte that it gets. With
// `measure`, rank 0 instead prints what a message and a byte to rank 1 cost, in seconds.
#include <dlfcn.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <string>
#include <vector>

#include "server/cluster/network.h"

namespace factord::server {
namespace {

using engine::Message;

void Require(bool holds, const char* what) {
  if (holds) return;
  std::fprintf(stderr, "failed: %s\n", what);
  std::abort();
}

// Rooms are counted, since the network must let go of all that it was given.
class Inbox final : public engine::Receiver {
 public:
  Room MakeRoom(size_t bytes) override {
    auto* const data = new std::byte[bytes];
    ++rooms;
    return {data, std::shared_ptr<const void>(data, [this](const std::byte* room) {
              delete[] room;
              --rooms;
            })};
  }
  void Deliver(int from, Message message) override {
    ++count;
    take(from, message);
  }
  void Fail(absl::Status /*reason*/) override { Require(false, "the network"); }

  std::function<void(int, const Message&)> take;
  int count = 0;
  int rooms = 0;
};

// The text depends on its length, on the place in it and on the ranks.
std::string Text(size_t length, int from, int to) {
  std::string text(length, static_cast<char>(from + 16 * to));
  for (size_t k = 0; k < length; k += 1 + k / 4096) text[k] = static_cast<char>(k % 251 + length);
  return text;
}

Message NewMessage(std::string head, std::string body) {
  const auto owner = std::make_shared<const std::string>(std::move(body));
  return {std::move(head), std::as_bytes(std::span(*owner)), owner};
}

void CheckMessages(Network& network) {
  const int rank = network.rank();
  // Around the envelope's room, MPI's eager limits and the largest piece; and more than a lane
  // takes.
  std::vector<std::pair<size_t, size_t>> sizes;
  for (const size_t head : {1, 232, 233, 100'000}) {
    for (const size_t body : {0, 1, 4096, 65'537, 300'000})
      sizes.insert(sizes.end(), 3, {head, body});
  }
  size_t expected_bytes = 0;
  for (const auto& [head, body] : sizes) expected_bytes += (network.ranks() - 1) * (head + body);
  int expected = (network.ranks() - 1) * static_cast<int>(sizes.size());
  constexpr size_t kHuge = (size_t{1} << 26) + 5;
  if (rank == 0) network.Send(1, NewMessage(Text(1, 0, 1), Text(kHuge, 0, 1)));
  if (rank == 1) ++expected, expected_bytes += 1 + kHuge;
  for (int to = 0; to < network.ranks(); ++to) {
    for (const auto& [head, body] : sizes) {
      if (to != rank) network.Send(to, NewMessage(Text(head, rank, to), Text(body, rank, to)));
    }
  }

  // Signals pass while messages wait for a receiver.
  for (const int value : {7, -3}) {
    std::optional<int> signal;
    if (rank == 0) network.Signal(value);
    network.Pump([&] { return rank == 0 || (signal = network.TakeSignal()); });
    Require(rank == 0 || signal == value, "the order of signals");
  }

  Inbox inbox;
  size_t bytes = 0;
  inbox.take = [&](int from, const Message& message) {
    const std::string_view body(reinterpret_cast<const char*>(message.body.data()),
                                message.body.size());
    Require(message.head == Text(message.head.size(), from, rank), "a head");
    Require(body == Text(body.size(), from, rank), "a body");
    bytes += message.head.size() + body.size();
  };
  network.Listen(&inbox);
  network.Pump([&] { return inbox.count == expected; });
  network.Listen(nullptr);
  Require(bytes == expected_bytes && inbox.rooms == 0, "the counts");
}

// Half the time of a round trip with such a body.
double Bounce(Network& network, size_t bytes, int trips) {
  const Message ball = NewMessage("b", std::string(bytes, 'x'));
  const int other = 1 - network.rank();
  Inbox inbox;
  inbox.take = [&](int /*from*/, const Message& /*message*/) {
    if (other == 0 || inbox.count < trips) network.Send(other, ball);
    if (inbox.count == trips) network.Wake();
  };
  const auto start = std::chrono::steady_clock::now();
  network.Listen(&inbox);
  if (other == 1) network.Send(other, ball);
  network.Pump([&] { return inbox.count >= trips; });
  network.Listen(nullptr);
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() / trips /
         2;
}

void MeasureCosts(Network& network) {
  constexpr size_t kTile = size_t{192} * 192 * sizeof(double);
  if (network.rank() > 1) return;
  Bounce(network, kTile, 10);
  const double message = Bounce(network, 0, 1000);
  const double tile = Bounce(network, kTile, 500);
  if (network.rank() == 0) std::printf("message %g\nbyte %g\n", message, (tile - message) / kTile);
}

}  // namespace
}  // namespace factord::server

int main(int argc, char** argv) {
  namespace server = factord::server;
  void* const module = argc > 1 ? dlopen(argv[1], RTLD_NOW) : nullptr;
  server::Require(module != nullptr, "loading the module");
  absl::StatusOr<std::unique_ptr<server::Network>> network;
  reinterpret_cast<decltype(&server::FactordOpenNetwork)>(
      dlsym(module, server::kOpenNetworkSymbol))({.patience = std::chrono::seconds(60)}, network);
  server::Require(network.ok(), "opening the network");
  argc > 2 ? server::MeasureCosts(**network) : server::CheckMessages(**network);
  (*network)->Close();
  server::Require((*network)->health().ok(), "closing the network");
}
